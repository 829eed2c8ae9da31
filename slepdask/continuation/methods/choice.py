"""From the name of a method to its estimator."""

from slepdask.continuation.grid import even_part
from slepdask.continuation.methods.admm import choose_admm
from slepdask.continuation.methods.averaging import choose_auto, choose_maxent
from slepdask.continuation.methods.estimator import Choice
from slepdask.continuation.methods.spm import choose_spm
from slepdask.continuation.problem import Problem
from slepdask.continuation.recipe import Recipe, Setup


def choose(problem: Problem, setup: Setup, recipe: Recipe) -> Choice:
    if recipe.method.startswith("spm"):
        return (choose_spm if recipe.method == "spm" else choose_admm)(problem, setup.span, recipe.regularization)
    model = recipe.model
    if model is not None and problem.constraints.even:
        model = even_part(model)
    if recipe.method == "maxent":
        return choose_maxent(problem, model, recipe.regularization)
    return choose_auto(problem, setup.span, model)
