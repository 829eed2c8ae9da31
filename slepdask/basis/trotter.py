"""The best slices of a fixed Trotter grid, for codes that cannot measure between them."""

import math
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike

from slepdask.basis.checks import check_positive
from slepdask.basis.expansion import Expansion
from slepdask.basis.kernels import kernel, kernel_peak
from slepdask.basis.legendre import NEAR_ZERO
from slepdask.basis.panels import probe_frequencies
from slepdask.basis.sampling import Sampling
from slepdask.errors import InputError

MAX_SLICES = 50_000
_DTAU_ROUNDING = 1e-5  # so that 0.333333 stands for 1/3
_ROUNDING = 1e-14  # a smaller pivot of the kernel, whose entries are at most 1, is rounding


class Slices(Sampling):
    """`count` distinct times among 0, Δτ, ..., β, from which G follows on all the others.

    Nodes cannot be rounded to the grid: near the ends several fall on one slice, and what is left is
    ill-conditioned. Instead, a pivoted QR factorisation of the kernel takes, one after another, the slice that
    those already taken predict worst. By default it stops at the tolerance of the basis. G is interpolated
    through the smallest (signed) spectrum that reproduces the values.
    """

    def __init__(self, basis: Expansion, dtau: float, count: int | str | None = None) -> None:
        self.basis = basis
        self.grid = _grid(basis.beta, dtau)  # (slices + 1,)
        self._omega = basis.omega_max * probe_frequencies(basis.c)
        self._peak = kernel_peak(basis.statistics, basis.beta, self._omega)
        r, order = scipy.linalg.qr(self._kernel(self.grid).T, mode="r", pivoting=True, overwrite_a=True)
        unexplained = np.abs(np.diag(r))
        needed = max(1, int(np.count_nonzero(unexplained > max(basis.eps, _ROUNDING))))
        count = needed if count is None else basis.node_count(count)
        if count > len(self.grid):
            raise InputError(f"count is {count}, but dtau = {dtau:g} gives only {len(self.grid)} times from 0 to beta")
        informative = order[: min(count, np.count_nonzero(unexplained > _ROUNDING))]
        self.index = _fill_gaps(informative, count, len(self.grid))  # (count,) τ/Δτ
        self.tau = self.grid[self.index]

        # The two factors of the pseudo-inverse, which takes values at the slices to the smallest spectrum.
        left, s, right = scipy.linalg.svd(self._kernel(self.tau), full_matrices=False, lapack_driver="gesvd")
        keep = s > s[0] * np.finfo(float).eps
        self._left, self._right = left[:, keep] / s[keep], right[keep]

    @cached_property
    def weights(self) -> np.ndarray:
        """The w_i for which Σ w_i G(τ_i) is the integral of the interpolated G, shape (count,)."""
        z = np.maximum(self.basis.beta * np.abs(self._omega), NEAR_ZERO)
        return self._left @ (self._right @ (self.basis.beta * -np.expm1(-z) / z))

    @cached_property
    def condition_number(self) -> float:
        """That of the map from the chosen slices to all slices."""
        s = np.linalg.svd(self._kernel(self.grid) @ self._right.T @ self._left.T, compute_uv=False)
        return float(s[0] / s[len(self._right) - 1])

    @cached_property
    def error(self) -> float:
        """The worst error on the grid. Between slices it is `error_anywhere()`, and large if Δτ ω_max is."""
        return self.error_at(self.grid)

    def fit(self, values: ArrayLike) -> np.ndarray:
        return self._spectrum(values) @ (self.basis.sv(self._omega) / self._peak).T

    def evaluate(self, values: ArrayLike, tau: ArrayLike) -> np.ndarray:
        return np.tensordot(self._spectrum(values), self._kernel(tau).T.reshape(len(self._omega), *np.shape(tau)), 1)

    def _spectrum(self, values: ArrayLike) -> np.ndarray:
        # The two factors are applied in turn: their product would spread its rounding over every direction.
        return self._checked(values) @ self._left @ self._right

    def _kernel(self, tau: ArrayLike) -> np.ndarray:
        return kernel(self.basis.statistics, self.basis.beta, tau, self._omega) / self._peak


def _grid(beta: float, dtau: float) -> np.ndarray:
    ratio = beta / check_positive("dtau", dtau)
    if ratio > MAX_SLICES + 0.5:
        raise InputError(f"beta / dtau = {ratio:g} is above the limit of {MAX_SLICES} slices; leave dtau out")
    slices = max(1, round(ratio))
    if not math.isclose(ratio, slices, rel_tol=_DTAU_ROUNDING):
        raise InputError(
            f"dtau = {dtau:g} does not divide beta = {beta:g}; the nearest that does is {beta / slices:.10g}"
        )
    return np.linspace(0, beta, slices + 1)


def _fill_gaps(chosen: np.ndarray, count: int, length: int) -> np.ndarray:
    """Add to `chosen` the slices farthest from it. Past the kernel's rank, pivots would be rounding noise."""
    positions = np.arange(length)
    distance = np.full(length, length)
    for step in range(count):
        new = chosen[step] if step < len(chosen) else distance.argmax()
        distance = np.minimum(distance, np.abs(positions - new))
    return np.flatnonzero(distance == 0)
