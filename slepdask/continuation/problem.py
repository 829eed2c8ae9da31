"""Compression of one series to a few dozen numbers z with unit noise, so that chi² = |matrix @ x - z|².

The unknown x is the weight at each grid point, over `norm`. Nothing downstream has units.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.covariance import chi2_limit, shrink
from slepdask.continuation.data.noise import POWER_ROWS, Noise
from slepdask.continuation.forward import Forward
from slepdask.continuation.grid import even_part, quadrature_weights
from slepdask.continuation.nonnegative import best_fit
from slepdask.errors import InputError

MAX_GAIN = 3e6  # signal over noise, per direction; beyond it the solvers' Hessians drown in rounding
MIN_GAIN = 0.3  # a direction that no spectrum can move by this much of its noise is dropped


@dataclass(frozen=True)
class Constraints:
    """What is known of the spectrum beside the data."""

    moments: Mapping[int, float] = field(default_factory=dict)  # order -> integral of omega^order A; 0 is the norm
    even: bool = False
    free_constant: bool = False  # the data hold an unknown real constant, as a self-energy does


@dataclass(frozen=True)
class Problem:
    axis: Axis
    omega: np.ndarray
    constraints: Constraints
    norm: float  # a rough total weight, the unit of x
    matrix: np.ndarray  # (size, frequencies), strongest direction first
    z: np.ndarray  # (size,)
    projector: np.ndarray  # (size, points): how z follows the data
    moment_rows: np.ndarray  # (size, moments): how z follows the known moments
    constant_row: np.ndarray  # (points,): the free constant is this times (data - kernel @ weights)
    held_out: np.ndarray | None  # (n, size), see `chi2_limit`
    outside: tuple[float, int]  # chi² and number of the directions that the compression dropped
    least_chi2: float  # of any non-negative spectrum
    inflation: float  # by which the errors were enlarged because no spectrum fitted them

    @cached_property
    def weights(self) -> np.ndarray:
        return quadrature_weights(self.omega)

    @property
    def gains(self) -> np.ndarray:
        """By how many standard deviations a spectrum of this norm can move each direction."""
        return np.abs(self.matrix).max(axis=1)

    def matrix_at(self, omega: np.ndarray) -> np.ndarray:
        """The forward matrix for other frequencies."""

        def at(w: np.ndarray) -> np.ndarray:
            return self.projector @ self.axis.kernel(w) + self.moment_rows @ _powers(w, self.constraints)

        return self.norm * ((at(omega) + at(-omega)) / 2 if self.constraints.even else at(omega))

    def centre_and_spread(self, x: np.ndarray) -> tuple[float, float]:
        """The mean and the standard deviation of a spectrum, which is at least a step of the grid."""
        centre = 0.0 if self.constraints.even else float(self.omega @ x / x.sum())
        return centre, float(np.sqrt(((self.omega - centre) ** 2 + self.weights**2) @ x / x.sum()))

    def chi2(self, x: np.ndarray) -> float:
        return float(((self.matrix @ x - self.z) ** 2).sum())


def compress(mean: np.ndarray, noise: Noise, forward: Forward, constraints: Constraints) -> Problem:
    """Whiten the data, keep the directions that a spectrum can move, and add the exact knowledge."""
    axis, omega = forward.axis, forward.omega
    fold = even_part if constraints.even else np.asarray
    right = fold(forward.right)
    constant = axis.constant()[:, None] if constraints.free_constant else np.zeros((axis.size, 0))

    def image(rows: np.ndarray) -> np.ndarray:
        return (rows @ forward.left) @ right

    def onto_span(whitener: Any) -> np.ndarray:
        q, _ = np.linalg.qr(whitener @ np.hstack([constant, forward.left]))
        return np.asarray(whitener.T @ q).T

    noisy, exact = onto_span(noise.whitener), onto_span(noise.exact)
    rows = np.vstack([noisy, exact])
    clean = _without(rows @ constant)
    norm = constraints.moments.get(0) or _rough_norm(clean @ image(rows), clean @ rows @ mean)
    noisy = _leading(np.hstack([norm * image(noisy), 1e3 * _unit(noisy @ constant)]), MIN_GAIN) @ noisy
    scatter = None if noise.scatter is None else noise.scatter @ noisy.T
    outside = _outside(mean, noise, noisy, scatter)
    held_out = np.zeros((0, len(noisy)))
    if scatter is not None:
        shrunk = shrink(scatter)
        noisy, held_out = shrunk.whitener @ noisy, shrunk.held_out

    rows = np.vstack([noisy, exact])
    constant_row = np.linalg.pinv(rows @ constant).sum(axis=0) @ rows
    clean = _without(rows @ constant)
    turn = _leading(norm * clean @ image(rows), MIN_GAIN) @ clean
    gains = norm * np.abs(turn @ image(rows)).max(axis=1)
    turn *= np.minimum(1, MAX_GAIN / gains)[:, None]
    rows, held_out = turn @ rows, held_out @ turn[:, : len(noisy)].T

    powers = fold(_powers(omega, constraints))
    stiffness = MAX_GAIN / (norm * np.abs(_powers(omega, constraints)).max(axis=1))
    moments = np.array(list(constraints.moments.values()), float)
    inflation = 1.0
    for _ in range(4):
        stacked = norm * np.vstack([image(rows) / inflation, stiffness[:, None] * powers])
        turn = _leading(stacked, MIN_GAIN)
        projector, moment_rows = turn[:, : len(rows)] @ rows / inflation, turn[:, len(rows) :] * stiffness
        matrix, z = turn @ stacked, projector @ mean + moment_rows @ moments
        unseen = held_out @ turn[:, : len(rows)].T if len(held_out) else None
        least = best_fit(matrix, z)[1]
        if least <= chi2_limit(len(z), 0.999, unseen):
            return Problem(
                axis, omega, constraints, norm, matrix, z, projector, moment_rows, constant_row, unseen, outside,
                least, inflation,
            )  # fmt: skip
        inflation *= np.sqrt(least / len(z))
    raise InputError("no non-negative spectrum in this range has the given norm and moments")


def _powers(omega: np.ndarray, constraints: Constraints) -> np.ndarray:
    return omega ** np.array(list(constraints.moments), int)[:, None]


def _unit(columns: np.ndarray) -> np.ndarray:
    return columns / (np.linalg.norm(columns, axis=0) + 1e-300)


def _without(columns: np.ndarray) -> np.ndarray:
    """The projector that removes no column or one."""
    return np.eye(len(columns)) - _unit(columns) @ _unit(columns).T


def _leading(matrix: np.ndarray, least_gain: float) -> np.ndarray:
    """Orthonormal rows for the singular directions that some column moves by `least_gain`; at least one."""
    u, s, _ = np.linalg.svd(np.transpose(np.linalg.qr(matrix.T, mode="r")), full_matrices=False)  # of the short side
    gains = np.abs(u.T @ matrix).max(axis=1)
    return u.T[gains >= min(gains[0], max(least_gain, 1e-13 * s[0]))]


def _rough_norm(matrix: np.ndarray, z: np.ndarray) -> float:
    """The weight of a best fit that may not hide weight where the data cannot see it; for noise, the noise's."""
    sensitivity = np.linalg.norm(matrix, axis=0).max()
    least, good = max(np.linalg.norm(z), 1) / sensitivity, best_fit(matrix, z)[1]
    for allowance in least * 10.0 ** np.arange(10):
        x, cost = best_fit(np.vstack([matrix, np.full(matrix.shape[1], 0.3 / allowance)]), np.append(z, 0))
        if cost < 1.5 * good + 4:
            break
    return float(max(x.sum(), 1 / sensitivity))


def _outside(mean: np.ndarray, noise: Noise, kept: np.ndarray, scatter: np.ndarray | None) -> tuple[float, int]:
    """The misfit that no spectrum can change, scaled by what the rows themselves show there; `scatter` is theirs."""
    count = noise.whitener.shape[0] - len(kept)
    if count <= 0:
        return 0.0, 0
    excess = max(0.0, float(((noise.whitener @ mean) ** 2).sum() - ((kept @ mean) ** 2).sum()))
    if scatter is None:
        return excess, count
    usual = (noise.whitened_power - (scatter[:POWER_ROWS] ** 2).sum()) / ((len(scatter[:POWER_ROWS]) - 1) * count)
    return excess / max(usual, 0.25), count
