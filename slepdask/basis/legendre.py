"""Series in the normalised Legendre polynomials p_m = √(m + ½) P_m, and their integral transforms.

Every function here is even or odd, so a family is *packed*: row n of an array (functions, terms) holds the
coefficients of p_m for m = n mod 2, n mod 2 + 2, and so on.
"""

from collections.abc import Callable

import numpy as np
import scipy

Parities = tuple[int, ...]
BOTH = (0, 1)
_BLOCK = 4_000_000  # entries of a table held at once
NEAR_ZERO = 1e-100  # stands for z = 0 in ratios such as (1 − e^{−z})/z, which then take their limit
_NEGLIGIBLE = 1e-150  # smaller entries of a table are dropped: their products are subnormal, and slow


def norms(count: int) -> np.ndarray:
    """p_m(1) = √(m + ½) for m < count."""
    return np.sqrt(np.arange(count) + 0.5)


def jacobi(m: np.ndarray) -> np.ndarray:
    """a_m in x p_m = a_{m+1} p_{m+1} + a_m p_{m−1}."""
    return m / np.sqrt(np.abs(4.0 * m * m - 1))


def square_matrix(parity: int, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Multiplication by x² within one parity: the diagonal, and the coupling of each term to the next."""
    m = parity + 2 * np.arange(terms)
    return jacobi(m) ** 2 + jacobi(m + 1) ** 2, jacobi(m + 1) * jacobi(m + 2)


def values(packed: np.ndarray, x: np.ndarray, parities: Parities = BOTH) -> np.ndarray:
    """f_n(x), shape (functions, *x.shape). The rows of a parity that is not asked for are 0."""
    return _transform(packed, x, _polynomials, 2 * packed.shape[1], parities)


def end_values(packed: np.ndarray) -> np.ndarray:
    """f_n(1), shape (functions,)."""
    return values(packed, np.array(1.0))


def laplace(packed: np.ndarray, z: np.ndarray) -> np.ndarray:
    """∫e^{−zx − |z|} f_n(x) dx over [−1, 1], shape (functions, *z.shape)."""
    count = min(2 * packed.shape[1], laplace_terms(np.abs(z).max(initial=0)))
    return _transform(packed, z, laplace_table, count)


def fourier(packed: np.ndarray, z: np.ndarray) -> np.ndarray:
    """∫e^{izx} f_n(x) dx over [−1, 1], complex, shape (functions, *z.shape)."""
    result = _transform(packed, z, _fourier_table, 2 * packed.shape[1]).astype(complex)
    result[1::2] *= 1j
    return result


def laplace_terms(z: float) -> int:
    """An even number of polynomials that give e^{−zx − |z|} to 1e-19: its coefficients fall like e^{−m²/2z}."""
    return 2 * int(np.sqrt(23 * z) + 8)


def laplace_table(count: int, z: np.ndarray) -> np.ndarray:
    """∫e^{−zx − |z|} p_m(x) dx = 2 (−1)^m √(m + ½) e^{−|z|} i_m(z), shape (count, points).

    The modified spherical Bessel function i_m is the minimal solution of its recurrence, so the ratios
    i_m / i_{m−1} are found downwards, and multiplied up from the closed form of i_0.
    """
    size = np.maximum(np.abs(z), NEAR_ZERO)
    table = np.empty((count, z.size))
    ratio = np.zeros(z.size)
    for m in range(max(count, laplace_terms(size.max(initial=0))) + 8, 0, -1):
        ratio = z / (z * ratio - (2 * m + 1))
        if m < count:
            table[m] = ratio
    table[0] = -np.expm1(-2 * size) / size
    np.cumprod(table, axis=0, out=table)
    table[np.abs(table) < _NEGLIGIBLE] = 0
    return table * norms(count)[:, None]


def _polynomials(count: int, x: np.ndarray) -> np.ndarray:
    table = scipy.special.legendre_p_all(count - 1, x)[0]
    table *= norms(count)[:, None]
    return table


def _fourier_table(count: int, z: np.ndarray) -> np.ndarray:
    """∫e^{izx} p_m(x) dx = 2 i^m √(m + ½) j_m(z), without the factor i of odd m; shape (count, points).

    The recurrence of the spherical Bessel function j_m is stable upwards for m ≤ |z|, and for ratios downwards above.
    """
    table = np.empty((count, z.size))
    ratio = np.zeros(z.size)
    for m in range(count + int(10 * np.cbrt(count)) + 30, 0, -1):
        ratio = np.divide(z, 2 * m + 1 - z * ratio, out=np.zeros(z.size), where=m > np.abs(z))
        if m < count:
            table[m] = ratio
    inverse = 1 / np.where(np.abs(z) < 1, 1, z)
    table[0], before = np.sinc(z / np.pi), np.cos(z) * inverse
    for m in range(1, count):
        upwards = (2 * m - 1) * inverse * table[m - 1] - before
        table[m], before = np.where(m > np.abs(z), table[m] * table[m - 1], upwards), table[m - 1]
    table[np.abs(table) < _NEGLIGIBLE] = 0
    return table * (2 * norms(count) * (-1.0) ** (np.arange(count) // 2))[:, None]


def _transform(
    packed: np.ndarray,
    points: np.ndarray,
    table: Callable[[int, np.ndarray], np.ndarray],
    count: int,
    parities: Parities = BOTH,
) -> np.ndarray:
    """Apply the coefficients to `table`, which holds something linear in p_m for m < count, block by block."""
    flat = points.ravel()
    result = np.zeros((len(packed), flat.size))
    step = max(1, _BLOCK // count)
    for start in range(0, flat.size, step):
        block = table(count, flat[start : start + step])
        for parity in parities:
            result[parity::2, start : start + step] = packed[parity::2, : count // 2] @ block[parity::2]
    return result.reshape(len(packed), *points.shape)
