"""Covariance estimates that stay sound when there are far fewer bins than points.

They take centred rows (n, points) and settle their free choices by the likelihood of held-out rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

ORDERS = (0, 1, 2, 4, 8)  # how many earlier points may predict a point's noise
WIDTHS = (1, 5, 15, 51)  # over how many neighbouring points an estimate may be pooled, if not over all
MARKOV_FOLDS = 5  # of the cross-validation; more would cost time and choose the same
SAMPLES_PER_COEFFICIENT = 10  # a regression on fewer is mostly noise
RIDGE = 1e-9  # keeps a regression on identical neighbours solvable
LEAST_INNOVATION = 1e-6  # no point is trusted to follow from its neighbours to better than 1e-3 of its own error
TIE = 1e-9  # a richer model must win by more than rounding

ENVELOPE_PIECES = 8  # the envelope is smoothed over an eighth of the axis, which is wider than a spike
MEDIAN_ROWS = 1000  # fix a median to 4%
NO_MEDIAN = 1e-3  # of the mean deviation: most bins are then equal, as in a sparse histogram
GROSS = 4.0  # a standard deviation over the envelope; it is 1.25 for Gaussian noise
DETAIL_CHANCE = 3.0  # over sqrt(bins): 2.5 standard deviations of the logarithm of a median deviation

SHRINK_FOLDS = 20  # so that up to 20 bins are left out one at a time
STRENGTHS = np.array([1, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15, 0.07, 0.03, 1e-2, 1e-3, 1e-4, 1e-6])  # the target's share
POWERS = (0.0, 0.5, 1.0)  # the target's variances go from one for all directions (0) to each direction's own (1)


def smooth(values: np.ndarray, width: int) -> np.ndarray:
    """A running mean along the last axis; a width of at least its length gives the plain mean."""
    if width >= values.shape[-1]:
        return np.broadcast_to(values.mean(axis=-1, keepdims=True), values.shape)
    return values if width == 1 else scipy.ndimage.uniform_filter1d(values, width, mode="reflect")


def markov_whitener(rows: np.ndarray, widths: Sequence[int] = WIDTHS) -> scipy.sparse.csr_array:
    """A banded W with W C W^T ≈ 1, from regressing the noise e of each point on that of the p points before it:

        e_j = c_1 e_(j-1) + ... + c_p e_(j-p) + s_j u_j,    (W e)_j = u_j.

    QMC noise is local in tau, so the coefficients c and the innovations' variances s² can be pooled over neighbouring
    points: 20 bins of 160 slices are then thousands of samples for a handful of numbers.
    """
    n, size = rows.shape
    parts = np.array_split(rows, min(n, MARKOV_FOLDS))
    folds = np.stack([_lagged_moments(part, ORDERS[-1]) for part in parts], axis=2)
    unit = np.sqrt(folds[0, 0].sum() / rows.size)
    folds /= unit**2
    order, pooling, width = _cross_validate(folds, n, widths)

    total = folds.sum(axis=2, keepdims=True)
    filters = _regress(total, order, pooling)
    raw_variance = _innovation(total, filters)[0] / (n - 1)
    variance = np.exp(smooth(np.log(raw_variance), width))
    variance *= np.mean(raw_variance / variance)  # a geometric mean is too small
    bands = filters[:, 0] / (unit * np.sqrt(variance))
    lags = range(order + 1)
    diagonals = [bands[lag, lag:] for lag in lags]
    return scipy.sparse.diags_array(diagonals, offsets=[-lag for lag in lags], shape=(size, size)).tocsr()


def pooled_whitener(rows: np.ndarray) -> scipy.sparse.csr_array:
    """A `markov_whitener` for noise that is not Gaussian, in which no point's weight follows its own rare values.

    Where rare large values all have one sign, a point that caught some has both a high mean and a large variance.
    Weighting by that variance would pull the fit from the mean to the median bin. So the points are only scaled by
    an envelope of the noise, and share one regression.
    """
    envelope = _envelope(rows)
    return markov_whitener(rows / envelope, widths=()) @ scipy.sparse.diags_array(1 / envelope, format="csr")


def _envelope(rows: np.ndarray) -> np.ndarray:
    """The size of the noise at each point: its mean absolute deviation, smoothed over neighbouring points.

    A sharper feature, such as a nearly exact end point, is kept as far as the median deviation shows it beyond chance.
    Rare values do not move the median. Only a point that a gross outlier has ruined is set back, lest it ruin all.
    """
    width = rows.shape[1] // ENVELOPE_PIECES | 1
    mean_deviation = np.abs(rows).mean(axis=0)
    some = rows[:MEDIAN_ROWS]
    median_deviation = np.median(np.abs(some - np.median(some, axis=0)), axis=0)
    log_median = np.log(np.where(median_deviation > NO_MEDIAN * mean_deviation, median_deviation, mean_deviation))
    detail = log_median - smooth(log_median, width)
    chance = DETAIL_CHANCE / np.sqrt(len(some))
    envelope = np.exp(smooth(np.log(mean_deviation), width) + detail - np.clip(detail, -chance, chance))
    return np.maximum(envelope, np.sqrt(np.einsum("ij,ij->j", rows, rows) / len(rows)) / GROSS)


def _cross_validate(folds: np.ndarray, n: int, widths: Sequence[int]) -> tuple[int, int, int]:
    """The order p, and the widths over which c and s² are pooled, under which left-out rows are likeliest.

    The score is log(sum of u²) + mean(log s²): the Gaussian likelihood with its overall scale left to `shrink`.
    """
    size = folds.shape[-1]
    others = folds.sum(axis=2, keepdims=True) - folds
    widths = sorted({min(width, size) for width in (*widths, size)})
    least, best = np.inf, (0, size, size)
    for order in (p for p in ORDERS if 4 * p <= size):
        previous = least
        poolings = [w for w in widths if w * (n - 1) >= SAMPLES_PER_COEFFICIENT * order] if order else [size]
        for pooling in poolings:
            filters = _regress(others, order, pooling)
            fitted, missed = np.log(_innovation(others, filters)), _innovation(folds, filters)
            log_variance = np.array([smooth(fitted, width) for width in widths])
            loss = (missed * np.exp(-log_variance)).sum(axis=(1, 2))
            score = np.log(loss) + log_variance.mean(axis=(1, 2))
            if score.min() < least - TIE:
                least, best = score.min(), (order, pooling, widths[score.argmin()])
        if least == previous:
            break
    return best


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
        pooled = smooth(local / (np.trace(local) + 1e-300), pooling) + RIDGE * np.eye(order + 1)[..., None, None]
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
    """The sum over rows of (s u)², what the filters leave of the noise: (folds, points)."""
    k = len(filters)
    left_over = ((moments[:k, :k] * filters).sum(axis=1) * filters).sum(axis=0)
    return left_over + LEAST_INNOVATION * moments[0, 0] + 1e-200


@dataclass(frozen=True)
class Shrunk:
    """A covariance of the compressed data, and how held-out rows fare under it."""

    whitener: np.ndarray  # (size, size)
    held_out: np.ndarray  # (n, size): each row whitened by an estimate that did not see it


def shrink(rows: np.ndarray) -> Shrunk:
    """Blend the sample covariance S with a diagonal target D, and scale it so that unseen rows have unit variance:

        C = factor² [(1 - strength) S + strength D].

    The factor does for a shrunk estimate what Hartlap's does for the plain one.
    """
    n = len(rows)
    covariances, unseen, present = _leave_out(rows)
    least = np.inf
    for power in POWERS:
        candidate = _Eigensystems.of(covariances, power)
        scores = candidate.scores(unseen, present.sum(axis=1) / n)
        if scores.min() < least - TIE:
            least, best, best_power, strength = scores.min(), candidate, power, STRENGTHS[scores.argmin()]
    if least == np.inf:
        raise ValueError("the bins' covariance is not finite")

    held_out = (unseen @ best.whiteners(strength).mT)[present]
    factor = np.sqrt(np.mean(held_out**2))
    of_all = _Eigensystems.of((rows.T @ rows)[None] / (n - 1), best_power)
    return Shrunk(whitener=of_all.whiteners(strength)[0] / factor, held_out=held_out / factor)


def _leave_out(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each fold: the covariance of the other rows, its own rows about their mean, and which of those exist.

    The shapes are (folds, size, size), (folds, longest, size) and (folds, longest).
    """
    n, size = rows.shape
    counts = np.array([len(part) for part in np.array_split(rows, min(n, SHRINK_FOLDS))])
    present = np.arange(counts[0]) < counts[:, None]
    own = np.zeros((*present.shape, size))
    own[present] = rows
    others = (n - counts)[:, None, None]
    centres = -own.sum(axis=1, keepdims=True) / others  # all rows add up to zero
    covariances = (rows.T @ rows - own.mT @ own - others * (centres.mT @ centres)) / (others - 1)
    unseen = present[..., None] * (own - centres) / np.sqrt(1 + 1 / others)  # the centre has noise too
    return covariances, unseen, present


