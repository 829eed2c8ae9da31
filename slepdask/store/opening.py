"""Recognising a store of ours, and opening it so that damage is an error and never a number."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from slepdask.errors import InputError
from slepdask.store.attributes import with_settings
from slepdask.store.ledger import is_intact, read_record
from slepdask.store.location import LEDGER, Folder, Location
from slepdask.store.tiling import Position
from slepdask.store.verdicts import VERDICT, verdicts
from slepdask.store.zarr_arrays import Chunking, chunk_position
from slepdask.store.zarr_io import View, unseal

FORMAT_VERSION = 3
ROOT = "zarr.json"
REPLACING = "replacing"  # an attribute of the root while the store's successor moves in; see `replacement`
Where = str | Path | Location


def _root(location: Location) -> dict[str, Any] | None:
    try:
        root = json.loads(location.read(ROOT) or "")
        return dict(root) if "slepdask_store" in root["attributes"] else None
    except (ValueError, KeyError, TypeError):
        return None


def store_attributes(path: Where) -> dict[str, Any] | None:
    """The attributes of the slepdask store at `path`, or None if something else is there."""
    root = _root(Location.of(path))
    return None if root is None else dict(root["attributes"])


def ledger_contents(location: Location) -> dict[str, Any] | None:
    """Which arrays the workers write, and which chunks the client. Format 1 has no ledger, nor has xarray's copy."""
    try:
        return dict(json.loads(location.read(f"{LEDGER}/{ROOT}") or "")["attributes"]) or None
    except (ValueError, KeyError):
        return None


def check_destination(path: Where) -> dict[str, Any] | None:
    """Refuse a destination that holds anything but a store of ours, and return that store's attributes."""
    location = Location.of(path)
    names, attrs = set(location.names()), store_attributes(location)
    if attrs is None and names - {LEDGER}:
        if LEDGER in names:
            raise InputError(f"{location}/{ROOT} is damaged; restore it, or remove the store and run its job again")
        raise InputError(f"{location} exists and is not a slepdask store, so it is left alone; choose another output")
    return attrs


def check_version(location: Location, attrs: Mapping[str, Any]) -> None:
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(f"{location} was written by slepdask {attrs['slepdask_version']}; upgrade to read it")


def open_store(
    path: Where, kind: str | None = None, *, storage_options: Mapping[str, Any] | None = None, chunks: Any = None
) -> xr.Dataset:
    """Open a store of spectra or of bases, finished or not, so that damage is an error and never a number.

    Parameters
    ----------
    path : str or Path
        A folder or a URL. Stores of all earlier releases open too.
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

    Raises
    ------
    InputError
        If there is no such store; and later, on reading a chunk that has been damaged or lost.

    Examples
    --------
    >>> import tempfile, slepdask
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = slepdask.build_bases(10, 2, store=folder)
    ...     slepdask.open_store(folder)["status"].item()
    1
    """
    dataset = open_as_stored(Location.of(path, storage_options), kind, chunks)
    if "verdict" not in dataset and {"status", "warnings"} <= dataset.data_vars.keys():
        status = dataset["status"]
        attrs = {"long_name": VERDICT.long_name, **VERDICT.attrs}
        dataset["verdict"] = status.dims, verdicts(status.values, dataset["warnings"].values), attrs
    return dataset


def open_as_stored(location: Location, kind: str | None = None, chunks: Any = None) -> xr.Dataset:
    """`open_store` without the variables that it adds, and so without reading any."""
    root = _root(location)
    if root is None:
        if LEDGER in location.names():
            check_destination(location)
        raise InputError(f"{location} is not a slepdask store" if location.names() else f"{location} does not exist")
    attrs = root["attributes"]
    if kind is not None and attrs["slepdask_store"] != kind:
        raise InputError(f"{location} is a store of {attrs['slepdask_store']}, and one of {kind} is needed")
    check_version(location, attrs)
    if REPLACING in attrs:
        raise InputError(f"{location} was cut short while it was rewritten; nothing is lost, and its job completes it")
    if "fingerprint" not in attrs:
        raise InputError(f"{location} was cut short before any result was written; run its job again")
    ledger = ledger_contents(location) if attrs["format_version"] > 1 else None
    store = View(location) if ledger is None else _Checked(location, ledger, attrs)
    dataset = xr.open_zarr(store, consolidated=bool(root.get("consolidated_metadata")), chunks=chunks, zarr_format=3)
    dataset.attrs = with_settings(dataset.attrs)
    if isinstance(location, Folder):
        dataset.encoding["source"] = str(location.path)
    return dataset


class _Checked(View):
    """Raises an error for a chunk that the ledger knows of, and that is missing or changed."""

    def __init__(self, location: Location, ledger: Mapping[str, Any], attrs: Mapping[str, Any]) -> None:
        super().__init__(location)
        self.ledger = ledger
        self.chunking = Chunking.of(attrs) if "chunking" in attrs else None
        self.sealed = "first_format" not in attrs  # the chunks of a store that format 1 began end in no checksum

    def read(self, key: str) -> bytes | None:
        data, (name, _, chunk) = self.location.read(key), key.partition("/")
        if not chunk.startswith("c") or unseal(data) is not None:
            return data
        damaged = key in self.ledger["client_chunks"]
        if name in self.ledger["bulk"] or name in self.ledger.get("samples", ()):
            record = read_record(self.location, self._slab_of(key))
            expected = None if record is None else record.chunks.get(key)
            data = self.location.read(key)  # a running job may have written it since
            if expected is not None:
                damaged = not is_intact(data, expected)
            else:
                damaged = data is not None and unseal(data) is None and self.sealed
        if damaged:
            raise InputError(f"{self.location} is damaged: {key} is missing or changed; its job makes it again")
        return data

    def _slab_of(self, key: str) -> Position:
        position = chunk_position(key)[: self.ledger["cell_dims"]]
        if self.chunking is None or key.partition("/")[0] in self.ledger["bulk"]:
            return position
        axes = zip(position, self.chunking.sample_box, self.chunking.slab, strict=True)
        return tuple(i * cells // slab for i, cells, slab in axes)
