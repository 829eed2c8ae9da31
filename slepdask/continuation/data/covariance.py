"""Covariance estimates that stay sound when there are far fewer bins than points.

Both take centred rows (n, points) and settle their free choices by the likelihood of held-out rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

ORDERS = (0, 1, 2, 4, 8)


def smooth(values: np.ndarray, width: int) -> np.ndarray:
    """A running mean along the last axis; a width of at least its length gives the plain mean."""
    if width >= values.shape[-1]:
        return np.broadcast_to(values.mean(axis=-1, keepdims=True), values.shape)
    return values if width == 1 else scipy.ndimage.uniform_filter1d(values, width, mode="reflect")


def markov_whitener(rows: np.ndarray) -> scipy.sparse.csr_array:
    """A banded W with W C W^T ≈ 1, from regressing each point on the few before it.

    QMC noise is local in tau, so coefficients and innovation variances can be pooled over neighbouring
    points: 20 bins of 160 slices are then thousands of samples for a handful of numbers.
    """
    n, size = rows.shape
    folds = np.stack([_lagged_moments(part, ORDERS[-1]) for part in np.array_split(rows, min(n, 5))], axis=2)
    unit = np.sqrt(folds[0, 0].sum() / rows.size)
    folds /= unit**2
    total = folds.sum(axis=2, keepdims=True)
    others = total - folds
    widths = sorted({min(w, size) for w in (1, 5, 15, 51, size)})
    best = (np.inf, 0, size, size)
    for order in (p for p in ORDERS if 4 * p <= size):
        previous = best
        for pooling in [w for w in widths if w * (n - 1) >= 10 * order] if order else [size]:
            coefficients = _regress(others, order, pooling)
            fitted, missed = np.log(_innovation(others, coefficients)), _innovation(folds, coefficients)
            log_variance = np.array([smooth(fitted, width) for width in widths])
            loss = (missed * np.exp(-log_variance)).sum(axis=(1, 2))
            score = np.log(loss) + log_variance.mean(axis=(1, 2))  # the overall scale is left free; `shrink` sets it
            if score.min() < best[0] - 1e-9:
                best = (score.min(), order, pooling, widths[score.argmin()])
        if best is previous:
            break
    _, order, pooling, width = best
    coefficients = _regress(total, order, pooling)
    fitted = _innovation(total, coefficients)[0] / (n - 1)
    variance = np.exp(smooth(np.log(fitted), width))
    bands = coefficients[:, 0] / (unit * np.sqrt(variance * np.mean(fitted / variance)))
    lags = range(order + 1)
    return scipy.sparse.diags_array(
        [bands[k, k:] for k in lags], offsets=[-k for k in lags], shape=(size, size)
    ).tocsr()


def _lagged_moments(rows: np.ndarray, order: int) -> np.ndarray:
    """M[a, b, j] = sum over rows of x[j - a] x[j - b], with zeros before the first point."""
    size = rows.shape[1]
    moments = np.zeros((order + 1, order + 1, size))
    for lag in range(min(order + 1, size)):
        products = np.einsum("ij,ij->j", rows[:, lag:], rows[:, : size - lag])
        for a in range(min(order + 1, size) - lag):
            moments[a, a + lag, a + lag :] = moments[a + lag, a, a + lag :] = products[: size - lag - a]
    return moments


def _regress(moments: np.ndarray, order: int, pooling: int) -> np.ndarray:
    """Filters (1, -c_1, ...) as (order + 1, folds, points); the first points use as many predecessors as they have."""
    filters = np.zeros((order + 1, *moments.shape[2:]))
    filters[0] = 1
    if order:
        local = moments[: order + 1, : order + 1, :, order:]
        pooled = smooth(local / (np.trace(local) + 1e-300), pooling) + 1e-9 * np.eye(order + 1)[..., None, None]
        filters[1:, :, order:] = -_solve_each(pooled[1:, 1:], pooled[1:, 0])
        for j in range(1, order):
            filters[1 : j + 1, :, j] = -_solve_each(pooled[1 : j + 1, 1 : j + 1, :, 0], pooled[1 : j + 1, 0, :, 0])
    return filters


def _solve_each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Thousands of tiny positive systems (k, k, ...) by one elimination over all of them."""
    system = np.concatenate([matrices, vectors[:, None]], axis=1)
    for k in range(len(system)):
        row = system[k, k + 1 :] / system[k, k]
        system[:, k + 1 :] -= system[:, k, None] * row
        system[k, k + 1 :] = row
    return system[:, -1]


