"""Arrays that stay on disk. A worker opens the file for each piece that it needs, so only a path is pickled."""

import math
import uuid
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import dask.array as da
import h5py
import numpy as np
import xarray as xr
from numpy.lib import format as npy

from slepdask.ensemble import BIN, COLUMN, ROW
from slepdask.readers.request import Request

CHUNK_BYTES = 32 << 20  # smaller input is loaded at once
RUN_BYTES = range(1 << 10, 1 << 30)  # a contiguous run of this length is read faster than it is mapped


@dataclass(frozen=True)
class OnDisk:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)


@dataclass(frozen=True)
class RawArray(OnDisk):
    """Uncompressed values at an offset in a file."""

    offset: int
    fortran_order: bool

    def __getitem__(self, key: Any) -> np.ndarray:
        """A strided read of one mapping would leave the whole file resident, so it is done in stretches."""
        whole = self._mapped()
        view = whole[key]
        if not np.ndim(view):
            return np.array(view)
        result, slowest = np.empty(view.shape, self.dtype), int(np.argmax(np.abs(view.strides)))
        if view.size and view.ndim > 1 and view[0].flags.c_contiguous and view[0].nbytes in RUN_BYTES:
            first = self.offset + view.ctypes.data - whole.ctypes.data
            with self.path.open("rb", buffering=0) as file:
                for i, row in enumerate(result.reshape(len(result), -1).view(np.uint8)):
                    file.seek(first + i * view.strides[0])
                    if file.readinto(row.data) != row.size:
                        raise OSError(f"{self.path} has been cut short since it was opened")
            return result
        step = max(1, CHUNK_BYTES // 4 // max(1, abs(view.strides[slowest])))
        for start in range(0, view.shape[slowest], step):
            rows = (*[slice(None)] * slowest, slice(start, start + step))
            result[rows] = self._mapped()[key][rows]
        return result

    def _mapped(self) -> np.ndarray:
        return np.memmap(self.path, self.dtype, "r", self.offset, self.shape, "F" if self.fortran_order else "C")


def npy_header(request: Request, file: IO[bytes], end: int) -> RawArray:
    """The array whose `.npy` header starts at the file's position, and whose values must lie before `end`."""
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):  # NumPy remarks on headers in an old style
            shape, fortran_order, dtype = read_header(file)
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise request.error(f"it is no valid NumPy file ({error}); save it again") from error
    if dtype.hasobject:
        raise request.error("it holds pickled Python objects, which are never loaded; save plain numbers instead")
    if min(shape, default=1) < 1 or file.tell() + math.prod(shape) * dtype.itemsize > end:
        raise request.error(f"its array of shape {shape} is empty or cut short; save it again")
    return RawArray(request.path.absolute(), shape, dtype, file.tell(), fortran_order)


def open_npy(request: Request) -> RawArray:
    with request.path.open("rb") as file:
        return npy_header(request, file, request.path.stat().st_size)


@dataclass(frozen=True)
class Hdf5Array(OnDisk):
    """An HDF5 dataset. A compound of two reals is complex."""

    name: str

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> "Hdf5Array":
        dtype = np.dtype(complex) if len(dataset.dtype.names or ()) == 2 else dataset.dtype
        return cls(Path(dataset.file.filename).absolute(), dataset.shape or (), dtype, dataset.name)

    def __getitem__(self, key: Any) -> np.ndarray:
        with h5py.File(self.path) as file:
            values = np.asarray(file[self.name][key])
        names = values.dtype.names
        return values[names[0]] + 1j * values[names[1]] if names else values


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


def labelled(request: Request, source: Any, dims: Sequence[str], axis: str) -> xr.DataArray:
    """A stored array with its axis last and bins first. A dimension called "complex" holds real and imaginary parts."""
    if source.dtype.kind not in "iufc" or not math.prod(source.shape):
        raise request.error(f"its array of shape {source.shape} and type {source.dtype} holds no numbers; check it")
    if isinstance(source, np.ndarray) or not stays_lazy(request, math.prod(source.shape) * source.dtype.itemsize):
        values: Any = np.asarray(source[...])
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
