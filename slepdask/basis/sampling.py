"""What every set of sampling points offers: a fit, interpolation, and the error that it leaves."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from slepdask.basis.expansion import Expansion
from slepdask.basis.kernels import kernel, kernel_peak
from slepdask.basis.panels import probe_frequencies
from slepdask.errors import InputError


class Sampling(ABC):
    """Imaginary times at which to measure G. Values at them have the shape (..., count)."""

    basis: Expansion  # the functions that `fit` gives the coefficients of
    tau: np.ndarray  # (count,) ascending

    def __len__(self) -> int:
        return len(self.tau)

    def __repr__(self) -> str:
        return f"<{len(self)} {type(self).__name__} for {self.basis!r}>"

    @abstractmethod
    def fit(self, values: ArrayLike) -> np.ndarray:
        """The g_n in G(τ) = Σ g_n u_n(τ), shape (..., basis.size)."""

    @abstractmethod
    def evaluate(self, values: ArrayLike, tau: ArrayLike) -> np.ndarray:
        """G at any 0 ≤ τ ≤ β, from its values at the nodes; shape (..., *tau.shape)."""

    def evaluate_matsubara(self, values: ArrayLike, frequencies: ArrayLike) -> np.ndarray:
        """G at values (not indices) of the Matsubara frequency; complex, shape (..., *frequencies.shape)."""
        return np.tensordot(self.fit(values), self.basis.u_matsubara(frequencies), 1)

    def error_at(self, tau: ArrayLike) -> float:
        """The largest error of `evaluate` at these times over all δ peaks, relative to the peak's largest G.

        Any A ≥ 0 is a sum of δ peaks, so its G is off by at most this times G(0) + G(β).
        """
        basis = self.basis
        omega = basis.omega_max * probe_frequencies(basis.c)
        rebuilt = self.evaluate(kernel(basis.statistics, basis.beta, self.tau, omega).T, np.ravel(tau))
        rebuilt -= kernel(basis.statistics, basis.beta, tau, omega).T
        return float((np.abs(rebuilt).max(axis=1) / kernel_peak(basis.statistics, basis.beta, omega)).max())

    def error_anywhere(self) -> float:
        """`error_at` over all of [0, β]: between each two nodes, and on a grid that is dense near the ends."""
        dense = self.basis.beta * np.sin(np.linspace(0, np.pi / 2, 401)) ** 2
        return self.error_at(np.concatenate([dense, (self.tau[1:] + self.tau[:-1]) / 2]))

    def _checked(self, values: ArrayLike) -> np.ndarray:
        array = np.asarray(values)
        if array.shape[-1:] != self.tau.shape:
            raise InputError(f"values need a last axis of {len(self)} nodes, and have the shape {array.shape}")
        if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
            raise InputError("values at the nodes must be finite numbers")
        return array
