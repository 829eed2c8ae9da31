"""Bounds on ∫f(omega) A(omega) that hold for every non-negative spectrum that fits the data.

The spectra whose chi² is below a limit contain the true one with the stated probability, so the least
and the greatest integral among them bracket the true one, for all f at once. No regulariser enters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from slepdask.continuation.data.covariance import chi2_limit
from slepdask.continuation.grid import cell_edges
from slepdask.continuation.nonnegative import best_fit
from slepdask.continuation.problem import Problem
from slepdask.errors import InputError

Window = tuple[float, float] | Callable[[np.ndarray], np.ndarray]
REFINEMENT = 3  # the extreme spectra are a few delta peaks, so they get a finer grid than the estimate
USEFUL_GAIN = 10.0  # a weaker direction raises the limit on chi² by more than it rules out


@dataclass(frozen=True)
class Windows:
    """Weight functions as arrays.

    An interval's edge rises linearly over a step of the spectrum's grid, exactly as it does in the
    estimated weight. A `sharp` edge is a jump, and its bounds allow for a delta peak just to either side.
    """

    cells: np.ndarray  # (windows, frequencies): the mean of f over each cell of the spectrum's grid
    omega: np.ndarray  # (fine,)
    values: np.ndarray  # (windows, fine)

    @classmethod
    def of(cls, windows: Sequence[Window], omega: np.ndarray, sharp: bool = False) -> "Windows":
        limits = np.array([w for w in windows if sharp and not callable(w)], float).ravel()
        fine = np.interp(np.arange(REFINEMENT * (omega.size - 1) + 1) / REFINEMENT, np.arange(omega.size), omega)
        near = np.concatenate([np.nextafter(limits, -np.inf), limits, np.nextafter(limits, np.inf)])
        fine = np.union1d(fine, np.clip(near, omega[0], omega[-1]))
        edges = cell_edges(omega)
        cells, values = np.empty((len(windows), omega.size)), np.empty((len(windows), fine.size))
        for i, window in enumerate(windows):
            if callable(window):
                cells[i], values[i] = window(omega), window(fine)
                if not np.isfinite(values[i]).all():
                    raise InputError(f"window {i} is not finite at every frequency")
                continue
            low, high = window
            if high <= omega[0] or low >= omega[-1]:
                raise InputError(f"the window {low:g}:{high:g} lies outside the range {omega[0]:g}:{omega[-1]:g}")
            cells[i] = np.diff(np.clip(edges, low, high)) / np.diff(edges)
            values[i] = (low <= fine) & (fine <= high) if sharp else np.interp(fine, omega, cells[i])
        return cls(cells, fine, values)


def fitting_set(problem: Problem, omega: np.ndarray, probability: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The matrix, data and limit of the set {x >= 0 on `omega`: |matrix @ x - z|² <= limit}."""
    used = problem.gains >= min(USEFUL_GAIN, problem.gains[:4].min())
    matrix, z = problem.matrix_at(omega)[used], problem.z[used]
    limit = chi2_limit(len(z), probability, None if problem.held_out is None else problem.held_out[:, used])
    # Unlucky noise would leave a tiny set, or none, and so bounds that look precise.
    return matrix, z, max(limit, best_fit(matrix, z)[1] + chi2_limit(1, probability))


def window_bounds(problem: Problem, windows: Windows, probability: float = 0.95) -> np.ndarray:
    """(2, windows): lower and upper bounds. One that the data do not set is infinite."""
    if not len(windows.values):
        return np.empty((2, 0))
    fitting = fitting_set(problem, windows.omega, probability)
    return problem.norm * np.array([[side * _greatest(side * f, *fitting) for f in windows.values] for side in (-1, 1)])


def _greatest(f: np.ndarray, matrix: np.ndarray, z: np.ndarray, limit: float) -> float:
    """The maximum of f·x over the set.

    Fitting the data together with one more equation, f·x = target, gives the least chi² for the f·x that
    it reaches. Both grow with the target, so a root search finds the target at which chi² meets the limit.
    """
    scale = np.abs(f).max()
    if scale == 0:
        return 0.0
    stiffness = 1e3
    stacked = np.vstack([matrix, stiffness * f / scale])

    def reach(target: float) -> tuple[float, float]:
        x, _ = best_fit(stacked, np.append(z, stiffness * target))
        return float(f @ x / scale), float(np.linalg.norm(matrix @ x - z) - np.sqrt(limit))

    start, distance = float(f @ best_fit(matrix, z)[0] / scale), 0.03
    while (found := reach(start + distance))[1] < 0:
        if found[0] < start + distance - 10:  # f·x has stopped following: positivity is the bound
            return scale * found[0]
        if distance > 1e7:
            return np.inf
        distance *= 6
    return scale * reach(scipy.optimize.brentq(lambda t: reach(t)[1], start, start + distance, xtol=1e-9, rtol=1e-7))[0]
