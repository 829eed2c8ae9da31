"""The flags that the data and their best non-negative fit raise, and the few that an estimate adds."""

import numpy as np
import scipy

from slepdask.continuation.data.chi2_limits import chi2_limit
from slepdask.continuation.data.noise import FLOOR
from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import even_part
from slepdask.continuation.nonnegative import best_fit
from slepdask.continuation.posed import Posed
from slepdask.continuation.problem import MIN_GAIN, Problem, singular_directions
from slepdask.continuation.uncertainty.misfit import Misfit, find_cause, has_no_signal

SMOOTH_CHI2 = 0.3  # per direction; errors that are too large by less, with white residuals, only widen the bounds
SMOOTH_STEPS = 0.6  # 1 minus the correlation of neighbouring residuals; below it a smooth sum's error is 1.5 times off
SMOOTH_PROBABILITY = 1e-3  # that a curve is so smooth by chance
NOMINAL_ERROR, NO_NOISE = 3e-5, 1e-3  # of the largest |G|; and a chi² per direction that even a random walk exceeds
CORRELATED_CHI2 = 4.0  # per point: even fully correlated noise stays below this 95% of the time
VERY_ROUGH = 2.0  # chi² per direction outside the kernel's reach, above which errors that are too small are a poor fit
ESTIMATE_SLACK = 1.5  # an estimate may exceed the limit on chi² by this factor, since it is regularised

EDGE = 0.03  # of the range, and of the weight: an estimate with more than its share out there is piled up
EDGE_CHI2 = 9.0  # three errors: what the best fit may lose without the edge
# Weight at the edge is a mere symptom of these, and a wider range was tried in vain.
NOT_THE_RANGE = Flag.GROWING | Flag.CONSTANT_LEFT | Flag.STRAY_END_POINT | Flag.BOTH_SIGNS
GAP_SLACK = 1.05  # the last time may miss beta by a step, and by the rounding of a file
HALFWAY = 0.45  # of beta: times that get this far show whether a spectrum is even

EVEN_PROBABILITY = 0.99
TELLING_GAIN = 100.0  # an odd direction with this gain shows an asymmetry of a few per cent
TESTED_GAIN = 30.0  # weaker odd directions would only dilute the test


def judge(posed: Posed, flags: Flag) -> Flag:
    """These flags, which the input and its bins have raised, with those of the fit."""
    if has_no_signal(posed):
        return flags & Flag.ERRORS_ESTIMATED | Flag.NO_SIGNAL  # every other doubt would be one about noise
    if _stops_short(posed):
        flags |= Flag.SHORT_TIMES
    if Flag.ERRORS_ESTIMATED not in flags and _is_smoother_than_its_errors(posed):
        flags |= Flag.ERRORS_TOO_LARGE
    if misfit := Misfit.of(posed):
        flags |= _explain(posed, misfit, flags)
    if not flags & NOT_THE_RANGE and _needs_the_edge(posed.problem):
        flags |= Flag.WEIGHT_AT_EDGE
    return flags


def judge_estimate(problem: Problem, x: np.ndarray, flags: Flag) -> Flag:
    """These flags of the data, with what is wrong with the estimate x alone, as too much regularisation makes it."""
    if Flag.NO_SIGNAL in flags:
        return flags
    if problem.inflation == 1 and problem.chi2(x) > ESTIMATE_SLACK * problem.fit_limit:
        flags |= Flag.POOR_FIT
    weights = x * problem.response.damping
    if not flags & NOT_THE_RANGE and weights[_at_edge(problem.omega)].sum() > EDGE * weights.sum():
        flags |= Flag.WEIGHT_AT_EDGE
    return flags


def _stops_short(posed: Posed) -> bool:
    """Whether the last time falls short of beta by more than a grid usually does, and nothing makes up for that.

    The weight at negative frequencies shows only near beta. With a beta that is too large the data are fitted
    just as well, by a weight that is too large by exp(|omega| (beta - last time)).
    """
    axis, constraints = posed.axis, posed.problem.constraints
    if not axis.in_time or axis.zero_temperature or 0 in constraints.moments:
        return False
    if constraints.even and (axis.statistics == "boson" or axis.last_measured >= HALFWAY * axis.beta):
        return False
    first, last_step = axis.points[0], axis.points[-1] - axis.points[-2]
    gap = axis.beta - axis.last_measured
    if posed.noise.sum_rule and axis.uncut_end is None:  # G(first) + G(last) is fixed, so they are mirror images
        return bool(abs(gap - first) > (GAP_SLACK - 1) * last_step)
    return bool(gap > GAP_SLACK * max(first, last_step))


