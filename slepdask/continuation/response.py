"""How the data follow the unknowns: the kernel as one series sees it, and the curves with a free amplitude.

A correlator that falls over many decades with small relative errors forbids weight below its threshold: a unit weight
there would miss the last times by 1e17 errors. No solver bears such columns beside ordinary ones. So at those
frequencies the unknown stands for less weight, by the factor `damping`, and the column shrinks by as much.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from slepdask.continuation.decompositions import qr, triangle, truncated_svd
from slepdask.continuation.forward import Forward
from slepdask.continuation.grid import even_part

UNDAMPED_GAIN = 3e5  # a column is damped only if the whole weight there would move the data by more errors than this,
HEADROOM = 30.0  # and by so many times their whole signal, so that no more than a trace of weight can be there


@dataclass(frozen=True)
class Response:
    """The data are left @ right @ (weights / damping) + free @ c. Rows (n, points) are combinations of them."""

    left: np.ndarray  # (points, rank)
    right: np.ndarray  # (rank, frequencies)
    damping: np.ndarray  # (frequencies,), at most 1
    free: np.ndarray  # (points, any): see `Axis.free_curves`

    @classmethod
    def of(cls, forward: Forward, mean: np.ndarray, whitener: Any, *, even: bool, free_constant: bool) -> Self:
        """For this mean, and the whitener of its noise."""
        axis, left, right = forward.axis, forward.left, forward.right
        damping = np.ones(forward.omega.size)
        if axis.in_time and _needs_damping(forward, mean, whitener):
            left, right, damping = _graded(forward, mean, whitener, even)
        free = axis.free_curves(free_constant)
        return cls(left=left, right=even_part(right) if even else right, damping=damping, free=free)

    def to_spectrum(self, rows: np.ndarray) -> np.ndarray:
        """rows @ kernel, (n, frequencies)."""
        return (rows @ self.left) @ self.right

    def span(self, whitener: Any) -> tuple[np.ndarray, np.ndarray]:
        """Q and Q W, for orthonormal rows Q that span what the unknowns can make of W G; the free ones are first."""
        if not whitener.shape[0]:
            return np.zeros((0, 0)), np.zeros(whitener.shape)
        basis, _ = qr(whitener @ np.hstack([self.free, self.left]))
        return basis.T, np.asarray(whitener.T @ basis).T

    def blind_to_free(self, rows: np.ndarray) -> np.ndarray:
        """The projector (n, n) on the combinations of the rows that the free curves do not move."""
        return np.eye(len(rows)) - rows @ self.free @ self.amplitudes(rows)

    def amplitudes(self, rows: np.ndarray) -> np.ndarray:
        """The map (free, n) from the values of the rows to the free amplitudes that fit them best."""
        return np.linalg.pinv(rows @ self.free) if self.free.size else np.zeros((0, len(rows)))


def _damping(whitened_kernel: np.ndarray, kernel_ends: np.ndarray, mean: np.ndarray, whitener: Any) -> np.ndarray:
    """The factor that brings each column within the allowed gain. `kernel_ends` are the first and the last row."""
    least_weight = (np.abs(mean[[0, -1]]) / np.abs(kernel_ends).max(axis=1)).max()
    gains = least_weight * np.linalg.norm(whitened_kernel, axis=0)
    allowed = max(UNDAMPED_GAIN, HEADROOM * float(np.linalg.norm(whitener @ mean)))
    return allowed / np.maximum(gains, allowed)


def _needs_damping(forward: Forward, mean: np.ndarray, whitener: Any) -> bool:
    """From the shared factors of the kernel, which are cheap, and exact enough for the largest columns."""
    same_lengths = triangle(whitener @ forward.left) @ forward.right
    return bool(_damping(same_lengths, forward.left[[0, -1]] @ forward.right, mean, whitener).min() < 1)


def _graded(forward: Forward, mean: np.ndarray, whitener: Any, even: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The damped kernel's factors and the damping. Each time is exact to its own rounding, and not to the largest's."""
    kernel = forward.axis.kernel(forward.omega)
    damping = _damping(whitener @ kernel, kernel[[0, -1]], mean, whitener)
    if even:
        damping = np.minimum(damping, damping[::-1])
    damped = kernel * damping
    row_size = damped.max(axis=1, keepdims=True) + 1e-300
    u, s, vt = truncated_svd(damped / row_size)
    return row_size * u, s[:, None] * vt, damping
