"""Non-negative least squares: the best fit by any spectrum, with no prior."""

import math

import numpy as np

from slepdask.continuation import native

UNSEEN = 1e-14  # of the longest column: a shorter one is rounding, and gets no weight
STEPS_PER_COLUMN = 30  # a fit takes less than one


def best_fit(matrix: np.ndarray, z: np.ndarray, like: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """The non-negative x of least chi², and that chi². The search begins with the columns of a similar fit."""
    lengths = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    largest = lengths.max()
    if z.shape != matrix.shape[:1] or not math.isfinite(z @ z + largest):
        raise ValueError("the compressed data are not finite")
    scale = 1 / np.where(lengths > UNSEEN * largest, lengths, np.inf)
    x, report = np.zeros(scale.size), np.zeros(2)
    guesses = np.empty(0, int) if like is None else like.nonzero()[0]
    problem = (*matrix.shape, matrix, scale, z)
    native.call("nonnegative_fit", *problem, guesses.size, guesses, STEPS_PER_COLUMN * scale.size, x, report)
    if not report[0]:
        raise RuntimeError("the best non-negative fit was not found")
    return x * scale, float(report[1])
