"""Stored functions of real frequency on other grids: wider, uniform, or coarser."""

from collections.abc import Sequence

import numpy as np

from slepdask.continuation.grid import cell_edges
from slepdask.errors import InputError, opt

# Beyond a store's grid only smooth tails remain, so each step may be this much longer than the one before.
STEP_GROWTH = 1.03

Range = str | Sequence[float]


def parse_range(value: Range) -> tuple[float, float]:
    """From `LO:HI` or a pair of numbers."""
    try:
        low, high = map(float, value.split(":") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise InputError(f"{opt('omega_range')} takes a lower and a higher frequency, and {value!r} is no such pair")
    return low, high


def widened(omega: np.ndarray, low: float, high: float) -> np.ndarray:
    """The grid, with further points at either end until it covers low to high."""

    def beyond(step: float, distance: float) -> np.ndarray:
        count = np.ceil(np.log1p(max(distance, 0) / step * (STEP_GROWTH - 1)) / np.log(STEP_GROWTH))
        return step * np.cumsum(STEP_GROWTH ** np.arange(count))

    below = omega[0] - beyond(omega[1] - omega[0], omega[0] - low)
    above = omega[-1] + beyond(omega[-1] - omega[-2], high - omega[-1])
    return np.concatenate([below[::-1], omega, above])


def interpolated(values: np.ndarray, omega: np.ndarray, at: np.ndarray, axis: int = -1) -> np.ndarray:
    """Linear between the points of `omega`, and constant beyond them. A NaN spoils only its neighbours."""
    position = np.interp(at, omega, np.arange(omega.size))
    left = np.minimum(position.astype(int), omega.size - 2)
    values, share = np.moveaxis(values, axis, -1), position - left
    return np.moveaxis((1 - share) * values[..., left] + share * values[..., left + 1], -1, axis)


def rebinned(values: np.ndarray, omega: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The means of `values` (..., omega) between other `edges`. The weight is kept, however narrow a peak is."""
    own_edges = cell_edges(omega)
    below = np.insert(np.cumsum(values * np.diff(own_edges), axis=-1), 0, 0, axis=-1)
    return np.diff(np.apply_along_axis(lambda row: np.interp(edges, own_edges, row), -1, below)) / np.diff(edges)
