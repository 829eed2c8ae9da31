"""Compression of one series to a few dozen numbers z with unit noise, so that chi² = |matrix @ x - z|².

The data are G = K a + noise, where K is the kernel and a the spectrum's weight at each grid point. With a whitener
W, the noise of W G is independent and of unit size. W K has only a few dozen directions Q that any spectrum can move
by as much as the noise, so nothing is lost in keeping

    z = Q W G,    matrix = norm Q W K,    x = a / norm.

Q W is the `projector`. Nothing downstream has units.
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
RANK_TOLERANCE = 1e-13  # of the largest singular value: a weaker direction is rounding
FIT_PROBABILITY = 0.999  # a chi² beyond this quantile is a misfit, and not bad luck
INFLATIONS = 4  # enlarging the errors cures a misfit in a step or two, unless the known moments are to blame
LEAST_OUTSIDE_VARIANCE = 0.25  # bins that scatter less than this outside the kept directions are smooth, not precise


@dataclass(frozen=True)
class Constraints:
    """What is known of the spectrum beside the data."""

    moments: Mapping[int, float] = field(default_factory=dict)  # order -> integral of omega^order A; 0 is the norm
    even: bool = False
    free_constant: bool = False  # the data hold an unknown real constant, as a self-energy does


@dataclass(frozen=True)
class Problem:
    """One series as every method sees it: find x >= 0 on the grid `omega` with a small |matrix @ x - z|²."""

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


@dataclass(frozen=True)
class _Response:
    """How combinations of the data, given as rows (n, points), follow the spectrum and the free constant."""

    left: np.ndarray  # the kernel is left @ right
    right: np.ndarray
    constant: np.ndarray  # (points, 1): the data of a unit constant; no column if there is no free constant

    @classmethod
    def of(cls, forward: Forward, constraints: Constraints) -> "_Response":
        axis = forward.axis
        return cls(
            left=forward.left,
            right=even_part(forward.right) if constraints.even else forward.right,
            constant=axis.constant()[:, None] if constraints.free_constant else np.zeros((axis.size, 0)),
        )

    def to_spectrum(self, rows: np.ndarray) -> np.ndarray:
        """rows @ K, (n, frequencies)."""
        return (rows @ self.left) @ self.right

    def span(self, whitener: Any) -> np.ndarray:
        """Rows Q W, with Q an orthonormal basis of all that the spectrum and the constant can make of W G."""
        basis, _ = np.linalg.qr(whitener @ np.hstack([self.constant, self.left]))
        return np.asarray(whitener.T @ basis).T

    def blind_to_constant(self, rows: np.ndarray) -> np.ndarray:
        """The projector (n, n) on the combinations of the rows that the free constant does not move."""
        moved = _unit(rows @ self.constant)
        return np.eye(len(rows)) - moved @ moved.T


@dataclass(frozen=True)
class _Directions:
    """Combinations of the data with unit noise."""

    rows: np.ndarray  # (size, points)
    held_out: np.ndarray  # (n, size), see `chi2_limit`; n is 0 if the covariance is known

    def turned(self, turn: np.ndarray) -> "_Directions":
        """The combinations `turn` (any, size) of these."""
        return _Directions(rows=turn @ self.rows, held_out=self.held_out @ turn.T)

    def joined(self, exact: np.ndarray) -> "_Directions":
        """These, and further rows that have no noise."""
        return _Directions(
            rows=np.vstack([self.rows, exact]), held_out=np.pad(self.held_out, [(0, 0), (0, len(exact))])
        )


def compress(mean: np.ndarray, noise: Noise, forward: Forward, constraints: Constraints) -> Problem:
    """Whiten the data, keep the directions that a spectrum can move, and add the exact knowledge."""
    response = _Response.of(forward, constraints)
    noisy, exact = response.span(noise.whitener), response.span(noise.exact)
    norm = constraints.moments.get(0) or _rough_norm(mean, np.vstack([noisy, exact]), response)

    # Keep what the spectrum or the constant can move. What is dropped adds the same to the chi² of every spectrum.
    moved = np.hstack([norm * response.to_spectrum(noisy), 1e3 * _unit(noisy @ response.constant)])
    kept = _leading(moved) @ noisy
    outside = _outside(mean, noise, kept)
    directions = _rewhitened(kept, noise).joined(exact)

    # For any spectrum the best constant is the least-squares one, so it can be taken out of the problem.
    constant_row = np.linalg.pinv(directions.rows @ response.constant).sum(axis=0) @ directions.rows
    directions = directions.turned(response.blind_to_constant(directions.rows))
    directions = _within_max_gain(directions, response, norm)

    # A known moment is one more datum, with the least error that the solvers can bear.
    powers = _powers(forward.omega, constraints)
    stiffness = MAX_GAIN / (norm * np.abs(powers).max(axis=1))
    to_moments = stiffness[:, None] * (even_part(powers) if constraints.even else powers)
    moments = np.array(list(constraints.moments.values()), float)

    # If no non-negative spectrum fits, enlarge the errors until one does, so that there is a result to warn about.
    inflation = 1.0
    for _ in range(INFLATIONS):
        stacked = norm * np.vstack([response.to_spectrum(directions.rows) / inflation, to_moments])
        turn = _leading(stacked)
        of_data, of_moments = np.hsplit(turn, [len(directions.rows)])
        final = directions.turned(of_data)
        projector, moment_rows = final.rows / inflation, of_moments * stiffness
        matrix, z = turn @ stacked, projector @ mean + moment_rows @ moments
        held_out = final.held_out if len(final.held_out) else None
        least_chi2 = best_fit(matrix, z)[1]
        if least_chi2 <= chi2_limit(len(z), FIT_PROBABILITY, held_out):
            return Problem(
                axis=forward.axis,
                omega=forward.omega,
                constraints=constraints,
                norm=norm,
                matrix=matrix,
                z=z,
                projector=projector,
                moment_rows=moment_rows,
                constant_row=constant_row,
                held_out=held_out,
                outside=outside,
                least_chi2=least_chi2,
                inflation=inflation,
            )
        inflation *= np.sqrt(least_chi2 / len(z))
    raise InputError("no non-negative spectrum in this range has the given norm and moments")


def _rewhitened(rows: np.ndarray, noise: Noise) -> _Directions:
    """Whiten once more with the bins' own covariance, which they can estimate in these few directions."""
    if noise.scatter is None:
        return _Directions(rows=rows, held_out=np.zeros((0, len(rows))))
    shrunk = shrink(noise.scatter @ rows.T)
    return _Directions(rows=shrunk.whitener @ rows, held_out=shrunk.held_out)


