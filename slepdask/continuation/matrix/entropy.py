"""The positive semi-definite spectrum that fits the data and is nearest to a diagonal one, D.

Nearness is the quantum relative entropy, S = Σ_omega Tr[X (log X - log D) - X + D]. The minimum of

    S + Σ_c |M_c X_c - y_c|² / (2 alpha_c)

is X = exp(log D + L), with the field L of `equations`. So X is positive whatever the multipliers, and where D fits
the data it is D. The multipliers minimise the convex dual Σ Tr X + Σ alpha_c |lambda_c|²/2 - y·lambda.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from slepdask.continuation.matrix.equations import Equations, Jacobian
from slepdask.continuation.methods.estimator import NotConvergedError

# 1/alpha is the prior variance of a component's weight, for a total of 1. The largest alpha allows 3%, so that an
# element which cannot be told from zero still scatters with its data.
ALPHAS = np.geomspace(1e3, 1e-2, 21)
TOLERANCE = 1e-3  # on each equation's residual, in standard deviations
ROUGH = 0.03  # of the misfit: the tolerance at an alpha that is only a step on the way
MAX_STEPS = 100  # of Newton's method, for one alpha
MAX_EXPONENT = 50.0  # no weight comes near e^50, so a step that gives one is refused before it overflows
SUFFICIENT_DECREASE = 1e-4  # Armijo's constant
HALVINGS = 40  # of a step at most, which leave 1e-12 of it
ROUNDING = 1e-13  # of the dual's value, relative to its terms
RUNG = 30.0  # alpha falls by this factor on the way to its value, and then on if the data are not fitted
FURTHER_RUNGS = 2
NEARLY = 1.5  # times the least excess of chi² is nearly as good a fit


@dataclass(frozen=True)
class Solution:
    """X in its eigenvectors, for some multipliers."""

    multipliers: np.ndarray  # (components, size)
    exponents: np.ndarray  # (frequencies, n)
    vectors: np.ndarray  # (frequencies, n, n)

    def power(self, exponent: float = 1.0) -> np.ndarray:
        """X or a power of it, (n, n, frequencies)."""
        scaled = self.vectors * np.exp(exponent * self.exponents)[:, None]
        return np.moveaxis(scaled @ self.vectors.conj().mT, 0, -1)


def logarithmic_mean(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(e^a - e^b)/(a - b): how an element of exp(L) follows that of L, between eigenvalues a and b."""
    return np.exp(np.maximum(a, b)) * scipy.special.exprel(-np.abs(a - b))


def evidence(kernel: np.ndarray, y: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log evidence of one off-diagonal component's data and its degrees of freedom, for each of ALPHAS.

    With X linearised about D, the component has the prior variance response/(2 alpha) at each frequency. So y is
    normal, with the covariance 1 + M diag(response) M^T/(2 alpha).
    """
    axes, singular, _ = np.linalg.svd(kernel * np.sqrt(response / 2), full_matrices=False)
    variances = 1 + singular**2 / ALPHAS[:, None]
    return -((y @ axes) ** 2 / variances + np.log(variances)).sum(axis=1) / 2, (1 - 1 / variances).sum(axis=1)


def nearest_fit(
    equations: Equations, diagonal: np.ndarray, y: np.ndarray, alpha: np.ndarray, limits: np.ndarray
) -> tuple[Solution, np.ndarray]:
    """The solution for D = `diagonal` (n, frequencies), and the alphas that it has.

    Positivity may keep a component's chi² above its limit, and then all alphas are lowered further. If that does
    not help, they are the largest that fit nearly as well: data that no positive matrix fits must not break the
    spectrum into spikes for nothing.
    """
    dual = _Dual(equations, np.log(diagonal).T, y)
    solution = dual.at(np.zeros_like(y))
    assert solution is not None
    first_rung = int(np.log(max(dual.chi2(solution).sum(), 1)) / np.log(RUNG))
    found = []
    for rung in range(first_rung, -FURTHER_RUNGS - 1, -1):
        if (solution := dual.minimise(solution, alpha * RUNG**rung, ROUGH if rung > 0 else 0)) is None:
            break
        excess = float(np.maximum(dual.chi2(solution) - limits, 0).sum())
        if rung <= 0 and excess == 0:
            return solution, alpha * RUNG**rung
        found.append((excess, solution, alpha * RUNG**rung))
    if not found:
        raise NotConvergedError("the positive semi-definite fit of the matrix did not converge")
    least = min(excess for excess, _, _ in found)
    return next((solution, reached) for excess, solution, reached in found if excess <= NEARLY * least)


@dataclass(frozen=True)
class _Dual:
    equations: Equations
    log_diagonal: np.ndarray  # (frequencies, n)
    y: np.ndarray

    def at(self, multipliers: np.ndarray) -> Solution | None:
        """None if X would overflow."""
        exponent = np.moveaxis(self.equations.field(multipliers), -1, 0).copy()
        np.einsum("wii->wi", exponent)[:] += self.log_diagonal
        exponents, vectors = np.linalg.eigh(exponent)
        return Solution(multipliers, exponents, vectors) if exponents.max() < MAX_EXPONENT else None

    def chi2(self, solution: Solution) -> np.ndarray:
        return ((self.equations.data(solution.power()) - self.y) ** 2).sum(axis=1)

    def value(self, solution: Solution, alpha: np.ndarray) -> float:
        multipliers = solution.multipliers
        linear = (alpha[:, None] * multipliers / 2 - self.y) * multipliers
        return float(np.exp(solution.exponents).sum() + linear.sum())

    def minimise(self, solution: Solution, alpha: np.ndarray, rough: float = 0) -> Solution | None:
        """Newton's method with a line search; None if it does not converge. `rough` is a relative tolerance."""
        for _ in range(MAX_STEPS):
            misfit = self.equations.data(solution.power()) - self.y
            gradient = misfit + alpha[:, None] * solution.multipliers
            if np.abs(gradient).max() < max(TOLERANCE, rough * np.abs(misfit).max()):
                return solution
            response = logarithmic_mean(solution.exponents[:, :, None], solution.exponents[:, None])
            step = -Jacobian(self.equations, solution.vectors, response).solve(gradient, alpha)
            if (found := self._search(solution, step, float((gradient * step).sum()), alpha)) is None:
                return None
            solution = found
        return None

    def _search(self, solution: Solution, step: np.ndarray, slope: float, alpha: np.ndarray) -> Solution | None:
        value = self.value(solution, alpha)
        rounding = ROUNDING * (1 + np.abs(self.y * solution.multipliers).sum())
        for length in 0.5 ** np.arange(HALVINGS):
            trial = self.at(solution.multipliers + length * step)
            if trial and self.value(trial, alpha) <= value + SUFFICIENT_DECREASE * length * slope + rounding:
                return trial
        return None
