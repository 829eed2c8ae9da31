"""Headings, complex numbers, repeated groups of columns, and tables with their points in the first row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from tests.readers.samples import BETA, FREQUENCIES, TAU, lines, long_rows, noisy, pole, write

ERROR = 1e-3 * (1 + TAU)
GIW = 1 / (1j * FREQUENCIES - 0.7)
ORBITALS = 1 / (1j * FREQUENCIES - np.array([[-0.5], [0.2], [0.7]]))


def saved(folder, *columns, **options):
    np.savetxt(folder / "g.dat", np.column_stack(columns), **options)
    return folder / "g.dat"


@pytest.mark.parametrize("heading", ["dG(tau)", "sigma", "std", "σ", "ΔG", "G_std", "sigma_G", "err(G)", "stddev"])
def test_usual_names_of_errors(tmp_path, heading):
    path = saved(tmp_path, TAU, pole(), ERROR, header=f"tau G(tau) {heading}", encoding="utf-8")
    assert_array_equal(read(path).error, ERROR)


def test_sigma_is_no_error_where_it_tells_rows_apart_or_another_column_is_one(tmp_path):
    rows = [(spin, t, x) for spin in (-1, 1) for t, x in zip(TAU, pole(), strict=True)]
    assert read(write(tmp_path / "g", "sigma tau G\n" + lines(rows))).dims == ("sigma", "tau")
    with pytest.warns(SlepdaskWarning, match=r"column 3 \(std\) is not used"):
        assert_array_equal(read(saved(tmp_path, TAU, pole(), 9 * ERROR, ERROR, header="tau G std err")).error, ERROR)


@pytest.mark.parametrize(
    ("header", "quantity"),
    [
        ("wn ReSigma ImSigma dSigma", "self_energy"),
        ("omega Re(Σ) Im(Σ) err", "self_energy"),
        ("iw_n Sigma_re Sigma_im sigma", "self_energy"),
        ("w_n ReG ImG sigma", None),
    ],
)
def test_usual_names_of_self_energies(tmp_path, header, quantity):
    g = read(saved(tmp_path, FREQUENCIES, GIW.real, GIW.imag, ERROR[:12], header=header, encoding="utf-8"))
    assert g.attrs.get("quantity") == quantity
    assert_array_equal([g, g.error], [GIW, ERROR[:12]])


@pytest.mark.parametrize("remark", ["L = 4", "t = 1", "frequency independent bath"])
def test_a_remark_with_a_word_for_each_column_is_no_header(tmp_path, remark):
    with pytest.warns(SlepdaskWarning, match="no header"):
        assert_array_equal(read(saved(tmp_path, TAU, pole(), ERROR, header=remark)).tau, TAU)


@pytest.mark.parametrize("header", ["legendre g error", "l G_l err"])
def test_legendre_coefficients(tmp_path, header):
    g = read(saved(tmp_path, range(21), pole(), ERROR, header=header), beta=BETA)
    assert_array_equal([g.legendre, g, g.error], [range(21), pole(), ERROR])
    with pytest.raises(InputError, match="whole numbers from 0"):
        read(saved(tmp_path, TAU, pole(), ERROR, header=header))


@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("axis", [FREQUENCIES, 1j * FREQUENCIES])
def test_the_complex_text_of_numpy(tmp_path, delimiter, axis):
    path = saved(tmp_path, axis, GIW, ERROR[:12], delimiter=delimiter, header="wn G err")
    for g in (read(path), read(path, columns="matsubara,g,error")):
        assert_array_equal([g.matsubara, g, g.error], [FREQUENCIES, GIW, ERROR[:12]])
    with pytest.warns(SlepdaskWarning, match="no header"):
        assert_array_equal(read(saved(tmp_path, axis, GIW, delimiter=delimiter)), GIW)
    path = saved(tmp_path, axis, *ORBITALS, delimiter=delimiter)
    assert_array_equal(read(path, columns="matsubara,g", repeat="orbital"), ORBITALS)
    assert_array_equal(read(path, columns="matsubara,bins"), ORBITALS)


def test_the_complex_text_of_pandas(tmp_path):
    pd.DataFrame({"wn": FREQUENCIES, "G": GIW}).to_csv(tmp_path / "g.csv", index=False)
    assert_array_equal(read(tmp_path / "g.csv"), GIW)


@pytest.mark.parametrize("repeat", ["orbital", "bin"])
def test_a_pair_of_columns_for_each(tmp_path, repeat):
    path = saved(tmp_path, FREQUENCIES, ORBITALS.T.copy().view(float))
    g = read(path, columns="matsubara,re,im", repeat=repeat)
    assert g.dims == (repeat, "matsubara")
    assert_array_equal(g, ORBITALS)


def test_groups_with_errors_and_groups_after_labels(tmp_path):
    path = saved(tmp_path, TAU, pole(), ERROR, pole(energy=1), 2 * ERROR)
    assert_array_equal(read(path, columns="tau,g,error", repeat="spin").error.sel(spin=1), 2 * ERROR)
    values = noisy(pole())
    path = write(tmp_path / "g", lines((b, TAU[t], x, 2 * x) for b, t, x in long_rows(values)))
    g = read(path, columns="bin,tau,g", repeat="orbital", statistics="fermion")
    assert_array_equal(g, np.stack([values, 2 * values], axis=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--columns matsubara,re,im --repeat orbital"),
        ({"columns": "matsubara,bins"}, "not bins of one.*--columns matsubara,re,im --repeat bin"),
        ({"columns": "matsubara" + ",re,im" * 3}, "give --repeat"),
        ({"columns": "matsubara,re,im,re_error,im_error", "repeat": "k"}, "a whole number of times"),
        ({"columns": "matsubara,re,k", "repeat": "bin"}, "values of one group"),
        ({"columns": "k,matsubara,g", "repeat": "k"}, "either in rows or in columns"),
        ({"repeat": "orbital"}, "--repeat needs --columns"),
    ],
)
def test_advice_on_pairs_of_columns_leads_to_repeat(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, FREQUENCIES, ORBITALS.T.copy().view(float)), **options)


@pytest.mark.parametrize("tau", [TAU, TAU[1:], TAU**2 / BETA])
def test_a_first_row_or_column_of_times_is_no_bin(tmp_path, tau):
    values = noisy(pole(tau))
    options = {"beta": BETA, "statistics": "fermion"}
    np.save(tmp_path / "g.npy", np.vstack([tau, values]))
    pd.DataFrame(values, columns=tau).to_csv(tmp_path / "g.csv")
    rows = write(tmp_path / "rows", lines([tau, *values], ","))
    found = [read(path, dims="bin,tau", **options) for path in (rows, tmp_path / "g.npy", tmp_path / "g.csv")]
    found.append(read(saved(tmp_path, tau, *values), dims="tau,bin", **options))
    with pytest.warns(SlepdaskWarning, match="first row is taken as the times"):
        found.append(read(rows, **options))
    for g in found:
        assert_array_equal(g, values)
        assert_array_equal(g.tau, tau)


def test_a_bin_that_rises_is_no_row_of_times(tmp_path):
    values = noisy(pole(energy=-0.7))
    g = read(write(tmp_path / "g", lines(values)), dims="bin,tau", beta=BETA)
    assert_array_equal(g, values)
    assert_allclose(g.tau, TAU)


def test_two_quantities_are_not_averaged_as_bins_in_silence(tmp_path):
    path = saved(tmp_path, TAU, pole(), pole(energy=-0.7), header="tau G(tau) chi(tau)")
    with pytest.warns(SlepdaskWarning, match="2 columns are headed as values, and are taken as bins"):
        read(path)


@pytest.mark.parametrize("comment", ["1/beta = 0.25", "U*beta = 40", "dtau/beta: 0.05"])
def test_a_ratio_or_product_with_beta_is_not_beta(tmp_path, comment):
    assert read(saved(tmp_path, TAU, pole(), header=f"beta = 4\n{comment}")).beta == BETA


def test_each_complex_bin_may_have_its_sign(tmp_path):
    signs = np.array([0.9, 0.8])
    groups = [(sign * GIW.real, sign * GIW.imag, sign + 0 * FREQUENCIES) for sign in signs]
    g = read(saved(tmp_path, FREQUENCIES, *groups[0], *groups[1]), columns="matsubara,re,im,sign", repeat="bin")
    assert_array_equal(g.sign, signs)
    assert_allclose(g / g.sign, [GIW, GIW])
    with pytest.raises(InputError, match="a sign needs a bin column"):
        read(saved(tmp_path, TAU, *[pole(), 0 * TAU + 0.9] * 2), columns="tau,g,sign", repeat="orbital")


def test_errors_are_not_matched_with_unsorted_rows_in_silence(tmp_path):
    np.savetxt(tmp_path / "errors.dat", ERROR)
    with pytest.warns(SlepdaskWarning, match="not in rising order of tau"):
        read(saved(tmp_path, TAU[::-1], pole()[::-1]), columns="tau,g", errors=tmp_path / "errors.dat")
    g = read(saved(tmp_path, TAU, pole()), columns="tau,g", errors=tmp_path / "errors.dat")
    assert_array_equal(g.error, ERROR)
