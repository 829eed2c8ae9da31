"""The Dask tasks: eigenstates of blocks of momenta, and their Green's functions for every replicate of Σ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import dask
import numpy as np

from slepdask.errors import InputError, opt
from slepdask.results.lattice.green import Cells, green_of_histogram, green_of_levels, green_of_matrices
from slepdask.results.lattice.hamiltonian import Hamiltonian
from slepdask.results.lattice.momenta import mesh_points
from slepdask.results.lattice.self_energy import SelfEnergy

BLOCK_ELEMENTS = 200_000  # matrix elements that a task handles at once: a few MB, and about a second in all
LEVEL_BINS = 2048  # across the bands, for sums over a mesh
LARGEST_MESH = 1e8  # far above real use, to catch a slip of the hand
FAN_IN = 8  # of the tree that adds up the blocks


@dataclass(frozen=True)
class Levels:
    """The bare density of states as a histogram: `weights` (orbitals, bins) around `energies`, multiples of `step`."""

    energies: np.ndarray
    weights: np.ndarray
    step: float

    @classmethod
    def binned(cls, energies: np.ndarray, weights: np.ndarray, step: float) -> Self:
        """Each level is shared between the two nearest bins, which keeps its weight and its mean."""
        below, share = np.divmod(energies / step, 1)
        bins, sums = _summed(np.concatenate([below, below + 1]), np.hstack([weights * (1 - share), weights * share]))
        return cls(step * bins, sums, step)

    def jumps(self) -> tuple[np.ndarray, np.ndarray]:
        """The bins' edges, and by how much each orbital's density rises at them."""
        bins = np.rint(self.energies / self.step)
        edges, jumps = _summed(np.concatenate([bins - 0.5, bins + 0.5]), np.hstack([self.weights, -self.weights]))
        return self.step * edges, jumps / self.step

    def density(self, omega: np.ndarray, shift: complex) -> np.ndarray:
        """The spectrum of all orbitals together without a self-energy, where `shift` is μ + iη."""
        cells = Cells.of(omega, cuts=omega[:0])
        zeta = cells.inverse_green(np.zeros((1, 1)), shift)[:, 0, 0]
        return -green_of_histogram(*self.jumps(), zeta, cells).imag.sum(axis=0) / np.pi


def _summed(keys: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, and for each row of weights the sums that belong to them."""
    distinct, index = np.unique(keys, return_inverse=True)
    return distinct, np.array([np.bincount(index, row) for row in weights])


@dataclass(frozen=True)
class Mesh:
    """H(k) on a mesh: a Hamiltonian to evaluate there, or the (momenta, orbitals, orbitals) array of its values."""

    hamiltonian: Hamiltonian | np.ndarray
    shape: tuple[int, ...]
    orbitals: int
    staggered: bool

    def __post_init__(self) -> None:
        if self.count > LARGEST_MESH:
            raise InputError(
                f"too many momenta: {self.count}, and the limit is {LARGEST_MESH:.0f}; lower {opt('mesh')}"
            )
        if isinstance(self.hamiltonian, np.ndarray) and len(self.hamiltonian) != self.count:
            raise InputError(
                f"{opt('mesh')} has {self.count} momenta, and the array of H(k) has {len(self.hamiltonian)}"
            )

    @property
    def count(self) -> int:
        return int(np.prod(self.shape, dtype=float))

    def blocks(self, frequencies: int) -> list[Any]:
        """Delayed H(k), in blocks of a size that suits work at so many frequencies."""
        size = block_size(self.orbitals, frequencies)
        starts = range(0, self.count, size)
        if isinstance(self.hamiltonian, np.ndarray):
            return [self.hamiltonian[start : start + size] for start in starts]
        mesh = dask.delayed(self, traverse=False)  # in the graph once, and not in each task
        return [mesh.evaluate(start, start + size) for start in starts]

    def evaluate(self, start: int, stop: int) -> np.ndarray:
        assert isinstance(self.hamiltonian, Hamiltonian)
        return self.hamiltonian(mesh_points(self.shape, start, stop, self.staggered))

    def levels(self, width: float) -> Any:
        """Delayed `Levels`, for bands of about this width."""
        step = width / LEVEL_BINS
        parts = [dask.delayed(block_levels)(block, self.count, step) for block in self.blocks(frequencies=4)]
        return dask.delayed(merge_levels)(parts)


