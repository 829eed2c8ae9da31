"""The gap on each side of zero and the weight of its delta peak, from all models of an edge, if there is a gap.

Any spectrum can be fitted with a gap of a few times the temperature, since the data resolve no more. So a good fit
shows nothing. A side has a gap only if the models without one are improbable, and if no spectrum that fits the data has
much weight in the inner half of the gap, compared with that beyond its edge.
"""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from slepdask.continuation.methods.crowding import lowerings
from slepdask.continuation.methods.edge_priors import Scalar
from slepdask.continuation.methods.edge_search import Edges, FittedEdges, fit_edges
from slepdask.continuation.methods.edge_table import NO_WORSE, Table, hull
from slepdask.continuation.nonnegative import best_fit
from slepdask.continuation.problem import Problem
from slepdask.continuation.uncertainty.bounds import LARGEST_GAIN, LEAST_ROOM, FittingSet, Windows

TAIL = 0.025  # the probability beyond each end of an interval
TEMPERATURE = 1.3  # see `averaging`
WIDENING = 1.15  # of each model's standard deviations, since none of the models is exactly right
DRAWS = 512  # from each model's posterior
LATTICE = np.array([1, 189, 151])[:, None] * np.arange(DRAWS) % DRAWS  # as many points that fill a cube evenly
# The most weight that the data may allow in the inner half of a gap, over that within twice the gap. A flat spectrum
# has 0.25 there. The limit rises with beta times the gap, since a pseudogap is then less easily taken for a gap.
EMPTY, AT_BETA_GAP = (0.03, 0.12), (10.0, 40.0)
METALLIC = 6.0  # over beta: a side without a gap that must start nearer to zero has weight there
LEAST_GAP = (4.0, 2.5)  # over beta, and at zero temperature over the last time: no data show a smaller one
TRACE = 5e-4  # of its weight; a smooth estimate leaves less than this in the inner half of that gap


class Gap(NamedTuple):
    """One side's results, by their public names. All are NaN if it has no weight."""

    gap: float = math.nan
    gap_lower: float = math.nan
    gap_upper: float = math.nan
    pole_weight: float = math.nan
    pole_weight_lower: float = math.nan
    pole_weight_upper: float = math.nan
    pole_probability: float = math.nan
    weight_inside: float = math.nan


def gapped_edges(problem: Problem, smooth: np.ndarray | None) -> Edges | None:
    """The models of an edge, if the data show a gap. `smooth` is an estimate x, if there is one."""
    edges = fit_edges(problem) if _may_have_gap(problem, smooth) else None
    return edges if edges is not None and any(shown_gaps(edges)) else None


def _may_have_gap(problem: Problem, smooth: np.ndarray | None) -> bool:
    """A test that nearly all spectra without a gap fail, most of them at no cost."""
    axis, omega = problem.axis, problem.omega
    if axis.zero_temperature and omega[0] < 0:
        return True  # the threshold of a correlator that grows lies anywhere
    distance = np.abs(omega) * axis.beta / LEAST_GAP[axis.zero_temperature]
    # At zero temperature noisy data leave a field's tail free to reach zero, and one side is quickly fitted.
    weights = None if smooth is None or axis.zero_temperature else smooth * problem.response.damping
    if weights is not None and np.average(distance < 0.5, weights=weights) > TRACE:
        return False
    if not ((allowed := distance >= 1).any() and problem.has_signal):
        return False
    return best_fit(problem.matrix[:, allowed], problem.z, problem.best[allowed])[1] < problem.least_chi2 + NO_WORSE


def shows_gap(data: FittingSet, omega: np.ndarray, even: bool) -> bool:
    """Whether `gaps_of` finds an edge with nothing below it. Its errors allow for few or correlated bins."""
    edges = _edges_of(data, omega, even)
    return edges is not None and any(shown_gaps(edges))


def _edges_of(data: FittingSet, omega: np.ndarray, even: bool) -> Edges | None:
    table = Table.of(replace(data, even=data.even or even), omega, _error_factor(data))
    return None if table is None else Edges.of(table)


def gaps_of(data: FittingSet, omega: np.ndarray, even: bool, open_ends: tuple[bool, bool]) -> tuple[Gap, Gap]:
    """Above and below zero, for a series on the grid `omega`. `even` says that its estimate was."""
    if (edges := _edges_of(data, omega, even)) is None:
        return Gap(), Gap()
    table, found = edges.table, {1: Gap(), -1: Gap()}
    for side, (sign, is_shown) in enumerate(zip(table.signs, shown_gaps(edges), strict=True)):
        gap = _estimate(edges, side, unit=data.norm / (1 + table.even))
        if not (is_shown and gap.gap_lower > 0):
            most = max(gap.gap_upper, table.origin + table.outlines[side].edge)
            gap = gap._replace(gap_lower=0.0, gap_upper=most, pole_weight_lower=0.0)
            if gap.gap * table.time < LEAST_GAP[table.zero_temperature]:  # any metal is fitted with such an edge
                gap = gap._replace(gap=0.0, pole_weight=math.nan, pole_probability=math.nan)
        found |= dict.fromkeys([1, -1] if table.even else [sign], gap)
    for sign, gap in found.items():
        if (half := (gap.gap or gap.gap_upper) / 2) > 0:
            window = Windows.of([(min(0, sign * half), max(0, sign * half))], omega, sharp=True, open_ends=open_ends)
            found[sign] = gap._replace(weight_inside=max(float(data.bounds(window)[1, 0]), 0.0))
    return found[1], found[-1]


