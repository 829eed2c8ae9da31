"""Piecewise Gauss–Legendre grids in frequency, on which the kernel is a polynomial to rounding."""

import math

import numpy as np
import scipy
from numpy.polynomial.legendre import legvander

_ORDER = 24  # points a panel, with which the kernel is interpolated to rounding


class Panels:
    """Panels on 0 ≤ y ≤ 1 that halve towards 0, down to the width 1/c of the Fermi function's step."""

    def __init__(self, c: float) -> None:
        halvings = max(0, math.ceil(math.log2(c)))
        self.edges = np.concatenate([[0], 2.0 ** np.arange(-halvings, 1)])
        t, w = scipy.special.roots_legendre(_ORDER)
        half = np.diff(self.edges)[:, None] / 2
        self.y = (self.edges[:-1, None] + half * (t + 1)).ravel()
        self.weights = (half * w).ravel()

    def interpolate(self, values: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Carry `values` (functions, len(self.y)) to the points 0 ≤ y ≤ 1; shape (functions, len(y))."""
        analysis = np.linalg.inv(legvander(scipy.special.roots_legendre(_ORDER)[0], _ORDER - 1)).T
        series = values.reshape(len(values), -1, _ORDER) @ analysis
        panel = np.searchsorted(self.edges[1:-1], y)
        result = np.empty((len(values), len(y)))
        for index in np.unique(panel):
            low, high = self.edges[index : index + 2]
            inside = panel == index
            result[:, inside] = series[:, index] @ legvander(2 * (y[inside] - low) / (high - low) - 1, _ORDER - 1).T
        return result


def probe_frequencies(c: float) -> np.ndarray:
    """Values of y in [−1, 1] so dense that a δ peak anywhere is a combination of peaks at them."""
    y = np.append(Panels(c).y, 1)
    return np.concatenate([-y[::-1], [0], y])
