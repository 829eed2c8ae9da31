"""What a series asks of the frequency grid: how far it must reach, and how fine it must be, and where."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from slepdask.continuation.artefacts import demanded
from slepdask.continuation.axis import Axis
from slepdask.continuation.data.chi2_limits import chi2_limit
from slepdask.continuation.data.curves import Curves, measure
from slepdask.continuation.data.measurement import Measurement
from slepdask.continuation.data.noise import FLOOR
from slepdask.continuation.forward import Forward
from slepdask.continuation.grid import TIME_STEP, UNIFORM_STEP, focused, longest_time, sinh_grid, wide_grid
from slepdask.continuation.nonnegative import best_fit
from slepdask.continuation.posed import Posed
from slepdask.continuation.problem import SIGNIFICANT, Constraints, Problem
from slepdask.continuation.recipe import Recipe
from slepdask.continuation.solver_output import as_measured
from slepdask.continuation.uncertainty.misfit import has_no_signal

# The least edge is the first of a ladder at which a range three times as wide would fit no better.
FIRST_EDGE = 4.0  # over the longest time: a narrower spectrum cannot be told from a delta peak
EDGE_RATIO, WIDER_RUNGS = 2**0.25, 6
NO_BETTER = 6.0  # in chi²: two and a half errors
COMPELLING = 100.0  # but a gain of ten errors is followed however far out it lies
# Stated errors that exceed a curve's roughness hide how well it fixes its slope, so chi² is measured by the roughness.
ENOUGH_DIRECTIONS, SMOOTHEST = 20, 0.1
# The least edge is met by a delta peak there, which stands for a tail that reaches further. Very precise data place it
# near the end of the tail, so the margin falls with the decades of signal over noise.
# It is up to twice as large if the data hold few numbers.
DECADES, MARGINS = (5.5, 7.0), (2.0, 1.2)
TAIL_NUMBERS = 4.0
LOWER_MARGIN = 3.0  # over the longest time, below the lowest pole of a correlator that grows
CURED = 2.0  # negative frequencies must end a misfit, or lower the errors' inflation by this factor
END_POINTS_SAY = 1.5  # the factor by which two single points may widen the range
FINE_SAMPLING = 40.0  # reach over edge; beyond it a spectrum changes little in one time step, so no point stands alone

STEEP = 10.0  # e-folds of decay, after which the grid must be finest at the threshold and not at zero
# A delta peak between two frequencies a step d apart changes G by (tau d)²/8 of itself, most of which a shift absorbs.
THRESHOLD_STEP = 3.0  # times sqrt(relative error) / tau
NEARLY_FITTED = 300.0  # signal over misfit: such a misfit may be no more than the wide grid's coarseness
STRETCH = 2.0  # the step at zero may be this much coarser than the median series would have it alone
ODD = 8.0  # a series that needs this many times the range of three quarters of the others does not get it


@dataclass(frozen=True)
class Threshold:
    """The band with the lowest energy of a steeply falling correlator, and the step that its errors resolve there."""

    low: float
    high: float
    step: float


@dataclass(frozen=True)
class Extent:
    """The needs of one series."""

    low: float
    high: float
    time: float  # the longest that the data resolve; the step at zero follows its inverse
    thresholds: list[Threshold]
    credible: bool  # a spectrum fits the series, and it has a signal


def series_extent(curves: Curves, axis: Axis, recipe: Recipe) -> Extent:
    """The needs of a series as it came, once what its solver added is taken out."""
    read = as_measured([curves], axis)
    posed = widely_posed(read.curves[0], read.axis, recipe)
    if found := demanded(posed):
        read = read.without(found)
        posed = widely_posed(read.curves[0], read.axis, recipe)
    return needed_extent(posed)


def widely_posed(curves: Curves, axis: Axis, recipe: Recipe, stored_constant: bool = False) -> Posed:
    """The series on a wide grid. If its errors must be estimated, no artefact and no stored constant enlarges them."""
    measurement, _ = measure(curves, replace(axis, artefact=not axis.in_time), recipe.free_constant or stored_constant)
    return on_wide_grid(measurement, axis, recipe)


def needed_extent(posed: Posed) -> Extent:
    """Which frequencies a series needs, of all those that its sampling can resolve and on which it is posed."""
    problem, axis = posed.problem, posed.axis
    time, thresholds = _resolution(posed.measurement, axis)
    numbers = max(problem.significant_numbers, 1)
    decades = np.log10(1 + np.linalg.norm(posed.noise.whitener @ (posed.mean / posed.noise.unit)))
    high = (
        float(np.interp(decades, DECADES, MARGINS))
        * (1 + min(1, (TAIL_NUMBERS / numbers) ** 2))
        * _robust_edge(problem)
    )
    if not axis.zero_temperature:
        low = -high
    elif problem.omega[0] < 0:
        low = -_least_edge(problem, -problem.omega, free_ends=False) - LOWER_MARGIN / longest_time(axis)
    else:
        low = 0.0
    credible = not has_no_signal(posed) and bool(problem.inflation == 1 or np.linalg.norm(problem.z) > NEARLY_FITTED)
    return Extent(low=low, high=high, time=time, thresholds=thresholds, credible=credible)


def on_wide_grid(measurement: Measurement, axis: Axis, recipe: Recipe) -> Posed:
    """The series on a `wide_grid`. At zero temperature that has negative frequencies only if they cure a misfit."""
    _, thresholds = _resolution(measurement, axis)
    even = axis.ends_halfway if recipe.even is None else recipe.even
    constraints = Constraints(even=even, free_constant=recipe.free_constant)
    posed = Posed.of(measurement, Forward.closed_form(axis, _focused_on(thresholds, wide_grid(axis))), constraints)
    if axis.zero_temperature and posed.problem.inflation > 1:
        growing = posed.on_grid(_focused_on(thresholds, wide_grid(axis, growing=posed.mean)))
        if growing.problem.inflation <= max(1, posed.problem.inflation / CURED):
            return growing
    return posed


def _robust_edge(problem: Problem) -> float:
    """The least edge in |omega|, which the first and the last time can raise only so far, unless times are sparse."""
    distance = np.abs(problem.omega)
    with_ends = _least_edge(problem, distance, free_ends=False)
    if not problem.axis.in_time:
        return with_ends
    without_ends = _least_edge(problem, distance, free_ends=True)
    if problem.axis.reach < FINE_SAMPLING * without_ends:
        return with_ends
    return float(np.clip(with_ends, without_ends, END_POINTS_SAY * without_ends))


def _least_edge(problem: Problem, distance: np.ndarray, *, free_ends: bool) -> float:
    """The least bound on `distance`, a function of the frequency, within which the data are fitted as well as at any.

    A pole far enough out fits the first or the last time alone. With `free_ends` they count for nothing.
    """
    ends = problem.projector[:, [0, -1] if free_ends else []]
    ends = ends / np.maximum(np.abs(ends).max(axis=0), np.finfo(float).tiny)
    noise_scale = chi2_limit(len(problem.z), 0.7, problem.held_out) / len(problem.z)  # about 1.1; more for few bins
    if problem.axis.in_time and problem.held_out is None and problem.outside.directions >= ENOUGH_DIRECTIONS:
        noise_scale *= np.clip(problem.outside.chi2 / problem.outside.directions, SMOOTHEST, 1)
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


def _resolution(measurement: Measurement, axis: Axis) -> tuple[float, list[Threshold]]:
    """The longest time over which the correlator stays above its noise, and a threshold for each steep fall.

    At finite temperature it falls from both ends, and time is counted from the nearer one.
    """
    if not axis.in_time:
        return axis.beta, []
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
    return min(longest_time(axis), 2 * float(longest) or np.inf), [found for found in thresholds if found]


def _threshold(times: np.ndarray, mean: np.ndarray, error: np.ndarray, axis: Axis) -> Threshold | None:
    """The decay rates before the time that resolves the finest step, if they amount to STEEP e-folds by then."""
    if times.size < 3:
        return None
    steps = THRESHOLD_STEP * np.sqrt(np.maximum(error[1:] / mean[1:], FLOOR)) / times[1:]
    latest = times[steps.argmin() + 1]
    marks = np.unique(np.maximum(latest * np.array([0.25, 0.5, 1]), times[0]))
    rates = -np.diff(np.interp(marks, times, np.log(mean))) / np.diff(marks)
    if (abs(rates[-1]) if axis.zero_temperature else rates[-1]) * latest < STEEP:
        return None
    return Threshold(low=float(rates.min()), high=float(rates.max()), step=float(steps.min()))


def common_range(extents: Sequence[Extent]) -> tuple[float, float]:
    """The range that serves all the series that have a say."""
    heard = _heard(extents)
    return min(extent.low for extent in heard), max(extent.high for extent in heard)


def common_grid(extents: Sequence[Extent], low: float, high: float, points: int) -> np.ndarray:
    """A grid between these ends. Where a few series stretch the range, the usual one keeps its step near zero."""
    heard = _heard(extents)
    usual_span = np.quantile([extent.high - extent.low for extent in heard], 0.5, method="lower")
    step = min(TIME_STEP / max(extent.time for extent in heard), STRETCH * UNIFORM_STEP * usual_span / (points - 1))
    thresholds = [threshold for extent in heard for threshold in extent.thresholds]
    return _focused_on(thresholds, sinh_grid(low, high, points, step))


def _focused_on(thresholds: Sequence[Threshold], omega: np.ndarray) -> np.ndarray:
    """The grid with the finest step that any threshold asks for, from the lowest of them to the highest."""
    if not thresholds:
        return omega
    band = min(threshold.low for threshold in thresholds), max(threshold.high for threshold in thresholds)
    return focused(omega, band, min(threshold.step for threshold in thresholds))


def _heard(extents: Sequence[Extent]) -> list[Extent]:
    """The series that have a say: the credible ones if there are any, less those that want an odd range."""
    credible = [extent for extent in extents if extent.credible] or list(extents)
    most = np.quantile([extent.high for extent in credible], 0.75, method="higher")
    return [extent for extent in credible if extent.high <= ODD * most]
