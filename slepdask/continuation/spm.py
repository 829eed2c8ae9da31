"""Sparse modelling: an L1 penalty on the spectrum's coefficients in the thermal basis.

With a = x/sqrt(w), the spectrum in the L² metric, and rho = span @ a, the objective over a >= 0 is

    |matrix @ x - z|²/2 + l1 |rho|_1 + ridge (|a|² + |rho|²)/2.

The spectrum is free on the grid, not confined to the span, so it can form sharp peaks. The ridge, a fixed
multiple of l1, holds the part outside the span. It also makes the dual smooth, so that Newton's method
ends at the exact optimum.

For bosons, a stands either for Im chi/omega or for Im chi/tanh(beta omega/2), whichever fits more
economically. The first leaves ripples in long tails, the second in a gap around omega = 0.
"""

from dataclasses import dataclass, replace

import numpy as np

from slepdask.continuation.estimator import Choice, Fit, NotConvergedError, ladder
from slepdask.continuation.newton import DualNewton, DualSolution
from slepdask.continuation.problem import Problem, best_fit

RIDGE = 3.0  # over l1
CHARGE = 3.0  # in chi², for each number taken from the data, when lambda is chosen


@dataclass(frozen=True)
class SparseModel:
    """The objective for one lambda."""

    root: np.ndarray  # (frequencies,): x = root * a
    matrix: np.ndarray  # (size, frequencies), acting on a
    span: np.ndarray  # (coefficients, frequencies)
    l1: float
    start: np.ndarray  # (size + coefficients,): duals of the data and of the coefficients, over lambda

    @property
    def label(self) -> str:
        return f"spm(lambda={self.l1:.3g})"

    @property
    def ridge(self) -> float:
        return RIDGE * self.l1

    def newton(self) -> DualNewton:
        size, count = len(self.matrix), len(self.span)
        return DualNewton(np.block([[self.matrix, np.zeros((size, count))], [-self.span, np.eye(count)]]))

    def potential(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The conjugates of the penalties: a ramp for each frequency, a soft threshold for each coefficient."""
        n = self.root.size
        excess = np.maximum(t, 0)
        excess[:, n:] = t[:, n:] - np.clip(t[:, n:], -1, 1)
        slope = excess / RIDGE
        curvature = (excess != 0) / RIDGE
        curvature[:, n:] += 1e-9  # a coefficient at zero may have no curvature at all
        return excess * slope / 2, slope, curvature

    def dual(self, z: np.ndarray, newton: DualNewton | None = None) -> DualSolution:
        ridge = np.repeat([self.l1, 0], [z.shape[1], len(self.span)])
        padded = np.pad(z, ((0, 0), (0, len(self.span))))
        return (newton or self.newton()).solve(self.potential, ridge, padded, self.start)

    def freedom(self, solution: DualSolution) -> np.ndarray:
        """The trace of d(fit)/d(data)."""
        size = len(self.matrix)
        return size - self.l1 * np.einsum("bii->b", np.linalg.inv(solution.hessian)[:, :size, :size])

    def solve(self, z: np.ndarray) -> Fit:
        solution = self.dual(z)
        freedom = self.freedom(solution) if len(z) == 1 else np.full(len(z), np.nan)  # replicates need none
        return Fit(solution.slope[:, : self.root.size] * self.root, solution.converged, freedom)


def metrics(problem: Problem) -> list[np.ndarray]:
    """The values of `root` to choose from."""
    root = np.sqrt(problem.weights / problem.weights.sum())
    if problem.axis.statistics == "fermion" or problem.axis.zero_temperature:
        return [root]
    half = np.maximum(np.abs(problem.axis.beta * problem.omega / 2), 1e-8)
    factor = half / np.tanh(half)
    return [root, root * np.average(factor, weights=best_fit(problem.matrix, problem.z)[0] + 1e-12) / factor]


def choose_spm(problem: Problem, span: np.ndarray, l1: float | None = None) -> Choice:
    """The lambda, and for bosons the metric, of least chi² + CHARGE × freedom."""
    scans = [scan(problem, root, span, l1) for root in metrics(problem)]
    return min(scans, key=lambda scanned: scanned[1])[0]


def scan(problem: Problem, root: np.ndarray, span: np.ndarray, l1: float | None) -> tuple[Choice, float]:
    """Descend in lambda, each solve from the last. Returns the best, or the one given, and its score."""
    model = SparseModel(root, problem.matrix * root, span, 1.0, np.zeros(len(problem.z) + len(span)))
    newton = model.newton()
    rungs: list[tuple[SparseModel, float, float]] = []
    for value in ladder(problem.z @ problem.z, 1e-3, l1):
        solution = replace(model, l1=value).dual(problem.z[None], newton)
        if not solution.converged[0]:
            break
        model = replace(model, l1=value, start=solution.u[0])
        chi2 = float(problem.chi2(solution.slope[0, : root.size] * root))
        rungs.append((model, chi2, chi2 + CHARGE * model.freedom(solution)[0]))
    if not rungs or l1 not in (None, model.l1):
        raise NotConvergedError("sparse modelling did not converge; try a larger --regularization")
    score = rungs[-1][2]
    if l1 is None:  # of those within 1 of the best score, the most strongly regularised
        score = min(s for _, _, s in rungs)
        model = next(m for m, _, s in rungs if s <= score + 1)
    return Choice(model, model.l1, np.array([(m.l1, chi2) for m, chi2, _ in rungs]).T), score
