"""Readers: from files to the labelled ensemble of `slepdask.ensemble`.

`paths` lists the files, and `formats` picks the reader of each: one of `codes` for a QMC code, `tables` for any text,
or `arrays` for binary data. A reader returns the file's numbers, with a last axis that may still be a mere index.
`last_steps` makes times or frequencies of that, and `many_files` sorts several files into runs, whose bins `combine`
joins and which `stacking` sets side by side. A `Request` carries the options through all of them, and gathers what
they learn and doubt.
"""

import math
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN
from slepdask.errors import InputError, SlepdaskWarning, noting_warnings, opt
from slepdask.readers import many_files, paths
from slepdask.readers.axes import AXES
from slepdask.readers.formats import READERS, read_file
from slepdask.readers.last_steps import finish
from slepdask.readers.request import Request, listing
from slepdask.readers.summary import describe
from slepdask.readers.tables.pivot import RESERVED, VALUES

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
    stack: str | Sequence[str] | None = None,
    repeat: str | None = None,
    zero_temperature: bool | None = None,
    keep_going: bool | None = None,
    client: Any = None,
) -> xr.DataArray:
    """Read QMC data from files.

    Parameters
    ----------
    path : str, path or list of them
        A file, a folder or a glob pattern.
    format : str, optional
        One of "acflow", "alf", "columns", "cqmp", "hdf5", "netcdf", "npy", "npz", "sac", "smoqy", "spm", "triqs",
        "w2dynamics" and "zarr". By default it is recognised from the content.
    columns : str or list of str, optional
        What the columns of a table hold, such as ``"bin,k,tau_index,g"``. By default its header says so.
    beta : float, optional
        The inverse temperature, where the input does not state it.
    statistics : {"fermion", "boson"}, optional
        The statistics, where the input does not state it.
    dataset : str, optional
        Which array of an archive to read. The end of its path is enough.
    dims : str or list of str, optional
        The names of a plain array's axes, such as ``"bin,k,tau"``.
    grid : str or path, optional
        Where numbered points lie: "with-beta", "without-beta", "midpoints", "half", "matsubara", "matsubara-both",
        or a file of times.
    dtau : float, optional
        The step of numbered slices, in place of `grid`.
    errors, covariance : str or path, optional
        A file that holds the errors, or the covariance, of a mean.
    stack : str or list of str, optional
        What several files are: "bin", "file", or the parameters in which they differ, such as ``"U,beta"``. Each
        becomes a dimension, labelled by the number that follows its name in the paths.
    repeat : str, optional
        The dimension, such as "orbital" or "bin", for each entry of which the `columns` after the axis repeat.
    zero_temperature : bool, optional
        The data are of a ground state, with the kernel exp(-tau omega), where the input does not state it.
    keep_going : bool, optional
        Warn of a file that cannot be read, and read the others. Its series are not `measured`, and the coordinate
        ``unreadable`` holds its message.
    client : distributed.Client, optional
        The workers that look at the files if there are many. The default is the active client, if there is one.

    Returns
    -------
    xarray.DataArray
        The data in the file's own sign and normalisation, with the dimensions ``(bin, ..., tau)``, or with
        ``matsubara`` or ``legendre`` last. A mean has no ``bin``. Large binary input, or more than 64 runs, is a
        Dask array. The attribute ``notes`` says how the input was understood, and ``also_holds`` what else an archive
        has.

    Raises
    ------
    InputError
        If the input is damaged, too large or ambiguous. The message names the option to give.

    Warns
    -----
    SlepdaskWarning
        For anything that was assumed or repaired.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "g.dat")
    ...     _ = path.write_text("0 0.5 0.6\\n1 0.3 0.2\\n2 0.5 0.4\\n")
    ...     g = read(path, columns="tau,g", repeat="orbital", beta=2)
    >>> g.dims
    ('orbital', 'tau')
    >>> g.sel(orbital=1).values
    array([0.6, 0.2, 0.4])
    """
    options = Request(
        Path(),
        format=format,
        columns=_names(columns, opt("columns")),
        repeat=BIN if repeat == "bins" else repeat,
        dims=_names(dims, opt("dims")),
        dataset=dataset,
        beta=None if beta is None else float(beta),
        statistics=statistics,
        zero_temperature=zero_temperature,
        grid=os.fspath(grid) if grid else None,
        dtau=dtau,
        errors=os.fspath(errors) if errors else None,
        covariance=os.fspath(covariance) if covariance else None,
        keep_going=bool(keep_going),
    )
    names = _stacked_names(stack)
    _check_options(options)
    requests = [options.anew(path=file, fault=fault) for file, fault in paths.expand(path, options.keep_going).items()]
    first = requests[0]
    try:
        with np.errstate(all="ignore"):  # the checks on a damaged file may overflow, and then simply fail
            if len(requests) > 1 or many_files.has_dimensions(first, names):
                is_alone = len(requests) == len(names) == 1
                g, requests = many_files.read(requests, names, client)
                g = many_files.without_dimension(g, names[0]) if is_alone else g
            elif first.fault:
                raise InputError(first.fault)
            else:
                g = finish(first, read_file(first))
    except MemoryError:
        raise first.error("it does not fit in memory; save it as .npy or HDF5, which are read in pieces") from None
    return _with_remarks(g, requests)


