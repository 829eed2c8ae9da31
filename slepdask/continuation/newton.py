"""Batched Newton steps on the dual of a regularised least-squares problem.

Both convex methods reduce to the unconstrained minimum, over a few dozen numbers u, of

    D(u) = u·(ridge u)/2 - z·u + sum_j phi_j((u @ matrix)_j),

where the slope of the convex potential phi is the spectrum. A batch shares `matrix` and differs in z.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# (batch, columns) -> value, slope and curvature of each phi_j
Potential = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
TOLERANCE = 1e-12  # on the Newton decrement, which is about the squared relative error of the spectrum


@dataclass(frozen=True)
class DualSolution:
    u: np.ndarray  # (batch, size)
    slope: np.ndarray  # (batch, columns)
    hessian: np.ndarray  # (batch, size, size), from just before the last step
    converged: np.ndarray  # (batch,)


class DualNewton:
    """Holds what a batch shares: the products of pairs of rows, which make all Hessians one matrix product."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix
        size = len(matrix)
        i, j = np.triu_indices(size)
        self._pairs = matrix[i] * matrix[j]
        self._unpack = np.zeros((size, size), int)
        self._unpack[i, j] = self._unpack[j, i] = np.arange(i.size)

    def hessian(self, curvature: np.ndarray, ridge: np.ndarray) -> np.ndarray:
        if len(curvature) < 4:  # too few to pay for reading all the pairs
            return (self.matrix * curvature[:, None]) @ self.matrix.T + np.diag(ridge)
        packed = curvature @ self._pairs.T
        packed[:, np.diag(self._unpack)] += ridge
        return np.take(packed, self._unpack, axis=1)

    def solve(
        self, potential: Potential, ridge: np.ndarray, z: np.ndarray, start: np.ndarray, max_steps: int = 500
    ) -> DualSolution:
        """Minimise D for each row of z, from `start`. Each row stops on its own, and says whether it converged."""
        u = np.array(np.broadcast_to(start, z.shape))
        t = u @ self.matrix
        state = [t, *(np.array(a) for a in potential(t))]
        _, _, slope, curvature = state
        hessians = np.empty((*z.shape, z.shape[1]))
        converged = np.zeros(len(z), bool)
        live = np.arange(len(z))
        for _ in range(max_steps):
            gradient = ridge * u[live] - z[live] + slope[live] @ self.matrix.T
            hessians[live] = hessian = self.hessian(curvature[live], ridge)
            step = -solve_symmetric(hessian, gradient)
            decrement = -np.einsum("bi,bi->b", gradient, step)
            length = _advance(potential, state, live, step @ self.matrix, (step * step) @ ridge, decrement)
            moved = length > 0
            u[live[moved]] += length[moved, None] * step[moved]
            converged[live] = np.abs(decrement) <= TOLERANCE
            live = live[moved & ~converged[live]]
            if not live.size:
                break
        return DualSolution(u, slope, hessians, converged)


def _advance(
    potential: Potential,
    state: list[np.ndarray],
    live: np.ndarray,
    shift: np.ndarray,
    stiffness: np.ndarray,
    decrement: np.ndarray,
) -> np.ndarray:
    """Search along each Newton step, move the rows `live` of `state` there, and return the lengths; 0 for none.

    `state` is t = u @ matrix and the potential there. A full step moves t by `shift`, and the ridge adds
    `stiffness` to the curvature along it. A shortened step must end near the line's minimum: stopping
    short of a kink would hide it from the next Hessian too, and the steps would zigzag.
    """
    t, value, slope, _ = state
    taken, low, high = np.zeros(len(live)), np.zeros(len(live)), np.ones(len(live))
    trying = np.flatnonzero(decrement > 0)
    a = np.ones(trying.size)
    for attempt in range(60):
        rows, along, gain, stiff = live[trying], shift[trying], decrement[trying], stiffness[trying]
        move = a[:, None] * along
        trial = potential(there := t[rows] + move)
        # D's rise above its tangent and its derivative, formed so that the large terms z·u never enter.
        rise = (trial[0] - value[rows] - slope[rows] * move).sum(axis=1) + a * a * stiff / 2
        derivative = ((trial[1] - slope[rows]) * along).sum(axis=1) + a * stiff - gain
        lower = rise <= 0.99 * a * gain + 1e-14 * np.abs(value[rows]).sum(axis=1)
        good = lower & ((a == 1) | (np.abs(derivative) <= 0.1 * gain) | (attempt > 40))
        taken[trying[good]] = a[good]
        for old, new in zip(state, (there, *trial), strict=True):
            old[rows[good]] = new[good]
        again = ~good & (gain > TOLERANCE)
        trying, a, derivative = trying[again], a[again], derivative[again]
        if not trying.size:
            break
        low[trying] = np.where(derivative < 0, a, low[trying])
        high[trying] = np.where(derivative < 0, high[trying], a)
        bend = (trial[2][again] * along[again] ** 2).sum(axis=1) + stiff[again]
        guess, width = a - derivative / (bend + 1e-300), high[trying] - low[trying]
        useful = (low[trying] < guess) & (guess < high[trying] - 0.2 * width * (derivative > gain[again]))
        a = np.where(useful, guess, low[trying] + 0.3 * width)
    return taken


def solve_symmetric(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve a stack of positive systems whose diagonals span many orders, guarded against rounding."""
    scale = 1 / np.sqrt(np.einsum("bii->bi", matrices))
    scaled = matrices * scale[:, :, None]
    scaled *= scale[:, None, :]
    np.einsum("bii->bi", scaled)[:] += 1e-14
    return scale * np.linalg.solve(scaled, (scale * vectors)[..., None])[..., 0]
