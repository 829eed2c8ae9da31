"""The thermal kernels in closed form, for any β and ω.

G(τ) = ∫K(τ,ω)A(ω)dω with K ≥ 0, and

    fermions   K = e^{−τω} / (1 + e^{−βω})        G(iω_n) = ∫A(ω) / (iω_n − ω) dω
    bosons     K = ω e^{−τω} / (1 − e^{−βω})      χ(iν_n) = ∫A(ω) ω / (ω − iν_n) dω
"""

import numpy as np
from numpy.typing import ArrayLike

from slepdask.basis.checks import check_points, check_positive, check_statistics
from slepdask.basis.legendre import NEAR_ZERO
from slepdask.errors import InputError


def kernel(statistics: str, beta: float, tau: ArrayLike, omega: ArrayLike) -> np.ndarray:
    """K(τ,ω), shape (n_tau, n_omega), for 0 ≤ τ ≤ β. No exponent is ever positive, so nothing overflows.

    >>> kernel("fermion", 10.0, [0.0, 10.0], [-1e6, 0.0])
    array([[0. , 0.5],
           [1. , 0.5]])
    """
    beta = check_positive("beta", beta)
    t = check_points("tau", tau, 0, beta).reshape(-1, 1)
    w = check_points("omega", omega).ravel()
    return np.exp(-np.abs(w) * np.where(w >= 0, t, beta - t)) * kernel_peak(statistics, beta, w)


def kernel_peak(statistics: str, beta: float, omega: np.ndarray) -> np.ndarray:
    """The largest value of K(τ,ω) over τ, shaped like `omega`. Tolerances are relative to it."""
    z = beta * np.abs(omega)
    if check_statistics(statistics) == "fermion":
        return 1 / (1 + np.exp(-z))
    z = np.maximum(z, NEAR_ZERO)
    return z / -np.expm1(-z) / beta


def matsubara_kernel(statistics: str, frequencies: ArrayLike, omega: ArrayLike) -> np.ndarray:
    """The kernel at real values ω_n or ν_n of the Matsubara frequency, complex, shape (n_freq, n_omega).

    For bosons at ν = 0 it is 1 for every ω, the limit at ω = 0 included.
    """
    nu = check_points("frequencies", frequencies).reshape(-1, 1)
    w = check_points("omega", omega).ravel()
    if check_statistics(statistics) == "boson":
        return np.where(nu == 0, 1, w / (w - 1j * np.where(nu == 0, 1, nu)))
    if (nu == 0).any():
        raise InputError("0 is not a fermionic Matsubara frequency; are the data bosonic, or the frequencies indices?")
    return 1 / (1j * nu - w)
