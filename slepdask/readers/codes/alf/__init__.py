"""ALF: raw bins as text (`Green_tau`) or HDF5 (`data.h5`), and analysed means (`g_dat`, `g_0.00_0.00`)."""

import h5py
import xarray as xr

from slepdask.readers.codes.alf import bins, means
from slepdask.readers.request import Request
from slepdask.readers.tables import text


def recognises(request: Request, head: text.Head) -> bool:
    return bins.recognises(head) or means.recognises(request, head)


def recognises_hdf5(request: Request, file: h5py.File) -> bool:
    return any(isinstance(group, h5py.Group) and "obser" in group for group in file.values())


def read(request: Request) -> xr.DataArray:
    if h5py.is_hdf5(request.path):
        return bins.read_hdf5(request)
    head = text.head(request)
    return bins.read_text(request, head) if bins.recognises(head) else means.read(request, head)
