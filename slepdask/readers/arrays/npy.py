"""NumPy's `.npy` and `.npz` files. Arrays of Python objects are refused, never unpickled."""

import struct
import zipfile
from typing import Any

import xarray as xr
from numpy.lib import format as npy

from slepdask.readers.arrays import lazy, named_arrays
from slepdask.readers.request import Request
from slepdask.readers.tables import columns
from slepdask.readers.tables.table import Table


def read_npy(request: Request) -> xr.DataArray:
    array = lazy.open_npy(request)
    if request.columns and array.ndim == 2 and array.dtype.kind in "iuf":
        table = Table(array.shape[1])
        table.append(array[...].astype(float), range(1, array.shape[0] + 1))
        return columns.read(request, table)
    if request.columns:
        raise request.error(f"an array of shape {array.shape} is no table; name its axes with --dims, not --columns")
    return named_arrays.assemble(request, {"g": array}, {})


def read_npz(request: Request) -> xr.DataArray:
    with zipfile.ZipFile(request.path) as archive:
        members = {info.filename[:-4]: info for info in archive.infolist() if info.filename.endswith(".npy")}
        if not members:
            raise request.error("it is a zip archive without NumPy arrays; unpack it, or save a spreadsheet as CSV")
        name = request.choose((name for name in members if name not in named_arrays.COMPANIONS), "g")
        found = {key: _member(request, archive, members[key]) for key in named_arrays.COMPANIONS if key in members}
        dims = request.dims or ([named_arrays.scalar(dim) for dim in found["dims"][...]] if "dims" in found else [])
        found |= {dim: _member(request, archive, members[dim]) for dim in dims if dim in members}
        return named_arrays.assemble(request, found | {"g": _member(request, archive, members[name])}, {})


def _member(request: Request, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Any:
    if info.compress_type != zipfile.ZIP_STORED or not lazy.stays_lazy(request, info.file_size):
        with archive.open(info) as file:
            lazy.npy_header(request, file, info.file_size)
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)
    with request.path.open("rb") as raw:
        raw.seek(info.header_offset + 26)  # the lengths of the two fields that end a member's own header
        start = info.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
        raw.seek(start)
        return lazy.npy_header(request, raw, start + info.file_size)
