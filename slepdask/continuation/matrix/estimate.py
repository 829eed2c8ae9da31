"""A positive semi-definite spectrum and its replicates, from the components of the data in one basis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from slepdask.continuation.data.measurement import Measurement
from slepdask.continuation.matrix import entropy
from slepdask.continuation.matrix.channels import Channel, Diagonal
from slepdask.continuation.matrix.congruence import Congruence
from slepdask.continuation.matrix.equations import Equations
from slepdask.continuation.matrix.hermitian import Components
from slepdask.continuation.replicates import Replicator

FLOOR = 1e-10  # of a diagonal's weight is spread over all frequencies, so that it has a logarithm


@dataclass(frozen=True)
class Frame:
    """The data in one basis, whose vectors are the columns of `axes`. None stands for a component that is zero."""

    components: Components
    axes: np.ndarray
    diagonals: Sequence[Diagonal | None]
    off_diagonals: Sequence[Channel | None]
    grid_errors: np.ndarray | None = None  # (components, points, any), of an estimate that was made in another basis

    @property
    def channels(self) -> list[Channel | None]:
        channels = [*(None if d is None else d.channel for d in self.diagonals), *self.off_diagonals]
        if self.grid_errors is None:
            return channels
        return [c and replace(c, grid_error=error) for c, error in zip(channels, self.grid_errors, strict=True)]

    def turned_grid_errors(self) -> np.ndarray | None:
        """The grid's errors that the diagonals allow for, as they show in the components of U A U†."""
        rotation = self.rotation()
        errors = [rotation[:, a, None, None] * d.channel.problem.grid_error for a, d in enumerate(self.diagonals) if d]
        return np.concatenate(errors, axis=2) if any(error.size for error in errors) else None

    def units(self) -> np.ndarray:
        """(components, frequencies): the weight that X = 1 stands for.

        A diagonal keeps the unit u_i of its scalar problem, and an element between two has sqrt(u_i u_j). That
        leaves a matrix positive, and lets its orbitals differ in size by any factor.
        """
        first = next(d for d in self.diagonals if d is not None)
        roots = [np.sqrt((d or first).channel.unit) for d in self.diagonals]
        return np.array([roots[i] * roots[j] for i, j, _ in self.components.places])

    def rotation(self) -> np.ndarray:
        """The matrix that takes the components of A in this basis to those of U A U†."""
        units = self.components.matrices(np.eye(len(self.components)))
        return self.components.of(np.einsum("ia,abc,jb->ijc", self.axes, units, self.axes.conj(), optimize=True))


