"""Groups of series, and above all matrices, from their data to their values in the store."""

import pickle

import numpy as np
import pytest

import slepdask
from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves
from slepdask.continuation.fitting import Member, fit_group
from slepdask.continuation.flags import Flag
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.bounds import Windows
from slepdask.continuation.uncertainty.verdict import Verdict
from tests.matrices import (
    FINE,
    FREQUENCIES,
    OMEGA,
    STEP,
    TIMES,
    WEIGHTS,
    correlated_orbitals,
    distance,
    exact_data,
    fit_matrix,
    gathered,
    least_eigenvalue,
    levels,
    noisy_bins,
    on_grid,
    rotated,
    spectrum_of,
    unitary,
)

EYE = np.eye(2)[..., None]
APART = levels(np.eye(2), [-1, 1.5])
MIXED = levels(unitary(3, 0, is_complex=True)[:2], [-1.8, 0.1, 1.6])  # diagonal in no basis
BELOW_ZERO = Windows.of([(-6, 0)], OMEGA)


def assert_positive_and_fitted(fitted, samples=8):
    spectrum = spectrum_of(fitted)
    replicates = fitted.replicates(0, range(samples))[0].reshape(*spectrum.shape[:2], samples, -1)
    for spectra in spectrum, replicates:
        np.testing.assert_array_equal(spectra, spectra.swapaxes(0, 1).conj())
        assert least_eigenvalue(spectra) > -1e-13
    residual, error = gathered(fitted, "g") - gathered(fitted, "g_fit"), gathered(fitted, "g_error")
    for part in np.real, np.imag:
        scaled = np.divide(part(residual), part(error), out=np.zeros(residual.shape), where=part(error) > 0)
        assert np.nanmean(scaled**2, axis=-1).max() < 2
    assert not (gathered(fitted, "warnings") & Flag.POOR_FIT).any()
    return replicates


@pytest.mark.parametrize(
    ("form", "noise"),
    [("tau", "bins"), ("tau", "errors"), ("matsubara", "errors"), ("self-energy", "bins"), ("self-energy", "none")],
)
def test_a_complex_matrix_is_positive_fits_its_data_and_is_near_the_truth(form, noise):
    axis, constant = TIMES if form == "tau" else FREQUENCIES, np.array([[1, 0.3 + 0.2j], [0.3 - 0.2j, -2]])
    constant = constant * (form == "self-energy")
    bins = noisy_bins(exact_data(MIXED, axis) + constant[..., None])
    data = bins if noise == "bins" else bins.mean(axis=0)
    error = np.full(data.shape, 1e-4) if noise == "errors" else None
    fitted = fit_matrix(data, axis, error=error, self_energy=form == "self-energy", windows=BELOW_ZERO)

    replicates = assert_positive_and_fitted(fitted)
    assert distance(spectrum_of(fitted), on_grid(MIXED)) < 0.2
    lower, upper, truth = gathered(fitted, "spectrum_lower"), gathered(fitted, "spectrum_upper"), on_grid(MIXED).real
    assert ((lower <= spectrum_of(fitted).real) & (spectrum_of(fitted).real <= upper)).all()
    assert (np.abs(truth) * ((lower <= truth) & (truth <= upper))).sum() > 0.9 * np.abs(truth).sum()
    weight = MIXED[..., FINE < 0].real.sum(axis=-1, keepdims=True) * STEP
    assert (gathered(fitted, "window_lower") < weight).all()
    assert (weight < gathered(fitted, "window_upper")).all()
    assert (gathered(fitted, "verdict") == (Verdict.DOUBTFUL if noise == "none" else Verdict.SOUND)).all()
    if form == "self-energy":
        np.testing.assert_allclose(
            gathered(fitted, "constant") + 1j * gathered(fitted, "constant_imag"), constant, atol=2e-4
        )
        constants = fitted.replicates(0, range(8))[1]
        np.testing.assert_allclose(constants - constant.reshape(4, 1), 0, atol=3e-4)
        assert constants.std(axis=1).min() > 3e-6
    else:  # the replicates keep the weight as well as the data fix it
        np.testing.assert_allclose(replicates @ WEIGHTS - EYE, 0, atol=2e-3)


def test_sharp_levels_in_noisy_data_give_no_negative_eigenvalue():
    spectrum = levels(np.array([[1, 1, 1], [1, 1, -1]]) / [2, 2, 2**0.5], [-1.9, 2.2, 0.7], width=0.1)
    assert_positive_and_fitted(fit_matrix(noisy_bins(exact_data(spectrum, TIMES), 2e-3), method="auto"))


