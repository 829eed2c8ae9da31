"""Zeros of an even or odd Legendre series, given by the coefficients of its own parity.

Both finders return the positive zeros above `low`, ascending. Where a function is below the rounding of its
series, the series has false zeros, and `low` is there to keep them out.
"""

import numpy as np
from numpy.polynomial.legendre import legder, legval

from slepdask.basis import legendre

COLLEAGUE_TERMS = 100  # beyond this, the dense eigenproblem would cost more than the basis itself
_NEWTON_STEPS = 12  # at most; the starting points lie where each step doubles the digits
_SETTLED = 1e-17  # an error of a zero that is below the rounding of x
_ROUNDING = 1e-15  # of a coefficient, in a series of unit norm


def zeros(coefficients: np.ndarray, index: int, low: float = 0.0) -> np.ndarray:
    """All `index` zeros in (−1, 1) of the `index`-th function of a family, ascending."""
    series = _trim(coefficients)
    finder = colleague_zeros if len(series) <= COLLEAGUE_TERMS else bracketed_zeros
    positive = finder(series, index % 2, low) if index > 1 else np.empty(0)
    if len(positive) != index // 2:
        raise ArithmeticError(f"function {index} has {len(positive)} positive zeros, not {index // 2}")
    return mirror(positive, index)


def mirror(positive: np.ndarray, count: int) -> np.ndarray:
    """The `count` points, symmetric about 0, of which these are the positive ones."""
    return np.concatenate([-positive[::-1], np.zeros(count % 2), positive])


def colleague_zeros(coefficients: np.ndarray, parity: int, low: float) -> np.ndarray:
    """From the eigenvalues of the colleague matrix, in O(terms³).

    At a zero, the last polynomial is a combination of the others, which closes the recurrence for x p_m into an
    eigenproblem. Within one parity the recurrence is that of x², so the matrix has half the size.
    """
    series = _trim(coefficients)
    diagonal, coupling = legendre.square_matrix(parity, len(series) - 1)
    matrix = np.diag(diagonal) + np.diag(coupling[:-1], 1) + np.diag(coupling[:-1], -1)
    matrix[-1] -= coupling[-1] * series[:-1] / series[-1]
    squares = np.linalg.eigvals(matrix.T)
    squares = squares.real[(squares.imag == 0) & (squares.real > low**2) & (squares.real < 1)]
    return _polish(_unpack(series, parity), parity, np.sqrt(np.sort(squares)))


def bracketed_zeros(coefficients: np.ndarray, parity: int, low: float) -> np.ndarray:
    """From sign changes and Newton's method, in O(terms²).

    In θ = arccos x, the zeros of a series of degree M lie π/M or more apart. The grid is twice as fine.
    """
    series = _unpack(_trim(coefficients), parity)
    theta = np.linspace(np.arccos(low), 0, len(series) + 8)[1:]
    x = np.cos(theta) if parity and low == 0 else np.concatenate([[low], np.cos(theta)])
    f = legval(x, series)
    i = np.flatnonzero((f[:-1] > 0) != (f[1:] > 0))
    return _polish(series, parity, x[i] - f[i] * (x[i + 1] - x[i]) / (f[i + 1] - f[i]))


def _trim(coefficients: np.ndarray) -> np.ndarray:
    """Cut the series where it reaches rounding: the colleague matrix divides by its last coefficient."""
    return coefficients[: np.flatnonzero(np.abs(coefficients) > _ROUNDING)[-1] + 1]


def _unpack(coefficients: np.ndarray, parity: int) -> np.ndarray:
    """The coefficients of the unnormalised P_m, for every m."""
    series = np.zeros(2 * len(coefficients))
    series[parity::2] = coefficients
    return series * legendre.norms(len(series))


@np.errstate(divide="raise", invalid="raise", over="raise")  # a false zero may have no slope
def _polish(series: np.ndarray, parity: int, x: np.ndarray) -> np.ndarray:
    """Newton's method. The derivative has the other parity, so the two make one packed family."""
    packed = ((series + np.append(legder(series), 0)) / legendre.norms(len(series))).reshape(-1, 2).T.copy()
    moving = np.arange(len(x))
    for _ in range(_NEWTON_STEPS):
        both = legendre.values(packed, x[moving])
        if not np.isfinite(both).all():
            break
        step = both[parity] / both[1 - parity]
        x[moving] -= step
        moving = moving[step**2 > _SETTLED * (1 - x[moving] ** 2)]  # the error left is about step² / (1 − x²)
        if not moving.size:
            return x
    raise ArithmeticError("Newton's method did not settle on the zeros")
