"""One series' mean and noise, and the replicates that stand for other runs of the same simulation.

Replicate i draws from a generator keyed by (seed, i), so blocks and workers cannot change it. Bins are
drawn alike for every series, which keeps the correlations between momenta or orbitals in the replicates.
Gaussian noise is also keyed by the series' own shape, so it is independent between series.
"""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from slepdask.continuation import native
from slepdask.errors import InputError

DRAWS = 2**16  # of single bins at once, which then stay in the cache
SAFE_SQUARES = (1e-100, 1e100)  # beside a square of this size, none that matters has left the range of a float


def bin_counts(seed: int, indices: Sequence[int], n: int) -> np.ndarray:
    """How often `default_rng([seed, index]).integers(n, size=n)` draws each bin, (indices, n), but far sooner."""
    words = [seed >> shift & 0xFFFFFFFF for shift in range(0, max(seed.bit_length(), 1), 32)]
    counts = np.zeros((len(indices), n))
    native.call("count_draws", len(words), words, len(indices), indices, n, counts)
    return counts


def row_norms(matrix: Any) -> np.ndarray:
    """The length of each row of a dense or sparse matrix, whose squares may overflow or underflow."""
    if isinstance(matrix, np.ndarray):
        squares = np.einsum("ij,ij->i", matrix, matrix)
        if SAFE_SQUARES[0] < squares.max() < SAFE_SQUARES[1]:
            return np.sqrt(squares)
    unit = max(matrix.max(), -matrix.min()) or 1.0
    scaled = matrix / unit
    return unit * np.sqrt((scaled * scaled).sum(axis=1))


@dataclass(frozen=True)
class Measurement(ABC):
    """A mean (points,) with whatever is known of its noise."""

    mean: np.ndarray

    @abstractmethod
    def transform(self, matrix: Any) -> Self:
        """The measurement of `matrix @ data`, with the same random draws."""

    @abstractmethod
    def draw(self, seed: int, indices: Sequence[int]) -> np.ndarray:
        """Replicates of the mean, (indices, points)."""

    @abstractmethod
    def error(self) -> np.ndarray:
        """The standard error of the mean."""

    def scatter(self) -> np.ndarray | None:
        """Centred rows (n, points) that each scatter as the mean does, if the noise is known only by sample."""
        return None


