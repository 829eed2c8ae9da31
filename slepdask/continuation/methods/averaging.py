"""Averages over models by their evidence, reweighted for every replicate.

With the evidence Z_k and the prior p_k of model k, and a temperature T, the average is sum_k w_k x_k with w_k
proportional to (Z_k p_k)^(1/T). A temperature above 1 allows for no model being exactly right.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slepdask.continuation import native
from slepdask.continuation.methods.estimator import Fit, Model

MEMBERS = 4  # the most models that a replicate solves
NEGLIGIBLE = 0.01  # a replicate gives up a fit that is heading for less than this part of the best one's weight
TRIMMED = 0.15  # of the weight, at either end; see `trimmed_mean`
LEAST_GAIN = 2e-4  # a further member must bring the members nearer to all models by this much, in L1


@dataclass(frozen=True)
class Candidate:
    """A model, and its fit to the mean."""

    model: Model
    x: np.ndarray
    chi2: float
    log_evidence: float
    log_prior: float

    @property
    def log_posterior(self) -> float:
        return self.log_evidence + self.log_prior


@dataclass(frozen=True)
class Family:
    """A few models that stand for many."""

    members: Sequence[Model]  # the most probable first
    shares: np.ndarray  # their weights for the mean's data
    offsets: np.ndarray  # added to the log evidences: the prior, and the similar models that each stands for
    temperature: float
    reserve: Model | None = None  # for the data on which no member converges

    @property
    def label(self) -> str:
        return self.members[0].label

    def solve(self, z: np.ndarray) -> Fit:
        """A row converges if any of its solves does, and those that do not get no weight."""
        fits, log_weights = [], np.full((len(self.members), len(z)), -1e300)
        for i, (member, offset) in enumerate(zip(self.members, self.offsets, strict=True)):
            floor = self.temperature * (log_weights.max(axis=0) + np.log(NEGLIGIBLE) - offset)
            fits.append(fit := member.solve(z, floor))
            np.copyto(log_weights[i], fit.log_evidence / self.temperature + offset, where=fit.converged)
        weights = _softmax(log_weights)
        x, shares_so_far = np.ascontiguousarray(fits[0].x), weights / (weights.cumsum(axis=0) + 1e-300)
        for fit, share in zip(fits[1:], shares_so_far[1:], strict=True):
            native.call("blend_rows", *x.shape, share, fit.x, x)
        freedom = float(weights[:, -1] @ [fit.freedom for fit in fits])
        converged = np.any([fit.converged for fit in fits], axis=0)
        if self.reserve and (left := np.flatnonzero(~converged)).size:
            fit = self.reserve.solve(z[left])
            freedom = freedom if converged[-1] else fit.freedom
            x[left], converged[left] = fit.x, fit.converged
        return Fit(x, converged, freedom)


def _softmax(values: np.ndarray) -> np.ndarray:
    weights = np.exp(values - values.max(axis=0))
    return weights / weights.sum(axis=0)


def shares(candidates: Sequence[Candidate], temperature: float) -> np.ndarray:
    """The weights w_k."""
    return _softmax(np.array([candidate.log_posterior for candidate in candidates]) / temperature)


def trimmed_mean(candidates: Sequence[Candidate], temperature: float) -> np.ndarray:
    """The weighted mean at each frequency, without the highest and the lowest TRIMMED of the weight.

    A needle that a minority of the models has would show in the plain mean as if it were a peak.
    """
    x = native.padded(np.array([candidate.x for candidate in candidates]))
    mean = np.empty(x.shape[1])
    native.call("trimmed_mean", *x.shape, x, shares(candidates, temperature), TRIMMED, mean)
    return mean[: candidates[0].x.size]


def condense(candidates: Sequence[Candidate], temperature: float, least_gain: float = LEAST_GAIN) -> Family:
    """A few models that stand for all, each carrying the weight of those whose spectrum is nearest to its own.

    They are picked under flattened weights, so that a rival which another noise would favour is among them.
    """
    weights, flattened = shares(candidates, temperature), shares(candidates, 2 * temperature)
    x = np.array([candidate.x for candidate in candidates])
    distance = np.array([np.abs(x - row).sum(axis=1) for row in x])
    picked = [int(weights.argmax())]
    while len(picked) < MEMBERS:
        nearest = distance[picked].min(axis=0)
        left = np.minimum(distance, nearest) @ flattened
        if nearest @ flattened - left.min() < least_gain:
            break
        picked.append(int(left.argmin()))
    carried = np.bincount(distance[picked].argmin(axis=0), weights, len(picked))
    log_evidence = np.array([candidates[i].log_evidence for i in picked])
    offsets = np.log(carried) - log_evidence / temperature
    return Family([candidates[i].model for i in picked], carried, offsets, temperature)
