"""Maximum entropy with pre-blur.

The spectrum is x = blur @ h, and the hidden image h minimises chi²/2 - alpha S, with the entropy
S = sum(h - m - h log(h/m)) against the default model m. At the optimum h = m exp(u @ matrix @ blur),
which leaves a smooth convex problem in the few numbers u.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from slepdask.continuation.estimator import Fit, ladder
from slepdask.continuation.grid import cell_edges
from slepdask.continuation.newton import DualNewton, DualSolution
from slepdask.continuation.problem import Problem


@dataclass(frozen=True)
class Blur:
    """Gaussians of width sqrt(width² + (growth omega)²): the data resolve less the further they look."""

    width: float = 0.0
    growth: float = 0.0

    def cells(self, omega: np.ndarray) -> np.ndarray:
        """The first grid index of each hidden cell. A cell is a grid point, or as many as fill half a blur width."""
        if not self.width:
            return np.arange(omega.size)
        length = np.minimum(2 * np.diff(cell_edges(omega)) / np.hypot(self.width, self.growth * omega), 1)
        position = np.cumsum(length) - length / 2 - length.sum() / 2
        return np.unique(np.round(position), return_index=True)[1]

    def matrix(self, omega: np.ndarray) -> np.ndarray | None:
        """(cells, frequencies), each row summing to 1; None for no blur."""
        if not self.width:
            return None
        weights, first = np.diff(cell_edges(omega)), self.cells(omega)
        centres = (np.add.reduceat(weights * omega, first) / np.add.reduceat(weights, first))[:, None]
        exponent = -0.5 * ((omega - centres) / np.hypot(self.width, self.growth * centres)) ** 2
        rows = weights * np.exp(np.maximum(exponent - exponent.max(axis=1, keepdims=True), -200))
        return rows / rows.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class MaxEnt:
    """One blur and one alpha."""

    omega: np.ndarray
    blur: Blur
    matrix: np.ndarray  # (size, cells)
    log_model: np.ndarray  # (cells,)
    alpha: float
    start: np.ndarray  # (size,)

    @property
    def label(self) -> str:
        return f"maxent(alpha={self.alpha:.3g}, blur={self.blur.width:.3g}, growth={self.blur.growth:.2g})"

    def potential(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        h = np.exp(np.clip(t + self.log_model, -200, 100))
        return h, h, h

    def dual(self, z: np.ndarray, newton: DualNewton | None = None) -> DualSolution:
        ridge = np.full(z.shape[1], self.alpha)
        return (newton or DualNewton(self.matrix)).solve(self.potential, ridge, z, self.start)

    def evidence(self, solution: DualSolution) -> tuple[np.ndarray, np.ndarray]:
        """The log evidence in Laplace's approximation, and the number of directions that the data decide."""
        u, h = solution.u, solution.slope
        entropy = (h * (1 - u @ self.matrix)).sum(axis=1) - np.exp(self.log_model).sum()
        curvature = np.maximum(np.linalg.eigvalsh(solution.hessian) / self.alpha, 1)
        log_evidence = self.alpha * (entropy - self.alpha * (u * u).sum(axis=1) / 2) - np.log(curvature).sum(axis=1) / 2
        return log_evidence, (1 - 1 / curvature).sum(axis=1)

    def solve(self, z: np.ndarray) -> Fit:
        solution = self.dual(z)
        log_evidence, freedom = self.evidence(solution)
        blur = self.blur.matrix(self.omega)
        return Fit(solution.slope if blur is None else solution.slope @ blur, solution.converged, freedom, log_evidence)


@dataclass(frozen=True)
class Rung:
    """The mean's solution at one alpha."""

    estimator: MaxEnt
    chi2: float
    log_evidence: float


def descend(problem: Problem, model: np.ndarray, blur: Blur, alpha: float | None = None) -> Iterator[Rung]:
    """Solve for falling alpha, each from the last: down to `alpha`, or until the evidence is well past its peak."""
    rows = blur.matrix(problem.omega)
    matrix = problem.matrix if rows is None else problem.matrix @ rows.T
    log_model = np.log(np.maximum(np.add.reduceat(model, blur.cells(problem.omega)), 1e-80))
    newton, z = DualNewton(matrix), problem.z[None]
    alphas = ladder(problem.z @ problem.z, 1e-2, alpha)
    u, best = np.zeros(z.size), -np.inf
    for value in alphas:
        solution = MaxEnt(problem.omega, blur, matrix, log_model, value, u).dual(z, newton)
        if not solution.converged[0]:
            continue
        u = solution.u[0]
        estimator = MaxEnt(problem.omega, blur, matrix, log_model, value, u)
        log_evidence = float(estimator.evidence(solution)[0][0])
        yield Rung(estimator, float(value**2 * u @ u), log_evidence)
        if alpha is None and log_evidence < best - 6:
            return
        best = max(best, log_evidence)
