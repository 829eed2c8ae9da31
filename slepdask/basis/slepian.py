"""The analytic singular-value expansion of the thermal kernels."""

import math

import numpy as np
from numpy.typing import ArrayLike

from slepdask.basis import gauge, roots, spheroidal
from slepdask.basis.checks import MAX_EPS, MIN_EPS, check_count, check_eps, check_points
from slepdask.basis.expansion import Expansion
from slepdask.basis.kernels import kernel_peak
from slepdask.basis.legendre import BOTH, Parities
from slepdask.basis.nodes import Nodes
from slepdask.basis.spheroidal import Spheroidal
from slepdask.basis.thermal import ThermalBasis
from slepdask.basis.trotter import Slices
from slepdask.errors import InputError


class SlepianBasis(Expansion):
    """K(τ,ω) = Σ S_n U_n(x) V_n(y), with x = 2τ/β − 1 and y = ω/ω_max, found without any SVD.

    U_n = ψ_n, the oblate spheroidal function at c = βω_max/2, and

        fermions   S_n = |μ_n|/2           V_n = (−1)^n ψ_n(y) / cosh(cy)
        bosons     S_n = ω_max |μ_n|/2     V_n = (−1)^n y ψ_n(y) / sinh(cy)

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
        It may be from 1e-15 to 0.1.
    size : int, optional
        The number of functions, in place of `eps`.

    Attributes
    ----------
    size : int
        The number of functions.
    eps : float
        The tolerance, or the error that a given `size` leaves.

    See Also
    --------
    ThermalBasis : A rotation of this basis that needs far fewer functions at large βω_max.

    Examples
    --------
    At ω = 0 the fermionic kernel is 1/2 at all times.

    >>> basis = SlepianBasis(beta=10, omega_max=4)
    >>> round(basis.shannon_number, 2), basis.size
    (12.73, 33)
    >>> (basis.u([0.0, 5.0]).T @ basis.sv([0.0])).round(10)
    array([[0.5],
           [0.5]])
    """

    def __init__(
        self, beta: float, omega_max: float, statistics: str = "fermion", eps: float = 1e-12, size: int | None = None
    ) -> None:
        super().__init__(beta, omega_max, statistics)
        eps = check_eps(eps)
        if size is None:
            self._adopt(spheroidal.solve_to_tolerance(self.c, eps), eps)
        else:
            size = check_count("size", size)
            functions = spheroidal.solve(self.c, max(size + 8, spheroidal.count_bound(self.c, MAX_EPS)))
            error = math.exp(spheroidal.log_truncation_error(functions)[size])
            self._adopt(functions.head(size + 1), max(error, MIN_EPS))

    @classmethod
    def restore(
        cls, beta: float, omega_max: float, statistics: str, eps: float, functions: Spheroidal
    ) -> "SlepianBasis":
        """The basis made of the `functions` of another one with the same c. Nothing is solved."""
        basis = cls.__new__(cls)
        Expansion.__init__(basis, beta, omega_max, statistics)
        if not math.isclose(functions.c, basis.c, rel_tol=1e-14):
            raise InputError(f"functions for c = {functions.c:g} cannot make a basis with c = {basis.c:g}")
        basis._adopt(functions, eps)
        return basis

    def _adopt(self, functions: Spheroidal, eps: float) -> None:
        self.functions = functions  # one more than `size`: the zeros of the last are the nodes
        self.size, self.eps = len(functions) - 1, eps

    @property
    def _series(self) -> np.ndarray:
        return self.functions.coefficients[: self.size]

    @property
    def chi(self) -> np.ndarray:
        """The Sturm–Liouville eigenvalues χ_n, falling, shape (size,)."""
        return self.functions.chi[: self.size]

    @property
    def log_mu(self) -> np.ndarray:
        """log|μ_n|, shape (size,). μ_0 itself, about e^c/2c, overflows beyond c = 710."""
        return self.functions.log_mu[: self.size]

    @property
    def log_s(self) -> np.ndarray:
        """log S_n, shape (size,)."""
        return self.log_mu + math.log((1 if self.statistics == "fermion" else self.omega_max) / 2)

    def psi(self, x: ArrayLike) -> np.ndarray:
        """ψ_n at −1 ≤ x ≤ 1."""
        return self._u(check_points("x", x, -1, 1), BOTH)

    def _u(self, x: np.ndarray, parities: Parities) -> np.ndarray:
        return self.functions.values(x, self.size, parities)

    def v(self, omega: ArrayLike) -> np.ndarray:
        """V_n at |ω| ≤ ω_max. Values below the smallest double are 0.

        The rounding error is divided by cosh(cy) if V_n is taken from ψ_n, and by S_n if it is taken from
        S_nV_n. Each entry comes from the formula with the larger divisor.
        """
        points = self._omega(omega)
        w = points.ravel()
        z = self.beta * np.abs(w) / 2
        log_mu, log_s = self.log_mu[:, None], self.log_s[:, None]
        result = self.psi(w / self.omega_max)
        result *= 2 * kernel_peak(self.statistics, self.beta, w) * np.exp(-z)
        result[1::2] *= -1
        if self.statistics == "boson":
            result /= self.omega_max
        large = log_mu > z
        np.multiply(self.sv(w), np.exp(-np.where(log_mu > 0, log_s, 0)), out=result, where=large)
        return result.reshape(self.size, *points.shape)

    def metric(self, omega: ArrayLike) -> np.ndarray:
        """ρ, in which the V_n are orthonormal: ∫V_m V_n ρ dy = δ_mn. Shaped like `omega`."""
        return gauge.metric(self.statistics, self.c, self._omega(omega) / self.omega_max)

    def log_metric(self, omega: ArrayLike) -> np.ndarray:
        """log ρ, for where ρ overflows."""
        return gauge.log_metric(self.statistics, self.c, self._omega(omega) / self.omega_max)

    def potential(self, omega: ArrayLike) -> np.ndarray:
        """The effective potential in the Sturm–Liouville equation of the V_n. Shaped like `omega`."""
        return gauge.potential(self.statistics, self.c, self._omega(omega) / self.omega_max)

    def nodes(self, count: int | str | None = None) -> Nodes:
        """The zeros of ψ_N, where N is `count`, or ⌈N_c⌉ for "shannon". The default, `size`, meets `eps`.

        >>> nodes = SlepianBasis(beta=10, omega_max=4).nodes("shannon")
        >>> len(nodes), bool(nodes.error > 0.1)
        (13, True)
        """
        n = self.node_count(count)
        basis = self if n == self.size else SlepianBasis(self.beta, self.omega_max, self.statistics, size=n)
        turning_point = math.sqrt(max(basis.functions.chi[n], 0)) / self.c  # ψ_N oscillates only beyond it
        return Nodes(basis, roots.zeros(basis.functions.coefficients[n], n, turning_point))

    def slices(self, dtau: float, count: int | str | None = None) -> Slices:
        """The best distinct slices of a Trotter grid with step `dtau`; by default, as few as meet `eps` on it."""
        return Slices(self, dtau, count)

    def thermal(self) -> ThermalBasis:
        """The rotation to the singular functions of the plain L² metric, at the same tolerance."""
        return ThermalBasis(self.beta, self.omega_max, self.statistics, min(self.eps, MAX_EPS))
