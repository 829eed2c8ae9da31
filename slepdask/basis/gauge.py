"""Statistics as a gauge: ψ_n = ±g V_n, with g = cosh(cy) for fermions and sinh(cy)/y for bosons.

The V_n are orthonormal in the metric ρ = g², and solve ρ⁻¹ ∂(1 − y²) ρ ∂V + 𝒱 V = χ V with 𝒱 = (Dg)/g.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from slepdask.basis.checks import check_points, check_positive, check_statistics
from slepdask.basis.legendre import NEAR_ZERO
from slepdask.errors import InputError


def log_metric(statistics: str, c: float, y: ArrayLike) -> np.ndarray:
    """log ρ(y), for any c."""
    z = np.maximum(_argument(c, y), NEAR_ZERO)
    if check_statistics(statistics) == "fermion":
        return 2 * (z + np.log((1 + np.exp(-2 * z)) / 2))
    return 2 * (z + np.log(-np.expm1(-2 * z) / (2 * z) * c))


def metric(statistics: str, c: float, y: ArrayLike) -> np.ndarray:
    """ρ(y): cosh²(cy) for fermions, sinh²(cy)/y² for bosons."""
    logarithm = log_metric(statistics, c, y)
    if logarithm.max(initial=0) > math.log(np.finfo(float).max):
        raise InputError("the metric overflows where beta * |omega| is above 710; use log_metric")
    return np.exp(logarithm)


def potential(statistics: str, c: float, y: ArrayLike) -> np.ndarray:
    """𝒱(y): c² − 2cy tanh(cy) for fermions, c² − 2(cy coth(cy) − 1)/y² for bosons."""
    z = _argument(c, y)
    if check_statistics(statistics) == "fermion":
        return c * c - 2 * z * np.tanh(z)
    small, large = np.minimum(z, 1), np.maximum(z, 1)
    fraction = np.zeros_like(z)  # Lambert's continued fraction for (z coth z − 1)/z², which cancels at small z
    for k in range(21, 1, -2):
        fraction = 1 / (k + small**2 * fraction)
    return c * c * (1 - 2 * np.where(z < 1, fraction, (large / np.tanh(large) - 1) / large**2))


def _argument(c: float, y: ArrayLike) -> np.ndarray:
    return check_positive("c", c) * np.abs(check_points("y", y, -1, 1))
