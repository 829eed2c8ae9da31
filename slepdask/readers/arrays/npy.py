"""NumPy's `.npy` and `.npz` files. Arrays of Python objects are refused, never unpickled."""

import struct
import zipfile

import xarray as xr

from slepdask.errors import opt
from slepdask.readers.arrays import lazy, named_arrays, points, stored
from slepdask.readers.request import Request
from slepdask.readers.tables import columns


def read_npy(request: Request) -> xr.DataArray:
    array = stored.open_npy(request)
    if not request.columns:
        return named_arrays.plain(request, array)
    if array.ndim != 2 or array.dtype.kind not in "iuf":
        raise request.error(
            f"an array of shape {array.shape} is no table; name its axes with {opt('dims')}, not {opt('columns')}"
        )
    return columns.from_array(request, lazy.load(request, array))


def read_npz(request: Request) -> xr.DataArray:
    with zipfile.ZipFile(request.path) as archive:
        members = {info.filename[:-4]: info for info in archive.infolist() if info.filename.endswith(".npy")}
        if not members:
            raise request.error("it is a zip archive without NumPy arrays; unpack it, or save a spreadsheet as CSV")
        choices = (name for name in members if name not in (*named_arrays.COMPANIONS, *(request.dims or ())))
        name = request.choose(points.without_points(request, choices), "g")
        found = {key: _member(request, archive, members[key]) for key in named_arrays.COMPANIONS if key in members}
        dims = request.dims or named_arrays.stated_dims(request, found)
        found |= {dim: _member(request, archive, members[dim]) for dim in dims if dim in members}
        g = named_arrays.assemble(request, found | {"g": _member(request, archive, members[name])}, {})
        grids = {key: _member(request, archive, members[key]) for key in members if points.may_be_points(request, key)}
        return points.with_stored_points(request, g, grids, name)


def _member(request: Request, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> stored.OnDisk:
    """A member of the archive. Only one that is stored without compression can be read in pieces."""
    if info.compress_type != zipfile.ZIP_STORED or not lazy.stays_lazy(request, info.file_size):
        with archive.open(info) as file:
            declared = stored.npy_header(request, file, info.file_size)
        return stored.PackedArray(path=declared.path, shape=declared.shape, dtype=declared.dtype, member=info.filename)
    with request.path.open("rb") as raw:
        raw.seek(info.header_offset + 26)  # the lengths of the two fields that end a member's own header
        start = info.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
        raw.seek(start)
        return stored.npy_header(request, raw, start + info.file_size)
