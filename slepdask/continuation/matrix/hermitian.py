"""Hermitian matrices as real components, and the basis in which many of them are most nearly diagonal."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

MAX_SWEEPS = 30  # of Jacobi rotations. Degenerate orbitals may never settle, and any basis serves for them.
LEAST_ANGLE = 1e-9  # a smaller rotation is rounding


@dataclass(frozen=True)
class Components:
    """The real numbers that make a Hermitian matrix: its diagonal, then Re A_ij for i < j, then Im A_ij if complex.

    Matrices are the first two axes of an array, and components the first.
    """

    orbitals: int
    is_complex: bool

    @cached_property
    def places(self) -> list[tuple[int, int, complex]]:
        """For each component i, j and a unit: the component is Re(A_ij / unit)."""
        pairs = list(combinations(range(self.orbitals), 2))
        units = (1, 1j) if self.is_complex else (1,)
        return [(i, i, 1) for i in range(self.orbitals)] + [(i, j, unit) for unit in units for i, j in pairs]

    def __len__(self) -> int:
        return len(self.places)

    def of(self, matrices: np.ndarray) -> np.ndarray:
        """The components of Hermitian matrices."""
        upper = matrices[np.triu_indices(self.orbitals, 1)]
        diagonal = matrices[np.diag_indices(self.orbitals)]
        return np.concatenate([diagonal.real, upper.real, upper.imag] if self.is_complex else [diagonal, upper])

    def matrices(self, components: np.ndarray, off_diagonal: float = 1.0) -> np.ndarray:
        """The inverse of `of`, with the elements off the diagonal multiplied by a factor."""
        n, (rows, columns) = self.orbitals, np.triu_indices(self.orbitals, 1)
        upper = off_diagonal * components[n : n + rows.size]
        if self.is_complex:
            upper = upper + 1j * off_diagonal * components[n + rows.size :]
        result = np.empty((n, n, *components.shape[1:]), upper.dtype)
        result[np.diag_indices(n)] = components[:n]
        result[rows, columns], result[columns, rows] = upper, upper.conj()
        return result

    def conjugate(self, multipliers: np.ndarray) -> np.ndarray:
        """The Hermitian L for which Tr(L A) is the sum of the multipliers times the components of A."""
        return self.matrices(multipliers, off_diagonal=0.5)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The matrix product over the first two axes. For small matrices it is several times faster than `matmul`."""
    result = left[:, 0, None] * right[0]
    for k in range(1, len(right)):
        result += left[:, k, None] * right[k]
    return result


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """The conjugate transpose over the first two axes."""
    return matrices.swapaxes(0, 1).conj()


def principal_axes(matrices: np.ndarray) -> np.ndarray:
    """The unitary U for which U† M U has the least sum of squares off the diagonal, over all M in (n, n, count).

    These are Cardoso and Souloumiac's Jacobi rotations (SIAM J. Matrix Anal. Appl. 17, 161). Two orbitals make each
    M a vector on the Bloch sphere, and the rotation turns the vectors' principal axis to the pole.
    """
    matrices = matrices / np.abs(matrices).max()
    axes = np.eye(len(matrices), dtype=matrices.dtype)
    for _ in range(MAX_SWEEPS):
        largest = 0.0
        for i, j in combinations(range(len(matrices)), 2):
            bloch = np.array([(matrices[i, i] - matrices[j, j]).real, 2 * matrices[i, j].real, 2 * matrices[i, j].imag])
            direction = np.linalg.eigh(bloch @ bloch.T + np.diag([LEAST_ANGLE**2, 0, 0]))[1][:, -1]
            z, x, y = direction if direction[0] >= 0 else -direction
            cosine = np.sqrt((1 + z) / 2)
            sine = (x - 1j * y if np.iscomplexobj(matrices) else x) / (2 * cosine)
            rotation, pair = np.array([[cosine, -np.conj(sine)], [sine, cosine]]), [i, j]
            matrices[pair] = np.einsum("ba,bjk->ajk", rotation.conj(), matrices[pair])
            matrices[:, pair] = np.einsum("ibk,ba->iak", matrices[:, pair], rotation)
            axes[:, pair] = axes[:, pair] @ rotation
            largest = max(largest, abs(sine))
        if largest < LEAST_ANGLE:
            break
    return axes