def _is_smoother_than_its_errors(posed: Posed) -> bool:
    """Whether stated errors are too large for the curve's roughness, as they are if the noise is correlated.

    Correlated noise may have the right chi² in all. Without a covariance it shows in the steps between neighbouring
    residuals, whose squares average 2 for independent errors, and which no smooth misfit makes smaller.
    """

    def is_too_small(chi2: float, count: int, share: float) -> bool:
        return chi2 < min(share * count, chi2_limit(count, SMOOTH_PROBABILITY))

    noise, problem = posed.noise, posed.problem
    if noise.scatter is not None or _has_nominal_errors(posed):
        return False
    residual, fitted = noise.whitener @ (posed.residual() / noise.unit), np.count_nonzero(problem.best)
    outside = problem.outside
    if scipy.sparse.issparse(noise.whitener):  # errors below the floor are as good as none, and may be ours
        as_stated = abs(noise.whitener).sum(axis=1) * FLOOR * np.abs(posed.mean).max() / noise.unit < 1
        residual = residual[as_stated]
        if not as_stated.all():
            outside = outside._replace(chi2=float(residual @ residual), directions=max(residual.size - fitted, 0))
    if residual.size > fitted and is_too_small(residual @ residual, residual.size - fitted, SMOOTH_CHI2):
        return True  # this shows even if the points are so few that a spectrum can move nearly every direction
    if not outside.directions:
        return False
    if is_too_small(outside.chi2, outside.directions, SMOOTH_CHI2):
        return True
    if not scipy.sparse.issparse(noise.whitener):
        return False  # a covariance allows for correlations
    steps = residual[1::2] - residual[:-1:2]  # of pairs that share no point, and so are independent
    variance = min(1, outside.chi2 / outside.directions)
    return is_too_small(steps @ steps / (2 * variance), steps.size, SMOOTH_STEPS)


def _has_nominal_errors(posed: Posed) -> bool:
    """Whether the curve has tiny errors and no noise at all, as exact data with a made-up error have."""
    outside = posed.problem.outside
    is_tiny = posed.measurement.error().max() < NOMINAL_ERROR * np.abs(posed.mean).max()
    return bool(is_tiny and outside.chi2 < NO_NOISE * outside.directions + MIN_GAIN**2)


def _explain(posed: Posed, misfit: Misfit, flags: Flag) -> Flag:
    """The flags for a misfit: its cause, if one is found, and a poor fit unless the result is of use all the same."""
    problem = posed.problem
    outside, total = problem.outside, problem.total_chi2(problem.least_chi2)
    if flags & (Flag.ERRORS_TOO_LARGE | Flag.SMOOTHED) and total < CORRELATED_CHI2 * posed.noise.whitener.shape[0]:
        return Flag(0)  # correlated noise has all its power in the few directions that are fitted
    is_poor = misfit.smooth or (misfit.rough and outside.chi2 > VERY_ROUGH * outside.directions)
    symptom = Flag.POOR_FIT if is_poor else Flag(0)
    if flags & (Flag.REPEATED_BINS | Flag.HEAVY_TAILS | Flag.OUTLIER_BINS):
        return symptom  # the errors are not known well enough to try cures
    if cause := find_cause(posed, misfit):
        return cause | symptom
    if Flag.ERRORS_ESTIMATED in flags:
        return symptom  # such errors are too rough to judge single points by
    if misfit.rough and outside.chi2 > total / 2:
        return Flag.ERRORS_TOO_SMALL | symptom
    return symptom or Flag.MISSES_DATA


def _at_edge(omega: np.ndarray) -> np.ndarray:
    """The outermost frequencies. A grid that begins at zero has no lower edge, since the spectrum ends there."""
    margin = EDGE * np.ptp(omega)
    return (omega > omega[-1] - margin) | ((omega < omega[0] + margin) & (omega[0] < 0) & (omega < 0))


def _needs_the_edge(problem: Problem) -> bool:
    """Whether no spectrum fits as well without the outermost frequencies."""
    inner = ~_at_edge(problem.omega)
    if not problem.best[~inner].any():
        return False
    _, chi2 = best_fit(problem.matrix.compress(inner, axis=1), problem.z, like=problem.best[inner])
    return chi2 - problem.least_chi2 > EDGE_CHI2


def looks_even(problem: Problem) -> bool:
    """Whether the data could have shown an asymmetry of a few per cent, and show none.

    Times that stop at beta/2 can show little, and need only be compatible with an even spectrum.
    """
    even = even_part(problem.matrix)
    if problem.axis.ends_halfway:
        misfit = best_fit(even, problem.z)[1] - problem.least_chi2
        return misfit < problem.fit_limit
    directions, _, gains = singular_directions(even)
    odd = directions[gains < MIN_GAIN]  # no even spectrum moves these
    if not len(odd):
        return False
    directions, _, gains = singular_directions(odd @ problem.matrix)
    if gains[0] < TELLING_GAIN:
        return False
    odd = directions[gains > TESTED_GAIN] @ odd
    held_out = None if problem.held_out is None else problem.held_out @ odd.T
    return bool(((odd @ problem.z) ** 2).sum() < chi2_limit(len(odd), EVEN_PROBABILITY, held_out))
