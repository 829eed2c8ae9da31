"""Numbers in the forms in which the page holds them. `unpacked` in common.js is the inverse of `packed`."""

import base64
from typing import Any

import numpy as np

LEVELS = 32767
DIGITS = 7  # of single numbers


def packed(curves: np.ndarray) -> str:
    """Each curve (..., points) as its largest size s in a float32, and then as int16 n, with y = s n |n| / LEVELS².

    The error is below 3e-5 √(s |y|), so that weak features keep their shape beside a sharp peak. −32768 is NaN.
    """
    curves = np.asarray(curves, float)
    is_finite = np.isfinite(curves)
    values = np.where(is_finite, curves, 0)
    sizes = np.abs(values).max(axis=-1, keepdims=True, initial=0)
    levels = np.rint(LEVELS * np.sign(values) * np.sqrt(np.abs(values) / np.where(sizes > 0, sizes, 1)))
    parts = sizes.astype("<f4", order="C"), np.where(is_finite, levels, -LEVELS - 1).astype("<i2", order="C")
    return base64.b64encode(np.concatenate([part.view(np.uint8) for part in parts], axis=-1).tobytes()).decode()


def listed(values: Any) -> Any:
    """As nested lists for JSON, which has null for what is not finite."""
    values = np.asarray(values, float)
    rounded = [float(f"{value:.{DIGITS}g}") if np.isfinite(value) else None for value in values.ravel().tolist()]
    return np.array(rounded, object).reshape(values.shape).tolist()


class Cells:
    """Runs of neighbouring frequencies that are merged, so that there are at most so many."""

    def __init__(self, omega: np.ndarray, weights: np.ndarray, most: int) -> None:
        self.size = -(-omega.size // most)
        self.starts, self.weights = np.arange(0, omega.size, self.size), weights
        self.omega = self.mean(omega)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over the last axis. It keeps the weight."""
        return np.add.reduceat(values * self.weights, self.starts, axis=-1) / np.add.reduceat(self.weights, self.starts)
