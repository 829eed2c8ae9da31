"""A search over the number, line shapes and places of peaks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from slepdask.continuation import native
from slepdask.continuation.methods.averaging import Candidate
from slepdask.continuation.methods.peaks import MAX_STEPS, SHAPES, PeakModel, Peaks
from slepdask.continuation.problem import Problem

MAX_PEAKS = 4  # or mirrored pairs; more lines hardly ever beat a smooth field
TRIAL_STEPS = 20  # of a start, before the best ones are finished
FINISHED = 3
PATIENCE = 20.0  # a start is given up if its log evidence is heading so far below that of another
WITHIN_REACH = 150.0  # a trial whose log evidence lies further below the fields' will not catch up
# The log prior of a set of peaks: BONUS - PEAK_COST n - the SHAPE_COSTS of the shapes used + a Dirichlet law.
BONUS = 7.5  # against one field of the table
PEAK_COST = 3.0
SHAPE_COSTS = (0.0, 8.0, 1.5)  # a Lorentzian is least likely, since a lattice model's moments are finite
LIKENESS = 0.15  # Dirichlet's parameter, small since the lines of one spectrum mostly have one shape
SPILL_COST = 30.0  # times the part of the weight that falls outside the range
SAME_FIT = 0.02  # in L1
NARROWEST = 0.7  # steps of the grid; the points then give a Gaussian's weight to 1e-4

# The starts, which need only be roughly right.
LEAST_WEIGHT = 1e-4
MIXTURE_STEPS = 40
HALVES_APART, CENTRAL_HALF_APART, HALF_WIDTH = 0.6, 0.85, 0.8  # in widths of the peak that is split, which they keep
NEW_WEIGHT, NEW_WIDTH = 0.02, 0.1  # of a further peak; the width is in spreads of the spectrum
SMOOTHING = np.hanning(15)  # the window over which the weight that a fit lacks is averaged
Start = tuple[list[list[float]], list[list[int]]]  # for each peak: weight, position and width; shape and movable


@dataclass(frozen=True)
class Found:
    estimator: Peaks
    log_prior: float
    log_evidence: float
    x: np.ndarray
    converged: bool
    lines: tuple[int, ...]  # how many of each shape

    @property
    def log_posterior(self) -> float:
        return self.log_evidence + self.log_prior


def peak_model(problem: Problem, pilot: np.ndarray) -> PeakModel:
    """Priors centred on a pilot spectrum's mean and scaled by its spread, so that they carry no unit."""
    omega, weights = problem.omega, problem.weights
    steps = np.gradient(omega)
    least = steps[np.abs(omega).argmin()]
    growth = np.sqrt(max(steps.max() ** 2 - least**2, 0)) / np.abs(omega).max()
    scales, step = problem.centre_and_spread(pilot), (NARROWEST * least, NARROWEST * growth)
    return PeakModel(omega, weights, problem.matrix * weights, *scales, problem.constraints.even, step)


def search_peaks(problem: Problem, pilot: np.ndarray, to_beat: float) -> list[Candidate]:
    """Distinct converged fits that come near the log evidence `to_beat`. Peaks are added until the evidence falls."""
    model = peak_model(problem, pilot)
    found: list[Found] = []
    parent: Found | None = None  # the best fit with one peak less
    for count in range(1, MAX_PEAKS + 1):
        starts = [*_from_pilot(model, pilot, count), *(_grown(model, pilot, parent) if parent else [])]
        peaks, kinds = map(np.array, zip(*starts, strict=True))
        theta = model.standard(np.maximum(peaks, [LEAST_WEIGHT, -np.inf, model.step[0]]))
        level = _fit(model, problem.z, list(zip(theta, kinds, strict=True)), TRIAL_STEPS)
        if not level:
            break
        if level[0].log_posterior > to_beat - WITHIN_REACH:
            level = _distinct(level + _fit(model, problem.z, list(_reshaped(level[0])), TRIAL_STEPS, level[0]))
            best = [(f.estimator.theta, f.estimator.kinds) for f in level[:FINISHED]]
            level = _fit(model, problem.z, best, MAX_STEPS) or level
            found += [f for f in level if f.converged]
        if parent and level[0].log_posterior < parent.log_posterior:
            break
        parent = level[0]
    return [
        Candidate(model=f.estimator, x=f.x, chi2=problem.chi2(f.x), log_evidence=f.log_evidence, log_prior=f.log_prior)
        for f in found
    ]


