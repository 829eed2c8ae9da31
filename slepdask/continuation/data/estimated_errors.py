"""Errors for a single curve, from its residuals about the best fit by any non-negative spectrum.

The result is a set of independent errors that stands for the curve's noise. Noise that was smoothed, in a basis or
otherwise, is small at each point, but moves many points together. If L of n directions carry noise of variance s²
and the others none, each point has the variance s² L/n, while a fit suffers as from independent errors of s. So
the errors are raised to the level that the residual has in the directions where its power lies.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from slepdask.continuation.axis import Axis, unstack
from slepdask.continuation.data.markov import smooth
from slepdask.continuation.data.noise import FLOOR, LEAST_ERROR
from slepdask.continuation.data.roughness import ORDER, local_noise, roughness
from slepdask.continuation.decompositions import qr, truncated_svd
from slepdask.continuation.flags import Flag
from slepdask.continuation.forward import Forward
from slepdask.continuation.grid import wide_grid
from slepdask.continuation.nonnegative import best_fit

ROUNDS = 3  # of fitting with the last errors and estimating new ones, of which the first has equal errors
SMOOTH = 0.02  # roughness over residual; noise that is merely correlated, as a random walk is, has more
CORRELATED = 2.0  # a level of noise above this many variances is no chance of independent noise
NOISE_FREE = 30 * FLOOR  # of the data: a smaller residual is that of the fit's own grid of frequencies
COARSEST_FIT = 1e-3  # of the data: no error of that grid is larger
SHARPENINGS = 8  # of that grid by a factor 4, of which three usually reach the least error
GROSS, NOT_NOISE = 0.05, 0.2  # a residual above this part of the data, whose roughness is below this part of it
OUTLIER = 2.5  # errors: an end point further from the fit takes its distance as its error
AS_WELL = 16  # in chi²: what a range may lose and still fit as well, since far poles gain this much from noise alone
ABSORBED = 2.0  # the fit takes up the largest directions of smoothed noise, and leaves a level of about half the error
# A basis that was cut at the noise leaves hardly any residual. A long run measures each of its coefficients to about
# this part of the curve's norm, so no smoothed curve is taken to be better.
HIDDEN_NOISE = 3e-5
WITHIN_ERRORS = 3.0  # the mean square of residual over stated error, above which the fit is poor for another cause
LEAST_FREEDOM = 0.25  # the variance is never taken to be more than four times the mean square of the residuals
LEAST_SHARE = 1e-3  # that a residual keeps of its variance, so that one may divide by it
TIME_WINDOW, FREQUENCY_WINDOW = 15, 41  # the least number of points over which a variance is averaged


@dataclass(frozen=True)
class _Curve:
    """The independent numbers of a curve, scaled to at most 1, and the kernel `left @ right` that must fit them."""

    axis: Axis
    data: np.ndarray
    scale: float
    fold: scipy.sparse.csr_array  # from the axis' vector to these numbers
    position: np.ndarray  # of each: its time, order or |frequency|
    part: np.ndarray  # of each: 1 for an imaginary part, else 0
    omega: np.ndarray
    left: np.ndarray
    right: np.ndarray
    free: np.ndarray  # (numbers, any): curves that may be added with any amplitude

    @classmethod
    def of(cls, mean: np.ndarray, axis: Axis, free_constant: bool) -> "_Curve":
        scale = float(np.abs(mean).max())
        noise = np.tile(local_noise(axis.points, unstack(mean / scale)), 2) if axis.matsubara else None
        oriented = axis.orientation(mean / scale, noise) * mean / scale
        forward = Forward.closed_form(axis, wide_grid(axis, growing=mean if _rises(oriented) else None))
        if axis.matsubara:
            fold, part = axis.fold_frequencies()
        else:
            fold, part = scipy.sparse.eye_array(axis.size, format="csr"), np.zeros(axis.size)
        position = abs(fold) @ np.resize(np.abs(axis.points), axis.size)
        return cls(
            axis=axis,
            data=fold @ oriented,
            scale=scale,
            fold=fold,
            position=position,
            part=part,
            omega=forward.omega,
            left=fold @ forward.left,
            right=forward.right,
            free=fold @ axis.free_curves(free_constant),
        )

    def design(self, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal columns Q for all that can be fitted, and the matrix Q^T kernel/error.

        The first of Q span the free curves, and the matrix lacks their rows, since those are met exactly.
        """
        q, r = qr(np.hstack([self.free, self.left]) / error[:, None])
        return q, r[self.free.shape[1] :, self.free.shape[1] :] @ self.right

    def closest_fit(self) -> float:
        """The root mean square of what the best spectrum leaves of the curve, on no particular grid.

        What a fit leaves of a curve without noise is the error of its grid, so the frequencies close in on the fit's
        peaks for as long as that helps.
        """
        curve, ones, least = self, np.ones(self.data.size), np.inf
        for _ in range(SHARPENINGS):
            residual, _, weights = curve.fit(ones)
            size = float(np.sqrt(np.mean(residual**2)))
            if not LEAST_ERROR / ABSORBED < size < min(least / 2, COARSEST_FIT) or not weights.any():
                return min(size, least)
            around = np.flatnonzero(weights)[:, None] + np.linspace(-1, 1, 9)
            omega = np.unique(np.interp(around, np.arange(curve.omega.size), curve.omega))
            left, s, right = truncated_svd(self.fold @ self.axis.kernel(omega))
            curve, least = replace(self, omega=omega, left=left, right=s[:, None] * right), size
        return least

    def fit(self, error: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The best fit's residuals, the share 1 - leverage of its variance that each keeps, and the fit's weights."""
        q, design = self.design(error)
        of_free, of_spectrum = np.hsplit(q, [self.free.shape[1]])
        weights, _ = best_fit(design, of_spectrum.T @ (self.data / error))
        fitted_directions, _ = qr(design[:, weights > 0])
        leverage = (of_free**2).sum(axis=1) + ((of_spectrum @ fitted_directions) ** 2).sum(axis=1)
        whitened = (self.data - self.left @ (self.right @ weights)) / error
        return error * (whitened - of_free @ (whitened @ of_free)), np.maximum(1 - leverage, LEAST_SHARE), weights

    def least_range(self, error: np.ndarray) -> float:
        """The least of a ladder of ranges of frequencies, each twice the last, that fits as well as all do."""
        q, design = self.design(error)
        z = q[:, self.free.shape[1] :].T @ (self.data / error)
        limit, edge = best_fit(design, z)[1] + AS_WELL, 4 / self.axis.beta
        while best_fit(design[:, np.abs(self.omega) <= edge], z)[1] > limit:
            edge *= 2
        return edge

    def differences(self, residual: np.ndarray) -> np.ndarray:
        """The sizes of the residual's `roughness`."""
        pieces = [roughness(self.position[self.part == p], residual[self.part == p]) for p in np.unique(self.part)]
        return np.abs(np.concatenate(pieces))

    def noise_beneath_misfit(self) -> float | None:
        """The size of the noise, if the best fit leaves a smooth part of the curve that is too large to be noise."""
        residual = self.fit(np.ones(self.data.size))[0]
        size, differences = np.sqrt(np.mean(residual**2)), self.differences(residual)
        if self.axis.legendre or differences.size < TIME_WINDOW or size < GROSS * np.sqrt(np.mean(self.data**2)):
            return None
        is_smooth = np.sqrt(np.mean(differences**2)) < NOT_NOISE * size
        return max(ABSORBED * float(np.median(differences)), FLOOR) if is_smooth else None

    def is_smooth(self, residual: np.ndarray) -> bool:
        """Whether the residual hardly changes from point to point. Legendre coefficients have no such neighbours."""
        differences = self.differences(residual)
        if self.axis.legendre or differences.size < TIME_WINDOW:
            return False
        if self.axis.matsubara:  # the noise of a G lies in its first few points, which a median would ignore
            return bool(np.linalg.norm(differences) < SMOOTH * np.linalg.norm(residual))
        return bool(np.median(differences) < SMOOTH * np.median(np.abs(residual)))  # a basis leaves the ends rough

    def noise_level(self, residual: np.ndarray, error: np.ndarray) -> float:
        """The variance of residual/error in the directions where its power lies: 1 for independent noise.

        For coefficients c that are Gaussian in some directions and zero in the rest, that is sum c⁴ / (3 sum c²).
        It is taken in the two kinds of basis that solvers smooth in, waves and the kernel's singular functions.
        """
        whitened = residual / error
        waves = np.concatenate([scipy.fft.dct(whitened[self.part == p], norm="ortho") for p in np.unique(self.part)])
        singular = self.design(error)[0].T @ whitened
        return max(float((c**4).sum() / (3 * (c @ c) + 1e-300)) for c in (waves, singular))


def _rises(curve: np.ndarray) -> bool:
    """Whether the last quarter lies clearly above the one before, which at zero temperature needs omega < 0."""
    before, last = np.array_split(curve, 4)[2:]
    return bool(last.size > 1 and last.mean() - before.mean() > np.abs(np.diff(last)).mean())


def estimate_errors(mean: np.ndarray, axis: Axis, free_constant: bool) -> tuple[np.ndarray, Flag]:
    """Errors for a curve that has none, and whether it was smoothed."""
    if not mean.any():
        return np.zeros(axis.size), Flag.ERRORS_ESTIMATED
    curve = _Curve.of(mean, axis, free_constant)
    if (left_over := ABSORBED * curve.closest_fit()) < FLOOR:
        return np.full(axis.size, max(left_over, LEAST_ERROR) * curve.scale), Flag.ERRORS_ESTIMATED
    if left_over > COARSEST_FIT and (noise := curve.noise_beneath_misfit()):  # so that the verdict sees the misfit
        return np.full(axis.size, noise * curve.scale), Flag.ERRORS_ESTIMATED
    error = np.ones(curve.data.size)
    for _ in range(ROUNDS):
        residual, freedom, _ = curve.fit(error)
        smoothed = curve.is_smooth(residual / error if axis.matsubara else residual)
        error = np.sqrt(np.maximum(_variance(curve, residual**2, freedom, smoothed), FLOOR**2))

    level = curve.noise_level(residual, error)
    flags = Flag.ERRORS_ESTIMATED
    if smoothed and np.abs(residual).max() > NOISE_FREE:
        error, flags = error * ABSORBED * np.sqrt(max(level, 1)), flags | Flag.SMOOTHED
        if axis.in_time:
            error = np.maximum(error, HIDDEN_NOISE * np.linalg.norm(curve.data))
    elif level > CORRELATED:
        error = error * np.sqrt(level)
    if axis.in_time and not smoothed:
        error = _with_odd_ends(curve, error)
    if axis.matsubara:  # both parts of G(i w) and of G(-i w) have one error
        outward = np.argsort(curve.position, kind="stable")
        error = np.tile(np.interp(np.abs(axis.points), curve.position[outward], error[outward]), 2)
    return curve.scale * error, flags


def smoothing_factor(mean: np.ndarray, error: np.ndarray, axis: Axis, free_constant: bool) -> float:
    """By how much the stated errors of a smoothed curve must grow to count as independent; 1 for any other curve."""
    if axis.legendre or not _smoother_than_errors(mean, error, axis):
        return 1.0
    curve = _Curve.of(mean, axis, free_constant)
    error = np.maximum(abs(curve.fold) @ error / curve.scale, FLOOR)
    residual, _, _ = curve.fit(error)
    if np.mean((residual / error) ** 2) > WITHIN_ERRORS or np.abs(residual).max() < NOISE_FREE:
        return 1.0
    level = curve.noise_level(residual, error)
    return float(np.sqrt(level)) if level > CORRELATED else 1.0


def _smoother_than_errors(mean: np.ndarray, error: np.ndarray, axis: Axis) -> bool:
    """Whether the curve's roughness is far below its errors. It costs no fit, so honest curves are spared one."""
    if axis.points.size < TIME_WINDOW + ORDER or not mean.any():
        return False
    pieces = 2 if axis.matsubara else 1
    ratios = [
        np.median(np.abs(roughness(axis.points, values)) / errors[ORDER // 2 : -ORDER // 2])
        for values, errors in zip(np.split(mean, pieces), np.split(error, pieces), strict=True)
    ]
    return bool(max(ratios) < SMOOTH)


def _variance(curve: _Curve, squares: np.ndarray, freedom: np.ndarray, smoothed: bool) -> np.ndarray:
    """The variance of each number, from the squared residuals, in the shape that the noise has on this axis."""
    if curve.axis.matsubara:
        return _variance_in_frequency(curve, squares, freedom)
    if curve.axis.legendre:  # all orders have about the same noise; those that symmetry sets to zero show none
        noisy = curve.data != 0
        return np.full(squares.size, _local_mean(squares[noisy], freedom[noisy], squares.size)[0])
    if smoothed:  # a smooth residual is near zero over whole stretches, which are measured no better
        return _local_mean(squares, freedom, squares.size)
    cells = curve.axis.cells
    width = np.ones(squares.size) if cells is None else cells[1] - cells[0]  # a narrow cell counts fewer events
    inner = np.pad(np.ones(squares.size - 2), 1)  # the ends are judged apart
    return _local_mean(inner * squares * width, inner * freedom, max(TIME_WINDOW, squares.size // 40) | 1) / width


def _local_mean(squares: np.ndarray, freedom: np.ndarray, window: int) -> np.ndarray:
    return smooth(squares, window) / np.maximum(smooth(freedom, window), LEAST_FREEDOM)


def _variance_in_frequency(curve: _Curve, squares: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """A power law times a local correction, which never falls with the frequency.

    The noise of a self-energy grows as omega², by Dyson's equation. That of a G may fall, but so do the errors that
    a smoothing or a short fitted tail leaves, which must not pass for the best-measured part of the curve.
    """
    frequencies, slot = np.unique(curve.position.round(12), return_inverse=True)
    # A part that symmetry fixes, such as Re Sigma at half filling, has no noise to show.
    spread = [np.ptp(curve.data[curve.part == p]) if (curve.part == p).any() else 0 for p in (0, 1)]
    varies = np.take(spread, curve.part) >= min(FLOOR, max(spread))
    squares, freedom = (np.bincount(slot, x * varies) for x in (squares, freedom))
    shape, window = _power_law(frequencies, squares, freedom), max(FREQUENCY_WINDOW, frequencies.size // 10) | 1
    return np.maximum.accumulate(shape * _local_mean(squares / shape, freedom, window))[slot]


def _power_law(frequencies: np.ndarray, squares: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The likeliest variance of the form (1 + (omega/knee)²)^p, up to a factor, for errors from omega^-2 to omega^3.

    The fit passes through the first few points whatever their noise, so the knee lies beyond them.
    """
    first_free = frequencies[min(int(np.searchsorted(np.cumsum(freedom), 2)), frequencies.size - 1)]
    knees = np.geomspace(first_free or frequencies[-1], frequencies[-1], 12)
    powers = np.arange(-2, 3.25, 0.25)
    shapes = ((1 + (frequencies / knees[:, None]) ** 2) ** powers[:, None, None]).reshape(-1, frequencies.size)
    deviance = freedom.sum() * np.log((squares / shapes).sum(axis=1) + 1e-300) + np.log(shapes) @ freedom
    return shapes[deviance.argmin()]


def _with_odd_ends(curve: _Curve, error: np.ndarray) -> np.ndarray:
    """The errors, with those of the first and last time raised to their distance from a fit of the other times.

    Solvers' end points are noisier than the rest, or set by a sum rule. A pole far out fits such a point and no
    other, so this fit has only the frequencies that the other times call for, and twice their range.
    """
    if error.size < 2 * TIME_WINDOW:  # too few times to foretell the ends
        return error
    is_end = np.isin(np.arange(error.size), [0, error.size - 1])
    within = np.abs(curve.omega) <= 2 * curve.least_range(np.where(is_end, np.inf, error))
    residual, freedom, _ = replace(curve, right=curve.right[:, within]).fit(error)
    is_odd = is_end & (np.abs(residual) > OUTLIER * error * np.sqrt(freedom))
    return np.where(is_odd, np.maximum(np.abs(residual) / freedom, error), error)
