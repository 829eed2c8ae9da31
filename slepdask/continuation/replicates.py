"""The chosen estimator applied to the mean and to replicates of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slepdask.continuation.data.measurement import Measurement
from slepdask.continuation.methods.estimator import Estimator, Fit, NotConvergedError

BATCH = 256  # replicates solved at once: enough for matrix products to pay, few enough to stay in cache


@dataclass(frozen=True)
class Replicator:
    """All that a block of replicates needs: small, and the same for every block."""

    estimator: Estimator
    compressed: Measurement  # of z less `offset`, and last of the free constant's share in the data
    offset: np.ndarray
    density: np.ndarray  # (frequencies,): spectrum = density * x
    constant_kernel: np.ndarray  # (frequencies,): the free constant's share in the fit, per x

    def solve(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Spectra and constants for rows like `compressed`. They are NaN where a solve did not converge."""
        spectra, constants = np.empty((len(data), self.density.size)), np.empty(len(data))
        for rows in (slice(i, i + BATCH) for i in range(0, len(data), BATCH)):
            fit = self.estimator.solve(data[rows, :-1] + self.offset)
            constants[rows] = self._constants(data[rows], fit)
            np.multiply(fit.x, self.density, out=spectra[rows])
        spectra[np.isnan(constants)] = np.nan
        return spectra, constants

    def _constants(self, data: np.ndarray, fit: Fit) -> np.ndarray:
        """They are NaN where the fit did not converge, or has any value that is not finite."""
        constants = data[:, -1] - np.einsum("ij,j->i", fit.x, self.constant_kernel)
        return np.where(fit.converged & np.isfinite(constants), constants, np.nan)

    def mean(self, fit: Fit | None = None) -> tuple[np.ndarray, float, float]:
        """The spectrum of the mean, its constant, and the degrees of freedom of its `fit`, which may be known."""
        data = self.compressed.mean[None]
        fit = fit or self.estimator.solve(data[:, :-1] + self.offset)
        if np.isnan(constant := self._constants(data, fit)[0]):
            raise NotConvergedError(f"{self.estimator.label} did not converge on the mean")
        return fit.x[0] * self.density, float(constant), float(fit.freedom)

    def replicates(self, seed: int, indices: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Spectra (indices, frequencies) and constants; NaN where a solve did not converge."""
        return self.solve(self.compressed.draw(seed, indices))
