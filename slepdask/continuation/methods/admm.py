"""The inversion of the Slepian paper: ADMM, with the L1 penalty on the analytic coefficients ∫V_n A.

The objective is that of `spm`, with V_n in place of the thermal functions. The spectrum stays free on
the grid, because the series in the dual functions rho V_n grows like e^c towards ±omega_max.

ADMM comes near the optimum soon, but may need 1e5 steps and more to reach it. So it takes a fixed number, and
Newton's method on the dual goes on from its multipliers to the exact optimum.
"""

from dataclasses import dataclass, replace

import numpy as np

from slepdask.basis import SlepianBasis
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.methods.estimator import Choice, Fit, Given
from slepdask.continuation.methods.spm import SparseModel, metrics, scan
from slepdask.continuation.problem import Problem

PENALTY = 3e3  # ADMM's parameter, over the ridge: the data term is far stiffer than the ridge
RELAXATION = 1.8  # over-relaxed steps converge for any value below 2, and soonest near it
FIRST_STEPS = 1000  # on the mean, from zero
STEPS = 50  # on a replicate, from the mean's state
VANISHING = 1e-8  # a coefficient whose function is this small on the grid is left out


def analytic_span(basis: SlepianBasis, omega: np.ndarray) -> np.ndarray:
    """V_n(omega) sqrt(weight), scaled to unit norm, without the rows that vanish: most of those below N_c."""
    rows = basis.v(omega) * np.sqrt(quadrature_weights(omega))
    rows /= np.linalg.norm(rows, 2)
    return rows[np.linalg.norm(rows, axis=1) > VANISHING]


@dataclass(frozen=True)
class Admm:
    """Splits off the coefficients and a non-negative copy of the spectrum; the data term is solved exactly.

    A state is (frequencies + coefficients,): the copies plus their multipliers over the penalty.
    """

    model: SparseModel
    start: np.ndarray

    @property
    def label(self) -> str:
        return f"spm-slepian(lambda={self.model.l1:.3g})"

    def copies(self, state: np.ndarray) -> np.ndarray:
        """The non-negative spectrum, and the coefficients after a soft threshold."""
        n, threshold = self.model.root.size, self.model.l1 / (PENALTY * self.model.ridge)
        result = np.maximum(state, 0)
        result[:, n:] = state[:, n:] - np.clip(state[:, n:], -threshold, threshold)
        return result

    def iterate(self, z: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """The states after so many steps, and the last spectra a, which fit the data but may dip below zero.

        Each step minimises |matrix @ a - z|² + ridge |B a|² + penalty |B a - target|², with B a = (a, span @ a).
        """
        model, n = self.model, self.model.root.size
        unit = np.sqrt((1 + PENALTY) * model.ridge)
        u, s, vt = np.linalg.svd(np.vstack([model.matrix / unit, model.span]), full_matrices=False)
        from_data = (z / unit) @ u[: z.shape[1]] * (s / (1 + s * s))
        damped = s * s / (1 + s * s)

        state, a = np.tile(self.start, (len(z), 1)), np.zeros((len(z), n))
        for _ in range(steps):
            copy = self.copies(state)
            target = (2 * copy - state) * (PENALTY / (1 + PENALTY))
            a = target[:, :n] + target[:, n:] @ model.span
            a += (from_data - (a @ vt.T) * damped) @ vt
            state += RELAXATION * (np.hstack([a, a @ model.span.T]) - copy)
        return state, a

    def duals(self, z: np.ndarray, state: np.ndarray, a: np.ndarray) -> np.ndarray:
        """The multipliers of the data and of the coefficients, over lambda, as `SparseModel.start` has them."""
        model, n = self.model, self.model.root.size
        coefficients = self.copies(state)[:, n:]
        of_coefficients = model.ridge * (PENALTY * (state[:, n:] - coefficients) + coefficients)
        return np.hstack([z - a @ model.matrix.T, of_coefficients]) / model.l1

    def solve(self, z: np.ndarray) -> Fit:
        fits = []
        for row, start in zip(z[:, None], self.duals(z, *self.iterate(z, STEPS)), strict=True):
            fit = replace(self.model, start=start).solve(row)
            fits.append(fit if fit.converged[0] else self.model.solve(row))  # from the mean's optimum instead
        return Fit(
            x=np.vstack([fit.x for fit in fits]),
            converged=np.concatenate([fit.converged for fit in fits]),
            freedom=fits[-1].freedom,
        )


def choose(given: Given) -> Choice:
    assert given.span is not None
    return choose_admm(given.problem, given.span, given.regularization)


def choose_admm(problem: Problem, span: np.ndarray, l1: float | None = None) -> Choice:
    """Take lambda by the rule of `spm`, and run ADMM on the mean."""
    choice, _ = scan(problem, metrics(problem)[0], span, l1)
    model = choice.estimator
    assert isinstance(model, SparseModel)
    state, _ = Admm(model, np.zeros(model.root.size + len(span))).iterate(problem.z[None], FIRST_STEPS)
    return replace(choice, estimator=Admm(model, state[0]))
