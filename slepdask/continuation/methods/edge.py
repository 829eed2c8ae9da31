"""Spectra that start at an edge. On each side of zero that has weight W, and at the distance ω from zero,

    A = W [Z δ(ω - e) + (1 - Z) (Z' δ(ω - e - s) + (1 - Z') ρ(x))],    ρ ∝ x^p (1 - x)^q exp f(x).

The continuum ρ covers 0 < x < 1. It starts at e + s + d, and is stretched so that its mean lies m above that. The field
f is a Gaussian process. The logarithms of W, e, s, d, m, 1 + p and 1 + q, and the logits of Z and Z', have normal
priors (`edge_priors`), in whose units they are kept as theta. A fit and its evidence are then as in `field`.

In a fit the continuum is a few dozen atoms at fixed x, which move with its ends, and their data are interpolated from a
table. So no grid limits where an edge can lie. native/edge.c takes the steps, and puts the spectrum on a grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from slepdask.continuation import native
from slepdask.continuation.methods.edge_priors import ATOMS, BOUNDS, CELLS, OWN, Scalar, SidePrior
from slepdask.continuation.methods.edge_table import Table
from slepdask.continuation.methods.field import FieldFit

TOLERANCE = 0.02  # on the chi² + |theta|² that one more step promises
NEARLY = 1.0  # a fit that has run out of steps counts if it promises less than this, which is within its errors
MAX_STEPS = 100


@dataclass(frozen=True)
class EdgeModel:
    """A prior for each side of the table."""

    table: Table
    priors: Sequence[SidePrior]

    def fit(
        self,
        z: np.ndarray,
        start: np.ndarray,
        floor: np.ndarray | float = -np.inf,
        first_noise: float = 0.0,
        tolerance: float = TOLERANCE,
    ) -> FieldFit:
        """The most probable theta for each row of z, which is in the table's directions.

        The noise's variance begins at `first_noise` times the chi² of the start, and is lowered to 1. A fit whose log
        evidence is heading below `floor` is given up.
        """
        table, (count, size) = self.table, z.shape
        sides, nodes, width = table.columns.shape
        assert (sides, size) == (len(self.priors), table.z.size)
        theta = np.array(np.broadcast_to(start, (count, sides * OWN)), float, order="C")
        report, jacobian = np.zeros((count, 4)), np.zeros((sides * OWN, width))
        model = (sides, self._packed(), ATOMS, size, nodes, table.time, table.step, table.columns)
        stopping = (np.full(count, floor), first_noise, MAX_STEPS, tolerance)
        native.call("fit_edges", *model, count, z, theta, *stopping, report, jacobian)
        converged = report[:, 0] < NEARLY
        theta[~converged] = 0
        return FieldFit(theta, converged, report[:, 1], report[:, 2], float(report[-1, 3]), jacobian[:, :size])

    def side_images(self, theta: np.ndarray, side: int, distances: np.ndarray) -> np.ndarray:
        """One side's weights on a rising grid, (2, batch, distances): that of its first delta peak, and all others."""
        assert theta.shape[1] == len(self.priors) * OWN
        weights = np.zeros((2, len(theta), distances.size))
        model = (len(self.priors), self._packed(), side, CELLS, BOUNDS)
        native.call("edge_images", *model, distances.size, distances, len(theta), theta, weights[0], weights[1])
        return weights

    def images(self, theta: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """As `side_images`, for the whole spectrum on the grid `omega`."""
        table, total = self.table, np.zeros((2, len(theta), omega.size))
        for side, sign in enumerate(table.signs):
            total += self.side_images(theta, side, sign * (omega[::sign] - table.origin))[..., ::sign]
        return (total + total[..., ::-1]) / 2 if table.even else total

    def scalar_rows(self, side: int) -> np.ndarray:
        """How the logarithms and logits of one side follow theta, (scalars, parameters)."""
        prior, count = self.priors[side], len(Scalar)
        rows, likeness = np.zeros((count, len(self.priors) * OWN)), prior.likeness[:count]
        rows[:, :count] = np.diag(prior.deviation * likeness)
        rows[:, side * OWN :][:, :count] += np.diag(prior.deviation * np.sqrt(1 - likeness**2))
        return rows

    def _packed(self) -> np.ndarray:
        return np.concatenate([prior.packed for prior in self.priors])


def posterior_root(jacobian: np.ndarray) -> np.ndarray:
    """R with R R.T = (1 + J.T J)^-1, the covariance of theta in Laplace's approximation."""
    vectors, values, _ = scipy.linalg.svd(jacobian, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    return np.eye(len(vectors)) + (vectors * (1 / np.hypot(1, values) - 1)) @ vectors.T
