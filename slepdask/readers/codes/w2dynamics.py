"""w2dynamics HDF5 files: G and the self-energy of every inequivalent atom, from the last iteration."""

import h5py
import numpy as np
import xarray as xr

from slepdask.ensemble import COLUMN, MATSUBARA, ROW, TAU
from slepdask.readers.arrays import hdf5
from slepdask.readers.request import Request, listing

_QUANTITIES = ("gtau", "gtau-full", "giw", "giw-full", "siw", "siw-full", "glocnew", "glocold")


def recognises_hdf5(file: h5py.File) -> bool:
    return (".axes" in file and ".config" in file) or ("axes" in file and "config" in file)


def read(request: Request) -> xr.DataArray:
    with h5py.File(request.path) as file:
        dot = "." if ".axes" in file else ""
        request.state_beta(float(hdf5.attribute(file[f"{dot}config"], "general.beta")), "the configuration")
        request.state_statistics("fermion", "the format")
        *place, name = (request.dataset or "gtau").strip("/").split("/")
        iterations = sorted(key for key in file if key.startswith(("dmft-", "stat-", "worm-")))  # "last" sorts last
        iteration = next((key for key in place if not key.startswith("ineq-")), iterations[-1] if iterations else "")
        if iteration not in file:
            raise request.error(
                f"it has no iteration {iteration!r}; start --dataset with one of: {listing(iterations)}"
            )
        keys = [key for key in place if key.startswith("ineq-")] or [
            k for k in file[iteration] if k.startswith("ineq-")
        ]
        atoms = {key: file[iteration][key] for key in keys}
        flaws = {quantity: _flaw(list(atoms.values()), quantity) for quantity in _QUANTITIES}
        if flaw := flaws.get(name, "is not a Green's function or self-energy"):
            usable = listing(quantity for quantity, flaw in flaws.items() if not flaw) or "none"
            raise request.error(f"{name} in {iteration} {flaw}; choose a usable one with --dataset: {usable}")
        axis, stored = (TAU, "taubin") if name.startswith("gtau") else (MATSUBARA, "iw")
        parts = [_quantity(request, atom, name, axis) for atom in atoms.values()]
        points = file[f"{dot}axes/{stored}"][...]
    request.note(f"dataset {iteration}/{name}, on the axis {stored}")
    if len({part.shape for part in parts}) > 1:
        raise request.error(f"its atoms differ in their bands; choose one, as in --dataset {keys[0]}/{name}")
    g = parts[0]
    if len(parts) > 1:
        g = xr.concat(parts, "ineq", coords="all", join="exact").assign_coords(ineq=[int(key[5:]) for key in keys])
    if g.sizes[ROW] == 1 and COLUMN not in g.dims:
        g = g.squeeze(ROW)
    g = g.assign_coords({dim: np.arange(size) for dim, size in g.sizes.items() if dim in ("spin", ROW, COLUMN)})
    return g.assign_coords({axis: points}).assign_attrs({"quantity": "self_energy"} if name.startswith("siw") else {})


def _flaw(atoms: list[h5py.Group], name: str) -> str | None:
    if not atoms or any(f"{name}/value" not in atom for atom in atoms):
        return "is missing"
    values = [atom[f"{name}/value"][...] for atom in atoms]
    if any(np.isnan(value).all() for value in values):
        return "is all NaN (worm runs do not measure it)"
    return None if all(value.any() for value in values) else "is all zero"


def _quantity(request: Request, atom: h5py.Group, name: str, axis: str) -> xr.DataArray:
    """One atom's values as (spin, orbital[, orbital2], axis)."""

    def spin_diagonal(values: np.ndarray) -> np.ndarray:
        return np.einsum("asbsx->sabx" if values.ndim == 5 else "asx->sax", values)

    values = atom[f"{name}/value"][...]
    if values.ndim == 5 and np.count_nonzero(values) > np.count_nonzero(spin_diagonal(values)):
        request.warn("elements between different spins are not used")
    dims = ["spin", *[ROW, COLUMN][: values.ndim // 2], axis]
    g = xr.DataArray(spin_diagonal(values), dims=dims)
    if "error" in atom[name]:
        g.coords["error"] = dims, spin_diagonal(atom[f"{name}/error"][...])
    moments = f"{name.replace('siw', 'smom')}/value"
    if name.startswith("siw") and moments in atom and np.isfinite(atom[moments][...]).all():
        g.coords["constant"] = dims[:-1], spin_diagonal(atom[moments][...])[..., 0].real
        request.note("the constant is the zeroth moment in smom")
    return g
