"""The continuation of one series: choose an estimator on the mean, then apply it to replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from slepdask.basis import SlepianBasis
from slepdask.continuation import diagnostics
from slepdask.continuation.admm import analytic_span, choose_admm
from slepdask.continuation.averaging import choose_auto, choose_maxent
from slepdask.continuation.axis import Axis
from slepdask.continuation.bounds import Windows, window_bounds
from slepdask.continuation.covariance import chi2_limit
from slepdask.continuation.diagnostics import Flag
from slepdask.continuation.estimator import Choice, Estimator, NotConvergedError
from slepdask.continuation.forward import Forward, thermal_span
from slepdask.continuation.grid import even_part, is_symmetric
from slepdask.continuation.intake import wide_grid
from slepdask.continuation.measurement import Bins, Measurement
from slepdask.continuation.noise import Noise, noise_model
from slepdask.continuation.problem import Constraints, Problem, best_fit, compress
from slepdask.continuation.spm import choose_spm
from slepdask.errors import InputError

BATCH = 256  # replicates solved at once: enough for matrix products to pay, few enough to stay in cache
# Replicates around the data hold the noise twice, which makes `auto` switch between methods more than real
# runs do; around the fit they never doubt it. So their centre keeps this part of the mean's residual.
KEPT_RESIDUAL = 0.6


@dataclass(frozen=True)
class Recipe:
    """How to continue. `even` is None where the data decide."""

    method: str = "auto"
    regularization: float | None = None
    moments: dict[int, float] = field(default_factory=dict)
    even: bool | None = None
    free_constant: bool = False
    model: np.ndarray | None = None  # the default model's weight at each frequency
    windows: Windows | None = None
    probability: float = 0.95  # of the window bounds


@dataclass(frozen=True)
class Setup:
    """What all series on one grid share."""

    forward: Forward
    span: np.ndarray  # of the L1 penalty

    @classmethod
    def build(cls, axis: Axis, omega: np.ndarray, method: str, basis: SlepianBasis | None = None) -> "Setup":
        if method == "spm-slepian":
            basis = basis or SlepianBasis(axis.beta, float(np.abs(omega).max()), axis.statistics)
            return cls(Forward.build(axis, omega, basis), analytic_span(basis, omega))
        return cls(Forward.build(axis, omega, basis), thermal_span(axis, omega))


@dataclass(frozen=True)
class Replicator:
    """All that a block of replicates needs: small, and the same for every block."""

    estimator: Estimator
    compressed: Measurement  # of z less `offset`, and last of the free constant's share in the data
    offset: np.ndarray
    density: np.ndarray  # (frequencies,): spectrum = density * x
    constant_kernel: np.ndarray  # (frequencies,): the free constant's share in the fit, per x
    recentre: np.ndarray | float = 0.0  # added to each replicate of `compressed`

    def solve(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Spectra, constants and degrees of freedom for rows like `compressed`; NaN where a solve did not converge."""
        spectra, constants, freedom = np.empty((len(data), self.density.size)), np.empty(len(data)), np.empty(len(data))
        for rows in (slice(i, i + BATCH) for i in range(0, len(data), BATCH)):
            fit = self.estimator.solve(data[rows, :-1] + self.offset)
            fit.x[~(fit.converged & np.isfinite(fit.x.sum(axis=1)))] = np.nan
            np.multiply(fit.x, self.density, out=spectra[rows])
            constants[rows], freedom[rows] = data[rows, -1] - fit.x @ self.constant_kernel, fit.freedom
        return spectra, constants, freedom

    def mean(self) -> tuple[np.ndarray, float, float]:
        """The spectrum of the mean, its constant, and the fit's degrees of freedom."""
        spectrum, constant, freedom = self.solve(self.compressed.mean[None])
        if np.isnan(spectrum).any():
            raise NotConvergedError(f"{self.estimator.label} did not converge on the mean")
        return spectrum[0], float(constant[0]), float(freedom[0])

    def replicates(self, seed: int, indices: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Spectra (indices, frequencies) and constants; NaN where a solve did not converge."""
        return self.solve(self.compressed.draw(seed, indices) + self.recentre)[:2]


@dataclass(frozen=True)
class Continued:
    """The mean's result, in the kernel's sign except for `fit`, which has the data's."""

    replicator: Replicator
    orientation: int
    spectrum: np.ndarray
    constant: float
    fit: np.ndarray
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

    choice = _choose(problem, setup, recipe)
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
    bounds = np.empty((2, 0)) if recipe.windows is None else window_bounds(general, recipe.windows, recipe.probability)
    scan = choice.scan * [[1], [problem.inflation**2]] + [[0], [problem.outside[0]]]
    return Continued(replicator, orientation, spectrum, constant, orientation * fit, bounds, scan, flags, report)


def _choose(problem: Problem, setup: Setup, recipe: Recipe) -> Choice:
    if recipe.method.startswith("spm"):
        return (choose_spm if recipe.method == "spm" else choose_admm)(problem, setup.span, recipe.regularization)
    model = recipe.model
    if model is not None and problem.constraints.even:
        model = even_part(model)
    if recipe.method == "maxent":
        return choose_maxent(problem, model, recipe.regularization)
    return choose_auto(problem, setup.span, model)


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
