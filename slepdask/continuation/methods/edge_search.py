"""All kinds of edge fitted to one series, and their weights. Two sides are tried alike, unlike, and with one edge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from slepdask.continuation.methods.edge import EdgeModel, posterior_root
from slepdask.continuation.methods.edge_priors import KINDS, OWN, Kind, SidePrior
from slepdask.continuation.methods.edge_table import Table
from slepdask.continuation.problem import Problem
from slepdask.continuation.uncertainty.bounds import MOMENT_ORDERS, FittingSet

FIRST_NOISE = 0.3  # a fit from the prior's mean starts with this part of its chi² as the noise's variance,
WARM_NOISE = 0.03  # and one that is put together from other fits with this
HOPELESS = 12.0  # a fit is given up when its log evidence is heading so far below the best
UNLIKE_COST = 2.0  # in log prior, of two sides of different kinds
NEAR_EDGES = 1.4  # two sides may share their edge if the outlines' are within this factor
USUAL_EXCESS = 16.0  # by so much the chi² of a right model may exceed the least of any spectrum
ENLARGEMENTS = 3


@dataclass(frozen=True)
class FittedEdges:
    """One model's fit to the mean."""

    model: EdgeModel
    theta: np.ndarray
    jacobian: np.ndarray
    chi2: float
    log_evidence: float
    log_prior: float

    @property
    def log_posterior(self) -> float:
        return self.log_evidence + self.log_prior

    def scalars(self, side: int) -> np.ndarray:
        """The logarithms and logits of one side, in the order of `Scalar`."""
        return self.model.priors[side].mean + self.model.scalar_rows(side) @ self.theta

    @cached_property
    def root(self) -> np.ndarray:
        """Of the covariance of theta."""
        return posterior_root(self.jacobian)


@dataclass(frozen=True)
class Edges:
    """The fits that converged, the most probable first."""

    table: Table
    fits: Sequence[FittedEdges]
    log_evidence: float  # of the best model, under the data's own errors
    enlargement: float  # of the errors in `table` and `fits`, if no model fitted them

    @classmethod
    def of(cls, table: Table) -> Self | None:
        """None if no fit converged.

        Very precise data, or a spectrum that no kind foresees, may leave all models a misfit. The evidence would then
        trust one of them blindly, so the errors are enlarged until the best one fits.
        """
        fits, enlargement = _fit_all(table), 1.0
        log_evidence = max((fit.log_evidence for fit in fits), default=-np.inf)
        for _ in range(ENLARGEMENTS):
            excess = (fits[0].chi2 - table.least_chi2) / USUAL_EXCESS if fits else 1e3
            if excess < 1:
                break
            factor = math.sqrt(2 * excess)
            table, enlargement = table.with_errors_times(factor), enlargement * factor
            fits = _fit_all(table)
        return cls(table=table, fits=fits, log_evidence=log_evidence, enlargement=enlargement) if fits else None

    def weighted(self, temperature: float, least: float = 1e-3) -> tuple[list[FittedEdges], np.ndarray]:
        """The fits that have more than `least` of the best one's weight, and their weights; see `averaging`."""
        weights = np.exp(np.array([fit.log_posterior - self.fits[0].log_posterior for fit in self.fits]) / temperature)
        weights = weights[weights > least]
        return list(self.fits[: weights.size]), weights / weights.sum()


def fit_edges(problem: Problem) -> Edges | None:
    """All models of an edge, fitted to all directions of the problem."""
    polynomial = np.zeros((len(problem.z), MOMENT_ORDERS))
    polynomial[:, list(problem.constraints.moments)] = problem.moment_rows
    data = FittingSet(
        axis=problem.axis,
        rows=problem.projector,
        polynomial=polynomial,
        z=problem.z,
        limit=problem.fit_limit,
        norm=problem.norm,
        even=problem.constraints.even,
    )
    table = Table.of(data, problem.omega)
    return None if table is None else Edges.of(table)


def _fit_all(table: Table) -> list[FittedEdges]:
    """Each kind on all sides. With two sides, each kind also beside the best of the other, and with a shared edge."""
    fits: list[FittedEdges] = []

    def attempt(priors: Sequence[SidePrior], start: np.ndarray | None = None, cost: float = 0.0) -> FittedEdges | None:
        model, log_prior = EdgeModel(table, priors), float(np.mean([prior.kind.log_prior for prior in priors])) - cost
        floor = max((fit.log_posterior for fit in fits), default=-np.inf) - HOPELESS - log_prior + table.left_out / 2
        start, noise = (np.zeros(len(priors) * OWN), FIRST_NOISE) if start is None else (start, WARM_NOISE)
        found = model.fit(table.z[None], start, floor, noise)
        if not found.converged[0]:
            return None
        chi2, log_evidence = found.chi2[0] + table.left_out, found.log_evidence[0] - table.left_out / 2
        fits.append(FittedEdges(model, found.theta[0], found.jacobian, float(chi2), float(log_evidence), log_prior))
        return fits[-1]

    priors = {kind: [SidePrior.of(kind, outline) for outline in table.outlines] for kind in KINDS}
    alike = {kind: attempt(priors[kind]) for kind in KINDS}
    if len(table.signs) > 1 and fits:
        for side in np.argsort([-outline.weight for outline in table.outlines])[::-1]:
            best = max(fits, key=lambda fit: fit.log_posterior)
            for kind, own in alike.items():
                mixed = list(best.model.priors)
                mixed[side], start = priors[kind][side], best.theta.reshape(2, OWN).copy()
                start[side] = 0 if own is None else own.theta.reshape(2, OWN)[side]
                if _kinds(mixed) not in [_kinds(fit.model.priors) for fit in fits]:
                    attempt(mixed, start.ravel(), UNLIKE_COST)
        first, second = table.outlines
        if max(first.edge, second.edge) < NEAR_EDGES * min(first.edge, second.edge):
            first, second = (replace(outline, edge=min(first.edge, second.edge)) for outline in table.outlines)
            for kind in KINDS:
                if kind.form != "no gap":
                    attempt([SidePrior.of(kind, first), SidePrior.of(kind, second, mirrors_first=True)])
    return sorted(fits, key=lambda fit: -fit.log_posterior)


def _kinds(priors: Sequence[SidePrior]) -> list[Kind]:
    return [prior.kind for prior in priors]
