"""What the data ask of a matrix spectrum, and the linear algebra that the mean and its replicates share.

The spectrum is X(omega), the matrix of weights at each grid point, in units of each orbital's rough total.
The data of its component c are M_c X_c = y_c with unit noise. Each equation has a multiplier lambda, and both
solvers seek

    M X(lambda) + alpha lambda = y,

where X responds to the Hermitian field L(omega) = Σ_c E_c (M_c^T lambda_c)(omega), with Tr(E_c X) = X_c.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy

from slepdask.continuation.matrix.hermitian import Components

MAX_COUPLED = 3000  # equations whose Jacobian is factored whole: 72 MB, and about 14 complex or 19 real orbitals
CG_TOLERANCE = 1e-3  # on the relative residual of a larger Jacobian's solve
CG_STEPS = 200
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


@dataclass(frozen=True)
class Jacobian:
    """The derivative of M X by lambda, if dX = V (response ∘ V† dL V) V† in the eigenvectors V of X."""

    equations: Equations
    vectors: np.ndarray  # (frequencies, n, n)
    response: np.ndarray  # (frequencies, n, n)

    def solve(self, vector: np.ndarray, alpha: np.ndarray | float) -> np.ndarray:
        """(Jacobian + alpha)^-1 times a vector (components, size), by conjugate gradients if it is large."""
        inverse = self.inverse(alpha)
        if len(self._blocks) == 1:
            return inverse.times(vector)

        def operator(function: Callable[[np.ndarray], np.ndarray]) -> Any:
            shape = (vector.size, vector.size)
            return scipy.sparse.linalg.LinearOperator(shape, lambda v: function(v.reshape(vector.shape)), dtype=float)

        whole = operator(lambda v: self._times(v) + np.reshape(alpha, (-1, 1)) * v)
        # A solve that is cut short still points downhill, and the callers test their own convergence.
        found, _ = scipy.sparse.linalg.cg(
            whole, vector.ravel(), rtol=CG_TOLERANCE, maxiter=CG_STEPS, M=operator(inverse.times)
        )
        return found.reshape(vector.shape)

    def inverse(self, alpha: np.ndarray | float) -> "Inverse":
        """That of the Jacobian plus alpha, which is one number or one for each component.

        Beyond MAX_COUPLED equations it is rough: it leaves out how the multipliers of one component move another.
        """
        count, size, _ = self.equations.kernels.shape
        blocks = self._blocks.copy()
        diagonal = np.einsum("bii->bi", blocks)
        diagonal += np.repeat(np.broadcast_to(alpha, count), size).reshape(diagonal.shape) + JITTER * diagonal
        return Inverse(np.linalg.cholesky(blocks))

    def _times(self, multipliers: np.ndarray) -> np.ndarray:
        vectors, adjoints = self.vectors, self.vectors.conj().mT
        turned = adjoints @ np.moveaxis(self.equations.field(multipliers), -1, 0) @ vectors
        return self.equations.data(np.moveaxis(vectors @ (self.response * turned) @ adjoints, 0, -1))

    @cached_property
    def _blocks(self) -> np.ndarray:
        """The whole matrix as one block, or else a block for each component. Only their lower triangles count."""
        kernels, places = self.equations.kernels, self.equations.components.places
        count, size, frequencies = kernels.shape
        if count * size > MAX_COUPLED:
            shares = np.abs(self.vectors) ** 2
            between = shares @ self.response @ shares.mT
            own = np.array([between[:, i, j] / (1 if i == j else 2) for i, j, _ in places])
            return (kernels * own[:, None]) @ kernels.mT

        whole, step = np.zeros((count * size, count * size)), max(1, CHUNK // count**2)
        for part in (slice(first, first + step) for first in range(0, frequencies, step)):
            coupling = self._coupling(part)
            for c in range(count):
                earlier = (coupling[c, : c + 1, None] * kernels[: c + 1, :, part]).reshape((c + 1) * size, -1)
                whole[c * size : (c + 1) * size, : (c + 1) * size] += kernels[c, :, part] @ earlier.T
        return whole[None]

    def _coupling(self, part: slice) -> np.ndarray:
        """dX_c/dL_d at some frequencies, (c, d, frequencies): the dot products of sqrt(response) ∘ V† E_c V."""
        vectors = self.vectors[part]
        rows, columns, units = map(np.array, zip(*self.equations.components.places, strict=True))
        half = (units[:, None] * vectors[:, rows].conj())[..., None] * vectors[:, columns, None]
        turned = (half + half.conj().mT) * np.sqrt(self.response[part])[:, None] / 2
        # The real part is symmetric and the imaginary part antisymmetric, so their sum keeps all dot products.
        flat = (turned.real + turned.imag).reshape(len(vectors), len(rows), -1)
        return np.moveaxis(flat @ flat.mT, 0, -1)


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
