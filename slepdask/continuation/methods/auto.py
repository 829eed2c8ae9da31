"""The method `auto`: which models it averages, and how. docs/methods.md tells it in words."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from slepdask.continuation.methods import maxent
from slepdask.continuation.methods.averaging import Candidate, condense, shares, trimmed_mean
from slepdask.continuation.methods.edge_average import average_of_edges
from slepdask.continuation.methods.estimator import Choice, Given, NotConvergedError
from slepdask.continuation.methods.exact_step import exact_step, with_data_of
from slepdask.continuation.methods.field import FieldModel
from slepdask.continuation.methods.maxent import MaxEnt, maxent_candidates
from slepdask.continuation.methods.peak_search import search_peaks
from slepdask.continuation.methods.peaks import Peaks
from slepdask.continuation.problem import Problem

TEMPERATURE = 1.5  # see `averaging`; from 1 to 2.5 the mean error changes by less than 1%
LEAST_GAIN = 2e-3  # of a further model for the replicates to solve; see `condense`
# A member's fit to a replicate is off by the root of its tolerance, and counts by its share w. With 1/w times the
# tolerance, independent errors add up to that of a single model. A replicate's shares may differ from the mean's,
MOST_SLACK = 10.0  # so that factor is no more than this
OF_NO_ACCOUNT = 10.0  # a model whose log posterior lies so far below the best
USUAL_GAIN = 10.0  # in chi²; by fitting noise, maximum entropy hardly ever gains more than this over a right model
USUAL_SHARE = 0.7  # or than this for each direction, of which very precise data have dozens
SOFTNESS = 1.5  # the further gain that raises its odds by a factor e
DECISIVE = 12.0  # in log evidence, for each side; the models of an edge gain up to 10 even on a sum of Gaussians
NAMED = 0.05  # the least share of a kind of model that the store's `method` names


def choose(given: Given) -> Choice:
    """All fields, the sums of a few lines that can compete with them, and maximum entropy if both fit worse.

    Where the data show a gap and the models of an edge are decisively better than all these, it is those.
    """
    problem, fields, peaks = given.problem, given.posterior.candidates(), []
    if fields:
        smooth = trimmed_mean(fields, TEMPERATURE) + 1e-100
        peaks = search_peaks(problem, smooth, to_beat=max(field.log_posterior for field in fields))
    best = max((candidate.log_posterior for candidate in fields + peaks), default=-np.inf)
    if (edges := given.gapped) and edges.log_evidence > best + DECISIVE * len(edges.table.signs):
        with suppress(NotConvergedError):
            return average_of_edges(problem, edges)
    if not fields:
        return maxent.choose(given)
    return average_of(problem, fields, peaks + _safety_net(problem, given.pilot, fields + peaks))


def _safety_net(problem: Problem, pilot: np.ndarray, models: Sequence[Candidate]) -> list[Candidate]:
    """Fits of maximum entropy, with priors that give them the odds exp((gain - usual)/SOFTNESS) to the models.

    The gain is by how much their chi² is lower. A spectrum that no prior foresaw, such as one with weak and far
    satellites, shows as a gain, but the evidence would rather overlook it than pay for so loose a model.
    """
    misfit, usual = _misfit(models), max(USUAL_GAIN, USUAL_SHARE * len(problem.z))
    if misfit - problem.chi2(pilot) < usual:  # no blurred fit does better than the pilot
        return []
    candidates = maxent_candidates(problem, pilot)[0]
    log_odds = min((misfit - _misfit(candidates) - usual) / SOFTNESS, OF_NO_ACCOUNT)
    shift = TEMPERATURE * (log_odds + _log_weight(models) - _log_weight(candidates))
    return [replace(candidate, log_prior=candidate.log_prior + shift) for candidate in candidates]


def _misfit(candidates: Sequence[Candidate]) -> float:
    return float(shares(candidates, TEMPERATURE) @ [candidate.chi2 for candidate in candidates])


def _log_weight(candidates: Sequence[Candidate]) -> float:
    return float(np.logaddexp.reduce([candidate.log_posterior / TEMPERATURE for candidate in candidates]))


def average_of(problem: Problem, fields: Sequence[Candidate], others: Sequence[Candidate] = ()) -> Choice:
    """The estimator that averages these models by their evidence."""
    offered = [*fields, *others]
    best = max(candidate.log_posterior for candidate in offered)
    candidates = [candidate for candidate in offered if candidate.log_posterior > best - OF_NO_ACCOUNT]
    best_field = max(fields, key=lambda field: field.log_posterior)  # narrow peaks do not always converge
    family = condense(candidates, TEMPERATURE, LEAST_GAIN)
    members = [
        member.for_replicates(problem.z, slack) if isinstance(member, FieldModel | Peaks) else member
        for member, slack in zip(family.members, np.minimum(1 / family.shares, MOST_SLACK), strict=True)
    ]
    family = replace(family, members=members, reserve=best_field.model)
    # Trimming takes weight away where the models disagree, so the plain mean's fit is restored.
    plain_mean = shares(candidates, TEMPERATURE) @ np.array([candidate.x for candidate in candidates])
    average = with_data_of(problem.matrix, trimmed_mean(candidates, TEMPERATURE), plain_mean)
    step, scan = exact_step(problem, average, family, _label(candidates))
    return Choice(step, step.alpha, scan, of_mean=step.of_mean)


def _label(candidates: Sequence[Candidate]) -> str:
    """The leading kinds of model, with their shares."""
    kinds: Counter[str] = Counter()
    for candidate, share in zip(candidates, shares(candidates, TEMPERATURE), strict=True):
        kinds["maxent" if isinstance(candidate.model, MaxEnt) else candidate.model.label] += share
    first, *others = kinds.most_common()
    return " + ".join(f"{share:.0%} {kind}" for kind, share in [first, *(k for k in others if k[1] > NAMED)])
