"""From a stored array to a labelled one, which is loaded if it is small and else read in pieces by Dask."""

from __future__ import annotations

import math
import uuid
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, COLUMN, ROW
from slepdask.readers import limits
from slepdask.readers.arrays.stored import OnDisk, PackedArray
from slepdask.readers.request import Request

if TYPE_CHECKING:
    import dask.array as da

CHUNK_BYTES = 32 << 20  # smaller input is loaded at once


class _Stamped:
    """An array in a file, which refuses to be read where that path is missing or holds another file."""

    def __init__(self, source: Any, path: Path) -> None:
        self.source, self.path, self.stamp = source, path, _stamp(path)
        self.shape, self.dtype, self.ndim = source.shape, source.dtype, source.ndim

    def __getitem__(self, key: Any) -> np.ndarray:
        if _stamp(self.path) != self.stamp:
            raise FileNotFoundError(f"{self.path} has changed since it was opened")
        return np.asarray(self.source[key])


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size if path.is_file() else 0, int(status.st_mtime)


def on_demand(request: Request, source: Any, sizes: Sequence[int]) -> da.Array:
    """A Dask array with chunks of these sizes, for an array in the request's file."""
    import dask.array as da  # slow to import, and small input does without it

    stamped = _Stamped(source, source.path if isinstance(source, OnDisk) else request.path.absolute())
    return da.from_array(stamped, tuple(sizes), f"read-{uuid.uuid4().hex}", meta=np.empty(0, source.dtype))


def chunks(dims: Sequence[Hashable], shape: Sequence[int], axis: Hashable, itemsize: int) -> dict[Hashable, int]:
    """Chunks of at most CHUNK_BYTES. They cut between series first, then matrices, then bins; never the axis.

    A task reads the whole chunk that holds its series, so series share one only up to an eighth of that size.
    """
    sizes = dict(zip(dims, shape, strict=True))
    room = CHUNK_BYTES // max(itemsize, 8)
    result = {}
    for dim in dict.fromkeys([axis, "complex", BIN, ROW, COLUMN, *reversed(dims)]):
        if dim in sizes:
            most = room if dim in (BIN, ROW, COLUMN) else room // 8
            result[dim] = max(1, sizes[dim] if dim in (axis, "complex") else min(sizes[dim], most))
            room //= result[dim]
    return result


def stays_lazy(request: Request, size: int) -> bool:
    return size > CHUNK_BYTES or request.stay_lazy


def size_of(source: Any) -> int:
    """The bytes that a stored array declares."""
    return math.prod(source.shape) * source.dtype.itemsize


def check_declared(request: Request, source: Any, dims: Sequence[Hashable], axis: Hashable) -> None:
    """Refuse a stored array that passes the limits, or of which no piece can be read without unpacking too much."""
    limits.check_sizes(request, dict(zip(dims, source.shape, strict=True)), axis)
    limits.check(request, "bytes in an array", size_of(source))
    limits.check(request, "bytes to load at once", chunk_size(source))


def chunk_size(source: Any) -> int:
    """The bytes that are unpacked together."""
    return math.prod(getattr(source, "chunks", None) or ()) * source.dtype.itemsize


def load(request: Request, source: Any) -> np.ndarray:
    """All of a stored array, unless it declares more than may be loaded at once."""
    if not isinstance(source, np.ndarray):
        limits.check(request, "bytes to load at once", max(size_of(source), chunk_size(source)))
    return np.asarray(source[...])


def labelled(request: Request, source: Any, dims: Sequence[str], axis: str) -> xr.DataArray:
    """A stored array with its axis last and bins first. A dimension called "complex" holds real and imaginary parts."""
    if source.dtype.kind not in "iufc" or not math.prod(source.shape):
        raise request.error(f"its array of shape {source.shape} and type {source.dtype} holds no numbers; check it")
    check_declared(request, source, dims, axis)
    if isinstance(source, np.ndarray | PackedArray) or not stays_lazy(request, size_of(source)):
        values: Any = load(request, source)
    else:
        sizes = chunks(dims, source.shape, axis, source.dtype.itemsize)
        values = on_demand(request, source, [sizes[dim] for dim in dims])
    return arranged(request, xr.DataArray(values, dims=dims), axis)


def arranged(request: Request, g: xr.DataArray, axis: str) -> xr.DataArray:
    if "complex" in g.dims:
        if g.sizes["complex"] != 2:
            raise request.error(f"the axis called complex has length {g.sizes['complex']}, not 2; check --dims")
        g = (g.isel(complex=0, drop=True) + 1j * g.isel(complex=1, drop=True)).assign_attrs(g.attrs)
    return g.transpose(BIN, ..., axis, missing_dims="ignore")


def sample(g: xr.DataArray, limit: int = 1 << 19) -> xr.DataArray:
    """The first bins of the first series, in memory: enough to judge the data by, and quick however large they are."""
    room = max(1, limit // g.shape[-1])
    corner = {}
    for position, dim in enumerate(g.dims[:-1]):
        size = g.chunks[position][0] if g.chunks else g.shape[position]
        corner[dim] = slice(max(1, min(size, room, 200 if dim == BIN else size)))
        room //= corner[dim].stop
    return g.isel(corner).compute(scheduler="synchronous")
