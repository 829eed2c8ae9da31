"""From a stored array to a labelled one, which is loaded if it is small and else read in pieces by Dask."""

from __future__ import annotations

import math
import re
import uuid
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, COLUMN, ROW
from slepdask.errors import opt
from slepdask.readers import limits
from slepdask.readers.arrays.stored import OnDisk, PackedArray
from slepdask.readers.request import Request, listing

if TYPE_CHECKING:
    import dask.array as da

CHUNK_BYTES = 32 << 20  # smaller input is loaded at once
REAL_WORDS, IMAGINARY_WORDS = {"r", "re", "real"}, {"i", "im", "imag", "imaginary"}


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


def labelled(request: Request, source: Any, dims: Sequence[str], axis: str, parts: Any = None) -> xr.DataArray:
    """A stored array with its axis last and bins first.

    A dimension called "complex" holds real and imaginary parts, in the order of the stored labels `parts` if given.
    """
    if source.dtype.kind not in "iufc" or not math.prod(source.shape):
        raise request.error(f"its array of shape {source.shape} and type {source.dtype} holds no numbers; check it")
    check_declared(request, source, dims, axis)
    if isinstance(source, np.ndarray | PackedArray) or not stays_lazy(request, size_of(source)):
        values: Any = load(request, source)
    else:
        sizes = chunks(dims, source.shape, axis, source.dtype.itemsize)
        values = on_demand(request, source, [sizes[dim] for dim in dims])
    labels = {"complex": load(request, parts)} if parts is not None and "complex" in dims else {}
    return arranged(request, xr.DataArray(values, labels, dims), axis)


def arranged(request: Request, g: xr.DataArray, axis: str) -> xr.DataArray:
    if "complex" in g.dims:
        if g.sizes["complex"] != 2:
            raise request.error(f"the axis called complex has length {g.sizes['complex']}, not 2; check {opt('dims')}")
        real, imaginary = (g.isel(complex=at, drop=True) for at in _order_of_parts(request, g["complex"].values))
        joined = (real + 1j * imaginary).assign_attrs(g.attrs)
        if "error" in g.coords and "complex" in g["error"].dims:
            joined.coords["error"] = real["error"].variable + 1j * imaginary["error"].variable
        g = joined
    return g.transpose(BIN, ..., axis, missing_dims="ignore")


def _part(label: Any) -> int | None:
    """0 for a label such as "Re" or "G_real", and 1 for one of the imaginary part."""
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    words = set(re.findall("[a-z]+", re.sub("^(Re|Im)(?=[A-Z])", r"\1 ", text).lower()))
    is_real, is_imaginary = bool(words & REAL_WORDS), bool(words & IMAGINARY_WORDS)
    return None if is_real == is_imaginary else int(is_imaginary)


def _order_of_parts(request: Request, labels: np.ndarray) -> np.ndarray:
    """The positions of the real and of the imaginary part. Of two numbers, the lower stands for the real part."""
    if labels.dtype.kind in "iufb":
        return np.argsort(labels, kind="stable")
    parts = list(map(_part, labels))
    if set(parts) != {0, 1}:
        raise request.error(f"the axis called complex has the labels {listing(labels)}; label it real and imag")
    return np.array([parts.index(0), parts.index(1)])


def dims_of_parts(g: xr.DataArray) -> list[Hashable]:
    """The dimensions whose two labels say real and imaginary, whatever they are called. Single letters may not."""
    pairs = {dim: g[dim].values for dim in g.dims if g.sizes[dim] == 2 and g.dtype.kind != "c"}
    spelt_out = (dim for dim, labels in pairs.items() if all(len(str(label)) > 1 for label in labels))
    return [] if "complex" in g.dims else [dim for dim in spelt_out if set(map(_part, pairs[dim])) == {0, 1}]


def sample(g: xr.DataArray, limit: int = 1 << 19) -> xr.DataArray:
    """The first bins of the first series, in memory: enough to judge the data by, and quick however large they are."""
    room = max(1, limit // g.shape[-1])
    corner = {}
    for position, dim in enumerate(g.dims[:-1]):
        size = g.chunks[position][0] if g.chunks else g.shape[position]
        corner[dim] = slice(max(1, min(size, room, 200 if dim == BIN else size)))
        room //= corner[dim].stop
    return g.isel(corner).compute(scheduler="synchronous")