@dataclass(frozen=True)
class MatrixReplicator:
    """All that a block of replicates needs. Its results are in the input's basis."""

    congruence: Congruence
    diagonals: Sequence[Replicator | None]
    off_diagonals: Sequence[Measurement | None]  # of z, and last of the free constant's share in the data
    floor: np.ndarray  # (frequencies,), added to each diagonal
    density: np.ndarray  # (components, frequencies): spectrum = density * X
    constants: np.ndarray  # (components,): a free constant is this less `constant_kernels` times X
    constant_kernels: np.ndarray  # (components, frequencies)
    rotation: np.ndarray

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        """Spectra (components, frequencies) and constants (components,)."""
        spectra, constants = self._results(self.congruence.mean[:, :, None], self.constants[:, None])
        return spectra[:, 0], constants[:, 0]

    def replicates(self, seed: int, indices: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Spectra (n, n, indices, frequencies) and constants (n, n, indices); NaN where a solve did not converge."""
        equations, mean_diagonal = self.congruence.equations, self.congruence.diagonal
        diagonals = np.repeat(mean_diagonal[:, None], len(indices), axis=1)
        constants = np.repeat(self.constants[:, None], len(indices), axis=1)
        shifts = np.zeros((len(constants), len(indices), equations.kernels.shape[1]))
        for c, replicator in enumerate(self.diagonals):
            if replicator is not None:
                spectra, constant = replicator.replicates(seed, indices)
                diagonals[c] = spectra / self.density[c] + self.floor
                shifts[c] = (diagonals[c] - mean_diagonal[c]) @ equations.kernels[c].T
                constants[c] = constant + diagonals[c] @ self.constant_kernels[c]
        for c, measurement in enumerate(self.off_diagonals, len(diagonals)):
            if measurement is not None:
                noise = measurement.draw(seed, indices) - measurement.mean
                shifts[c, :, : noise.shape[1] - 1] = noise[:, :-1]
                constants[c] += noise[:, -1]
        spectra, constants = self._results(self.congruence.replicates(diagonals, shifts), constants)
        return equations.components.matrices(spectra), equations.components.matrices(constants)

    def _results(self, x: np.ndarray, constants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = self.congruence.equations.components.of(x)
        constants = constants - (parts @ self.constant_kernels[..., None])[..., 0]
        return np.tensordot(self.rotation, parts * self.density[:, None], 1), self.rotation @ constants


@dataclass(frozen=True)
class Estimate:
    """The spectrum of the mean, by its components in the input's basis."""

    frame: Frame
    replicator: MatrixReplicator
    spectra: np.ndarray  # (components, frequencies)
    constants: np.ndarray  # (components,)
    alpha: float  # the least of any component
    freedom: float  # how many numbers an off-diagonal component took from the data, on average

    @classmethod
    def of(cls, frame: Frame) -> Self:
        """The matrix that fits the off-diagonal components, and is nearest to the diagonals' own spectra.

        A diagonal's equations ask for its own fit and not for its data, whose noise it has already been freed of.
        """
        present = [diagonal.channel for diagonal in frame.diagonals if diagonal is not None]
        units, widths = frame.units(), present[0].problem.weights
        floor = FLOOR * widths / widths.sum()
        diagonal = np.array([floor + (0 if d is None else d.weights / d.channel.unit) for d in frame.diagonals])

        # A component that is zero is held there as tightly as the first diagonal is measured.
        channels = [channel or _zero_like(present[0]) for channel in frame.channels]
        kernels, n = [channel.kernel(unit) for channel, unit in zip(channels, units, strict=True)], len(diagonal)
        targets = [kernels[c] @ diagonal[c] if c < n else channel.z for c, channel in enumerate(channels)]
        # A diagonal may be moved from its own fit by as much as the noise moves its data.
        limits = [len(channel.z) if c < n else channel.limit for c, channel in enumerate(channels)]
        alpha, freedom = _most_probable(frame.components, kernels, targets, diagonal)

        equations = Equations.of(frame.components, kernels)
        solution, alpha = entropy.nearest_fit(equations, diagonal, equations.pad(targets), alpha, np.array(limits))
        replicator = MatrixReplicator(
            congruence=Congruence(equations, alpha, diagonal, solution.power(0.5)),
            diagonals=[None if d is None else d.continued.replicator for d in frame.diagonals],
            off_diagonals=[None if c is None else c.compressed for c in frame.off_diagonals],
            floor=floor,
            density=units / widths,
            constants=np.array([channel.constant for channel in channels]),
            constant_kernels=units * [channel.constant_kernel / channel.unit for channel in channels],
            rotation=frame.rotation(),
        )
        return cls(frame, replicator, *replicator.mean(), alpha=float(alpha.min()), freedom=freedom)


def _zero_like(channel: Channel) -> Channel:
    return replace(channel, z=0 * channel.z, constant=0.0, constant_kernel=0 * channel.constant_kernel)


def _most_probable(
    components: Components, kernels: Sequence[np.ndarray], targets: Sequence[np.ndarray], diagonal: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each component's alpha, and the off-diagonal ones' mean degrees of freedom.

    A pair of orbitals takes the alpha of the greatest evidence, and a diagonal the least of its pairs'.
    """
    n, logarithm = len(diagonal), np.log(diagonal)
    evidence, freedoms = np.zeros((n, n, entropy.ALPHAS.size)), []
    for (i, j, _), kernel, y in list(zip(components.places, kernels, targets, strict=True))[n:]:
        own, freedom = entropy.evidence(kernel, y, entropy.logarithmic_mean(logarithm[i], logarithm[j]))
        evidence[[i, j], [j, i]] += own
        freedoms.append((i, j, freedom))
    best = evidence.argmax(axis=2)
    np.fill_diagonal(best, best.max(axis=1))
    alpha = np.array([entropy.ALPHAS[best[i, j]] for i, j, _ in components.places])
    return alpha, float(np.mean([freedom[best[i, j]] for i, j, freedom in freedoms]))
