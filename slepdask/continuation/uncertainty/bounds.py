"""Bounds on ∫f(omega) A(omega) that hold for every non-negative spectrum that fits the data.

The spectra whose chi² is below a limit contain the true one with the stated probability, so the least
and the greatest integral among them bracket the true one, for all f at once. No regulariser enters.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy
from numpy.polynomial.polynomial import polyval

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.chi2_limits import chi2_limit
from slepdask.continuation.grid import cell_edges, extended, refined
from slepdask.continuation.nonnegative import best_fit
from slepdask.continuation.problem import Problem
from slepdask.errors import InputError

Window = tuple[float, float] | Callable[[np.ndarray], np.ndarray]
REFINEMENT = 3  # the extreme spectra are a few delta peaks, so they get a finer grid than the estimate
FUNCTION_REACH = 10.0  # of the grid's range: so far a window's function is followed
GROWING_REACH = 1.5  # and so far if it grows for ever, as a moment's does, since no data could bound it then
USEFUL_GAIN = 10.0  # a weaker direction raises the limit on chi² by more than it rules out
LARGEST_GAIN = 1e7  # a frequency with more holds no weight to speak of, and would drown the others in rounding
LEAST_DIRECTIONS = 4  # are used however weak they are, so that noisy data bound something
LARGEST_CORRELATION = 0.8  # of successive bins, that is allowed for; they have long been flagged by then
MOMENT_ORDERS = 9  # moments can be given up to the eighth
# The limit lies at least this far above the best chi², which is the 95% point for one fitted number. Unlucky
# noise would otherwise leave a tiny set, or none, and so bounds that look precise.
LEAST_ROOM = 3.84

# The search for a bound, in units of the norm times the largest |f|.
STIFFNESS = 1e3  # the inverse error of the equation f·x = target
FIRST_STRIDE = 0.03  # a usual distance from the best fit to a bound
STRIDE_GROWTH = 6.0
STALLED = 10.0  # if f·x lags this far behind its target, positivity is the bound and not chi²
UNBOUNDED = 1e7  # if f·x gets this far, the data set no bound


def open_ends(settings: Mapping[str, Any]) -> tuple[bool, bool]:
    """Whether the spectrum may go on below and above the grid, from a job's settings as its store records them.

    An end that the user gave is knowledge, and the bounds rest on it. An end chosen from the data is none.
    At zero temperature the lower end is closed, since the data rule out any weight below it.
    """
    chosen = settings.get("omega") is None and settings.get("omega_max") is None
    if settings.get("omega_min") is not None or settings.get("zero_temperature"):
        return False, chosen
    return chosen, chosen


@dataclass(frozen=True)
class Windows:
    """Weight functions as arrays.

    An interval's edge rises linearly over a step of the spectrum's grid, exactly as it does in the
    estimated weight. A `sharp` edge is a jump, and its bounds allow for a delta peak just to either side.
    """

    cells: np.ndarray  # (windows, frequencies): the mean of f over each cell of the spectrum's grid
    omega: np.ndarray  # (fine,): where the bounds allow for weight
    values: np.ndarray  # (windows, fine)

    @classmethod
    def of(
        cls,
        windows: Sequence[Window],
        omega: np.ndarray,
        sharp: bool = False,
        open_ends: tuple[bool, bool] = (False, False),
    ) -> "Windows":
        """For a spectrum on the grid `omega`, which may go on beyond those of its ends that are open."""
        grid = extended(omega, *open_ends)
        fine = refined(grid, REFINEMENT)
        if sharp:
            edges = np.array([window for window in windows if not callable(window)], float).ravel()
            near = np.concatenate([np.nextafter(edges, -np.inf), edges, np.nextafter(edges, np.inf)])
            fine = np.union1d(fine, np.clip(near, grid[0], grid[-1]))

        cells, values = np.empty((len(windows), omega.size)), np.empty((len(windows), fine.size))
        for i, window in enumerate(windows):
            if callable(window):
                cells[i], values[i] = window(omega), _function_values(window, omega, fine)
                if not np.isfinite(values[i]).all():
                    raise InputError(f"window {i} is not finite at every frequency")
                continue
            low, high = window
            if not any(open_ends) and (high <= omega[0] or low >= omega[-1]):
                raise InputError(f"the window {low:g}:{high:g} lies outside the range {omega[0]:g}:{omega[-1]:g}")
            cells[i] = _covered(omega, low, high)
            values[i] = (low <= fine) & (fine <= high) if sharp else np.interp(fine, grid, _covered(grid, low, high))
        return cls(cells=cells, omega=fine, values=values)


def _covered(omega: np.ndarray, low: float, high: float) -> np.ndarray:
    """The share of each cell of the grid that lies in the interval."""
    edges = cell_edges(omega)
    return np.diff(np.clip(edges, low, high)) / np.diff(edges)


def _function_values(function: Callable[[np.ndarray], np.ndarray], omega: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """A window's function on the fine grid. Beyond its reach, or where it overflows, it keeps its last value."""
    end = np.abs(omega).max()
    near = fine[np.abs(fine) <= FUNCTION_REACH * end]
    with np.errstate(all="ignore"):
        values = np.broadcast_to(function(near), near.shape)
        for side in -1, 1:
            beyond = side * near > GROWING_REACH * end
            outward = np.abs(values[beyond][::side])
            if outward.size and outward[0] > 0 and (np.diff(outward) > 0).all() and outward[-1] > 2 * outward[0]:
                values = np.where(beyond, np.nan, values)
    usable = np.isfinite(values) | ((omega[0] <= near) & (near <= omega[-1]))
    return np.interp(fine, near[usable], values[usable])


