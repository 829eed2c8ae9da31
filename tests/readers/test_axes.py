"""Tau, tau/beta and slice numbers; grids with and without beta; the statistics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from tests.readers.samples import BETA, TAU, lines, long_rows, noisy, pole, write


def read_slices(folder, values, **options):
    return read(write(folder / "g.out", lines(long_rows(values))), columns="bin,tau_index,g", **options)


@pytest.mark.parametrize("size", [40, 41])
@pytest.mark.parametrize("endpoint", [True, False])
@pytest.mark.parametrize("statistics", ["fermion", "boson"])
def test_the_data_show_whether_beta_is_on_the_grid(tmp_path, size, endpoint, statistics):
    tau = np.linspace(0, BETA, size, endpoint=endpoint)
    curve = pole(tau, -0.7) if statistics == "fermion" else 0.1 * np.cosh(tau - BETA / 2)
    assert_allclose(read_slices(tmp_path, noisy(curve), beta=BETA, statistics=statistics).tau, tau)


def test_a_sum_that_no_bin_changes_shows_beta(tmp_path):
    values = noisy(2 * pole(TAU[:20]), noise=0.1)
    values[:, -1] = 2 - values[:, 0]
    assert read_slices(tmp_path, values, beta=BETA, statistics="fermion").tau[-1] == BETA


def test_without_evidence_the_default_is_declared(tmp_path):
    with pytest.warns(SlepdaskWarning, match="one step before beta; give --grid without-beta"):
        g = read_slices(tmp_path, noisy(0.3 * pole(TAU[:20]), noise=0.05), beta=BETA, statistics="fermion")
    assert_allclose(g.tau, TAU[:20])


@pytest.mark.parametrize(
    ("options", "tau"),
    [
        ({"grid": "with-beta"}, TAU),
        ({"grid": "without-beta"}, TAU * 20 / 21),
        ({"grid": "midpoints"}, (np.arange(21) + 0.5) * BETA / 21),
        ({"grid": "half"}, TAU / 2),
        ({"dtau": 0.1}, np.arange(21) / 10),
    ],
)
def test_options_place_the_slices(tmp_path, options, tau):
    g = read_slices(tmp_path, noisy(pole()), beta=BETA, statistics="fermion", **options)
    assert_allclose(g.tau, tau)
    assert g.attrs.get("even", False) == (options.get("grid") == "half")


def test_a_grid_file_gives_times_and_beta(tmp_path):
    tau = TAU**2 / BETA
    write(tmp_path / "tgrids.out", "21 4.0 0.2\n" + lines(enumerate(tau)))
    g = read_slices(tmp_path, noisy(pole(tau)))
    assert_allclose(g.tau, tau)
    assert g.beta == BETA
    with pytest.raises(InputError, match=r"beta is 4 in tgrids.out, not 5"):
        read_slices(tmp_path, noisy(pole(tau)), beta=5)
    with pytest.raises(InputError, match=r"20 slices, but .* has 21 times"):
        read_slices(tmp_path, noisy(pole(tau[1:])), grid=tmp_path / "tgrids.out")


def test_slices_need_beta_and_a_known_start(tmp_path):
    with pytest.raises(InputError, match="give --beta"):
        read_slices(tmp_path, noisy(pole()))
    path = write(tmp_path / "g", lines(enumerate(pole(), 1)))
    with pytest.raises(InputError, match=r"numbered 1 to 21.*--dtau"):
        read(path, beta=BETA)
    assert_allclose(read(path, beta=BETA, grid="with-beta").tau, TAU)
    with pytest.raises(InputError, match="beyond beta = 4; name that column tau_index"):
        read(path, beta=BETA, columns="tau,g")


def test_fractions_of_beta_are_not_taken_for_times(tmp_path):
    path = write(tmp_path / "g", lines(zip(TAU / BETA, pole(), strict=True)))
    with pytest.raises(InputError, match="may be tau/beta; name that column tau_fraction"):
        read(path, beta=BETA)
    with pytest.warns(SlepdaskWarning, match="may be tau/beta"):
        read(path, beta=BETA, columns="tau,g")
    assert_allclose(read(path, beta=BETA, columns="tau_fraction,g").tau, TAU)


def test_fermions_are_assumed_in_silence_only_with_their_sum_rule(tmp_path):
    read_slices(tmp_path, noisy(-pole()), dtau=0.2)
    with pytest.warns(SlepdaskWarning, match="about 0.3, not 1; give --statistics"):
        read_slices(tmp_path, noisy(0.3 * pole()), dtau=0.2)


def test_an_imaginary_part_is_dropped_in_silence_only_if_it_is_noise(tmp_path):
    values = noisy(pole()) + 1j * noisy(0 * TAU, seed=1)
    np.savez(tmp_path / "a.npz", g=values, tau=TAU)
    assert_allclose(read(tmp_path / "a.npz"), values.real)
    np.savez(tmp_path / "b.npz", g=values + 0.01j, tau=TAU)
    with pytest.warns(SlepdaskWarning, match="only the real part"):
        assert_allclose(read(tmp_path / "b.npz"), values + 0.01j)
