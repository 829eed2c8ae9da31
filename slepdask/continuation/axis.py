"""Where data were measured, and the kernel that takes a spectrum there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy

from slepdask.basis.kernels import kernel, kernel_peak, matsubara_kernel

Statistics = Literal["fermion", "boson"]
HALFWAY_ROUNDING = 1e-6  # of beta/2: a file's last time may exceed it by its printed digits
MIRROR_ROUNDING = 1e-3  # of the least step: two times that add up to beta this closely are mirror images


@dataclass(frozen=True)
class Axis:
    """Imaginary times, Matsubara frequencies, or the orders l of Legendre coefficients.

    The engine sees real vectors only: Matsubara data are all real parts, then all imaginary parts.
    At zero temperature `beta` is merely the longest time, which sets the finest scale in omega.
    """

    points: np.ndarray
    beta: float
    statistics: Statistics = "fermion"
    matsubara: bool = False
    zero_temperature: bool = False
    parts: str = "both"  # of Matsubara data: "real", "imag" or "both"
    legendre: bool = False
    cells: np.ndarray | None = None  # (2, points): the times between which each value of a histogram is averaged
    may_be_histogram: bool = False  # nobody has said whether the values are those at the points
    uncut_end: float | None = None  # the input's last point, where only some of its points are used
    artefact: bool = False  # the data hold an unknown multiple of `artefact_curve`

    @property
    def in_time(self) -> bool:
        """Whether the points are times."""
        return not (self.matsubara or self.legendre)

    @property
    def histogram(self) -> bool:
        """Whether the values are averages over `cells`."""
        return self.cells is not None

    @property
    def last_measured(self) -> float:
        """The input's last point, whether it is used or not."""
        return float(self.points[-1]) if self.uncut_end is None else self.uncut_end

    @property
    def size(self) -> int:
        """The length of a data vector."""
        return self.points.size * (2 if self.matsubara else 1)

    @property
    def reach(self) -> float:
        """A frequency beyond which the sampling resolves nothing."""
        if self.matsubara:
            return 4 * max(float(np.abs(self.points).max()), np.pi / self.beta)
        if self.legendre:  # the kernel falls as exp(-l² / beta omega)
            return 2 * float(self.points[-1] + 1) ** 2 / self.beta
        return 4 * np.pi / float(np.diff(self.points).min())

    @property
    def ends_halfway(self) -> bool:
        """Whether the times stop at or before beta/2, as data symmetric about it do."""
        return (
            self.in_time and not self.zero_temperature and self.last_measured <= self.beta / 2 * (1 + HALFWAY_ROUNDING)
        )

    def select(self, kept: np.ndarray) -> Axis:
        """The axis of the points that this mask marks."""
        cells = None if self.cells is None else self.cells[:, kept]
        points = self.points[kept]
        beta = float(points[-1]) if self.zero_temperature else self.beta
        return replace(self, points=points, beta=beta, cells=cells, uncut_end=self.last_measured)

    def as_histogram(self) -> Axis:
        """These times as the centres of cells that meet halfway between them, and reach no further than 0 and beta."""
        times = self.points
        first = max(times[0] - (times[1] - times[0]) / 2, 0)
        last = min(times[-1] + (times[-1] - times[-2]) / 2, np.inf if self.zero_temperature else self.beta)
        edges = np.concatenate([[first], (times[1:] + times[:-1]) / 2, [last]])
        return replace(self, cells=np.array([edges[:-1], edges[1:]]))

    def kernel(self, omega: np.ndarray) -> np.ndarray:
        """The closed-form kernel, (size, frequencies)."""
        if self.matsubara:
            return stack(matsubara_kernel(self.statistics, self.points, omega).T).T
        if self.legendre:
            return self._legendre_kernel(omega)
        if self.cells is not None:
            return self._cell_kernel(self.cells[0], self.cells[1], omega)
        return self._time_kernel(self.points, omega)

    def _time_kernel(self, tau: np.ndarray, omega: np.ndarray) -> np.ndarray:
        if self.zero_temperature:
            return np.exp(-np.outer(tau, omega))
        return kernel(self.statistics, self.beta, tau, omega)

    def _cell_kernel(self, start: np.ndarray, end: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """The average of K over each cell: its value at the edge where it is largest, times (1 - e^-x)/x.

        Here x = |omega| (end - start). This is K at the centre times sinh(x/2)/(x/2), in a form that cannot overflow.
        """
        falls = omega >= 0
        largest = np.empty((start.size, omega.size))
        largest[:, falls] = self._time_kernel(start, omega[falls])
        largest[:, ~falls] = self._time_kernel(end, omega[~falls])
        return largest * scipy.special.exprel(-np.outer(end - start, np.abs(omega)))

    def _legendre_kernel(self, omega: np.ndarray) -> np.ndarray:
        """sqrt(2l + 1) ∫ P_l(2 tau/beta - 1) K dtau = sqrt(2l + 1) beta (-sign omega)^l e^-x i_l(x) max K.

        Here x = beta |omega|/2, and i_l(x) = sqrt(pi/2x) I_{l+1/2}(x) is a modified spherical Bessel function.
        """
        order = self.points[:, None]
        x = np.maximum(self.beta * np.abs(omega) / 2, 1e-100)  # at x = 0 the limit is taken
        bessel = np.sqrt(np.pi / (2 * x)) * scipy.special.ive(order + 0.5, x)
        sign = np.where((omega > 0) & (order % 2 == 1), -1, 1)
        return np.sqrt(2 * order + 1) * self.beta * sign * bessel * kernel_peak(self.statistics, self.beta, omega)

    def constant(self) -> np.ndarray:
        """The data vector of a real constant in Matsubara frequency."""
        return stack(np.ones(self.points.size, complex))

    def artefact_curve(self) -> np.ndarray:
        """The data vector of i omega, or the Legendre coefficients t for which t @ G is the jump of G at tau = 0."""
        if self.matsubara:
            return stack(1j * self.points / np.abs(self.points).max())
        adds = self.points % 2 == (self.statistics == "boson")
        return adds * 2 * np.sqrt(2 * self.points + 1) / self.beta

    def free_curves(self, free_constant: bool) -> np.ndarray:
        """The data vectors (size, any) that have a free real amplitude beside the spectrum. A constant's is first."""
        curves = [self.constant()] if free_constant else []
        curves += [self.artefact_curve()] if self.artefact else []
        return np.reshape(curves, (len(curves), self.size)).T

    def orientation(self, mean: np.ndarray, error: np.ndarray | None = None) -> int:
        """+1 if the data have the kernel's sign, else -1. Where errors grow with the frequency, the precise decide."""
        if self.legendre:
            mean = mean[self.points % 2 == 0]  # the kernel of an even order is positive
        if not self.matsubara:
            return -1 if mean.sum() < 0 else 1

        size, precision = np.abs(self.points), np.ones(self.points.size)
        if error is not None and error.any():
            outward = np.argsort(size)
            rising = np.maximum.accumulate(np.hypot(*np.split(error, 2))[outward])
            least = rising[rising > 0][0]
            precision[outward] = (least / np.maximum(rising, least)) ** 2
        real, imag = np.split(mean, 2)
        shape = 1 / (size + np.pi / self.beta)

        def blind_to(curve: np.ndarray) -> np.ndarray:
            return shape - curve * (precision * curve @ shape) / (precision * curve @ curve)

        if self.statistics == "boson":  # the real part falls with the frequency, whatever constant it falls to
            overlap = precision * blind_to(np.ones(size.size)) @ real
        else:
            overlap = precision * (blind_to(size) if self.artefact else shape) @ (-imag * np.sign(self.points))
        return -1 if overlap < 0 else 1

    def mirror(self) -> np.ndarray:
        """For each time, the index of beta - tau, or its own where the grid lacks that."""
        own = np.arange(self.points.size)
        if not self.in_time:
            return own
        tolerance = MIRROR_ROUNDING * np.diff(self.points).min()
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
        given = {"real": part == 0, "imag": part == 1, "both": True}[self.parts]
        used = given & (abs(fold).sum(axis=1) > 0)  # a boson has no imaginary part at frequency zero
        return scipy.sparse.csr_array(fold[used]), part[used]


def _averaging(labels: np.ndarray, signs: np.ndarray) -> scipy.sparse.csr_array:
    """The matrix with a row for each label, which takes the signed mean of the entries that have it."""
    _, row, count = np.unique(labels, return_inverse=True, return_counts=True)
    return scipy.sparse.csr_array((signs / count[row], (row, np.arange(row.size))))


def stack(values: np.ndarray) -> np.ndarray:
    """Complex (..., n) as real (..., 2n)."""
    return np.concatenate([values.real, values.imag], axis=-1)


def unstack(values: np.ndarray) -> np.ndarray:
    """The inverse of `stack`."""
    real, imag = np.split(values, 2, axis=-1)
    return real + 1j * imag
