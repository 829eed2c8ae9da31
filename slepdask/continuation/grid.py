"""Real-frequency grids and their quadrature weights."""

import math

import numpy as np

from slepdask.errors import InputError

FAR = 1e4  # of a grid's span: weight that lies further out looks the same to the data, or is invisible to them
STEP_GROWTH = 1.12  # beyond a grid's end; the data resolve far less than this there


def default_grid(beta: float, omega_max: float, points: int, positive: bool = False) -> np.ndarray:
    """A sinh grid on [-omega_max, omega_max], or on [0, omega_max], whose step at zero is at most 0.4/beta.

    The step at zero is also at most 0.6 of a uniform grid's, since the data resolve low frequencies best.
    """
    t = np.linspace(0 if positive else -1, 1, points)
    ratio = min(0.6, 0.4 / (beta * omega_max * (t[1] - t[0])))
    stretch = 2.0
    for _ in range(80):  # to stretch/sinh(stretch) = ratio, which this nears by a factor 0.6 or better each time
        stretch = math.asinh(stretch / ratio)
    omega = omega_max * (np.sinh(stretch * t) / np.sinh(stretch))
    return omega if positive else (omega - omega[::-1]) / 2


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
