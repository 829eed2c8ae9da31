"""From the arrays of one series to a measurement, supplying the errors that the input lacks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from slepdask.continuation.axis import Axis, stack
from slepdask.continuation.data.covariance import smooth
from slepdask.continuation.data.measurement import Bins, Bootstrap, Gaussian, Measurement
from slepdask.continuation.data.noise import FLOOR, ROUNDING
from slepdask.continuation.flags import Flag
from slepdask.continuation.forward import Forward
from slepdask.continuation.grid import default_grid
from slepdask.continuation.nonnegative import best_fit


@dataclass(frozen=True)
class Curves:
    """One series as it came, complex if it is in Matsubara frequency."""

    values: np.ndarray  # (bins, points), or (points,) for a mean
    kind: str = "bins"  # or "bootstrap" or "jackknife"
    sign: np.ndarray | None = None
    error: np.ndarray | None = None
    covariance: np.ndarray | None = None
    bins_averaged: int | None = None
    error_floor: float | None = None

    @property
    def has_errors(self) -> bool:
        return any(e is not None and bool((np.abs(e) > 0).any()) for e in (self.error, self.covariance))

    def select(self, kept: np.ndarray) -> "Curves":
        """The curves at the points that this mask marks."""
        where, covariance = np.flatnonzero(kept), self.covariance
        if covariance is not None:
            rows = np.flatnonzero(np.tile(kept, len(covariance) // kept.size))  # real parts, then imaginary ones
            covariance = covariance[rows][:, rows]
        error = None if self.error is None else self.error[where]
        return replace(self, values=self.values[..., where], error=error, covariance=covariance)


def measure(curves: Curves, axis: Axis, free_constant: bool = False) -> tuple[Measurement, Flag]:
    """The measurement that the curves amount to, and what had to be made up for it."""
    values = stack(curves.values) if axis.matsubara else np.asarray(curves.values, float)
    if values.ndim == 2:
        ensemble = _ensemble(values, curves)
        if ensemble.error().max() > ROUNDING * np.abs(ensemble.mean).max():
            return ensemble, Flag(0)
        values = ensemble.mean  # copies of one curve
    if curves.covariance is not None and np.any(curves.covariance):
        return Gaussian.of_covariance(values, curves.covariance, curves.bins_averaged), Flag(0)
    error = np.zeros(axis.size) if curves.error is None else curves.error
    if axis.matsubara and curves.error is not None:
        error = stack(error) if np.iscomplexobj(error) else np.tile(error, 2)
    known, flags = error > 0, Flag(0)
    if not known.any():
        error, flags = estimate_errors(values, axis, free_constant), Flag.ERRORS_ESTIMATED
    elif not known.all():
        used = abs(axis.fold_frequencies()[0]).sum(axis=0) > 0 if axis.matsubara else True
        error, flags = _fill(error, axis), Flag.ERRORS_REPAIRED if (used & ~known).any() else Flag(0)
    return Gaussian.of(values, scipy.sparse.diags_array(np.asarray(error, float), format="csr")), flags


def _ensemble(values: np.ndarray, curves: Curves) -> Measurement:
    if curves.kind == "bins":
        return Bins.of(values, curves.sign)
    values = values if curves.sign is None else values / curves.sign[:, None]
    return Bins.of_jackknife(values) if curves.kind == "jackknife" else Bootstrap.of(values)


def _fill(error: np.ndarray, axis: Axis) -> np.ndarray:
    """Interpolate unknown errors; a real or imaginary part without any takes the other's."""
    parts = np.split(error, 2 if axis.matsubara else 1)
    filled = [np.interp(axis.points, axis.points[e > 0], e[e > 0]) for e in parts if (e > 0).any()]
    return np.concatenate(filled * (len(parts) // len(filled)))


def wide_grid(axis: Axis) -> np.ndarray:
    """A coarse grid over all frequencies that the sampling can resolve."""
    return default_grid(axis.beta, axis.reach, 601, axis.zero_temperature)


def estimate_errors(mean: np.ndarray, axis: Axis, free_constant: bool) -> np.ndarray:
    """The local scatter of the curve about the best fit by any non-negative spectrum."""
    scale = np.abs(mean).max()
    if scale == 0:
        return np.zeros(axis.size)
    forward = Forward.closed_form(axis, wide_grid(axis))
    left, right = forward.left, forward.right
    if free_constant:  # as two non-negative numbers
        left = np.column_stack([left, axis.constant()])
        right = np.block([[right, np.zeros((len(right), 2))], [np.zeros(right.shape[1]), 1, -1]])
    fold: Any = axis.fold_frequencies()[0] if axis.matsubara else scipy.sparse.eye_array(axis.size)
    used = abs(fold).sum(axis=0) > 0
    y, error = axis.orientation(mean) * mean / scale, np.ones(axis.size)
    for _ in range(4):
        q, r = np.linalg.qr(left[used] / error[used, None])
        x, _ = best_fit(r @ right, q.T @ (y / error)[used])
        squares = (y - left @ (right @ x)) ** 2 * used / max(0.25, 1 - 2 * np.count_nonzero(x) / fold.shape[0])
        error = np.sqrt(np.maximum(_local_variance(squares, axis), FLOOR**2))
    return scale * error


def _local_variance(squares: np.ndarray, axis: Axis) -> np.ndarray:
    if not axis.matsubara:
        return smooth(squares, max(15, axis.size // 40) | 1)
    # Codes replace the noisy tail by a smooth fit, which must not pass for the best-measured part:
    # so the variance never falls with |frequency|.
    outward = np.argsort(np.abs(axis.points), kind="stable")
    pooled = sum(np.split(squares, 2)) / (2 if axis.parts == "both" else 1)
    variance = np.empty(outward.size)
    variance[outward] = np.maximum.accumulate(smooth(np.asarray(pooled)[outward], 31))
    return np.tile(variance, 2)
