"""The continuation of one series, from its measurement to a spectrum with bounds and a verdict.

1. Model the noise (`data.noise`), and compress the data to a few dozen numbers with unit noise (`problem`).
2. Judge the data and their best non-negative fit (`uncertainty`). The flags and the bounds owe nothing to a method.
3. Choose an estimator on the mean (`methods`), and solve for the spectrum.
4. Hand that estimator on, to be applied to replicates of the mean (`replicates`).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from slepdask.continuation.data.measurement import Bins, Measurement
from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import is_symmetric
from slepdask.continuation.methods.choice import choose
from slepdask.continuation.methods.estimator import Estimator
from slepdask.continuation.methods.gap import shows_gap
from slepdask.continuation.posed import Posed
from slepdask.continuation.problem import Constraints, Problem
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.replicates import Replicator
from slepdask.continuation.uncertainty import bin_checks, diagnostics
from slepdask.continuation.uncertainty.bounds import FittingSet


@dataclass(frozen=True)
class Prepared:
    """All that follows from the data, before any method is chosen."""

    posed: Posed
    probability: float  # with which the bounds hold
    flags: Flag
    report: dict[str, Any]  # diagnostics, by their names in the store

    @property
    def problem(self) -> Problem:
        return self.posed.problem

    @property
    def orientation(self) -> int:
        return self.posed.orientation

    @cached_property
    def fitting_set(self) -> FittingSet:
        return FittingSet.of(self.problem, self.probability, self.report.get("autocorrelation", 0.0))


@dataclass(frozen=True)
class Continued:
    """The mean's result, in the kernel's sign except for `fit`, which has the data's."""

    problem: Problem  # as the bounds see it: even only if that is known or had to be assumed
    replicator: Replicator
    orientation: int
    spectrum: np.ndarray
    band: np.ndarray  # (2, frequencies): 95% for the true spectrum
    constant: float
    fit: np.ndarray
    fitting_set: FittingSet  # which bounds any window
    scan: np.ndarray  # (2, steps): regularisation and chi²
    flags: Flag
    report: dict[str, Any]  # diagnostics, by their names in the store


def prepare_series(measurement: Measurement, setup: Setup, recipe: Recipe, flags: Flag | None = None) -> Prepared:
    """Compress the series and judge it. `flags` are those that its measurement came with, and are kept."""
    flags, axis = Flag(flags or 0), setup.forward.axis
    constraints = Constraints(moments=recipe.moments, even=bool(recipe.even), free_constant=recipe.free_constant)
    posed = Posed.of(measurement, setup.forward, constraints)
    if axis.ends_halfway and _may_choose_even(posed.problem, recipe):
        posed, flags = posed.as_even(), flags | Flag.ASSUMED_EVEN

    report: dict[str, Any] = {"covariance_rank": posed.noise.whitener.shape[0]}
    if isinstance(measurement, Bins):
        checked = bin_checks.check_bins(measurement, posed.problem.projector)
        flags |= checked.flags
        report["autocorrelation"] = checked.autocorrelation
        report["outlier_bins"], report["worst_bin"] = checked.outliers, checked.worst_bin
    if recipe.self_energy and axis.statistics == "fermion" and posed.orientation < 0:
        flags |= Flag.NOT_CAUSAL
    return Prepared(posed=posed, probability=recipe.probability, flags=diagnostics.judge(posed, flags), report=report)


def continue_series(measurement: Measurement, setup: Setup, recipe: Recipe, flags: Flag | None = None) -> Continued:
    """Fit the mean, and prepare the replicates. `flags` are as for `prepare_series`."""
    prepared = prepare_series(measurement, setup, recipe, flags)
    posed = prepared.posed
    if recipe.method in ("auto", "threshold") and _may_choose_even(posed.problem, recipe):
        posed = posed.as_even()  # for the estimate alone: the bounds do not take it for granted
    problem = posed.problem

    choice, posterior = choose(problem, setup, recipe)
    replicator = _replicator(posed, choice.estimator)
    spectrum, constant, freedom = replicator.mean(choice.of_mean)
    x = spectrum / problem.density

    regularizations, scanned_chi2 = choice.scan
    report = prepared.report | {
        "method": choice.estimator.label,
        "regularization": choice.regularization,
        "chi2": problem.total_chi2(problem.chi2(x)),
        "dof": len(problem.z) + problem.outside.directions - freedom,
        "compressed_size": len(problem.z),
        "significant_coefficients": problem.significant_numbers,
        "error_inflation": problem.inflation,
        "even": int(problem.constraints.even),
        **choice.report,
    }
    has_signal = Flag.NO_SIGNAL not in prepared.flags  # rounding errors can look like a delta peak to a method
    if report["gapped"]:  # the store claims a gap only if `gaps` will find it there
        report["gapped"] = int(has_signal and shows_gap(prepared.fitting_set, problem.omega, problem.constraints.even))
    return Continued(
        problem=prepared.problem,
        replicator=replicator,
        orientation=posed.orientation,
        spectrum=spectrum,
        band=(posterior.band(x) if choice.band is None else choice.band) * problem.density,
        constant=constant,
        fit=posed.orientation * problem.curve(x, posed.mean),
        fitting_set=prepared.fitting_set,
        scan=np.array([regularizations, problem.total_chi2(scanned_chi2)]),
        flags=diagnostics.judge_estimate(problem, x, prepared.flags) | (choice.flags if has_signal else Flag(0)),
        report=report,
    )


def _may_choose_even(problem: Problem, recipe: Recipe) -> bool:
    """Whether the symmetry is left to the data, and they speak for an even spectrum."""
    undecided = recipe.even is None and not problem.constraints.even and is_symmetric(problem.omega)
    return undecided and not problem.axis.zero_temperature and diagnostics.looks_even(problem)


def _replicator(posed: Posed, estimator: Estimator) -> Replicator:
    """The estimator with the compressed measurement, so that a replicate is drawn in a few dozen numbers."""
    problem = posed.problem
    compressed = posed.measurement.transform(posed.orientation * np.vstack([problem.projector, problem.constant_row]))
    return Replicator(
        estimator=estimator,
        compressed=compressed,
        offset=problem.z - compressed.mean[:-1],
        density=problem.density,
        constant_kernel=problem.constant_kernel,
    )
