"""Maximum entropy with pre-blur.

The spectrum is x = blur @ h, and the hidden image h minimises chi²/2 - alpha S, with the entropy
S = sum(h - m - h log(h/m)) against the default model m. At the optimum h = m exp(u @ matrix @ blur),
which leaves a smooth convex problem in the few numbers u.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slepdask.continuation import native
from slepdask.continuation.methods.averaging import Candidate, condense
from slepdask.continuation.methods.estimator import Choice, Fit, Given, NotConvergedError, ladder
from slepdask.continuation.methods.newton import Dual
from slepdask.continuation.problem import Problem

STIFF_ALPHA = 2e4  # a larger alpha is the most probable only where the solution is all but the default model
PATIENCE = 6.0  # a model whose log evidence lies so far below the best is of no account
WIDTHS = (0.012, 0.025, 0.05, 0.09, 0.15, 0.24, 0.4, 0.65)  # of the blur, over the spectrum's spread
GROWTHS = (0.0, 0.1, 0.2, 0.32)
TOO_WIDE = 8.0  # once the log evidence has fallen so far with the blur's width, wider ones are not tried
BELL_WIDTH = 1.2  # of the default model, over the spectrum's spread, since real tails are longer than a Gaussian's
FLAT_SHARE = 0.02  # of the default model, which leaves room for weak satellites far out


@dataclass(frozen=True)
class Blur:
    """Gaussians of width sqrt(width² + (growth omega)²): the data resolve less the further they look."""

    width: float = 0.0
    growth: float = 0.0

    def on(self, omega: np.ndarray, weights: np.ndarray) -> "Cells":
        """A hidden cell is a grid point, or as many as fill half a blur width."""
        if not self.width:
            return Cells(np.arange(omega.size), None)
        length = np.minimum(2 * weights / np.sqrt(self.width**2 + (self.growth * omega) ** 2), 1)
        position = np.round(np.cumsum(length) - length / 2 - length.sum() / 2)
        first = np.flatnonzero(np.concatenate([[True], position[1:] != position[:-1]]))
        centres = np.add.reduceat(weights * omega, first) / np.add.reduceat(weights, first)
        grid = omega.size, native.padded(omega), native.padded(weights)
        return Cells(first, (*grid, first.size, centres, np.hypot(self.width, self.growth * centres)))


@dataclass(frozen=True)
class Cells:
    """A blur on a grid: a banded matrix (cells, frequencies) whose rows sum to 1, which is never stored."""

    first: np.ndarray  # the first grid index of each cell
    gaussians: tuple[Any, ...] | None  # as native/gaussians.c takes them; None for no blur

    def columns(self, matrix: np.ndarray) -> np.ndarray:
        """matrix @ blur.T"""
        if self.gaussians is None:
            return matrix
        result = np.empty((self.first.size, len(matrix)))
        native.call("blur_columns", *self.gaussians, len(matrix), native.padded(matrix), result)
        return np.ascontiguousarray(result.T)

    def images(self, hidden: np.ndarray) -> np.ndarray:
        """hidden @ blur"""
        if self.gaussians is None:
            return hidden
        points, omega, *_ = self.gaussians
        result = np.zeros((len(hidden), omega.size))
        native.call("blur_images", *self.gaussians, len(hidden), hidden, result)
        return result[:, :points]


@dataclass(frozen=True)
class MaxEnt:
    """One blur and one alpha."""

    blur: Blur
    cells: Cells
    dual: Dual  # its matrix acts on the cells, and `low` is the logarithm of the default model there
    alpha: float
    start: np.ndarray  # (size,)

    @property
    def label(self) -> str:
        return f"maxent(alpha={self.alpha:.3g}, blur={self.blur.width:.3g}, growth={self.blur.growth:.2g})"

    @property
    def chi2(self) -> float:
        """Of the mean's fit, whose residual is alpha u."""
        return self.alpha**2 * float(self.start @ self.start)

    def solve(self, z: np.ndarray, floor: np.ndarray | None = None) -> Fit:
        found = self.dual.solve(z, self.alpha, self.start)
        return Fit(self.cells.images(found.slope), found.converged, found.freedom[-1], found.log_evidence)


