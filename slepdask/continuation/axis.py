"""Where data were measured, and the kernel that takes a spectrum there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from slepdask.basis.kernels import kernel, matsubara_kernel

Statistics = Literal["fermion", "boson"]


@dataclass(frozen=True)
class Axis:
    """Imaginary times or Matsubara frequencies.

    The engine sees real vectors only: Matsubara data are all real parts, then all imaginary parts.
    At zero temperature `beta` is merely the longest time, which sets the finest scale in omega.
    """

    points: np.ndarray
    beta: float
    statistics: Statistics = "fermion"
    matsubara: bool = False
    zero_temperature: bool = False
    parts: str = "both"  # of Matsubara data: "real", "imag" or "both"

    @property
    def size(self) -> int:
        """The length of a data vector."""
        return self.points.size * (2 if self.matsubara else 1)

    @property
    def reach(self) -> float:
        """A frequency beyond which the sampling resolves nothing."""
        if self.matsubara:
            return 4 * max(float(np.abs(self.points).max()), np.pi / self.beta)
        return 4 * np.pi / float(np.diff(self.points).min())

    @property
    def ends_halfway(self) -> bool:
        """Whether the times stop at or before beta/2, as data symmetric about it do."""
        return not (self.matsubara or self.zero_temperature) and bool(self.points[-1] <= self.beta / 2 * (1 + 1e-6))

    def kernel(self, omega: np.ndarray) -> np.ndarray:
        """The closed-form kernel, (size, frequencies)."""
        if self.matsubara:
            return stack(matsubara_kernel(self.statistics, self.points, omega).T).T
        if self.zero_temperature:
            return np.exp(-np.outer(self.points, omega))
        return kernel(self.statistics, self.beta, self.points, omega)

    def constant(self) -> np.ndarray:
        """The data vector of a real constant in Matsubara frequency."""
        return stack(np.ones(self.points.size, complex))

    def orientation(self, mean: np.ndarray) -> int:
        """+1 if the data have the kernel's sign, else -1."""
        if self.matsubara:
            real, imag = np.split(mean, 2)
            weight = 1 / (np.abs(self.points) + np.pi / self.beta)  # the tail is mostly noise
            mean = weight * (-imag * np.sign(self.points) if self.statistics == "fermion" else real)
        return -1 if mean.sum() < 0 else 1

    def mirror(self) -> np.ndarray:
        """For each time, the index of beta - tau, or its own where the grid lacks that."""
        own = np.arange(self.points.size)
        tolerance = 1e-3 * np.diff(self.points).min()
        image = np.minimum(np.searchsorted(self.points, self.beta - self.points - tolerance), own[-1])
        return np.where(np.abs(self.points[image] + self.points - self.beta) <= tolerance, image, own)

    def fold_times(self) -> scipy.sparse.csr_array:
        """The matrix that averages the values at tau and beta - tau."""
        return _averaging(np.minimum(self.mirror(), np.arange(self.size)), np.ones(self.size))

    def fold_frequencies(self) -> tuple[scipy.sparse.csr_array, np.ndarray]:
        """The matrix that averages G(i w) with G(-i w)*, and for each row, 0 or 1 for a real or imaginary part."""
        order = np.round(np.abs(self.points) * self.beta / np.pi)
        blocks = [_averaging(order, np.ones(order.size)), _averaging(order, np.sign(self.points))]
        fold = scipy.sparse.block_diag(blocks, format="csr")
        part = np.repeat([0, 1], blocks[0].shape[0])
        used = (abs(fold).sum(axis=1) > 0) & (part != {"real": 1, "imag": 0, "both": -1}[self.parts])
        return scipy.sparse.csr_array(fold[used]), part[used]


def _averaging(labels: np.ndarray, signs: np.ndarray) -> scipy.sparse.csr_array:
    _, row, count = np.unique(labels, return_inverse=True, return_counts=True)
    return scipy.sparse.csr_array((signs / count[row], (row, np.arange(row.size))))


def stack(values: np.ndarray) -> np.ndarray:
    """Complex (..., n) as real (..., 2n)."""
    return np.concatenate([values.real, values.imag], axis=-1)


def unstack(values: np.ndarray) -> np.ndarray:
    """The inverse of `stack`."""
    real, imag = np.split(values, 2, axis=-1)
    return real + 1j * imag
