"""TRIQS HDF5 archives, old and new, read without TRIQS."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from slepdask.ensemble import COLUMN, ROW, TAU
from slepdask.errors import opt
from slepdask.readers.arrays import hdf5, hdf5_file, lazy, named_arrays
from slepdask.readers.codes import blocks
from slepdask.readers.codes.triqs import archive, meshes
from slepdask.readers.request import Request

if TYPE_CHECKING:
    import h5py

# The sixth differences of white noise are 3.6 times its fourth. Those of a smooth curve are far below its fourth.
_ROUGH = 2
_ROUNDING = 1e-9  # of the curve: smaller differences are no noise, however rough


def recognises_hdf5(request: Request, file: h5py.File) -> bool:
    return bool(file.visititems(lambda _, item: meshes.kind(item).startswith(("Gf", "BlockGf")) or None))


def read(request: Request) -> xr.DataArray:
    with hdf5_file.opened(request.path) as file:
        dataset = archive.choose(request, file)
        impurities = {number: _blocks(request, file[path]) for number, path in dataset.impurities.items()}
        is_fit = any(meshes.is_dlr(x) for path in dataset.impurities.values() for x in meshes.functions_in(file[path]))
    g = _joined(request, impurities)
    if _is_self_energy(request, dataset.name):
        request.note("it is a self-energy by its name")
        if "constant" in g.coords:
            request.note("the constant is the zeroth order of the stored tail")
        return g.assign_attrs(quantity="self_energy")
    g = g.drop_vars("constant", errors="ignore")
    if TAU in g.dims and not is_fit and _is_histogram(g):
        request.note("G(tau) is noisy from point to point, so it is taken as a histogram, as CT-HYB writes")
        g.attrs["histogram"] = True
    return g


def _is_self_energy(request: Request, path: str) -> bool:
    """By its name or that of its folder. `S_iw` is one, but `S_0` is a solver and `S_tau` a spin correlation."""
    names = path.lower().split("/")
    if request.statistics == "boson" or re.match(r"g|delta|chi", names[-1]):
        return False
    return any(re.search(r"sigma|self_?energy|^s_?i?(w|omega|freq)", name) for name in names)


def _is_histogram(g: xr.DataArray) -> bool:
    """An archive does not name its solver. One that bins each measurement in tau leaves independent noise."""
    if "k" in g.dims or g.sizes[TAU] < 8:
        return False
    curve = lazy.sample(g.isel(dict.fromkeys(g.dims[:-1], 0))).to_numpy().real
    fourth, sixth = (np.median(np.abs(np.diff(curve, order))) for order in (4, 6))
    return bool(sixth > _ROUGH * fourth and fourth > _ROUNDING * np.abs(curve).max())


def _blocks(request: Request, group: h5py.Group) -> dict[str | None, xr.DataArray]:
    """The blocks of a BlockGf by their names, or a single function without one."""
    if "block_names" not in group:
        return {None: _function(request, group)}
    stored = group["block_names"]
    if hdf5_file.is_group(stored):
        names = [hdf5.scalar(request, stored[str(index)]) for index in range(len(stored))]
    else:
        names = [named_arrays.scalar(name) for name in hdf5.load(request, stored)]
    return {name: _function(request, group[name]) for name in names}


def _joined(request: Request, impurities: dict[int, dict[str | None, xr.DataArray]]) -> xr.DataArray:
    """Impurities with the same blocks lie along `impurity`. Otherwise their blocks are labelled `impurity/block`."""
    layouts = {tuple((name, g.shape) for name, g in found.items()) for found in impurities.values()}
    if len(layouts) > 1:
        every = {f"{number}/{name or ''}".rstrip("/"): g for number, x in impurities.items() for name, g in x.items()}
        return blocks.join(request, every, "block")
    parts = {number: x[None] if None in x else blocks.join(request, x, "block") for number, x in impurities.items()}
    return blocks.join(request, parts, "impurity") if len(parts) > 1 else next(iter(parts.values()))


def _function(request: Request, group: h5py.Group) -> xr.DataArray:
    """One Gf as ([k,] orbital, orbital2, axis)."""
    if reason := meshes.obstacle(group):
        raise request.error(f"{group.name[1:]} is {reason}")
    dims = meshes.dimensions(group)
    g = meshes.with_points(request, group, _matrix(request, group["data"], dims))
    if "singularity/omin" in group and len(dims) == 1:
        tail = _matrix(request, group["singularity/data"], ["order"]).compute(scheduler="synchronous")
        zeroth = -hdf5.scalar(request, group["singularity/omin"])
        if 0 <= zeroth < tail.sizes["order"] and np.isfinite(tail).all() and tail.any():  # an unfitted tail is zero
            g.coords["constant"] = tail.isel(order=zeroth).real
    return g.assign_coords({ROW: np.arange(g.sizes[ROW]), COLUMN: np.arange(g.sizes[COLUMN])})


def _matrix(request: Request, data: h5py.Dataset, dims: list[str]) -> xr.DataArray:
    """An array whose first dimensions are these, as a matrix even if its values are scalars."""
    parts = ["complex"] if "__complex__" in data.attrs else []
    rank = data.ndim - len(dims) - len(parts)
    if rank not in (0, 2):
        raise request.error(f"{data.name} is neither scalar- nor matrix-valued; choose another with {opt('dataset')}")
    axis = next(dim for dim in dims if dim != "k")
    g = hdf5.labelled(request, data, [*dims, *[ROW, COLUMN][:rank], *parts], axis)
    return (g if rank else g.expand_dims([ROW, COLUMN])).transpose(..., ROW, COLUMN, axis)