@dataclass(frozen=True)
class Descent:
    """The mean's solutions for one blur at its likely alphas, and chi² at all that were tried."""

    estimators: list[MaxEnt]
    hidden: np.ndarray  # (estimators, cells)
    log_evidence: np.ndarray
    log_prior: np.ndarray  # flat in alpha, not in its logarithm: Laplace's approximation flatters small alphas
    scan: np.ndarray  # (2, steps)

    @property
    def posterior(self) -> np.ndarray:
        return self.log_evidence + self.log_prior

    @property
    def height(self) -> float:
        return float(self.posterior.max(initial=-np.inf))

    def candidates(self, least: float) -> list[Candidate]:
        """Those whose log posterior is above `least`."""
        if not (likely := np.flatnonzero(self.posterior > least)).size:
            return []
        spectra = self.estimators[0].cells.images(self.hidden[likely])
        return [
            Candidate(
                model=self.estimators[i],
                x=x,
                chi2=self.estimators[i].chi2,
                log_evidence=self.log_evidence[i],
                log_prior=self.log_prior[i],
            )
            for i, x in zip(likely, spectra, strict=True)
        ]


def descend(
    problem: Problem, model: np.ndarray, blur: Blur, alpha: float | None = None, *, hurried: bool = False
) -> Descent:
    """Solve for falling alpha, each from the last: down to `alpha`, or until the evidence is well past its peak.

    A `hurried` descent takes only every third alpha above STIFF_ALPHA.
    """
    cells = blur.on(problem.omega, problem.weights)
    log_model = np.log(np.maximum(np.add.reduceat(model, cells.first), 1e-80))
    dual = Dual(cells.columns(problem.matrix), log_model, log_model)
    alphas = ladder(problem.z @ problem.z, 1e-2, alpha)
    if hurried:
        alphas = alphas[(alphas < STIFF_ALPHA) | (np.arange(alphas.size) % 3 == 0)]
    found = dual.descend(problem.z, alphas, np.zeros(problem.z.size), PATIENCE if alpha is None else np.inf)
    posterior = np.where(found.converged & (alphas == (alpha or alphas)), found.log_evidence + np.log(alphas), -np.inf)
    likely = np.flatnonzero(posterior > posterior.max() - PATIENCE)
    return Descent(
        [MaxEnt(blur, cells, dual, float(alphas[i]), found.u[i]) for i in likely],
        found.slope[likely],
        found.log_evidence[likely],
        np.log(alphas[likely]),
        np.array([alphas, alphas**2 * (found.u**2).sum(axis=1)])[:, found.converged],
    )


def pilot_spectrum(problem: Problem) -> np.ndarray:
    """A rough solution that assumes nothing, for the scales of the priors: no blur, and a flat default model.

    If that does not converge, it is the best fit by a few delta peaks.
    """
    pilot = descend(problem, problem.weights / problem.weights.sum(), Blur(), hurried=True)
    return (pilot.hidden[pilot.posterior.argmax()] if pilot.estimators else problem.best) + 1e-100


def choose(given: Given) -> Choice:
    """The average of `maxent_candidates`."""
    candidates, winner = maxent_candidates(given.problem, given.pilot, given.model, given.regularization)
    chosen = winner.estimators[winner.posterior.argmax()]
    return Choice(condense(candidates, temperature=1.0), chosen.alpha, winner.scan)


def maxent_candidates(
    problem: Problem, pilot: np.ndarray, model: np.ndarray | None = None, alpha: float | None = None
) -> tuple[list[Candidate], Descent]:
    """The likely fits over blurs and, unless it is given, alpha; and the descent that holds the best of them.

    `model` holds the default model's weight at each frequency. Without one, it is matched to the pilot's moments.
    """
    centre, spread = problem.centre_and_spread(pilot)
    if model is None:
        flat = problem.weights / problem.weights.sum()
        bell = flat * np.exp(-0.5 * ((problem.omega - centre) / (BELL_WIDTH * spread)) ** 2)
        model = (1 - FLAT_SHARE) * bell / bell.sum() + FLAT_SHARE * flat
    model = model / model.sum()

    descents = [descend(problem, model, Blur(), alpha)]
    for growth in GROWTHS:
        best = -np.inf
        for width in WIDTHS:
            descents.append(descent := descend(problem, model, Blur(width * spread, growth), alpha))
            best = max(best, descent.height)
            if descent.height < best - TOO_WIDE:
                break
    winner = max(descents, key=lambda descent: descent.height)
    if not winner.estimators:
        raise NotConvergedError("maximum entropy did not converge")
    return [c for descent in descents for c in descent.candidates(winner.height - PATIENCE)], winner
