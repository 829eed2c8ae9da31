"""From the name of a method to its estimator."""

from slepdask.continuation.grid import even_part
from slepdask.continuation.methods.admm import choose_admm
from slepdask.continuation.methods.auto import choose_auto, choose_dyson
from slepdask.continuation.methods.estimator import Choice
from slepdask.continuation.methods.maxent import choose_maxent, pilot_spectrum
from slepdask.continuation.methods.posterior import Posterior
from slepdask.continuation.methods.spm import choose_spm
from slepdask.continuation.problem import Problem
from slepdask.continuation.recipe import Recipe, Setup

SPARSE = {"spm": choose_spm, "spm-slepian": choose_admm}


def choose(problem: Problem, setup: Setup, recipe: Recipe) -> tuple[Choice, Posterior]:
    """The method's estimator, and the smooth fields, which give every method its band."""
    model = recipe.model
    if model is not None and problem.constraints.even:
        model = even_part(model)
    pilot = pilot_spectrum(problem)
    posterior = Posterior.of(problem, pilot, model)
    if recipe.method in SPARSE:
        assert setup.span is not None
        choice = SPARSE[recipe.method](problem, setup.span, recipe.regularization)
    elif recipe.method == "dyson":
        choice = choose_dyson(problem, posterior)
    elif recipe.method == "auto" and posterior.fields:
        choice = choose_auto(problem, posterior, pilot)
    else:
        choice = choose_maxent(problem, pilot, model, recipe.regularization)
    return choice, posterior
