"""Arrays in files, read by indexing. Each opens its file anew for every piece, so only a path is pickled."""

from __future__ import annotations

import math
import warnings
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from tokenize import TokenError
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.lib import format as npy

from slepdask.readers.arrays import hdf5_file
from slepdask.readers.request import Request

if TYPE_CHECKING:
    import h5py

RUN_BYTES = range(1 << 10, 1 << 30)  # a contiguous run of this length is read faster than it is mapped
STRETCH_BYTES = 8 << 20  # how much of a file one mapping may touch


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
        whole = self._mapped()
        view = whole[key]
        if not np.ndim(view):
            return np.array(view)
        if view.size and view.ndim > 1 and view[0].flags.c_contiguous and view[0].nbytes in RUN_BYTES:
            return self._read_runs(view, self.offset + view.ctypes.data - whole.ctypes.data)
        # A strided read of one mapping would leave the whole file resident, so it is done in stretches.
        result, slowest = np.empty(view.shape, self.dtype), int(np.argmax(np.abs(view.strides)))
        step = max(1, STRETCH_BYTES // max(1, abs(view.strides[slowest])))
        for start in range(0, view.shape[slowest], step):
            rows = (*[slice(None)] * slowest, slice(start, start + step))
            result[rows] = self._mapped()[key][rows]
        return result

    def _read_runs(self, view: np.ndarray, first: int) -> np.ndarray:
        """The values of a view whose rows are contiguous, and which starts at this place in the file."""
        result = np.empty(view.shape, self.dtype)
        with self.path.open("rb", buffering=0) as file:
            for i, row in enumerate(result.reshape(len(result), -1).view(np.uint8)):
                file.seek(first + i * view.strides[0])
                if file.readinto(row.data) != row.size:
                    raise OSError(f"{self.path} has been cut short since it was opened")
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
    path = request.path.absolute()
    return RawArray(path=path, shape=shape, dtype=dtype, offset=file.tell(), fortran_order=fortran_order)


def open_npy(request: Request) -> RawArray:
    with request.path.open("rb") as file:
        return npy_header(request, file, request.path.stat().st_size)


@dataclass(frozen=True)
class PackedArray(OnDisk):
    """A member of an `.npz` file that is read whole."""

    member: str

    def __getitem__(self, key: Any) -> np.ndarray:
        with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
            return npy.read_array(file, allow_pickle=False)[key]


@dataclass(frozen=True)
class Hdf5Array(OnDisk):
    """An HDF5 dataset. Of a compound, `fields` are read: one as the value, or two as its real and imaginary part."""

    name: str
    chunks: tuple[int, ...] | None
    fields: tuple[str, ...] = ()

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> Hdf5Array:
        """A compound of two reals is complex, in the order in which they are stored."""
        names = dataset.dtype.names or ()
        fields = names if len(names) == 2 and all(dataset.dtype[name].kind in "iuf" for name in names) else ()
        dtype = np.dtype(complex) if fields else dataset.dtype
        path = Path(dataset.file.filename).absolute()
        shape = dataset.shape or ()
        return cls(path=path, shape=shape, dtype=dtype, name=dataset.name, chunks=dataset.chunks, fields=fields)

    def reading(self, *fields: str) -> Hdf5Array:
        """The same compound, with these as its `fields`."""
        return replace(self, fields=fields, dtype=np.dtype(complex if len(fields) == 2 else float))

    def __getitem__(self, key: Any) -> np.ndarray:
        with hdf5_file.opened(self.path) as file:
            values = np.asarray(file[self.name][key])
        if len(self.fields) == 2:
            return values[self.fields[0]] + 1j * values[self.fields[1]]
        return values[self.fields[0]].astype(float) if self.fields else values
