"""Whether any non-negative spectrum fits a series, and if none does, which change would make one fit.

A cure is named only after it has been tried on the series and has worked.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from slepdask.continuation.data.measurement import Bins
from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import extended, refined, wide_grid
from slepdask.continuation.posed import Posed
from slepdask.errors import InputError

ROUGH = 1.5  # chi² per direction outside the kernel's reach: errors that are too small by less do no harm
PLAIN_PROBABILITY = 1e-3  # that a right fit fails one of the two tests against the plain data
PLAIN_FLOOR = 1e-5  # of |G|: a residual below this is no fault, however small the errors
WIDER = 3.0  # the factor by which a wider range is tried first
FINER = 4  # and that by which a finer grid is
FEWEST_TIMES = 12  # with fewer, to leave out two would cure anything
FAR_FROM_POSITIVE = 10.0  # the errors' inflation; errors without their correlations seldom need as much
FAR_CHI2 = 4.0  # per direction: with less, data that are only rough cannot fit ten times better in halves

ROUNDING_SIZES = (1e-22, 1e-10)  # what is left when double-precision numbers of 1e-5 to 1e5 cancel
SHAPELESS = 2  # significant numbers; a constant offset has no more
FAINT = 100.0  # errors; a fainter series of rounding's size is taken for rounding even if a spectrum fits it


@dataclass(frozen=True)
class Misfit:
    """The ways in which the best non-negative fit fails."""

    smooth: bool  # in the directions that a spectrum can move, so that the errors had to be enlarged
    rough: bool  # in the directions that none can move
    plain: bool  # at single points or in plain sums, judged without the noise model

    @classmethod
    def of(cls, posed: Posed) -> Self:
        outside = posed.problem.outside
        return cls(
            smooth=posed.problem.inflation > 1,
            rough=outside.chi2 > max(outside.limit, ROUGH * outside.directions),
            plain=_misses_plain_data(posed),
        )

    def __bool__(self) -> bool:
        return bool(self.smooth or self.rough or self.plain)


def has_no_signal(posed: Posed) -> bool:
    """Whether the data are zero within their errors, or to rounding.

    Rounding errors can have a significant mean. They are told from a correlator in small units by having the size
    of rounding, and a shape that is no correlator's or is next to none.
    """
    problem = posed.problem
    is_tiny = ROUNDING_SIZES[0] < posed.noise.unit < ROUNDING_SIZES[1]
    is_shapeless = problem.significant_numbers <= SHAPELESS or np.linalg.norm(problem.z) < FAINT
    if is_tiny and (is_shapeless or Misfit.of(posed)):
        return True
    return not (problem.has_signal or _has_plain_signal(posed) or Misfit.of(posed).rough)


def _has_plain_signal(posed: Posed) -> bool:
    """Student's test of the sum over all times. Few bins with heavy tails may fail chi², and yet pass this."""
    if not posed.axis.in_time:
        return False
    total = posed.measurement.transform(np.ones((1, posed.axis.size)))
    return bool(abs(total.mean[0]) > _student_limit(posed, PLAIN_PROBABILITY / 2) * total.error()[0])


def _student_limit(posed: Posed, probability: float) -> float:
    """By how many of its errors a plain mean is too large with this probability."""
    measurement = posed.measurement
    return float(
        -scipy.special.stdtrit(len(measurement.sign) - 1 if isinstance(measurement, Bins) else np.inf, probability)
    )


