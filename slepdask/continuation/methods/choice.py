"""From the name of a method to its estimator."""

from dataclasses import replace
from importlib import import_module

from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import even_part
from slepdask.continuation.methods import METHODS
from slepdask.continuation.methods.estimator import Choice, Given
from slepdask.continuation.methods.gap import gapped_edges
from slepdask.continuation.methods.maxent import pilot_spectrum
from slepdask.continuation.methods.posterior import Posterior
from slepdask.continuation.problem import Problem
from slepdask.continuation.recipe import Recipe, Setup

AS_LIKELY = 3.0  # in log evidence: a sharp edge that comes so near the smooth fields may be there


def choose(problem: Problem, setup: Setup, recipe: Recipe) -> tuple[Choice, Posterior]:
    """The method's estimator, and the smooth fields, which give the band of a method that has none of its own."""
    model = recipe.model
    if model is not None and problem.constraints.even:
        model = even_part(model)
    pilot = pilot_spectrum(problem)
    posterior = Posterior.of(problem, pilot, model)
    likeliest = max(posterior.candidates(), key=lambda field: field.log_posterior, default=None)
    gapped = gapped_edges(problem, None if likeliest is None else likeliest.x)
    given = Given(
        problem=problem,
        pilot=pilot,
        posterior=posterior,
        gapped=gapped,
        model=model,
        span=setup.span,
        regularization=recipe.regularization,
    )
    method = import_module(f"{__package__}.{METHODS[recipe.method].module}")
    choice: Choice = method.choose(given)

    may_be_sharp = gapped and likeliest and gapped.log_evidence > likeliest.log_posterior - AS_LIKELY
    is_incomplete = choice.band is None and (may_be_sharp or not posterior.fits)
    flags = choice.flags | Flag.BAND_INCOMPLETE if is_incomplete else choice.flags
    return replace(choice, flags=flags, report={**choice.report, "gapped": int(gapped is not None)}), posterior
