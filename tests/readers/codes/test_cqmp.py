"""CQMP Maxent's data and its parameter file."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from tests.readers.samples import BETA, COVARIANCE, FREQUENCIES, TAU, lines, long_rows, pole, write

GIW = 1 / (1j * FREQUENCIES - 0.7)
NU = 2 * np.pi * np.arange(12) / BETA
ALTERNATING = np.cov(np.random.default_rng(0).normal(size=(24, 50)))  # of re, im, re, im, ...


def test_cqmp_parameter_file(tmp_path):
    times = "".join(f"TAU_{index}={tau}\n" for index, tau in enumerate(TAU))
    write(tmp_path / "in.param", f"BETA=4\nDATASPACE=time\nKERNEL=fermionic\nDATA=G\nCOVARIANCE_MATRIX=cov\n{times}")
    write(tmp_path / "cov", lines(long_rows(COVARIANCE)))
    g = read(write(tmp_path / "G", lines((index, -value, 1e-3) for index, value in enumerate(pole()))))
    assert (g.format, g.beta, g.statistics) == ("cqmp", BETA, "fermion")
    assert_array_equal(g.tau, TAU)
    assert_array_equal(g.attrs["covariance"], COVARIANCE)


def run(folder, columns, **parameters):
    write(folder / "in.param", "".join(f"{k}={v}\n" for k, v in ({"BETA": 4, "DATA": "G"} | parameters).items()))
    return write(folder / "G", lines(np.column_stack(np.broadcast_arrays(*columns))))


def by_parts(covariance, size, sign=1):
    (re, re_im), (im_re, im) = ([covariance[i : 2 * size : 2, j : 2 * size : 2] for j in (0, 1)] for i in (0, 1))
    return np.block([[re, sign * re_im], [sign * im_re, im]])


@pytest.mark.parametrize("size", [12, 7])
@pytest.mark.parametrize("triangle", [False, True])
def test_a_complex_covariance_alternates_between_the_parts(tmp_path, size, triangle):
    write(tmp_path / "cov", lines(row for row in long_rows(ALTERNATING) if row[0] >= row[1] or not triangle))
    columns = FREQUENCIES, GIW.real, 1e-3, GIW.imag, 2e-3
    g = read(run(tmp_path, columns, DATASPACE="frequency", NDAT=2 * size, COVARIANCE_MATRIX="cov", SELF="true"))
    assert_array_equal(g, GIW[:size])
    assert_allclose(g.attrs["covariance"], by_parts(ALTERNATING, size))
    assert g.quantity == "self_energy"


def test_a_bosonic_peak_stays_on_its_side(tmp_path):
    write(tmp_path / "cov", lines(long_rows(ALTERNATING)))
    theirs = 2 / (2 + 1j * NU)
    path = run(tmp_path, (NU, theirs.real, 1e-3, theirs.imag, 1e-3), KERNEL="bosonic", COVARIANCE_MATRIX="cov")
    g = read(path)
    assert_allclose(g, 2 / (2 - 1j * NU))
    assert_allclose(g.attrs["covariance"], by_parts(ALTERNATING, 12, sign=-1))
    (tmp_path / "in.param").unlink()
    assert_array_equal(read(path, format="cqmp"), g)
    with pytest.warns(SlepdaskWarning, match="mirrors bosonic spectra"):
        assert_array_equal(read(path), theirs)


@pytest.mark.parametrize("first", [0, 1])
def test_the_first_column_may_count_the_frequencies(tmp_path, first):
    parameters = {"DATASPACE": "frequency", "KERNEL": "fermionic", "PARTICLE_HOLE_SYMMETRY": 1, "NDAT": 10}
    g = read(run(tmp_path, (first + np.arange(12), GIW.imag, 1e-3), **parameters))
    assert_allclose(g.matsubara, FREQUENCIES[:10])
    assert_array_equal(g, 1j * GIW.imag[:10])


def test_the_other_kernels(tmp_path):
    g = read(run(tmp_path, (2 * TAU, -np.exp(-TAU), 1e-3), DATASPACE="time", KERNEL="TZero", OMEGA_MIN=-2))
    assert (g.zero_temperature, g.omega_min, g.tau[-1]) == (True, -2, 8)
    assert read(run(tmp_path, (TAU, np.cosh(TAU - 2), 1e-3), KERNEL="bosonic")).even
    g = read(run(tmp_path, (range(12), GIW.real, 1e-3), DATASPACE="Legendre", KERNEL="fermionic"))
    assert (g.dims, g.beta) == (("legendre",), BETA)
    assert_array_equal([g.legendre, g], [range(12), GIW.real])


def test_data_in_hdf5(tmp_path):
    path = run(tmp_path, [[0]], DATASPACE="frequency", KERNEL="fermionic", COVARIANCE_MATRIX="yes", DATA_IN_HDF5=1)
    with h5py.File(path, "w") as file:
        file["Data"], file["Covariance"] = GIW.view(float), ALTERNATING.ravel()
    g = read(path)
    assert_array_equal(g, GIW)
    assert_allclose(g.matsubara, FREQUENCIES)
    assert_array_equal(g.attrs["covariance"], by_parts(ALTERNATING, 12))


@pytest.mark.parametrize(
    ("key", "value"),
    [("KERNEL", "anomalous"), ("KERNEL", "other"), ("NDAT", 26), ("NDAT", 7), ("PARTICLE_HOLE_SYMMETRY", "true")],
)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, key, value):
    with pytest.raises(InputError, match=f"{key} = {value}"):
        read(run(tmp_path, (FREQUENCIES, GIW.real, 1e-3, GIW.imag, 1e-3), DATASPACE="frequency", **{key: value}))


@pytest.mark.parametrize(("kernel", "points", "sign"), [("bosonic", NU, -1), ("fermionic", FREQUENCIES, 1)])
def test_a_covariance_from_the_option_is_conjugated_with_the_data(tmp_path, kernel, points, sign):
    np.save(tmp_path / "cov.npy", by_parts(ALTERNATING, 12))
    theirs = 2 / (2 + 1j * points)
    path = run(tmp_path, (points, theirs.real, 1e-3, theirs.imag, 1e-3), KERNEL=kernel)
    g = read(path, covariance=tmp_path / "cov.npy")
    assert_allclose(g.imag, sign * theirs.imag)
    assert_allclose(g.attrs["covariance"], by_parts(ALTERNATING, 12, sign))


def test_a_key_with_two_values_is_named_if_it_is_used(tmp_path):
    path = run(tmp_path, (TAU, -pole(), 1e-3), NDAT=15, ndat=21, NFREQ=100, nfreq=200)
    with pytest.warns(SlepdaskWarning, match="NDAT is 15 and 21 in in.param, and 21 is used") as caught:
        assert read(path).size == 21
    assert len(caught) == 1