def test_rotating_the_orbitals_rotates_the_result():
    u, bins = unitary(3, 5), noisy_bins(exact_data(correlated_orbitals(3, 1), TIMES))
    plain, turned = fit_matrix(bins), fit_matrix(rotated(u, bins))
    assert distance(spectrum_of(turned), rotated(u, spectrum_of(plain))) < 1e-4


def test_a_complex_rotation_of_a_real_matrix_stays_within_the_scatter():
    u, bins = unitary(2, 5, is_complex=True), noisy_bins(exact_data(correlated_orbitals(2, 1), TIMES) + 0j)
    plain, turned = fit_matrix(bins), fit_matrix(rotated(u, bins))
    difference = np.abs(spectrum_of(turned) - rotated(u, spectrum_of(plain)))
    assert (difference @ WEIGHTS < assert_positive_and_fitted(turned, 20).std(axis=2) @ WEIGHTS).all()


@pytest.mark.parametrize("noise", ["bins", "errors", "none"])
@pytest.mark.parametrize("off_diagonal", ["noise", "zero"])
def test_orbitals_that_are_not_coupled_keep_their_scalar_spectra(off_diagonal, noise):
    bins = noisy_bins(exact_data(APART, TIMES)) * (EYE if off_diagonal == "zero" else 1)
    data = bins if noise == "bins" else bins.mean(axis=0)
    error = np.full(data.shape, 1e-4) if noise == "errors" else None
    fitted = fit_matrix(data, error=error, windows=BELOW_ZERO)
    replicates = assert_positive_and_fitted(fitted)
    for i in range(2):
        alone = fit_matrix(data[..., i : i + 1, i : i + 1, :], error=error)
        assert (
            np.abs(spectrum_of(fitted)[i, i] - spectrum_of(alone)[0, 0]) @ WEIGHTS
            < replicates[i, i].std(axis=0) @ WEIGHTS / 3
        )
    assert np.abs(spectrum_of(fitted)[0, 1]) @ WEIGHTS < 5e-3
    assert fitted.values[1]["window_lower"] <= 0 <= fitted.values[1]["window_upper"]
    assert replicates[0, 1].any() == (off_diagonal == "noise" or noise == "errors")


@pytest.mark.parametrize("errors", [[[1e-3, 1e-5], [1e-5, 1e-3]], [[1e-5, 1e-4], [1e-4, 1e-3]]])
def test_each_element_is_fitted_within_its_own_errors(errors):
    exact = exact_data(correlated_orbitals(2, 1), TIMES)
    assert_positive_and_fitted(fit_matrix(noisy_bins(exact, np.array(errors)[..., None])))


def test_orbitals_may_differ_in_size_by_any_factor():
    spectrum, size = correlated_orbitals(2, 1), 1e150 * np.outer([1, 1e-4], [1, 1e-4])[..., None]
    fitted = fit_matrix(size * noisy_bins(exact_data(spectrum, TIMES)))
    assert_positive_and_fitted(fitted)
    assert distance(spectrum_of(fitted) / size, on_grid(spectrum)) < 0.25


@pytest.mark.parametrize("copies", [False, True])
def test_a_matrix_of_rank_one(copies):
    spectrum = levels(np.full((2, 2), 0.5), [-1, 1])
    bins = noisy_bins(exact_data(spectrum, TIMES))
    fitted = fit_matrix(np.tile(bins[:, :1, :1], (1, 2, 2, 1)) if copies else bins)
    assert_positive_and_fitted(fitted)
    assert distance(spectrum_of(fitted), on_grid(spectrum)) < 0.1


def test_what_is_known_holds_for_the_orbitals_of_the_input():
    spectrum = rotated(np.array([[1, 1], [1, -1]]) / 2**0.5, APART)
    fitted = fit_matrix(noisy_bins(exact_data(spectrum, TIMES), 1e-3), moments={0: 1.0, 1: 0.25})
    assert_positive_and_fitted(fitted)
    np.testing.assert_allclose(spectrum_of(fitted) @ WEIGHTS, np.eye(2), atol=1e-5)
    np.testing.assert_allclose(np.diag(spectrum_of(fitted) @ (OMEGA * WEIGHTS)), 0.25, atol=1e-5)

    sigma = noisy_bins(exact_data(spectrum, FREQUENCIES) + np.array([[2, 0.5], [0.5, 2]])[..., None])
    fitted = fit_matrix(sigma, FREQUENCIES, self_energy=True, constant=2.0)
    assert_positive_and_fitted(fitted)
    assert (np.diag(gathered(fitted, "constant")) == 2).all()
    assert fitted.values[1]["constant"] == pytest.approx(0.5, abs=1e-4)


