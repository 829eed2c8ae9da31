"""G(ω) or Σ(ω) as a BlockGf on a MeshReFreq, in the HDF5 layout of TRIQS 3. It is written without TRIQS."""

from __future__ import annotations

import re
import shutil
import warnings
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from slepdask.ensemble import COLUMN, LEGENDRE, MATSUBARA, ROW, TAU
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.results.export import destination
from slepdask.results.export.quantities import quantity_of
from slepdask.results.lattice.self_energy import with_matching_columns

if TYPE_CHECKING:
    import h5py

_NAMES = {"green": "G_w", "self-energy": "Sigma_w"}
_IMPURITY_DIMS = ("impurity", "ineq")  # each of their entries gets a BlockGf of its own
_BLOCK_DIMS = ("block", "spin")
# The readers label a block `0/up` if the impurities differ in their blocks, and `up[1]` if only diagonals were read.
_LABEL = re.compile(r"(?:(?P<impurity>\d+)(?:/|$))?(?P<block>.*?)(?:\[(?P<index>\d+)\])?")

Blocks = dict[str, np.ndarray]  # by name, each (omega, orbitals, orbitals)


def export_triqs(
    result: xr.Dataset, path: Path, quantity: str | None, grid: np.ndarray, *, group: str | None, overwrite: bool
) -> None:
    """Write a new archive, or with `group` add to the one that is there. One that fails leaves the older file whole."""
    own = "self-energy" if "self_energy" in result else "green"
    if quantity not in (None, own):
        raise InputError(f"{opt('format', 'triqs')} writes these spectra as {opt('quantity', own)}, not {quantity}")
    name = _NAMES[own] if group is None else group.strip("/")
    if not name:
        raise InputError("--group needs the name of the function in the archive, such as Sigma_w")
    by_impurity = _blocks(_retarded(with_matching_columns(result), own, grid))
    functions = {f"{name}_{key}" if len(by_impurity) > 1 else name: blocks for key, blocks in by_impurity.items()}

    import h5py  # slow to import

    adds = group is not None and path.is_file() and path.stat().st_size > 0
    if adds and not h5py.is_hdf5(path):
        raise InputError(f"{path} is no HDF5 archive, so nothing can be added to it; choose another output")
    if not adds:
        _check_replaceable(path, overwrite)
    with destination.replacing(path.resolve()) as partial:
        if adds:
            shutil.copy2(path, partial)
        with h5py.File(partial, "a" if adds else "w") as file:
            ours = destination.written_groups(file)
            for place, blocks in functions.items():
                _make_room(file, place, path, replaceable=overwrite or place in ours)
                _write(file[place], blocks, grid)
            file.attrs[destination.GROUPS] = sorted({*ours, *functions})


def _check_replaceable(path: Path, overwrite: bool) -> None:
    import h5py

    try:
        destination.check_replaceable(path, overwrite)
    except InputError:
        if not (path.is_file() and h5py.is_hdf5(path)):
            raise
        raise InputError(
            f"{path} exists and is no export of slepdask; to add the function to it, name that with --group, as in "
            "--group Sigma_w, or else choose another output"
        ) from None


def _retarded(result: xr.Dataset, quantity: str, grid: np.ndarray) -> xr.DataArray:
    """The complex function on the grid."""
    found = quantity_of(result.drop_vars([name for name in result if str(name).endswith("_samples")]), quantity, grid)
    function = found["self_energy"] if quantity == "self-energy" else found["green_real"] + 1j * found["green_imag"]
    if result.attrs.get("statistics") == "boson":
        function = function * _sign_of_bosons(result)
    return function.compute()


def _sign_of_bosons(store: xr.Dataset) -> xr.DataArray:
    """TRIQS scripts give a bosonic function either sign, so it goes back with that of the data."""
    data = store["g"].real.compute()
    if {ROW, COLUMN} <= set(data.dims):
        data = data.isel(dict.fromkeys((ROW, COLUMN), xr.DataArray(range(data.sizes[ROW]), dims="diagonal")))
        data = data.sum("diagonal", min_count=1)
    if MATSUBARA in data.dims:  # a positive function falls with the frequency, whatever constant it falls to
        size = -xr.cov(data, abs(data[MATSUBARA]), MATSUBARA)
    else:
        size = data.sum(TAU) if TAU in data.dims else data.isel({LEGENDRE: 0}, drop=True)
    return xr.where(size < 0, -1, 1)


