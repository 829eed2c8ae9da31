"""The method `rational` on synthetic data, from the curves to the values that a store gets."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from slepdask.continuation.axis import Axis, unstack
from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import quadrature_weights
from tests.matrices import fit_matrix

OMEGA = np.linspace(-4, 4, 161)
TIMES = Axis(np.linspace(0, 10, 61), 10.0)
FREQUENCIES = Axis((2 * np.arange(60) + 1) * np.pi / 10, 10.0, matsubara=True)
Z = 1j * FREQUENCIES.points
AT, WEIGHTS = np.array([-1.7, 0.3, 1.4]), np.array([0.25, 0.45, 0.3])
DOUBTS = Flag.POLES_UNRESOLVED | Flag.POLES_NOT_CAUSAL | Flag.POOR_FIT


def data_of(axis, at=AT, weights=WEIGHTS):
    vector = weights @ axis.kernel(at).T
    return unstack(vector) if axis.matsubara else vector


def noise(shape, like, seed=0):
    normal = np.random.default_rng(seed).standard_normal((*shape, 2))
    return normal @ [1, 1j] if np.iscomplexobj(like) else normal[..., 0]


def fit(g, axis, error=0.0, omega=OMEGA, **options):
    """Of a matrix (n, n, points) or one curve, with this noise added and stated; or else of bins (bins, points)."""
    g = g if g.ndim == 3 else g[..., None, None, :]
    stated = np.full(g.shape, error) if error else None
    return fit_matrix(g + error * noise(g.shape, g), axis, omega=omega, error=stated, method="rational", **options)


def listed(values, name):
    return values[f"pole_{name}"][~np.isnan(values["pole_position"])]


def assert_within_errors(values, **truths):
    for name, truth in truths.items():
        assert listed(values, name).shape == np.shape(truth)
        assert (np.abs(listed(values, name) - truth) < 4 * listed(values, f"{name}_std")).all(), name


@pytest.mark.parametrize(
    "axis",
    [TIMES, FREQUENCIES, Axis(np.arange(40.0), 10.0, legendre=True), Axis(TIMES.points, 10.0, "boson")],
    ids=["times", "frequencies", "Legendre", "bosons"],
)
def test_exact_data_give_the_exact_poles_and_no_doubt(axis):
    (values,) = fit(-1e-30 * data_of(axis), axis).values
    assert listed(values, "position") == pytest.approx(AT, abs=1e-9)
    assert listed(values, "weight") == pytest.approx(1e-30 * WEIGHTS, rel=1e-9, abs=0)
    assert listed(values, "width") == pytest.approx(0, abs=1e-9)
    assert values["g_fit"] == pytest.approx(values["g"], abs=1e-42)
    assert values["spectrum"] @ quadrature_weights(OMEGA) == pytest.approx(1e-30, rel=1e-9, abs=0)
    assert values["warnings"] == Flag.BAND_INCOMPLETE  # which is no doubt: no band holds a delta peak


def test_four_poles_are_as_exact_as_a_noise_of_1e_8_allows():
    axis = Axis((2 * np.arange(200) + 1) * np.pi / 40, 40.0, matsubara=True)
    at, weights = np.array([-2.1, -0.6, 0.45, 1.7]), np.array([0.15, 0.35, 0.3, 0.2])
    (values,) = fit(data_of(axis, at, weights), axis, 1e-8).values
    assert_within_errors(values, position=at, weight=weights)
    assert listed(values, "position_std").max() < 1e-6


def test_a_delta_peak_is_told_from_lorentzians():
    widths = np.array([0.2, 0, 0.05])
    (values,) = fit((WEIGHTS / (Z[:, None] - AT + 1j * widths)).sum(axis=1), FREQUENCIES, 1e-7).values
    assert_within_errors(values, position=AT, width=widths, weight=WEIGHTS)
    assert values["method"] == "rational: 1 sharp + 2 Lorentzian"
    assert not values["warnings"] & DOUBTS


def test_a_damped_oscillator_has_two_skewed_poles():
    axis = Axis(2 * np.pi / 10 * np.arange(50), 10.0, "boson", matsubara=True)
    (values,) = fit(1 / (1.53 + axis.points**2 + 0.6 * axis.points) + 0j, axis).values
    assert listed(values, "position") == pytest.approx([-1.2, 1.2], abs=1e-9)
    assert listed(values, "width") == pytest.approx([0.3, 0.3], abs=1e-9)
    assert values["spectrum"] == pytest.approx(0.6 / np.pi / ((1.53 - OMEGA**2) ** 2 + (0.6 * OMEGA) ** 2), abs=1e-8)


def test_times_up_to_half_of_beta_give_the_pairs_of_an_even_spectrum():
    axis = Axis(np.linspace(0, 5, 31), 10.0, "boson")
    at, weights = np.array([-1.3, 0, 1.3]), np.array([0.3, 0.5, 0.3])
    (values,) = fit(data_of(axis, at, weights), axis, 1e-6).values
    assert_within_errors(values, position=at, weight=weights)
    assert values["even"]


def test_at_zero_temperature_a_constant_is_a_peak_at_zero():
    axis, at = Axis(TIMES.points, 10.0, zero_temperature=True), np.array([0, 0.8, 2])
    omega = np.linspace(0, 4, 101)
    (values,) = fit(data_of(axis, at) * (1 + 1e-5 * noise((50, 61), 0.0)), axis, omega=omega).values
    assert_within_errors(values, position=at, weight=WEIGHTS)
    assert values["spectrum"] @ quadrature_weights(omega) == pytest.approx(1, abs=1e-4)


def test_a_correlator_may_fall_below_the_rounding_of_its_first_value():
    axis, at = Axis(TIMES.points, 10.0, zero_temperature=True), np.array([5.0, 8.0])
    bins = data_of(axis, at, WEIGHTS[:2]) * (1 + 1e-5 * noise((50, 61), 0.0))
    (values,) = fit(bins, axis, omega=np.linspace(0, 12, 101)).values
    assert_within_errors(values, position=at, weight=WEIGHTS[:2])


def test_smooth_errors_of_arithmetic_are_not_taken_for_poles():
    (values,) = fit(data_of(TIMES) * (1 + 1e-13 * np.cos(TIMES.points)), TIMES).values
    assert values["method"] == "rational: 3 sharp"


def test_known_moments_hold():
    moments = {0: 1.0, 1: WEIGHTS @ AT}
    (values,) = fit(data_of(TIMES), TIMES, 1e-4, moments=moments).values
    weights, positions = listed(values, "weight"), listed(values, "position")
    assert (weights.sum(), weights @ positions) == pytest.approx((1, moments[1]), abs=1e-7)


def test_the_scatter_of_a_self_energy_is_that_of_a_fit_by_scipy():
    def model(_, constant, *poles):
        g = constant + data_of(FREQUENCIES, np.array(poles[:3]), np.array(poles[3:]))
        return np.append(g.real, g.imag)

    fitted = fit(2.5 + data_of(FREQUENCIES), FREQUENCIES, 1e-5, self_energy=True)
    (values,), (spectra, constants) = fitted.values, fitted.replicates(0, range(400))
    data = np.append(values["g"].real, values["g"].imag)
    best, covariance = curve_fit(model, None, data, [2.5, *AT, *WEIGHTS], np.full(120, 1e-5), absolute_sigma=True)
    errors = np.sqrt(np.diag(covariance))

    ours = np.concatenate([[values["constant"]], listed(values, "position"), listed(values, "weight")])
    assert (np.abs(ours - best) < 0.2 * errors).all()
    scatter = np.concatenate([[constants.std()], listed(values, "position_std"), listed(values, "weight_std")])
    assert scatter == pytest.approx(errors, rel=0.25)
    last = spectra[0] * quadrature_weights(OMEGA) * (OMEGA > 1)
    assert (last @ OMEGA / last.sum(axis=1)).std() == pytest.approx(errors[3], rel=0.25)


@pytest.mark.parametrize("axis", [TIMES, FREQUENCIES], ids=["times", "frequencies"])
def test_the_elements_of_a_complex_matrix_share_their_poles(axis):
    u = np.linalg.qr(noise((3, 3), 1j, seed=3))[0][:2] * [[1], [30]]
    weights = u[:, None] * u.conj()
    columns = axis.kernel(AT).T
    fitted = fit(weights @ (unstack(columns) if axis.matsubara else columns), axis, 1e-5)
    for values, true in zip(fitted.values, weights.reshape(4, 3), strict=True):
        assert_within_errors(values, position=AT, weight=true.real)
        assert listed(values, "weight_imag") == pytest.approx(true.imag, abs=1e-3)
        assert np.abs(values["g_fit"] - values["g"]).max() < 5e-5
        assert not values["warnings"] & DOUBTS
    replicates = fitted.replicates(0, range(3))[0].reshape(2, 2, 3, -1)
    assert np.linalg.eigvalsh(replicates.T).min() > -1e-9
    assert replicates.mean(axis=2) @ quadrature_weights(OMEGA) == pytest.approx(weights.sum(axis=2), 1e-4, 1e-3)


def test_a_continuum_without_noise_is_rendered_by_many_poles():
    def g(z):
        return 2 / (z + 0.2j + np.sqrt(z + 0.2j - 1.5) * np.sqrt(z + 0.2j + 1.5))

    (values,) = fit(g(Z), FREQUENCIES).values
    assert np.abs(values["spectrum"] + g(OMEGA).imag / np.pi) @ quadrature_weights(OMEGA) < 3e-3
    assert "continuum" in values["method"]
    assert not values["warnings"] & DOUBTS


@pytest.mark.slow
def test_a_band_with_sharp_edges_is_no_comb_and_its_bound_state_is_a_pole():
    (values,) = fit(0.3 / (Z + 2) + 1.4 / (Z + np.sqrt(Z - 1) * np.sqrt(Z + 1)), FREQUENCIES).values
    inside = np.abs(OMEGA) < 0.8
    errors = np.abs(values["spectrum"][inside] / (1.4 / np.pi * np.sqrt(1 - OMEGA[inside] ** 2)) - 1)
    assert errors.mean() < 0.025
    assert errors[np.abs(OMEGA[inside]) < 0.6].max() < 0.05  # nearer the edge, the ripples depend on the rounding
    (bound,) = np.flatnonzero(values["pole_resolved"] == 1)
    assert abs(values["pole_position"][bound] + 2) < 4 * values["pole_position_std"][bound] < 0.01
    assert values["pole_weight"][bound] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("error", [1e-3, 1e-4])
def test_the_poles_of_a_noisy_continuum_are_in_doubt(error):
    bands = np.exp(-(((np.abs(OMEGA) - 1.5) / 0.6) ** 2)) * quadrature_weights(OMEGA)
    (values,) = fit(data_of(TIMES, OMEGA, bands) + 7 * error * noise((50, 61), 0.0), TIMES).values
    assert values["warnings"] & Flag.POLES_UNRESOLVED
    assert not listed(values, "resolved").any()
    assert ((values["spectrum_lower"] <= values["spectrum"]) & (values["spectrum"] <= values["spectrum_upper"])).all()


def test_two_levels_that_pass_for_one_lie_within_its_possible_width():
    (values,) = fit(data_of(TIMES, np.array([-1, 0.99, 1.01]), np.array([0.4, 0.3, 0.3])), TIMES, 1e-4).values
    assert listed(values, "position") == pytest.approx([-1, 1], abs=1e-3)
    assert listed(values, "width_std")[1] > 0.01


@pytest.mark.parametrize("weight", [-0.2, -0.002])
def test_a_negative_weight_is_listed_and_called_not_causal(weight):
    weights = np.array([0.5, weight, 0.5])
    (values,) = fit(data_of(FREQUENCIES, AT, weights), FREQUENCIES, 1e-7).values
    assert_within_errors(values, position=AT, weight=weights)
    assert values["warnings"] & Flag.POLES_NOT_CAUSAL
    assert values["spectrum"].min() >= 0


def test_noise_alone_has_no_poles():
    (values,) = fit(np.zeros(61), TIMES, 1e-3).values
    assert values["warnings"] & Flag.NO_SIGNAL
    assert "pole_position" not in values
