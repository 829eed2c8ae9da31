"""What Matsubara frequencies say about themselves: w_n = (2n + 1) pi/beta for fermions, and 2n pi/beta for bosons."""

import numpy as np

from slepdask.ensemble import FIRST_FREQUENCY_ROUNDING, FREQUENCY_ROUNDING

_CLEAR_PARITY = 1000  # in units of pi/beta; further out, rounding may make an odd frequency look even
_SAFE_FACTOR = 10  # pi/beta from one printed frequency is precise enough to number those up to this many times it


def matsubara_statistics(points: np.ndarray, beta: float) -> str | None:
    """The statistics whose frequencies these are at this beta, if any."""
    multiple = points * beta / np.pi
    whole = np.round(multiple)
    rounding = 2 * FIRST_FREQUENCY_ROUNDING + FREQUENCY_ROUNDING * np.abs(whole)  # `check_axis` has the last word
    if not (np.abs(multiple - whole) < rounding).all() or np.unique(whole).size < whole.size:
        return None
    odd = whole[np.abs(whole) <= max(_CLEAR_PARITY, np.abs(whole).min())] % 2
    return "fermion" if odd.all() else None if odd.any() else "boson"


def consecutive_beta(points: np.ndarray) -> float | None:
    """Beta, if these are consecutive Matsubara frequencies."""
    return _confirmed(points, 2 * np.pi * (points.size - 1) / np.ptp(points)) if np.ptp(points) else None


def matsubara_beta(points: np.ndarray) -> float | None:
    """Beta, if these are Matsubara frequencies: consecutive, or scattered as those of an IR or a DLR basis are.

    Scattered ones must include two neighbours, or the lowest frequency that is not zero.

    >>> matsubara_beta(np.array([1, 3, 9, 75, 2001]) * np.pi / 100)
    100.0
    """
    if points.size < 2 or not np.isfinite(points).all():
        return None
    if (beta := consecutive_beta(points)) or not points.any():
        return beta
    sizes = np.unique(np.abs(points[points != 0]))
    # pi/beta is half the step between neighbours, or the lowest fermionic frequency, or half the lowest bosonic one.
    units = {np.diff(np.sort(points)).min() / 2, sizes[0], sizes[0] / 2} - {0}
    betas = (_confirmed(points, np.pi / _refined(unit, sizes)) for unit in sorted(units, reverse=True))
    return next(filter(None, betas), None)


def _refined(unit: float, sizes: np.ndarray) -> float:
    """Pi/beta from ever higher frequencies, which a fixed number of decimals gives more precisely."""
    at = 0
    while True:
        unit = sizes[at] / max(np.round(sizes[at] / unit), 1)
        if at == sizes.size - 1:
            return unit
        at = max(at + 1, int(np.searchsorted(sizes, _SAFE_FACTOR * sizes[at])) - 1)


def _confirmed(points: np.ndarray, beta: float) -> float | None:
    return float(f"{beta:.10g}") if 0 < beta < np.inf and matsubara_statistics(points, beta) else None
