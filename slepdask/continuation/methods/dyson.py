"""The method `dyson`: the average over only those fields that stand for a self-energy."""

from slepdask.continuation.methods.auto import average_of
from slepdask.continuation.methods.estimator import Choice, Given, NotConvergedError


def choose(given: Given) -> Choice:
    if not (candidates := given.posterior.candidates(least_depth=1)):
        raise NotConvergedError("no smooth self-energy fits these data; use --method auto")
    return average_of(given.problem, candidates)
