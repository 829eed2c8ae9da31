import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.measurement import Bins, Gaussian
from slepdask.continuation.extent import common_grid, common_range, needed_extent, on_wide_grid
from slepdask.continuation.grid import focused, is_symmetric, sinh_grid
from slepdask.continuation.recipe import Recipe
from slepdask.continuation.uncertainty.verdict import Verdict
from tests.continuation.automatic import FINE, TWO_PEAKS, automatic, frequencies, ground_state, noisy, times
from tests.engine import axis_and_grid
from tests.family import random_case


def extent_of(bins, axis):
    return needed_extent(on_wide_grid(Bins.of(bins), axis, Recipe()))


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5, 6])
def test_the_chosen_range_holds_the_spectrum(seed):
    case = random_case(seed)
    chosen = extent_of(case.sample(0), axis_and_grid(case)[0]).high
    assert case.weight(-min(chosen, case.omega_max), min(chosen, case.omega_max)) > 0.995
    assert chosen < 2.5 * case.omega_max


@pytest.mark.parametrize("errors_off", [0, 4, 40])
def test_one_point_does_not_set_the_range(errors_off):
    axis = times(beta=5.0, points=301)
    curve = axis.kernel(np.array([-1.9, 0.7, 2.2])) @ [0.24, 0.49, 0.27]
    curve[-1] += errors_off * 0.01
    assert 2.2 < extent_of(noisy(curve, 0.01, bins=10), axis).high < 10


@pytest.mark.parametrize(
    "axis", [frequencies(), Axis(np.arange(30.0), 10.0, legendre=True)], ids=["matsubara", "legendre"]
)
def test_other_axes_get_a_range_and_open_bounds(axis):
    result = automatic(noisy(axis.kernel(FINE) @ TWO_PEAKS, 1e-4), axis, windows=[(-3, 0)], points=101)
    assert 2.7 < result.omega[-1] < 8
    assert not result.flags
    assert 0.37 < result.bounds[0, 0] < 0.4 < result.bounds[1, 0] < 0.43


def test_weight_that_sparse_times_show_at_their_ends_is_kept():
    axis = times(beta=50.0, points=26)
    curve = axis.kernel(np.array([-2.5, -0.2, 0.3, 2.5])) @ np.full(4, 0.25)
    assert extent_of(noisy(curve, 1e-5), axis).high > 2.5


def test_a_faint_satellite_far_out_is_kept():
    axis = times(points=201)
    curve = axis.kernel(np.array([-0.5, 0.5, 12])) @ [0.48, 0.48, 0.04]
    assert extent_of(noisy(curve, 1e-4), axis).high > 12


def test_one_odd_series_does_not_ruin_the_grid_of_the_others():
    axis = times(points=101)
    good = [extent_of(noisy(axis.kernel(FINE) @ TWO_PEAKS, 1e-4, seed=seed), axis) for seed in range(4)]
    broken = extent_of(noisy(np.cos(3 * axis.points) * np.exp(-axis.points / 9), 1e-4), axis)
    wide = extent_of(noisy(axis.kernel(np.array([1, 45])) @ [0.5, 0.5], 1e-6), axis)
    assert wide.high > 45
    assert common_range([*good, broken]) == common_range([*good, wide]) == common_range(good)

    # One of two is not odd, and gets its range. The other keeps most of its points.
    pair = [good[0], wide]
    alone, shared = (common_grid(extents, *common_range(extents), 501) for extents in (pair[:1], pair))
    assert shared[-1] == wide.high
    assert (np.abs(shared) < 3).sum() > 0.4 * (np.abs(alone) < 3).sum()


def test_a_window_beyond_the_chosen_range_is_answered():
    """The second pole is too faint to be demanded by the data, so the range leaves it out."""
    axis, poles, weights = ground_state(np.linspace(0, 4, 41)), np.array([0.5, 9]), np.array([0.98, 0.02])
    bins = noisy(axis.kernel(poles) @ weights, 0.01)
    result = automatic(bins, axis, windows=[(8, 10), (500, np.inf), (-3, -2)])
    lower, upper = result.bounds
    assert result.omega[-1] < 8
    assert lower == pytest.approx(0, abs=1e-9)
    assert 0.02 < upper[0] < 0.1
    assert 0.02 < upper[1] < 0.1
    assert upper[2] == 0


def test_a_correlator_that_grows_gets_negative_frequencies():
    axis = ground_state(0.1 * np.arange(1, 51))
    curve = axis.kernel(np.array([-0.8, 1.5])) @ [0.3, 0.2]
    result = automatic(noisy(curve, 1e-4 * curve), axis, windows=[(-2, 0)])
    assert result.verdict == Verdict.SOUND
    assert result.omega[result.spectrum.argmax()] == pytest.approx(-0.8, abs=0.03)
    assert result.weights.sum() == pytest.approx(0.5, rel=0.01)
    assert 0.28 < result.bounds[0, 0] < 0.3 < result.bounds[1, 0] < 0.32


def test_the_step_follows_the_longest_time_and_not_beta():
    axis = Axis(0.025 * np.arange(1, 17) ** 2, 2048.0, "boson")
    edge = np.pi / 2 + 0.65 * np.linspace(0, 1, 200) ** 2
    curve = np.exp(-np.outer(axis.points, edge)).mean(axis=1)
    measurement = Gaussian.of(noisy(curve, 1e-6, bins=1)[0], 1e-6 * sparse.eye_array(16, format="csr"))
    result = automatic(measurement, axis, points=501)
    assert result.verdict == Verdict.SOUND
    assert ((result.omega > edge[0]) & (result.omega < edge[-1])).sum() > 30


@given(st.floats(-50, 50), st.floats(0.1, 100), st.floats(1e-5, 1), st.floats(0, 1))
def test_a_grid_keeps_its_ends_and_its_order_when_it_is_focused(low, span, step, place):
    omega = sinh_grid(low, low + span, 201, step)
    centre = low + place * span
    for grid in omega, focused(omega, (centre, centre), step / 10):
        assert (grid[0], grid[-1], grid.size) == (low, low + span, 201)
        assert (np.diff(grid) > 0).all()
    assert np.diff(omega).min() < 1.1 * step


def test_a_focus_is_mirrored_on_a_symmetric_grid():
    omega = focused(sinh_grid(-5, 5, 501, 0.01), (1, 1), 0.002)
    assert is_symmetric(omega)
    assert np.interp([-1, 1], omega[1:], np.diff(omega)) == pytest.approx(0.002, rel=0.5)
