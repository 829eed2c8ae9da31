"""w2dynamics HDF5 files: G or the self-energy of every inequivalent atom, from the last iteration."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from slepdask.ensemble import COLUMN, MATSUBARA, ROW, TAU
from slepdask.errors import opt
from slepdask.readers.arrays import hdf5, hdf5_file, named_arrays
from slepdask.readers.codes import blocks
from slepdask.readers.companion_files import Parameters
from slepdask.readers.request import Request, listing

if TYPE_CHECKING:
    import h5py

_QUANTITIES = ("gtau", "gtau-full", "giw", "giw-full", "siw", "siw-full", "glocnew", "glocold")
# Statistics steps follow the DMFT loop, and measure the same. Worm steps come last, but measure other things.
_STAGES = ("worm", "dmft", "stat")
_ITERATION = re.compile(rf"({'|'.join(_STAGES)})-(\d+|last)")


@dataclass(frozen=True)
class _Atom:
    """Where an atom's quantities are. Version 2 has a group for each atom; version 1 has a first axis over them."""

    group: h5py.Group
    index: int | None = None

    def load(self, request: Request, path: str) -> np.ndarray | None:
        if path not in self.group:
            return None
        values = hdf5.load(request, self.group[path])
        return values if self.index is None else values[self.index]


def recognises_hdf5(request: Request, file: h5py.File) -> bool:
    return (".axes" in file and ".config" in file) or ("axes" in file and ("config" in file or "configfile" in file))


def read(request: Request) -> xr.DataArray:
    *place, name = (request.dataset or "gtau").strip("/").split("/")
    axis, axis_name = (TAU, "taubin") if name.startswith("gtau") else (MATSUBARA, "iw")
    with hdf5_file.opened(request.path) as file:
        dot = "." if ".axes" in file else ""
        _take_beta(request, file, f"{dot}config")
        request.state_statistics("fermion", "the format")
        iteration = _iteration(request, file, name, next((key for key in place if not key.startswith("ineq-")), None))
        atoms = _atoms(request, file[iteration], [key for key in place if key.startswith("ineq-")])
        _check_usable(request, atoms, iteration, name)
        parts = {number: _quantity(request, atom, name, axis) for number, atom in atoms.items()}
        points = hdf5.load(request, file[f"{dot}axes/{axis_name}"])
    request.note(f"dataset {iteration}/{name}, on the axis {axis_name}")
    g = blocks.join(request, parts, "ineq") if len(parts) > 1 else next(iter(parts.values()))
    if g.sizes.get(ROW) == 1 and COLUMN not in g.dims:
        g = g.squeeze(ROW)
    g = g.assign_coords({dim: np.arange(size) for dim, size in g.sizes.items() if dim in ("spin", ROW, COLUMN)})
    if axis == TAU:  # each value is the average over one of equal cells, and taubin has their centres
        g.attrs["histogram"] = True
    elif name.startswith("siw"):
        g.attrs["quantity"] = "self_energy"
    return g.assign_coords({axis: points})


def _take_beta(request: Request, file: h5py.File, config: str) -> None:
    if config in file:
        request.state_beta(float(hdf5.attribute(file[config], "general.beta")), "the configuration")
    else:  # the oldest files keep only the text of the configuration
        lines = [named_arrays.scalar(line).partition("#")[0] for line in hdf5.load(request, file["configfile"])]
        Parameters.in_lines(request, lines, "the configuration").take_beta()


