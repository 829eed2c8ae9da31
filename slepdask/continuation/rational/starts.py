"""First guesses for the poles, from which `least_squares.refine` starts.

F(z) = ∫A/(z - omega) is first interpolated at imaginary frequencies, whatever axis the data have. If it has n poles,
they are the eigenvalues of the pencil of the Loewner matrices

    L = [F(x) - F(y)] / (x - y),    M = [x F(x) - y F(y)] / (x - y),

cut to the n leading singular directions of L. AAA rests on the same matrix, but one decomposition here serves every
n and all components of a matrix. With y the conjugates of x, L is Pick's matrix, and the poles are real.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slepdask.continuation.rational.compressed import Compressed
from slepdask.continuation.rational.least_squares import PoleFit, within_reach

SAMPLES = 100  # at most, of the Matsubara frequencies, which thin out logarithmically
LEAST_SAMPLES = 12
TRIAL_WIDTHS = (0.05, 0.4)  # of `Compressed.scale`, for a further broad pole
TRIAL_PRIOR = 0.05  # a further pole is sought only where `Compressed.prior` is above this


@dataclass(frozen=True)
class Starts:
    """What the guesses for one set of data share."""

    data: Compressed

    @cached_property
    def z(self) -> np.ndarray:
        """The Matsubara frequencies that the data know about."""
        axis = self.data.axis
        first = np.pi / axis.beta * (2 if axis.statistics == "boson" else 1)
        count = max((axis.reach / 4 - first) * axis.beta / (2 * np.pi) + 1, LEAST_SAMPLES)
        return 1j * (first + 2 * np.pi / axis.beta * (np.unique(np.geomspace(1, count, SAMPLES).round()) - 1))

    @cached_property
    def _interpolation(self) -> np.ndarray:
        """(components, z, rows): F of the least weights at the trial frequencies that give the data."""
        data = self.data
        left, values, right = np.linalg.svd(data.kernel.at(data.trials + 0j).real * data.prior, full_matrices=False)
        transforms = data.prior / (self.z[:, None] - data.trials) @ right.mT
        return transforms * (values / (values**2 + 1))[:, None] @ left.mT

    def pencil(self, fit: PoleFit | None, count: int, *, real: bool) -> np.ndarray | None:
        """So many poles, unless the samples are too few. Only what `fit` leaves of the data is interpolated."""
        rows = self.data.z.shape[1]
        rest = self.data.z if fit is None else fit.residual[:, :rows]
        f = (self._interpolation @ rest[..., None])[..., 0]
        if fit is not None:
            f = f + fit.residues @ (1 / (self.z - fit.poles.p[:, None]))
        x, y = (self.z, self.z.conj()) if real else (self.z[::2], self.z[1::2])
        of_x, of_y = (f, f.conj()) if real else (f[:, ::2], f[:, 1::2])
        if count > min(x.size, y.size * len(f)):
            return None
        loewner = np.hstack((of_x[:, :, None] - of_y[:, None]) / (x[:, None] - y))
        shifted = np.hstack(((x * of_x)[:, :, None] - (y * of_y)[:, None]) / (x[:, None] - y))
        left, values, right = np.linalg.svd(loewner, full_matrices=False)
        if not values[count - 1] > 0:
            return None
        p = np.linalg.eigvals(left[:, :count].conj().T @ shifted @ right[:count].conj().T / values[:count, None])
        return within_reach(self.data, p.real + p.imag + 0j if real else p.real - 1j * np.abs(p.imag))

    @cached_property
    def _trial_poles(self) -> dict[bool, tuple[np.ndarray, np.ndarray]]:
        """Poles and their columns, of those that are not broad and of those that are."""
        data = self.data
        sharp = data.trials[data.prior > TRIAL_PRIOR] + 0j
        broad = np.concatenate([sharp[::2] - 1j * width * data.scale(sharp[::2]) for width in TRIAL_WIDTHS])
        return {kind: (p, data.kernel.at(p, kind).real) for kind, p in ((False, sharp), (True, broad))}

    def one_more(self, fit: PoleFit | None, *, broad: bool) -> np.ndarray:
        """The fit's poles, and the one that lowers chi² the most beside them."""
        p, columns = self._trial_poles[broad]
        columns, rest = (columns, self.data.z) if fit is None else (fit.unfitted(columns), fit.residual)
        gains = (np.einsum("cr,crp->cp", rest, columns) ** 2 / ((columns**2).sum(axis=1) + 1)).sum(axis=0)
        return np.append([] if fit is None else fit.poles.p, p[gains.argmax()])