def block_size(orbitals: int, frequencies: int) -> int:
    return max(BLOCK_ELEMENTS // (orbitals**2 * frequencies), 1)


def block_levels(hamiltonians: np.ndarray, count: int, step: float) -> Levels:
    energies, vectors = np.linalg.eigh(hamiltonians)
    weights = np.abs(vectors.swapaxes(0, 1)) ** 2 / count
    return Levels.binned(energies.ravel(), weights.reshape(len(weights), -1), step)


def merge_levels(parts: Sequence[Levels]) -> Levels:
    energies, weights = _summed(np.concatenate([p.energies for p in parts]), np.hstack([p.weights for p in parts]))
    return Levels(energies, weights, parts[0].step)


def dressed_energies(hamiltonians: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The (momenta, frequencies, bands) eigenvalues of H(k) + Σ."""
    return np.linalg.eigvals(hamiltonians[:, None] + sigma)


@dataclass(frozen=True)
class Propagator:
    """All that G needs besides H. Its methods give G_ii as (1 + replicates, ..., orbitals, cells)."""

    zeta: np.ndarray  # ω + iη + μ − Σ(ω), as (1 + replicates, nodes, orbitals, orbitals)
    cells: Cells

    @classmethod
    def of(cls, sigma: SelfEnergy, shift: complex, cells: Cells) -> Self:
        values = sigma.at(cells.nodes)
        if sigma.is_scalar:  # rounding must not take the logarithm to another branch
            values = values.real - 1j * np.abs(values.imag)
        return cls(cells.inverse_green(values, shift), cells)

    def of_hamiltonians(self, hamiltonians: np.ndarray) -> np.ndarray:
        if self.zeta.shape[-1] > 1:
            return np.array([green_of_matrices(hamiltonians, zeta, self.cells) for zeta in self.zeta])
        energies, vectors = np.linalg.eigh(hamiltonians)
        weights = np.abs(vectors) ** 2
        return np.array([green_of_levels(energies, weights, zeta[:, 0, 0], self.cells) for zeta in self.zeta])

    def of_histogram(self, edges: np.ndarray, jumps: np.ndarray) -> np.ndarray:
        return np.array([green_of_histogram(edges, jumps, zeta[:, 0, 0], self.cells) for zeta in self.zeta])


def resolved_block(propagator: Propagator, hamiltonians: np.ndarray) -> dict[str, np.ndarray]:
    return summarise(propagator.of_hamiltonians(hamiltonians))


def summed_block(propagator: Propagator, hamiltonians: np.ndarray, count: int) -> np.ndarray:
    return propagator.of_hamiltonians(hamiltonians).sum(axis=1) / count


def summarise(green: np.ndarray) -> dict[str, np.ndarray]:
    """The result's variables, from G_ii of the estimate and of its replicates."""
    spectra = -green.imag / np.pi
    found = {"spectrum": spectra[0].sum(axis=-2), "orbital_spectrum": spectra[0], "green_real": green[0].real}
    if len(spectra) > 2:
        found["spectrum_std"] = spectra[1:].sum(axis=-2).std(axis=0, ddof=1)
        found["orbital_spectrum_std"] = spectra[1:].std(axis=0, ddof=1)
    return found


def resolved_spectra(sigma: SelfEnergy, shift: complex, cells: Cells, hamiltonians: np.ndarray) -> Any:
    """The delayed variables at each momentum, where `shift` is μ + iη."""
    propagator = _propagator(sigma, shift, cells)
    size = block_size(hamiltonians.shape[-1], cells.nodes.size)
    blocks = [hamiltonians[start : start + size] for start in range(0, len(hamiltonians), size)]
    return dask.delayed(_concatenate)([dask.delayed(resolved_block)(propagator, block) for block in blocks])


def local_spectra(sigma: SelfEnergy, shift: complex, cells: Cells, mesh: Mesh, levels: Levels) -> Any:
    """The delayed variables of the mean over a mesh. A scalar Σ needs only the bare density of states."""
    propagator = _propagator(sigma, shift, cells)
    if sigma.is_scalar:
        (edges, jumps), size = levels.jumps(), block_size(1, cells.nodes.size)
        spans = [slice(start, start + size) for start in range(0, edges.size, size)]
        parts = [propagator.of_histogram(edges[span], jumps[:, span]) for span in spans]
    else:
        parts = [dask.delayed(summed_block)(propagator, block, mesh.count) for block in mesh.blocks(cells.nodes.size)]
    while len(parts) > 1:
        parts = [dask.delayed(sum)(parts[i : i + FAN_IN]) for i in range(0, len(parts), FAN_IN)]
    return dask.delayed(summarise)(parts[0])


def _propagator(sigma: SelfEnergy, shift: complex, cells: Cells) -> Any:
    """One task, which all blocks share."""
    return dask.delayed(Propagator.of)(sigma, shift, cells)


def _concatenate(parts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
