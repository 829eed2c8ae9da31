"""The part of a curve that changes from point to point, which for a measurement is its noise."""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

ORDER = 6  # high enough that a resolved signal leaves nothing, and low enough to stay local
LOCAL = 25  # differences over which a median is taken; one spike enters 7


def roughness(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The divided difference of each ORDER + 1 successive values: (points - ORDER,), real or complex.

    Each is sum_i w_i y_i with w_i proportional to 1 / prod_{j != i} (x_i - x_j), and sum_i w_i² = 1. So it vanishes
    on a polynomial in the points of a lower degree, and for independent noise it has the size of that noise.
    """
    if points.size <= ORDER:
        return values[:0]
    windows = sliding_window_view(points, ORDER + 1)
    scaled = (windows - windows[:, :1]) / (windows[:, -1:] - windows[:, :1])
    gaps = scaled[:, :, None] - scaled[:, None, :] + np.eye(ORDER + 1)
    weights = 1 / gaps.prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return (weights * sliding_window_view(values, ORDER + 1)).sum(axis=1)


def local_noise(frequencies: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Roughly the size of the noise at each Matsubara frequency, from the curve's roughness; zero if they are few."""
    positive, negative = np.flatnonzero(frequencies > 0), np.flatnonzero(frequencies < 0)[::-1]
    side = positive if positive.size >= negative.size else negative
    size = np.abs(frequencies[side])
    if side.size < 2 * ORDER:
        return np.zeros(frequencies.size)
    level = local_median(np.abs(roughness(1 / size, values[side])))
    return np.interp(np.abs(frequencies), size[ORDER // 2 : -ORDER // 2], level)


def local_median(values: np.ndarray) -> np.ndarray:
    return scipy.ndimage.median_filter(values, min(LOCAL, values.size // 2 | 1), mode="nearest")