def _stacked_names(stack: str | Sequence[str] | None) -> list[str]:
    names = [name.strip() for name in (stack.split(",") if isinstance(stack, str) else stack)] if stack else []
    if not all(names) or len(set(names)) < len(names) or ("file" in names and len(names) > 1):
        raise InputError(f"{opt('stack')} takes bin, file, or different names with commas between them; got {stack!r}")
    for name in names:
        if name in (*AXES, *VALUES):
            raise InputError(f"{opt('stack', name)} cannot be used; give bin, beta, temperature or a name of your own")
    if {"beta", "temperature"} <= set(names):
        raise InputError(f"{opt('stack')} takes only one of beta and temperature")
    return names


def _names(given: str | Sequence[str] | None, option: str) -> list[str] | None:
    if given is None:
        return None
    names = [name.strip() for name in (given.split(",") if isinstance(given, str) else given)]
    if not names or not all(name.isidentifier() for name in names):
        raise InputError(f"{option} needs names with commas between them, such as bin,k,tau; got {given!r}")
    known = (BIN, "bins", "skip", "beta", *AXES, *VALUES)
    return [name.lower() if name.lower() in known else name for name in names]


def _check_options(options: Request) -> None:
    if options.format is not None and options.format not in READERS:
        raise InputError(f"{opt('format', options.format)} is not known; choose one of {', '.join(READERS)}")
    if options.statistics not in (None, "fermion", "boson"):
        raise InputError(f"{opt('statistics')} must be fermion or boson, not {options.statistics!r}")
    for name, value in (("beta", options.beta), ("dtau", options.dtau)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{opt(name)} must be a positive number, not {value}")
    if options.grid and options.dtau:
        raise InputError(f"give only one of {opt('grid')} and {opt('dtau')}")
    if options.columns and options.dims:
        raise InputError(f"give only one of {opt('columns')} and {opt('dims')}")
    if options.repeat is not None:
        _check_repeat(options.repeat, options.columns or [])


def _check_repeat(repeat: str, columns: list[str]) -> None:
    if not repeat.isidentifier() or repeat in (*AXES, *VALUES, *RESERVED, "beta", "skip"):
        raise InputError(f"{opt('repeat', repeat)} cannot be used; give bin, orbital or a name of your own")
    axis = next((at for at, name in enumerate(columns) if name in AXES), len(columns))
    group = [name for name in columns[axis + 1 :] if name != "skip"]
    if not group or not set(group) <= set(VALUES) or len(set(group)) < len(group):
        raise InputError(
            f"{opt('repeat')} needs {opt('columns')} with an axis, and after it the values of one group, as in "
            f"{opt('columns', 'matsubara,re,im')} {opt('repeat', repeat)}"
        )


def _with_remarks(g: xr.DataArray, requests: list[Request]) -> xr.DataArray:
    """Warn once of each doubt, however many files raise it, and record how the files were understood."""
    doubts: dict[str, list[Path]] = {}
    for request in requests:
        for doubt in dict.fromkeys(request.doubts):
            doubts.setdefault(doubt, []).append(request.path)
    with noting_warnings() as given:
        for doubt, files in doubts.items():
            more = f" and {len(files) - 1} more" if len(files) > 1 else ""
            warnings.warn(f"{files[0]}{more}: {doubt}", SlepdaskWarning, stacklevel=3)
    notes = [*(note for request in requests for note in request.notes), *doubts]
    requests = [request for request in requests if not request.fault]
    remarks: dict[str, Any] = {
        "format": ", ".join(dict.fromkeys(str(request.format) for request in requests)),
        "source": listing((request.path for request in requests), 3),
        "notes": "\n".join(dict.fromkeys(notes)),
    }
    if given:
        remarks["warnings"] = list(given)
    if requests[0].others:
        remarks["also_holds"] = "\n".join(requests[0].others)
    if requests[0].keep_going:
        remarks["keep_going"] = True
    return g.assign_attrs(remarks)