def _blocks(function: xr.DataArray) -> dict[str, Blocks]:
    """The blocks of each impurity. Every dimension that is none of the impurity or the orbitals makes more blocks."""
    dims = [str(dim) for dim in function.dims if dim not in (ROW, COLUMN, "omega")]
    pieces: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
    for index in np.ndindex(*(function.sizes[dim] for dim in dims)):
        one = function.isel(dict(zip(dims, index, strict=True)))
        impurity, block = _names(one, dims)
        if not np.isfinite(one).all():
            raise InputError(
                f"a series of the block {block} failed, is pending or was not run, and a DMFT code would read NaN; "
                f"`slepdask info` says why, and {opt('select')} leaves it out"
            )
        pieces[impurity, block].append(_matrices(one))
    is_diagonal = COLUMN not in function.dims and function.sizes.get(ROW, 1) > 1
    if is_diagonal or any(len(parts) > 1 for parts in pieces.values()):
        message = "only the diagonals of these blocks are known, and their other elements are written as zero"
        warnings.warn(message, SlepdaskWarning, stacklevel=4)
    functions: dict[str, Blocks] = defaultdict(dict)
    for (impurity, block), parts in pieces.items():
        functions[impurity][block] = parts[0] if len(parts) == 1 else _diagonal(np.concatenate(parts, axis=2)[:, 0])
    return functions


def _names(one: xr.DataArray, dims: list[str]) -> tuple[str, str]:
    """The names of a series' impurity, which may be empty, and of its block."""
    impurity: list[str] = []
    block: list[str] = []
    for dim in dict.fromkeys([*(name for name in _BLOCK_DIMS if name in one.coords), *dims]):
        label = one[dim].item() if dim in one.coords else 0
        text = f"{label:g}" if isinstance(label, float) else str(label)
        if dim in _IMPURITY_DIMS:
            impurity.append(re.sub(r"\[\d+\]$", "", text))
        elif dim == "block" and (parts := _LABEL.fullmatch(text)):
            impurity += filter(None, [parts["impurity"]])
            block += filter(None, [parts["block"]])
        else:
            block.append(text if dim == "spin" and isinstance(label, str) else f"{dim}_{text}")
    return "_".join(impurity), "_".join(block).replace("/", "_") or "0"


def _matrices(one: xr.DataArray) -> np.ndarray:
    """(omega, orbitals, orbitals), from a matrix, a diagonal or a single series."""
    if COLUMN in one.dims:
        return one.transpose("omega", ROW, COLUMN).values
    return _diagonal(one.transpose("omega", ...).values.reshape(one.sizes["omega"], -1))


def _diagonal(values: np.ndarray) -> np.ndarray:
    return values[..., None] * np.eye(values.shape[-1])


def _make_room(file: h5py.File, place: str, path: Path, replaceable: bool) -> None:
    """An empty group at this place. TRIQS opens the groups above it as dictionaries."""
    import h5py

    if place in file:
        if not replaceable:
            raise InputError(
                f"{path} holds a {place} already; choose another --group, or give {opt('overwrite', True)} to replace "
                "it"
            )
        del file[place]
    parent = file
    for name in place.split("/"):
        if name not in parent:
            parent.create_group(name).attrs["Format"] = "Dict"
        if not isinstance(parent := parent[name], h5py.Group):
            raise InputError(f"{parent.name} in {path} is no group; choose another --group")


def _write(group: h5py.Group, blocks: Blocks, grid: np.ndarray) -> None:
    group.attrs["Format"] = "BlockGf"
    names = group.create_group("block_names")
    names.attrs["Format"] = "List"
    for position, (name, values) in enumerate(blocks.items()):
        names[str(position)] = name
        block = group.create_group(name)
        block.attrs["Format"] = "Gf"
        data = block.create_dataset("data", data=np.stack([values.real, values.imag], axis=-1), compression="gzip")
        data.attrs["__complex__"] = "1"
        mesh = block.create_group("mesh")
        mesh.attrs["Format"] = "MeshReFreq"
        mesh["min"], mesh["max"], mesh["size"] = grid[0], grid[-1], np.int64(grid.size)
