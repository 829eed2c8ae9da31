"""The lowest eigenpairs of a symmetric tridiagonal matrix whose eigenvalues are well apart."""

import numpy as np
import scipy

_EPS = np.finfo(float).eps
_STEPS = 6  # of inverse iteration at most; each gains nearly all the digits of the shift


def lowest_eigenpairs(diagonal: np.ndarray, off: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues (count,), ascending, and unit eigenvectors (count, size), by inverse iteration.

    With no close eigenvalues, the vectors come out orthogonal by themselves. LAPACK's drivers must allow for
    clusters, and take several times as long. All shifts are factorised together, as UDUᵀ from the last row up.
    That needs no pivoting: the solution is almost a null vector, which the factors give by products alone.
    """
    eigenvalues = scipy.linalg.eigvalsh_tridiagonal(diagonal, off, lapack_driver="sterf")
    gap, size = np.diff(eigenvalues).min(), len(diagonal)
    inverse_pivots = np.subtract.outer(diagonal, eigenvalues[:count])
    for i in range(size - 1, -1, -1):
        row = inverse_pivots[i]
        if i < size - 1:
            row -= off[i] ** 2 * inverse_pivots[i + 1]
        row[row == 0] = _EPS
        np.reciprocal(row, out=row)

    start = np.random.default_rng(0).standard_normal(size)
    vectors = np.outer(start / np.linalg.norm(start), np.ones(count))
    impurity = np.ones(count)
    for _ in range(_STEPS):
        vectors[-1] *= inverse_pivots[-1]
        for i in range(size - 2, -1, -1):
            vectors[i] = (vectors[i] - off[i] * vectors[i + 1]) * inverse_pivots[i]
        for i in range(1, size):
            vectors[i] -= off[i - 1] * inverse_pivots[i] * vectors[i - 1]
        growth = np.sqrt(np.einsum("ij,ij->j", vectors, vectors))
        vectors /= growth
        impurity /= gap * growth  # any other eigenvector grew by 1/gap at most
        if impurity.max() < _EPS / 10:
            return eigenvalues[:count], vectors.T
    raise ArithmeticError("inverse iteration did not converge")
