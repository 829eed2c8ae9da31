"""How the poles follow the noise, to first order, and how much the data leave open about each.

A pole may stand for several close levels, or for a piece of a continuum. Weight that is spread about p with the
variance s² has the data k(p) + s² k''(p)/2. The `spread` is the s that the data would show at two errors, with all
else fitted again. The poles that are fitted to a continuum are the nodes of a Gaussian quadrature, and their spread is
like their distance. A pole is `resolved` if its spread is far below that, and if it cannot be a much wider line.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

from slepdask.continuation.rational.least_squares import RIDGE, PoleFit, linear_columns

APART = 0.15  # the largest spread of a resolved pole, over the distance to its nearest neighbour
SHARP = 0.05  # the largest width that it may hide, over its distance from the first Matsubara frequency
SPREAD_ERRORS = 2.0


class Change(NamedTuple):
    """Of the poles (..., poles) and of their residues (..., components, poles)."""

    p: np.ndarray
    residues: np.ndarray


@dataclass(frozen=True)
class Precision:
    """The fit, linearised in its positions and widths, and in each component's weights and skews."""

    fit: PoleFit
    level: float  # the noise over the errors: 1, unless the residual shows more
    moving: np.ndarray  # (components, rows, any): the columns of the positions and widths
    to_residues: np.ndarray  # (components, coefficients, rows): how the coefficients follow z for fixed poles
    to_poles: np.ndarray  # (any, components, rows): how the positions and widths follow z
    basis: np.ndarray  # (components * all rows, any): orthonormal, spans what these add to the fit's own basis

    @classmethod
    def of(cls, fit: PoleFit) -> Self:
        data, poles, moving = fit.data, fit.poles, fit.moving_columns()
        rows, scale = data.z.shape[1], data.scale(poles.p)
        scales = np.append(scale, scale[poles.broad])
        # A pole that the data do not hold is taken to be uncertain by its own scale.
        jacobian = fit.unfitted(moving * scales).reshape(-1, scales.size)
        basis, triangle = np.linalg.qr(np.vstack([jacobian, np.eye(scales.size)]))
        basis = basis[: len(jacobian)]
        to_poles = scales[:, None] * scipy.linalg.solve_triangular(triangle, basis.T)
        own = fit.basis[:, :rows].mT
        triangles = own @ linear_columns(data, poles) + RIDGE * fit.basis[:, rows:].mT
        freedom = max(data.points - fit.parameters, 1)
        return cls(
            fit=fit,
            level=max(1.0, float(np.sqrt(fit.chi2 / freedom))),
            moving=moving,
            to_residues=np.linalg.solve(np.triu(triangles), own),
            to_poles=to_poles.reshape(scales.size, len(data.z), -1)[..., :rows],
            basis=basis,
        )

    def change(self, shifts: np.ndarray) -> Change:
        """What these shifts (any, components, rows) of z do to the fit."""
        poles = self.fit.poles
        moves = np.einsum("pcr,ncr->np", self.to_poles, shifts)
        rest = shifts.transpose(1, 2, 0) - self.moving @ moves.T
        coefficients = (self.to_residues @ rest).transpose(2, 0, 1)
        p, residues = moves[:, : len(poles)] + 0j, coefficients[..., : len(poles)] + 0j
        p[:, poles.broad] -= 1j * moves[:, len(poles) :]
        residues[..., poles.skewed] += 1j * coefficients[..., len(poles) :]
        return Change(p, residues)

    @cached_property
    def errors(self) -> Change:
        """The standard deviations of the real parts, plus i times those of the imaginary parts, for unit noise."""
        shape = self.fit.data.z.shape
        changes = self.change(self.level * np.eye(shape[0] * shape[1]).reshape(-1, *shape))
        return Change(*(np.linalg.norm(c.real, axis=0) + 1j * np.linalg.norm(c.imag, axis=0) for c in changes))

    @cached_property
    def spread(self) -> np.ndarray:
        fit = self.fit
        curvature = fit.data.kernel.at(fit.poles.p, fit.poles.broad, derivative=2) * fit.residues[:, None]
        columns = fit.unfitted(curvature.real / 2).reshape(len(self.basis), -1)
        seen = np.linalg.norm(columns - self.basis @ (self.basis.T @ columns), axis=0)
        return np.minimum(np.sqrt(SPREAD_ERRORS * self.level / (seen + 1e-100)), fit.data.scale(fit.poles.p))

    @cached_property
    def distance(self) -> np.ndarray:
        """From each pole to its nearest neighbour, or to the first Matsubara frequency if that is nearer."""
        p = self.fit.poles.p
        return (np.abs(p[:, None] - p) + np.diag(self.fit.data.scale(p))).min(axis=1)

    @property
    def hidden_width(self) -> np.ndarray:
        """By how much each line may be wider than it was fitted, if it has another shape than a Lorentzian's."""
        return np.maximum(self.spread + self.fit.poles.p.imag, 0)

    @property
    def apart(self) -> np.ndarray:
        """Whether each pole is told from its neighbours."""
        return self.spread < APART * self.distance

    @property
    def resolved(self) -> np.ndarray:
        return self.apart & (self.hidden_width < SHARP * self.fit.data.scale(self.fit.poles.p))
