"""What the Slepian and the thermal basis share: K(τ,ω) = Σ u_n(τ) sv_n(ω), with each u_n a Legendre series."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from slepdask.basis import legendre
from slepdask.basis.checks import check_count, check_points, check_statistics, check_window
from slepdask.basis.kernels import kernel_peak
from slepdask.errors import InputError

_ROUNDING = 1e-6  # of a Matsubara frequency, so that one in single precision passes


class Expansion(ABC):
    """A separable expansion of the kernel on [0, β] × [−ω_max, ω_max].

    u_n(τ) is a constant times f_n(x), where x = 2τ/β − 1 and the f_n are orthonormal on [−1, 1].
    Functions of points return the shape (size, *points.shape).
    """

    size: int
    eps: float  # the error of K, relative to its peak over τ at the same ω
    _scale = 1.0  # u_n / f_n

    def __init__(self, beta: float, omega_max: float, statistics: str) -> None:
        self.beta, self.omega_max = check_window(beta, omega_max)
        self.statistics = check_statistics(statistics)

    def __repr__(self) -> str:
        window = f"beta={self.beta:g}, omega_max={self.omega_max:g}, statistics={self.statistics!r}"
        return f"<{type(self).__name__} {window}, size={self.size}>"

    @property
    @abstractmethod
    def _series(self) -> np.ndarray:
        """The f_n as packed Legendre series, shape (size, terms)."""

    @property
    def c(self) -> float:
        """The bandwidth βω_max/2."""
        return self.beta * self.omega_max / 2

    @property
    def shannon_number(self) -> float:
        """N_c = 2c/π."""
        return 2 * self.c / math.pi

    def u(self, tau: ArrayLike) -> np.ndarray:
        """The left functions at 0 ≤ τ ≤ β."""
        return self._u(self._x(tau), legendre.BOTH)

    def u_of_parity(self, tau: ArrayLike, parity: int) -> np.ndarray:
        """u(tau)[parity::2], the functions that are even (0) or odd (1) about β/2, at half the cost."""
        return self._u(self._x(tau), (parity,))[parity::2]

    def sv(self, omega: ArrayLike) -> np.ndarray:
        """Singular value times right function at |ω| ≤ ω_max, so that K = u.T @ sv.

        It is the kernel's projection on u_n, a series of Bessel functions in which nothing is large.
        """
        w = self._omega(omega)
        result = legendre.laplace(self._series, self.beta * w / 2)
        result *= kernel_peak(self.statistics, self.beta, w) / self._scale
        return result

    def u_matsubara(self, frequencies: ArrayLike) -> np.ndarray:
        """The left functions at values (not indices) of the Matsubara frequency; complex.

        This is ∓∫e^{iντ}u_n(τ)dτ for fermions and bosons, so that `matsubara_kernel` = u_matsubara.T @ sv.
        """
        nu = check_points("frequencies", frequencies)
        odd = self.statistics == "fermion"
        k = np.rint(nu * self.beta / math.pi)
        wrong = (k % 2 != odd) | ~np.isclose(nu * self.beta / math.pi, k, rtol=_ROUNDING, atol=_ROUNDING)
        if wrong.any():
            form = "(2n + 1) pi / beta" if odd else "2n pi / beta"
            raise InputError(f"{nu[wrong][0]:g} is not a {self.statistics}ic Matsubara frequency {form}")
        phase = np.array([1, 1j, -1, -1j])[(k % 4).astype(int)] * (-1 if odd else 1)
        return legendre.fourier(self._series, np.asarray(k * math.pi / 2)) * (phase * self._scale * self.beta / 2)

    def integrals(self) -> np.ndarray:
        """∫u_n(τ)dτ over [0, β], shape (size,)."""
        result = self._series[:, 0] * (self._scale * self.beta / math.sqrt(2))
        result[1::2] = 0
        return result

    def node_count(self, count: int | str | None) -> int:
        """A number of nodes: as given, the Shannon number rounded up, or by default the size."""
        if count is None:
            return self.size
        return math.ceil(self.shannon_number) if count == "shannon" else check_count("count, if not 'shannon',", count)

    def _u(self, x: np.ndarray, parities: legendre.Parities) -> np.ndarray:
        result = legendre.values(self._series, x, parities)
        result *= self._scale
        return result

    def _x(self, tau: ArrayLike) -> np.ndarray:
        return np.asarray(2 * check_points("tau", tau, 0, self.beta) / self.beta - 1)

    def _omega(self, omega: ArrayLike) -> np.ndarray:
        return check_points("omega", omega, -self.omega_max, self.omega_max)
