"""The range in which bases are built, and the checks that refuse anything outside it."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from slepdask.errors import InputError

STATISTICS = ("fermion", "boson")
MIN_BETA_OMEGA = 1e-6
MAX_BETA_OMEGA = 1e4
MIN_EPS, MAX_EPS = 1e-15, 0.1
MAX_SIZE = 5000
_SLACK = 1e-12  # a limit may be passed by the rounding of a product or a grid


def check_statistics(statistics: str) -> str:
    if statistics not in STATISTICS:
        raise InputError(f"statistics must be 'fermion' or 'boson', not {statistics!r}")
    return str(statistics)


def check_positive(name: str, value: object) -> float:
    array = np.asarray(value, dtype=object)
    number = array.item() if array.ndim == 0 else value
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 < float(number) < math.inf:
        raise InputError(f"{name} must be a finite number above 0, not {number!r}")
    return float(number)


def check_window(beta: object, omega_max: object) -> tuple[float, float]:
    """β and ω_max as floats, if a basis can be built for them."""
    b, w = check_positive("beta", beta), check_positive("omega_max", omega_max)
    product = f"beta * omega_max = {b:g} * {w:g} = {b * w:.12g}"
    if b * w > MAX_BETA_OMEGA * (1 + _SLACK):
        raise InputError(f"{product} is above the limit of {MAX_BETA_OMEGA:g}; lower beta or omega_max")
    if b * w < MIN_BETA_OMEGA * (1 - _SLACK):
        raise InputError(f"{product} is below the limit of {MIN_BETA_OMEGA:g}; raise beta or omega_max")
    return b, w


def check_eps(eps: object) -> float:
    value = check_positive("eps", eps)
    if not MIN_EPS <= value <= MAX_EPS:
        raise InputError(f"eps must lie between {MIN_EPS:g} and {MAX_EPS:g}, not {value:g}")
    return value


def check_count(name: str, count: object) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= MAX_SIZE:
        raise InputError(f"{name} must be a whole number from 1 to {MAX_SIZE}, not {count!r}")
    return int(count)


def check_points(name: str, points: ArrayLike, low: float = -math.inf, high: float = math.inf) -> np.ndarray:
    """Finite real points within [low, high], as floats. Those outside by rounding only are moved in."""
    values = np.asarray(points)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} must be real numbers, not {values.dtype}")
    values = values.astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite, and holds NaN or infinity")
    slack = _SLACK * (high - low)
    outside = (values < low - slack) | (values > high + slack)
    if outside.any():
        raise InputError(f"{name} must lie between {low:g} and {high:g}, and {values[outside][0]:.15g} does not")
    return np.clip(values, low, high)
