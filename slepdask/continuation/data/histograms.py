"""Whether a curve in tau that nobody has called a histogram is one.

Averaging over a full cell multiplies the kernel by sinh(x)/x, x = omega dtau/2, which a spectrum can absorb: it
cannot be seen. But a point at 0 or beta has a half cell, and holds about G(dtau/4) in place of G(0). That is too
low for any non-negative spectrum, since G is convex.
"""

import numpy as np

from slepdask.continuation.data.curves import Curves
from slepdask.continuation.data.noise import FLOOR
from slepdask.continuation.decompositions import qr
from slepdask.continuation.forward import Forward
from slepdask.continuation.nonnegative import best_fit

GAIN = 25  # in chi², five standard deviations: by this much the histogram must fit better
END_MISFIT = 4  # errors: the histogram must explain the ends, and not merely lessen an outlier there


def shows_half_cells(curves: Curves, forward: Forward) -> bool:
    """Whether the best non-negative spectrum fits the ends as half cells, and misses them as points."""
    axis = forward.axis
    if not (axis.may_be_histogram and axis.in_time):
        return False
    is_end = (axis.points == 0) | (np.isclose(axis.points, axis.beta) & (not axis.zero_temperature))
    mean, error = curves.plain_mean().real, curves.plain_error()
    if not (is_end.any() and (error > 0).all() and mean.any()):  # estimated errors allow for odd ends by themselves
        return False
    error = np.maximum(error, FLOOR * np.abs(mean).max())
    data = axis.orientation(mean) * mean / error

    # The inner points are compressed once, and serve both fits.
    q, r = qr(forward.left[~is_end] * (error.min() / error[~is_end, None]))
    inner, z = r @ forward.right, np.concatenate([q.T @ data[~is_end], data[is_end]])

    def fit(end_kernel: np.ndarray, like: np.ndarray | None = None) -> tuple[np.ndarray, float, np.ndarray]:
        ends = end_kernel * (error.min() / error[is_end, None])
        weights, chi2 = best_fit(np.vstack([inner, ends]), z, like)
        return weights, chi2, ends @ weights - data[is_end]

    of_points, chi2_of_points, _ = fit(forward.left[is_end] @ forward.right)
    if chi2_of_points < GAIN:
        return False
    half_cells = axis.as_histogram().select(is_end)
    assert half_cells.cells is not None
    x = np.clip(np.outer(np.diff(half_cells.cells, axis=0), np.abs(forward.omega)), 1e-100, 700)
    of_cells = half_cells.kernel(forward.omega) * x / np.sinh(x)  # less what the spectrum absorbs
    _, chi2_of_cells, misfit = fit(of_cells, like=of_points)
    return bool(chi2_of_points - chi2_of_cells > GAIN and np.abs(misfit).max() < END_MISFIT)
