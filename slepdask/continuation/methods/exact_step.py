"""The last step of an average of models, which makes it fit the data on the grid.

A model's spectrum is off by a little once it is put on the grid, and precise data see that. For a spectrum that no
model suits, such as many sharp poles, it is off by more. So the average becomes the default model of maximum entropy,
with the most probable alpha, or a smaller one if that fits badly. Where the models fit, alpha is large and the step
moves next to nothing.

A replicate's models differ from the mean's by d, which moves the mean's solution x to a = x + kept d. The factor
`kept` is below 1 where x is below the mean's models, so that a is never negative. With the matrix M, X = diag(x) and
the linear response R(alpha) = X M.T (M X M.T + alpha)^-1, the replicate is

    x' = a + R(RESTORING_ALPHA) M (1 - kept) d + R(alpha) (z' - z - M d).

The second term gives back what `kept` took from the fit, and the third follows the data as the mean's step did. Where
x' would be negative or fit badly, the step is solved in full.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from slepdask.continuation.methods.estimator import Estimator, Fit, NotConvergedError
from slepdask.continuation.methods.newton import Dual, DualSolution
from slepdask.continuation.problem import Problem, singular_directions

# Even the largest alpha lets the data move a spectrum by 0.1%, which keeps known moments exact.
ALPHAS = 10.0 ** np.arange(6, -1.1, -0.5)
MATCHING_ALPHAS = np.array([1e6, 1e3, 1.0])  # down to where only what the data cannot see is left to the entropy
RESTORING_ALPHA = 1e3  # restores what takes a change of up to 3%, where the response is still linear
SLACK = 16.0  # a chi² so far above the scan's least is what smoothing usually costs, and no reason for a smaller alpha
ROOM = 1e-12  # of a flat spectrum is added to the default model, so that weight can grow where the models have none
MISFIT = 5.0  # the chi² per direction beyond which a replicate has not followed its data; noise gives 1
CLIPPING = 0.1  # the chi² by which setting a replicate's negative values to zero may move its fit


@dataclass(frozen=True)
class ExactStep:
    """An estimator that gives the mean's exact solution for the mean's data, and follows `models` for other data."""

    models: Estimator
    label: str
    matrix: np.ndarray  # (size, frequencies)
    z: np.ndarray
    x: np.ndarray  # the solution for z
    alpha: float
    freedom: float  # of the step or of the models, whichever took more from the mean's data
    own: np.ndarray  # the spectrum that `models` give for z
    kept: np.ndarray
    # With the singular values s and left vectors U of M sqrt(X), R(alpha) = X M.T U diag(1/(s² + alpha)) U.T. So both
    # responses are combinations of the `modes` U.T M X, whose amplitudes are linear in d and in z' - z.
    modes: np.ndarray  # (size, frequencies)
    from_models: np.ndarray  # (frequencies, 2 size): from d to the amplitudes, and to the data M kept d
    from_data: np.ndarray  # (size, size): from z' - z to the amplitudes

    @property
    def of_mean(self) -> Fit:
        """What `solve` gives for z."""
        return Fit(self.x[None], np.ones(1, bool), self.freedom)

    def solve(self, z: np.ndarray) -> Fit:
        fit, shift, size = self.models.solve(z), z - self.z, self.z.size
        of_change = fit.x @ self.from_models - self.own @ self.from_models
        amplitudes, followed = of_change[:, :size] + shift @ self.from_data, of_change[:, size:]
        # All other terms are added to `kept` times the models in one product, without a copy.
        x = np.multiply(fit.x, self.kept, out=fit.x)
        terms = np.vstack([self.modes, self.x - self.kept * self.own])
        factors = np.column_stack([amplitudes, np.ones(len(z))])
        x = scipy.linalg.blas.dgemm(1, terms.T, factors.T, 1, x.T, overwrite_c=True).T

        negative = np.flatnonzero(x.min(axis=1) < 0)
        by_clipping = np.zeros(z.shape)
        by_clipping[negative] = -np.minimum(x[negative], 0) @ self.matrix.T
        misfit = followed + amplitudes @ (self.modes @ self.matrix.T) + by_clipping - shift
        in_full = (np.vecdot(misfit, misfit) > MISFIT * size) | (np.vecdot(by_clipping, by_clipping) > CLIPPING)
        for row in np.flatnonzero(in_full & fit.converged):
            average = np.maximum(x[row] - amplitudes[row] @ self.modes, 0)
            found, _, best = _descend(self.matrix, average, self.matrix @ self.x + shift[row])
            x[row], fit.converged[row] = found.slope[best], found.converged[best]
        x[negative] = np.maximum(x[negative], 0)
        return Fit(x, fit.converged, max(fit.freedom, self.freedom))


def _entropy_path(matrix: np.ndarray, default: np.ndarray, z: np.ndarray, alphas: np.ndarray) -> DualSolution:
    log_default = np.log(default + ROOM / default.size)
    return Dual(matrix, log_default, log_default).descend(z, alphas, np.zeros(z.size))


def with_data_of(matrix: np.ndarray, shape: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The spectrum nearest to `shape`, in entropy, that gives the same data as `other`; failing that, `other`."""
    found = _entropy_path(matrix, shape, matrix @ other, MATCHING_ALPHAS)
    return found.slope[-1] if found.converged[-1] else other


def _descend(
    matrix: np.ndarray, default: np.ndarray, z: np.ndarray, slack: float = SLACK
) -> tuple[DualSolution, np.ndarray, int]:
    """Maximum entropy for each of ALPHAS, its chi², and which of them to take."""
    found = _entropy_path(matrix, default, z, ALPHAS)
    chi2 = np.where(found.converged, ALPHAS**2 * (found.u**2).sum(axis=1), np.inf)
    most_probable = np.argmax(np.where(found.converged, found.log_evidence + np.log(ALPHAS), -np.inf))
    first_to_fit = np.argmax(chi2 <= chi2.min() + slack)
    return found, chi2, int(max(most_probable, first_to_fit))


def exact_step(
    problem: Problem, average: np.ndarray, models: Estimator, label: str, slack: float = SLACK
) -> tuple[ExactStep, np.ndarray]:
    """The step from this average of all models, with `models` standing for them, and its scan (alpha, chi²)."""
    found, chi2, best = _descend(problem.matrix, average, problem.z, slack)
    own = models.solve(problem.z[None])
    if not (found.converged[best] and own.converged[0]):
        raise NotConvergedError("the average of the models did not converge")
    x, alpha = found.slope[best], float(ALPHAS[best])

    directions, values, _ = singular_directions(problem.matrix * np.sqrt(x))
    restoring, following = (directions.T / (values**2 + a) for a in (min(RESTORING_ALPHA, alpha), alpha))
    kept = x / np.maximum(own.x[0], x + 1e-300)
    to_amplitudes = (problem.matrix * (1 - kept)).T @ restoring - problem.matrix.T @ following
    step = ExactStep(
        models=models,
        label=label,
        matrix=problem.matrix,
        z=problem.z,
        x=x,
        alpha=alpha,
        freedom=max(float(found.freedom[best]), own.freedom),
        own=own.x[0],
        kept=kept,
        modes=directions @ problem.matrix * x,
        from_models=np.hstack([to_amplitudes, (problem.matrix * kept).T]),
        from_data=following,
    )
    return step, np.array([ALPHAS, chi2])[:, found.converged]
