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
from typing import Any, NamedTuple

import numpy as np
import scipy

from slepdask.continuation import native
from slepdask.continuation.axis import Axis
from slepdask.continuation.data.chi2_limits import chi2_limit, sampled_limit
from slepdask.continuation.data.noise import POWER_ROWS, Noise
from slepdask.continuation.data.shrinkage import shrink
from slepdask.continuation.decompositions import triangle
from slepdask.continuation.forward import Forward
from slepdask.continuation.grid import even_part, quadrature_weights
from slepdask.continuation.grid_error import allowing_for, grid_error
from slepdask.continuation.nonnegative import best_fit
from slepdask.continuation.response import Response
from slepdask.errors import InputError

MAX_GAIN = 3e6  # signal over noise, per direction; beyond it the solvers' Hessians drown in rounding
MIN_GAIN = 0.3  # a direction that no spectrum can move by this much of its noise is dropped
RANK_TOLERANCE = 1e-13  # of the largest singular value: a weaker direction is rounding
FIT_PROBABILITY = 0.999  # a chi² beyond this quantile is a misfit, and not bad luck
OUTSIDE_PROBABILITY = 0.9999  # stricter, since the limit rests on a rougher model of the noise
SIGNIFICANT = 3.0  # errors from zero
NEARLY_BEST = (1.5, 4.0)  # a fit whose chi² is within this factor and this much more of the least is as good
INFLATIONS = 4  # enlarging the errors cures a misfit in a step or two, unless the known moments are to blame
# Of the whitened noise. Bins that differ in one amplitude alone have no scatter in all other directions, and if those
# were taken at their word, the signal would be lost in their rounding.
LEAST_SCATTER = 1e-3
GRID_ROUNDS = 2  # of allowing for the error of the grid, whose first may show further peaks
LEAST_OUTSIDE_VARIANCE = 0.25  # bins that scatter less than this outside the kept directions are smooth, not precise


@dataclass(frozen=True)
class Constraints:
    """What is known of the spectrum beside the data."""

    moments: Mapping[int, float] = field(default_factory=dict)  # order -> integral of omega^order A; 0 is the norm
    even: bool = False
    free_constant: bool = False  # the data hold an unknown real constant, as a self-energy does


class Outside(NamedTuple):
    """The misfit in the directions that the compression dropped, which no spectrum can change."""

    chi2: float
    directions: int
    limit: float  # that it exceeds with the probability 1 - OUTSIDE_PROBABILITY, if the errors are right


