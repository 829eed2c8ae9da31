"""Interpolation and quadrature at as many nodes as there are basis functions."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from slepdask.basis.expansion import Expansion
from slepdask.basis.sampling import Sampling
from slepdask.errors import InputError

_SMALLEST = 1e-250  # a weight is about the inverse of the functions at its node, and must not overflow


class _Block(NamedTuple):
    matrix: np.ndarray  # (functions, nodes)
    factors: tuple[np.ndarray, np.ndarray]


class Nodes(Sampling):
    """N nodes, symmetric about β/2, for a `basis` of N functions.

    The symmetry splits the matrix u_n(τ_i) into an even and an odd block of half the size. All but `x` and `tau`
    is computed on first use.
    """

    def __init__(self, basis: Expansion, x: np.ndarray) -> None:
        self.basis = basis
        self.x = x  # (count,) 2τ/β − 1
        upper = basis.beta * (np.abs(x) + 1) / 2
        self.tau = np.where(x < 0, basis.beta - upper, upper)  # symmetric to the last bit
        self._blocks: dict[int, _Block] = {}

    @cached_property
    def weights(self) -> np.ndarray:
        """The w_i with Σ w_i u_n(τ_i) = ∫u_n(τ)dτ for every function of the basis, shape (count,)."""
        half = scipy.linalg.lu_solve(self._block(0).factors, self.basis.integrals()[::2]) / self._multiplicity
        return np.concatenate([half[len(self) % 2 :][::-1], half])

    @cached_property
    def condition_number(self) -> float:
        """That of the matrix u_n(τ_i): the most by which a fit magnifies the relative noise of the values."""
        norm, inverse_norm = 0.0, 0.0  # the largest over the two blocks
        scales = np.sqrt(self._multiplicity), np.full(len(self) // 2, np.sqrt(2))
        for parity, scale in enumerate(scales):
            block, factors = self._block(parity)
            if block.size:
                inverse = scipy.linalg.lu_solve(factors, np.diag(1 / scale), trans=1)
                norm = max(norm, float(np.linalg.norm(block * scale, 2)))
                inverse_norm = max(inverse_norm, float(np.linalg.norm(inverse, 2)))
        return norm * inverse_norm

    @cached_property
    def error(self) -> float:
        """The worst error that these nodes leave in G, at any τ and for any spectrum; see `error_at`."""
        return self.error_anywhere()

    def fit(self, values: ArrayLike) -> np.ndarray:
        array = self._checked(values)
        count = len(self)
        columns = array.reshape(-1, count).T
        result = np.empty(columns.shape, np.result_type(array, float))
        for parity, sign in enumerate((1.0, -1.0)):
            part = (columns + sign * columns[::-1])[(count + parity) // 2 :] / 2
            result[parity::2] = scipy.linalg.lu_solve(self._block(parity).factors, part, trans=1)
        return result.T.reshape(array.shape)

    def evaluate(self, values: ArrayLike, tau: ArrayLike) -> np.ndarray:
        return np.tensordot(self.fit(values), self.basis.u(tau), 1)

    @property
    def _multiplicity(self) -> np.ndarray:
        """How many nodes each one with x ≥ 0 stands for."""
        return np.where(self.x[len(self) // 2 :] == 0, 1.0, 2.0)

    def _block(self, parity: int) -> _Block:
        """The even functions at the nodes with x ≥ 0, or the odd ones at x > 0."""
        if parity not in self._blocks:
            matrix = self.basis.u_of_parity(self.tau[(len(self) + parity) // 2 :], parity)
            if parity == 0 and np.abs(matrix[:, 0]).max() < _SMALLEST:
                raise InputError(
                    f"the first {len(self)} functions all vanish at the middle node, so its weight overflows; "
                    f"take an even count, or one above the Shannon number {self.basis.shannon_number:.2f}"
                )
            self._blocks[parity] = _Block(matrix, scipy.linalg.lu_factor(matrix))
        return self._blocks[parity]
