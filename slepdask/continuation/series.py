"""The continuation of one series: choose an estimator on the mean, then apply it to replicates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.covariance import chi2_limit
from slepdask.continuation.data.curves import wide_grid
from slepdask.continuation.data.measurement import Bins, Measurement
from slepdask.continuation.data.noise import Noise, noise_model
from slepdask.continuation.flags import Flag
from slepdask.continuation.forward import Forward
from slepdask.continuation.grid import is_symmetric
from slepdask.continuation.methods.choice import choose
from slepdask.continuation.nonnegative import best_fit
from slepdask.continuation.problem import Constraints, Problem, compress
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.replicates import Replicator
from slepdask.continuation.uncertainty import diagnostics
from slepdask.continuation.uncertainty.bounds import FittingSet
from slepdask.errors import InputError

# Replicates around the data hold the noise twice, which makes `auto` switch between methods more than real
# runs do; around the fit they never doubt it. So their centre keeps this part of the mean's residual.
KEPT_RESIDUAL = 0.6


@dataclass(frozen=True)
class Continued:
    """The mean's result, in the kernel's sign except for `fit`, which has the data's."""

    replicator: Replicator
    orientation: int
    spectrum: np.ndarray
    constant: float
    fit: np.ndarray
    fitting_set: FittingSet
    bounds: np.ndarray  # (2, windows)
    scan: np.ndarray  # (2, steps)
    flags: Flag
    report: dict[str, Any]  # diagnostics, by their names in the store


def _problem(measurement: Measurement, forward: Forward, recipe: Recipe) -> tuple[Problem, Noise, int]:
    if not np.any(measurement.mean) and not np.any(measurement.error()):
        raise InputError("the data and their errors are all zero")
    orientation = forward.axis.orientation(measurement.mean)
    noise = noise_model(measurement, forward.axis)
    even = bool(recipe.even) or noise.symmetric
    if even and not is_symmetric(forward.omega):
        raise InputError("the data are symmetric, and an even spectrum needs an omega grid symmetric about zero")
    constraints = Constraints(recipe.moments, even, recipe.free_constant)
    return compress(orientation * measurement.mean, noise, forward, constraints), noise, orientation


def continue_series(measurement: Measurement, setup: Setup, recipe: Recipe) -> Continued:
    """Fit the mean, bound the windows, and prepare the replicates."""
    forward, axis, flags = setup.forward, setup.forward.axis, Flag(0)
    problem, noise, orientation = _problem(measurement, forward, recipe)
    general = problem
    undecided = recipe.even is None and not problem.constraints.even and is_symmetric(forward.omega)
    if undecided and (recipe.method == "auto" or axis.ends_halfway) and diagnostics.looks_even(problem):
        problem = compress(orientation * measurement.mean, noise, forward, replace(problem.constraints, even=True))
        if axis.ends_halfway:
            general, flags = problem, Flag.ASSUMED_EVEN

    choice = choose(problem, setup, recipe)
    compressed = measurement.transform(orientation * np.vstack([problem.projector, problem.constant_row]))
    replicator = Replicator(
        choice.estimator,
        compressed,
        offset=problem.z - compressed.mean[:-1],
        density=problem.norm / problem.weights,
        constant_kernel=problem.norm * (problem.constant_row @ forward.left) @ forward.right,
    )
    spectrum, constant, freedom = replicator.mean()
    weights = spectrum * problem.weights
    if recipe.method == "auto":
        residual = problem.z - problem.matrix @ weights / problem.norm
        replicator = replace(replicator, recentre=np.append((KEPT_RESIDUAL - 1) * residual, 0))
    fit = forward.left @ (forward.right @ weights) + (constant * axis.constant() if recipe.free_constant else 0)
    flags |= diagnostics.fit_flags(problem, weights / problem.norm)
    rank = noise.whitener.shape[0]
    report = {
        "method": choice.estimator.label,
        "regularization": choice.regularization,
        "chi2": problem.chi2(weights / problem.norm) * problem.inflation**2 + problem.outside[0],
        "dof": len(problem.z) + problem.outside[1] - freedom,
        "covariance_rank": rank,
        "compressed_size": len(problem.z),
        "significant_coefficients": int((np.abs(problem.z) > 3).sum()),
        "error_inflation": problem.inflation,
        "even": int(problem.constraints.even),
    }
    if isinstance(measurement, Bins):
        report["autocorrelation"], correlated = diagnostics.autocorrelation(measurement, problem.projector)
        report["outlier_bins"], report["worst_bin"] = diagnostics.outliers(measurement)
        flags |= Flag.AUTOCORRELATED_BINS * correlated | Flag.OUTLIER_BINS * (report["outlier_bins"] > 0)
    fitting_set = FittingSet.of(general, recipe.probability)
    scan = choice.scan * [[1], [problem.inflation**2]] + [[0], [problem.outside[0]]]
    return Continued(
        replicator=replicator,
        orientation=orientation,
        spectrum=spectrum,
        constant=constant,
        fit=orientation * fit,
        fitting_set=fitting_set,
        bounds=np.empty((2, 0)) if recipe.windows is None else fitting_set.bounds(recipe.windows),
        scan=scan,
        flags=flags,
        report=report,
    )


def needed_range(measurement: Measurement, axis: Axis, recipe: Recipe) -> float:
    """An omega_max for this series: twice the least at which the data can be fitted as well as at any.

    The least is met by a delta peak at the edge, which stands for a tail that reaches further.
    """
    omega = wide_grid(axis)
    even = recipe.even if recipe.even is not None else axis.ends_halfway
    problem, _, _ = _problem(measurement, Forward.closed_form(axis, omega), replace(recipe, moments={}, even=even))
    margin = chi2_limit(len(problem.z), 0.7, problem.held_out) / len(problem.z) * 6
    limit = problem.least_chi2 + margin
    edge = 4 / axis.beta
    while edge < axis.reach and best_fit(problem.matrix[:, np.abs(omega) <= edge], problem.z)[1] > limit:
        edge *= 2**0.25
    return 2 * edge