@dataclass(frozen=True)
class Problem:
    """One series as every method sees it: find x >= 0 on the grid `omega` with a small |matrix @ x - z|²."""

    axis: Axis
    omega: np.ndarray
    constraints: Constraints
    response: Response
    norm: float  # a rough total weight, the unit of x
    matrix: np.ndarray  # (size, frequencies), strongest direction first
    z: np.ndarray  # (size,)
    projector: np.ndarray  # (size, points): how z follows the data
    moment_rows: np.ndarray  # (size, moments): how z follows the known moments
    free_rows: np.ndarray  # (any, points): the free amplitudes are this times what the spectrum leaves of the data
    grid_error: np.ndarray  # (points, any), if it counts as noise; see the module of that name
    held_out: np.ndarray | None  # (n, size), see `chi2_limit`
    skewness: float  # of the data's mean; zero for Gaussian noise
    outside: Outside
    best: np.ndarray  # (frequencies,): the non-negative x of least chi², a few delta peaks
    least_chi2: float
    inflation: float  # by which the errors were enlarged because no spectrum fitted them

    @cached_property
    def weights(self) -> np.ndarray:
        return quadrature_weights(self.omega)

    @cached_property
    def columns(self) -> np.ndarray:
        """`matrix.T`, padded for the kernels."""
        return native.padded(self.matrix.T)

    @property
    def density(self) -> np.ndarray:
        """spectrum / x: norm / weights, but less where the data forbid weight (see `response`)."""
        return self.norm * self.response.damping / self.weights

    @property
    def constant_row(self) -> np.ndarray:
        """The one of `free_rows` for the constant; zeros if that is not free."""
        return self.free_rows[0] if self.constraints.free_constant else np.zeros(self.axis.size)

    @property
    def constant_kernel(self) -> np.ndarray:
        """The free constant is constant_row @ data - constant_kernel @ x."""
        return self.norm * self.response.to_spectrum(self.constant_row)

    @cached_property
    def gains(self) -> np.ndarray:
        """By how many standard deviations a spectrum of this norm can move each direction."""
        return np.abs(self.matrix).max(axis=1)

    @property
    def significant_numbers(self) -> int:
        """How many independent numbers the data hold."""
        return int((np.abs(self.z) > SIGNIFICANT).sum())

    @cached_property
    def fit_limit(self) -> float:
        """The chi² beyond which a spectrum does not fit."""
        return chi2_limit(len(self.z), FIT_PROBABILITY, self.held_out)

    @property
    def has_signal(self) -> bool:
        """Whether the data can be told from zero, under their own errors."""
        return bool(self.inflation > 1 or self.z @ self.z > self.fit_limit)

    def curve(self, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """The data that x gives, with the free amplitudes that fit this mean best."""
        of_spectrum = self.norm * (self.response.left @ (self.response.right @ x))
        return of_spectrum + self.response.free @ (self.free_rows @ (mean - of_spectrum))

    def own_error(self) -> np.ndarray:
        """By how much a fit may miss each point through no fault of the data: by the grid, and by MAX_GAIN."""
        largest_kernel = np.abs(self.response.left) @ np.abs(self.response.right).max(axis=1)
        return np.abs(self.grid_error).sum(axis=1) + self.norm * largest_kernel / MAX_GAIN

    def matrix_at(self, omega: np.ndarray) -> np.ndarray:
        """The forward matrix for other frequencies."""

        def at(w: np.ndarray) -> np.ndarray:
            return self.projector @ self.axis.kernel(w) + self.moment_rows @ _powers(w, self.constraints)

        damping = np.exp(np.interp(omega, self.omega, np.log(self.response.damping)))
        return self.norm * damping * ((at(omega) + at(-omega)) / 2 if self.constraints.even else at(omega))

    def centre_and_spread(self, x: np.ndarray) -> tuple[float, float]:
        """The mean and the standard deviation of a spectrum, which is at least a step of the grid."""
        centre = 0.0 if self.constraints.even else float(self.omega @ x / x.sum())
        return centre, float(np.sqrt(((self.omega - centre) ** 2 + self.weights**2) @ x / x.sum()))

    def chi2(self, x: np.ndarray) -> float:
        return float(((self.matrix @ x - self.z) ** 2).sum())

    def total_chi2(self, chi2: Any) -> Any:
        """The chi² of all the data under their own errors, from that of this problem."""
        return chi2 * self.inflation**2 + self.outside.chi2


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
        silent = np.zeros((len(self.held_out), len(exact)))
        return _Directions(rows=np.vstack([self.rows, exact]), held_out=np.hstack([self.held_out, silent]))


def compress(
    mean: np.ndarray, noise: Noise, forward: Forward, constraints: Constraints, known_error: np.ndarray | None = None
) -> Problem:
    """The problem of these data. If no spectrum on the grid fits them well, the grid's own error counts as noise.

    A `known_error` of the grid, which other series have shown, is added in any case.
    """
    mean = mean / noise.unit
    response = Response.of(
        forward, mean, noise.whitener, even=constraints.even, free_constant=constraints.free_constant
    )
    known = np.zeros((mean.size, 0)) if known_error is None else known_error / noise.unit
    problem = _compress(mean, noise, forward, constraints, response, known)
    peaks = None
    for _ in range(GRID_ROUNDS):
        fits_well = problem.inflation == 1 and problem.least_chi2 < len(problem.z)  # as well as the truth would
        if fits_well and problem.outside.chi2 <= problem.outside.limit:
            break
        # Where the noise is nearly singular, the grid's error may have ruined the best fit, but not the plain one.
        peaks = _plain_fit(mean, noise, response) if peaks is None else peaks
        peaks = np.maximum(peaks, problem.best * problem.norm / noise.unit)
        errors = grid_error(forward.axis, forward.omega, peaks * response.damping, constraints.even)
        in_errors = np.vstack([noise.whitener @ errors, problem.inflation * noise.unit * problem.projector @ errors])
        if np.linalg.norm(in_errors) < 1:
            break
        problem = _compress(mean, noise, forward, constraints, response, np.hstack([known, errors]))
    return problem


def _plain_fit(mean: np.ndarray, noise: Noise, response: Response) -> np.ndarray:
    """The best fit as if the points' errors were independent."""
    _, rows = response.span(scipy.sparse.diags_array(1 / noise.error))
    rows = response.blind_to_free(rows) @ rows
    return best_fit(response.to_spectrum(rows), rows @ mean)[0] if rows.any() else np.zeros(response.damping.size)


def _compress(
    mean: np.ndarray, noise: Noise, forward: Forward, constraints: Constraints, response: Response, errors: np.ndarray
) -> Problem:
    """Whiten the data, keep the directions that a spectrum can move, and add the exact knowledge.

    The mean and the grid's `errors` are in the noise's unit.
    """
    moments = np.array(list(constraints.moments.values()), float) / noise.unit
    (basis, noisy), (_, exact) = response.span(noise.whitener), response.span(noise.exact)
    norm, best = constraints.moments.get(0, 0) / noise.unit, None
    if not norm:
        rows = np.vstack([noisy, exact])
        norm, best = _rough_norm(mean, allowing_for(rows @ errors) @ rows, response)

    # Keep the free curves' directions whole, and of the others those that a spectrum can move. What is dropped adds
    # the same to the chi² of every spectrum and every amplitude.
    free = response.free.shape[1]
    leading = _leading(norm * response.to_spectrum(noisy[free:]))
    basis, kept = (np.vstack([rows[:free], leading @ rows[free:]]) for rows in (basis, noisy))
    outside = _outside(mean, noise, basis, kept)
    directions = _rewhitened(kept, noise).joined(exact)
    directions = directions.turned(allowing_for(directions.rows @ errors))

    # For any spectrum the best amplitudes are those of least squares, so they can be taken out of the problem.
    free_rows = response.amplitudes(directions.rows) @ directions.rows
    directions = directions.turned(response.blind_to_free(directions.rows))
    directions = _within_max_gain(directions, response, norm)

    # A known moment is one more datum, with the least error that the solvers can bear.
    powers = _powers(forward.omega, constraints)
    stiffness = MAX_GAIN / (norm * np.abs(powers).max(axis=1))
    to_moments = stiffness[:, None] * (even_part(powers) if constraints.even else powers) * response.damping

    # If no non-negative spectrum fits, enlarge the errors until one does, so that there is a result to warn about.
    inflation = 1.0
    for _ in range(INFLATIONS):
        stacked = norm * np.vstack([response.to_spectrum(directions.rows) / inflation, to_moments])
        turn = _leading(stacked) if moments.size or inflation > 1 else np.eye(len(stacked))  # or else it is turned so
        of_data, of_moments = turn[:, : len(directions.rows)], turn[:, len(directions.rows) :]
        final = directions.turned(of_data)
        projector, moment_rows = final.rows / inflation, of_moments * stiffness
        matrix, z = turn @ stacked, projector @ mean + moment_rows @ moments
        held_out = final.held_out if len(final.held_out) else None
        best, least_chi2 = best_fit(matrix, z, like=best)
        if least_chi2 <= chi2_limit(len(z), FIT_PROBABILITY, held_out):
            return Problem(
                axis=forward.axis,
                omega=forward.omega,
                constraints=constraints,
                response=response,
                norm=norm * noise.unit,
                matrix=matrix,
                z=z,
                projector=projector / noise.unit,
                moment_rows=moment_rows / noise.unit,
                free_rows=free_rows,
                grid_error=errors * noise.unit,
                held_out=held_out,
                skewness=noise.skewness,
                outside=outside,
                best=best,
                least_chi2=least_chi2,
                inflation=inflation,
            )
        inflation *= np.sqrt(least_chi2 / len(z))
    raise InputError("no non-negative spectrum in this range has the given norm and moments")


def _rewhitened(rows: np.ndarray, noise: Noise) -> _Directions:
    """Whiten once more with the bins' own covariance, which they can estimate in these few directions, and a floor."""
    if noise.scatter is None:
        return _Directions(rows=rows, held_out=np.zeros((0, len(rows))))
    shrunk = shrink(noise.scatter @ rows.T)
    directions = _Directions(rows=shrunk.whitener @ rows, held_out=shrunk.held_out)
    floor = np.hstack([LEAST_SCATTER * shrunk.whitener, directions.rows * noise.floor])
    return directions.turned(allowing_for(floor)) if np.linalg.norm(floor) > 0.1 else directions


def _within_max_gain(directions: _Directions, response: Response, norm: float) -> _Directions:
    """The singular directions, with the errors of the strongest enlarged until their gain is MAX_GAIN."""
    singular = directions.turned(_leading(norm * response.to_spectrum(directions.rows)))
    gains = norm * np.abs(response.to_spectrum(singular.rows)).max(axis=1)
    return singular.turned(np.diag(np.minimum(1, MAX_GAIN / gains)))


def _powers(omega: np.ndarray, constraints: Constraints) -> np.ndarray:
    """omega^n for each known moment, (moments, frequencies)."""
    return omega ** np.array(list(constraints.moments), int)[:, None]


def singular_directions(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The left singular vectors of a wide matrix as rows, the singular values, and how far a column can move each."""
    square = triangle(matrix.T).T  # has the same left singular vectors, and is small
    u, s, _ = np.linalg.svd(square, full_matrices=False)
    return u.T, s, np.abs(u.T @ matrix).max(axis=1)


def _leading(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal rows for the singular directions that some column moves by MIN_GAIN, or else for the first."""
    directions, values, gains = singular_directions(matrix)
    return directions[gains >= np.minimum(gains[:1], np.maximum(MIN_GAIN, RANK_TOLERANCE * values[:1]))]


def _rough_norm(mean: np.ndarray, rows: np.ndarray, response: Response) -> tuple[float, np.ndarray]:
    """The total weight, roughly, and a fit that has it. For data that are only noise it is what the noise stands for.

    A plain best fit may hide any weight where the data cannot see it. So the fit gets one more equation, which pulls
    the weight toward zero, and that is relaxed by decades until the fit is about as good as without it.
    """
    rows = response.blind_to_free(rows) @ rows
    matrix, z = response.to_spectrum(rows), rows @ mean
    sensitivity = np.linalg.norm(matrix, axis=0).max()
    least_weight = max(np.linalg.norm(z), 1) / sensitivity
    weights, chi2 = best_fit(matrix, z)
    nearly_best = NEARLY_BEST[0] * chi2 + NEARLY_BEST[1]
    for allowance in least_weight * 10.0 ** np.arange(10):
        pull = np.full(matrix.shape[1], MIN_GAIN / allowance)
        weights, chi2 = best_fit(np.vstack([matrix, pull]), np.append(z, 0), like=weights)
        if chi2 < nearly_best:
            break
    return float(max(weights.sum(), 1 / sensitivity)), weights


def _outside(mean: np.ndarray, noise: Noise, basis: np.ndarray, kept: np.ndarray) -> Outside:
    """chi² = |(1 - Q.T Q) W G|², for the orthonormal `basis` Q of the rows Q W that are `kept`.

    As |W G|² - |Q W G|² it would be lost in rounding if the errors are below 1e-7. With bins, W is only approximate, so
    their own scatter outside Q sets the unit and the limit.
    """
    count = noise.whitener.shape[0] - len(kept)
    if count <= 0:
        return Outside(chi2=0.0, directions=0, limit=np.inf)
    whitened = noise.whitener @ mean
    chi2 = float(((whitened - (basis @ whitened) @ basis) ** 2).sum())
    limit = chi2_limit(count, OUTSIDE_PROBABILITY)
    if noise.scatter is not None:
        inside = noise.scatter[:POWER_ROWS] @ kept.T
        scores = noise.whitened_power - np.vecdot(inside, inside)
        variance = max(scores.sum() / ((len(scores) - 1) * count), LEAST_OUTSIDE_VARIANCE)
        chi2, limit = chi2 / variance, max(limit, sampled_limit(scores / variance, count, OUTSIDE_PROBABILITY))
    return Outside(chi2=chi2, directions=count, limit=limit)
