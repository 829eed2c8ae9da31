"""The models of an edge: their kernels against NumPy, and their results against the spectra that made the data."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from slepdask.continuation.axis import Axis, stack
from slepdask.continuation.data.measurement import Bins
from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.methods import crowding, gap
from slepdask.continuation.methods.edge import EdgeModel
from slepdask.continuation.methods.edge_priors import ATOMS, KINDS, MODES, OWN, SidePrior
from slepdask.continuation.methods.edge_search import fit_edges
from slepdask.continuation.methods.gap import gaps_of
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.series import continue_series
from tests.engine import compressed
from tests.family import default_grid, metal_case, peaks_case
from tests.gapped import GAPLESS, HELD_OUT, gapped_case, hubbard_bands, spin_polaron

BETA = 20.0
TIMES = Axis(np.linspace(0, BETA, 101), BETA)
OMEGA = default_grid(BETA, 6, 301)
_X = (np.arange(500) + 0.5) / 500
_BAND = np.sqrt(_X) * (1 - _X) / np.sum(np.sqrt(_X) * (1 - _X))
# A delta peak of weight 0.24 at 0.8, below a continuum; on the other side a continuum from -0.5.
ENERGIES = np.concatenate([[0.8], 1.3 + 3 * _X, -0.5 - 3 * _X])
WEIGHTS = np.concatenate([[0.24], 0.36 * _BAND, 0.4 * _BAND])


def noisy(exact, error=1e-5, seed=0):
    return Bins.of(exact + 10 * error * np.random.default_rng(seed).standard_normal((100, exact.size)))


def solve(measurement, axis=TIMES, omega=OMEGA, method="threshold", **recipe):
    return continue_series(measurement, Setup.build(axis, omega, method), Recipe(method, **recipe))


def solve_case(case, method):
    omega = default_grid(case.axis.beta, case.omega[-1], 301, positive=case.axis.zero_temperature)
    return omega, solve(Bins.of(case.bins), case.axis, omega, method)


def gaps(result, omega=OMEGA):
    return gaps_of(result.fitting_set, omega, bool(result.report["even"]), (False, False))


def line_weight(result, omega=OMEGA):
    return result.report["delta_share"] * result.spectrum @ quadrature_weights(omega)


def atoms_of(model, theta, side):
    """The positions and weights of one side, from the equations in `edge`."""
    prior, first, own = model.priors[side], theta[:OWN], theta[side * OWN :][:OWN]
    standard = prior.likeness * first + np.sqrt(1 - prior.likeness**2) * own
    w, e, odds, second_odds, s, d, m, p, q = np.exp(prior.mean + prior.deviation * standard[:-MODES])
    x, modes = ATOMS[0], prior.packed[2 * prior.mean.size + OWN :][: MODES * ATOMS.shape[1]].reshape(MODES, -1)
    rho = x**p * (1 - x) ** q * np.exp(ATOMS[3] + standard[-MODES:] @ modes)
    rho, z, second = rho / rho.sum(), odds / (1 + odds), second_odds / (1 + second_odds)
    positions = np.concatenate([[e, e + s], e + s + d + m * x / (rho @ x)])
    return model.table.signs[side] * positions, w * np.concatenate(
        [[z, (1 - z) * second], (1 - z) * (1 - second) * rho]
    )


@pytest.mark.parametrize("form", ["edge", "two peaks", "no gap"])
def test_the_kernels_agree_with_the_equations(form):
    problem = compressed(noisy(TIMES.kernel(ENERGIES) @ WEIGHTS, 1e-4), TIMES, OMEGA)
    table, kind = fit_edges(problem).table, next(kind for kind in KINDS if kind.form == form)
    model = EdgeModel(table, [SidePrior.of(kind, outline, side == 1) for side, outline in enumerate(table.outlines)])

    def predict(theta):
        positions, weights = np.hstack([atoms_of(model, theta, side) for side in (0, 1)])
        return table.turn @ (problem.norm * problem.projector @ TIMES.kernel(positions) @ weights)

    theta = 0.2 * np.random.default_rng(0).standard_normal(2 * OWN)
    found = model.fit(predict(theta)[None], theta, tolerance=np.inf)  # takes no step
    jacobian = np.array([predict(theta + step) - predict(theta - step) for step in 1e-5 * np.eye(theta.size)]) / 2e-5
    assert np.abs(found.jacobian - jacobian).max() < 1e-6 * np.abs(jacobian).max()
    assert found.chi2[0] < 1e-4
    volume = np.log1p(np.linalg.svd(jacobian, compute_uv=False) ** 2).sum()
    assert found.log_evidence[0] == pytest.approx(-(theta @ theta + volume) / 2, abs=0.01)

    positions, weights = np.hstack([atoms_of(model, theta, side) for side in (0, 1)])
    wide = 3 * OMEGA
    image = model.images(theta[None], wide).sum(axis=0)[0]
    assert image.min() >= 0
    assert image.sum() == pytest.approx(weights.sum(), rel=1e-12)
    assert image @ np.abs(wide) == pytest.approx(weights @ np.abs(positions), rel=1e-3)


MATSUBARA = Axis((2 * np.arange(60) + 1) * np.pi / BETA, BETA, matsubara=True)
COLD = replace(TIMES, zero_temperature=True)
SETTINGS = {
    "times": (TIMES, {}),
    "bosons": (replace(TIMES, statistics="boson"), {}),
    "legendre": (Axis(np.arange(40), BETA, legendre=True), {}),
    "matsubara": (MATSUBARA, {"moments": {0: 1.0}}),
    "self-energy": (MATSUBARA, {"free_constant": True, "self_energy": True}),
    "zero temperature": (COLD, {}),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_a_peak_and_an_edge_are_found_in_any_data(name):
    axis, recipe = SETTINGS[name]
    kept, omega = (ENERGIES > 0, OMEGA[OMEGA >= 0]) if axis is COLD else (slice(None), OMEGA)
    exact = axis.kernel(ENERGIES[kept]) @ WEIGHTS[kept]
    if name == "self-energy":
        exact = exact + stack(np.full(axis.points.size, 1.5 + 0j))
    result = solve(noisy(exact, 3e-6), axis, omega, **recipe)
    particle, hole = gaps(result, omega)

    assert not result.flags
    assert line_weight(result, omega) == pytest.approx(0.24, abs=0.015)
    assert particle.gap_lower < 0.8 < particle.gap_upper < 1.03 * particle.gap_lower
    assert particle.pole_weight_lower < 0.24 < particle.pole_weight_upper < 1.2 * particle.pole_weight_lower
    assert 0 <= particle.weight_inside < 0.01 * particle.pole_weight
    assert np.isnan(hole).all() if axis is COLD else 0.4 < hole.gap_lower < 0.5 < hole.gap_upper < 0.7

    spectra, constants = result.replicator.replicates(0, range(20))
    totals = spectra @ quadrature_weights(omega)
    assert spectra.min() >= 0
    assert totals == pytest.approx(WEIGHTS[kept].sum(), abs=1e-6 if name == "matsubara" else 1e-3)
    assert constants == pytest.approx(1.5 * (name == "self-energy"), abs=1e-3)


def test_the_replicates_scatter_as_new_runs_do():
    exact, window = TIMES.kernel(ENERGIES) @ WEIGHTS, quadrature_weights(OMEGA) * (np.abs(OMEGA - 0.8) < 0.3)
    results = [solve(noisy(exact, seed=seed)) for seed in range(10)]
    real = np.std([result.spectrum @ window for result in results], ddof=1)
    claimed = np.median([np.std(result.replicator.replicates(0, range(20))[0] @ window) for result in results])
    assert 0.5 < claimed / real < 2


def test_the_band_holds_the_continuum():
    case = gapped_case(0, [hubbard_bands], zero_temperature=False, error=1e-5)
    omega, result = solve_case(case, "threshold")
    assert case.held(omega, *result.band) > 0.9
    assert (result.band[0] <= result.spectrum).all()
    assert (result.spectrum <= result.band[1]).all()
    assert result.band[1][np.abs(omega) < 0.3 * case.gaps.min()].max() < 1e-3 * result.spectrum.max()
    assert result.band[0] @ quadrature_weights(omega) > 0.4  # of the weight, which is 1
    assert not result.report["delta_share"].any()


def test_auto_takes_a_decisive_edge_and_other_methods_say_that_their_band_misses_it():
    case = gapped_case(10, [spin_polaron], zero_temperature=False, error=1e-5)
    (omega, result), (_, smooth) = solve_case(case, "auto"), solve_case(case, "maxent")
    errors = [case.error(omega, one.spectrum * quadrature_weights(omega)) for one in (result, smooth)]
    assert "threshold" in result.report["method"]
    assert errors[0] < errors[1]
    assert result.report["gapped"] == smooth.report["gapped"] == 1
    assert (Flag.BAND_INCOMPLETE in result.flags, Flag.BAND_INCOMPLETE in smooth.flags) == (False, True)


@pytest.mark.parametrize("seed", range(3))
def test_auto_leaves_separate_smooth_peaks_alone(seed):
    case = peaks_case((-1.5, 0.25, 0.5), (-3, 0.45, 0.25), (3, 0.45, 0.25), omega_max=6, rho=0.8)
    result = solve(Bins.of(case.sample(seed)), Axis(case.tau, case.beta), default_grid(case.beta, 6, 301), "auto")
    assert "threshold" not in result.report["method"]


def test_a_metal_pays_nothing_for_the_models_of_an_edge(monkeypatch):
    monkeypatch.setattr(gap, "fit_edges", lambda problem: pytest.fail("the models of an edge were fitted"))
    case = metal_case()
    result = solve(Bins.of(case.sample(0)), Axis(case.tau, case.beta), default_grid(case.beta, 4, 301), "auto")
    assert result.report["gapped"] == 0
    assert not result.flags


def test_the_intervals_hold_on_models_that_no_prior_was_set_on():
    held = []
    for seed in range(15):
        case = gapped_case(seed, HELD_OUT)
        omega, result = solve_case(case, "threshold")
        found = gaps(result, omega)[0]
        held.append([found.gap_lower <= case.gaps[0] <= found.gap_upper, found.gap_lower > 0.5 * case.gaps[0]])
        held[-1].append(found.pole_weight_lower <= case.poles[0] <= found.pole_weight_upper)
    assert (np.mean(held, axis=0) >= 0.8).all()


@pytest.mark.parametrize("seed", range(9))
def test_no_gap_is_claimed_where_there_is_none(seed):
    case = gapped_case(seed, GAPLESS)
    omega, result = solve_case(case, "threshold")
    assert result.report["gapped"] == 0
    for side, sign in zip(gaps(result, omega), (1, -1), strict=True):
        reach = (side.gap or side.gap_upper) / 2
        assert not side.gap_lower > 0
        assert not side.weight_inside < case.weights[(sign * case.omega > 0) & (sign * case.omega < reach)].sum()


@pytest.mark.parametrize("error", [1e-4, 1e-6, 1e-8])
def test_a_lone_peak_between_the_nodes_has_no_continuum_and_no_other_side(error):
    particle, hole = gaps(solve(noisy(TIMES.kernel(np.array([1.234]))[:, 0], error)))
    assert particle.gap == pytest.approx(1.234, abs=max(10 * error, 1e-6))
    assert particle.pole_weight == pytest.approx(1, abs=max(10 * error, 1e-6))
    assert np.isnan(hole).all()


@pytest.mark.parametrize("levels", [[-2.1, -0.6, 0.45, 1.7], [0.57, 1.42, 2.63]])
def test_levels_without_a_continuum_are_all_located(levels):
    result = solve(noisy(TIMES.kernel(np.array(levels)).mean(axis=1), 1e-7), method="auto")
    for level in levels:
        near = result.spectrum * quadrature_weights(OMEGA) * (np.abs(OMEGA - level) < 0.1)
        assert (near.sum(), near @ OMEGA / near.sum()) == pytest.approx((1 / len(levels), level), abs=2e-3)


@pytest.mark.parametrize("width", [0.2, 0.3, 0.4])
def test_a_narrow_band_below_another_is_not_taken_for_a_delta_peak(width):
    semicircle = np.sqrt(_X * (1 - _X)) / np.sqrt(_X * (1 - _X)).sum()
    exact = (TIMES.kernel(0.7 + width * _X) + TIMES.kernel(2.5 + 0.5 * _X) / 2) @ semicircle
    found = gaps(solve(noisy(exact, 3e-6)))[0]
    assert 0.5 < found.gap_lower < 0.7 < found.gap_upper
    assert found.pole_weight_lower == 0


def test_the_odds_of_a_width_follow_from_the_misfit_of_one_level_to_two():
    problem = solve(noisy(TIMES.kernel(np.array([0.8]))[:, 0], 1e-4)).problem
    lone = next(fit for fit in fit_edges(problem).fits if fit.model.priors[0].kind.form == "lone peak")
    lowering, odds = crowding.lowerings(lone, 0, 200)
    at = np.argmin(np.abs(odds / odds[0] - np.exp(-2)))  # where chi² has risen by 4
    width = -np.expm1(-lowering[at]) / crowding.WIDTHS_BELOW

    def data(energies):
        return problem.projector @ TIMES.kernel(np.array(energies)).mean(axis=1)

    pair = data([0.8 * (1 - width), 0.8 * (1 + width)])
    one_level = least_squares(lambda p: p[0] * data(p[1:]) - pair, [1, 0.8])
    assert 2 * one_level.cost == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("second", [0.86, 0.9])
def test_the_interval_of_two_unresolved_levels_leans_to_the_lower_and_the_weight_is_their_sum(second):
    exact = TIMES.kernel(np.append([0.8, second], 2 + 2 * _X)) @ np.append([0.2, 0.3], 0.5 * _BAND)
    found = gaps(solve(noisy(exact, 3e-5)))[0]
    assert 0.8 < found.gap < found.gap_upper < second
    assert found.gap_lower == pytest.approx(0.8, abs=0.015)
    assert found.pole_weight == pytest.approx(0.5, abs=0.03)


def test_a_correlator_that_falls_over_many_decades_or_grows():
    for shift in (0, -3):
        exact = COLD.kernel(2 * ENERGIES[:501] + shift) @ WEIGHTS[:501]
        bins = exact * (1 + 1e-3 * np.random.default_rng(0).standard_normal((100, exact.size)))
        omega = np.linspace(shift, 10 + shift, 1001)
        result = solve(Bins.of(bins), COLD, omega)
        line = result.report["delta_share"] * result.spectrum * quadrature_weights(omega)
        assert (line.sum(), line @ omega / line.sum()) == pytest.approx((0.24, 1.6 + shift), abs=1e-3)
        assert gaps(result, omega)[0].gap == pytest.approx(0 if shift else 1.6, abs=1e-4)


def test_data_without_a_signal_are_flagged_and_have_no_gap():
    result = solve(noisy(np.zeros(101)))
    assert Flag.NO_SIGNAL in result.flags
    assert np.isnan(gaps(result)).all()


@pytest.mark.parametrize("axis", [TIMES, COLD], ids=["warm", "cold"])
def test_rounding_errors_are_not_said_to_have_a_gap_or_a_sharp_edge(axis):
    bins = 4e-16 * (np.exp(-2 * axis.points) + 0.1 * np.random.default_rng(0).standard_normal((50, 101)))
    result = solve(Bins.of(bins), axis, OMEGA[OMEGA >= 0] if axis is COLD else OMEGA, "auto")
    assert (result.flags, result.report["gapped"]) == (Flag.NO_SIGNAL, 0)
