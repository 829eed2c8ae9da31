"""The factored kernel that all series on one grid share."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss

from slepdask.basis import MAX_BETA_OMEGA, SlepianBasis
from slepdask.continuation.axis import Axis
from slepdask.continuation.grid import quadrature_weights

SPAN_TOLERANCE = 1e-6  # of the largest singular value: where the penalised span of `spm` ends


@dataclass(frozen=True)
class Forward:
    """kernel = left @ right, of the smallest rank that keeps it to rounding."""

    axis: Axis
    omega: np.ndarray
    left: np.ndarray  # (points, rank)
    right: np.ndarray  # (rank, frequencies)

    @classmethod
    def closed_form(cls, axis: Axis, omega: np.ndarray) -> "Forward":
        """From the kernel itself, for any axis."""
        kernel = axis.kernel(omega)
        # At zero temperature a column with omega < 0 grows without bound, and must not drown the others.
        size = np.maximum(kernel.max(axis=0), 1) if axis.zero_temperature else 1
        left, right = _factor(kernel / size)
        return cls(axis, omega, left, right * size)

    @classmethod
    def slepian(cls, axis: Axis, omega: np.ndarray, basis: SlepianBasis) -> "Forward":
        """From U_n at the data's times and S_n V_n on the grid. S_n stays in `right`; nothing is divided by it."""
        rotation, right = _factor(basis.sv(omega))
        return cls(axis, omega, basis.u(axis.points).T @ rotation, right)

    @classmethod
    def build(cls, axis: Axis, omega: np.ndarray, basis: SlepianBasis | None = None) -> "Forward":
        """Through the Slepian basis where it exists and the data have a point for each of its functions."""
        if not axis.in_time or axis.histogram or axis.zero_temperature:
            return cls.closed_form(axis, omega)
        omega_max = float(np.abs(omega).max())
        if basis is None and 0.01 <= axis.beta * omega_max <= min(MAX_BETA_OMEGA, np.pi * axis.size):
            basis = SlepianBasis(axis.beta, omega_max, axis.statistics)
        if basis is None or basis.size > axis.size:
            return cls.closed_form(axis, omega)
        return cls.slepian(axis, omega, basis)


def _factor(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    rank = int((s > 1e-14 * s[0]).sum())
    return u[:, :rank], s[:rank, None] * vt[:rank]


def thermal_span(axis: Axis, omega: np.ndarray) -> np.ndarray:
    """The fermionic thermal basis' v_l(omega) sqrt(weight), exactly orthonormal on this grid: (span, frequencies).

    It depends on the kernel alone, not on where or how well the data were measured.
    """
    halvings = max(2, int(np.ceil(np.log2(axis.beta * np.abs(omega).max()))))
    edges = np.concatenate([[0], axis.beta / 2 * 2.0 ** np.arange(-halvings, 1)])
    edges = np.concatenate([edges, axis.beta - edges[-2::-1]])
    nodes, weights = leggauss(16)
    half = np.diff(edges)[:, None] / 2
    tau = (edges[:-1, None] + half * (nodes + 1)).ravel()
    kernel = Axis(tau, axis.beta, "fermion", zero_temperature=axis.zero_temperature).kernel(omega)
    weighted = kernel * np.sqrt(np.outer(half * weights, quadrature_weights(omega)))
    _, s, vt = np.linalg.svd(weighted, full_matrices=False)
    return vt[s > SPAN_TOLERANCE * s[0]]
