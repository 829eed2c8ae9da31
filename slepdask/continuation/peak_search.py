"""A beam search over the number, line shapes and places of peaks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from slepdask.continuation.peaks import SHAPES, TOLERANCE, PeakModel, Peaks, fit_peaks
from slepdask.continuation.problem import Problem

MAX_PEAKS = 6
BEAM = 3
# Minus the log prior of using each shape. A Lorentzian is least likely, since a lattice model's moments are finite.
SHAPE_COSTS = np.array([{"gaussian": 0.0, "lorentzian": 5.0}.get(shape, 1.5) for shape in SHAPES])
Start = tuple[np.ndarray, np.ndarray]  # theta (peaks, 3) and kinds (peaks, 2)


@dataclass(frozen=True)
class Found:
    estimator: Peaks
    log_prior: float
    log_evidence: float  # including the prior
    x: np.ndarray
    converged: bool


def peak_model(problem: Problem, pilot: np.ndarray) -> PeakModel:
    """Priors centred on a pilot spectrum's mean and scaled by its spread, so that they carry no unit."""
    omega, weights = problem.omega, problem.weights
    centre = 0.0 if problem.constraints.even else float(np.average(omega, weights=pilot))
    spread = float(np.sqrt(np.average((omega - centre) ** 2 + weights**2, weights=pilot)))
    steps = np.gradient(omega)
    least = steps[np.abs(omega).argmin()]
    growth = np.sqrt(max(steps.max() ** 2 - least**2, 0)) / np.abs(omega).max()
    matrix = np.ascontiguousarray((problem.matrix * weights).T)
    return PeakModel(omega, weights, matrix, centre, spread, problem.constraints.even, (0.7 * least, 0.7 * growth))


def search_peaks(problem: Problem, pilot: np.ndarray) -> list[Found]:
    """Distinct converged fits. Peaks are added until the evidence falls."""
    model = peak_model(problem, pilot)
    found: list[Found] = []
    beam: list[Found] = []
    best = -np.inf
    for count in range(1, MAX_PEAKS + 1):
        starts = [*_from_pilot(model, pilot, count), *(s for f in beam for s in _grown(model, pilot, f))]
        level = _fit(model, problem.z, starts)
        level = _distinct(level + _fit(model, problem.z, [s for f in level[:2] for s in _reshaped(f)]))
        level = _distinct(_fit(model, problem.z, [(f.estimator.theta, f.estimator.kinds) for f in level[:8]], 150))
        found += [f for f in level if f.converged]
        beam = level[:BEAM]
        if level[0].log_evidence < best:
            break
        best = level[0].log_evidence
    return found


def _fit(model: PeakModel, z: np.ndarray, starts: list[Start], max_steps: int = 30) -> list[Found]:
    theta, kinds = (np.array(part) for part in zip(*starts, strict=True))
    fits = fit_peaks(model, np.tile(z, (len(starts), 1)), theta, kinds, max_steps, TOLERANCE)
    spectra = model.spectrum(fits.theta, kinds)
    spilled = np.clip(1 - spectra.sum(axis=1) / model.physical(fits.theta, kinds[..., 1])[0].sum(axis=1), 0, 1)
    priors = [_log_prior(k, s) for k, s in zip(kinds, spilled, strict=True)]
    return _distinct(
        [
            Found(Peaks(model, t, k), prior, float(e + prior), x, bool(ok))
            for t, k, prior, e, x, ok in zip(
                fits.theta, kinds, priors, fits.log_evidence, spectra, fits.converged, strict=True
            )
        ]
    )


def _log_prior(kinds: np.ndarray, spilled: float) -> float:
    """Few peaks, of one shape (a Dirichlet law), Gaussian if in doubt, that spill little weight out of the range."""
    n, like = len(kinds), 0.15
    counts = np.bincount(kinds[:, 0], minlength=len(SHAPES))
    shapes = (gammaln(counts + like) - gammaln(like)).sum() - gammaln(n + counts.size * like)
    return float(shapes - 3 * n - SHAPE_COSTS @ (counts > 0) - 30 * spilled)


