"""Linear maps from a spectrum on its grid to other functions of real frequency."""

from functools import lru_cache

import numpy as np
import scipy

KEPT_POINTS = 1024  # the matrix of a grid up to this size, 8 MB, is kept for the next call


def hilbert_matrix(omega: np.ndarray, at: np.ndarray | None = None) -> np.ndarray:
    """H with A @ H = P∫ A(w)/(omega - w) dw at the frequencies `at`, by default the grid's own.

    It is exact for A linear between the points. A falls to zero over one more step at either end, where a jump would
    make the integral diverge.
    """
    if at is None and omega.size <= KEPT_POINTS:
        return _on_own_grid(np.asarray(omega, float).tobytes())
    knots = np.concatenate([[2 * omega[0] - omega[1]], omega, [2 * omega[-1] - omega[-2]]])
    distance = (omega if at is None else at) - knots[:, None]
    slopes = np.diff(scipy.special.xlogy(distance, np.abs(distance)), axis=0) / np.diff(knots)[:, None]
    return np.diff(slopes, axis=0)


@lru_cache(maxsize=2)  # all series of a job share their grid
def _on_own_grid(omega: bytes) -> np.ndarray:
    matrix = hilbert_matrix(np.frombuffer(omega), at=np.frombuffer(omega))
    matrix.flags.writeable = False
    return matrix


def retarded(spectrum: np.ndarray, omega: np.ndarray, statistics: str = "fermion") -> np.ndarray:
    """G(omega + i0) = ∫A/(omega + i0 - w), or for bosons chi = ∫A w/(w - omega - i0), along the last axis."""
    density = spectrum if statistics == "fermion" else -omega * spectrum
    return density @ hilbert_matrix(omega) - 1j * np.pi * density
