"""A whitener for noise that is local along the axis, from far fewer bins than points.

It takes centred rows (n, points), and settles its free choices by the likelihood of held-out rows.
native/markov.c does the regressions.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from slepdask.continuation import native

ORDERS = (0, 1, 2, 4, 8)  # how many earlier points may predict a point's noise; native/markov.c allows up to 8
WIDTHS = (1, 5, 15, 51)  # over how many neighbouring points an estimate may be pooled, if not over all
FOLDS = 5  # of the cross-validation; more would cost time and choose the same
SAMPLES_PER_COEFFICIENT = 10  # a regression on fewer is mostly noise
TIE = 1e-9  # a richer model must win by more than rounding

ENVELOPE_PIECES = 8  # the envelope is smoothed over an eighth of the axis, which is wider than a spike
MEDIAN_ROWS = 1000  # fix a median to 4%
NO_MEDIAN = 1e-3  # of the mean deviation: most bins are then equal, as in a sparse histogram
GROSS = 4.0  # a standard deviation over the envelope; it is 1.25 for Gaussian noise
DETAIL_CHANCE = 3.0  # over sqrt(bins): 2.5 standard deviations of the logarithm of a median deviation


def smooth(values: np.ndarray, width: int) -> np.ndarray:
    """A mean over an odd number of neighbours, mirrored at the ends; the plain mean if that is all of them."""
    if width >= values.size:
        return np.full(values.size, values.mean())
    return np.convolve(np.pad(values, width // 2, "symmetric"), np.full(width, 1 / width), "valid")


def markov_whitener(rows: np.ndarray, widths: Sequence[int] = WIDTHS) -> scipy.sparse.csr_array:
    """A banded W with W C W^T ≈ 1, from regressing the noise e of each point on that of the p points before it:

        e_j = c_1 e_(j-1) + ... + c_p e_(j-p) + s_j u_j,    (W e)_j = u_j.

    QMC noise is local in tau, so the coefficients c and the innovations' variances s² can be pooled over neighbouring
    points: 20 bins of 160 slices are then thousands of samples for a handful of numbers.
    """
    n = len(rows)
    folds = np.stack([_lagged_products(part) for part in np.array_split(rows, min(n, FOLDS))], axis=-1)
    unit = np.sqrt(folds[0].sum() / rows.size)
    folds /= unit**2
    order, pooling, width = _cross_validate(folds, n, widths)

    total = _side_by_side(folds.sum(axis=2, keepdims=True))
    found = _regress(total, total, order, pooling)
    raw_variance = found.innovations[:, 0] / (n - 1)
    variance = np.exp(smooth(np.log(raw_variance), width))
    variance *= np.mean(raw_variance / variance)  # a geometric mean is too small
    return _banded(found.filters[..., 0] / (unit * np.sqrt(variance)))


def _banded(bands: np.ndarray) -> scipy.sparse.csr_array:
    """The matrix with bands[lag, j] in row j and column j - lag."""
    lags, size = bands.shape
    columns = np.arange(size)[:, None] - np.arange(lags)[::-1]
    inside = columns >= 0
    starts = np.append(0, np.cumsum(inside.sum(axis=1)))
    return scipy.sparse.csr_array((bands[::-1].T[inside], columns[inside], starts), shape=(size, size))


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
    _, size, count = folds.shape
    own, others = _side_by_side(folds), _side_by_side(folds.sum(axis=2, keepdims=True) - folds)
    widths = sorted({min(width, size) for width in (*widths, size)})
    least, best = np.inf, (0, size, size)
    for order in (p for p in ORDERS if 4 * p <= size):
        previous = least
        poolings = [w for w in widths if w * (n - 1) >= SAMPLES_PER_COEFFICIENT * order] if order else [size]
        for pooling in poolings:
            power, log_variance = _regress(others, own, order, pooling, widths).sums[..., :count].sum(axis=2).T
            score = np.log(power) + log_variance / (count * size)
            if score.min() < least - TIE:
                least, best = score.min(), (order, pooling, widths[score.argmin()])
        if least == previous:
            break
    return best


def _lagged_products(rows: np.ndarray) -> np.ndarray:
    """The sum over the rows of x[j] x[j - lag], (lags, points)."""
    products = np.zeros((ORDERS[-1] + 1, rows.shape[1]))
    native.call("lagged_products", *rows.shape, rows, products)
    return products


def _side_by_side(folds: np.ndarray) -> np.ndarray:
    """Repeated along the last axis until they fill the kernel's lanes."""
    return np.take(folds, np.arange(native.LANES), axis=-1, mode="wrap")


class _Regression(NamedTuple):
    filters: np.ndarray  # (order + 1, points, folds): 1, -c_1, -c_2 and so on
    innovations: np.ndarray  # (points, folds): the sum over the rows of (s u)²
    sums: np.ndarray  # (widths, 2, folds): of the unseen rows' u², and of log s²


def _regress(
    known: np.ndarray, unseen: np.ndarray, order: int, pooling: int, widths: Sequence[int] = ()
) -> _Regression:
    """Fit c to the lagged products of the known rows, pool s² over each of the widths, and try them on the unseen."""
    _, size, folds = known.shape
    found = _Regression(np.zeros((order + 1, size, folds)), np.zeros((size, folds)), np.zeros((len(widths), 2, folds)))
    native.call("markov_regression", size, known, unseen, order, pooling, len(widths), widths, *found)
    return found
