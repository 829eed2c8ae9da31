"""The average of the models of an edge (`edge`), with a band for their continuum."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from slepdask.continuation.flags import Flag
from slepdask.continuation.methods.averaging import Candidate, condense, trimmed_mean
from slepdask.continuation.methods.edge import EdgeModel
from slepdask.continuation.methods.edge_search import Edges
from slepdask.continuation.methods.estimator import Choice, Fit
from slepdask.continuation.methods.exact_step import exact_step, with_data_of
from slepdask.continuation.problem import Problem

LABEL = "threshold"
TEMPERATURE = 1.5  # see `averaging`
LEAST_GAIN = 5e-3  # of a further model for the replicates to solve; see `condense`
REPLICATE_TOLERANCE = 0.02
SLACK = 8.0  # see `exact_step`; less than there, since the misfit of a delta peak on the grid shows in the residuals
NAMED = 0.05  # the least share of a kind of edge that the store's `method` names
BAND_TEMPERATURE = 2.5  # the band listens to more models than the estimate does
BAND_DRAWS = 240
BAND_WIDENING = 1.25  # of the distance from the estimate to the draws' quantiles, since no model is exactly right


@dataclass(frozen=True)
class EdgeEstimator:
    """One model, refitted to each data vector from the mean's parameters."""

    model: EdgeModel
    theta: np.ndarray
    omega: np.ndarray
    damping: np.ndarray  # the weight that x = 1 stands for, over the norm
    label: str = LABEL

    def solve(self, z: np.ndarray, floor: np.ndarray | None = None) -> Fit:
        lowest = -np.inf if floor is None else floor
        found = self.model.fit(z @ self.model.table.turn.T, self.theta, lowest, tolerance=REPLICATE_TOLERANCE)
        x = self.model.images(found.theta, self.omega).sum(axis=0) / self.damping
        return Fit(x, found.converged, found.freedom, found.log_evidence)


def average_of_edges(problem: Problem, edges: Edges) -> Choice:
    """The estimator that averages these models by their evidence, and is then made to fit the data on the grid."""
    omega, damping = problem.omega, problem.response.damping
    fits, weights = edges.weighted(TEMPERATURE)
    images = np.array([fit.model.images(fit.theta[None], omega)[:, 0] for fit in fits])
    candidates = [
        Candidate(
            model=EdgeEstimator(fit.model, fit.theta, omega, damping),
            x=image.sum(axis=0),
            chi2=fit.chi2,
            log_evidence=fit.log_evidence + edges.table.left_out / 2,  # a replicate's lacks the other directions too
            log_prior=fit.log_prior,
        )
        for fit, image in zip(fits, images, strict=True)
    ]
    peaks, rest = np.tensordot(weights, images, 1)
    # A second delta peak that only a few models have would show in the plain mean as a needle.
    trimmed = trimmed_mean([replace(c, x=image[1]) for c, image in zip(candidates, images, strict=True)], TEMPERATURE)
    average = with_data_of(problem.matrix, (peaks + trimmed) / damping, (peaks + rest) / damping)
    family = condense(candidates, TEMPERATURE, LEAST_GAIN)
    step, scan = exact_step(problem, average, family, _label(edges), SLACK)

    share = _has_line(edges, omega) * peaks / (peaks + trimmed + 1e-300)
    lines, continuum = share * step.x, (1 - share) * step.x
    lower, upper = continuum + BAND_WIDENING * (_continuum_limits(problem, edges) - continuum)
    band = lines + np.array([np.clip(lower, 0, continuum), np.maximum(upper, continuum)])
    flags = Flag.BAND_INCOMPLETE if edges.enlargement > 1 else Flag(0)
    return Choice(step, step.alpha, scan, band=band, flags=flags, report={"delta_share": share})


def _has_line(edges: Edges, omega: np.ndarray) -> np.ndarray:
    """For each frequency, whether its side more likely than not has a delta peak."""
    table, (fits, weights) = edges.table, edges.weighted(TEMPERATURE)
    found = np.zeros(omega.size, bool)
    for side, sign in enumerate(table.signs):
        if weights @ [fit.model.priors[side].kind.has_peak for fit in fits] > 0.5:
            found |= table.even | (sign * (omega - table.origin) >= 0)
    return found


def _continuum_limits(problem: Problem, edges: Edges) -> np.ndarray:
    """The central 95% (2, frequencies) of x without its lines, from draws of the models' posteriors."""
    omega, is_line = problem.omega, _has_line(edges, problem.omega)
    fits, weights = edges.weighted(BAND_TEMPERATURE)
    counts = np.diff(np.round(BAND_DRAWS * np.cumsum(weights)), prepend=0).astype(int)
    rng, draws = np.random.default_rng(0), []
    for fit, count in zip(fits, counts, strict=True):
        if count:
            theta = fit.theta + rng.standard_normal((count, fit.theta.size)) @ fit.root
            peaks, rest = fit.model.images(theta, omega)
            draws.append(rest + peaks * ~is_line)
    return np.quantile(np.vstack(draws), [0.025, 0.975], axis=0) / problem.response.damping


def _label(edges: Edges) -> str:
    """The leading kinds of edge with their shares; where the sides differ, that above zero comes first."""
    kinds: Counter[str] = Counter()
    for fit, weight in zip(*edges.weighted(TEMPERATURE), strict=True):
        kinds[" | ".join(dict.fromkeys(prior.kind.form for prior in fit.model.priors))] += weight
    first, *others = kinds.most_common()
    named = [first, *(kind for kind in others if kind[1] > NAMED)]
    return " + ".join(f"{share:.0%} {LABEL}({kind})" for kind, share in named)
