"""Covariance estimates that stay sound when there are far fewer bins than points.

Both take centred rows (n, points) and settle their free choices by the likelihood of held-out rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats
from scipy.ndimage import uniform_filter1d

ORDERS = (0, 1, 2, 4, 8)


def smooth(values: np.ndarray, width: int) -> np.ndarray:
    """A running mean along the first axis; a width of at least its length gives the plain mean."""
    if width >= len(values):
        return np.broadcast_to(values.mean(axis=0), values.shape)
    return uniform_filter1d(values, width, axis=0, mode="reflect")


def markov_whitener(rows: np.ndarray) -> sparse.csr_array:
    """A banded W with W C W^T ≈ 1, from regressing each point on the few before it.

    QMC noise is local in tau, so coefficients and innovation variances can be pooled over neighbouring
    points: 20 bins of 160 slices are then thousands of samples for a handful of numbers.
    """
    n, size = rows.shape
    rows = rows / (unit := np.sqrt(np.mean(rows**2)))
    folds = np.array([_lagged_moments(part, ORDERS[-1]) for part in np.array_split(rows, min(n, 5))])
    total = folds.sum(axis=0)
    widths = sorted({min(w, size) for w in (1, 5, 15, 51, size)})
    best = (np.inf, 0, size, size)
    for order in (p for p in ORDERS if 4 * p <= size):
        previous = best
        for pooling in [w for w in widths if w * (n - 1) >= 10 * order] if order else [size]:
            loss, log_det = np.zeros(len(widths)), np.zeros(len(widths))
            for held in folds:
                coefficients = _regress(total - held, order, pooling)
                fitted, missed = _innovation(total - held, coefficients), _innovation(held, coefficients)
                for i, width in enumerate(widths):
                    log_variance = smooth(np.log(fitted), width)
                    loss[i] += np.mean(missed * np.exp(-log_variance))
                    log_det[i] += log_variance.mean() / len(folds)
            score = np.log(loss) + log_det  # the overall scale is left free; `shrink` sets it
            if score.min() < best[0] - 1e-9:
                best = (score.min(), order, pooling, widths[score.argmin()])
        if best is previous:
            break
    _, order, pooling, width = best
    coefficients = _regress(total, order, pooling)
    fitted = _innovation(total, coefficients) / (n - 1)
    variance = np.exp(smooth(np.log(fitted), width))
    bands = coefficients / (unit * np.sqrt(variance * np.mean(fitted / variance)))[:, None]
    lags = range(order + 1)
    return sparse.diags_array([bands[k:, k] for k in lags], offsets=[-k for k in lags], shape=(size, size)).tocsr()


def _lagged_moments(rows: np.ndarray, order: int) -> np.ndarray:
    """M[j, a, b] = sum over rows of x[j - a] x[j - b], with zeros before the first point."""
    size = rows.shape[1]
    moments = np.zeros((size, order + 1, order + 1))
    for lag in range(min(order + 1, size)):
        products = np.einsum("ij,ij->j", rows[:, lag:], rows[:, : size - lag])
        for a in range(min(order + 1, size) - lag):
            moments[a + lag :, a, a + lag] = moments[a + lag :, a + lag, a] = products[: size - lag - a]
    return moments


def _regress(moments: np.ndarray, order: int, pooling: int) -> np.ndarray:
    """(points, order + 1) filters (1, -c_1, ...); the first points use as many predecessors as they have."""
    size = len(moments)
    filters = np.zeros((size, order + 1))
    filters[:, 0] = 1
    if order:
        local = moments[order:, : order + 1, : order + 1]
        pooled = smooth(local / (np.trace(local, axis1=1, axis2=2)[:, None, None] + 1e-300), pooling)
        pooled = pooled + 1e-9 * np.eye(order + 1)
        filters[order:, 1:] = -np.linalg.solve(pooled[:, 1:, 1:], pooled[:, 1:, :1])[..., 0]
        for j in range(1, order):
            filters[j, 1 : j + 1] = -np.linalg.solve(pooled[0, 1 : j + 1, 1 : j + 1], pooled[0, 1 : j + 1, 0])
    return filters


def _innovation(moments: np.ndarray, filters: np.ndarray) -> np.ndarray:
    k = filters.shape[1]
    # No point is trusted to follow from its neighbours to better than 1e-3 of its own error.
    return np.einsum("ja,jab,jb->j", filters, moments[:, :k, :k], filters) + 1e-6 * moments[:, 0, 0] + 1e-30


@dataclass(frozen=True)
class Shrunk:
    """A covariance of the compressed data, and how held-out rows fare under it."""

    whitener: np.ndarray  # (size, size)
    held_out: np.ndarray  # (n, size): each row whitened by an estimate that did not see it


def shrink(rows: np.ndarray) -> Shrunk:
    """Blend the sample covariance with a diagonal one, and scale it so that unseen rows have unit variance.

    The scaling does for a shrunk estimate what Hartlap's factor does for the plain one.
    """
    n, size = rows.shape
    total = rows.T @ rows
    splits = []
    for held in np.array_split(rows, min(n, 20)):
        kept = n - len(held)
        centre = -held.sum(axis=0) / kept
        sample = (total - held.T @ held - kept * np.outer(centre, centre)) / (kept - 1)
        splits.append((sample, (held - centre) / np.sqrt(1 + 1 / kept)))
    strengths = np.array([1, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15, 0.07, 0.03, 1e-2, 1e-3, 1e-4, 1e-6])
    best = (np.inf, 0.0, 1.0)
    for power in (0.0, 0.5, 1.0):
        loss, log_det = np.zeros(strengths.size), np.zeros(strengths.size)
        for sample, held in splits:
            scale, values, vectors = _decompose(sample, power)
            blended = np.outer(1 - strengths, values) + strengths[:, None]
            loss += (((held / scale @ vectors) ** 2).sum(axis=0) / blended).sum(axis=1)
            log_det += (np.log(blended).sum(axis=1) + 2 * np.log(scale).sum()) * len(held) / n
        score = size * np.log(loss) + log_det
        if score.min() < best[0] - 1e-9:
            best = (score.min(), power, strengths[score.argmin()])

    def whitener(sample: np.ndarray) -> np.ndarray:
        scale, values, vectors = _decompose(sample, best[1])
        return (vectors / np.sqrt((1 - best[2]) * values + best[2])) @ vectors.T / scale

    held_out = np.vstack([held @ whitener(sample).T for sample, held in splits])
    factor = np.sqrt(np.mean(held_out**2))
    return Shrunk(whitener(total / (n - 1)) / factor, held_out / factor)


def _decompose(sample: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The diagonal target's root, between one pooled variance and each direction's own, and the eigensystem."""
    pooled = max(np.trace(sample) / len(sample), 1e-12)
    scale = np.sqrt(pooled * (np.diag(sample) / pooled + 1e-10) ** power)
    values, vectors = np.linalg.eigh(sample / np.outer(scale, scale))
    return scale, np.maximum(values, 0), vectors


def chi2_limit(size: int, probability: float, held_out: np.ndarray | None = None) -> float:
    """The value below which the true curve's chi-squared over `size` directions stays with this probability.

    With an estimated covariance, each held-out row (n, size) is a draw of that very quantity. A scaled
    chi-squared law is matched to their mean and variance, and widened to an F law since they are few.
    """
    limit = float(stats.chi2.ppf(probability, size))
    if held_out is None:
        return limit
    scores = (held_out**2).sum(axis=1)
    dof = np.clip(2 * scores.mean() ** 2 / (scores.var(ddof=1) + 1e-300), 1, size)
    return max(limit, float(scores.mean() * stats.f.ppf(probability, dof, dof * (len(scores) - 1))))
