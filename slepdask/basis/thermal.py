"""The singular-value expansion of the kernel in the plain L² metric: the intermediate representation."""

import copy
import math

import numpy as np
import scipy
from numpy.typing import ArrayLike

from slepdask.basis import legendre, roots
from slepdask.basis.checks import check_eps
from slepdask.basis.expansion import Expansion
from slepdask.basis.kernels import kernel_peak
from slepdask.basis.nodes import Nodes
from slepdask.basis.panels import Panels
from slepdask.basis.trotter import Slices
from slepdask.errors import InputError

_ROUNDING = 1e-13  # smaller terms are not resolved by an SVD in double precision
_MARGIN = 4  # for the terms after the next two, and for interpolation


class ThermalBasis(Expansion):
    """K(τ,ω) = Σ s_l u_l(τ) v_l(ω), with u_l orthonormal on [0, β] and v_l on [−ω_max, ω_max].

    The U_n of a Slepian basis are orthonormal, so the SVD of the small matrix S_nV_n(y_j)√w_j is that of the
    kernel, and u_l is a rotation of the U_n. The U_n are in turn a rotation of the Legendre polynomials, and the
    SVD is taken in those: the matrix is smaller, and the truncation of the U_n does not disturb the last u_l.

    For fermions `s` equals sparse-ir's. For bosons it belongs to the bosonic kernel, and is ω_max² times that of
    sparse-ir 1.x's `RegularizedBoseKernel`.

    Parameters
    ----------
    beta : float
        The inverse temperature. The functions u are defined on 0 ≤ τ ≤ β.
    omega_max : float
        The spectrum vanishes beyond ±ω_max. The product βω_max may be from 1e-6 to 1e4.
    statistics : {"fermion", "boson"}
        Which kernel is expanded.
    eps : float
        There are as many functions as keep the error of K(τ,ω) below `eps` times its peak over τ, at every ω.
        A value below 1e-13 counts as 1e-13, where double precision ends.

    Attributes
    ----------
    size : int
        The number of functions.

    Examples
    --------
    G(τ) of a level at ω = 0.5, rebuilt at τ = 2 from its values at the nodes:

    >>> nodes = ThermalBasis(beta=10, omega_max=4).nodes()
    >>> g = np.exp(-0.5 * nodes.tau) / (1 + np.exp(-5.0))
    >>> len(nodes), round(float(nodes.evaluate(g, 2.0)), 8)
    (27, 0.36541728)
    """

    def __init__(self, beta: float, omega_max: float, statistics: str = "fermion", eps: float = 1e-12) -> None:
        super().__init__(beta, omega_max, statistics)
        self.eps = max(check_eps(eps), _ROUNDING)
        self._scale = math.sqrt(2 / self.beta)
        self._panels = Panels(self.c)

        # The kernel as a matrix (Legendre degree, frequency), with the roots of the quadrature weights in it.
        y, root_weights = self._panels.y, np.sqrt(2 * self._panels.weights)  # 2: both signs of y
        table = legendre.laplace_table(legendre.laplace_terms(self.c), self.c * y)
        peak = kernel_peak(statistics, self.beta, self.omega_max * y)
        s, left, right = _decompose(table * (root_weights * peak))

        self._errors = _truncation_errors(left, table)
        self.size = int(np.flatnonzero(self._errors <= self.eps)[0])
        self._resolved = int(np.flatnonzero(self._errors <= _ROUNDING)[0])
        kept = slice(self._resolved + 1)  # one more, whose zeros are the nodes of the others
        self._s = s[kept] * math.sqrt(self.c)
        self._left = left[kept].copy()
        self._right = right[kept] / (root_weights * math.sqrt(self.omega_max))

    @property
    def _series(self) -> np.ndarray:
        return self._left[: self.size]

    @property
    def s(self) -> np.ndarray:
        """The singular values, falling, shape (size,)."""
        return self._s[: self.size]

    def v(self, omega: ArrayLike) -> np.ndarray:
        """The right functions at |ω| ≤ ω_max.

        They are interpolated from the singular vectors, and so stay orthonormal where sv/s would be rounding.
        """
        y = self._omega(omega) / self.omega_max
        result = self._panels.interpolate(self._right[: self.size], np.abs(y).ravel())
        result[1::2] *= np.sign(y).ravel()
        return result.reshape(self.size, *y.shape)

    def nodes(self, count: int | str | None = None) -> Nodes:
        """The zeros of u_N, where N is `count`. The default, `size`, meets `eps`."""
        n = self.node_count(count)
        if n > self._resolved:
            raise InputError(
                f"double precision resolves {self._resolved} thermal functions here, not {n}; "
                "take fewer nodes, or those of the Slepian basis"
            )
        basis = copy.copy(self)
        basis.size = n
        if n != self.size:
            basis.eps = max(float(self._errors[n]), _ROUNDING)
        try:
            return Nodes(basis, roots.zeros(self._left[n], n))
        except ArithmeticError:  # the last bosonic functions at large c are partly rounding, with zeros to match
            return Nodes(basis, _largest_determinant(self._left[:n]))

    def slices(self, dtau: float, count: int | str | None = None) -> Slices:
        """The best distinct slices of a Trotter grid with step `dtau`; by default, as few as meet `eps` on it."""
        return Slices(self, dtau, count)


def _decompose(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The SVD of (Legendre degree, frequency) by parity: values, packed left series and right vectors.

    The kernel is totally positive, so even and odd functions alternate. A pivoted QR step first grades the
    matrix, which keeps small singular values accurate far below the rounding of the largest.
    """
    count = 2 * min(len(matrix) // 2, matrix.shape[1])
    s, left, right = np.empty(count), np.empty((count, len(matrix) // 2)), np.empty((count, matrix.shape[1]))
    for parity in (0, 1):
        q, r, order = scipy.linalg.qr(matrix[parity::2], mode="economic", pivoting=True)
        v, s[parity::2], ut = scipy.linalg.svd(r.T, full_matrices=False, lapack_driver="gesvd")
        left[parity::2], right[parity::2, order] = ut @ q.T, v.T
    signs = np.where(legendre.end_values(left) < 0, -1, 1)[:, None]
    return s, signs * left, signs * right


def _truncation_errors(left: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The error that each size leaves, judged by the next two terms at τ = β, where it is largest."""
    terms = np.empty((len(left), table.shape[1]))
    for parity in (0, 1):
        terms[parity::2] = left[parity::2] @ table[parity::2]
    sizes = np.abs(terms * legendre.end_values(left)[:, None])
    return _MARGIN * (sizes[:-1] + sizes[1:]).max(axis=1)


def _largest_determinant(series: np.ndarray) -> np.ndarray:
    """One symmetric node a function, taken greedily from a fine grid to maximise det u_n(x_i)."""
    count = len(series)
    x = np.sin(np.linspace(0, np.pi / 2, 4 * series.shape[1] + 500))
    values = legendre.values(series, x)
    even, odd = values[::2], values[1::2]

    def eliminate(block: np.ndarray, column: int) -> None:
        direction = block[:, column] / np.linalg.norm(block[:, column])
        block -= np.outer(direction, direction @ block)

    if count % 2:
        eliminate(even, 0)
    chosen = []
    for _ in range(count // 2):
        chosen.append(int(np.argmax(np.linalg.norm(even, axis=0) * np.linalg.norm(odd, axis=0))))
        eliminate(even, chosen[-1])
        eliminate(odd, chosen[-1])
    return roots.mirror(x[sorted(chosen)], count)
