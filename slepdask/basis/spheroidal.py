"""The oblate spheroidal functions ψ_n and the expansion e^{−cxy} = Σ μ_n ψ_n(x) ψ_n(y).

ψ_n is the eigenfunction of D = ∂(1 − x²)∂ + c²x² with eigenvalue χ_n, unit norm on [−1, 1] and ψ_n(1) > 0.
Everything here depends on c alone.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from slepdask.basis import legendre
from slepdask.basis.tridiagonal import lowest_eigenpairs

_ALIASING = 2.5  # interpolation at the nodes errs by up to about twice as much as projection
_VANISHING = 15.0  # above this log|μ_n|, ∫ψ_n / μ_n is more accurate than the series at x = 0


@dataclass(frozen=True, eq=False)
class Spheroidal:
    """The first so many ψ_n at one c."""

    c: float
    chi: np.ndarray  # (functions,) falling
    log_mu: np.ndarray  # (functions,) log|μ_n|; the sign of μ_n is (−1)^n
    coefficients: np.ndarray  # (functions, terms) packed Legendre series

    def __len__(self) -> int:
        return len(self.chi)

    def head(self, count: int) -> "Spheroidal":
        """The first `count` functions. A small part is copied, so that the rest can be freed."""
        packed = np.array(self.coefficients[:count], copy=2 * count < len(self))
        return Spheroidal(self.c, self.chi[:count], self.log_mu[:count], packed)

    def values(self, x: np.ndarray, count: int, parities: legendre.Parities = legendre.BOTH) -> np.ndarray:
        """ψ_n(x) for n < count, shape (count, *x.shape).

        Below the Shannon number ψ_n is far under the rounding of its series in the middle. An odd number of nodes
        has one at x = 0 all the same, so there ψ_n(0) = ∫ψ_n / μ_n is used, which keeps its relative accuracy.
        """
        result = legendre.values(self.coefficients[:count], x, parities)
        small = np.flatnonzero(self.log_mu[:count:2] > _VANISHING) * 2
        centre = math.sqrt(2) * self.coefficients[small, 0] * np.exp(-self.log_mu[small])
        result.reshape(count, -1)[np.ix_(small, x.ravel() == 0)] = centre[:, None]
        return result


def solve(c: float, count: int) -> Spheroidal:
    """The first `count` ≥ 2 functions, from one symmetric tridiagonal eigenproblem a parity.

    The parities are never merged: their eigenvalues coincide to e^{−2c}, and a joint problem would mix them.
    """
    terms = series_terms(c, count)
    chi, packed = np.empty(count), np.empty((count, terms))
    for parity in (0, 1):
        eigenvalues, packed[parity::2] = lowest_eigenpairs(*_operator(c, parity, terms), len(chi[parity::2]))
        chi[parity::2] = -eigenvalues
    packed *= np.sign(legendre.end_values(packed))[:, None]
    return Spheroidal(c, chi, _log_mu(c, packed), packed)


def solve_to_tolerance(c: float, eps: float) -> Spheroidal:
    """The N functions that the tolerance needs, and ψ_N, whose zeros are their nodes."""
    functions = solve(c, count_bound(c, eps))
    size = int(np.flatnonzero(log_truncation_error(functions) <= math.log(eps))[0])
    return functions.head(size + 1)


def count_bound(c: float, eps: float) -> int:
    """More functions than the tolerance needs. Past 2c/π, a digit costs a number that grows like log c."""
    return math.ceil(2 * c / math.pi + (4 - math.log(eps)) * (0.25 + 0.19 * math.log1p(c))) + 6


def series_terms(c: float, count: int) -> int:
    """How many Legendre terms of one parity carry `count` functions to rounding.

    Coefficients oscillate up to degree √(c² − χ_n), and then fall like an Airy function.
    """
    last = count - 1
    ample = int(math.hypot(c, count) + 12 * np.cbrt(c)) // 2 + 20
    index = (last // 2, last // 2)
    minus_chi = scipy.linalg.eigvalsh_tridiagonal(*_operator(c, last % 2, ample), select="i", select_range=index)[0]
    return int(math.sqrt(max(c * c + minus_chi, count**2)) + 12 * np.cbrt(c)) // 2 + 10


def log_truncation_error(functions: Spheroidal) -> np.ndarray:
    """For each N, the log of the kernel's error with N functions or N nodes, relative to its peak over τ.

    Term n adds at most |μ_n| ψ_n(1) max_y |ψ_n(y)| e^{−c|y|}, and that maximum lies within a few 1/c of y = 0.
    The estimate means something from the Shannon number on, where it is below 1.
    """
    y = np.linspace(0, min(1, 4 / functions.c), 33)
    damped = np.abs(functions.values(y, len(functions))) * np.exp(-functions.c * y)
    sizes = _ALIASING * legendre.end_values(functions.coefficients) * damped.max(axis=1)
    terms = functions.log_mu + np.log(np.maximum(sizes, np.finfo(float).tiny))
    return np.minimum(np.logaddexp.accumulate(terms[::-1])[::-1], 0)


def _operator(c: float, parity: int, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal and off-diagonal of −D in the Legendre polynomials of one parity."""
    m = parity + 2 * np.arange(terms)
    diagonal, coupling = legendre.square_matrix(parity, terms)
    return m * (m + 1) - c * c * diagonal, -c * c * coupling[:-1]


def _log_mu(c: float, packed: np.ndarray) -> np.ndarray:
    """log|μ_n|, from μ_{n+1}/μ_n = −c ∫xψ_nψ_{n+1} / ∫ψ'_{n+1}ψ_n and μ_0 ψ_0(1) = ∫e^{cx}ψ_0.

    No factor is small, unlike in the textbook's μ_n = ∫ψ_n / ψ_n(0), whose divisor is of size e^{−c}.
    """
    count, terms = packed.shape
    a, scale = legendre.jacobi(np.arange(2 * terms + 1)), math.sqrt(2) * legendre.norms(2 * terms)
    ratios = np.empty(count - 1)
    for n in range(count - 1):
        even, odd = packed[n + n % 2], packed[n + 1 - n % 2]
        position = odd @ (a[1::2] * even) + odd[:-1] @ (a[2:-1:2] * even[1:])
        # p'_m = Σ √((2m + 1)(2k + 1)) p_k over k = m − 1, m − 3, ...
        even, odd = scale[::2] * even, scale[1::2] * odd
        derivative = even[1:] @ odd[:-1].cumsum() if n % 2 else odd @ even.cumsum()
        ratios[n] = position / derivative
    first = legendre.laplace(packed[:1], np.array(-c))[0] / legendre.end_values(packed[:1])[0]
    return c + math.log(first) + np.concatenate([[0], np.cumsum(np.log(c * np.abs(ratios)))])
