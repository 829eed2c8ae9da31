"""The noise model of one series: a map under which its noise is white, and the directions that have none."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.covariance import markov_whitener
from slepdask.continuation.data.measurement import Gaussian, Measurement

FLOOR = 1e-7  # of the largest |G|: no grid of frequencies represents a spectrum better
POWER_ROWS = 1000  # enough to tell the size of the noise
ROUNDING = 1e-10  # of the largest |G|: scatter below this is no noise


@dataclass(frozen=True)
class Noise:
    """`whitener @ data` has unit, nearly independent noise; `exact @ data` has none."""

    whitener: Any  # (rank, points), sparse or dense
    exact: Any  # (constraints, points), divided by the tolerance to which they are imposed
    scatter: np.ndarray | None  # (n, points), if the covariance rests on so many rows
    symmetric: bool  # the data were symmetrised, so the spectrum is even

    @cached_property
    def whitened_power(self) -> float:
        """The sum of squares of the first rows of `scatter`, whitened."""
        assert self.scatter is not None
        whitened = (self.whitener @ self.scatter[:POWER_ROWS].T).ravel()
        return float(whitened @ whitened)


def noise_model(measurement: Measurement, axis: Axis) -> Noise:
    """Remove what is measured twice, set aside what is exact, and whiten the rest."""
    mean, error, scatter = measurement.mean, measurement.error(), measurement.scatter()
    scale = max(np.abs(mean).max(), error.max())
    factor = measurement.dense_factor() if isinstance(measurement, Gaussian) else None
    sample = scatter if scatter is not None else None if factor is None else factor.T
    fold, part, symmetric = _fold(axis, mean, error, sample)

    if sample is None:  # copies of one point are not independent, so averaging them leaves the error as it is
        weights = 1 / np.maximum(abs(fold) @ error, FLOOR * scale)
        return Noise(scipy.sparse.diags_array(weights) @ fold, scipy.sparse.csr_array((0, axis.size)), None, symmetric)

    unfolded = not (axis.matsubara or symmetric)
    folded = sample if unfolded else (fold @ sample.T).T
    noisy = (error if unfolded else measurement.transform(fold).error()) > ROUNDING * scale
    # A histogram slot that no bin ever hit is unmeasured, not exactly zero.
    exact = fold[~noisy & (axis.matsubara | (fold @ mean != 0))]
    if not axis.matsubara and noisy[[0, -1]].all() and _same(folded[:, 0], -folded[:, -1], folded[:, 0].std()):
        exact = scipy.sparse.vstack([exact, fold[[0]] + fold[[-1]]])  # G(0) + G(beta), the same in every bin
    tolerance = np.clip(1e-2 * np.median(error), FLOOR * scale, 1e-5 * scale)
    exact = scipy.sparse.csr_array(exact / tolerance)

    if scatter is None:
        root = folded[:, noisy] / (size := np.linalg.norm(folded[:, noisy], axis=0))
        _, s, vt = np.linalg.svd(root, full_matrices=False)
        rows, noisy_rows = (vt / size) @ fold[noisy], s > 1e-6 * s[0]
        null = rows[~noisy_rows] / np.linalg.norm(rows[~noisy_rows], axis=1, keepdims=True)
        exact = scipy.sparse.csr_array(scipy.sparse.vstack([exact, scipy.sparse.csr_array(null / tolerance)]))
        return Noise(rows[noisy_rows] / s[noisy_rows, None], exact, None, symmetric)

    chains = [noisy & (part == p) for p in np.unique(part[noisy])]
    pieces = [markov_whitener(folded if c.all() else folded[:, c]) @ fold[c] for c in chains]
    whitener = scipy.sparse.vstack(pieces, format="csr")
    return Noise(whitener, exact, scatter, symmetric)


def _fold(
    axis: Axis, mean: np.ndarray, error: np.ndarray, sample: np.ndarray | None
) -> tuple[scipy.sparse.csr_array, np.ndarray, bool]:
    if axis.matsubara:
        return *axis.fold_frequencies(), axis.parts != "both"
    mirror = axis.mirror()
    symmetric = (
        not axis.zero_temperature
        and np.mean(mirror != np.arange(axis.size)) > 0.6
        and _same(mean, mean[mirror], error.max())
        and (sample is None or _same(sample, sample[:, mirror], np.abs(sample).max()))
    )
    fold = axis.fold_times() if symmetric else scipy.sparse.eye_array(axis.size, format="csr")
    return fold, np.zeros(fold.shape[0]), bool(symmetric)


def _same(a: np.ndarray, b: np.ndarray, noise: float) -> bool:
    return bool(np.abs(a - b).max() <= 1e-3 * noise)
