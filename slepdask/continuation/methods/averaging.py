"""The `maxent` and `auto` methods: averages over models, reweighted for every replicate.

Within a family (blurs and alphas, or sets of peaks) models are weighted by their evidence. Between
methods the evidence would mostly compare their priors, so they are weighted by chi² plus a charge for
each number taken from the data. docs/methods.md says how the constants were set.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import scipy

from slepdask.continuation.methods.estimator import Choice, Estimator, Fit, Model, NotConvergedError
from slepdask.continuation.methods.maxent import PATIENCE, Blur, MaxEnt, descend
from slepdask.continuation.methods.peak_search import search_peaks
from slepdask.continuation.methods.spm import choose_spm
from slepdask.continuation.problem import Problem

WIDTHS = (0.012, 0.025, 0.05, 0.09, 0.15, 0.24, 0.4, 0.65)  # of the blur, over the spectrum's spread
GROWTHS = (0.0, 0.1, 0.2, 0.32)
MEMBERS = 4  # of a family that each replicate solves
NEGLIGIBLE = 0.02  # a replicate gives up a fit that is heading for less than this part of the best one's weight
PEAK_TEMPERATURE = 1.5  # flattens the peaks' weights, since no real line has exactly these shapes
CHARGE = 5.0  # in chi², for each number taken from the data
HANDICAPS = {"peaks": 0.0, "maxent": 1.0, "spm": 2.0}  # in chi², for the choice of regularisation
FLOOR = 0.15  # the least share of maximum entropy: no fit proves that a spectrum is a few simple lines
SOFTNESS = 5.0  # the difference in charged chi² that changes the methods' odds by a factor e


@dataclass(frozen=True)
class Family:
    """Models of one kind, weighted by their evidence."""

    members: Sequence[Model]  # the most probable first
    offsets: np.ndarray  # added to the log evidences: the prior, and the similar models that each stands for
    temperature: float
    label: str

    def solve(self, z: np.ndarray) -> Fit:
        fits, log_weights = [], np.full((len(self.members), len(z)), -np.inf)
        for i, (member, offset) in enumerate(zip(self.members, self.offsets, strict=True)):
            floor = self.temperature * (log_weights.max(axis=0) + np.log(NEGLIGIBLE) - offset)
            fits.append(fit := member.solve(z, floor))
            log_weights[i, fit.converged] = fit.log_evidence[fit.converged] / self.temperature + offset
        return _average(fits, _weights(fits, log_weights))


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


def _softmax(values: np.ndarray) -> np.ndarray:
    weights = np.exp(values - values.max(axis=0))
    return weights / weights.sum(axis=0)


def _weights(fits: Sequence[Fit], log_weights: np.ndarray) -> np.ndarray:
    """A solve that did not converge gets no weight, unless none did."""
    return _softmax(np.where([fit.converged for fit in fits], log_weights, -1e300))


def _average(fits: Sequence[Fit], weights: np.ndarray) -> Fit:
    """A row converges if any of its solves did. The fits' arrays are used up."""
    x = np.multiply(fits[0].x, weights[0, :, None], out=fits[0].x)
    for fit, weight in zip(fits[1:], weights[1:], strict=True):
        x += np.multiply(fit.x, weight[:, None], out=fit.x)
    freedom = (weights * [fit.freedom for fit in fits]).sum(axis=0)
    return Fit(x, np.any([fit.converged for fit in fits], axis=0), freedom)


