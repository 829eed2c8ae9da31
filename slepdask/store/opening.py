"""Recognising a store of ours, and opening it so that damage is an error and never a number."""

import json
from collections.abc import Mapping
from operator import methodcaller
from pathlib import Path
from typing import Any

import xarray as xr

from slepdask.errors import InputError
from slepdask.store import earlier
from slepdask.store.attributes import with_settings
from slepdask.store.history import read_history
from slepdask.store.io import locate
from slepdask.store.io.chunks import unseal
from slepdask.store.io.location import LEDGER, ROOT, Folder, Location
from slepdask.store.io.view import View
from slepdask.store.ledger import is_intact, read_record, record_key
from slepdask.store.root import REPLACING, ledger_contents, read_root
from slepdask.store.schema import TEXT
from slepdask.store.verdicts import VERDICT, verdicts

Where = str | Path | Location


def store_attributes(path: Where) -> dict[str, Any] | None:
    """The attributes of the slepdask store at `path`, or None if something else is there."""
    root = read_root(locate(path))
    return None if root is None else root["attributes"]


def check_destination(path: Where) -> dict[str, Any] | None:
    """Refuse a destination that holds anything but a store of ours, and return that store's attributes."""
    location = locate(path)
    names, attrs = set(location.names()), store_attributes(location)
    if attrs is None and names - {LEDGER}:
        if LEDGER in names:
            raise InputError(f"{location}/{ROOT} is damaged; restore it, or remove the store and run its job again")
        raise InputError(f"{location} exists and is not a slepdask store, so it is left alone; choose another output")
    return attrs


def open_store(
    path: Where, kind: str | None = None, *, storage_options: Mapping[str, Any] | None = None, chunks: Any = None
) -> xr.Dataset:
    """One store, as `slepdask.open_store` describes it."""
    location = locate(path, storage_options)
    dataset = open_as_stored(location, kind, chunks)
    texts = {name: _as_text(array.variable) for name, array in dataset.data_vars.items() if array.dtype.kind in "TO"}
    dataset.update(texts)
    if (history := read_history(location)) is not None:
        dataset.encoding["history"] = history
    if "verdict" not in dataset and {"status", "warnings"} <= dataset.data_vars.keys():
        status = dataset["status"]
        attrs = {"long_name": VERDICT.long_name, **VERDICT.attrs}
        dataset["verdict"] = status.dims, verdicts(status.values, dataset["warnings"].values), attrs
    return dataset


def _as_text(variable: xr.Variable) -> xr.Variable:
    """xarray 2026.4 declares objects, and yet loads NumPy's own strings."""
    convert, data = methodcaller("astype", TEXT), variable.data
    return variable.copy(data=convert(data) if variable.chunks is None else data.map_blocks(convert, dtype=TEXT))


def open_as_stored(location: Location, kind: str | None = None, chunks: Any = None) -> xr.Dataset:
    """`open_store` without the variables that it adds or converts, and so without reading any."""
    root = read_root(location)
    if root is None:
        if LEDGER in location.names():
            check_destination(location)
        raise InputError(f"{location} is not a slepdask store" if location.names() else f"{location} does not exist")
    attrs = root["attributes"]
    if kind is not None and attrs["slepdask_store"] != kind:
        raise InputError(f"{location} is a store of {attrs['slepdask_store']}, and one of {kind} is needed")
    earlier.refuse_later(location, attrs)
    if REPLACING in attrs:
        raise InputError(f"{location} was cut short while it was rewritten; nothing is lost, and its job completes it")
    if "fingerprint" not in attrs:
        raise InputError(f"{location} was cut short before any result was written; run its job again")
    ledger = ledger_contents(location) if earlier.has_ledger(attrs) else None
    store = View(location) if ledger is None else _Checked(location, ledger, root)
    dataset = xr.open_zarr(store, consolidated=bool(root.get("consolidated_metadata")), chunks=chunks, zarr_format=3)
    dataset.attrs = with_settings(dataset.attrs)
    if isinstance(location, Folder):
        dataset.encoding["source"] = str(location.path)
    return dataset


class _Checked(View):
    """Raises an error for a chunk that the ledger knows of, and that is missing or changed."""

    def __init__(self, location: Location, ledger: Mapping[str, Any], root: Mapping[str, Any]) -> None:
        super().__init__(location)
        self.ledger, self.root = ledger, json.dumps(root).encode()
        self.chunking = earlier.chunking_of(root["attributes"], ledger["cell_dims"])
        self.sealed = earlier.has_sealed_chunks(root["attributes"])

    def read(self, key: str) -> bytes | None:
        if key == ROOT:
            return self.root
        data, (name, _, chunk) = self.location.read(key), key.partition("/")
        if not chunk.startswith("c") or unseal(data) is not None:
            return data
        damaged = key in self.ledger["client_chunks"]
        if name in self.ledger["bulk"] or name in self.ledger.get("samples", ()):
            series = zip(self.chunking.series_in(key), self.chunking.vectors, strict=True)
            record = read_record(self.location, record_key(tuple(side.start // size for side, size in series)))
            expected = None if record is None else record.checksums.get(key)
            data = self.location.read(key)  # a running job may have written it since
            if expected is not None:
                damaged = not is_intact(data, expected)
            else:
                damaged = data is not None and unseal(data) is None and self.sealed
        if damaged:
            raise InputError(f"{self.location} is damaged: {key} is missing or changed; its job makes it again")
        return data