def shown_gaps(edges: Edges) -> list[bool]:
    """For each side of the table, whether the data show that it has a gap."""
    table = edges.table
    fits, weights = edges.weighted(TEMPERATURE)
    shown = []
    for side, outline in enumerate(table.outlines):
        starts = np.array([math.exp(fit.scalars(side)[Scalar.EDGE]) for fit in fits])
        gapless = sum(w for fit, w in zip(fits, weights, strict=True) if fit.model.priors[side].kind.form == "no gap")
        shown.append(bool(gapless < TAIL) and _is_empty(edges, side, _interval(starts, weights)[0]))
        if not shown[-1] and (gapless > 0.5 or outline.edge * table.time < METALLIC):
            return [False] * len(table.signs)  # weight at zero belongs to both sides
    return shown


def _is_empty(edges: Edges, side: int, gap: float) -> bool:
    """Whether the data rule out EMPTY times the weight within twice the gap for the inner half of the gap."""
    table, best = edges.table, edges.fits[0]
    beyond = best.model.side_images(best.theta[None], side, 2 * gap * np.array([0, 1 - 1e-9, 1]))[..., :2].sum()
    at = table.distances >= 0
    matrix = hull(table.columns)[:, at, : table.z.size].reshape(-1, table.z.size).T
    inside = (np.arange(len(table.signs))[:, None] == side) & (table.distances[at] < gap / 2)
    unit = LARGEST_GAIN / np.maximum(np.abs(matrix).max(axis=0), LARGEST_GAIN)
    x, least = best_fit(matrix * unit, table.z)
    limit = np.interp(np.inf if table.zero_temperature else gap * table.time, AT_BETA_GAP, EMPTY)
    share = inside.ravel() * unit / (limit * beyond + 1e-300)
    if share @ x > 1:
        return False
    stiffness = 100.0  # the equation share·x = 1 then holds to a few per cent, or costs more than LEAST_ROOM
    forced = best_fit(np.vstack([matrix * unit, stiffness * share]), np.append(table.z, stiffness), like=x)[1]
    return forced > least + LEAST_ROOM


def _estimate(edges: Edges, side: int, unit: float) -> Gap:
    """The medians and the central intervals of all models' posteriors together. A weight W stands for `unit` W."""
    fits, weights = edges.weighted(TEMPERATURE)
    has_peak = np.array([fit.model.priors[side].kind.has_peak for fit in fits])
    log_weight, log_edge, logit = np.stack([_draws(fit, side) for fit in fits], axis=1)
    poles = unit * np.exp(log_weight) * scipy.special.expit(logit) * has_peak[:, None]
    of_pole = _interval(poles, np.broadcast_to(weights[:, None], poles.shape))

    # Each draw of a peak counts twice: as one level, and with its own odds as several that start lower.
    lowering, odds = np.zeros((2, *log_edge.shape))
    for i in np.flatnonzero(has_peak):
        lowering[i], odds[i] = np.array(lowerings(fits[i], side, DRAWS))[:, LATTICE[2]]
    shares = np.hstack([np.full(odds.shape, 1 / DRAWS), odds])
    shares *= weights[:, None] / shares.sum(axis=1, keepdims=True)
    gaps = np.maximum(edges.table.origin + np.exp(np.hstack([log_edge, log_edge - lowering])), 0)
    return Gap(*[*_interval(gaps, shares), *of_pole, min(float(weights @ has_peak), 1)])


def _draws(fit: FittedEdges, side: int) -> np.ndarray:
    """log W, log e and logit Z, (3, DRAWS)."""
    wanted = [Scalar.WEIGHT, Scalar.EDGE, Scalar.FIRST]
    root = np.linalg.qr((fit.model.scalar_rows(side)[wanted] @ fit.root).T, mode="r")
    root *= np.copysign(1, np.diag(root))[:, None]
    return fit.scalars(side)[wanted, None] + WIDENING * root.T @ _normal_points()


@cache
def _normal_points() -> np.ndarray:
    """Points (3, DRAWS) that fill a standard normal distribution evenly."""
    return scipy.special.ndtri((LATTICE + 0.5) / DRAWS)


def _interval(values: np.ndarray, weights: np.ndarray) -> list[float]:
    """The median, and the ends of the central interval."""
    return np.quantile(values.ravel(), [0.5, TAIL, 1 - TAIL], weights=weights.ravel(), method="inverted_cdf").tolist()


def _error_factor(data: FittingSet) -> float:
    """By how much the set is wider than for known, normal errors: for few bins, or correlated or skewed ones."""
    return math.sqrt(max(data.limit / scipy.special.chdtri(len(data.z), 2 * TAIL), 1))
