"""The spectrum of poles on a grid of frequencies.

A pole that is wider than the grid's step has its own value at each point. A narrower one is averaged with the hat
function of each point, which keeps its weight and its mean: a δ peak is shared by its two neighbours.
"""

import numpy as np

from slepdask.continuation.grid import quadrature_weights

INSIDE = (
    1e-12  # of the range: a narrow pole on an end of the grid, or just beyond, is moved in so far, to keep its weight
)


def is_narrow(p: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Whether the grid is too coarse for each pole. The trapezoidal rule is off by at most 0.4% for the others."""
    return np.abs(p - np.clip(p.real, omega[0], omega[-1])) < np.interp(p.real, omega, np.gradient(omega))


def shapes(p: np.ndarray, omega: np.ndarray, narrow: np.ndarray) -> np.ndarray:
    """s (..., poles, frequencies) for the poles (..., poles), such that the spectrum is Re(r s)."""
    result = np.empty((*p.shape, omega.size), complex)
    result[..., ~narrow, :] = 1 / (omega - p[..., ~narrow, None])
    own = p[..., narrow, None]
    inside = np.clip(own.real, omega[0] + INSIDE * np.ptp(omega), omega[-1] - INSIDE * np.ptp(omega))
    distance = omega - inside + 1j * np.maximum(-own.imag, 1e-100 * np.ptp(omega))
    logarithm = np.log(distance)
    slopes = np.diff(distance * logarithm, axis=-1) / np.diff(omega) - 1  # the mean of the logarithm over each step
    slopes = np.concatenate([logarithm[..., :1], slopes, logarithm[..., -1:]], axis=-1)
    result[..., narrow, :] = np.diff(slopes, axis=-1) / quadrature_weights(omega)
    return 1j / np.pi * result


def spectrum_of(p: np.ndarray, residues: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """(components, frequencies), for the residues (components, poles). It may be negative."""
    return (residues @ shapes(p, omega, is_narrow(p, omega))).real
