"""The chosen estimator applied to the mean and to replicates of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slepdask.continuation.data.measurement import Measurement
from slepdask.continuation.methods.estimator import Estimator, NotConvergedError

BATCH = 256  # replicates solved at once: enough for matrix products to pay, few enough to stay in cache


@dataclass(frozen=True)
class Replicator:
    """All that a block of replicates needs: small, and the same for every block."""

    estimator: Estimator
    compressed: Measurement  # of z less `offset`, and last of the free constant's share in the data
    offset: np.ndarray
    density: np.ndarray  # (frequencies,): spectrum = density * x
    constant_kernel: np.ndarray  # (frequencies,): the free constant's share in the fit, per x

    def solve(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Spectra and constants for rows like `compressed`, and the last one's degrees of freedom.

        They are NaN where a solve did not converge.
        """
        spectra, constants, freedom = np.empty((len(data), self.density.size)), np.empty(len(data)), np.nan
        for rows in (slice(i, i + BATCH) for i in range(0, len(data), BATCH)):
            fit = self.estimator.solve(data[rows, :-1] + self.offset)
            fit.x[~(fit.converged & np.isfinite(fit.x.sum(axis=1)))] = np.nan
            np.multiply(fit.x, self.density, out=spectra[rows])
            constants[rows], freedom = data[rows, -1] - fit.x @ self.constant_kernel, fit.freedom
        return spectra, constants, freedom

    def mean(self) -> tuple[np.ndarray, float, float]:
        """The spectrum of the mean, its constant, and the fit's degrees of freedom."""
        spectrum, constant, freedom = self.solve(self.compressed.mean[None])
        if np.isnan(spectrum).any():
            raise NotConvergedError(f"{self.estimator.label} did not converge on the mean")
        return spectrum[0], float(constant[0]), float(freedom)

    def replicates(self, seed: int, indices: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Spectra (indices, frequencies) and constants; NaN where a solve did not converge."""
        return self.solve(self.compressed.draw(seed, indices))[:2]