def _misses_plain_data(posed: Posed) -> bool:
    """Student's test of the fit at each point, and of two sums that fix the weight: all points, and the two ends.

    The sums are the plain integral of G, which is a boson's weight, and G(0) + G(beta), which is a fermion's. They
    catch a fit that is off by little at each point, but always to one side.
    """
    measurement, noise, mean = posed.measurement, posed.noise, posed.mean
    used = np.isfinite(noise.error)
    if not used.any():
        return False
    residual, own = posed.residual(), posed.problem.own_error()

    def misses(residual: np.ndarray, error: np.ndarray, size: np.ndarray) -> bool:
        limit = _student_limit(posed, PLAIN_PROBABILITY / (4 * residual.size))  # two tests, each with two sides
        return bool((np.abs(residual) > np.maximum(limit * error, PLAIN_FLOOR * np.abs(size))).any())

    if misses(residual[used], noise.unit * noise.error[used] + own[used], mean[used]):
        return True
    if not posed.axis.in_time:
        return False
    sums = np.zeros((2, mean.size))
    sums[0], sums[1, [0, -1]] = used, used[[0, -1]]
    copies = 2 if noise.symmetric and noise.scatter is None else 1  # stated errors count mirrored copies as independent
    error = np.sqrt(copies) * measurement.transform(sums).error() + sums @ own
    return misses(sums @ residual, error, sums @ np.abs(mean))


def find_cause(posed: Posed, misfit: Misfit) -> Flag:
    """The flag of the first change that lets a spectrum fit; none if no change does."""
    for flag, changed in _changes(posed):
        if not (misfit.smooth or misfit.rough or flag == Flag.STRAY_END_POINT):
            continue  # where chi² is good, another grid gives the same fit
        with suppress(InputError):  # the known moments may rule a change out
            mended = changed()
            if not Misfit.of(mended):
                return flag
            # A grid's error falls as the square of its step, so a finer one may be the cure and not yet fine enough.
            if flag == Flag.COARSE_GRID and mended.problem.inflation < posed.problem.inflation / FINER:
                return flag
    return Flag.BOTH_SIGNS if _needs_both_signs(posed, misfit) else Flag(0)


def _needs_both_signs(posed: Posed, misfit: Misfit) -> bool:
    """Whether the errors are borne out, and the data are yet far from those of any non-negative spectrum.

    Either a spectrum of any sign fits, since nothing is left outside the kernel's reach. Or a part of the correlator
    alternates in sign, and every second time fits.
    """
    axis, problem = posed.axis, posed.problem
    directions = len(problem.z) + problem.outside.directions
    is_very_rough = misfit.rough and problem.total_chi2(problem.least_chi2) > FAR_CHI2 * directions
    if not (misfit.smooth or is_very_rough):
        return False
    with suppress(InputError):
        wide = posed.on_grid(wide_grid(axis))
        if wide.problem.inflation > FAR_FROM_POSITIVE and not Misfit.of(wide).rough:
            return True
        if axis.in_time and axis.size >= FEWEST_TIMES and Misfit.of(wide).rough:
            halves = [wide.only(np.arange(axis.size) % 2 == parity) for parity in (0, 1)]
            misfits = [half.problem.total_chi2(half.problem.least_chi2) for half in (wide, *halves)]
            return bool(misfits[0] > FAR_FROM_POSITIVE * sum(misfits[1:]))
    return False


def _changes(posed: Posed) -> Iterator[tuple[Flag, Callable[[], Posed]]]:
    """What might be wrong, the mildest first, each with the series as it would be once that is mended."""
    axis, omega = posed.axis, posed.problem.omega
    unbounded = extended(omega, below=not axis.zero_temperature, above=True)
    size = np.abs(omega).max()
    yield Flag.WEIGHT_AT_EDGE, lambda: posed.on_grid(unbounded[np.abs(unbounded) <= WIDER * size])
    if axis.zero_temperature:
        lower = wide_grid(axis, growing=posed.mean)
        yield Flag.GROWING, lambda: posed.on_grid(np.concatenate([lower[lower < omega[0]], omega]))
    if axis.matsubara and not posed.problem.constraints.free_constant:
        yield Flag.CONSTANT_LEFT, posed.with_free_constant
    if axis.in_time and axis.size >= FEWEST_TIMES:
        yield Flag.STRAY_END_POINT, lambda: posed.only(np.pad(np.ones(axis.size - 2, bool), 1))
    yield Flag.WEIGHT_AT_EDGE, lambda: posed.on_grid(unbounded[np.abs(unbounded) <= max(axis.reach, WIDER * size)])
    yield Flag.COARSE_GRID, lambda: posed.on_grid(refined(omega, FINER))
