"""ALF's text bins, data.h5 and means."""

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from slepdask.readers.arrays import lazy
from tests.readers import samples
from tests.readers.samples import BETA, COVARIANCE, TAU, lines, noisy, pole, write

MOMENTA = [(3.14, 0.0), (0.0, 0.0)]
MATRICES = noisy(pole()[:, None, None] * np.array([[1, 0.2], [0.3, 1]]) * np.ones((2, 1, 1, 1)))
ALF = samples.alf_bins(MATRICES, np.ones(6), np.zeros((6, 2)), MOMENTA)


def test_alf_bins(tmp_path):
    g = read(write(tmp_path / "Green_tau", ALF))
    assert g.dims == ("bin", "k", "orbital", "orbital2", "tau")
    assert_array_equal(g, np.moveaxis(MATRICES, 2, -1))
    assert_allclose(g.tau, TAU)
    assert_array_equal(g.kx, [3.14, 0])
    assert (g.format, g.beta, g.statistics) == ("alf", BETA, "fermion")


@pytest.mark.parametrize("signed", [False, True])
def test_alf_background_leaves_the_connected_function(tmp_path, signed):
    sign = np.linspace(0.5, 0.9, 6) if signed else np.ones(6)
    back = noisy(np.array([1.0, 0.5]), noise=0.1) * sign[:, None]
    g = read(write(tmp_path / "Den_tau", samples.alf_bins(MATRICES, sign, back, MOMENTA)))
    expected = MATRICES.mean(axis=0) / sign.mean()
    expected[1] -= 2 * np.outer(back.mean(axis=0), back.mean(axis=0)) / sign.mean() ** 2
    assert_allclose(g.mean("bin") / g.sign.mean(), np.moveaxis(expected, 1, -1), atol=1e-14)
    assert g.statistics == "boson"


def test_alf_channel(tmp_path):
    write(tmp_path / "X_tau_info", " Observable: X_tau\n    Channel: PH\n")
    assert read(write(tmp_path / "X_tau", ALF)).statistics == "boson"
    write(tmp_path / "Green_tau_info", "Channel: T0\n")
    assert read(write(tmp_path / "Green_tau", ALF)).zero_temperature


def test_alf_damage(tmp_path):
    with pytest.warns(SlepdaskWarning, match="cut short and was dropped; 5 remain"):
        assert read(write(tmp_path / "Green_tau", ALF[:-1000])).sizes["bin"] == 5
    rows = ALF.splitlines(keepends=True)
    with pytest.raises(InputError, match=r"line 262: .* lines were lost"):
        read(write(tmp_path / "Green_tau", "".join(rows[:200] + rows[201:])))
    with pytest.raises(InputError, match="line 201: 'NaN' is not a finite number"):
        read(write(tmp_path / "Green_tau", "".join([*rows[:200], "(NaN, 0.0)\n", *rows[201:]])))


def test_alf_mean_of_a_symmetric_channel_with_covariance(tmp_path):
    rows = [(11, 30, BETA, 1, "PH"), *zip(TAU[:11], pole(), [1e-3] * 11, strict=False)]
    write(tmp_path / "SpinZ_0.00_0.00" / "g_dat", lines(rows) + lines(COVARIANCE[:11, :11].reshape(-1, 1)))
    g = read(tmp_path / "SpinZ_0.00_0.00")
    assert (g.beta, g.statistics, g.even, g.bins_averaged) == (BETA, "boson", True, 30)
    assert_array_equal(g, pole()[:11])
    assert_array_equal(g.attrs["covariance"], COVARIANCE[:11, :11])
    with pytest.raises(InputError, match="announces 11 rows"):
        read(write(tmp_path / "g_dat", lines(rows[:-1])))


def data_h5(path, values, sign, back, lattice):
    """`values` is (bin, k, tau, orbital, orbital), as for the text."""
    with h5py.File(path, "w") as file:
        for name, channel in (("Green_tau", "P"), ("Den_tau", "PH")):
            file[f"{name}/obser"] = np.stack([values.real, values.imag], -1).transpose(0, 4, 3, 2, 1, 5)
            file[f"{name}/back"], file[f"{name}/sign"] = np.stack([back, 0 * back], -1) * (channel == "PH"), sign
            file[name].attrs.update(dtau=0.2, Channel=np.bytes_(channel))
            file.create_group(f"{name}/lattice").attrs.update(lattice)
    return path


