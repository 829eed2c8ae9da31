"""Real-frequency grids and their quadrature weights."""

import math

import numpy as np

from slepdask.continuation.axis import Axis
from slepdask.errors import InputError

TIME_STEP = 0.4  # the step at zero, times the longest time: exp(-omega tau) then changes little from point to point
UNIFORM_STEP = 0.6  # the step at zero over a uniform grid's, since the data resolve low frequencies best
WIDE_POINTS = 601
HIDDEN_GROWTH = 20.0  # a correlator's fastest-growing part may start as exp(-20) of it
FAR = 1e4  # of a grid's span: weight that lies further out looks the same to the data, or is invisible to them
STEP_GROWTH = 1.12  # beyond a grid's end, or away from a focus; the data resolve far less than this


def sinh_grid(low: float, high: float, points: int, step: float) -> np.ndarray:
    """omega = centre + a sinh(u) for evenly spaced u, with at most this step at the centre.

    The centre is zero, or the end that is nearest to it. The grid is uniform within a of it, and logarithmic beyond.
    """
    centre = min(max(0.0, low), high)
    ends = np.array([low, high]) - centre
    step = min(step, UNIFORM_STEP * (high - low) / (points - 1))
    a = high - low
    for _ in range(80):  # to a du = step, which this nears by a factor 0.6 or better each time
        a = step * (points - 1) / (math.asinh(ends[1] / a) - math.asinh(ends[0] / a))
    omega = centre + a * np.sinh(np.linspace(math.asinh(ends[0] / a), math.asinh(ends[1] / a), points))
    return _with_ends(omega, low, high)


def focused(omega: np.ndarray, band: tuple[float, float], step: float) -> np.ndarray:
    """As many points over the same range, with up to half of them moved to give this step within a band.

    On a symmetric grid the band is one of |omega|.
    """
    fine = refined(omega, 20)
    middles = (fine[1:] + fine[:-1]) / 2
    middles = np.abs(middles) if is_symmetric(omega) else middles
    distance = np.abs(middles - np.clip(middles, *band))
    own = np.full(middles.size, 1 / 20)  # how many of the grid's steps lie in each fine step, and how many should
    lacking = np.maximum(np.diff(fine) / (step + (STEP_GROWTH - 1) * distance) - own, 0)
    count = np.append(0, np.cumsum(own + lacking * own.sum() / max(lacking.sum(), own.sum())))
    return _with_ends(np.interp(np.linspace(0, count[-1], omega.size), count, fine), omega[0], omega[-1])


def _with_ends(omega: np.ndarray, low: float, high: float) -> np.ndarray:
    """The grid freed of rounding at its ends, and in its symmetry if it has one."""
    omega[[0, -1]] = low, high
    return (omega - omega[::-1]) / 2 if low == -high else omega


def longest_time(axis: Axis) -> float:
    """Beta, or twice the last time if that is less: the inverse of the finest scale in omega that the axis can see."""
    return min(axis.beta, 2 * float(axis.points[-1])) if axis.in_time else axis.beta


def wide_grid(axis: Axis, growing: np.ndarray | None = None) -> np.ndarray:
    """A coarse grid over all frequencies that the sampling can resolve.

    At zero temperature it begins at zero, or low enough for the correlator `growing` if that is given.
    """
    low = 0.0 if axis.zero_temperature else -axis.reach
    if axis.zero_temperature and growing is not None:
        size = np.abs(growing)
        growth = math.log(size.max() / size[0]) if size[0] else 0.0
        low = -min(axis.reach, (growth + HIDDEN_GROWTH) / float(np.ptp(axis.points)))
    return sinh_grid(low, axis.reach, WIDE_POINTS, TIME_STEP / longest_time(axis))


def check_grid(omega: np.ndarray) -> None:
    """Refuse a user's grid that no spectrum can live on."""
    if omega.ndim != 1 or omega.size < 11:
        raise InputError("the omega grid must be one list of at least 11 frequencies")
    if not np.isfinite(omega).all() or (np.diff(omega) <= 0).any():
        raise InputError("the omega grid must be finite and strictly increasing")


def is_symmetric(omega: np.ndarray) -> bool:
    """Whether the grid is its own mirror image."""
    return bool(np.abs(omega + omega[::-1]).max() <= 1e-6 * np.abs(omega).max())


def even_part(values: np.ndarray) -> np.ndarray:
    """(f(omega) + f(-omega))/2 along the last axis, on a symmetric grid."""
    return (values + values[..., ::-1]) / 2


def cell_edges(omega: np.ndarray) -> np.ndarray:
    """The (points + 1,) boundaries of the intervals that the points stand for."""
    return np.concatenate([omega[:1], (omega[1:] + omega[:-1]) / 2, omega[-1:]])


def quadrature_weights(omega: np.ndarray) -> np.ndarray:
    """Weights of the trapezoidal rule."""
    return np.diff(cell_edges(omega))


def refined(omega: np.ndarray, parts: int) -> np.ndarray:
    """The grid with each step cut into equal parts."""
    return np.interp(np.arange(parts * (omega.size - 1) + 1) / parts, np.arange(omega.size), omega)


def extended(omega: np.ndarray, below: bool, above: bool) -> np.ndarray:
    """The grid continued to what is in effect infinity, with steps that grow geometrically from its own last one."""

    def distances(step: float) -> np.ndarray:
        count = math.log(FAR * np.ptp(omega) / step * (STEP_GROWTH - 1), STEP_GROWTH)
        return np.cumsum(step * STEP_GROWTH ** np.arange(math.ceil(count)))

    lower = omega[0] - distances(omega[1] - omega[0])[::-1] if below else []
    upper = omega[-1] + distances(omega[-1] - omega[-2]) if above else []
    return np.concatenate([lower, omega, upper])
