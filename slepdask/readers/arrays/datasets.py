"""Zarr and NetCDF, whose dimensions have names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from slepdask.ensemble import BIN, MOMENTA
from slepdask.errors import opt
from slepdask.readers import limits
from slepdask.readers.arrays import hdf5_file, lazy, named_arrays, points
from slepdask.readers.axes import AXES
from slepdask.readers.request import Request

if TYPE_CHECKING:
    import zarr

_COORDINATES = ("error", "sign", "beta", "measured", "bin_count", "constant", *MOMENTA)


def read_zarr(request: Request) -> xr.DataArray:
    import zarr  # slow to import, and no other format needs it

    path = request.path.absolute()
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return named_arrays.assemble(request, {"g": node}, node.attrs)
    members = dict(node.arrays())
    if all(map(_names_its_dimensions, members.values())):
        _check_before_opening(request, members)
        return _labelled(request, xr.open_zarr(path, chunks=None, consolidated=False, decode_times=False))
    name = request.choose(points.without_points(request, sorted(set(members) - set(named_arrays.COMPANIONS))), "g")
    g = named_arrays.assemble(request, members | {"g": members[name]}, {**node.attrs, **members[name].attrs})
    return points.with_stored_points(request, g, members, name)


def _names_its_dimensions(array: zarr.Array) -> bool:
    names = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    return bool(names) or not array.ndim


def read_netcdf(request: Request) -> xr.DataArray:
    is_hdf5 = hdf5_file.is_hdf5(request.path)  # the older kind is not compressed, and so holds all that it declares
    if is_hdf5:
        with hdf5_file.opened(request.path) as file:
            _check_before_opening(request, {name: x for name, x in file.items() if hdf5_file.is_dataset(x)})
    engine = "h5netcdf" if is_hdf5 else "scipy"
    with xr.open_dataset(request.path.absolute(), engine=engine, decode_times=False, cache=False) as dataset:
        return _labelled(request, dataset)  # whatever stays lazy opens the file again by its path


def _check_before_opening(request: Request, arrays: Mapping[str, Any]) -> None:
    """Xarray loads the labels of every dimension as it opens a file."""
    for name, array in arrays.items():
        if array.ndim == 1:
            limits.check_sizes(request, {name: array.shape[0]}, name if name in AXES else None)
        limits.check(request, "bytes to load at once", lazy.chunk_size(array))


def _labelled(request: Request, dataset: xr.Dataset) -> xr.DataArray:
    g = _variable(request, dataset)
    name = str(g.name)
    stored = dataset.attrs | g.attrs
    if "beta" in g.coords and g["beta"].ndim:
        stored.pop("beta", None)
    elif "beta" in g.coords:
        stored["beta"], g = g["beta"].item(), g.drop_vars("beta")
    g, axis = _with_axis(request, g)
    g = g.rename(dict.fromkeys(lazy.dims_of_parts(g)[:1], "complex"))
    request.stored_dims = [str(dim) for dim in g.dims]
    is_mean = request.errors or request.covariance or "error" in g.coords or "covariance" in dataset
    if BIN not in g.dims and len(set(g.dims) - {"complex"}) > 1 and not is_mean:
        request.warn(
            f"none of the dimensions {g.dims} is called bin, so each curve is a series; rename them with {opt('dims')}"
        )
    g = lazy.arranged(request, _loaded_or_lazy(request, g, axis).drop_encoding(), axis)
    g.attrs = named_arrays.attributes(request, stored)
    if "covariance" in dataset:
        covariance = dataset["covariance"].variable
        series = [dim for dim in g.dims[:-1] if dim in covariance.dims]
        g = named_arrays.with_covariance(request, g, lazy.load(request, covariance.transpose(*series, ...)))
    return points.with_stored_points(request, g, {str(key): x for key, x in dataset.variables.items()}, name)


def _variable(request: Request, dataset: xr.Dataset) -> xr.DataArray:
    """The chosen variable, with the variables that belong to it as coordinates."""
    aside = (*_COORDINATES, "covariance")
    choices = [str(name) for name, x in dataset.data_vars.items() if x.ndim and name not in aside]
    on_axis = [name for name in choices if set(dataset[name].dims) & set(AXES)]
    name = request.choose(points.without_points(request, choices if request.dataset else on_axis or choices), "g")
    if f"{name}_error" in dataset:
        dataset = dataset.drop_vars("error", errors="ignore").rename({f"{name}_error": "error"})
    g = dataset.set_coords([key for key in _COORDINATES if key in dataset])[name]
    if g.dtype.kind not in "iufc" or not g.size:
        raise request.error(f"{name} holds no numbers; choose another variable with {opt('dataset')}")
    return g


def _with_axis(request: Request, g: xr.DataArray) -> tuple[xr.DataArray, str]:
    """The variable with the names of --dims, and which dimension is its axis."""
    if request.dims and len(set(request.dims)) == len(request.dims) == g.ndim:
        g = g.rename({old: new for old, new in zip(g.dims, request.dims, strict=True) if old != new})
    found = [str(dim) for dim in g.dims if dim in AXES]
    if len(found) != 1 or (request.dims and tuple(request.dims) != g.dims):
        raise request.error(
            f"{g.name} has the dimensions {g.dims}; name each with {opt('dims')}, one of them tau or matsubara"
        )
    return g, found[0]


def _loaded_or_lazy(request: Request, g: xr.DataArray, axis: str) -> xr.DataArray:
    """The labels in memory, and the values and their errors too unless they are large."""
    lazy.check_declared(request, g.variable, g.dims, axis)
    for name, labels in g.coords.variables.items():
        if name != "error":
            limits.check(request, "bytes to load at once", labels.nbytes)
            labels.load()
    if not lazy.stays_lazy(request, g.nbytes):
        return g.load()
    chunks = lazy.chunks(g.dims, g.shape, axis, g.dtype.itemsize)
    g = g.copy(deep=False)
    for variable in (g.variable, *([g.coords["error"].variable] if "error" in g.coords else [])):
        variable.data = lazy.on_demand(request, variable.copy(deep=False), [chunks[dim] for dim in variable.dims])
    return g
