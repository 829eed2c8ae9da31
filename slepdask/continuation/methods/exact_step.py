"""The last step of an average of models, which makes it fit the data on the grid.

A model's spectrum is off by a little once it is put on the grid, and precise data see that. For a spectrum that no
model suits, such as many sharp poles, it is off by more. So the average becomes the default model of maximum entropy,
with the alpha of the greatest evidence. Where the models fit, that alpha is large and the step moves next to nothing.

A replicate follows its data by the linear response of that solution x, with X = diag(x) and the matrix M:

    x' = a + X M.T (M X M.T + alpha)^-1 (z' - z - M (a - x)),

where a is its own average, shifted as the mean's was. Where x' would be negative, the step is solved in full.
"""

from dataclasses import dataclass

import numpy as np

from slepdask.continuation.methods.estimator import Estimator, Fit, NotConvergedError
from slepdask.continuation.methods.newton import Dual
from slepdask.continuation.problem import Problem

# Even the largest alpha lets the data move a spectrum by 0.1%, which keeps known moments exact.
ALPHAS = 10.0 ** np.arange(6, -2.1, -0.5)
PATIENCE = 6.0  # the scan ends when the log evidence has fallen so far
ROOM = 1e-12  # of a flat spectrum is added to the default model, so that weight can grow where the models have none
CLIPPING = 0.01  # the chi² by which setting a replicate's negative values to zero may move its fit


@dataclass(frozen=True)
class ExactStep:
    """An estimator that gives the mean's exact solution for the mean's data, and follows `models` for other data."""

    models: Estimator
    label: str
    matrix: np.ndarray  # (size, frequencies)
    z: np.ndarray
    x: np.ndarray  # the solution for z
    alpha: float
    freedom: float
    # a = kept * (the models' spectrum) + added, which is never negative and equals x for the mean
    kept: np.ndarray
    added: np.ndarray
    response: np.ndarray  # (size, frequencies): (M X M.T + alpha)^-1 M X

    def solve(self, z: np.ndarray) -> Fit:
        fit = self.models.solve(z)
        average = np.multiply(fit.x, self.kept, out=fit.x)
        average += self.added
        target = z + (self.matrix @ self.x - self.z)
        x = (target - average @ self.matrix.T) @ self.response
        x += average
        negative = np.flatnonzero(fit.converged & (x.min(axis=1) < 0))
        clipped = np.minimum(x[negative], 0)
        x[negative] -= clipped
        for row in negative[((clipped @ self.matrix.T) ** 2).sum(axis=1) > CLIPPING]:
            found = _dual(self.matrix, average[row]).solve(target[row, None], self.alpha, np.zeros(self.z.size))
            x[row], fit.converged[row] = found.slope[0], found.converged[0]
        return Fit(x, fit.converged, np.maximum(fit.freedom, self.freedom))


def _dual(matrix: np.ndarray, default: np.ndarray) -> Dual:
    log_default = np.log(default + ROOM / default.size)
    return Dual(matrix, log_default, log_default)


def exact_step(problem: Problem, average: np.ndarray, models: Estimator, label: str) -> tuple[ExactStep, np.ndarray]:
    """The step from this average of all models, with `models` standing for them, and its scan (alpha, chi²)."""
    found = _dual(problem.matrix, average).descend(problem.z, ALPHAS, np.zeros(problem.z.size), PATIENCE)
    own = models.solve(problem.z[None])
    if not (found.converged.any() and own.converged[0]):
        raise NotConvergedError("the average of the models did not converge")
    best = int(np.where(found.converged, found.log_evidence + np.log(ALPHAS), -np.inf).argmax())
    x, alpha = found.slope[best], float(ALPHAS[best])

    left, gains, right = np.linalg.svd(problem.matrix * np.sqrt(x), full_matrices=False)
    step = ExactStep(
        models=models,
        label=label,
        matrix=problem.matrix,
        z=problem.z,
        x=x,
        alpha=alpha,
        freedom=float(found.freedom[best]),
        kept=x / np.maximum(own.x[0], x + 1e-300),
        added=np.maximum(x - own.x[0], 0),
        response=(left * (gains / (gains**2 + alpha))) @ right * np.sqrt(x),
    )
    return step, np.array([ALPHAS, ALPHAS**2 * (found.u**2).sum(axis=1)])[:, found.converged]
