"""From the name of a method to its estimator."""

from importlib import import_module

from slepdask.continuation.grid import even_part
from slepdask.continuation.methods import METHODS
from slepdask.continuation.methods.estimator import Choice, Given
from slepdask.continuation.methods.maxent import pilot_spectrum
from slepdask.continuation.methods.posterior import Posterior
from slepdask.continuation.problem import Problem
from slepdask.continuation.recipe import Recipe, Setup


def choose(problem: Problem, setup: Setup, recipe: Recipe) -> tuple[Choice, Posterior]:
    """The method's estimator, and the smooth fields, which give every method its band."""
    model = recipe.model
    if model is not None and problem.constraints.even:
        model = even_part(model)
    pilot = pilot_spectrum(problem)
    posterior = Posterior.of(problem, pilot, model)
    given = Given(
        problem=problem,
        pilot=pilot,
        posterior=posterior,
        model=model,
        span=setup.span,
        regularization=recipe.regularization,
    )
    method = import_module(f"{__package__}.{METHODS[recipe.method].module}")
    return method.choose(given), posterior
