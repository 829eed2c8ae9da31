"""The data of one pole, in closed form or by a contour integral, on any axis.

A pole at p = position - i width, with the residue r = weight + i skew, has the spectrum

    A(omega) = -Im[r / (omega - p)] / pi,

which is a δ peak if the width is 0, and a Lorentzian if the skew is. Its data are Re[r k(p)], where k continues the
kernel K to the lower half plane. On every axis

    k(p) = base + Σ_m coefficient_m p / (node_m - p).

In frequency the nodes are the i |omega_n|. On the other axes they are those of the trapezoidal rule for

    k(p) = K(0) + (i / pi) ∫ K(z) [1 / (z - p) - 1 / z] dz,

along a path above the real axis and below the poles of K, where the rule converges exponentially. The term 1/z makes
the integral converge. It takes skew / omega off the spectrum, which cancels since the skews add up to zero.
"""

import pickle
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
import scipy

from slepdask.continuation.axis import Axis

SLOPE = np.pi / 4  # of the path: halfway between the poles of the spectrum and those of the kernel
STEP = 0.13  # of the trapezoidal rule, whose error is exp(-2 pi SLOPE / STEP) = 3e-17
LEAST_TIME = 1e-17  # of beta, in place of tau = 0, so that the kernel decays along the path
FURTHEST = 43.0  # the logarithm of the beta |z| at which it has done so
NEAREST = -37.0  # that of the beta |z| at which a path from the end of a spectrum begins
LARGE_ARGUMENT = 1e8  # beyond it SciPy's Bessel functions lose their digits, and the asymptotic form has all
MARGIN = 2.0  # over the longest time: how far a δ peak may lie below the range at zero temperature


@dataclass(frozen=True)
class PoleKernel:
    """k(p) = matrix @ [1, p, p², ..., p / (nodes - p)]. The powers are there for the moments of the spectrum."""

    matrix: np.ndarray  # (..., rows, powers + nodes)
    nodes: np.ndarray
    # At zero temperature the tails of a broad pole are cut off at `cut`. A δ peak may lie on that very frequency, so
    # it has a path of its own, which passes above all frequencies from `lowest`. Each path has its own base, which is
    # the sum of its coefficients, and is added to its fractions: 1 + p/(z - p) = z/(z - p).
    for_sharp: np.ndarray | None = None  # which nodes are on that path
    cut: float = -np.inf
    lowest: float = -np.inf

    @staticmethod
    def of(axis: Axis, cut: float, powers: int = 1) -> "PoleKernel":
        """With a row for each number of the axis' data vector. `cut` counts only at zero temperature."""
        kernel = _kernel(pickle.dumps((axis, cut if axis.zero_temperature else None)))
        return replace(kernel, matrix=np.insert(kernel.matrix, [1] * (powers - 1), 0, axis=1))

    def combined(self, rows: Any) -> Self:
        """For the combinations `rows @ data`."""
        return replace(self, matrix=rows @ self.matrix)

    def mirrored(self) -> Self:
        """For the spectrum A(-omega), whose poles are -p* with the residues r*. Not at zero temperature."""
        powers = self.matrix.shape[-1] - self.nodes.size
        images = np.abs(self.nodes[:, None] + self.nodes.conj()).argmin(axis=1)
        of_powers, of_nodes = self.matrix[..., :powers] * (-1) ** np.arange(powers), self.matrix[..., powers + images]
        return replace(self, matrix=np.concatenate([of_powers, of_nodes], axis=-1).conj())

    def at(self, poles: np.ndarray, broad: np.ndarray | bool = False, derivative: int = 0) -> np.ndarray:
        """k or one of its first two derivatives, (..., rows, poles). `broad` marks the poles that may have a width."""
        inverse = 1 / (self.nodes[:, None] - poles)
        if derivative:
            fractions = derivative * self.nodes[:, None] * inverse * inverse * (inverse if derivative == 2 else 1)
        else:
            fractions = (poles if self.for_sharp is None else self.nodes[:, None]) * inverse
        if self.for_sharp is not None:
            fractions *= self.for_sharp[:, None] != broad
        powers = np.zeros((self.matrix.shape[-1] - self.nodes.size, poles.size), complex)
        for order in range(derivative, len(powers)):
            powers[order] = scipy.special.perm(order, derivative, exact=True) * poles ** (order - derivative)
        return self.matrix @ np.vstack([powers, fractions])


