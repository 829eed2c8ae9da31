import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from slepdask import InputError
from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves, measure
from slepdask.continuation.data.measurement import Bins, Bootstrap, Gaussian
from slepdask.continuation.data.noise import noise_model
from slepdask.continuation.flags import Flag
from tests.engine import axis_and_grid, compressed, continued
from tests.family import peaks_case

TWO = ((-1.5, 0.5, 0.6), (1, 0.3, 0.4))


def true_chi2(case, measurement):
    """Of the true curve, for each fitted direction: 1 on average if the noise model is right."""
    problem = compressed(measurement, *axis_and_grid(case, 101))
    return np.mean((problem.projector @ case.exact - problem.z) ** 2)


@pytest.mark.parametrize(("bins", "rho"), [(10, 0.0), (10, 0.95), (20, 0.9), (400, 0.9)])
def test_the_true_curve_has_unit_chi2(bins, rho):
    case = peaks_case(*TWO, bins=bins, rho=rho)
    assert 0.75 < np.mean([true_chi2(case, Bins.of(case.sample(seed))) for seed in range(20)]) < 1.3


def test_noise_that_is_not_markovian_is_weighed_rightly():
    case, scores = peaks_case(*TWO, bins=30), []
    modes = np.exp(-np.outer([0.3, 1, 3], case.tau))
    for seed in range(20):
        common = 1e-2 * np.random.default_rng([1, seed]).standard_normal((30, 3)) @ modes
        scores.append(true_chi2(case, Bins.of(case.sample(seed) + common)))
    assert 0.7 < np.mean(scores) < 1.4


def test_a_hundred_thousand_bins_give_the_exact_covariance():
    case = peaks_case(*TWO, bins=100_000, points=41)
    projector = compressed(Bins.of(case.sample(0)), *axis_and_grid(case, 101)).projector
    np.testing.assert_allclose(case.error**2 * projector @ projector.T, np.eye(len(projector)), atol=0.03)


@pytest.mark.parametrize("as_covariance", [False, True])
def test_a_sum_rule_in_every_bin_is_a_constraint(as_covariance):
    case = peaks_case(*TWO, error=3e-3, bins=200, points=41)
    bins = case.sample(0)
    bins[:, -1] = 1 - bins[:, 0]
    data = Gaussian.of_covariance(bins.mean(0), np.cov(bins.T) / 200) if as_covariance else bins
    omega, result = continued(case, data, "maxent", 201)
    replicates = result.replicator.replicates(0, range(8))[0]
    np.testing.assert_allclose(np.trapezoid(replicates, omega), 1, atol=1e-5)
    assert not result.flags


def test_symmetrised_bins_count_once_and_give_an_even_spectrum():
    case = peaks_case((-1, 0.3, 1), (1, 0.3, 1))
    bins = case.sample(0)
    _, result = continued(case, (bins + bins[:, ::-1]) / 2, "spm", 201)
    assert result.report["covariance_rank"] == 41
    np.testing.assert_allclose(result.spectrum, result.spectrum[::-1], atol=1e-8)


def test_a_conserved_quantity_is_a_peak_at_zero():
    case = peaks_case((0, 0.1, 1), statistics="boson")
    bins = np.outer(np.random.default_rng(0).normal(0.1, 0.02, 20), np.ones(case.points))
    omega, result = continued(case, bins, "maxent", 201)
    assert np.trapezoid(result.spectrum, omega) == pytest.approx(case.beta * bins.mean(), rel=0.03)
    assert np.abs(omega[result.spectrum > 1e-2 * result.spectrum.max()]).max() < 0.1


def every_form(bins):
    n, mean = len(bins), bins.mean(0)
    resampled = bins[np.random.default_rng(1).integers(n, size=(2000, n))].mean(1)
    return {
        "bins": Bins.of(bins),
        "jackknife": Bins.of_jackknife((n * mean - bins) / (n - 1)),
        "bootstrap": Bootstrap.of(resampled),
        "errors": Gaussian.of(mean, sparse.diags_array(bins.std(0, ddof=1) / np.sqrt(n), format="csr")),
        "covariance": Gaussian.of_covariance(mean, np.cov(bins.T) / n),
    }


