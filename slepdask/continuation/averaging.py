"""The `maxent` and `auto` methods: averages over models, reweighted for every replicate.

Within a family (blurs and alphas, or sets of peaks) models are weighted by their evidence. Between the
families the evidence would mostly compare their priors, so they are weighted by chi² plus a charge for
each number taken from the data. docs/methods.md says how the constants were set.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from slepdask.continuation.estimator import Choice, Estimator, Fit, NotConvergedError
from slepdask.continuation.maxent import Blur, Rung, descend
from slepdask.continuation.peak_search import search_peaks
from slepdask.continuation.problem import Problem

WIDTHS = (0.012, 0.025, 0.05, 0.09, 0.15, 0.24, 0.4, 0.65)  # of the blur, over the spectrum's spread
GROWTHS = (0.0, 0.1, 0.2, 0.32)
MEMBERS = 4  # of a family that each replicate solves
PEAK_TEMPERATURE = 1.5  # flattens the peaks' weights, since no real line has exactly these shapes
CHARGE = 5.0  # in chi², for each number taken from the data
HANDICAP = 1.0  # in chi², against maximum entropy, whose search over blurs is not charged
SOFTNESS = 4.0  # the difference in charged chi² that changes the families' odds by a factor e


@dataclass(frozen=True)
class Family:
    """Models weighted by their evidence. One whose solve does not converge gets no weight in that row."""

    members: Sequence[Estimator]
    offsets: np.ndarray  # added to the log evidences: the prior, and the similar models that each stands for
    temperature: float
    label: str

    def solve(self, z: np.ndarray) -> Fit:
        fits = [member.solve(z) for member in self.members]
        good = np.array([fit.converged for fit in fits])
        evidence = np.array([fit.log_evidence for fit in fits]) / self.temperature + self.offsets[:, None]
        weights = softmax(np.where(good, evidence, -1e300), axis=0)
        x = np.einsum("mb,mbn->bn", weights, np.where(good[..., None], [fit.x for fit in fits], 0))
        freedom = (weights * np.where(good, [fit.freedom for fit in fits], 0)).sum(axis=0)
        return Fit(x, good.sum(axis=0) > 0, freedom)


@dataclass(frozen=True)
class Blend:
    """The smooth family and the peaks, in proportion to how economically each fits."""

    matrix: np.ndarray
    smooth: Family
    peaks: Family
    label: str = ""

    def share(self, z: np.ndarray, smooth: Fit, peaks: Fit) -> np.ndarray:
        """The peaks' part in each row."""
        a, b = (((f.x @ self.matrix.T - z) ** 2).sum(axis=1) + CHARGE * f.freedom for f in (smooth, peaks))
        return np.where(smooth.converged, expit((a - b + HANDICAP) / SOFTNESS), 1) * peaks.converged

    def solve(self, z: np.ndarray) -> Fit:
        smooth, peaks = self.smooth.solve(z), self.peaks.solve(z)
        share = self.share(z, smooth, peaks)
        return Fit(
            smooth.x + share[:, None] * (peaks.x - smooth.x),
            smooth.converged | peaks.converged,
            smooth.freedom + share * (peaks.freedom - smooth.freedom),
        )


def choose_maxent(problem: Problem, model: np.ndarray | None = None, alpha: float | None = None) -> Choice:
    """Average over blurs and, unless it is given, alpha.

    `model` holds the default model's weight at each frequency. Without one, it is matched to the data's moments.
    """
    omega, z, flat = problem.omega, problem.z[None], problem.weights / problem.weights.sum()
    pilot = _best(list(descend(problem, flat, Blur()))).estimator.solve(z).x[0] + 1e-100
    centre = np.average(omega, weights=pilot)
    spread = np.sqrt(np.average((omega - centre) ** 2 + problem.weights**2, weights=pilot))
    if model is None:  # a flat part leaves room for weak satellites far out
        bell = flat * np.exp(-0.5 * ((omega - centre) / (1.2 * spread)) ** 2)
        model = 0.98 * bell / bell.sum() + 0.02 * flat
    model = model / model.sum()

    scans = [list(descend(problem, model, Blur(), alpha))]
    for growth in GROWTHS:
        top = -np.inf
        for width in WIDTHS:
            scans.append(list(descend(problem, model, Blur(width * spread, growth), alpha)))
            height = max((_posterior(r) for r in scans[-1] if alpha in (None, r.estimator.alpha)), default=-np.inf)
            top = max(top, height)
            if height < top - 8:
                break
    rungs = [r for scan in scans for r in scan if alpha in (None, r.estimator.alpha)]
    best = _best(rungs)
    rungs = [r for r in rungs if _posterior(r) > _posterior(best) - 6]
    family = _condense([r.estimator for r in rungs], np.log([r.estimator.alpha for r in rungs]), z, 1.0)
    scan = next(scan for scan in scans if any(r is best for r in scan))
    return Choice(family, best.estimator.alpha, np.array([(r.estimator.alpha, r.chi2) for r in scan]).T)


def choose_auto(problem: Problem, model: np.ndarray | None = None) -> Choice:
    """Blend maximum entropy with fits of a few peaks. A family with next to no share is left out."""
    choice = choose_maxent(problem, model)
    smooth, z = choice.estimator, problem.z[None]
    assert isinstance(smooth, Family)
    pilot = smooth.solve(z)
    found = search_peaks(problem, pilot.x[0] + 1e-100)
    top = max((f.log_evidence for f in found), default=0)
    found = [f for f in found if f.log_evidence > top - 8 * PEAK_TEMPERATURE]
    estimator: Estimator = smooth
    if found:
        peaks = _condense([f.estimator for f in found], np.array([f.log_prior for f in found]), z, PEAK_TEMPERATURE)
        share = Blend(problem.matrix, smooth, peaks).share(z, pilot, peaks.solve(z))[0]
        if share > 0.02:
            label = f"{share:.0%} {peaks.label} + {1 - share:.0%} {smooth.label}"
            estimator = Blend(problem.matrix, smooth, peaks, label)
    return Choice(estimator, choice.regularization, choice.scan)


def _posterior(rung: Rung) -> float:
    """The prior is flat in alpha, not in its logarithm: Laplace's approximation flatters small alphas."""
    return rung.log_evidence + np.log(rung.estimator.alpha)


def _best(rungs: list[Rung]) -> Rung:
    if not rungs:
        raise NotConvergedError("maximum entropy did not converge")
    return max(rungs, key=_posterior)


def _condense(models: Sequence[Estimator], log_priors: np.ndarray, z: np.ndarray, temperature: float) -> Family:
    """A few models that stand for all, each carrying the weight of those whose spectrum is nearest to its own.

    They are picked under flattened weights, so that a rival which another noise would favour is among them.
    """
    fits = [model.solve(z) for model in models]
    x = np.array([fit.x[0] for fit in fits])
    evidence = np.array([fit.log_evidence for fit in fits])[:, 0] / temperature
    posterior = evidence + log_priors / temperature
    weights, flattened = softmax(posterior), softmax(posterior / 2)
    distance = np.array([np.abs(x - row).sum(axis=1) for row in x])
    picked = [int(posterior.argmax())]
    while len(picked) < MEMBERS:
        nearest = distance[picked].min(axis=0)
        left = np.minimum(distance, nearest) @ flattened
        if nearest @ flattened - left.min() < 2e-4:
            break
        picked.append(int(left.argmin()))
    carried = np.bincount(distance[picked].argmin(axis=0), weights, len(picked))
    return Family([models[i] for i in picked], np.log(carried) - evidence[picked], temperature, models[picked[0]].label)
