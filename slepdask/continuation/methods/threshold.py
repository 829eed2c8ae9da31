"""The method `threshold`, for a spectrum that is known to start at a sharp edge or a delta peak."""

from slepdask.continuation.methods import auto
from slepdask.continuation.methods.edge_average import average_of_edges
from slepdask.continuation.methods.edge_search import fit_edges
from slepdask.continuation.methods.estimator import Choice, Given, NotConvergedError
from slepdask.errors import opt


def choose(given: Given) -> Choice:
    """The models of an edge, whatever their evidence. Data without a signal have no edge, and are flagged as such."""
    if edges := given.gapped or fit_edges(given.problem):
        return average_of_edges(given.problem, edges)
    if not given.problem.has_signal:
        return auto.choose(given)
    raise NotConvergedError(f"no spectrum with an edge fits these data; use {opt('method', 'auto')}")
