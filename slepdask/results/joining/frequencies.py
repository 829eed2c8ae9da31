"""One grid for spectra that have their own, and the map onto it that keeps their weights."""

from collections.abc import Sequence

import numpy as np
import scipy

from slepdask.continuation.grid import is_symmetric, quadrature_weights


def common_grid(grids: Sequence[np.ndarray]) -> np.ndarray:
    """The grid that they share, or else one over all their ranges that is everywhere as fine as the finest there."""
    if all(np.array_equal(grid, grids[0]) for grid in grids):
        return grids[0]
    points = np.unique(np.concatenate(grids))
    middles = (points[1:] + points[:-1]) / 2
    steps = np.full(middles.size, max(np.diff(grid).max() for grid in grids))
    for grid in grids:
        inside = (grid[0] < middles) & (middles < grid[-1])
        steps[inside] = np.minimum(steps[inside], np.diff(grid)[np.searchsorted(grid, middles[inside]) - 1])
    count = np.append(0, np.cumsum(np.diff(points) / steps))  # of the steps that are needed up to each point
    size = 2 * int(np.ceil(count[-1] / 2)) + 1  # odd, so that a symmetric grid has a point at zero
    omega = np.interp(np.linspace(0, count[-1], size), count, points)
    return (omega - omega[::-1]) / 2 if all(map(is_symmetric, grids)) else omega


def _hats(grid: np.ndarray, at: np.ndarray) -> "scipy.sparse.csr_array":
    """(at, grid): the functions that are 1 at one point of the grid, and fall linearly to 0 at its neighbours."""
    position = np.interp(at, grid, np.arange(grid.size))
    left = np.minimum(position.astype(int), grid.size - 2)
    values = np.column_stack([left + 1 - position, position - left]).ravel()
    columns = np.column_stack([left, left + 1]).ravel()
    return scipy.sparse.csr_array((values, columns, 2 * np.arange(at.size + 1)), shape=(at.size, grid.size))


def regridding(own: np.ndarray, common: np.ndarray) -> "scipy.sparse.csr_array":
    """The matrix that takes a spectrum from its `own` grid to the `common` one, which covers it.

    Let A be linear between its own points, and zero beyond them. With the hat functions h_j of the common grid,

        A'_j = ∫ h_j A domega / ∫ h_j domega.

    Since Σ h_j = 1 and Σ omega_j h_j = omega, this keeps the weight and the first moment of A, however narrow a peak
    is, and no value becomes negative. Between the points of both grids the integrand is a parabola, for which Gauss's
    rule with two nodes is exact.
    """
    edges = np.union1d(own, common[(own[0] < common) & (common < own[-1])])
    middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    nodes = np.concatenate([middles - halves / np.sqrt(3), middles + halves / np.sqrt(3)])
    overlaps = _hats(common, nodes).T @ (_hats(own, nodes) * np.tile(halves, 2)[:, None])
    return scipy.sparse.csr_array(overlaps / quadrature_weights(common)[:, None])


def interpolation(own: np.ndarray, common: np.ndarray) -> "scipy.sparse.csr_array":
    """As `regridding`, for a function that does not vanish beyond its own grid. It is NaN there."""
    inside = (own[0] <= common) & (common <= own[-1])
    return scipy.sparse.csr_array(_hats(own, common) * np.where(inside, 1, np.nan)[:, None])
