"""The files of one run of Wannier90: the hoppings in `_hr.dat` or `_tb.dat`, their `_wsvec.dat`, and the `.win`."""

import logging
import warnings
from collections import defaultdict
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Self

import numpy as np

from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.results.lattice.hamiltonian import Hoppings
from slepdask.results.wannier90 import Win
from slepdask.results.zone import Lattice

# Hoppings to the outermost cells that pass this part of the largest hopping shift the bands visibly when they move.
OUTER_HOPPINGS = 0.01


@dataclass(frozen=True)
class WannierModel:
    hoppings: Hoppings
    unit_cell: np.ndarray | None  # in ångström, if the file of the hoppings holds it
    win: Win | None

    @classmethod
    def read(cls, path: Path, lattice: Lattice | None = None) -> Self:
        """The `.win` file is the `lattice` if that is one, and else the one beside the hoppings."""
        beside = _companion(path, ".win")
        win = Win.named_by(lattice) or Win.named_by(beside)
        comment, _, body = path.read_text(errors="replace").partition("\n")
        hoppings, unit_cell = _parse(path, body)
        orbitals = hoppings.matrices.shape[-1]
        if win is not None and win.value("num_wann") not in (None, str(orbitals)):
            _warn(
                f"{win.path} has num_wann = {win.value('num_wann')}, and {path} {orbitals} orbitals; is it of that run?"
            )
        if shifts := _companion(path, "_wsvec.dat"):
            hoppings = _to_nearest_images(hoppings, shifts)
        elif reason := _why_shifts_are_due(hoppings, comment, win):
            _warn(
                f"{path} has no _wsvec.dat beside it, although {reason}; between the momenta of its mesh, the bands "
                "may be far from Wannier90's. Put that file there, or state use_ws_distance = false in the .win"
            )
        return cls(hoppings, unit_cell, win)

    @property
    def lattice(self) -> Lattice | None:
        if self.unit_cell is not None:
            return self.unit_cell
        return None if self.win is None else self.win.path

    def has_spinors(self, given: bool, *, counts_electrons: bool) -> bool:
        """Whether the orbitals include the spin, by the user's word or by that of the `.win` file."""
        if self.win is None or given:
            return given
        if self.win.is_on("spinors"):
            logging.getLogger("slepdask").info(f"note: each orbital holds one electron, by spinors in {self.win.path}")
            return True
        if counts_electrons and (spin := self.win.value("spin")):
            _warn(
                f"{self.win.path} is for spin {spin} alone, and the filling counts its bands for both spins; for the "
                f"electrons of that spin, give {opt('spinors', True)}"
            )
        return False


def _warn(message: str) -> None:
    warnings.warn(message, SlepdaskWarning, stacklevel=4)


def _companion(path: Path, ending: str) -> Path | None:
    """The file that Wannier90 keeps beside NAME_hr.dat or NAME_tb.dat under this other ending, if it is there."""
    if not path.name.endswith(("_hr.dat", "_tb.dat")):
        return None
    other = path.with_name(path.name[: -len("_hr.dat")] + ending)
    return other if other.is_file() else None


def _parse(path: Path, body: str) -> tuple[Hoppings, np.ndarray | None]:
    """The hoppings, and the lattice vectors with which a `_tb.dat` starts.

    Both files then have the numbers of orbitals and of cells, and each cell's degeneracy. An `_hr.dat` goes on with
    rows `R1 R2 R3 i j Re Im`. A `_tb.dat` has `R1 R2 R3` once above the rows `i j Re Im` of each cell, and after
    all those the matrices of the position, which are not needed.
    """
    is_tb = [len(line.split()) for line in body.split("\n", 4)[:4]] == [3, 3, 3, 1]
    kind = "_tb.dat" if is_tb else "_hr.dat"
    try:
        numbers = np.array(body.split(), float)
        unit_cell, numbers = (numbers[:9].reshape(3, 3), numbers[9:]) if is_tb else (None, numbers)
        size, count = int(numbers[0]), int(numbers[1])
    except (ValueError, IndexError, OverflowError):
        raise InputError(f"{path} is not a {kind} of Wannier90, which holds only numbers after one line") from None
    expected = 2 + count + count * (3 + 4 * size**2 if is_tb else 7 * size**2)
    if min(size, count) < 1 or numbers.size < expected or (numbers.size > expected and not is_tb):
        raise InputError(
            f"{path} announces {size} orbitals and {count} cells, which take {expected} numbers, but it holds "
            f"{numbers.size}; it may be cut short, or not be a {kind} of Wannier90"
        )
    degeneracy, entries = numbers[2 : 2 + count], numbers[2 + count : expected].reshape(count, -1)
    cells = entries[:, :3]
    rows = (entries[:, 3:] if is_tb else entries).reshape(count, size**2, -1)
    i, j, real, imaginary = np.moveaxis(rows[..., -4:], -1, 0)
    place = (i - 1) * size + j - 1
    complete = (np.sort(place, axis=1) == np.arange(size**2)).all() and (
        is_tb or (rows[..., :3] == cells[:, None]).all()
    )
    if not complete or not (degeneracy >= 1).all():
        raise InputError(f"{path}: each cell needs a positive degeneracy, and one row for each pair of orbitals")
    values = np.take_along_axis(real + 1j * imaginary, place.argsort(axis=1), axis=1)
    return Hoppings(cells=cells, matrices=(values / degeneracy[:, None]).reshape(count, size, size)), unit_cell


def _why_shifts_are_due(hoppings: Hoppings, comment: str, win: Win | None) -> str | None:
    """What suggests that Wannier90 moves some hoppings to other cells. It moves only those between two orbitals."""
    stated = None if win is None else win.is_on("use_ws_distance")
    if win is not None and (stated is False or win.is_on("write_ndegen_applied")):
        return None
    if stated:
        return "its .win file sets use_ws_distance"
    if hoppings.matrices.shape[-1] == 1:
        return None
    if win is not None or (comment.split()[:2] == ["written", "on"] and _reaches_the_edge(hoppings)):
        return "Wannier90 applies use_ws_distance by default from version 3.0"
    return None


def _reaches_the_edge(hoppings: Hoppings) -> bool:
    """Whether hoppings between different orbitals are still notable in the cells that lack a neighbour."""
    cells = set(map(tuple, hoppings.cells.tolist()))
    axes = np.eye(3)[np.ptp(hoppings.cells, axis=0) > 0]
    outer = [any(tuple(cell + step) not in cells for step in (*axes, *-axes)) for cell in hoppings.cells]
    sizes, between = np.abs(hoppings.matrices), 1 - np.eye(hoppings.matrices.shape[-1])
    largest = sizes[hoppings.cells.any(axis=1)].max(initial=0)
    return bool((sizes[outer] * between).max(initial=0) > OUTER_HOPPINGS * largest)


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
