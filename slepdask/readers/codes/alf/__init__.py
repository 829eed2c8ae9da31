"""ALF: raw bins as text (`Green_tau`) or HDF5 (`data.h5`), and analysed means (`g_dat`, `g_0.00_0.00`)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from slepdask.readers.arrays import hdf5_file
from slepdask.readers.codes.alf import bins, means
from slepdask.readers.request import Request
from slepdask.readers.tables import text

if TYPE_CHECKING:
    import h5py


def recognises(request: Request, head: text.Head) -> bool:
    return bins.recognises(head) or means.recognises(request, head)


def recognises_hdf5(request: Request, file: h5py.File) -> bool:
    return any(hdf5_file.is_group(group) and "obser" in group for group in file.values())


def read(request: Request) -> xr.DataArray:
    if hdf5_file.is_hdf5(request.path):
        return bins.read_hdf5(request)
    head = text.head(request)
    return bins.read_text(request, head) if bins.recognises(head) else means.read(request, head)
