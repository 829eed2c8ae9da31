"""From the name of a method to its estimator. `auto` and `dyson` are averages over models."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from slepdask.continuation.grid import even_part
from slepdask.continuation.methods.admm import choose_admm
from slepdask.continuation.methods.averaging import Candidate, condense, shares
from slepdask.continuation.methods.estimator import Choice, NotConvergedError
from slepdask.continuation.methods.exact_step import exact_step
from slepdask.continuation.methods.maxent import choose_maxent, pilot_spectrum
from slepdask.continuation.methods.peak_search import search_peaks
from slepdask.continuation.methods.posterior import Posterior
from slepdask.continuation.methods.spm import choose_spm
from slepdask.continuation.problem import Problem
from slepdask.continuation.recipe import Recipe, Setup

TEMPERATURE = 1.3
LEAST_GAIN = 2e-3  # of a further model for the replicates to solve; see `condense`
OF_NO_ACCOUNT = 10.0  # a model whose log posterior lies so far below the best
NAMED = 0.05  # the least share of a kind of model that the store's `method` names


def choose(problem: Problem, setup: Setup, recipe: Recipe) -> tuple[Choice, Posterior]:
    """The method's estimator, and the smooth fields, which give every method its band."""
    model = recipe.model
    if model is not None and problem.constraints.even:
        model = even_part(model)
    pilot = pilot_spectrum(problem)
    posterior = Posterior.of(problem, pilot, model)
    if recipe.method == "spm":
        choice = choose_spm(problem, setup.span, recipe.regularization)
    elif recipe.method == "spm-slepian":
        choice = choose_admm(problem, setup.span, recipe.regularization)
    elif recipe.method == "dyson":
        choice = _choose_dyson(problem, posterior)
    elif recipe.method == "auto" and posterior.fields:
        choice = _choose_auto(problem, posterior)
    else:
        choice = choose_maxent(problem, pilot, model, recipe.regularization)
    return choice, posterior


def _choose_dyson(problem: Problem, posterior: Posterior) -> Choice:
    """The fields that stand for a self-energy."""
    if not (candidates := posterior.candidates(least_depth=1)):
        raise NotConvergedError("no smooth self-energy fits these data; use --method auto")
    return _average(problem, candidates)


def _choose_auto(problem: Problem, posterior: Posterior) -> Choice:
    """All fields, and the sums of a few lines that can compete with them."""
    fields = posterior.candidates()
    best = max(field.log_posterior for field in fields)
    return _average(problem, fields + search_peaks(problem, _mean(fields) + 1e-100, to_beat=best))


def _mean(candidates: Sequence[Candidate]) -> np.ndarray:
    return shares(candidates, TEMPERATURE) @ np.array([candidate.x for candidate in candidates])


def _average(problem: Problem, candidates: Sequence[Candidate]) -> Choice:
    best = max(candidate.log_posterior for candidate in candidates)
    candidates = [candidate for candidate in candidates if candidate.log_posterior > best - OF_NO_ACCOUNT]
    kinds: Counter[str] = Counter()
    for candidate, share in zip(candidates, shares(candidates, TEMPERATURE), strict=True):
        kinds[candidate.model.label] += share
    label = " + ".join(
        f"{share:.0%} {kind}" for i, (kind, share) in enumerate(kinds.most_common()) if share > NAMED or not i
    )
    step, scan = exact_step(problem, _mean(candidates), condense(candidates, TEMPERATURE, LEAST_GAIN), label)
    return Choice(step, step.alpha, scan)