def _innovation(moments: np.ndarray, filters: np.ndarray) -> np.ndarray:
    k = len(filters)
    # No point is trusted to follow from its neighbours to better than 1e-3 of its own error.
    return ((moments[:k, :k] * filters).sum(axis=1) * filters).sum(axis=0) + 1e-6 * moments[0, 0] + 1e-30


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
    counts = np.array([len(part) for part in np.array_split(rows, min(n, 20))])
    present = np.arange(counts[0]) < counts[:, None]
    held = np.zeros((*present.shape, size))  # (splits, rows, size)
    held[present] = rows
    total, kept = rows.T @ rows, (n - counts)[:, None, None]
    centres = -held.sum(axis=1, keepdims=True) / kept
    samples = (total - held.mT @ held - kept * (centres.mT @ centres)) / (kept - 1)
    held = present[..., None] * (held - centres) / np.sqrt(1 + 1 / kept)

    strengths = np.array([1, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15, 0.07, 0.03, 1e-2, 1e-3, 1e-4, 1e-6])[:, None, None]
    least = np.inf
    for power in (0.0, 0.5, 1.0):
        scale, values, vectors = parts = _decompose(samples, power)
        blended = (1 - strengths) * values + strengths
        loss = (((held / scale[:, None] @ vectors) ** 2).sum(axis=1) / blended).sum(axis=(1, 2))
        score = size * np.log(loss) + np.log(blended * scale**2).sum(axis=2) @ counts / n
        if score.min() < least - 1e-9:
            least, chosen, strength, best = score.min(), power, strengths.flat[score.argmin()], parts

    def whitener(scale: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return (vectors / np.sqrt((1 - strength) * values + strength)[:, None]) @ vectors.mT / scale[:, None]

    if least == np.inf:
        raise ValueError("the bins' covariance is not finite")
    held_out = (held @ whitener(*best).mT)[present]
    factor = np.sqrt(np.mean(held_out**2))
    return Shrunk(whitener(*_decompose(total[None] / (n - 1), chosen))[0] / factor, held_out / factor)


def _decompose(samples: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The diagonal targets' roots, between one pooled variance and each direction's own, and the eigensystems."""
    variances = np.einsum("sii->si", samples)
    pooled = np.maximum(variances.mean(axis=1, keepdims=True), 1e-12)
    scale = np.sqrt(pooled * (variances / pooled + 1e-10) ** power)
    values, vectors = np.linalg.eigh(samples / (scale[:, :, None] * scale[:, None]))
    return scale, np.maximum(values, 0), vectors


def chi2_limit(size: int, probability: float, held_out: np.ndarray | None = None) -> float:
    """The value below which the true curve's chi-squared over `size` directions stays with this probability.

    With an estimated covariance, each held-out row (n, size) is a draw of that very quantity. A scaled
    chi-squared law is matched to their mean and variance, and widened to an F law since they are few.
    """
    limit = float(scipy.special.chdtri(size, 1 - probability))
    if held_out is None:
        return limit
    scores = (held_out**2).sum(axis=1)
    dof = np.clip(2 * scores.mean() ** 2 / (scores.var(ddof=1) + 1e-300), 1, size)
    return max(limit, float(scores.mean() * scipy.special.fdtri(dof, dof * (len(scores) - 1), probability)))
