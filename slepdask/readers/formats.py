"""The table of formats, and how a file's content picks one."""

import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from slepdask.errors import InputError, opt
from slepdask.readers.arrays import datasets, hdf5, hdf5_file, npy
from slepdask.readers.codes import acflow, alf, cqmp, sac, smoqy, spm, triqs, w2dynamics
from slepdask.readers.request import Request
from slepdask.readers.tables import columns, text

READERS: dict[str, Callable[[Request], xr.DataArray]] = {
    "acflow": acflow.read,
    "alf": alf.read,
    "columns": columns.read,
    "cqmp": cqmp.read,
    "hdf5": hdf5.read,
    "netcdf": datasets.read_netcdf,
    "npy": npy.read_npy,
    "npz": npy.read_npz,
    "sac": sac.read,
    "smoqy": smoqy.read,
    "spm": spm.read,
    "triqs": triqs.read,
    "w2dynamics": w2dynamics.read,
    "zarr": datasets.read_zarr,
}
_MAGIC = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"CDF\x01": "netcdf", b"CDF\x02": "netcdf"}
_TEXT = {"smoqy": smoqy, "alf": alf, "sac": sac, "spm": spm, "cqmp": cqmp, "acflow": acflow}
_HDF5 = {"w2dynamics": w2dynamics, "alf": alf, "smoqy": smoqy, "cqmp": cqmp, "triqs": triqs}
_HOLDS = {"text": {"columns", *_TEXT}, "hdf5": {"hdf5", "netcdf", *_HDF5}}
# What h5py, zipfile, Zarr and xarray raise on files that are damaged or laid out otherwise than their format says.
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RuntimeError,
    OverflowError,
    zipfile.BadZipFile,
    zlib.error,
)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def read_file(request: Request) -> xr.DataArray:
    """What one file holds, with its last axis not yet resolved. Sets `request.format`."""
    with _damage_reported(request):
        container = _container(request.path)
    if request.format and request.format not in _HOLDS.get(container, {container}):
        raise request.error(f"it is stored as {container}, so it cannot be {request.format}; leave out {opt('format')}")
    return _read_text(request) if container == "text" else _read_binary(request, container)


def _read_text(request: Request) -> xr.DataArray:
    if request.dataset:
        raise request.error(f"a text file has no datasets; leave out {opt('dataset')}")
    if request.columns or request.dims:
        request.format = "columns"
    elif not request.format:
        head = text.head(request)
        request.format = next((name for name, code in _TEXT.items() if code.recognises(request, head)), "columns")
    return READERS[request.format](request)


def _read_binary(request: Request, container: str) -> xr.DataArray:
    if request.columns and container != "npy":
        raise request.error(
            f"it is no table; leave out {opt('columns')}, or name the axes of an array with {opt('dims')}"
        )
    with _damage_reported(request):
        request.format = request.format or (_hdf5_format(request) if container == "hdf5" else container)
        if request.dims and request.format in _HDF5:
            raise request.error(
                f"{request.format} names its own axes; leave out {opt('dims')}, or give {opt('format', 'hdf5')}"
            )
        return READERS[request.format](request)


def _container(path: Path) -> str:
    if path.is_dir():
        return "zarr"
    with path.open("rb") as file:
        start = file.read(8)
    found = next((name for magic, name in _MAGIC.items() if start.startswith(magic)), None)
    return found or ("hdf5" if hdf5_file.is_hdf5(path) else "text")


def _hdf5_format(request: Request) -> str:
    with hdf5_file.opened(request.path) as file:
        if "_NCProperties" in file.attrs or any("DIMENSION_LIST" in item.attrs for item in file.values() if item):
            return "netcdf"
        return next((name for name, code in _HDF5.items() if code.recognises_hdf5(request, file)), "hdf5")


@contextmanager
def _damage_reported(request: Request) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise request.error(
            f"cannot be read{f' as {request.format}' if request.format else ''} ({type(error).__name__}: {error}); "
            f"check that it is complete and not being written, or give another {opt('format')}"
        ) from error
