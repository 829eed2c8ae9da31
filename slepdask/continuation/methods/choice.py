"""From the name of a method to its estimator. `auto` and `dyson` are averages over models."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from slepdask.continuation.grid import even_part
from slepdask.continuation.methods.admm import choose_admm
from slepdask.continuation.methods.averaging import Candidate, condense, shares, trimmed_mean
from slepdask.continuation.methods.estimator import Choice, NotConvergedError
from slepdask.continuation.methods.exact_step import exact_step
from slepdask.continuation.methods.maxent import choose_maxent, pilot_spectrum
from slepdask.continuation.methods.peak_search import search_peaks
from slepdask.continuation.methods.posterior import Posterior
from slepdask.continuation.methods.spm import choose_spm
from slepdask.continuation.problem import Problem
from slepdask.continuation.recipe import Recipe, Setup

TEMPERATURE = 1.5  # see `averaging`; from 1 to 2.5 the mean error changes by less than 1%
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
    peaks = search_peaks(problem, trimmed_mean(fields, TEMPERATURE) + 1e-100, to_beat=best)
    return _average(problem, fields, peaks)


def _average(problem: Problem, fields: Sequence[Candidate], peaks: Sequence[Candidate] = ()) -> Choice:
    best = max(candidate.log_posterior for candidate in [*fields, *peaks])
    candidates = [candidate for candidate in [*fields, *peaks] if candidate.log_posterior > best - OF_NO_ACCOUNT]
    best_field = max(fields, key=lambda field: field.log_posterior)  # narrow peaks do not always converge
    family = replace(condense(candidates, TEMPERATURE, LEAST_GAIN), reserve=best_field.model)
    step, scan = exact_step(problem, trimmed_mean(candidates, TEMPERATURE), family, _label(candidates))
    return Choice(step, step.alpha, scan)


def _label(candidates: Sequence[Candidate]) -> str:
    """The leading kinds of model, with their shares."""
    kinds: Counter[str] = Counter()
    for candidate, share in zip(candidates, shares(candidates, TEMPERATURE), strict=True):
        kinds[candidate.model.label] += share
    first, *others = kinds.most_common()
    return " + ".join(f"{share:.0%} {kind}" for kind, share in [first, *(k for k in others if k[1] > NAMED)])
