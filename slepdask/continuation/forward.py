"""The factored kernel that all series on one grid share."""

import pickle
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from slepdask.basis import MAX_BETA_OMEGA, SlepianBasis
from slepdask.continuation.axis import Axis
from slepdask.continuation.decompositions import truncated_svd
from slepdask.continuation.grid import quadrature_weights

SPAN_TOLERANCE = 1e-6  # of the largest singular value: where the penalised span of `spm` ends
MIN_BETA_OMEGA = 0.01  # below this the kernel is all but constant, and a basis gains nothing
PANEL_NODES = 16  # Gauss-Legendre nodes in each panel of the times, enough for the few e-folds that matter there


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
        return cls(axis, omega, *_closed_form(pickle.dumps((axis, omega))))

    @classmethod
    def slepian(cls, axis: Axis, omega: np.ndarray, basis: SlepianBasis) -> "Forward":
        """From U_n at the data's times and S_n V_n on the grid. S_n stays in `right`; nothing is divided by it."""
        rotation, s, vt = truncated_svd(basis.sv(omega))
        return cls(axis, omega, basis.u(axis.points).T @ rotation, s[:, None] * vt)

    @classmethod
    def build(cls, axis: Axis, omega: np.ndarray, basis: SlepianBasis | None = None) -> "Forward":
        """Through the Slepian basis where it exists and the data have a point for each of its functions."""
        if not axis.in_time or axis.histogram or axis.zero_temperature:
            return cls.closed_form(axis, omega)
        omega_max = float(np.abs(omega).max())
        if basis is None and MIN_BETA_OMEGA <= axis.beta * omega_max <= min(MAX_BETA_OMEGA, np.pi * axis.size):
            basis = SlepianBasis(axis.beta, omega_max, axis.statistics)
        if basis is None or basis.size > axis.size:
            return cls.closed_form(axis, omega)
        return cls.slepian(axis, omega, basis)


@lru_cache(maxsize=16)  # each series that misfits asks for the same half a dozen other grids, in turn
def _closed_form(axis_and_grid: bytes) -> tuple[np.ndarray, np.ndarray]:
    axis, omega = pickle.loads(axis_and_grid)
    kernel = axis.kernel(omega)
    # At zero temperature a column with omega < 0 grows without bound, and must not drown the others.
    size = np.maximum(kernel.max(axis=0), 1) if axis.zero_temperature else 1
    left, s, vt = truncated_svd(kernel / size)
    return left, s[:, None] * vt * size


def thermal_span(axis: Axis, omega: np.ndarray) -> np.ndarray:
    """The fermionic thermal basis' v_l(omega) sqrt(weight), exactly orthonormal on this grid: (span, frequencies).

    It depends on the kernel alone, not on where or how well the data were measured.
    """
    tau, weights = _time_quadrature(axis.beta, float(np.abs(omega).max()))
    kernel = Axis(tau, axis.beta, "fermion", zero_temperature=axis.zero_temperature).kernel(omega)
    weighted = kernel * np.sqrt(np.outer(weights, quadrature_weights(omega)))
    _, s, vt = np.linalg.svd(weighted, full_matrices=False)
    return vt[s > SPAN_TOLERANCE * s[0]]


def _time_quadrature(beta: float, omega_max: float) -> tuple[np.ndarray, np.ndarray]:
    """Times and weights on [0, beta], in panels that halve towards both ends down to a length of about 1/omega_max."""
    halvings = max(2, int(np.ceil(np.log2(beta * omega_max))))
    first_half = np.concatenate([[0], beta / 2 * 2.0 ** np.arange(-halvings, 1)])
    edges = np.concatenate([first_half, beta - first_half[-2::-1]])
    nodes, weights = leggauss(PANEL_NODES)
    half_width = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half_width * (nodes + 1)).ravel(), (half_width * weights).ravel()
