"""Reading and writing a location through Zarr, noting the checksum of each file that passes."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from functools import lru_cache
from typing import Any, NoReturn

import google_crc32c
import numpy as np
import zarr
from zarr.abc.store import ByteRequest, Store
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import MemoryStore, StorePath

from slepdask.errors import InputError
from slepdask.store.location import LEDGER, Location
from slepdask.store.tiling import Region
from slepdask.store.zarr_arrays import Array

Checksums = dict[str, str]  # by the key of the file


def seal(data: bytes) -> bytes:
    """The bytes with a checksum after them, as Zarr's crc32c codec writes it."""
    return data + google_crc32c.value(data).to_bytes(4, "little")


def unseal(data: bytes | None) -> bytes | None:
    """The inverse of `seal`; None for what is missing or damaged."""
    if data is None or len(data) <= 4:
        return None
    body = data[:-4]
    return body if google_crc32c.value(body).to_bytes(4, "little") == data[-4:] else None


def checksum(data: bytes) -> str:
    """Of a whole file. The end is kept apart, because a CRC over data and their own CRC is always the same."""
    return f"{google_crc32c.value(data[:-4]):08x}{data[-4:].hex()}"


class View(Store):
    """A location as a Zarr store. Zarr's own stores would not do: see `Location` for what a job needs of its files."""

    supports_writes = supports_listing = True
    supports_deletes = False

    def __init__(self, location: Location, read_only: bool = True) -> None:
        super().__init__(read_only=read_only)
        self.location = location
        self.checksums: Checksums = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, View) and other.location is self.location

    def read(self, key: str) -> bytes | None:
        return self.location.read(key)

    def write(self, key: str, data: bytes) -> None:
        self.location.write(key, data)
        self.checksums[key] = checksum(data)

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        if byte_range is not None:
            raise InputError(f"{self.location} has been sharded since slepdask wrote it; open it with xarray")
        data = await asyncio.to_thread(self.read, key)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(self.write, key, value.to_bytes())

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
        raise NotImplementedError("this view of a store only reads and writes single files, and lists groups")

    delete = list = list_prefix = _refuse  # type: ignore[assignment]


class _WriteOnly(View):
    """Whatever a chunk held before, which may be damaged, has no part in what replaces it."""

    def read(self, key: str) -> None:
        return None


class _Intact(View):
    """A damaged chunk counts as a missing one."""

    def read(self, key: str) -> bytes | None:
        data = self.location.read(key)
        if data is None or unseal(data) is None:
            return None
        self.checksums[key] = checksum(data)
        return data


@lru_cache(maxsize=256)
def array_metadata(array: Array) -> tuple[Any, dict[str, Buffer]]:
    """As Zarr holds it, and as it writes it. Each of the array's chunks will end in a CRC-32C."""
    variable, files = array.variable, dict[str, Buffer]()
    created = zarr.create_array(
        MemoryStore(files),
        name=variable.name,
        shape=array.shape,
        chunks=array.chunks,
        dtype=str if variable.dtype == "str" else variable.dtype,
        fill_value=variable.fill,
        compressors=[ZstdCodec(level=1), Crc32cCodec()] if array.compressed else [Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=array.dims,
        attributes={"long_name": variable.long_name, **variable.attrs},
        zarr_format=3,
    )
    return created.metadata, {key: data for key, data in files.items() if key.startswith(f"{variable.name}/")}


def _opened(view: View, array: Array) -> zarr.Array:
    """Without reading its metadata. A blank chunk is written like any other, so that a missing one shows damage."""
    path = StorePath(view, array.variable.name)
    return zarr.Array(zarr.AsyncArray(array_metadata(array)[0], path, config={"write_empty_chunks": True}))


def write_chunks(location: Location, array: Array, region: Region, values: np.ndarray) -> Checksums:
    """Replace the chunks that the region touches. What they have outside it becomes blank."""
    view = _WriteOnly(location, read_only=False)
    _opened(view, array)[region] = values
    return view.checksums


def read_chunks(location: Location, array: Array, region: Region) -> tuple[np.ndarray, Checksums]:
    """The values in the region, blank where a chunk is missing or damaged, and the checksums of the other chunks."""
    view = _Intact(location)
    return np.asarray(_opened(view, array)[region]), view.checksums