def _within_max_gain(directions: _Directions, response: _Response, norm: float) -> _Directions:
    """The singular directions, with the errors of the strongest enlarged until their gain is MAX_GAIN."""
    singular = directions.turned(_leading(norm * response.to_spectrum(directions.rows)))
    gains = norm * np.abs(response.to_spectrum(singular.rows)).max(axis=1)
    return singular.turned(np.diag(np.minimum(1, MAX_GAIN / gains)))


def _powers(omega: np.ndarray, constraints: Constraints) -> np.ndarray:
    """omega^n for each known moment, (moments, frequencies)."""
    return omega ** np.array(list(constraints.moments), int)[:, None]


def _unit(columns: np.ndarray) -> np.ndarray:
    return columns / (np.linalg.norm(columns, axis=0) + 1e-300)


def _leading(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal rows for the singular directions that some column moves by MIN_GAIN; at least one."""
    square = np.transpose(np.linalg.qr(matrix.T, mode="r"))  # has the same left singular vectors, and is small
    u, s, _ = np.linalg.svd(square, full_matrices=False)
    gains = np.abs(u.T @ matrix).max(axis=1)
    return u.T[gains >= min(gains[0], max(MIN_GAIN, RANK_TOLERANCE * s[0]))]


def _rough_norm(mean: np.ndarray, rows: np.ndarray, response: _Response) -> float:
    """The total weight, roughly; for data that are only noise, the weight that the noise stands for.

    A plain best fit may hide any weight where the data cannot see it. So the fit gets one more equation, which pulls
    the weight toward zero, and that is relaxed by decades until the fit is about as good as without it.
    """
    rows = response.blind_to_constant(rows) @ rows
    matrix, z = response.to_spectrum(rows), rows @ mean
    sensitivity = np.linalg.norm(matrix, axis=0).max()
    least_weight = max(np.linalg.norm(z), 1) / sensitivity
    nearly_best = 1.5 * best_fit(matrix, z)[1] + 4
    for allowance in least_weight * 10.0 ** np.arange(10):
        pull = np.full(matrix.shape[1], MIN_GAIN / allowance)
        weights, chi2 = best_fit(np.vstack([matrix, pull]), np.append(z, 0))
        if chi2 < nearly_best:
            break
    return float(max(weights.sum(), 1 / sensitivity))


def _outside(mean: np.ndarray, noise: Noise, kept: np.ndarray) -> tuple[float, int]:
    """The chi² that no spectrum can change, |W G|² - |kept G|², and the number of directions that it comes from.

    With bins, W is only approximate, so the chi² is divided by the variance that the bins show in those directions.
    """
    count = noise.whitener.shape[0] - len(kept)
    if count <= 0:
        return 0.0, 0
    chi2 = max(0.0, float(((noise.whitener @ mean) ** 2).sum() - ((kept @ mean) ** 2).sum()))
    if noise.scatter is None:
        return chi2, count
    scatter = noise.scatter[:POWER_ROWS]
    variance = (noise.whitened_power - ((scatter @ kept.T) ** 2).sum()) / ((len(scatter) - 1) * count)
    return chi2 / max(variance, LEAST_OUTSIDE_VARIANCE), count
