"""What all smooth fields of one series share: their knots, and the linear maps from a density at the knots."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy

from slepdask.continuation import native
from slepdask.continuation.grid import longest_time
from slepdask.continuation.problem import RANK_TOLERANCE, Problem
from slepdask.continuation.transforms import KEPT_POINTS, hilbert_matrix

KNOTS = 96  # several times as many as the data have directions, so that the prior sets the smoothness, not the knots
# The knots' density is a mixture: logarithmic about omega = 0, a bell over the spectrum, and the root of the pilot.
SHARES = (0.35, 0.35, 0.3)
THERMAL_WIDTH = 3.0  # in temperatures: about the first Matsubara frequency, below which the data resolve nothing
BELL_WIDTH = 1.5  # in spreads of the spectrum
POLE_RATIOS = (1.35, 1.23)  # of successive frequencies nu; the second costs more, and serves very precise data
HIGHEST_POLE = 2.5  # over the largest |omega|
MOST_POLES = 64
POLE_ERROR = 3.0  # the most errors by which a delta peak's data may be off, for a continued fraction to be fitted
NARROWEST_SIDE = 0.1  # in spreads of the whole: a side with next to no weight has no spread of its own
EMPTY_SIDE = 1e-12  # of the whole spectrum is added to each side, so that one without any weight has a centre


@dataclass(frozen=True)
class Lobe:
    """Weight, mean and standard deviation of a spectrum or a part of it."""

    weight: float
    centre: float
    spread: float


@dataclass(frozen=True)
class Outline:
    """A few numbers that any fit of the data agrees on. They scale the priors, which thus carry no unit."""

    whole: Lobe
    sides: tuple[Lobe, Lobe]  # below and above omega = 0
    skew: float  # the third central moment over the second: where the next level of the continued fraction lies

    @classmethod
    def of(cls, problem: Problem, pilot: np.ndarray) -> "Outline":
        centre, spread = problem.centre_and_spread(pilot)
        omega, least_spread = problem.omega, NARROWEST_SIDE * spread
        sides = []
        for side in -1, 1:
            x = pilot * (1 + side * np.sign(omega)) / 2 + EMPTY_SIDE * pilot
            mean = float(omega @ x / x.sum())
            variance = ((omega - mean) ** 2 + problem.weights**2) @ x / x.sum() + least_spread**2
            sides.append(Lobe(weight=float(x.sum()), centre=mean, spread=math.sqrt(variance)))
        offset = omega - centre
        third = 0.0 if problem.constraints.even else float(offset**2 * offset @ pilot / pilot.sum())
        whole = Lobe(weight=float(pilot.sum()), centre=centre, spread=spread)
        return cls(whole=whole, sides=(sides[0], sides[1]), skew=third / spread**2)


@dataclass(frozen=True)
class Splines:
    """Quadratic B-splines on the grid, which are non-negative and add up to 1. If `even`, each is a mirrored pair."""

    omega: np.ndarray
    weights: np.ndarray
    index: np.ndarray  # (frequencies,): the position among the knots, from 0 to their number less 1
    even: bool

    @cached_property
    def knots(self) -> np.ndarray:
        knots = np.interp(np.arange(self._count), self.index, self.omega)
        return knots[knots.size // 2 :] if self.even else knots

    @property
    def _count(self) -> int:
        """Of the knots on both sides."""
        return round(self.index[-1]) + 1

    @cached_property
    def grid(self) -> tuple[Any, ...]:
        """As native/field_image.c takes it: with each knot's first point, and each point's offset from its knot."""
        nearest = np.round(self.index)
        starts, offsets = np.searchsorted(nearest, np.arange(self._count + 1)), self.index - nearest
        omega, weights = native.padded(self.omega), native.padded(self.weights)
        return self.omega.size, omega, weights, self.even, starts, np.append(offsets, np.zeros(native.LANES))

    @cached_property
    def values(self) -> scipy.sparse.csc_array:
        """(knots, frequencies)"""
        nearest = np.round(self.index).astype(int)
        t = self.index - nearest
        values = np.column_stack([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2])
        rows = np.clip(nearest[:, None] + [-1, 0, 1], 0, self._count - 1)
        if self.even:
            rows = np.maximum(rows, self._count - 1 - rows) - self._count // 2
        columns = np.arange(0, values.size + 1, 3)
        return scipy.sparse.csc_array((values.ravel(), rows.ravel(), columns), (self.knots.size, self.omega.size))

    @cached_property
    def real_parts(self) -> np.ndarray:
        """P∫ spline(w)/(omega - w) dw, (knots, padded frequencies). On a very fine grid it is interpolated."""
        if self.omega.size <= KEPT_POINTS:
            return native.padded(self.values @ hilbert_matrix(self.omega))
        taken = np.linspace(0, self.omega.size - 1, KEPT_POINTS).round().astype(int)
        real = self.values[:, taken] @ hilbert_matrix(self.omega[taken])
        return native.padded(np.array([np.interp(self.omega, self.omega[taken], row) for row in real]))

    def __getstate__(self) -> dict[str, Any]:
        """Without the matrices, which are made sooner than sent."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