def _iteration(request: Request, file: h5py.File, name: str, wanted: str | None) -> str:
    """The one that is wanted, or else the last that holds this quantity."""

    def order(key: str) -> tuple[int, float]:
        stage, number = key.split("-")
        return _STAGES.index(stage), np.inf if number == "last" else int(number)

    newest_first = sorted((key for key in file if _ITERATION.fullmatch(key) and file.get(key)), key=order, reverse=True)
    if wanted is not None and wanted in file:
        return wanted
    if wanted is not None or not newest_first:
        problem = f"it has no iteration {wanted!r}" if wanted else "it has no iteration"
        raise request.error(f"{problem}; start {opt('dataset')} with one of: {listing(newest_first) or 'none'}")
    for key in newest_first:
        atoms = _atoms(request, file[key], [])
        if atoms and all(f"{name}/value" in atom.group for atom in atoms.values()):
            if key != newest_first[0]:
                request.warn(f"{newest_first[0]} has no {name}, so it is taken from {key}")
            return key
    return newest_first[0]


def _atoms(request: Request, iteration: h5py.Group, wanted: list[str]) -> dict[int, _Atom]:
    """The atoms by their numbers, from 1: all, or those that are wanted."""
    atoms = {int(key[5:]): _Atom(iteration[key]) for key in iteration if re.fullmatch(r"ineq-\d+", key)}
    stored = [iteration[f"{name}/value"] for name in _QUANTITIES if f"{name}/value" in iteration]
    if stored and not atoms:
        atoms = {index + 1: _Atom(iteration, index) for index in range(len(hdf5.load(request, stored[0])))}
    numbers = {f"ineq-{number:03}": number for number in atoms}
    if missing := set(wanted) - set(numbers):
        raise request.error(f"it has no {missing.pop()}; name one of these in {opt('dataset')}: {listing(numbers)}")
    return {numbers[key]: atoms[numbers[key]] for key in wanted or numbers}


def _check_usable(request: Request, atoms: dict[int, _Atom], iteration: str, name: str) -> None:
    """Refuse a quantity that was not measured, and note which others were."""
    flaws = {quantity: _flaw(request, atoms, quantity) for quantity in _QUANTITIES}
    request.others += [quantity for quantity, flaw in flaws.items() if not flaw and quantity != name]
    if flaw := flaws.get(name, "is not among the Green's functions and self-energies that are read"):
        cure = f"choose a usable one with {opt('dataset')}: {listing(request.others)}"
        raise request.error(f"{name} in {iteration} {flaw}; {cure if request.others else 'no other is usable either'}")


def _flaw(request: Request, atoms: dict[int, _Atom], name: str) -> str | None:
    for atom in atoms.values():
        values = atom.load(request, f"{name}/value")
        if values is None:
            return "is missing"
        if np.isnan(values).all():
            return "is all NaN (worm runs do not measure it)"
        if not values.any():
            return "is all zero"
    return None if atoms else "is missing"


def _quantity(request: Request, atom: _Atom, name: str, axis: str) -> xr.DataArray:
    """One atom's values as (spin, orbital[, orbital2], axis)."""
    values = np.asarray(atom.load(request, f"{name}/value"))
    if values.ndim == 5 and np.count_nonzero(values) > np.count_nonzero(_spin_diagonal(values)):
        request.warn("elements between different spins are not used")
    dims = ["spin", ROW, COLUMN, axis] if values.ndim == 5 else ["spin", ROW, axis]
    g = xr.DataArray(_spin_diagonal(values), dims=dims)
    if (error := atom.load(request, f"{name}/error")) is not None:
        if axis == MATSUBARA and not error.imag.any():  # it is sqrt(var Re + var Im), which the parts share equally
            error = error * (1 + 1j) / np.sqrt(2)
        g.coords["error"] = dims, _spin_diagonal(error)
    moments = atom.load(request, f"{name.replace('siw', 'smom')}/value") if name.startswith("siw") else None
    if moments is not None and np.isfinite(moments).all():
        g.coords["constant"] = dims[:-1], _spin_diagonal(moments)[..., 0].real
        request.note("the constant is the zeroth moment in smom")
    return g


def _spin_diagonal(values: np.ndarray) -> np.ndarray:
    """From (band, spin, x) or (band, spin, band, spin, x) to the spin first."""
    return np.einsum("asbsx->sabx" if values.ndim == 5 else "asx->sax", values)