def test_data_that_no_positive_matrix_gives_are_unreliable():
    spectrum = rotated(np.array([[1, 1], [1, -1]]) / 2**0.5, APART) * (1.5 - 0.5 * EYE)
    fitted = fit_matrix(noisy_bins(exact_data(spectrum, TIMES)))
    assert (gathered(fitted, "verdict") == Verdict.UNRELIABLE).all()


def test_elements_that_are_not_conjugate_are_flagged():
    bins = noisy_bins(exact_data(APART, TIMES) + np.array([[0, 0.01], [-0.01, 0]])[..., None])
    assert (gathered(fit_matrix(bins), "warnings") == Flag.COMPLEX_SPECTRUM * (1 - np.eye(2))).all()


def test_an_unusable_orbital_spoils_no_other():
    bins = np.pad(noisy_bins(exact_data(MIXED, TIMES)), [(0, 0), (0, 1), (0, 1), (0, 0)])
    fitted = pickle.loads(pickle.dumps(fit_matrix(bins)))
    assert [values.get("status") for values in fitted.values] == [None] * 8 + [Status.UNUSABLE_DATA]
    assert np.isnan(fitted.replicates(0, range(2))[0]).any(axis=(1, 2)).tolist() == [False] * 8 + [True]


def test_a_zero_on_the_diagonal_of_a_coupled_orbital_is_named():
    g = exact_data(MIXED, TIMES)
    g[0, 0] = 0
    for values in fit_matrix(g, error=np.full(g.shape, 1e-4)).values:
        assert (values["status"], values["message"][:26]) == (Status.UNUSABLE_DATA, "a diagonal element is zero")


def test_elements_measured_at_different_times_are_fitted_at_the_common_ones():
    bins, masks = noisy_bins(exact_data(MIXED, TIMES)), np.ones((4, 51), bool)
    masks[1, 7] = masks[3, 20] = False
    members = [Member(TIMES.select(mask), mask, 0.0) for mask in masks]
    curves = [Curves(bins.reshape(-1, 4, 51)[m:, m, mask]) for m, mask in enumerate(masks)]
    fitted = fit_group(
        members, curves, recipe=Recipe("spm"), self_energy=False, setup_for=lambda axis: Setup.build(axis, OMEGA, "spm")
    )
    assert_positive_and_fitted(fitted)
    assert np.flatnonzero(np.isnan(fitted.values[0]["g"])).tolist() == [7, 20]


@pytest.mark.parametrize("k", [0, 1])
def test_real_bins_of_a_hubbard_ladder_against_its_exact_poles(data, k):
    folder = data / "alf_exact" / "ladder_2orb"
    g, exact = slepdask.read(folder / "data.h5").isel(k=k), np.load(folder / "exact_poles.npz")
    poles, weights = exact[f"trotter_Green_k{k}_omega"], exact[f"trotter_Green_k{k}_weight"].real
    omega = np.linspace(-12, 12, 161)
    axis, windows = Axis(g.tau.values, g.beta), Windows.of([lambda w: 1 / (1 + np.exp(2 * w))], omega)
    fitted = fit_matrix(g.values, axis, omega=omega, windows=windows)

    assert least_eigenvalue(spectrum_of(fitted)) > -1e-13
    assert least_eigenvalue(fitted.replicates(0, range(8))[0].reshape(2, 2, 8, -1)) > -1e-13
    assert not (gathered(fitted, "warnings") & Flag.POOR_FIT).any()
    below = np.tensordot(1 / (1 + np.exp(2 * poles)), weights, 1)[..., None]
    assert (gathered(fitted, "window_lower") < below).all()
    assert (below < gathered(fitted, "window_upper")).all()

    def broadened(at):
        return 1 / (1 + (omega - at[:, None]) ** 2)

    def error(spectrum):
        truth = np.einsum("pij,pw->ijw", weights, broadened(poles))
        return distance(spectrum * (omega[1] - omega[0]) @ broadened(omega), truth, np.ones(omega.size))

    def along(*v):
        curves = np.einsum("i,bijt,j->bt", v, g.values, v)
        return fit_matrix(curves[:, None, None], axis, omega=omega).values[0]["spectrum"]

    between = (along(1, 1) - along(1, -1)) / 4
    assert error(spectrum_of(fitted)) < min(0.1, error(np.array([[along(1, 0), between], [between, along(0, 1)]])))
