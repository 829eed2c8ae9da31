"""From the arrays of one series to a measurement, supplying the errors that the input lacks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from slepdask.continuation.axis import Axis, stack
from slepdask.continuation.data.estimated_errors import estimate_errors, smoothing_factor
from slepdask.continuation.data.measurement import Bins, Bootstrap, Gaussian, Measurement, row_norms
from slepdask.continuation.data.noise import FLOOR, ROUNDING
from slepdask.continuation.flags import Flag

ADDED_NOISE_SEED = 0x5EEDF100  # no synthetic input has drawn its own noise with it


@dataclass(frozen=True)
class Curves:
    """One series as it came, complex if it is in Matsubara frequency or an element of a complex matrix."""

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

    def plain_mean(self) -> np.ndarray:
        """The mean at each point, up to the factor of the mean sign."""
        return np.atleast_2d(self.values).mean(axis=0)

    def plain_error(self) -> np.ndarray:
        """The size of the error of `plain_mean` at each point; zero where it is unknown."""
        count = self.values.shape[-1]
        if self.values.ndim == 2:
            share = 1 if self.sign is None else self.sign[:, None] / (self.sign.mean() or 1)
            residual, rows = self.values - self.plain_mean() * share, len(self.values)
            lengths = row_norms((np.abs(residual) if np.iscomplexobj(residual) else residual).T)
            return lengths * np.sqrt(variance_ratio(self.kind, rows) / rows)
        if self.covariance is not None and np.any(self.covariance):
            return np.sqrt(np.abs(np.diag(self.covariance)).reshape(-1, count).sum(axis=0))
        return np.zeros(count) if self.error is None else np.nan_to_num(np.abs(self.error))

    def select(self, kept: np.ndarray) -> "Curves":
        """The curves at the points that this mask marks."""
        where, covariance = np.flatnonzero(kept), self.covariance
        if covariance is not None:
            rows = np.flatnonzero(np.tile(kept, len(covariance) // kept.size))  # real parts, then imaginary ones
            covariance = covariance[rows][:, rows]
        error = None if self.error is None else self.error[where]
        return replace(self, values=self.values[..., where], error=error, covariance=covariance)


def variance_ratio(kind: str, rows: int) -> float:
    """The variance of the mean over the mean square deviation of so many rows of this kind."""
    return {"bins": 1 / (rows - 1), "jackknife": rows - 1, "bootstrap": 1}[kind]


def bins_behind(jackknife: Any) -> Any:
    """The bins whose leave-one-out means these rows are: b_i = n mean - (n - 1) J_i. They may be lazy."""
    return len(jackknife) * jackknife.mean(axis=0) - (len(jackknife) - 1) * jackknife


def measure(curves: Curves, axis: Axis, free_constant: bool = False) -> tuple[Measurement, Flag]:
    """The measurement that the curves amount to, and what had to be made up for it."""
    values = stack(curves.values) if axis.matsubara else np.asarray(curves.values, float)
    floor = curves.error_floor or 0.0
    has_bins = values.ndim == 2
    if has_bins:
        ensemble = _ensemble(values, curves)
        if ensemble.error().max() > ROUNDING * np.abs(ensemble.mean).max():
            return _with_floor(ensemble, floor), Flag(0)
        values = ensemble.mean
    if curves.covariance is not None and np.any(curves.covariance):
        lacking = np.maximum(floor**2 - np.abs(np.diag(curves.covariance)), 0)
        return Gaussian.of_covariance(values, curves.covariance + np.diag(lacking), curves.bins_averaged), Flag(0)
    error, flags = _errors(values, curves, axis, free_constant)
    if has_bins and error.max() <= FLOOR * np.abs(values).max():
        flags = Flag(0)  # the bins agree because they are exact, and not because they are copies of one noisy curve
    return Gaussian.of(values, scipy.sparse.diags_array(np.maximum(error, floor), format="csr")), flags


def _ensemble(values: np.ndarray, curves: Curves) -> Bins | Bootstrap:
    if curves.kind == "bins":
        return Bins.of(values, curves.sign)
    values = values if curves.sign is None else values / curves.sign[:, None]
    return Bins.of_jackknife(values) if curves.kind == "jackknife" else Bootstrap.of(values)


def _with_floor(ensemble: Bins | Bootstrap, floor: float) -> Measurement:
    """The rows with independent noise added at each point whose error is below the floor, to bring it up to that.

    The added noise has no mean and no overlap with the point's own, so the mean stays and the variances add exactly.
    """
    error = ensemble.error()
    low = error < floor
    if not low.any():
        return ensemble
    rows = ensemble.residual if isinstance(ensemble, Bins) else ensemble.shifts
    count = len(rows)
    own = rows[:, low] / floor
    added = np.random.default_rng(ADDED_NOISE_SEED).standard_normal(own.shape)
    added -= added.mean(axis=0)
    added -= own * (own * added).sum(axis=0) / ((own**2).sum(axis=0) + 1e-300)
    power_of_unit_error = count * (count - 1) if isinstance(ensemble, Bins) else count - 1
    added *= np.sqrt(power_of_unit_error * (1 - (error[low] / floor) ** 2) / (added**2).sum(axis=0))
    rows = rows.copy()
    rows[:, low] += floor * added
    return replace(ensemble, residual=rows) if isinstance(ensemble, Bins) else replace(ensemble, shifts=rows)


def _errors(mean: np.ndarray, curves: Curves, axis: Axis, free_constant: bool) -> tuple[np.ndarray, Flag]:
    """Independent errors of a mean: the stated ones, completed and allowing for smoothing, or else estimated."""
    error = np.zeros(axis.points.size) if curves.error is None else curves.error
    if axis.matsubara:
        error = stack(error) if np.iscomplexobj(error) else np.tile(error, 2)
    error, known, flags = np.asarray(error, float), error > 0, Flag(0)
    if not known.any():
        return estimate_errors(mean, axis, free_constant)
    if curves.error_floor:
        error = np.where(known, error, curves.error_floor)
    elif not known.all():
        used = abs(axis.fold_frequencies()[0]).sum(axis=0) > 0 if axis.matsubara else True
        error, flags = _fill(error, axis), Flag.ERRORS_REPAIRED if (used & ~known).any() else Flag(0)
    factor = smoothing_factor(mean, error, axis, free_constant)
    return factor * error, flags | Flag.SMOOTHED if factor > 1 else flags


def _fill(error: np.ndarray, axis: Axis) -> np.ndarray:
    """Interpolate unknown errors; a real or imaginary part without any takes the other's."""
    parts = np.split(error, 2 if axis.matsubara else 1)
    filled = [np.interp(axis.points, axis.points[e > 0], e[e > 0]) for e in parts if (e > 0).any()]
    return np.concatenate(filled * (len(parts) // len(filled)))
