"""`auto` and `dyson` on physical models that no constant was set on, and the band that every method gets."""

import pickle

import numpy as np
import pytest
from scipy.stats import gmean

from slepdask.continuation.grid import quadrature_weights
from tests.engine import axis_and_grid, continued
from tests.family import Case, peaks_case
from tests.physical import MODELS, physical_case

FIRST_SEED = 200 * len(MODELS)


@pytest.fixture(scope="module")
def solved():
    """For each model: its case, the grid, and the results of `auto` and `maxent`."""
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + len(MODELS)):
        case = physical_case(seed)
        case.bins = min(case.bins, 200)
        results = {method: continued(case, case.sample(seed), method, 301)[1] for method in ("auto", "maxent")}
        rows.append((case, axis_and_grid(case, 301)[1], results))
    return rows


def test_auto_beats_maximum_entropy_and_most_of_all_at_one_momentum(solved):
    ratios = [c.distance(w, r["auto"].spectrum) / c.distance(w, r["maxent"].spectrum) for c, w, r in solved]
    at_momentum = [ratio for ratio, (group, _) in zip(ratios, MODELS.values(), strict=True) if group == "momentum"]
    assert gmean(ratios) < 0.8
    assert gmean(at_momentum) < 0.7


@pytest.mark.parametrize("method", ["auto", "maxent"])
def test_the_band_holds_the_truth_and_is_not_much_wider_than_the_error(solved, method):
    held, widths = [], []
    for case, omega, results in solved:
        (lower, upper), spectrum = results[method].band, results[method].spectrum
        truth, weights = np.interp(omega, case.omega, case.spectrum), quadrature_weights(omega)
        assert ((lower >= 0) & (lower <= spectrum) & (spectrum <= upper)).all()
        held.append(np.average((lower <= truth) & (truth <= upper), weights=truth * weights))
        widths.append((upper - lower) @ weights / 2 / (np.abs(spectrum - truth) @ weights))
    assert np.mean(held) > 0.93  # 27 spectra scatter by 0.02 about the benchmark's figure
    assert np.median(widths) < 5.5  # the benchmark has 4.4, which it takes to hold 92% on models of other kinds


def test_every_replicate_is_non_negative_and_fits_its_own_data(solved):
    for _, _, results in solved:
        estimator = pickle.loads(pickle.dumps(results["auto"].replicator.estimator))
        z = estimator.z + np.random.default_rng(0).standard_normal((16, estimator.z.size))
        fit = estimator.solve(z)
        assert fit.converged.all()
        assert fit.x.min() >= 0
        unfollowed = (fit.x - estimator.x) @ estimator.matrix.T - (z - estimator.z)
        assert np.mean(unfollowed**2) < 2  # the noise of the directions that no model fits gives less than 1


def test_the_mean_is_what_a_replicate_with_its_data_would_be(solved):
    for result in (results["auto"] for *_, results in solved):
        (again,), _ = result.replicator.solve(result.replicator.compressed.mean[None])
        np.testing.assert_allclose(again, result.spectrum, atol=1e-7 * result.spectrum.max())


def test_dyson_finds_a_quasiparticle_with_its_lifetime():
    omega = np.linspace(-6, 6, 6001)
    z = omega + 1e-9j
    sigma = 0.8 * 2 / (z + np.sqrt(z - 3) * np.sqrt(z + 3)) - 0.2 * 2 / (z + np.sqrt(z - 0.9) * np.sqrt(z + 0.9) + 1j)
    case = Case(omega, -(1 / (z - 0.4 - sigma)).imag, beta=20, points=161, error=1e-5)
    grid, result = continued(case, case.sample(0), "dyson", 301)
    assert result.report["method"].split()[1].startswith("dyson")
    assert result.spectrum.max() == pytest.approx(case.spectrum.max(), rel=0.05)
    assert case.distance(grid, result.spectrum) < 0.05


def test_many_sharp_poles_are_fitted_though_no_model_has_them():
    case = peaks_case(*[(position, 0.01, 1) for position in (-3, -1.2, -0.5, -0.1, 0.2, 0.7, 1.5)], beta=60, error=1e-6)
    result = continued(case, case.sample(0))[1]
    assert result.report["chi2"] < 2 * result.report["dof"]
    assert np.isfinite(result.replicator.replicates(0, range(16))[0]).all()


def test_auto_follows_a_default_model_that_is_right():
    case = physical_case(FIRST_SEED + 8)
    omega = axis_and_grid(case, 301)[1]
    right = (np.interp(omega, case.omega, case.spectrum) + 1e-9) * quadrature_weights(omega)
    far, near = (continued(case, case.sample(0), points=301, model=model)[1].spectrum for model in (None, right))
    assert case.distance(omega, near) < 0.7 * case.distance(omega, far)