def _distinct(found: list[Found]) -> list[Found]:
    """Best first, without repeats of one optimum."""
    kept: list[Found] = []
    for f in sorted(found, key=lambda f: -f.log_evidence):
        if not any(f.estimator.label == k.estimator.label and np.abs(f.x - k.x).sum() < 0.02 for k in kept):
            kept.append(f)
    return kept


def _start(model: PeakModel, peaks: list[tuple[float, float, float]], kinds: list[tuple[int, int]]) -> Start:
    theta = np.array([model.standard(max(a, 1e-4), m, max(s, model.step[0])) for a, m, s in peaks])
    return theta, np.array(kinds)


def _from_pilot(model: PeakModel, pilot: np.ndarray, count: int) -> Iterator[Start]:
    """Gaussian mixtures fitted to the pilot spectrum by expectation-maximisation, given each line shape."""
    for central in (0, 1) if model.even else (0,):
        total = 2 * count - central if model.even else count
        position = np.interp((np.arange(total) + 0.5) / total, np.cumsum(pilot) / pilot.sum(), model.omega)
        weight, width = np.ones(total), np.full(total, model.spread / total)
        for _ in range(40):
            share = (weight / width)[:, None] * np.exp(-0.5 * ((model.omega - position[:, None]) / width[:, None]) ** 2)
            share = (share + 1e-30) * (pilot / (share + 1e-30).sum(axis=0))
            weight = share.sum(axis=1)
            position = share @ model.omega / weight
            width = np.sqrt((share * (model.omega - position[:, None]) ** 2).sum(axis=1) / weight + model.step[0] ** 2)
        movable = [int(not central or i > 0) for i in range(count)]
        peaks = list(
            zip(weight[-count:] * (1 + model.even * np.array(movable)), position[-count:], width[-count:], strict=True)
        )
        for shape in range(len(SHAPES)):
            narrow = 0.5 if SHAPES[shape] == "lorentzian" else 1
            yield _start(model, [(a, m, s * narrow) for a, m, s in peaks], [(shape, flag) for flag in movable])


def _grown(model: PeakModel, pilot: np.ndarray, parent: Found) -> Iterator[Start]:
    """One peak more: each peak split in two, and a small one where the pilot has weight that the fit lacks."""
    kinds = [(int(shape), int(movable)) for shape, movable in parent.estimator.kinds]
    peaks = list(zip(*model.physical(parent.estimator.theta, parent.estimator.kinds[:, 1]), strict=True))
    for i, (a, m, s) in enumerate(peaks):
        halves = [(a / 2, m - 0.6 * s, 0.8 * s), (a / 2, m + (0.6 if kinds[i][1] else 0.85) * s, 0.8 * s)]
        yield _start(model, [*peaks[:i], halves[0], *peaks[i + 1 :], halves[1]], [*kinds, (kinds[i][0], 1)])
    missing = np.convolve(pilot - parent.x, np.hanning(15), "same") if pilot.size > 15 else pilot - parent.x
    shape = kinds[int(np.argmax([a for a, _, _ in peaks]))][0]
    for position, movable in ((model.omega[missing.argmax()], 1), (0.0, int(not model.even))):
        yield _start(model, [*peaks, (0.02, position, 0.1 * model.spread)], [*kinds, (shape, movable)])


def _reshaped(parent: Found) -> Iterator[Start]:
    """The same peaks with one line shape changed."""
    theta, kinds = parent.estimator.theta, parent.estimator.kinds
    for i in range(len(kinds)):
        for change in range(1, len(SHAPES)):
            other = kinds.copy()
            other[i, 0] = (other[i, 0] + change) % len(SHAPES)
            yield theta, other
