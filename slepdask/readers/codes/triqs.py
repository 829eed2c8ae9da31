"""TRIQS HDF5 archives, old and new, read without TRIQS."""

import re

import h5py
import numpy as np
import xarray as xr

from slepdask.ensemble import COLUMN, MATSUBARA, ROW, TAU
from slepdask.readers import axes
from slepdask.readers.arrays import hdf5, lazy, named_arrays
from slepdask.readers.request import Request


def _kind(item: h5py.HLObject) -> str:
    return str(hdf5.attribute(item, "Format", "TRIQS_HDF5_data_scheme"))


def _axis(group: h5py.HLObject) -> str | None:
    """The axis of a Green's function that can be continued."""
    if not isinstance(group, h5py.Group) or "mesh" not in group or "data" not in group:
        return None
    kinds = _kind(group), _kind(group["mesh"])
    names = {"ImTime": TAU, "ImFreq": MATSUBARA}
    return next(
        (axis for name, axis in names.items() for kind in kinds if re.match(f"(Gf|Mesh){name}(_s)?$", kind)), None
    )


def recognises_hdf5(file: h5py.File) -> bool:
    return bool(file.visititems(lambda _, item: _kind(item).startswith(("Gf", "BlockGf")) or None))


def read(request: Request) -> xr.DataArray:
    with h5py.File(request.path) as file:
        functions = {name: group for name, group in hdf5.walk(file).items() if _axis(group)}
        owners = {name: x.parent.name[1:] if "block_names" in x.parent else name for name, x in functions.items()}
        choices = dict.fromkeys([*owners.values(), *(functions if request.dataset else ())])
        name = request.choose(choices, "G_tau")
        request.note(f"dataset {name}")
        self_energy = bool(re.search(r"(^|/)(s_|sigma|self_?energy)", name.lower()))
        if name in functions:
            g = _function(request, functions[name], self_energy)
        else:
            group = file[f"/{name}"]
            g = _join(request, {block: _function(request, group[block], self_energy) for block in _blocks(group)})
    return g.assign_attrs(quantity="self_energy") if self_energy else g


def _blocks(group: h5py.Group) -> list[str]:
    names = group["block_names"]
    if isinstance(names, h5py.Group):
        return [named_arrays.scalar(names[str(index)][()]) for index in range(len(names))]
    return [named_arrays.scalar(name) for name in names[...]]


def _function(request: Request, group: h5py.Group, self_energy: bool) -> xr.DataArray:
    mesh, axis = group["mesh"], str(_axis(group))
    domain = mesh.get("domain", mesh)
    request.state_beta(float(domain["beta"][()]), "the mesh")
    request.state_statistics(
        "boson" if named_arrays.scalar(domain["statistic"][()])[0] == "B" else "fermion", "the mesh"
    )
    g = _matrix(request, group["data"], axis)
    size = g.sizes[axis]
    if axis == TAU:
        g.coords[TAU] = np.linspace(0, request.need_beta("build the grid"), size)
    else:
        one_sided = any(mesh[key][()] for key in ("positive_freq_only", "positive_only") if key in mesh)
        g.coords[MATSUBARA] = axes.frequencies(request, np.arange(size) - (0 if one_sided else size // 2))
    if self_energy and "singularity/omin" in group:
        tail = _matrix(request, group["singularity/data"], "order").compute(scheduler="synchronous")
        zeroth = -int(group["singularity/omin"][()])
        if 0 <= zeroth < tail.sizes["order"] and np.isfinite(tail).all() and tail.any():  # an unfitted tail is zero
            g.coords["constant"] = tail.isel(order=zeroth).real
            request.note("the constant is the zeroth order of the stored tail")
    return g.assign_coords({ROW: np.arange(g.sizes[ROW]), COLUMN: np.arange(g.sizes[COLUMN])})


def _matrix(request: Request, data: h5py.Dataset, axis: str) -> xr.DataArray:
    parts = ["complex"] if "__complex__" in data.attrs else []
    rank = data.ndim - 1 - len(parts)
    if rank not in (0, 2):
        raise request.error(f"{data.name} is neither scalar- nor matrix-valued; choose another with --dataset")
    g = lazy.labelled(request, lazy.Hdf5Array.of(data), [axis, *[ROW, COLUMN][:rank], *parts], axis)
    return g if rank else g.expand_dims([ROW, COLUMN])


def _join(request: Request, blocks: dict[str, xr.DataArray]) -> xr.DataArray:
    if len({g.shape for g in blocks.values()}) > 1:
        request.warn(
            "its blocks differ in size, so only their diagonals are used; name one block in --dataset for its matrix"
        )
        blocks = {
            f"{name}[{index}]": g.isel({ROW: index, COLUMN: index}, drop=True)
            for name, g in blocks.items()
            for index in range(g.sizes[ROW])
        }
    stated = all("constant" in g.coords for g in blocks.values())
    parts = [g if stated else g.drop_vars("constant", errors="ignore") for g in blocks.values()]
    joined = xr.concat(parts, "block", coords=["constant"] if stated else "minimal", compat="override", join="exact")
    return joined.assign_coords(block=list(blocks))
