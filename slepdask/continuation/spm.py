"""Sparse modelling: an L1 penalty on the spectrum's coefficients in the thermal basis.

With a = x/sqrt(w), the spectrum in the L² metric, and rho = span @ a, the objective over a >= 0 is

    |matrix @ x - z|²/2 + l1 |rho|_1 + ridge (|a|² + |rho|²)/2.

The spectrum is free on the grid, not confined to the span, so it can form sharp peaks. The ridge, a fixed
multiple of l1, holds the part outside the span. It also makes the dual smooth, so that Newton's method
ends at the exact optimum.

For bosons, a stands either for Im chi/omega or for Im chi/tanh(beta omega/2), whichever scores
better. The first leaves ripples in long tails, the second in a gap around omega = 0.
"""

from dataclasses import dataclass, replace

import numpy as np

from slepdask.continuation.estimator import Choice, Fit, NotConvergedError, ladder
from slepdask.continuation.newton import DualNewton, DualSolution
from slepdask.continuation.problem import Problem, best_fit

RIDGE = 3.0  # over l1
CHARGE = 3.5  # the fall in chi² for which lambda is lowered by a factor e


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
        freedom = self.freedom(solution)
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
    """The lambda of `scan`, and for bosons the metric of the better score."""
    scans = [scan(problem, root, span, l1) for root in metrics(problem)]
    return min(scans, key=lambda scanned: scanned[1])[0]


def scan(problem: Problem, root: np.ndarray, span: np.ndarray, l1: float | None) -> tuple[Choice, float]:
    """Descend in lambda, each solve from the last, to the one given or that of least chi² - CHARGE log(lambda).

    That is where chi² stops falling by more than noise would explain. Returns the choice and its score.
    """
    model = SparseModel(root, problem.matrix * root, span, 1.0, np.zeros(len(problem.z) + len(span)))
    newton = model.newton()
    models, misfits, stalled = [], [], False
    for value in ladder(problem.z @ problem.z, 1e-3, l1):
        solution = replace(model, l1=value).dual(problem.z[None], newton)
        if not solution.converged[0]:
            stalled = True
            break
        models.append(model := replace(model, l1=value, start=solution.u[0]))
        misfits.append(problem.chi2(solution.slope[0, : root.size] * root))
    values = np.array([m.l1 for m in models])
    scores = misfits - CHARGE * np.log(values)
    if stalled and (l1 or not models or scores.argmin() == len(models) - 1):
        raise NotConvergedError("sparse modelling did not converge; try a larger --regularization")
    best = -1 if l1 else int(scores.argmin())
    model = models[best]
    if 0 < best < len(models) - 1:  # between the rungs, so that lambda does not jump with the noise
        before, after = scores[[best - 1, best + 1]] - scores[best]
        model = replace(model, l1=model.l1 * (values[best + 1] / model.l1) ** ((before - after) / (before + after) / 2))
        model = replace(model, start=model.dual(problem.z[None], newton).u[0])
    return Choice(model, model.l1, np.array([values, misfits])), float(scores[best])
