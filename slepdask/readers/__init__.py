"""Readers: one module per format, each giving the labelled ensemble of `slepdask.ensemble`.

`formats` picks the reader for a file. A reader returns the file's numbers, with a last axis that may still be a mere
index; `finish` makes times or frequencies of it, and `combine` joins several files. Text goes through `text`
(spelling), `table` (rows) and `pivot` (labels); binary data through `lazy` and `arrays`.
"""

import math
import os
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import many_files, paths
from slepdask.readers.axes import AXES
from slepdask.readers.formats import READERS, read_file
from slepdask.readers.last_steps import finish
from slepdask.readers.request import Request, listing
from slepdask.readers.summary import describe
from slepdask.readers.tables.pivot import VALUES

__all__ = ["describe", "read"]


def read(
    path: paths.Paths,
    *,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    beta: float | None = None,
    statistics: str | None = None,
    dataset: str | None = None,
    dims: str | Sequence[str] | None = None,
    grid: str | os.PathLike[str] | None = None,
    dtau: float | None = None,
    errors: str | os.PathLike[str] | None = None,
    covariance: str | os.PathLike[str] | None = None,
    stack: str | None = None,
) -> xr.DataArray:
    """Read QMC data as an array ``(bin, ..., tau)`` or ``(bin, ..., matsubara)``; a mean has no ``bin``.

    Whatever the input leaves open is an `InputError` or a `SlepdaskWarning` that names the option to give.
    Large binary input comes back as a Dask array.

    Parameters
    ----------
    path : a file, a folder, a glob pattern, or a list of them.
    format : one of `slepdask.readers.formats.READERS`. By default it is recognised from the content.
    columns : what the columns of a table hold, such as ``"bin,k,tau_index,g"``.
    beta, statistics : where the input does not state them.
    dataset : which array of an archive to read.
    dims : the names of a plain array's axes, such as ``"bin,k,tau"``.
    grid : where numbered points lie: "with-beta", "without-beta", "midpoints", "half", "matsubara",
        "matsubara-both", or a file of times.
    dtau : the step of numbered slices, in place of `grid`.
    errors, covariance : files that hold those of a mean.
    stack : what several files are: "bin", or the name of the dimension along which they differ.
    """
    if format is not None and format not in READERS:
        raise InputError(f"--format {format} is not known; choose one of {', '.join(READERS)}")
    if statistics not in (None, "fermion", "boson"):
        raise InputError(f"--statistics must be fermion or boson, not {statistics!r}")
    for name, value in (("beta", beta), ("dtau", dtau)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{name} must be a positive number, not {value}")
    if (grid and dtau) or (columns and dims):
        raise InputError(f"give only one of {'--grid and --dtau' if grid and dtau else '--columns and --dims'}")
    if stack in (*AXES, *VALUES):
        raise InputError(f"--stack {stack} cannot be used; give bin, beta, temperature or a name of your own")
    requests = [
        Request(
            file,
            format=format,
            columns=_names(columns, "--columns"),
            dims=_names(dims, "--dims"),
            dataset=dataset,
            beta=None if beta is None else float(beta),
            statistics=statistics,
            grid=os.fspath(grid) if grid else None,
            dtau=dtau,
            errors=os.fspath(errors) if errors else None,
            covariance=os.fspath(covariance) if covariance else None,
        )
        for file in paths.expand(path)
    ]
    with np.errstate(all="ignore"):  # the checks on a damaged file may overflow, and then simply fail
        g = finish(requests[0], read_file(requests[0])) if len(requests) == 1 else many_files.read(requests, stack)
    doubts: dict[str, list[Request]] = {}
    for request in requests:
        for doubt in dict.fromkeys(request.doubts):
            doubts.setdefault(doubt, []).append(request)
    for doubt, files in doubts.items():
        others = f" and {len(files) - 1} more" if len(files) > 1 else ""
        warnings.warn(f"{files[0].path}{others}: {doubt}", SlepdaskWarning, stacklevel=2)
    return g.assign_attrs(
        format=", ".join(dict.fromkeys(str(request.format) for request in requests)),
        source=listing((request.path for request in requests), 3),
        notes="\n".join(dict.fromkeys([*(note for request in requests for note in request.notes), *doubts])),
    )


def _names(given: str | Sequence[str] | None, option: str) -> list[str] | None:
    if given is None:
        return None
    names = [name.strip() for name in (given.split(",") if isinstance(given, str) else given)]
    if not names or not all(name.isidentifier() for name in names):
        raise InputError(f"{option} needs names with commas between them, such as bin,k,tau; got {given!r}")
    known = (BIN, "bins", "skip", "beta", *AXES, *VALUES)
    return [name.lower() if name.lower() in known else name for name in names]