@dataclass(frozen=True)
class FittingSet:
    """The spectra that fit one series: those with |matrix @ x - z|² <= limit, where x >= 0 is the weight over `norm`.

    Beside the axis it holds plain arrays and numbers, so that a store can keep it. Rows of zeros change nothing.
    """

    axis: Axis
    rows: np.ndarray  # (size, points): matrix = norm (rows @ kernel + polynomial @ omega^n)
    polynomial: np.ndarray  # (size, MOMENT_ORDERS): the share of the known moments, by their order n
    z: np.ndarray  # (size,)
    limit: float
    norm: float
    even: bool  # only even spectra belong to the set

    @classmethod
    def of(cls, problem: Problem, probability: float = 0.95, autocorrelation: float = 0.0) -> "FittingSet":
        """The set that holds the true spectrum with this probability.

        A correlation r of successive bins, though too weak to be a doubt, enlarges the variance by (1 + r)/(1 - r).
        """
        used = problem.gains >= min(USEFUL_GAIN, problem.gains[:LEAST_DIRECTIONS].min())
        polynomial = np.zeros((len(problem.z), MOMENT_ORDERS))
        polynomial[:, list(problem.constraints.moments)] = problem.moment_rows
        held_out = None if problem.held_out is None else problem.held_out[:, used]
        r = min(max(autocorrelation, 0.0), LARGEST_CORRELATION)
        limit = chi2_limit(int(used.sum()), probability, held_out) * (1 + r) / (1 - r)
        return cls(
            axis=problem.axis,
            rows=problem.projector[used],
            polynomial=polynomial[used],
            z=problem.z[used],
            limit=_allow_for_skewness(limit, problem.skewness),
            norm=problem.norm,
            even=problem.constraints.even,
        )

    def matrix_at(self, omega: np.ndarray) -> np.ndarray:
        """The matrix (size, frequencies) for any frequencies; where the data forbid weight, x stands for less of it."""
        return self._damped(omega)[0]

    def _damped(self, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrix with no gain above LARGEST_GAIN, and the factors by which its columns were scaled for that."""

        def at(w: np.ndarray) -> np.ndarray:
            return (self.norm * self.rows) @ self.axis.kernel(w) + polyval(w, self.norm * self.polynomial.T)

        matrix = (at(omega) + at(-omega)) / 2 if self.even else at(omega)
        damping = LARGEST_GAIN / np.maximum(np.abs(matrix).max(axis=0), LARGEST_GAIN)
        return matrix * damping, damping

    def bounds(self, windows: Windows) -> np.ndarray:
        """(2, windows): lower and upper bounds. One that the data do not set is infinite."""
        if not len(windows.values):
            return np.empty((2, 0))
        matrix, damping = self._damped(windows.omega)
        best, least_chi2 = best_fit(matrix, self.z)
        limit = max(self.limit, least_chi2 + LEAST_ROOM)
        values = windows.values
        if self.even:  # each x then stands for a pair of delta peaks, at omega and at -omega
            values = (values + [np.interp(-windows.omega, windows.omega, f) for f in values]) / 2
        lower = [-_greatest(-f, matrix, self.z, limit, best) for f in values * damping]
        upper = [_greatest(f, matrix, self.z, limit, best) for f in values * damping]
        return self.norm * np.array([lower, upper])


def _allow_for_skewness(limit: float, skewness: float) -> float:
    """A sample that lacks the rare large values has too small a mean and too small an error at once.

    For a mean of skewness g, this moves the quantile t of Student's ratio by g (2t² + 1)/6 (Cornish and Fisher).
    """
    return float((np.sqrt(limit) + skewness * (2 * limit + 1) / 6) ** 2)


def _greatest(f: np.ndarray, matrix: np.ndarray, z: np.ndarray, limit: float, best: np.ndarray) -> float:
    """The maximum of f·x over x >= 0 with |matrix @ x - z|² <= limit, starting from the best fit.

    Fitting the data together with one more equation, f·x = target, gives the least chi² for the f·x that
    it reaches. Both grow with the target, so a root search finds the target at which chi² meets the limit.
    """
    scale = np.abs(f).max()
    if scale == 0:
        return 0.0
    stacked = np.vstack([matrix, STIFFNESS * f / scale])

    @cache
    def aim_at(target: float) -> tuple[float, float]:
        """The f·x that the fit reaches, and by how much its distance from the data exceeds the limit."""
        x, _ = best_fit(stacked, np.append(z, STIFFNESS * target), like=best)
        return float(f @ x / scale), float(np.linalg.norm(matrix @ x - z) - np.sqrt(limit))

    start, stride = float(f @ best / scale), FIRST_STRIDE
    while aim_at(start + stride)[1] < 0:
        reached = aim_at(start + stride)[0]
        if reached < start + stride - STALLED:
            return scale * reached
        if stride > UNBOUNDED:
            return np.inf
        stride *= STRIDE_GROWTH
    target = scipy.optimize.brentq(lambda t: aim_at(t)[1], start, start + stride, xtol=1e-9, rtol=1e-7)
    return scale * aim_at(target)[0]
