"""Replicates of a matrix spectrum, which are positive by construction and need no eigenvalues.

A replicate is X = B B†. It starts from the mean's square root, with each row scaled so that the diagonal follows
the replicate of the scalar continuation. Steps B <- (1 + L/2) B then fit it to its own data. The first is Newton's
for the mean's equation, M X + alpha lambda = y, and gives the response to the noise. The later ones take away the
misfit of second order that it leaves. They are damped, because where the data say little a full step would diverge.

The steps use the Jacobian of the mean, so they are mere products of small matrices. Only a replicate that these
fail on takes Jacobians of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from slepdask.continuation.matrix.equations import Equations, Inverse, Jacobian
from slepdask.continuation.matrix.hermitian import adjoint, product

LEAST_ALPHA = 100.0  # of the first step, which is linear: it may change the weights by about a tenth
# The alpha of each later step. Where the Jacobian is smaller, a change of 0.3% costs less than a standard deviation.
DAMPINGS = (1e5, 1e5, 1e6, 1e6, 1e7, 1e7, 1e8, 1e8)
OWN_DAMPINGS = np.geomspace(1e5, 1e9, 21)  # for a replicate too far from the mean to share its Jacobian
# A replicate has converged when the next step would move no component's fit by more than this, in the rms and in
# standard deviations. That adds 3% to a scatter at most.
TOLERANCE = 0.25
BATCH_NUMBERS = 2**17  # in the factors that are solved at once: enough for products to pay, and within the cache


@dataclass(frozen=True)
class Congruence:
    """The mean's solution, as its replicates need it."""

    equations: Equations
    alpha: np.ndarray  # (components,)
    diagonal: np.ndarray  # (n, frequencies): D
    root: np.ndarray  # (n, n, frequencies): the square root of X

    @property
    def mean(self) -> np.ndarray:
        """X, (n, n, frequencies)."""
        return _square(self.root)

    def replicates(self, diagonals: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """X (n, n, batch, frequencies), from D (n, batch, frequencies) and y - y_mean (components, batch, size).

        A replicate is NaN if its D is, or if it did not converge.
        """
        mean, jacobian = self.mean, self._jacobian(self.root)
        alpha = np.maximum(self.alpha, LEAST_ALPHA)
        first, later = jacobian.inverse(alpha), cache(jacobian.inverse)
        targets = self.equations.data(mean)[:, None] + shifts
        # Where the fit has raised an orbital's weight far above D, a change of D is added and not multiplied.
        size = np.sqrt(np.maximum(self.diagonal, np.einsum("iiw->iw", mean).real))
        scales = 1 + (np.sqrt(diagonals) - np.sqrt(self.diagonal)[:, None]) / size[:, None]

        result = np.full((*mean.shape[:2], *diagonals.shape[1:]), np.nan, mean.dtype)
        usable = np.flatnonzero(np.isfinite(scales).all(axis=(0, 2)))
        batch = max(1, BATCH_NUMBERS // mean.size)
        for offset in range(0, usable.size, batch):
            rows = usable[offset : offset + batch]
            factors = scales[:, None, rows] * self.root[:, :, None]
            start = scales[:, None, rows] * scales[:, rows] * mean[:, :, None]
            multipliers = first.times(targets[:, rows] - self.equations.data(start))
            aims = targets[:, rows] - alpha[:, None, None] * multipliers
            result[:, :, rows] = self._polish(self._moved(factors, multipliers), aims, later)
        return result

    def _polish(self, factors: np.ndarray, aims: np.ndarray, inverse: Callable[[float], Inverse]) -> np.ndarray:
        """The later steps. Each replicate ends on its own, so its batch does not change it."""
        result, live, starts = np.empty_like(factors), np.arange(aims.shape[1]), factors
        for damping in DAMPINGS:
            x = _square(factors)
            misfit = aims[:, live] - self.equations.data(x)
            multipliers = inverse(damping).times(misfit)
            done = _has_converged(misfit - damping * multipliers)
            result[:, :, live[done]] = x[:, :, done]
            if done.all():
                return result
            live, factors = live[~done], self._moved(factors[:, :, ~done], multipliers[:, ~done])
        for index in live:
            result[:, :, index] = self._polish_alone(starts[:, :, index], aims[:, index])
        return result

    def _polish_alone(self, factor: np.ndarray, aim: np.ndarray) -> np.ndarray:
        for damping in OWN_DAMPINGS:
            x = _square(factor)
            misfit = aim - self.equations.data(x)
            multipliers = self._jacobian(factor).solve(misfit, damping)
            if _has_converged(misfit - damping * multipliers):
                return x
            factor = self._moved(factor, multipliers)
        return np.full_like(factor, np.nan)

    def _moved(self, factors: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """(1 + L/2) B. Where there is next to no weight L may be huge, and it is cut to a norm of 1."""
        field = self.equations.field(multipliers)
        norm = np.sqrt((field * field.conj()).real.sum(axis=(0, 1)))
        return factors + product(field * (0.5 / np.maximum(norm, 1)), factors)

    def _jacobian(self, factor: np.ndarray) -> Jacobian:
        """For dX = (L X + X L)/2."""
        values, vectors = np.linalg.eigh(np.moveaxis(_square(factor), -1, 0))
        values = np.maximum(values, 0)
        return Jacobian(self.equations, vectors, (values[:, :, None] + values[:, None]) / 2)


def _square(factors: np.ndarray) -> np.ndarray:
    return product(factors, adjoint(factors))


def _has_converged(next_move: np.ndarray) -> np.ndarray:
    return (next_move**2).mean(axis=-1).max(axis=0) < TOLERANCE**2
