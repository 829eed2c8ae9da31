"""Non-negative least squares: the best fit by any spectrum, with no prior."""

import numpy as np

from slepdask.continuation import native


def best_fit(matrix: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, float]:
    """The non-negative x of least chi², and that chi²."""
    scale = np.linalg.norm(matrix, axis=0)
    scale = np.where(scale > 1e-14 * scale.max(), scale, np.inf)  # what the data cannot see gets no weight
    if z.shape != matrix.shape[:1] or not np.isfinite(z @ z + np.abs(matrix).max()):
        raise ValueError("the compressed data are not finite")
    x, report = np.zeros(scale.size), np.zeros(2)
    native.call("nonnegative_fit", *matrix.shape, native.padded(matrix / scale), z, 30 * scale.size, x, report)
    if not report[0]:
        raise RuntimeError("the best non-negative fit was not found")
    return x / scale, float(report[1])
