"""Maximum entropy with pre-blur.

The spectrum is x = blur @ h, and the hidden image h minimises chi²/2 - alpha S, with the entropy
S = sum(h - m - h log(h/m)) against the default model m. At the optimum h = m exp(u @ matrix @ blur),
which leaves a smooth convex problem in the few numbers u.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slepdask.continuation import native
from slepdask.continuation.methods.estimator import Fit, ladder
from slepdask.continuation.methods.newton import Dual
from slepdask.continuation.problem import Problem

PATIENCE = 6.0  # a model whose log evidence lies so far below the best is of no account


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

    def solve(self, z: np.ndarray, floor: np.ndarray | None = None) -> Fit:
        found = self.dual.solve(z, self.alpha, self.start)
        return Fit(self.cells.images(found.slope), found.converged, found.freedom, found.log_evidence)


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


def descend(problem: Problem, model: np.ndarray, blur: Blur, alpha: float | None = None) -> Descent:
    """Solve for falling alpha, each from the last: down to `alpha`, or until the evidence is well past its peak."""
    cells = blur.on(problem.omega, problem.weights)
    log_model = np.log(np.maximum(np.add.reduceat(model, cells.first), 1e-80))
    dual = Dual(cells.columns(problem.matrix), log_model, log_model)
    alphas = ladder(problem.z @ problem.z, 1e-2, alpha)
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
