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

from slepdask.continuation.methods.estimator import Choice, Fit, Given, NotConvergedError, ladder
from slepdask.continuation.methods.newton import Dual
from slepdask.continuation.problem import Problem
from slepdask.errors import opt

LEAST_LAMBDA = 1e-3  # the fit is then the best non-negative one, in all but rounding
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

    def dual(self) -> Dual:
        """The conjugates of the penalties: a ramp for each frequency, a soft threshold for each coefficient."""
        (size, n), count = self.matrix.shape, len(self.span)
        matrix = np.zeros((size + count, n + count))
        matrix[:size, :n], matrix[size:, :n], matrix[size:, n:] = self.matrix, -self.span, np.eye(count)
        return Dual(matrix, np.repeat([-np.inf, -1], [n, count]), np.repeat([0.0, 1], [n, count]), RIDGE)

    def solve(self, z: np.ndarray) -> Fit:
        found = self.dual().solve(z, self.l1, self.start)
        return Fit(found.slope[:, : self.root.size] * self.root, found.converged, found.freedom[-1])


def metrics(problem: Problem) -> list[np.ndarray]:
    """The values of `root` to choose from."""
    root = np.sqrt(problem.weights / problem.weights.sum())
    if problem.axis.statistics == "fermion" or problem.axis.zero_temperature:
        return [root]
    half = np.maximum(np.abs(problem.axis.beta * problem.omega / 2), 1e-8)
    factor = half / np.tanh(half)
    return [root, root * np.average(factor, weights=problem.best + 1e-12) / factor]


def choose(given: Given) -> Choice:
    assert given.span is not None
    return choose_spm(given.problem, given.span, given.regularization)


def choose_spm(problem: Problem, span: np.ndarray, l1: float | None = None) -> Choice:
    """The lambda of `scan`, and for bosons the metric of the better score."""
    scans = [scan(problem, root, span, l1) for root in metrics(problem)]
    return min(scans, key=lambda scanned: scanned[1])[0]


def scan(problem: Problem, root: np.ndarray, span: np.ndarray, l1: float | None) -> tuple[Choice, float]:
    """Descend in lambda, each solve from the last, to the one given or that of least chi² - CHARGE log(lambda).

    That is where chi² stops falling by more than noise would explain. Returns the choice and its score.
    """
    model = SparseModel(root, problem.matrix * root, span, 1.0, np.zeros(len(problem.z) + len(span)))
    dual, values = model.dual(), ladder(problem.z @ problem.z, LEAST_LAMBDA, l1)
    found = dual.descend(problem.z, values, model.start)
    good = np.cumprod(found.converged) > 0  # up to the first solve that fails
    residuals = found.slope[good, : root.size] @ model.matrix.T - problem.z
    misfits = (residuals**2).sum(axis=1)
    scores = misfits - CHARGE * np.log(values[good])
    if not good.all() and (l1 or not misfits.size or scores.argmin() == misfits.size - 1):
        raise NotConvergedError(f"sparse modelling did not converge; try a larger {opt('regularization')}")
    best = misfits.size - 1 if l1 else int(scores.argmin())
    model = replace(model, l1=float(values[best]), start=found.u[best])
    if 0 < best < misfits.size - 1:  # between the rungs, so that lambda does not jump with the noise
        before, after = scores[[best - 1, best + 1]] - scores[best]
        between = model.l1 * (values[best + 1] / model.l1) ** ((before - after) / (before + after) / 2)
        if (found := dual.solve(problem.z[None], between, model.start)).converged[0]:
            model = replace(model, l1=float(between), start=found.u[0])
    return Choice(model, model.l1, np.array([values[: misfits.size], misfits])), float(scores[best])
