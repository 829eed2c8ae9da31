"""H(k) from hoppings, a function or an array. Momenta are in units of the reciprocal vectors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from slepdask.errors import InputError

# The part of H by which it may differ from its adjoint. Wannier90 rounds each of thousands of hoppings to 1e-6.
HERMITIAN_TOLERANCE = 1e-4
# A momentum without any symmetry, and a step away from it, to find the directions along which H(k) changes.
GENERIC_MOMENTUM, GENERIC_STEP = np.array([0.1372, 0.2914, 0.4177]), 0.2319
FLAT_TOLERANCE = 1e-12  # a smaller relative change of H over that step is rounding


@dataclass(frozen=True)
class Hoppings:
    """H(k) = sum over R of exp(2 pi i k.R) H_R, with `cells` (R, 3) and `matrices` (R, orbitals, orbitals)."""

    cells: np.ndarray
    matrices: np.ndarray

    def __call__(self, k: np.ndarray) -> np.ndarray:
        """The sum runs over R_1 first, once for all momenta that share k_1, as a plane of a mesh does."""
        columns, column_of_cell = np.unique(self.cells[:, 1:], axis=0, return_inverse=True)
        result = np.empty((len(k), *self.matrices.shape[1:]), complex)
        for k1 in np.unique(k[:, 0]):
            summed = np.zeros((len(columns), *self.matrices.shape[1:]), complex)
            np.add.at(summed, column_of_cell, np.exp(2j * np.pi * k1 * self.cells[:, 0, None, None]) * self.matrices)
            plane = k[:, 0] == k1
            phases = _phases(k[plane, 1], columns[:, 0]) * _phases(k[plane, 2], columns[:, 1])
            result[plane] = np.tensordot(phases, summed, 1)
        return result


def _phases(k: np.ndarray, cells: np.ndarray) -> np.ndarray:
    distinct, index = np.unique(cells, return_inverse=True)
    return np.exp(2j * np.pi * np.outer(k, distinct))[:, index]


@dataclass(frozen=True)
class Hamiltonian:
    """Call it with (n, 3) momenta for the (n, orbitals, orbitals) Hermitian matrices."""

    evaluate: Callable[[np.ndarray], Any]

    @classmethod
    def of(cls, given: Hoppings | Callable[[np.ndarray], Any]) -> Self:
        """From hoppings, or a function of a single momentum."""
        return cls(given if isinstance(given, Hoppings) else lambda k: [given(point) for point in k])

    def __call__(self, k: np.ndarray) -> np.ndarray:
        return checked_matrices(self.evaluate(k))

    def dispersive_axes(self) -> np.ndarray:
        """For each of the three directions, whether H changes along it."""
        matrices = self(GENERIC_MOMENTUM + GENERIC_STEP * np.eye(4, 3, -1))
        return np.abs(matrices[1:] - matrices[0]).max(axis=(1, 2)) > FLAT_TOLERANCE * np.abs(matrices).max()


def checked_matrices(values: Any) -> np.ndarray:
    """(n, orbitals, orbitals) matrices, from such an array or from the n energies of a single band."""
    try:
        matrices = np.asarray(values, complex)
    except (TypeError, ValueError):
        raise InputError("a Hamiltonian is a _hr.dat file, a function of k, or an array of H(k)") from None
    if matrices.ndim == 1:
        matrices = matrices[:, None, None]
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.size:
        raise InputError(f"H(k) must be a number or a square matrix for each momentum, not of shape {matrices.shape}")
    if not np.isfinite(matrices).all():
        raise InputError("the Hamiltonian is not finite at every momentum")
    adjoint = matrices.conj().swapaxes(1, 2)
    if (skew := np.abs(matrices - adjoint).max()) > HERMITIAN_TOLERANCE * max(np.abs(matrices).max(), 1e-8):
        raise InputError(f"the Hamiltonian is not Hermitian: H(k) and its adjoint differ by {skew:.3g}")
    return (matrices + adjoint) / 2
