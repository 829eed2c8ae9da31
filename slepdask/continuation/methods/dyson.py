"""The method `dyson`: the average over only those fields that stand for a self-energy."""

from slepdask.continuation.methods.auto import average_of
from slepdask.continuation.methods.estimator import Choice, Given, NotConvergedError
from slepdask.errors import opt


def choose(given: Given) -> Choice:
    if not (candidates := given.posterior.candidates(least_depth=1)):
        raise NotConvergedError(f"no smooth self-energy fits these data; use {opt('method', 'auto')}")
    return average_of(given.problem, candidates)
