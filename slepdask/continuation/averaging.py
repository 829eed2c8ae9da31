"""The `maxent` and `auto` methods: averages over models, reweighted for every replicate.

Within a family (blurs and alphas, or sets of peaks) models are weighted by their evidence. Between
methods the evidence would mostly compare their priors, so they are weighted by chi² plus a charge for
each number taken from the data. docs/methods.md says how the constants were set.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from slepdask.continuation.estimator import Choice, Estimator, Fit, NotConvergedError
from slepdask.continuation.maxent import Blur, Rung, descend
from slepdask.continuation.peak_search import search_peaks
from slepdask.continuation.problem import Problem
from slepdask.continuation.spm import choose_spm

WIDTHS = (0.012, 0.025, 0.05, 0.09, 0.15, 0.24, 0.4, 0.65)  # of the blur, over the spectrum's spread
GROWTHS = (0.0, 0.1, 0.2, 0.32)
MEMBERS = 4  # of a family that each replicate solves
PEAK_TEMPERATURE = 1.5  # flattens the peaks' weights, since no real line has exactly these shapes
CHARGE = 5.0  # in chi², for each number taken from the data
HANDICAPS = {"peaks": 0.0, "maxent": 1.0, "spm": 2.0}  # in chi², for the choice of regularisation
FLOOR = 0.15  # the least share of maximum entropy: no fit proves that a spectrum is a few simple lines
SOFTNESS = 5.0  # the difference in charged chi² that changes the methods' odds by a factor e


@dataclass(frozen=True)
class Family:
    """Models of one kind, weighted by their evidence."""

    members: Sequence[Estimator]
    offsets: np.ndarray  # added to the log evidences: the prior, and the similar models that each stands for
    temperature: float
    label: str

    def solve(self, z: np.ndarray) -> Fit:
        fits = [member.solve(z) for member in self.members]
        evidence = np.array([fit.log_evidence for fit in fits])
        return _average(fits, _weights(fits, evidence / self.temperature + self.offsets[:, None]))


@dataclass(frozen=True)
class Blend:
    """Estimators of different kinds, in proportion to how economically each fits. The first is maximum entropy."""

    matrix: np.ndarray
    members: Sequence[Estimator]
    handicaps: np.ndarray
    label: str = ""

    def shares(self, z: np.ndarray, fits: Sequence[Fit]) -> np.ndarray:
        """(members, batch), summing to 1 over the members."""
        costs = [((fit.x @ self.matrix.T - z) ** 2).sum(axis=1) + CHARGE * fit.freedom for fit in fits]
        shares = (1 - FLOOR) * _weights(fits, -(costs + self.handicaps[:, None]) / SOFTNESS)
        shares[0] += FLOOR * fits[0].converged
        return shares / shares.sum(axis=0)

    def solve(self, z: np.ndarray) -> Fit:
        fits = [member.solve(z) for member in self.members]
        return _average(fits, self.shares(z, fits))


def _weights(fits: Sequence[Fit], log_weights: np.ndarray) -> np.ndarray:
    """A solve that did not converge gets no weight."""
    return softmax(np.where([fit.converged for fit in fits], log_weights, -1e300), axis=0)


def _average(fits: Sequence[Fit], weights: np.ndarray) -> Fit:
    """A row converges if any of its solves did."""
    good = np.array([fit.converged for fit in fits])
    x = np.einsum("mb,mbn->bn", weights, np.where(good[..., None], [fit.x for fit in fits], 0))
    freedom = (weights * np.where(good, [fit.freedom for fit in fits], 0)).sum(axis=0)
    return Fit(x, good.sum(axis=0) > 0, freedom)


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


def choose_auto(problem: Problem, span: np.ndarray, model: np.ndarray | None = None) -> Choice:
    """Blend maximum entropy, sparse modelling and fits of a few peaks. One with next to no share is left out."""
    choice, z = choose_maxent(problem, model), problem.z[None]
    members = {"maxent": choice.estimator}
    with suppress(NotConvergedError):
        members["spm"] = choose_spm(problem, span).estimator
    if found := search_peaks(problem, choice.estimator.solve(z).x[0] + 1e-100):
        top = max(f.log_evidence for f in found)
        found = [f for f in found if f.log_evidence > top - 8 * PEAK_TEMPERATURE]
        priors = np.array([f.log_prior for f in found])
        members["peaks"] = _condense([f.estimator for f in found], priors, z, PEAK_TEMPERATURE)
    blend = Blend(problem.matrix, list(members.values()), np.array([HANDICAPS[name] for name in members]))
    shares = blend.shares(z, [member.solve(z) for member in blend.members])[:, 0]
    kept = [i for i, share in enumerate(shares) if share > 0.002]
    label = " + ".join(f"{shares[i]:.0%} {blend.members[i].label}" for i in np.argsort(-shares) if shares[i] > 0.005)
    return replace(
        choice, estimator=Blend(blend.matrix, [blend.members[i] for i in kept], blend.handicaps[kept], label)
    )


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