def _fit(
    model: PeakModel,
    z: np.ndarray,
    starts: list[tuple[np.ndarray, np.ndarray]],
    max_steps: int,
    rival: Found | None = None,
) -> list[Found]:
    floor = None if rival is None else rival.log_evidence - PATIENCE
    theta, kinds = map(np.array, zip(*starts, strict=True))
    theta, fits = model.fit(z[None].repeat(len(starts), axis=0), theta, kinds, max_steps, floor, PATIENCE)
    found = []
    for i in np.flatnonzero(np.isfinite(fits.log_evidence)).tolist():
        log_prior, lines = _prior_and_lines(kinds[i].tobytes(), model.even)
        spilled = max(1 - float(fits.x[i].sum() / fits.weight[i]), 0)
        found.append(
            Found(
                estimator=Peaks(model, theta[i], kinds[i]),
                log_prior=log_prior - SPILL_COST * spilled,
                log_evidence=float(fits.log_evidence[i]),
                x=fits.x[i],
                converged=bool(fits.converged[i]),
                lines=lines,
            )
        )
    return _distinct(found)


@cache  # there are a few hundred sets of kinds
def _prior_and_lines(kinds: bytes, even: bool) -> tuple[float, tuple[int, ...]]:
    """The log prior of peaks of these kinds, and how many lines of each shape they make."""
    shapes, movable = np.frombuffer(kinds, int).reshape(-1, 2).T
    counts, lines = (np.bincount(shapes, each, len(SHAPES)) for each in (None, 1 + even * movable))
    dirichlet = sum(math.lgamma(count + LIKENESS) - math.lgamma(LIKENESS) for count in counts)
    dirichlet -= math.lgamma(shapes.size + len(SHAPES) * LIKENESS)
    return float(BONUS + dirichlet - PEAK_COST * shapes.size - (counts > 0) @ SHAPE_COSTS), tuple(map(int, lines))


def _distinct(found: list[Found]) -> list[Found]:
    """Best first, without repeats of one optimum."""
    kept: list[Found] = []
    for f in sorted(found, key=lambda f: -f.log_posterior):
        if not any(f.lines == k.lines and np.abs(f.x - k.x).sum() < SAME_FIT for k in kept):
            kept.append(f)
    return kept


def _from_pilot(model: PeakModel, pilot: np.ndarray, count: int) -> Iterator[Start]:
    """Gaussian mixtures fitted to the pilot spectrum, given each line shape."""
    grid, weight_below = (native.padded(model.omega), native.padded(pilot)), pilot.cumsum()
    for central in (0, 1) if model.even else (0,):
        total = 2 * count - central if model.even else count
        positions = np.interp((np.arange(total) + 0.5) * (weight_below[-1] / total), weight_below, model.omega)
        mixture = np.array([[1, position, model.spread / total] for position in positions.tolist()])
        native.call("fit_mixture", pilot.size, *grid, total, mixture, model.step[0], MIXTURE_STEPS)
        movable = [int(not central or i > 0) for i in range(count)]
        mixture[-count:, 0] *= 1 + model.even * np.array(movable)
        for shape in range(len(SHAPES)):
            narrow = 0.5 if SHAPES[shape] == "lorentzian" else 1
            yield [[a, m, s * narrow] for a, m, s in mixture[-count:].tolist()], [[shape, flag] for flag in movable]


def _grown(model: PeakModel, pilot: np.ndarray, parent: Found) -> Iterator[Start]:
    """One peak more: each peak split in two, and a small one where the pilot has weight that the fit lacks."""
    kinds = parent.estimator.kinds.tolist()
    peaks = model.physical(parent.estimator.theta, parent.estimator.kinds[:, 1]).tolist()
    for i, (a, m, s) in enumerate(peaks):
        above = HALVES_APART if kinds[i][1] else CENTRAL_HALF_APART  # a central peak's lower half stays at zero
        halves = [[a / 2, m + shift * s, HALF_WIDTH * s] for shift in (-HALVES_APART, above)]
        yield [*peaks[:i], halves[0], *peaks[i + 1 :], halves[1]], [*kinds, [kinds[i][0], 1]]
    missing = pilot - parent.x
    if pilot.size > SMOOTHING.size:
        missing = np.convolve(missing, SMOOTHING, "same")
    shape = kinds[peaks.index(max(peaks))][0]
    for position, movable in ((model.omega[missing.argmax()], 1), (0.0, int(not model.even))):
        yield [*peaks, [NEW_WEIGHT, position, NEW_WIDTH * model.spread]], [*kinds, [shape, movable]]


def _reshaped(parent: Found) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The same peaks with one line shape changed."""
    theta, kinds = parent.estimator.theta, parent.estimator.kinds
    for i in range(len(kinds)):
        for change in range(1, len(SHAPES)):
            other = kinds.copy()
            other[i, 0] = (other[i, 0] + change) % len(SHAPES)
            yield theta, other
