"""The inversion of the Slepian paper: ADMM, with the L1 penalty on the analytic coefficients ∫V_n A.

The objective is that of `spm`, with V_n in place of the thermal functions. The spectrum stays free on
the grid, because the series in the dual functions rho V_n grows like e^c towards ±omega_max.
"""

from dataclasses import dataclass, replace

import numpy as np

from slepdask.basis import SlepianBasis
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.methods.estimator import Choice, Fit, NotConvergedError
from slepdask.continuation.methods.spm import SparseModel, metrics, scan
from slepdask.continuation.problem import Problem

TOLERANCE = 1e-6  # on both residuals, relative to the spectrum
MISFIT = 1e-2  # by which making the spectrum non-negative may move the fit, in standard deviations
MAX_STEPS = 30_000
CHECK = 25  # steps between tests of convergence


def analytic_span(basis: SlepianBasis, omega: np.ndarray) -> np.ndarray:
    """V_n(omega) sqrt(weight), scaled to unit norm, without the rows that vanish: most of those below N_c."""
    rows = basis.v(omega) * np.sqrt(quadrature_weights(omega))
    rows /= np.linalg.norm(rows, 2)
    return rows[np.linalg.norm(rows, axis=1) > 1e-8]


@dataclass(frozen=True)
class Admm:
    """Splits off the coefficients and a non-negative copy of the spectrum; the data term is solved exactly."""

    model: SparseModel
    step: float  # the penalty parameter, over the ridge
    start: np.ndarray  # (frequencies + coefficients,): the copies plus their scaled multipliers
    freedom: float

    @property
    def label(self) -> str:
        return f"spm-slepian(lambda={self.model.l1:.3g})"

    def iterate(self, z: np.ndarray, max_steps: int = MAX_STEPS) -> tuple[np.ndarray, np.ndarray]:
        """The final states (batch, frequencies + coefficients), and each row's steps: inf if it did not converge."""
        model, n = self.model, self.model.root.size
        penalty, unit = self.step * model.ridge, np.sqrt((1 + self.step) * model.ridge)
        u, s, vt = np.linalg.svd(np.vstack([model.matrix / unit, model.span]), full_matrices=False)
        from_data = (z / unit) @ u[: z.shape[1]] * (s / (1 + s * s))
        damped, threshold = s * s / (1 + s * s), model.l1 / penalty

        def copies(state: np.ndarray) -> np.ndarray:
            result = np.maximum(state, 0)
            result[:, n:] = state[:, n:] - np.clip(state[:, n:], -threshold, threshold)
            return result

        final, steps = np.tile(self.start, (len(z), 1)), np.full(len(z), np.inf)
        live, state = np.arange(len(z)), final.copy()
        for count in range(1, max_steps + 1):
            copy = copies(state)
            target = (2 * copy - state) * (penalty / unit**2)
            a = target[:, :n] + target[:, n:] @ model.span
            a += (from_data - (a @ vt.T) * damped) @ vt
            residual = np.hstack([a, a @ model.span.T]) - copy
            state += 1.8 * residual
            if count % CHECK == 0:
                # The residual, times the penalty over the ridge, bounds the distance from the optimum.
                size = np.linalg.norm(residual, axis=1) * max(1, self.step) / np.linalg.norm(a, axis=1)
                done = (size < TOLERANCE) & (np.linalg.norm(residual[:, :n] @ model.matrix.T, axis=1) < MISFIT)
                final[live], steps[live[done]] = state, count
                live, state, from_data = live[~done], state[~done], from_data[~done]
                if not live.size:
                    break
        return final, steps

    def solve(self, z: np.ndarray) -> Fit:
        state, steps = self.iterate(z)
        x = np.maximum(state[:, : self.model.root.size], 0) * self.model.root
        return Fit(x, np.isfinite(steps), np.full(len(z), self.freedom))


def choose_admm(problem: Problem, span: np.ndarray, l1: float | None = None) -> Choice:
    """Take lambda by the rule of `spm`, and the step with which ADMM solves the mean soonest."""
    choice, _ = scan(problem, metrics(problem)[0], span, l1)
    model, z = choice.estimator, problem.z[None]
    assert isinstance(model, SparseModel)
    freedom = float(model.solve(z).freedom[0])
    best, budget = None, MAX_STEPS
    for step in (3e3, 3e4, 300.0, 30.0):
        trial = Admm(model, step, np.zeros(model.root.size + len(span)), freedom)
        state, steps = trial.iterate(z, budget)
        if np.isfinite(steps[0]):
            best, budget = replace(trial, start=state[0]), int(steps[0]) - CHECK
    if best is None:
        raise NotConvergedError(f"ADMM did not converge in {MAX_STEPS} steps; use --method spm or auto")
    return replace(choice, estimator=best)