@pytest.mark.parametrize("form", ["bins", "jackknife", "bootstrap", "errors", "covariance"])
def test_each_form_of_input_scatters_by_the_standard_error(form):
    bins = peaks_case(*TWO, bins=30, points=12, rho=0.8).sample(0)
    measurement, standard = every_form(bins)[form], bins.std(0, ddof=1) / np.sqrt(30)
    replicates = measurement.draw(5, range(4000))
    np.testing.assert_allclose(measurement.error(), standard, rtol=0.07)
    np.testing.assert_allclose(replicates.std(0), standard, rtol=0.07)
    expected = 0 if form == "errors" else np.corrcoef(bins.T)[3, 4]
    assert np.corrcoef(replicates.T)[3, 4] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("form", ["bootstrap", "covariance"])
def test_a_covariance_from_few_bins_is_not_taken_for_exact(form):
    case = peaks_case(*TWO, bins=15, rho=0.9)
    measurements = [every_form(case.sample(seed))[form] for seed in range(12)]
    assert noise_model(measurements[0], axis_and_grid(case)[0]).exact.shape[0] == 0
    assert 0.7 < np.mean([true_chi2(case, m) for m in measurements]) < 1.5


@given(st.lists(st.integers(0, 3000), min_size=1, max_size=6), st.sampled_from(["bins", "bootstrap", "errors"]))
def test_a_replicate_depends_on_its_index_alone(indices, form):
    measurement = every_form(np.random.default_rng(0).normal(size=(8, 5)))[form]
    alone = [measurement.draw(3, [index])[0] for index in indices]
    np.testing.assert_allclose(measurement.draw(3, indices), alone, atol=1e-14)
    assert not np.allclose(measurement.draw(3, range(3000, 3003)), measurement.draw(4, range(3000, 3003)))


def test_sign_and_numerator_are_resampled_together():
    rng = np.random.default_rng(0)
    sign, curve = rng.normal(0.3, 0.2, 200), np.array([1.0, 2.0, 3.0])
    measurement = Bins.of(np.outer(sign, curve) + 1e-3 * rng.standard_normal((200, 3)), sign)
    np.testing.assert_allclose(measurement.mean, curve, atol=1e-3)
    # Resampled apart, the sign's own scatter would give errors 200 times as large.
    np.testing.assert_allclose(measurement.draw(0, range(500)).std(0), 1e-3 / np.sqrt(200) / sign.mean(), rtol=0.2)


def test_hopeless_sign_and_bad_covariance_are_refused():
    with pytest.raises(InputError, match="mean sign"):
        Bins.of(np.ones((4, 3)), np.array([1.0, -1, 1, -0.9]))
    with pytest.raises(InputError, match="positive semi-definite"):
        Gaussian.of_covariance(np.ones(2), np.array([[1.0, 2], [2, 1]]))


def test_noise_that_varies_with_tau_is_estimated_from_one_curve():
    case = peaks_case(*TWO, points=2001)
    error = 1e-4 * (1 + 9 * (case.tau / case.beta) ** 2)
    curve = case.exact + error * np.random.default_rng(0).standard_normal(case.points)
    measurement, flags = measure(Curves(-curve), Axis(case.tau, case.beta))
    assert flags == Flag.ERRORS_ESTIMATED
    assert np.median(np.abs(np.log(measurement.error() / error))) < 0.12


def test_zero_and_nan_errors_take_their_neighbours():
    curves = Curves(np.ones(4), error=np.array([0, 2.0, np.nan, 4.0]))
    measurement, flags = measure(curves, Axis(np.arange(4.0), 3.0))
    assert flags == Flag.ERRORS_REPAIRED
    np.testing.assert_allclose(measurement.error(), [2, 2, 3, 4])


@pytest.mark.parametrize("n", [4, 21, 1000, 300_001])  # NumPy must draw again in most rows of the last
def test_replicates_draw_the_bins_that_numpy_draws(n):
    data, seed, indices = np.random.default_rng(n).standard_normal((n, 2)), 2**40 + 3, [0, 5, 2**33, 7, 8, 9]
    means = [data[np.random.default_rng([seed, i]).integers(n, size=n)].mean(axis=0) for i in indices]
    expected = data.mean(axis=0) + (means - data.mean(axis=0)) * np.sqrt(n / (n - 1))
    np.testing.assert_allclose(Bins.of(data).draw(seed, indices), expected, atol=1e-13)