@dataclass(frozen=True)
class Poles:
    """The compressed data as a combination of G(i nu) = ∫x/(i nu - omega) at a few dozen nu, and of the weight.

    A model that gives G in the upper half plane is then fitted without a grid, however narrow its peaks are.
    """

    frequencies: np.ndarray  # (poles,)
    kernel: np.ndarray  # (2 poles + 1, padded size): z = [Re G, Im G, weight] @ kernel
    to_delta: np.ndarray  # (padded knots, 2 poles): [Re Delta, Im Delta] = density @ to_delta


@dataclass(frozen=True)
class Knots:
    """The arrays are padded for native/field_fit.c."""

    splines: Splines
    outline: Outline
    temperature: float  # as far as the data can see it
    gains: np.ndarray  # (size,): for each of the compressed data, the largest gain of it and those after it
    areas: np.ndarray  # (knots,): of the splines
    to_data: np.ndarray  # (padded knots, padded size): z = density @ to_data
    poles: Poles | None  # None where the kernel is no such combination

    @classmethod
    def of(cls, problem: Problem, pilot: np.ndarray) -> "Knots":
        """For a problem and a rough solution of it."""
        outline, temperature = Outline.of(problem, pilot), 1 / longest_time(problem.axis)
        index = _knot_index(problem, pilot, outline.whole, temperature)
        splines = Splines(problem.omega, problem.weights, index, problem.constraints.even)
        weighted = splines.values.toarray() * problem.weights
        return cls(
            splines=splines,
            outline=outline,
            temperature=temperature,
            gains=np.maximum.accumulate(problem.gains[::-1])[::-1],
            areas=weighted.sum(axis=1),
            to_data=_padded_both_ways(weighted @ problem.matrix.T),
            poles=_poles(problem, weighted, temperature),
        )


def _knot_index(problem: Problem, pilot: np.ndarray, whole: Lobe, temperature: float) -> np.ndarray:
    omega, weights = problem.omega, problem.weights
    parts = (
        weights / np.hypot(omega, THERMAL_WIDTH * temperature),
        weights / (1 + ((omega - whole.centre) / (BELL_WIDTH * whole.spread)) ** 2),
        np.sqrt(pilot * weights),
    )
    per_point = np.minimum((KNOTS - 1) * np.dot(SHARES, [part / part.sum() for part in parts]), 1)
    index = np.append(0, np.cumsum((per_point[1:] + per_point[:-1]) / 2))
    count = max(2 * ((round(index[-1]) + 1) // 2), 6)  # even, so that mirrored knots pair up
    return index * (count - 1) / index[-1]


def _poles(problem: Problem, weighted_splines: np.ndarray, temperature: float) -> Poles | None:
    for ratio in POLE_RATIOS:
        frequencies, functions, basis, from_basis = _pole_functions(problem.omega.tobytes(), temperature, ratio)
        kernel = from_basis @ (basis @ problem.matrix.T)
        if np.abs(kernel.T @ functions - problem.matrix).max() <= POLE_ERROR:
            to_delta = _padded_both_ways(weighted_splines @ functions[:-1].T)
            return Poles(frequencies=frequencies, kernel=native.padded(kernel), to_delta=to_delta)
    return None


@lru_cache(maxsize=8)  # most series of a job share their grid and their temperature
def _pole_functions(grid: bytes, temperature: float, ratio: float) -> tuple[np.ndarray, ...]:
    """The frequencies nu; Re and Im 1/(i nu - omega), and 1; and their pseudo-inverse in two factors.

    The factors are an orthonormal basis and the coefficients of its rows. Their product would round too coarsely.
    """
    omega, lowest = np.frombuffer(grid), np.pi * temperature
    highest = max(HIGHEST_POLE * np.abs(omega).max(), 2 * lowest)
    count = native.LANES * math.ceil(math.log(highest / lowest, ratio) / native.LANES)
    frequencies = np.geomspace(lowest, highest, min(count, MOST_POLES))
    resolvent = 1 / (1j * frequencies[:, None] - omega)
    functions = np.vstack([resolvent.real, resolvent.imag, np.ones(omega.size)])
    scale = np.abs(functions).max(axis=1, keepdims=True)
    u, s, basis = np.linalg.svd(functions / scale, full_matrices=False)
    kept = s > RANK_TOLERANCE * s[0]
    return frequencies, functions, basis[kept], u[:, kept] / (s[kept] * scale)


def _padded_both_ways(matrix: np.ndarray) -> np.ndarray:
    return native.padded(np.concatenate([matrix, np.zeros((-len(matrix) % native.LANES, matrix.shape[1]))]))