@dataclass(frozen=True)
class Bins(Measurement):
    """Independent bins of <O sign>; the estimate is their mean over the mean sign."""

    residual: np.ndarray  # (bins, points): <O sign> - mean * sign
    sign: np.ndarray  # (bins,), scaled to a mean of 1 like the residual

    @classmethod
    def of(cls, bins: np.ndarray, sign: np.ndarray | None = None) -> Self:
        sign = np.ones(len(bins)) if sign is None else sign
        average, spread = sign.mean(), sign.std(ddof=1) / np.sqrt(len(sign))
        if abs(average) <= 3 * spread:
            raise InputError(f"the mean sign, {average:.2g} ± {spread:.2g}, cannot be told from zero; run longer")
        mean = bins.mean(axis=0) / average
        residual = bins - mean if (sign == 1).all() else (bins - np.outer(sign, mean)) / average
        return cls(mean, residual, sign / average)

    @classmethod
    def of_jackknife(cls, samples: np.ndarray) -> Self:
        """From leave-one-out means, which lie n - 1 times closer together than the bins behind them."""
        mean = samples.mean(axis=0)
        return cls(mean, (mean - samples) * (len(samples) - 1), np.ones(len(samples)))

    def transform(self, matrix: Any) -> Self:
        return replace(self, mean=matrix @ self.mean, residual=(matrix @ self.residual.T).T)

    def draw(self, seed: int, indices: Sequence[int]) -> np.ndarray:
        n, step = len(self.sign), max(1, DRAWS // len(self.sign))
        shifts = np.empty((len(indices), self.mean.size))
        for first in range(0, len(indices), step):
            counts = bin_counts(int(seed), indices[first : first + step], n)
            for row in np.flatnonzero(counts @ self.sign <= 0).tolist():  # the sign has averaged out, so draw on
                generator = np.random.default_rng([seed, indices[first + row]])
                while counts[row] @ self.sign <= 0:
                    counts[row] = np.bincount(generator.integers(n, size=n), minlength=n)
            # Each row is a product of its own, which rounds alike in any block. A long fit would magnify a difference.
            sums, signs = (counts[:, None] @ self.residual)[:, 0], np.vecdot(counts, self.sign)
            shifts[first : first + step] = sums / signs[:, None]
        return self.mean + shifts * np.sqrt(n / (n - 1))  # a plain bootstrap's variance is (n - 1)/n too small

    @cached_property
    def _error(self) -> np.ndarray:
        return row_norms(self.residual.T) / np.sqrt(len(self.sign) * (len(self.sign) - 1))

    def error(self) -> np.ndarray:
        return self._error

    def scatter(self) -> np.ndarray:
        return self.residual / np.sqrt(len(self.sign))


@dataclass(frozen=True)
class Bootstrap(Measurement):
    """Ready-made bootstrap means. They are the first replicates; further ones are Gaussian mixtures of them."""

    shifts: np.ndarray  # (samples, points)

    @classmethod
    def of(cls, samples: np.ndarray) -> Self:
        return cls(samples.mean(axis=0), samples - samples.mean(axis=0))

    def transform(self, matrix: Any) -> Self:
        return replace(self, mean=matrix @ self.mean, shifts=(matrix @ self.shifts.T).T)

    def draw(self, seed: int, indices: Sequence[int]) -> np.ndarray:
        n = len(self.shifts)
        mixed = (np.random.default_rng([seed, i]).standard_normal(n) / np.sqrt(n - 1) for i in indices)
        return self.mean + np.array(
            [self.shifts[i] if i < n else mix @ self.shifts for i, mix in zip(indices, mixed, strict=True)]
        )

    def error(self) -> np.ndarray:
        return row_norms(self.shifts.T) / np.sqrt(len(self.shifts) - 1)

    def scatter(self) -> np.ndarray:
        """Resampled means of b bins span b - 1 directions however many they are, and count as b rows."""
        head = self.shifts[: self.mean.size + 1]
        rank = np.linalg.matrix_rank(head, rtol=1e-6)
        if not 1 < rank < 0.9 * min(head.shape[0] - 1, head.shape[1]):
            return self.shifts
        _, s, vt = np.linalg.svd(self.shifts, full_matrices=False)
        return rows_with_covariance(vt[:rank].T * s[:rank] / np.sqrt(len(self.shifts) - 1), rank + 1)


@dataclass(frozen=True)
class Gaussian(Measurement):
    """A mean whose noise is a sum of independent terms `factor @ normal`, each with a stream of its own."""

    factors: tuple[Any, ...]  # (points, any), dense or sparse
    keys: tuple[int, ...]
    bins: int | None = None  # how many bins a dense covariance was estimated from, if it is not exact

    @classmethod
    def of(cls, mean: np.ndarray, factor: Any, bins: int | None = None) -> Self:
        shape = mean / (mean[np.abs(mean).argmax()] or 1)  # the key ignores units and sign
        return cls(mean, (factor,), (zlib.crc32((shape + 0.0).astype("<f4").tobytes()),), bins)

    @classmethod
    def of_covariance(cls, mean: np.ndarray, covariance: np.ndarray, bins: int | None = None) -> Self:
        variance = np.diag(covariance)
        if not np.isfinite(covariance).all() or (variance < 0).any():
            raise InputError("the covariance holds NaN or a negative variance")
        scale = np.sqrt(np.where(variance > 0, variance, 1))
        correlation = covariance / np.outer(scale, scale)
        values, vectors = np.linalg.eigh(correlation)
        if values[0] < -1e-2 * values[-1] or np.abs(correlation - correlation.T).max() > 1e-2:
            raise InputError("the covariance is not symmetric and positive semi-definite")
        # Negative eigenvalues show the rounding of the file; positive ones of that size are rounding too.
        rank = int((values > max(-3 * values[0], 1e-12 * values[-1])).sum())
        if bins is not None:
            rank = min(rank, bins - 1)
        elif 1 < rank < (variance > 0).sum() - 2:
            bins = rank + 1  # more null directions than sum rules explain: too few bins, not exact knowledge
        root = (vectors[:, ::-1][:, :rank] * np.sqrt(values[::-1][:rank])) @ vectors[:, ::-1][:, :rank].T
        return cls.of(mean, np.sqrt(variance)[:, None] * root, bins)

    def transform(self, matrix: Any) -> Self:
        return replace(self, mean=matrix @ self.mean, factors=tuple(matrix @ f for f in self.factors))

    def draw(self, seed: int, indices: Sequence[int]) -> np.ndarray:
        result = np.tile(self.mean, (len(indices), 1))
        for factor, key in zip(self.factors, self.keys, strict=True):
            normal = [np.random.default_rng([seed, i, key]).standard_normal(factor.shape[1]) for i in indices]
            result += [factor @ row for row in normal]  # one by one, as for bins
        return result

    def error(self) -> np.ndarray:
        return np.hypot.reduce([row_norms(factor) for factor in self.factors])

    def dense_factor(self) -> np.ndarray | None:
        """F with covariance F F^T, or None where only per-point errors are known."""
        return np.hstack(self.factors) if isinstance(self.factors[0], np.ndarray) else None

    def scatter(self) -> np.ndarray | None:
        factor = self.dense_factor()
        if factor is None or self.bins is None or self.bins > 20 * self.mean.size:
            return None
        return rows_with_covariance(factor, self.bins)


def rows_with_covariance(factor: np.ndarray, n: int) -> np.ndarray:
    """n centred rows whose sample covariance is F F^T, cut to rank n - 1.

    For Gaussian bins, a random rotation of their covariance's root is distributed exactly as they are.
    """
    u, s, _ = np.linalg.svd(factor, full_matrices=False)
    u, s = u[:, : n - 1], s[: n - 1]
    # Rotating the normals with the axes makes the rows independent of the signs that the SVD picks.
    normal = np.random.default_rng(0).standard_normal((n, len(factor))) @ u
    left, _, right = np.linalg.svd(normal - normal.mean(axis=0), full_matrices=False)
    return np.sqrt(n - 1) * (left @ right * s) @ u.T


def combine(terms: Sequence[tuple[float, Gaussian]]) -> Gaussian:
    """A linear combination. Equal series are copies of one measurement, and share its noise."""
    factors: dict[int, Any] = {}
    for c, term in terms:
        for key, factor in zip(term.keys, term.factors, strict=True):
            factors[key] = factors[key] + c * factor if key in factors else c * factor
    mean = np.sum([c * term.mean for c, term in terms], axis=0)
    return Gaussian(mean, tuple(factors.values()), tuple(factors), terms[0][1].bins)
