"""A forecast of a replicate's parameters, from which its fit mostly needs a single step.

A fit minimises (|z - F(theta)|² + |theta|²)/2. With the singular values s of the Jacobian, a step of Gauss and Newton
moves theta by s/(1 + s²) for a unit change of the data in that direction. Only the few directions with s near 1 move it
far, and there that step is off by a third, since it leaves out the curvature of F. So these directions are probed with
whole fits, and theta is interpolated by a polynomial of the second degree.

The forecast decides where a fit begins. Where it ends, and whether it has converged, is judged as without it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

PROBED = 3  # directions, for nine fits; a fourth would take five more, and saves a step for 3% of the replicates
REACH = 1.4  # of a probe along one direction, in errors: about as far as one that goes along two


@dataclass(frozen=True)
class Forecast:
    z: np.ndarray  # (size,): the mean's data
    directions: np.ndarray  # (size, probed)
    # The mean's theta, the step of Gauss and Newton for a change of each datum, and a correction for each of `_terms`
    coefficients: np.ndarray  # (1 + size + terms, parameters)

    @classmethod
    def of(
        cls, z: np.ndarray, theta: np.ndarray, jacobian: np.ndarray, fit: Callable[[np.ndarray], np.ndarray | None]
    ) -> Self | None:
        """Around one fit, whose Jacobian is (parameters, size). `fit` gives theta for rows of data, or None."""
        left, values, right = np.linalg.svd(jacobian, full_matrices=False)
        movement = values / (1 + values**2)
        response, directions = (right.T * movement) @ left.T, right[np.argsort(-movement)[:PROBED]]
        directions *= np.copysign(1, directions @ z)[:, None]  # the signs that an SVD picks differ between machines
        points, interpolation = _design(len(directions))
        shifts = points @ directions
        if (found := fit(z + shifts)) is None:
            return None
        corrections = interpolation @ (found - theta - shifts @ response)
        return cls(z=z, directions=directions.T, coefficients=np.vstack([theta, response, corrections]))

    def __call__(self, z: np.ndarray) -> np.ndarray:
        shifts = z - self.z
        factors = np.ones((len(z), 1)), shifts, _terms(shifts @ self.directions)
        return np.concatenate(factors, axis=1) @ self.coefficients


_pairs = cache(np.triu_indices)


def _terms(y: np.ndarray) -> np.ndarray:
    """For each row, all y_i and all y_i y_j with i <= j."""
    first, second = _pairs(y.shape[1])
    return np.concatenate([y, y[:, first] * y[:, second]], axis=1)


@cache
def _design(count: int) -> tuple[np.ndarray, np.ndarray]:
    """As many points as there are terms, and the matrix that takes values at them to the terms' coefficients."""
    axes = np.eye(count)
    first, second = np.triu_indices(count, 1)
    points = np.vstack([REACH * axes, -REACH * axes, axes[first] + axes[second]])
    return points, np.linalg.inv(_terms(points))
