"""The noise model of one series: a map under which its noise is white, and the directions that have none."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.distribution import columns, looks_gaussian, skewness_of_mean, standardised
from slepdask.continuation.data.markov import markov_whitener, pooled_whitener
from slepdask.continuation.data.measurement import Bins, Gaussian, Measurement
from slepdask.errors import InputError

FLOOR = 1e-7  # of the largest |G|: data that some spectrum meets this closely are exact for all that a fit can tell
LEAST_ERROR = 1e-8  # of the largest |G|: with less, most of the methods' models no longer converge
LOCAL_FLOOR = 1e-5  # but no more than this of |G| nearby, so that a correlator counts however far it has fallen
ROUNDING = 1e-10  # of |G| nearby: scatter below this is no noise
EXACT_TOLERANCE = 1e-2  # of the median error: how well an exact relation is imposed, between the two floors
IDENTICAL = 1e-3  # of the noise: values that differ by less are copies, rounded in a file
NULL_DIRECTION = 1e-6  # of a covariance's largest standard deviation: a direction with less is exact
MIRRORED_SHARE = 0.6  # of the times must have their mirror image for a symmetry to show
POWER_ROWS = 1000  # enough to tell the size of the noise


@dataclass(frozen=True)
class Noise:
    """`whitener @ data / unit` has unit, nearly independent noise; `exact @ data / unit` has none."""

    unit: float  # about the largest |G|, so that no square overflows
    whitener: Any  # (rank, points), sparse or dense
    exact: Any  # (constraints, points), divided by the tolerance to which they are imposed
    scatter: np.ndarray | None  # (n, points), over `unit`, if the covariance rests on so many rows
    error: np.ndarray  # (points,), over `unit`, with its floor; infinite where a point is exact or is not used
    floor: np.ndarray  # (points,), over `unit`; where the noise is known by `scatter`, the whitener lacks it
    symmetric: bool  # the data were symmetrised, so the spectrum is even
    sum_rule: bool = False  # the first and the last time add up to the same in every bin
    skewness: float = 0.0  # of the mean, if the bins are not Gaussian

    @cached_property
    def whitened_power(self) -> np.ndarray:
        """The sum of squares of each of the first rows of `scatter`, whitened."""
        assert self.scatter is not None
        whitened = self.whitener @ self.scatter[:POWER_ROWS].T
        return np.einsum("ij,ij->j", whitened, whitened)


def noise_model(measurement: Measurement, axis: Axis) -> Noise:
    """Average what is measured twice, set aside what is exact, and whiten the rest."""
    largest = max(np.abs(measurement.mean).max(), measurement.error().max())
    if largest == 0:
        raise InputError("no signal: the data and their errors are all zero")
    unit = 2.0 ** np.round(np.log2(largest))  # a power of two divides without rounding
    mean, error = measurement.mean / unit, measurement.error() / unit
    sample, is_exact_covariance = _sample(measurement, unit)
    fold, part, symmetric = _fold(axis, mean, error, sample)

    size = _size_nearby(axis, mean, error)
    floor = np.minimum(LEAST_ERROR * largest / unit, LOCAL_FLOOR * size)
    plain_fold = abs(fold) if axis.matsubara else fold  # without the signs of the imaginary parts
    used = (np.bincount(fold.indices, plain_fold.data, axis.size) > 0) & (error > ROUNDING * size)
    plain_error = np.where(used, np.maximum(error, floor), np.inf)
    if sample is None:  # copies of one point are not independent, so averaging them leaves the error as it is
        whitener = scipy.sparse.diags_array(1 / (plain_fold @ np.maximum(error, floor))) @ fold
        return Noise(
            unit=unit,
            whitener=whitener,
            exact=_identity(0, axis.size),
            scatter=None,
            error=plain_error,
            floor=floor,
            symmetric=symmetric,
        )

    unfolded = not (axis.matsubara or symmetric)
    folded = sample if unfolded else (fold @ sample.T).T
    folded_error = error if unfolded else measurement.transform(fold).error() / unit
    noisy = folded_error > ROUNDING * (plain_fold @ size)
    unmeasured = axis.in_time & (fold @ mean == 0)  # a histogram's slot that no bin ever hit is not exactly zero
    exact = [fold[is_exact]] if (is_exact := ~noisy & ~unmeasured).any() else []
    sum_rule = axis.in_time and bool(noisy[[0, -1]].all()) and _same(folded[:, 0], -folded[:, -1], folded[:, 0].std())
    if sum_rule:
        exact.append(fold[[0]] + fold[[-1]])

    skewness = 0.0
    if is_exact_covariance:
        whitener, null_directions = _invert(folded[:, noisy], fold[noisy])
        exact.append(null_directions)
    else:
        chains = [noisy & (part == p) for p in np.unique(part[noisy])]
        pieces = []
        for chain in chains:
            piece, skewed = _whiten(columns(folded, chain), measurement)
            pieces.append(piece if unfolded and chain.all() else piece @ fold[chain])
            skewness = max(skewness, skewed)
        whitener = pieces[0] if len(pieces) == 1 else scipy.sparse.vstack(pieces, format="csr")
    tolerance = np.clip(EXACT_TOLERANCE * np.median(error), FLOOR * largest / unit, LOCAL_FLOOR * largest / unit)
    return Noise(
        unit=unit,
        whitener=whitener,
        exact=scipy.sparse.vstack(exact, format="csr") / tolerance if exact else _identity(0, axis.size),
        scatter=None if is_exact_covariance else sample,
        error=plain_error,
        floor=floor,
        symmetric=symmetric,
        sum_rule=sum_rule,
        skewness=skewness,
    )


def _sample(measurement: Measurement, unit: float) -> tuple[np.ndarray | None, bool]:
    """Rows that show the noise's correlations, if any do, and whether they are the root of a known covariance."""
    if (scatter := measurement.scatter()) is not None:
        return scatter / unit, False
    factor = measurement.dense_factor() if isinstance(measurement, Gaussian) else None
    return (None, False) if factor is None else (factor.T / unit, True)


