"""What the data ask of a matrix spectrum, and the linear algebra that the mean and its replicates share.

The spectrum is X(omega), the matrix of weights at each grid point, in units of each orbital's rough total. The data of its
component c are M_c X_c = y_c with unit noise. Each equation has a multiplier lambda, and both solvers seek

    M X(lambda) + alpha lambda = y,

where X responds to the Hermitian field L(omega) = Σ_c E_c (M_c^T lambda_c)(omega), with Tr(E_c X) = X_c.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from slepdask.continuation.matrix.hermitian import Components

MAX_COUPLED = 3000  # equations whose Jacobian is factored whole: 72 MB, and about 14 complex or 19 real orbitals
JITTER = 1e-13  # added to the Jacobian's diagonal, relatively, so that rounding cannot make it indefinite
CHUNK = 2**21  # numbers in a temporary array


@dataclass(frozen=True)
class Equations:
    """Vectors such as y and lambda are (components, ..., size). Components with fewer equations end in zeros."""

    components: Components
    kernels: np.ndarray  # (components, size, frequencies): M

    @classmethod
    def of(cls, components: Components, kernels: Sequence[np.ndarray]) -> Self:
        padded = np.zeros((len(kernels), max(map(len, kernels)), kernels[0].shape[1]))
        for whole, kernel in zip(padded, kernels, strict=True):
            whole[: len(kernel)] = kernel
        return cls(components, padded)

    def pad(self, vectors: Sequence[np.ndarray]) -> np.ndarray:
        """One array from a vector, or a batch of them, for each component."""
        padded = np.zeros((len(vectors), *vectors[0].shape[:-1], self.kernels.shape[1]))
        for whole, vector in zip(padded, vectors, strict=True):
            whole[..., : vector.shape[-1]] = vector
        return padded

    def data(self, x: np.ndarray) -> np.ndarray:
        """M X, for X (n, n, frequencies) or (n, n, batch, frequencies)."""
        parts = self.components.of(x)
        return parts @ self.kernels.mT if parts.ndim == 3 else (self.kernels @ parts[..., None])[..., 0]

    def field(self, multipliers: np.ndarray) -> np.ndarray:
        """L, shaped like X."""
        batched = multipliers.ndim == 3
        return self.components.conjugate(
            multipliers @ self.kernels if batched else (multipliers[:, None] @ self.kernels)[:, 0]
        )

    def jacobian(self, vectors: np.ndarray, response: np.ndarray) -> "Jacobian":
        """The derivative of M X by lambda, if dX = V (response ∘ V† dL V) V† in the eigenvectors V of X.

        `vectors` and `response` are (frequencies, n, n). Beyond MAX_COUPLED equations the result is approximate:
        it leaves out how the multipliers of one component move another.
        """
        count, size, _ = self.kernels.shape
        if count * size > MAX_COUPLED:
            own = np.array([(self._turned([c], vectors, response) ** 2).sum(axis=(1, 2)) for c in range(count)])
            return Jacobian((self.kernels * own[:, None]) @ self.kernels.mT, count)

        whole, step = np.zeros((count * size, count * size)), max(1, CHUNK // count**2)
        for part in (slice(first, first + step) for first in range(0, len(vectors), step)):
            turned = self._turned(range(count), vectors[part], response[part])
            coupling, kernels = np.moveaxis(turned @ turned.mT, 0, -1), self.kernels[..., part]
            for c in range(count):  # the lower triangle, which is all that Cholesky reads
                earlier = (coupling[c, : c + 1, None] * kernels[: c + 1]).reshape((c + 1) * size, -1)
                whole[c * size : (c + 1) * size, : (c + 1) * size] += kernels[c] @ earlier.T
        return Jacobian(whole[None], count)

    def _turned(self, chosen: Sequence[int], vectors: np.ndarray, response: np.ndarray) -> np.ndarray:
        """sqrt(response) ∘ V† E_c V as real vectors, (frequencies, chosen, n²), whose dot products are dX_c/dL_d."""
        rows, columns, units = map(np.array, zip(*(self.components.places[c] for c in chosen), strict=True))
        half = (units[:, None] * vectors[:, rows].conj())[..., None] * vectors[:, columns, None]
        turned = (half + half.conj().mT) * np.sqrt(response)[:, None] / 2
        # The real part is symmetric and the imaginary part antisymmetric, so their sum keeps all dot products.
        return (turned.real + turned.imag).reshape(len(vectors), len(chosen), -1)


@dataclass(frozen=True)
class Jacobian:
    """The diagonal blocks of a positive matrix: one for all components, or one for each."""

    blocks: np.ndarray  # (blocks, size, size), of which only the lower triangles count
    components: int

    @property
    def is_exact(self) -> bool:
        return len(self.blocks) == 1

    def inverse(self, alpha: np.ndarray | float) -> "Inverse":
        """That of the matrix plus alpha, which is one number or one for each component."""
        blocks = self.blocks.copy()
        diagonal = np.einsum("bii->bi", blocks)
        ridge = np.repeat(np.broadcast_to(alpha, self.components), diagonal.size // self.components)
        diagonal += ridge.reshape(diagonal.shape) + JITTER * diagonal
        return Inverse(np.linalg.cholesky(blocks))


@dataclass(frozen=True)
class Inverse:
    """An inverse, as the Cholesky factors of the matrix's diagonal blocks."""

    factors: np.ndarray

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """For a vector (components, size), or a batch (components, batch, size)."""
        batch_last = np.moveaxis(vectors, -1, 1)
        pieces = batch_last.reshape(*self.factors.shape[:2], -1)
        solved = [
            scipy.linalg.cho_solve((factor.T, False), piece, check_finite=False)
            for factor, piece in zip(self.factors, pieces, strict=True)
        ]
        return np.moveaxis(np.reshape(solved, batch_last.shape), 1, -1)
