"""Newton's method on the dual of a regularised least-squares problem.

Both convex methods reduce to the unconstrained minimum, over a few dozen numbers u, of

    D(u) = ridge |u[:data]|²/2 - z·u[:data] + sum_j phi_j((u @ matrix)_j),

where the slope of the convex potential phi is the spectrum. The steps are taken in native/newton.c. Each problem
stops on its own, when its Newton decrement is below 1e-12. A batch shares the factorisation of its first step.
"""

from dataclasses import dataclass

import numpy as np

from slepdask.continuation import native

MAX_STEPS = 500


@dataclass(frozen=True)
class DualSolution:
    """A row that did not converge holds zeros."""

    u: np.ndarray  # (batch, size)
    slope: np.ndarray  # (batch, columns)
    converged: np.ndarray  # (batch,)
    log_evidence: np.ndarray  # in Laplace's approximation; it has a meaning for the exponential potential
    freedom: np.ndarray  # the trace of d(fit)/d(data)


@dataclass(frozen=True)
class Dual:
    """With `softness` 0, phi = exp(t + low). Otherwise phi is the squared distance from [low, high] over 2 softness."""

    matrix: np.ndarray  # (size, columns)
    low: np.ndarray  # (columns,)
    high: np.ndarray
    softness: float = 0.0

    def solve(self, z: np.ndarray, ridge: float, start: np.ndarray, max_steps: int = MAX_STEPS) -> DualSolution:
        """Minimise D for each row of z (batch, data), from `start`."""
        return self._run(len(z), z, np.array([ridge]), start, 0.0, max_steps)

    def descend(self, z: np.ndarray, ridges: np.ndarray, start: np.ndarray, patience: float = np.inf) -> DualSolution:
        """For one z and each ridge, from the last solution, until the log evidence is `patience` below its best."""
        return self._run(len(ridges), z, ridges, start, patience, MAX_STEPS)

    def _run(
        self, count: int, z: np.ndarray, ridges: np.ndarray, start: np.ndarray, patience: float, max_steps: int
    ) -> DualSolution:
        size, columns = self.matrix.shape
        assert z.shape[-1] <= size == start.size
        assert self.low.size == self.high.size == columns
        u, slope, report = np.zeros((count, size)), np.zeros((count, columns)), np.zeros((count, 3))
        problem = (size, columns, self.matrix, self.softness, self.low, self.high, z.shape[-1])
        native.call("dual_newton", *problem, count, z, ridges, start, patience, max_steps, u, slope, report)
        return DualSolution(u, slope, report[:, 0] > 0, report[:, 1], report[:, 2])