@lru_cache(maxsize=2)  # the series of a job share their axis
def _kernel(axis_and_cut: bytes) -> PoleKernel:
    axis, cut = pickle.loads(axis_and_cut)
    if axis.matsubara:
        return _in_frequency(axis)
    return _at_zero_temperature(axis, cut) if axis.zero_temperature else _thermal(axis)


def _in_frequency(axis: Axis) -> PoleKernel:
    """1/(z - p) = [1 + p/(z - p)]/z for fermions, and p/(p - z) for bosons. At -z the data are the conjugates."""
    frequencies, slot = np.unique(np.abs(axis.points), return_inverse=True)
    z = 1j * np.where(frequencies > 0, frequencies, 1 / axis.beta)  # a boson's value at zero needs no node
    is_own = slot[:, None] == np.arange(z.size)
    if axis.statistics == "fermion":
        matrix = np.column_stack([1 / z[slot], is_own / z])
    else:
        matrix = np.column_stack([axis.points == 0, is_own * -np.sign(frequencies)]) + 0j
    return PoleKernel(np.vstack([matrix, -1j * np.sign(axis.points)[:, None] * matrix]), z)


def _thermal(axis: Axis) -> PoleKernel:
    """Along the hyperbola z = (pi / beta) sinh(u + i SLOPE)."""
    half = np.arange(STEP / 2, FURTHEST, STEP)
    u = np.concatenate([-half[::-1], half]) + 1j * SLOPE
    z = np.pi / axis.beta * np.sinh(u)
    coefficients = 1j / np.pi * _continued(axis, z) * STEP / np.tanh(u)
    return PoleKernel(np.column_stack([axis.kernel(np.zeros(1)), coefficients]), z)


def _at_zero_temperature(axis: Axis, cut: float) -> PoleKernel:
    """Along the rays z = start + exp(u + i SLOPE) / beta, where the integral converges with 1/(z - p) alone."""
    ray = np.exp(np.arange(NEAREST, FURTHEST, STEP) + 1j * SLOPE) / axis.beta
    lowest = cut - MARGIN / axis.beta
    z = np.concatenate([cut + ray, lowest + ray])
    coefficients = 1j / np.pi * _continued(axis, z) * STEP * np.tile(ray, 2) / z
    matrix = np.column_stack([np.zeros(axis.size), coefficients])
    return PoleKernel(matrix, z, np.arange(z.size) >= ray.size, cut, lowest)


def _continued(axis: Axis, z: np.ndarray) -> np.ndarray:
    """`Axis.kernel` at complex frequencies, (points, nodes). Left of the imaginary axis, tau counts from beta."""
    mirrored = (z.real < 0) & (not axis.zero_temperature)
    w = np.where(mirrored, -z, z)
    if axis.legendre:
        order, x = axis.points[:, None], axis.beta * w / 2
        is_large = np.abs(x) > LARGE_ARGUMENT
        small = np.where(is_large, 1, x)
        bessel = np.sqrt(np.pi / (2 * small)) * scipy.special.ive(order + 0.5, small) * np.exp(-1j * small.imag)
        bessel = np.where(is_large, np.exp(-order * (order + 1) / (2 * x)) / (2 * x), bessel)
        decay = np.sqrt(2 * order + 1) * axis.beta * np.where(mirrored, 1, (-1.0) ** order) * bessel
    else:
        start, end = (axis.points, axis.points) if axis.cells is None else axis.cells
        times = np.where(mirrored, axis.beta - end[:, None], start[:, None])
        decay = np.exp(-np.maximum(times, LEAST_TIME * axis.beta) * w)
        if axis.cells is not None:
            across = np.outer(end - start, w)
            decay *= -np.expm1(-across) / across
    if axis.zero_temperature:
        return decay
    return (
        decay / (1 + np.exp(-axis.beta * w)) if axis.statistics == "fermion" else decay * w / -np.expm1(-axis.beta * w)
    )