def _size_nearby(axis: Axis, mean: np.ndarray, error: np.ndarray) -> np.ndarray:
    """What a point's error is small against: |G| over five neighbouring times, or on other axes the largest |G|."""
    size = np.maximum(np.abs(mean), error)
    neighbours = np.arange(-2, 3)[:, None] + np.arange(axis.size)
    nearby = size.take(neighbours, mode="clip").max(axis=0) if axis.in_time else np.zeros(axis.size)
    return np.where(nearby > 0, nearby, size.max())


def _fold(
    axis: Axis, mean: np.ndarray, error: np.ndarray, sample: np.ndarray | None
) -> tuple[scipy.sparse.csr_array, np.ndarray, bool]:
    """The matrix that averages copies, each row's part (real or imaginary), and whether the spectrum must be even."""
    if axis.matsubara:
        return *axis.fold_frequencies(), axis.parts != "both"
    mirror = axis.mirror()
    symmetric = (
        not axis.zero_temperature
        and np.mean(mirror != np.arange(axis.size)) > MIRRORED_SHARE
        and _same(mean, mean[mirror], error.max())
        and (sample is None or _same(sample, sample[:, mirror], np.abs(sample).max()))
    )
    fold = axis.fold_times() if symmetric else _identity(axis.size, axis.size)
    return fold, np.zeros(fold.shape[0]), bool(symmetric)


@lru_cache(maxsize=8)  # to make a sparse matrix takes longer than most products with it
def _identity(rows: int, points: int) -> scipy.sparse.csr_array:
    return scipy.sparse.eye_array(rows, points, format="csr")


def _same(a: np.ndarray, b: np.ndarray, noise: float) -> bool:
    return bool(np.abs(a - b).max() <= IDENTICAL * noise)


def _whiten(rows: np.ndarray, measurement: Measurement) -> tuple[scipy.sparse.csr_array, float]:
    """The whitener for one chain of points, and the mean's skewness. Only bins can show that they are not Gaussian."""
    if isinstance(measurement, Bins) and not looks_gaussian(standard := standardised(rows)):
        return pooled_whitener(rows), skewness_of_mean(standard)
    return markov_whitener(rows), 0.0


def _invert(root: np.ndarray, fold: scipy.sparse.csr_array) -> tuple[np.ndarray, scipy.sparse.csr_array]:
    """The whitener for the covariance root^T root of `fold @ data`, and unit rows for its directions without noise."""
    error = np.linalg.norm(root, axis=0)
    _, deviations, vectors = np.linalg.svd(root / error, full_matrices=False)
    rows, noisy = (vectors / error) @ fold, deviations > NULL_DIRECTION * deviations[0]
    null = rows[~noisy] / np.linalg.norm(rows[~noisy], axis=1, keepdims=True)
    return rows[noisy] / deviations[noisy, None], scipy.sparse.csr_array(null)
