"""The compressed data of one real component of a matrix, in some basis.

A diagonal component is a series like any other. An off-diagonal one has a spectrum of either sign, which the scalar
steps would refuse, from the estimate of missing errors on. So a noiseless curve with a larger, positive spectrum is
added to it for those steps, and taken off again. The component keeps a noise model of its own, however much
smaller or larger its noise is than the diagonal's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from slepdask.continuation.axis import Axis, unstack
from slepdask.continuation.data.chi2_limits import chi2_limit
from slepdask.continuation.data.curves import Curves, measure
from slepdask.continuation.data.elements import shifted
from slepdask.continuation.data.measurement import Measurement
from slepdask.continuation.flags import Flag
from slepdask.continuation.grid_error import allowing_for
from slepdask.continuation.problem import FIT_PROBABILITY, Problem
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.series import Continued, continue_series, prepare_series
from slepdask.continuation.uncertainty.diagnostics import ESTIMATE_SLACK


@dataclass(frozen=True)
class Channel:
    """With `weights` the component's spectrum at each grid point, z = kernel @ weights + unit noise."""

    problem: Problem
    orientation: int  # the data's sign
    mean: np.ndarray  # (points,), of the data
    error: np.ndarray
    z: np.ndarray
    constant: float  # the free constant is this less `constant_kernel` times the problem's x
    constant_kernel: np.ndarray
    compressed: Measurement  # scatters as z does, and last as `constant` does
    grid_error: np.ndarray | None = None  # (points, any): what chi² allows for beside the problem's own

    @classmethod
    def of(cls, measurement: Measurement, problem: Problem, orientation: int) -> Self:
        compressed = measurement.transform(orientation * np.vstack([problem.projector, problem.constant_row]))
        return cls(
            problem=problem,
            orientation=orientation,
            mean=measurement.mean,
            error=measurement.error(),
            z=problem.z,
            constant=float(compressed.mean[-1]),
            constant_kernel=problem.constant_kernel,
            compressed=compressed,
        )

    @property
    def unit(self) -> np.ndarray:
        """The weight that the problem's x = 1 stands for, at each grid point."""
        return self.problem.density * self.problem.weights

    def kernel(self, unit: np.ndarray) -> np.ndarray:
        """The matrix that gives z from weights in this unit."""
        return self.problem.matrix * (unit / self.unit)

    def chi2(self, weights: np.ndarray) -> float:
        residual = self.problem.matrix @ (weights / self.unit) - self.z
        if self.grid_error is not None:
            residual = allowing_for(self.problem.projector @ self.grid_error) @ residual
        return float(residual @ residual)

    @property
    def limit(self) -> float:
        """The chi² that noise alone all but never exceeds."""
        return chi2_limit(len(self.z), FIT_PROBABILITY, self.problem.held_out)

    def excess(self, weights: np.ndarray) -> float:
        """By how much the chi² of these weights is beyond that of an acceptable fit."""
        return max(0.0, self.chi2(weights) - ESTIMATE_SLACK * self.limit)


@dataclass(frozen=True)
class Diagonal:
    """A series with a non-negative spectrum, continued by itself."""

    measurement: Measurement
    continued: Continued

    @classmethod
    def of(cls, curves: Curves, setup: Setup, recipe: Recipe) -> Self:
        measurement, flags = measure(curves, setup.forward.axis, recipe.free_constant)
        return cls(measurement, continue_series(measurement, setup, recipe, flags))

    @cached_property
    def channel(self) -> Channel:
        return Channel.of(self.measurement, self.continued.problem, self.continued.orientation)

    @property
    def weights(self) -> np.ndarray:
        return self.continued.spectrum * self.channel.problem.weights


def as_curve(vector: np.ndarray, axis: Axis) -> np.ndarray:
    """One value a point: in frequency, the real and imaginary halves of the vector as complex numbers."""
    return unstack(vector) if axis.matsubara else vector


def off_diagonal(
    curves: Curves, diagonals: Sequence[Diagonal], orientation: int, setup: Setup, recipe: Recipe
) -> tuple[Channel, Flag]:
    """The channel of a component between these diagonals, and what had to be made up for its errors.

    `recipe` is for any orbital: of its moments only a norm is left, which is zero off the diagonal.
    """
    forward, axis = setup.forward, setup.forward.axis
    # With each diagonal in its own unit and the element in their geometric mean, |A_ij| <= (A_ii + A_jj)/2. Twice
    # that, and a flat part as heavy, leave room for the errors of the estimates.
    widths, (first, last) = diagonals[0].channel.problem.weights, (diagonals[0], diagonals[-1])
    unit = np.sqrt(first.channel.unit) * np.sqrt(last.channel.unit)
    lift = unit * sum(d.weights / d.channel.unit + widths / widths.sum() for d in (first, last))
    curve = orientation * (axis.kernel(forward.omega) @ lift)
    lifted = shifted(curves, as_curve(curve, axis))

    measurement, flags = measure(lifted, axis, recipe.free_constant)
    recipe = replace(recipe, moments=dict.fromkeys(recipe.moments, float(lift.sum())))
    prepared = prepare_series(measurement, setup, recipe)  # its flags would judge the lift too
    # The lift hides the element's delta peaks from the fit. They lie where the diagonal elements have theirs.
    norms = np.sqrt([first.channel.problem.norm, last.channel.problem.norm])
    known = np.hstack([d.channel.problem.grid_error / d.channel.problem.norm for d in (first, last)]) * norms.prod()
    problem = prepared.posed.with_grid_error(known).problem if known.size else prepared.problem
    channel = Channel.of(measurement, problem, prepared.orientation)
    x = lift / channel.unit
    if problem.inflation > 1 or prepared.orientation != orientation:
        flags |= Flag.POOR_FIT
    lowered = replace(
        channel,
        mean=channel.mean - curve,
        z=channel.z - problem.matrix @ x,
        constant=channel.constant - float(channel.constant_kernel @ x),
    )
    return lowered, flags
