"""What a series asks of the frequency grid: how far it must reach, and how fine it must be, and where."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.covariance import chi2_limit
from slepdask.continuation.data.measurement import Measurement
from slepdask.continuation.data.noise import FLOOR
from slepdask.continuation.forward import Forward
from slepdask.continuation.grid import TIME_STEP, UNIFORM_STEP, focused, longest_time, sinh_grid, wide_grid
from slepdask.continuation.nonnegative import best_fit
from slepdask.continuation.posed import Posed
from slepdask.continuation.problem import FIT_PROBABILITY, Constraints, Problem
from slepdask.continuation.recipe import Recipe

# The least edge is the first of a ladder at which a range three times as wide would fit no better.
FIRST_EDGE = 4.0  # over the longest time: a narrower spectrum cannot be told from a delta peak
EDGE_RATIO, WIDER_RUNGS = 2**0.25, 6
NO_BETTER = 6.0  # in chi²; noise gains as much from a wider range in 2% of series
COMPELLING = 100.0  # but a gain of ten errors is followed however far out it lies
# The least edge is met by a delta peak there, which stands for a tail that reaches further. The fewer numbers the
# data hold, the further: the margin is 2 for precise data, and up to 4.
MARGIN, TAIL_NUMBERS = 2.0, 4.0
LOWER_MARGIN = 3.0  # over the longest time, below the lowest pole of a correlator that grows
FINE_SAMPLING = 40.0  # reach over edge; beyond it a spectrum changes little in one time step, so no point stands alone

SIGNIFICANT = 3.0  # errors from zero, for a time to count as resolved
STEEP = 10.0  # e-folds of decay, after which the grid must be finest at the threshold and not at zero
# A delta peak between two frequencies a step d apart changes G by (tau d)²/8 of itself, most of which a shift absorbs.
THRESHOLD_STEP = 3.0  # times sqrt(relative error) / tau
STRETCH = 2.0  # the step at zero may be this much coarser than the median series would have it alone
ODD = 8.0  # a series that needs this many times the range of three quarters of the others does not get it


@dataclass(frozen=True)
class Threshold:
    """The lowest energy of a steeply falling correlator, and the step in omega that its errors resolve there."""

    omega: float
    step: float


@dataclass(frozen=True)
class Extent:
    """The needs of one series."""

    low: float
    high: float
    time: float  # the longest that the data resolve; the step at zero follows its inverse
    threshold: Threshold | None
    credible: bool  # a spectrum fits the series, and it has a signal


def needed_extent(measurement: Measurement, axis: Axis, recipe: Recipe) -> Extent:
    """Fit the series on all frequencies that its sampling can resolve, and see which of them it needs."""
    even = recipe.even if recipe.even is not None else axis.ends_halfway
    constraints = Constraints(even=even, free_constant=recipe.free_constant)
    time, threshold = _resolution(measurement, axis)

    def focus(omega: np.ndarray) -> np.ndarray:
        return omega if threshold is None else focused(omega, (threshold.omega, threshold.omega), threshold.step)

    posed = Posed.of(measurement, Forward.closed_form(axis, focus(wide_grid(axis))), constraints)
    problem = posed.problem
    if axis.zero_temperature and problem.inflation > 1:
        growing = posed.on_grid(focus(wide_grid(axis, growing=posed.mean))).problem
        problem = growing if growing.inflation < max(problem.inflation / 2, 1 + 1e-9) else problem

    distance = np.abs(problem.omega)
    edge = _least_edge(problem, distance, free_ends=axis.in_time)
    if axis.in_time and axis.reach < FINE_SAMPLING * edge:
        edge = _least_edge(problem, distance, free_ends=False)
    numbers = int(np.count_nonzero(np.abs(problem.z) > SIGNIFICANT))
    high = MARGIN * edge * (1 + min(1, (TAIL_NUMBERS / max(numbers, 1)) ** 2))
    low = 0.0 if axis.zero_temperature else -high
    if axis.zero_temperature and problem.omega[0] < 0:
        low = -_least_edge(problem, -problem.omega, free_ends=False) - LOWER_MARGIN / longest_time(axis)

    has_signal = problem.z @ problem.z > chi2_limit(len(problem.z), FIT_PROBABILITY, problem.held_out)
    return Extent(low=low, high=high, time=time, threshold=threshold, credible=has_signal and problem.inflation == 1)


def _least_edge(problem: Problem, distance: np.ndarray, *, free_ends: bool) -> float:
    """The least bound on `distance`, a function of the frequency, within which the data are fitted as well as at any.

    A pole far enough out fits the first or the last time alone. With `free_ends` they count for nothing.
    """
    ends = problem.projector[:, [0, -1] if free_ends else []]
    ends = ends / np.maximum(np.abs(ends).max(axis=0), np.finfo(float).tiny)
    noise_scale = chi2_limit(len(problem.z), 0.7, problem.held_out) / len(problem.z)  # about 1.1; more for few bins
    first = FIRST_EDGE / longest_time(problem.axis)

    @cache
    def chi2(rung: float) -> float:
        columns = problem.matrix[:, distance <= first * EDGE_RATIO**rung]
        return best_fit(np.hstack([columns, ends, -ends]), problem.z)[1] / noise_scale

    compelling = min(COMPELLING, max(NO_BETTER, (chi2(0) - chi2(np.inf)) / 2))
    rung = 0
    while chi2(rung) - chi2(np.inf) > compelling or chi2(rung) - chi2(rung + WIDER_RUNGS) > NO_BETTER:
        rung += 1
    return float(first * EDGE_RATIO**rung)


def _resolution(measurement: Measurement, axis: Axis) -> tuple[float, Threshold | None]:
    """The longest time over which the correlator stays above its noise, and its threshold if it falls steeply.

    At finite temperature it falls from both ends, and time is counted from the nearer one.
    """
    if not axis.in_time:
        return axis.beta, None
    mean, error = np.abs(measurement.mean), measurement.error()
    resolved = (mean > SIGNIFICANT * error) & (error > 0)
    if axis.zero_temperature:
        sides = [(axis.points, np.flatnonzero(resolved))]
    else:
        early = axis.points <= axis.beta / 2
        sides = [
            (axis.points, np.flatnonzero(resolved & early)),
            (axis.beta - axis.points, np.flatnonzero(resolved & ~early)[::-1]),
        ]
    longest = max((times[at[-1]] for times, at in sides if at.size), default=0.0)
    thresholds = [_threshold(times[at], mean[at], error[at], axis) for times, at in sides]
    finest = min((found for found in thresholds if found), key=lambda found: found.step, default=None)
    return min(longest_time(axis), 2 * float(longest) or np.inf), finest


def _threshold(times: np.ndarray, mean: np.ndarray, error: np.ndarray, axis: Axis) -> Threshold | None:
    """The decay rate at the time that resolves the finest step, if it amounts to STEEP e-folds by then."""
    if times.size < 3:
        return None
    steps = THRESHOLD_STEP * np.sqrt(np.maximum(error[1:] / mean[1:], FLOOR)) / times[1:]
    late = int(steps.argmin()) + 1
    early = min(int(np.searchsorted(times, times[late] / 2)), late - 1)
    rate = np.log(mean[early] / mean[late]) / (times[late] - times[early])
    if (abs(rate) if axis.zero_temperature else rate) * times[late] < STEEP:
        return None
    return Threshold(omega=float(rate), step=float(steps.min()))


def common_range(extents: Sequence[Extent]) -> tuple[float, float]:
    """The range that serves all the series that have a say."""
    heard = _heard(extents)
    return min(extent.low for extent in heard), max(extent.high for extent in heard)


def common_grid(extents: Sequence[Extent], low: float, high: float, points: int) -> np.ndarray:
    """A grid between these ends. Where a few series stretch the range, the usual one keeps its step near zero."""
    heard = _heard(extents)
    usual_span = np.quantile([extent.high - extent.low for extent in heard], 0.5, method="lower")
    step = min(TIME_STEP / max(extent.time for extent in heard), STRETCH * UNIFORM_STEP * usual_span / (points - 1))
    omega = sinh_grid(low, high, points, step)
    thresholds = [extent.threshold for extent in heard if extent.threshold]
    if not thresholds:
        return omega
    energies = [threshold.omega for threshold in thresholds]
    return focused(omega, (min(energies), max(energies)), min(threshold.step for threshold in thresholds))


def _heard(extents: Sequence[Extent]) -> list[Extent]:
    """The series that have a say: the credible ones if there are any, less those that want an odd range."""
    credible = [extent for extent in extents if extent.credible] or list(extents)
    most = np.quantile([extent.high for extent in credible], 0.75, method="higher")
    return [extent for extent in credible if extent.high <= ODD * most]
