import clarabel
import numpy as np
import pytest
from scipy import sparse
from scipy.signal import lfilter

from slepdask import InputError
from slepdask.continuation.data.measurement import Bins
from slepdask.continuation.flags import Flag
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.series import prepare_series
from slepdask.continuation.uncertainty.bounds import FittingSet, Windows
from slepdask.continuation.uncertainty.verdict import Verdict, verdict_of
from tests.engine import axis_and_grid, clarabel_solve, compressed, continued, problem_of
from tests.family import exact_kernel, metal_case, peaks_case, random_case
from tests.noise_laws import sample


def test_bounds_equal_clarabels_cone_program():
    problem = problem_of(peaks_case((-1, 0.4, 1), (2, 0.5, 1), error=1e-3), points=101)
    windows = Windows.of([(-1.2, 0.3), (4, 5), (-9, 9), lambda w: w, lambda w: 1 / (1 + w * w)], problem.omega)
    fitting = FittingSet.of(problem)
    matrix, z, limit = fitting.matrix_at(windows.omega), fitting.z, fitting.limit
    n = windows.omega.size
    a = sparse.vstack([-sparse.eye(n), sparse.csr_matrix((1, n)), sparse.csr_matrix(matrix)])
    b, cones = (
        np.r_[np.zeros(n), np.sqrt(limit), z],
        [clarabel.NonnegativeConeT(n), clarabel.SecondOrderConeT(z.size + 1)],
    )
    expected = [[f @ clarabel_solve((n, n), side * f, a, b, cones, None) for f in windows.values] for side in (1, -1)]
    np.testing.assert_allclose(FittingSet.of(problem).bounds(windows), problem.norm * np.array(expected), atol=1e-5)


@pytest.mark.slow
def test_bounds_hold_the_truth_over_two_hundred_ensembles():
    """Delta peaks are the hard case: the true spectrum is then itself extreme, and lies on the bounds."""
    case = peaks_case((0, 1, 1), points=33, beta=5.0)
    axis, omega = axis_and_grid(case, 61)
    windows, held, widths = Windows.of([(-0.5, 2)], omega, sharp=True), [], []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        at, weights = rng.uniform(-3, 3, 2), rng.dirichlet([2, 2])
        case.exact, case.bins, case.rho = (
            exact_kernel("fermion", 5, case.tau, at) @ weights,
            (10, 20, 100)[seed % 3],
            0.9,
        )
        case.error = 1e-3
        lower, upper = FittingSet.of(compressed(Bins.of(case.sample(seed)), axis, omega)).bounds(windows)[:, 0]
        held.append(lower - 1e-9 <= weights[(at > -0.5) & (at < 2)].sum() <= upper + 1e-9)
        widths.append(upper - lower)
    assert np.mean(held) >= 0.95
    assert np.median(widths) < 0.3


def test_bounds_ignore_the_method_and_contain_each_estimate():
    case = random_case(13)
    windows = Windows.of([(-0.1 * case.omega_max, 0.2 * case.omega_max)], axis_and_grid(case, 201)[1])
    results = [continued(case, case.sample(0), m, 201) for m in ("auto", "maxent", "spm")]
    for omega, result in results:
        bounds = result.fitting_set.bounds(windows)
        np.testing.assert_allclose(bounds, results[0][1].fitting_set.bounds(windows), rtol=1e-9)
        assert bounds[0] < np.trapezoid(windows.cells[0] * result.spectrum, omega) < bounds[1]


def test_a_metals_bounds_are_narrow_and_sharp_edges_widen_them():
    problem = problem_of(metal_case())
    soft, sharp = (
        FittingSet.of(problem).bounds(Windows.of([(-0.4, 0.4), (0, 4)], problem.omega, s)) for s in (False, True)
    )
    assert (soft[1] - soft[0] < [0.2, 0.04]).all()
    assert (sharp[0] < soft[0]).all()
    assert (soft[1] < sharp[1]).all()


@pytest.mark.parametrize("sharp", [False, True])
def test_an_even_spectrum_has_half_of_its_weight_on_each_side(sharp):
    problem = problem_of(peaks_case((-1, 0.3, 1), (1, 0.3, 1)), points=101, even=True)
    bounds = FittingSet.of(problem).bounds(Windows.of([(0, 9), (-9, 0), (0.2, 2)], problem.omega, sharp))
    np.testing.assert_allclose(bounds[:, :2], 0.5, atol=0.01)
    assert 0.4 < bounds[0, 2] < 0.498 < bounds[1, 2] < 0.51


def test_windows_that_mean_nothing_are_refused():
    with pytest.raises(InputError, match="outside the range"):
        Windows.of([(2, 3)], np.linspace(-1, 1, 11))
    with pytest.raises(InputError, match="not finite"):
        Windows.of([lambda w: np.where(w == 0, np.inf, w)], np.linspace(-1, 1, 11))


def true_chi2_over_limit(draw, ensembles=40):
    """For the sound ones among so many ensembles."""
    case = peaks_case((-1, 0.4, 1), (2, 0.5, 1), points=41, beta=4.0, error=1e-3, bins=50)
    setup, ratios = Setup.build(*axis_and_grid(case, 31), "maxent"), []
    for seed in range(ensembles):
        prepared = prepare_series(Bins.of(draw(case, seed)), setup, Recipe())
        fitting = prepared.fitting_set
        if verdict_of(prepared.flags) == Verdict.SOUND:
            ratios.append(np.sum((fitting.rows @ case.exact - fitting.z) ** 2) / fitting.limit)
    return np.array(ratios)


def test_a_correlation_of_the_bins_that_is_too_weak_to_be_flagged_is_allowed_for():
    """The same random numbers, once independent and once with a correlation that raises the variance by 44%."""

    def ratios(r):
        return true_chi2_over_limit(lambda c, seed: c.exact + lfilter([1], [1, -r], c.sample(seed) - c.exact, axis=0))

    independent, correlated = ratios(0), ratios(0.18)
    assert len(correlated) > 20
    assert correlated.mean() < 1.2 * independent.mean()


def test_skewed_bins_are_flagged_or_allowed_for():
    ratios = true_chi2_over_limit(lambda case, seed: sample(case, "lognormal", seed))
    assert 8 < len(ratios) < 32
    assert np.mean(ratios < 1) > 0.9


def test_heavy_tails_are_a_doubt_and_do_not_pull_the_fit_to_the_median_bin():
    case, offsets = peaks_case((-1, 0.4, 1), (2, 0.5, 1), error=1e-3), []
    setup = Setup.build(*axis_and_grid(case, 61), "maxent")
    for seed in range(10):
        bins = sample(case, "spikes", seed)
        prepared = prepare_series(Bins.of(bins), setup, Recipe())
        assert Flag.HEAVY_TAILS in prepared.flags
        offsets.append(prepared.posed.residual().sum() / (bins.mean(axis=0) - np.median(bins, axis=0)).sum())
    assert np.median(offsets) < 0.25
