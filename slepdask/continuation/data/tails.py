"""Where a solver has replaced its measurements: by a fitted tail in frequency, or by zeros at high Legendre orders.

A fitted tail holds two or three numbers, copied to thousands of frequencies. Counted as independent measurements,
they outweigh the real ones, and any error of the fit becomes spectral weight far out. A tail shows itself by its
smoothness: the noise ends, and never comes back.

A tail that was not replaced may be worse. Dyson's equation turns the noise n of G into omega² n in a self-energy only
while n is small beside G = 1/i omega. Beyond that the noise has heavy tails, and the mean tends to i omega.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves
from slepdask.continuation.data.roughness import ORDER, local_median, local_noise, roughness

# The noise's level is the third smallest of 12 successive differences, so the 7 that one spike enters cannot raise it.
WINDOW, RANK = 12, 2
ALTERNATION = -0.4  # successive differences of noise have a correlation near -0.86, and those of a signal near +1
FASTEST_FALL = 2  # the noise of an honest G = G0 + G0 M G0 falls as 1/omega², and no estimator's falls faster
DROP = 10  # by which a tail is smoother than that; honest data stay below 2, and rounding to fixed digits below 4
ROUNDING = 1e-9  # of the data: roughness below this is arithmetic, not noise
HONEST_ERRORS = 0.1  # a stretch that is at least this rough, in units of its stated errors, is a measurement
TAIL_DEGREE = 8  # a polynomial in 1/omega of this degree meets any fitted tail to well within the noise
FALLING_OFF = 3  # |omega G| changes by less than this factor along the stretch
MIN_ORDERS = 4  # that zeros must leave of a Legendre series, to be taken for padding
NONLINEAR = 0.05  # a single run's noise over omega, which for a self-energy is the relative noise of its G
GROWN = 10.0  # times the least noise at a lower frequency: the points beyond hold 3% of what is known of the constant
ENFORCED = 1e-4  # of the last terms of a Legendre series: by chance, its jump is seldom as close to 1


def measured_points(curves: Sequence[Curves], axis: Axis) -> np.ndarray:
    """The mask of the points at which all these series hold measurements."""
    if axis.matsubara:
        return np.abs(axis.points) < min(_tail_start(one, axis) for one in curves)
    if axis.legendre:
        return axis.points < _padding_start(curves, axis)
    return np.ones(axis.points.size, bool)


def quiet_points(curves: Sequence[Curves], axis: Axis) -> np.ndarray:
    """The mask of the frequencies below the one at which the noise of any of these series has grown out of bounds."""
    size = np.abs(axis.points)
    if not axis.matsubara or axis.statistics == "boson":
        return np.ones(size.size, bool)
    outward, end = np.argsort(size, kind="stable"), np.inf
    for one in curves:
        noise = one.plain_error() * np.sqrt(len(one.values) if one.values.ndim == 2 else 1)
        noise = local_median(noise[outward]) if noise.any() else local_noise(axis.points, one.plain_mean())[outward]
        least = np.minimum.accumulate(np.where(noise > 0, noise, np.inf))
        lost = (noise > NONLINEAR * size[outward]) & (noise > GROWN * least)
        end = size[outward][WINDOW // 2 :][lost[WINDOW // 2 :]].min(initial=end)
    return size < end


def has_enforced_jump(curves: Curves, axis: Axis) -> bool:
    """Whether Legendre coefficients give G(0) + G(beta) = ±1 far more closely than their series has converged.

    A solver has then added what was missing, though it belongs to the orders that were cut off.
    """
    if not axis.legendre or axis.statistics == "boson":
        return False
    terms = axis.artefact_curve() * curves.plain_mean().real / (1 if curves.sign is None else curves.sign.mean() or 1)
    last = np.abs(terms[-4:]).max()
    return bool(last > ROUNDING and abs(abs(terms.sum()) - 1) < ENFORCED * last)


def _padding_start(curves: Sequence[Curves], axis: Axis) -> float:
    """The order from which all coefficients are zero. A single zero may be the odd order of an even function."""
    filled = np.flatnonzero(np.any([np.atleast_2d(one.values).any(axis=0) for one in curves], axis=0))
    if filled.size < MIN_ORDERS or filled[-1] >= axis.points.size - 2:
        return np.inf
    return float(axis.points[filled[-1] + 1])


def is_transformed(curves: Curves, axis: Axis) -> bool:
    """Whether a curve in frequency is the transform of a smoothed G(tau): its noise ends, and yet it has no tail."""
    stretch = _smooth_stretch(curves, axis) if axis.matsubara else None
    return stretch is not None and stretch.holds_measurements()


def _tail_start(curves: Curves, axis: Axis) -> float:
    stretch = _smooth_stretch(curves, axis)
    return np.inf if stretch is None or stretch.holds_measurements() else float(stretch.frequencies[0])


@dataclass(frozen=True)
class _Stretch:
    """The high frequencies at which a curve shows no noise."""

    frequencies: np.ndarray
    values: np.ndarray
    noise: float  # the least that a measurement would have at the first of them

    def holds_measurements(self) -> bool:
        """Whether it is more than a fit of a few numbers, and falls off as a Green's function does.

        The transform of a Legendre series is so, and its high frequencies are as good as its low ones. A self-energy
        made from it does not fall off, since Dyson's equation blows its errors up, and is better cut.
        """
        x, y = 1 / self.frequencies[ORDER // 2 :], self.values[ORDER // 2 :]  # clear of the last noisy points
        misfit = np.abs(np.polynomial.Chebyshev.fit(x, y, TAIL_DEGREE)(x) - y).max()
        return bool(misfit > self.noise and abs(y[-1] / x[-1]) < FALLING_OFF * abs(y[0] / x[0]))


def _smooth_stretch(curves: Curves, axis: Axis) -> _Stretch | None:
    """The frequencies from which on the curve is far smoother than the noise before them, and than its errors."""
    positive, negative = np.flatnonzero(axis.points > 0), np.flatnonzero(axis.points < 0)[::-1]
    side = positive if positive.size >= negative.size else negative
    frequencies, mean = np.abs(axis.points[side]), curves.plain_mean()[side]
    if side.size < 2 * WINDOW + ORDER or not mean.any():
        return None
    scale = np.abs(mean).max()
    differences = roughness(1 / frequencies, mean / scale)  # a fitted tail is a polynomial in 1/omega
    size, starts = np.abs(differences), frequencies[:-ORDER]

    # A candidate is the first point of a stretch, with a window of differences before it and one within it.
    candidates = np.arange(WINDOW, size.size - WINDOW + 1)
    noise_so_far = np.maximum.accumulate(_noise_level(differences) * starts[: 1 - WINDOW] ** FASTEST_FALL)
    expected = noise_so_far[candidates - WINDOW] / starts[candidates] ** FASTEST_FALL
    roughest_after = np.maximum.accumulate(size[::-1])[::-1][candidates]
    smooth = expected > DROP * np.maximum(roughest_after, _last_digit(mean / scale))
    if not smooth.any():
        return None

    first = candidates[smooth.argmax()]
    error = curves.plain_error()[side][first:-ORDER] / scale
    if np.mean((error > ROUNDING) & (size[first:] > HONEST_ERRORS * error)) > 0.5:
        return None  # a better estimator takes over there, and its errors say so
    return _Stretch(frequencies[first:], mean[first:] / scale, noise=float(expected[smooth.argmax()]))


def _last_digit(values: np.ndarray) -> float:
    """The unit to which the values were rounded, if there is one.

    Rounding is noise that does end: where the curve has become flat, all values round alike.
    """
    steps = np.abs(np.diff([values.real, values.imag], 2))
    unit = steps[steps > ROUNDING].min(initial=1)
    is_unit = np.allclose(steps / unit, np.round(steps / unit), rtol=0, atol=0.01)
    return float(unit) if is_unit else ROUNDING


def _noise_level(differences: np.ndarray) -> np.ndarray:
    """The size of the noise in each window of differences; zero where they do not alternate, and so show signal."""
    direction = np.exp(1j * np.angle(differences))
    correlation = sliding_window_view((direction[1:] * direction[:-1].conj()).real, WINDOW - 1).mean(axis=1)
    level = np.partition(sliding_window_view(np.abs(differences), WINDOW), RANK, axis=1)[:, RANK]
    return np.where(correlation < ALTERNATION, level, 0)
