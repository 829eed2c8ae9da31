"""Recognising a store of ours, and opening it so that damage is an error and never a number."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn

import xarray as xr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from slepdask.errors import InputError
from slepdask.store.ledger import read_record
from slepdask.store.location import LEDGER, Folder, Location
from slepdask.store.zarr_arrays import checksum, unseal

FORMAT_VERSION = 2
ROOT = "zarr.json"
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
    """Open a store in a folder or at a URL, finished or not; with `kind`, only one of that kind.

    Values are read on demand, through Dask if `chunks` is given as for `xarray.open_zarr`. Reading a chunk that
    has been damaged or lost raises `InputError`.
    """
    location = Location.of(path, storage_options)
    root = _root(location)
    if root is None:
        if LEDGER in location.names():
            check_destination(location)
        raise InputError(f"{location} is not a slepdask store" if location.names() else f"{location} does not exist")
    attrs = root["attributes"]
    if kind is not None and attrs["slepdask_store"] != kind:
        raise InputError(f"{location} is a store of {attrs['slepdask_store']}, and one of {kind} is needed")
    check_version(location, attrs)
    if "fingerprint" not in attrs:
        raise InputError(f"{location} was cut short before any result was written; run its job again")
    ledger = ledger_contents(location) if attrs["format_version"] > 1 else None
    store = _Checked(location, ledger, sealed="first_format" not in attrs)
    dataset = xr.open_zarr(store, consolidated=bool(root.get("consolidated_metadata")), chunks=chunks, zarr_format=3)
    if isinstance(location, Folder):
        dataset.encoding["source"] = str(location.path)
    return dataset


class _Checked(Store):
    """A location as a read-only Zarr store. Without a `ledger` nothing is checked here."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, location: Location, ledger: Mapping[str, Any] | None, sealed: bool) -> None:
        super().__init__(read_only=True)
        self.location, self.ledger, self.sealed = location, ledger, sealed

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Checked) and other.location is self.location

    def _read(self, key: str) -> bytes | None:
        data, (name, _, chunk) = self.location.read(key), key.partition("/")
        if self.ledger is None or not chunk.startswith("c"):
            return data
        damaged = key in self.ledger["client_chunks"] and unseal(data) is None
        if name in self.ledger["bulk"] and unseal(data) is None:
            cell = tuple(map(int, chunk.replace("/", ".").split(".")[1 : 1 + self.ledger["cell_dims"]]))
            record = read_record(self.location, cell)
            expected = None if record is None else record.chunks.get(key)
            data = self.location.read(key)  # a running job may have written it since
            if expected is not None:
                damaged = data is None or checksum(data) != expected
            else:
                damaged = data is not None and unseal(data) is None and self.sealed
        if damaged:
            raise InputError(f"{self.location} is damaged: {key} is missing or changed; its job makes it again")
        return data

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        if byte_range is not None:
            raise InputError(f"{self.location} has been sharded since slepdask wrote it; open it with xarray")
        data = await asyncio.to_thread(self._read, key)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.location.read, key) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self.location.names, prefix.rstrip("/")):
            if name != LEDGER:
                yield name

    def _refuse(self, *_: Any) -> NoReturn:
        raise NotImplementedError("this view of a store only reads chunks and lists groups")

    set = delete = list = list_prefix = _refuse  # type: ignore[assignment]