@dataclass(frozen=True)
class _Eigensystems:
    """Several sample covariances S in the units of their targets D: S = scale V diag(values) V^T scale."""

    scale: np.ndarray  # (folds, size): the root of D
    values: np.ndarray  # (folds, size)
    vectors: np.ndarray  # (folds, size, size)

    @classmethod
    def of(cls, covariances: np.ndarray, power: float) -> _Eigensystems:
        """With D = pooled^(1 - power) diag(S)^power. The floors only keep a direction without scatter finite."""
        variances = np.einsum("sii->si", covariances)
        pooled = np.maximum(variances.mean(axis=1, keepdims=True), 1e-12)
        scale = np.sqrt(pooled * (variances / pooled + 1e-10) ** power)
        values, vectors = np.linalg.eigh(covariances / (scale[:, :, None] * scale[:, None]))
        return cls(scale=scale, values=np.maximum(values, 0), vectors=vectors)

    def scores(self, unseen: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """For each strength, -2 log likelihood of an unseen row under the blend, at the best overall factor."""
        strengths = STRENGTHS[:, None, None]
        blended = (1 - strengths) * self.values + strengths
        power = ((unseen / self.scale[:, None] @ self.vectors) ** 2).sum(axis=1)
        log_determinant = np.log(blended * self.scale**2).sum(axis=2) @ shares
        return self.values.shape[1] * np.log((power / blended).sum(axis=(1, 2))) + log_determinant

    def whiteners(self, strength: float) -> np.ndarray:
        """W with W C W^T = 1 for each fold's blend C, (folds, size, size)."""
        blended = (1 - strength) * self.values + strength
        return (self.vectors / np.sqrt(blended)[:, None]) @ self.vectors.mT / self.scale[:, None]


def chi2_limit(size: int, probability: float, held_out: np.ndarray | None = None) -> float:
    """The value below which the true curve's chi-squared over `size` directions stays with this probability.

    With an estimated covariance, each held-out row (n, size) is a draw of that very quantity.
    """
    limit = float(scipy.special.chdtri(size, 1 - probability))
    return limit if held_out is None else max(limit, sampled_limit((held_out**2).sum(axis=1), size, probability))


def sampled_limit(scores: np.ndarray, size: int, probability: float) -> float:
    """A quantile of a sum of `size` correlated squares, from a few draws of it.

    A scaled chi-squared law is matched to their mean and variance, and widened to an F law since they are few.
    """
    dof = np.clip(2 * scores.mean() ** 2 / (scores.var(ddof=1) + 1e-300), 1, size)
    return float(scores.mean() * scipy.special.fdtri(dof, dof * (len(scores) - 1), probability))
