"""Zarr and NetCDF, whose dimensions have names."""

import numpy as np
import xarray as xr
import zarr

from slepdask.ensemble import BIN, MATSUBARA, TAU
from slepdask.readers.arrays import lazy, named_arrays
from slepdask.readers.axes import AXES
from slepdask.readers.request import Request

_COORDINATES = ("error", "sign", "beta", "measured", "bin_count", "constant")


def read_zarr(request: Request) -> xr.DataArray:
    path = request.path.absolute()
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return named_arrays.assemble(request, {"g": node}, node.attrs)
    members = dict(node.arrays())
    if all(
        "_ARRAY_DIMENSIONS" in x.attrs or getattr(x.metadata, "dimension_names", None) or not x.ndim
        for x in members.values()
    ):
        return _labelled(request, xr.open_zarr(path, chunks=None, consolidated=False, decode_times=False))
    name = request.choose(sorted(set(members) - set(named_arrays.COMPANIONS)), "g")
    return named_arrays.assemble(request, members | {"g": members[name]}, {**node.attrs, **members[name].attrs})


def read_netcdf(request: Request) -> xr.DataArray:
    with request.path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    with xr.open_dataset(request.path.absolute(), engine=engine, decode_times=False, cache=False) as dataset:
        return _labelled(request, dataset)  # whatever stays lazy opens the file again by its path


def _labelled(request: Request, dataset: xr.Dataset) -> xr.DataArray:
    choices = [
        str(name) for name, x in dataset.data_vars.items() if x.ndim and name not in (*_COORDINATES, "covariance")
    ]
    on_axis = [name for name in choices if set(dataset[name].dims) & set(AXES)]
    name = request.choose(choices if request.dataset else on_axis or choices, "g")
    request.note(f"variable {name}")
    if f"{name}_error" in dataset and "error" not in dataset:
        dataset = dataset.rename({f"{name}_error": "error"})
    g = dataset.set_coords([key for key in _COORDINATES if key in dataset and key != name])[name]
    stored = dataset.attrs | g.attrs
    if "beta" in g.coords and not g["beta"].ndim:
        stored["beta"], g = g["beta"].item(), g.drop_vars("beta")
    if "beta" in g.coords:
        stored.pop("beta", None)
    if request.dims and len(set(request.dims)) == len(request.dims) == g.ndim:
        g = g.rename({old: new for old, new in zip(g.dims, request.dims, strict=True) if old != new})
    found = [str(dim) for dim in g.dims if dim in AXES]
    if len(found) != 1 or (request.dims and tuple(request.dims) != g.dims):
        raise request.error(f"{name} has the dimensions {g.dims}; name each with --dims, one of them tau or matsubara")
    axis = found[0]
    if axis in (TAU, MATSUBARA) and axis not in g.coords:
        g, axis = g.rename({axis: "index"}), "index"
    if g.dtype.kind not in "iufc" or not g.size:
        raise request.error(f"{name} holds no numbers; choose another variable with --dataset")
    if BIN not in g.dims and g.ndim > 1 and "error" not in g.coords and "covariance" not in dataset:
        request.warn(
            f"none of the dimensions {g.dims} is called bin, so each curve is a series; rename them with --dims"
        )
    for key in g.coords:
        if key != "error":
            g[key].variable.load()
    chunks = lazy.chunks(g.dims, g.shape, axis, g.dtype.itemsize)
    if lazy.stays_lazy(request, g.nbytes):
        g = g.copy(deep=False)
        for variable in (g.variable, *([g.coords["error"].variable] if "error" in g.coords else [])):
            variable.data = lazy.on_demand(request, variable.copy(deep=False), [chunks[d] for d in variable.dims])
    else:
        g = g.load()
    g = lazy.arranged(request, g.drop_encoding(), axis)
    g.attrs = named_arrays.attributes(request, stored)
    if "covariance" in dataset:
        series = [dim for dim in g.dims[:-1] if dim in dataset["covariance"].dims]
        g = named_arrays.with_covariance(request, g, np.asarray(dataset["covariance"].transpose(*series, ...)))
    return g
