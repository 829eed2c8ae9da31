"""Decompositions of the matrices that a kernel gives, which have up to thousands of rows, and a rank of a few dozen."""

from functools import lru_cache

import numpy as np
import scipy

RANK_TOLERANCE = 1e-14  # of the largest singular value: smaller ones are rounding
FIRST_SKETCH = 96  # columns, which is enough for most kernels
SPARE = 12  # columns of a sketch that must hold only rounding; a missed direction is then all but excluded
PANEL = 16  # columns that LAPACK's recursive QR takes at once


def qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `numpy.linalg.qr`, which takes one column at a time in so narrow a matrix, and up to three times as long."""
    if not (rank := min(matrix.shape)):
        return np.linalg.qr(matrix)
    packed, blocks, _ = scipy.linalg.lapack.dgeqrt(min(PANEL, rank), matrix)
    first_columns = np.eye(len(matrix), rank, order="F")
    return scipy.linalg.lapack.dgemqrt(packed[:, :rank], blocks, first_columns)[0], _upper(packed[:rank])


def triangle(matrix: np.ndarray) -> np.ndarray:
    """The R of `qr` alone: R.T @ R = matrix.T @ matrix."""
    rank = min(matrix.shape)
    return _upper(scipy.linalg.lapack.dgeqrt(min(PANEL, rank), matrix)[0][:rank]) if rank else matrix[:0]


def _upper(matrix: np.ndarray) -> np.ndarray:
    """As `numpy.triu`, in a third of the time."""
    return np.where(_is_below_diagonal(*matrix.shape), 0.0, matrix)


@lru_cache(maxsize=32)
def _is_below_diagonal(rows: int, columns: int) -> np.ndarray:
    return np.tri(rows, columns, -1, bool)


def truncated_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, s and V^T, cut to the numerical rank.

    A few more random combinations of the columns than that rank span all of them. With an orthonormal basis Q of such a
    sketch, matrix = Q Q^T matrix, and only the small Q^T matrix is decomposed. The random numbers are always the same.
    """
    width = FIRST_SKETCH
    while 2 * width < min(matrix.shape):
        basis, _ = qr(matrix @ np.random.default_rng(0).standard_normal((matrix.shape[1], width)))
        u, s, vt = _plain(basis.T @ matrix)
        if s.size + SPARE <= width:
            return basis @ u, s, vt
        width *= 2
    return _plain(matrix)


def _plain(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    rank = int((s > RANK_TOLERANCE * s[0]).sum())
    return u[:, :rank], s[:rank], vt[:rank]
