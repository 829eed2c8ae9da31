"""A measurement together with the problem that it poses, so that the question can be put again in another way."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.measurement import Measurement
from slepdask.continuation.data.noise import Noise, noise_model
from slepdask.continuation.forward import Forward
from slepdask.continuation.grid import is_symmetric
from slepdask.continuation.problem import Constraints, Problem, compress
from slepdask.errors import InputError


@dataclass(frozen=True)
class Posed:
    """The plain data, their noise model, and their compression for one grid and one set of constraints."""

    measurement: Measurement
    orientation: int  # +1 if the data have the kernel's sign, else -1
    noise: Noise
    forward: Forward
    problem: Problem

    @classmethod
    def of(cls, measurement: Measurement, forward: Forward, constraints: Constraints) -> Self:
        """Data that were symmetrised add the constraint that the spectrum is even."""
        orientation = forward.axis.orientation(measurement.mean, measurement.error())
        noise = noise_model(measurement, forward.axis)
        constraints = replace(constraints, even=constraints.even or noise.symmetric)
        if constraints.even and not is_symmetric(forward.omega):
            raise InputError("the data are symmetric, and an even spectrum needs an omega grid symmetric about zero")
        problem = compress(orientation * measurement.mean, noise, forward, constraints)
        return cls(measurement=measurement, orientation=orientation, noise=noise, forward=forward, problem=problem)

    @property
    def axis(self) -> Axis:
        return self.forward.axis

    @property
    def mean(self) -> np.ndarray:
        """The data in the kernel's sign."""
        return self.orientation * self.measurement.mean

    def residual(self) -> np.ndarray:
        """The data less their best non-negative fit."""
        return self.mean - self.problem.curve(self.problem.best, self.mean)

    def as_even(self) -> Self:
        return self._again(self.forward, replace(self.problem.constraints, even=True))

    def with_free_constant(self) -> Self:
        return self._again(self.forward, replace(self.problem.constraints, free_constant=True))

    def with_grid_error(self, known: np.ndarray) -> Self:
        return replace(self, problem=compress(self.mean, self.noise, self.forward, self.problem.constraints, known))

    def on_grid(self, omega: np.ndarray) -> Self:
        return self._again(Forward.closed_form(self.axis, omega), self.problem.constraints)

    def only(self, times: np.ndarray) -> Self:
        """At the times that this mask marks."""
        forward = replace(self.forward, axis=self.axis.select(times), left=self.forward.left[times])
        selection = scipy.sparse.eye_array(times.size, format="csr")[times]
        return self.of(self.measurement.transform(selection), forward, self.problem.constraints)

    def _again(self, forward: Forward, constraints: Constraints) -> Self:
        return replace(self, forward=forward, problem=compress(self.mean, self.noise, forward, constraints))