SQUARE = {"a1": [1.0, 0.0], "a2": [0.0, 1.0]}
CHAIN = SQUARE | {"L1": [4.0, 0.0], "L2": [0.0, 1.0]}


@pytest.mark.parametrize("chunk", [2000, lazy.CHUNK_BYTES])
@pytest.mark.parametrize(("signed", "scatter"), [(False, 1e-6), (False, 0.1), (True, 0.1)])
def test_text_and_hdf5_give_one_ensemble(tmp_path, monkeypatch, chunk, signed, scatter):
    """The background is far below the values at other momenta, so nothing in the data shows where it belongs."""
    monkeypatch.setattr(lazy, "CHUNK_BYTES", chunk)
    values = noisy(np.einsum("k,t,ab->ktab", [1, 2, 3, 4], pole(), [[1, 0.2], [0.3, 1]]))
    sign = np.linspace(0.5, 0.9, 6) if signed else np.ones(6)
    back = noisy(np.array([0.03, 0.02]), noise=scatter)
    write(tmp_path / "Den_tau_info", "Channel: PH\n" + lines((f"{name}:", *x) for name, x in CHAIN.items()))
    momenta = [(n * np.pi / 2, 0.0) for n in (-1, 0, 1, 2)]
    text = read(write(tmp_path / "Den_tau", samples.alf_bins(values, sign, back, momenta)))
    g = read(data_h5(tmp_path / "data.h5", values, sign, back, CHAIN), dataset="Den_tau")
    assert bool(g.chunks) == (chunk == 2000)
    g = g.compute(scheduler="synchronous")
    xr.testing.assert_allclose(g.real, text, rtol=1e-14)
    assert g.reciprocal_vectors == text.reciprocal_vectors == [[2 * np.pi, 0], [0, 2 * np.pi]]
    changed = np.abs(g - np.moveaxis(values, 2, -1)).max(["bin", "orbital", "orbital2", "tau"]) > 0
    assert_array_equal(changed, [False, True, False, False])
    assert read(tmp_path).statistics == "fermion"


@pytest.mark.parametrize(
    ("cell", "windings"),
    [
        ([[1, 0], [0, 1]], [[4, 0], [0, 3]]),
        ([[1, 0], [0.5, 0.75**0.5]], [[3, 0], [0, 3]]),
        ([[1, 0], [0.5, 0.75**0.5]], [[6, 0], [0, 4]]),
        ([[1, 1], [1, -1]], [[3, 1], [-1, 3]]),
        ([[1, 0], [0, 1]], [[0, 2], [5, 0]]),
    ],
)
def test_the_momenta_are_those_of_the_cluster_in_its_first_zone(tmp_path, cell, windings):
    periods, count = np.dot(windings, cell), round(abs(np.linalg.det(windings)))
    lattice = dict(zip(("a1", "a2", "L1", "L2"), [*cell, *periods], strict=True))
    values = noisy(np.broadcast_to(pole()[:, None, None], (count, 21, 1, 1)))
    g = read(data_h5(tmp_path / "data.h5", values, np.ones(6), np.zeros((6, 1)), lattice))
    k, reciprocal = np.column_stack([g.kx, g.ky]), np.array(g.reciprocal_vectors)
    assert_allclose(reciprocal @ np.transpose(cell), 2 * np.pi * np.eye(2), atol=1e-14)
    assert_allclose(np.exp(1j * k @ periods.T), 1)
    assert len(np.unique(np.exp(1j * k @ np.transpose(cell)).round(8), axis=0)) == count
    for shift in np.ndindex(3, 3):
        assert (np.hypot(*k.T) <= np.hypot(*(k + np.subtract(shift, 1) @ reciprocal).T) + 1e-12).all()


def test_the_place_of_the_background_is_never_guessed(tmp_path):
    path = data_h5(tmp_path / "data.h5", MATRICES, np.ones(6), np.ones((6, 2)), {})
    with pytest.warns(SlepdaskWarning, match="names no lattice"):
        assert "kx" not in read(path).coords
    with pytest.raises(InputError, match="does not say which momentum"):
        read(path, dataset="Den_tau")
    with pytest.raises(InputError, match="does not have the 2 cells"):
        read(data_h5(path, MATRICES, np.ones(6), np.ones((6, 2)), CHAIN))
