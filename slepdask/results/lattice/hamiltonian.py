"""H(k) from Wannier90's `_hr.dat`, a function or an array. Momenta are in units of the reciprocal vectors."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from slepdask.errors import InputError

# The part of H by which it may differ from its adjoint. Wannier90 rounds each of thousands of hoppings to 1e-6.
HERMITIAN_TOLERANCE = 1e-4
# A momentum without any symmetry, and a step away from it, to find the directions along which H(k) changes.
GENERIC_MOMENTUM, GENERIC_STEP = np.array([0.1372, 0.2914, 0.4177]), 0.2319
FLAT_TOLERANCE = 1e-12  # a smaller relative change of H over that step is rounding


@dataclass(frozen=True)
class Hoppings:
    """H(k) = sum over R of exp(2 pi i k.R) H_R, with `cells` (R, 3) and `matrices` (R, orbitals, orbitals)."""

    cells: np.ndarray
    matrices: np.ndarray

    def __call__(self, k: np.ndarray) -> np.ndarray:
        """The sum runs over R_1 first, once for all momenta that share k_1, as a plane of a mesh does."""
        columns, column_of_cell = np.unique(self.cells[:, 1:], axis=0, return_inverse=True)
        result = np.empty((len(k), *self.matrices.shape[1:]), complex)
        for k1 in np.unique(k[:, 0]):
            summed = np.zeros((len(columns), *self.matrices.shape[1:]), complex)
            np.add.at(summed, column_of_cell, np.exp(2j * np.pi * k1 * self.cells[:, 0, None, None]) * self.matrices)
            plane = k[:, 0] == k1
            phases = _phases(k[plane, 1], columns[:, 0]) * _phases(k[plane, 2], columns[:, 1])
            result[plane] = np.tensordot(phases, summed, 1)
        return result


def _phases(k: np.ndarray, cells: np.ndarray) -> np.ndarray:
    distinct, index = np.unique(cells, return_inverse=True)
    return np.exp(2j * np.pi * np.outer(k, distinct))[:, index]


def read_hoppings(path: Path) -> Hoppings:
    """A comment, the numbers of orbitals and of cells, each cell's degeneracy, then rows `R1 R2 R3 i j Re Im`."""
    try:
        numbers = np.array(path.read_text(errors="replace").partition("\n")[2].split(), float)
        size, count = int(numbers[0]), int(numbers[1])
    except (ValueError, IndexError, OverflowError):
        raise InputError(f"{path} is not a _hr.dat of Wannier90, which holds only numbers after one line") from None
    expected = 2 + count + 7 * count * size**2
    if min(size, count) < 1 or numbers.size != expected:
        raise InputError(
            f"{path} announces {size} orbitals and {count} cells, which take {expected} numbers, but it holds "
            f"{numbers.size}; it may be cut short, or not be a _hr.dat of Wannier90"
        )
    degeneracy, rows = numbers[2 : 2 + count], numbers[2 + count :].reshape(count, size**2, 7)
    place = (rows[..., 3] - 1) * size + rows[..., 4] - 1
    complete = (np.sort(place, axis=1) == np.arange(size**2)).all() and (rows[..., :3] == rows[:, :1, :3]).all()
    if not complete or not (degeneracy >= 1).all():
        raise InputError(f"{path}: each cell needs a positive degeneracy, and one row for each pair of orbitals")
    values = np.take_along_axis(rows[..., 5] + 1j * rows[..., 6], place.argsort(axis=1), axis=1)
    hoppings = Hoppings(cells=rows[:, 0, :3], matrices=(values / degeneracy[:, None]).reshape(count, size, size))
    shifts = companion(path, "_wsvec.dat")
    return hoppings if shifts is None else _to_nearest_images(hoppings, shifts)


def companion(path: str | Path, ending: str) -> Path | None:
    """The file that Wannier90 keeps beside NAME_hr.dat under this other ending, if it is there."""
    other = Path(str(path).removesuffix("_hr.dat") + ending)
    return other if str(path).endswith("_hr.dat") and other.is_file() else None


def _to_nearest_images(hoppings: Hoppings, path: Path) -> Hoppings:
    """Wannier90 shares each H_ij(R) equally between the cells R + T in which orbital j is nearest to orbital i.

    After a comment, the file has for each element `R1 R2 R3 i j`, the number of its shifts T, and those.
    """
    comment, _, body = path.read_text(errors="replace").partition("\n")
    if "write_ndegen_applied=.true." in comment:  # the _hr.dat holds the shared hoppings already
        return hoppings
    original = dict(zip(map(tuple, hoppings.cells.astype(int).tolist()), hoppings.matrices, strict=True))
    moved: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(hoppings.matrices.shape[1:], complex))
    numbers = map(int, body.split())
    try:
        for _ in range(hoppings.matrices.size):
            *cell, i, j, count = islice(numbers, 6)
            for _ in range(count):
                image = tuple([component + next(numbers) for component in cell])
                moved[image][i - 1, j - 1] += original[tuple(cell)][i - 1, j - 1] / count
    except (ValueError, LookupError, StopIteration):
        raise InputError(f"{path} is cut short, or belongs to another _hr.dat; replace it, or move it away") from None
    return Hoppings(cells=np.array(list(moved), float), matrices=np.array(list(moved.values())))


@dataclass(frozen=True)
class Hamiltonian:
    """Call it with (n, 3) momenta for the (n, orbitals, orbitals) Hermitian matrices."""

    evaluate: Callable[[np.ndarray], Any]

    @classmethod
    def of(cls, given: str | Path | Callable[[np.ndarray], Any]) -> Self:
        if isinstance(given, str | Path):
            return cls(read_hoppings(Path(given)))
        return cls(lambda k: [given(point) for point in k])

    def __call__(self, k: np.ndarray) -> np.ndarray:
        return checked_matrices(self.evaluate(k))

    def dispersive_axes(self) -> np.ndarray:
        """For each of the three directions, whether H changes along it."""
        matrices = self(GENERIC_MOMENTUM + GENERIC_STEP * np.eye(4, 3, -1))
        return np.abs(matrices[1:] - matrices[0]).max(axis=(1, 2)) > FLAT_TOLERANCE * np.abs(matrices).max()


def checked_matrices(values: Any) -> np.ndarray:
    """(n, orbitals, orbitals) matrices, from such an array or from the n energies of a single band."""
    try:
        matrices = np.asarray(values, complex)
    except (TypeError, ValueError):
        raise InputError("a Hamiltonian is a _hr.dat file, a function of k, or an array of H(k)") from None
    if matrices.ndim == 1:
        matrices = matrices[:, None, None]
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.size:
        raise InputError(f"H(k) must be a number or a square matrix for each momentum, not of shape {matrices.shape}")
    if not np.isfinite(matrices).all():
        raise InputError("the Hamiltonian is not finite at every momentum")
    adjoint = matrices.conj().swapaxes(1, 2)
    if (skew := np.abs(matrices - adjoint).max()) > HERMITIAN_TOLERANCE * max(np.abs(matrices).max(), 1e-8):
        raise InputError(f"the Hamiltonian is not Hermitian: H(k) and its adjoint differ by {skew:.3g}")
    return (matrices + adjoint) / 2
