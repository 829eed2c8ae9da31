"""A beam search over the number, line shapes and places of peaks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from slepdask.continuation import native
from slepdask.continuation.methods.peaks import MAX_STEPS, SHAPES, PeakModel, Peaks
from slepdask.continuation.problem import Problem

MAX_PEAKS = 6
BEAM = 3
# Minus the log prior of using each shape. A Lorentzian is least likely, since a lattice model's moments are finite.
SHAPE_COSTS = np.array([{"gaussian": 0.0, "lorentzian": 5.0}.get(shape, 1.5) for shape in SHAPES])
Start = tuple[list[list[float]], list[list[int]]]  # for each peak: weight, position and width; shape and movable


@dataclass(frozen=True)
class Found:
    estimator: Peaks
    log_prior: float
    log_evidence: float  # including the prior
    x: np.ndarray
    converged: bool
    lines: bytes  # how many of each shape


def peak_model(problem: Problem, pilot: np.ndarray) -> PeakModel:
    """Priors centred on a pilot spectrum's mean and scaled by its spread, so that they carry no unit."""
    omega, weights = problem.omega, problem.weights
    steps = np.gradient(omega)
    least = steps[np.abs(omega).argmin()]
    growth = np.sqrt(max(steps.max() ** 2 - least**2, 0)) / np.abs(omega).max()
    scales = problem.centre_and_spread(pilot)
    return PeakModel(
        omega, weights, problem.matrix * weights, *scales, problem.constraints.even, (0.7 * least, 0.7 * growth)
    )


def search_peaks(problem: Problem, pilot: np.ndarray) -> list[Found]:
    """Distinct converged fits. Peaks are added until the evidence falls."""
    model = peak_model(problem, pilot)
    found: list[Found] = []
    beam: list[Found] = []
    best = -np.inf
    for count in range(1, MAX_PEAKS + 1):
        starts = [*_from_pilot(model, pilot, count), *(s for f in beam for s in _grown(model, pilot, f))]
        peaks, kinds = map(np.array, zip(*starts, strict=True))
        theta = model.standard(np.maximum(peaks, [1e-4, -np.inf, model.step[0]]))
        level = _fit(model, problem.z, list(zip(theta, kinds, strict=True)))
        level = _distinct(level + _fit(model, problem.z, [s for f in level[:2] for s in _reshaped(f)]))
        level = _fit(model, problem.z, [(f.estimator.theta, f.estimator.kinds) for f in level[:8]], MAX_STEPS)
        found += [f for f in level if f.converged]
        beam = level[:BEAM]
        if level[0].log_evidence < best:
            break
        best = level[0].log_evidence
    return found


def _fit(
    model: PeakModel, z: np.ndarray, starts: list[tuple[np.ndarray, np.ndarray]], max_steps: int = 30
) -> list[Found]:
    theta, kinds = map(np.array, zip(*starts, strict=True))
    theta, fits = model.fit(np.tile(z, (len(starts), 1)), theta, kinds, max_steps)
    spilled = np.clip(1 - fits.x.sum(axis=1) / model.physical(theta, kinds[..., 1])[..., 0].sum(axis=1), 0, 1)
    shapes = kinds[..., :1] == np.arange(len(SHAPES))
    priors, lines = _log_priors(shapes.sum(axis=1), spilled), (shapes * (1 + model.even * kinds[..., 1:])).sum(axis=1)
    evidence = (fits.log_evidence + priors).tolist()
    return _distinct(
        [
            Found(
                Peaks(model, theta[i], kinds[i]), priors[i], evidence[i], fits.x[i], fits.converged[i], bytes(lines[i])
            )
            for i in range(len(starts))
        ]
    )


def _log_priors(counts: np.ndarray, spilled: np.ndarray) -> np.ndarray:
    """Few peaks, of one shape (a Dirichlet law), Gaussian if in doubt, that spill little weight out of the range."""
    n, like = counts.sum(axis=1), 0.15
    shapes = (scipy.special.gammaln(counts + like) - scipy.special.gammaln(like)).sum(axis=1) - scipy.special.gammaln(
        n + len(SHAPES) * like
    )
    return shapes - 3 * n - (counts > 0) @ SHAPE_COSTS - 30 * spilled


def _distinct(found: list[Found]) -> list[Found]:
    """Best first, without repeats of one optimum."""
    kept: list[Found] = []
    for f in sorted(found, key=lambda f: -f.log_evidence):
        if not any(f.lines == k.lines and np.abs(f.x - k.x).sum() < 0.02 for k in kept):
            kept.append(f)
    return kept


def _from_pilot(model: PeakModel, pilot: np.ndarray, count: int) -> Iterator[Start]:
    """Gaussian mixtures fitted to the pilot spectrum, given each line shape."""
    for central in (0, 1) if model.even else (0,):
        total = 2 * count - central if model.even else count
        position = np.interp((np.arange(total) + 0.5) / total, np.cumsum(pilot) / pilot.sum(), model.omega)
        mixture = np.column_stack([np.ones(total), position, np.full(total, model.spread / total)])
        grid = native.padded(model.omega), native.padded(pilot)
        native.call("fit_mixture", pilot.size, *grid, total, mixture, model.step[0], 40)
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
        halves = [[a / 2, m - 0.6 * s, 0.8 * s], [a / 2, m + (0.6 if kinds[i][1] else 0.85) * s, 0.8 * s]]
        yield [*peaks[:i], halves[0], *peaks[i + 1 :], halves[1]], [*kinds, [kinds[i][0], 1]]
    missing = np.convolve(pilot - parent.x, np.hanning(15), "same") if pilot.size > 15 else pilot - parent.x
    shape = kinds[peaks.index(max(peaks))][0]
    for position, movable in ((model.omega[missing.argmax()], 1), (0.0, int(not model.even))):
        yield [*peaks, [0.02, position, 0.1 * model.spread]], [*kinds, [shape, movable]]


def _reshaped(parent: Found) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The same peaks with one line shape changed."""
    theta, kinds = parent.estimator.theta, parent.estimator.kinds
    for i in range(len(kinds)):
        for change in range(1, len(SHAPES)):
            other = kinds.copy()
            other[i, 0] = (other[i, 0] + change) % len(SHAPES)
            yield theta, other
