"""Opening one store, or several as one."""

import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from slepdask.errors import InputError
from slepdask.results.joining import joined
from slepdask.store import opening
from slepdask.store.io import locate
from slepdask.store.io.location import LEDGER, Location
from slepdask.store.spectra import KIND

Stores = opening.Where | Sequence[opening.Where | xr.Dataset]
_DEPTH = 4  # of the folders in which a sweep's stores are looked for, as in spectra/U4/mu0/beta8.zarr


def open_store(
    path: Stores, kind: str | None = None, *, storage_options: Mapping[str, Any] | None = None, chunks: Any = None
) -> xr.Dataset:
    """Open a store, finished or not, so that damage is an error and never a number; or join several into one dataset.

    Parameters
    ----------
    path : str, Path or list
        A store of spectra or of bases, as a folder or a URL. Stores of all earlier releases open too. Stores of
        spectra are joined if this is the folder of a sweep, a glob pattern, or a list of paths or open datasets.
    kind : {"spectra", "bases"}, optional
        Refuse a store of the other kind.
    storage_options : mapping, optional
        For the file system behind a URL.
    chunks : optional
        As for `xarray.open_zarr`: with ``{}`` the variables are Dask arrays.

    Returns
    -------
    xarray.Dataset
        Its values are read on demand. ``attrs["settings"]`` is a dict. Spectra that were stored without a
        `verdict` get the one that follows from their `warnings`.

        Joined stores have a dimension for each parameter that tells them apart: beta, a setting, or a number in their
        paths. They lie on one grid of frequencies, on which every spectrum keeps its weight. A combination that has
        no store has the status and the verdict -1.

    Raises
    ------
    InputError
        If there is no such store, or the stores hold different kinds of spectra; and later, on reading a chunk that
        has been damaged or lost.

    Examples
    --------
    >>> import tempfile, slepdask
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = slepdask.build_bases(10, 2, store=folder)
    ...     slepdask.open_store(folder)["status"].item()
    1
    """
    found: dict[str, Location | xr.Dataset] = {}
    entries: Sequence[Any] = [path] if isinstance(path, str | os.PathLike | Location | xr.Dataset) else list(path)
    for number, entry in enumerate(entries):
        if isinstance(entry, xr.Dataset):
            source = entry.encoding.get("source")
            found[source if source and source not in found else f"dataset #{number}"] = entry
        elif isinstance(entry, str | os.PathLike | Location):
            locations = stores_at(entry, storage_options) or [locate(entry, storage_options)]
            found |= {str(location): location for location in locations}
        else:
            raise InputError(f"a store is named by its path or given as a dataset, not as a {type(entry).__name__}")
    if not found:
        raise InputError("no store is given; name one, or the folder of a sweep")
    first, *others = found.values()
    if not others:
        return first if isinstance(first, xr.Dataset) else opening.open_store(first, kind, chunks=chunks)
    if kind not in (None, KIND):
        raise InputError(f"one store of {kind} is needed, and only stores of spectra can be joined")
    stores = [entry if isinstance(entry, xr.Dataset) else opening.open_store(entry) for entry in found.values()]
    return joined(stores, list(found), chunks)


def stores_at(
    path: opening.Where | os.PathLike[str], storage_options: Mapping[str, Any] | None = None
) -> list[Location]:
    """The store at this path, those in the folder of a sweep, or those that match a pattern. There may be none."""
    location = locate(path, storage_options)
    if _is_store(location):
        return [location]
    if isinstance(path, Location):
        return []
    name = os.fspath(path)
    is_pattern = "://" not in name and glob.has_magic(name) and not Path(name).exists()
    starts = sorted(glob.glob(os.path.expanduser(name), recursive=True)) if is_pattern else [name]
    return [store for start in starts for store in _within(start.rstrip("/"), storage_options, _DEPTH)]


def _is_store(location: Location) -> bool:
    """A damaged one counts, so that it is reported and not passed over."""
    return opening.store_attributes(location) is not None or LEDGER in location.names()


def _within(folder: str, storage_options: Mapping[str, Any] | None, depth: int) -> Iterator[Location]:
    if "://" not in folder and not os.path.isdir(folder):
        return
    location = locate(folder, storage_options)
    if _is_store(location):
        yield location
    elif depth and opening.ROOT not in (names := sorted(location.names())):
        for name in names:
            if not name.startswith("."):
                yield from _within(f"{folder}/{name}", storage_options, depth - 1)