def choose_maxent(problem: Problem, model: np.ndarray | None = None, alpha: float | None = None) -> Choice:
    """Average over blurs and, unless it is given, alpha.

    `model` holds the default model's weight at each frequency. Without one, it is matched to the data's moments.
    """
    flat = problem.weights / problem.weights.sum()
    pilot = descend(problem, flat, Blur())
    if not pilot.estimators:
        raise NotConvergedError("maximum entropy did not converge")
    centre, spread = problem.centre_and_spread(pilot.hidden[pilot.posterior.argmax()] + 1e-100)
    if model is None:  # a flat part leaves room for weak satellites far out
        bell = flat * np.exp(-0.5 * ((problem.omega - centre) / (1.2 * spread)) ** 2)
        model = 0.98 * bell / bell.sum() + 0.02 * flat
    model = model / model.sum()

    scans = [descend(problem, model, Blur(), alpha)]
    heights = [scans[0].posterior.max(initial=-np.inf)]
    for growth in GROWTHS:
        first = len(heights)
        for width in WIDTHS:
            scans.append(descend(problem, model, Blur(width * spread, growth), alpha))
            heights.append(scans[-1].posterior.max(initial=-np.inf))
            if heights[-1] < max(heights[first:]) - 8:
                break
    if max(heights) == -np.inf:
        raise NotConvergedError("maximum entropy did not converge")
    models: list[MaxEnt] = []
    spectra, evidence, priors = [], [], []
    for scan in scans:
        if (likely := scan.posterior > max(heights) - PATIENCE).any():
            models += compress(scan.estimators, likely)
            spectra.append(scan.estimators[0].cells.images(scan.hidden[likely]))
            evidence += list(scan.log_evidence[likely])
            priors += list(scan.log_prior[likely])
    family = _condense(models, np.vstack(spectra), np.array(evidence), np.array(priors), 1.0)
    return Choice(family, models[int(np.argmax(np.add(evidence, priors)))].alpha, scans[int(np.argmax(heights))].scan)


def choose_auto(problem: Problem, span: np.ndarray, model: np.ndarray | None = None) -> Choice:
    """Blend maximum entropy, sparse modelling and fits of a few peaks. One with next to no share is left out."""
    choice, z = choose_maxent(problem, model), problem.z[None]
    members, pilot = {"maxent": choice.estimator}, choice.estimator.solve(z)
    with suppress(NotConvergedError):
        members["spm"] = choose_spm(problem, span, whole=False).estimator
    if found := search_peaks(problem, pilot.x[0] + 1e-100):
        top = max(f.log_evidence for f in found)
        found = [f for f in found if f.log_evidence > top - 8 * PEAK_TEMPERATURE]
        x, posterior, priors = (
            np.array([getattr(f, name) for f in found]) for name in ("x", "log_evidence", "log_prior")
        )
        members["peaks"] = _condense([f.estimator for f in found], x, posterior - priors, priors, PEAK_TEMPERATURE)
    blend = Blend(problem.matrix, list(members.values()), np.array([HANDICAPS[name] for name in members]))
    shares = blend.shares(z, [pilot, *(member.solve(z) for member in blend.members[1:])])[:, 0]
    kept = [i for i, share in enumerate(shares) if share > 0.002]
    label = " + ".join(f"{shares[i]:.0%} {blend.members[i].label}" for i in np.argsort(-shares) if shares[i] > 0.005)
    return replace(
        choice, estimator=Blend(blend.matrix, [blend.members[i] for i in kept], blend.handicaps[kept], label)
    )


def _condense(
    models: Sequence[Model], x: np.ndarray, log_evidence: np.ndarray, log_priors: np.ndarray, temperature: float
) -> Family:
    """A few models that stand for all, each carrying the weight of those whose spectrum is nearest to its own.

    They are picked under flattened weights, so that a rival which another noise would favour is among them.
    """
    evidence = log_evidence / temperature
    posterior = evidence + log_priors / temperature
    weights, flattened = _softmax(posterior), _softmax(posterior / 2)
    distance = scipy.spatial.distance.squareform(scipy.spatial.distance.pdist(x, "cityblock"))
    picked = [int(posterior.argmax())]
    while len(picked) < MEMBERS:
        nearest = distance[picked].min(axis=0)
        left = np.minimum(distance, nearest) @ flattened
        if nearest @ flattened - left.min() < 2e-4:
            break
        picked.append(int(left.argmin()))
    carried = np.bincount(distance[picked].argmin(axis=0), weights, len(picked))
    return Family([models[i] for i in picked], np.log(carried) - evidence[picked], temperature, models[picked[0]].label)
