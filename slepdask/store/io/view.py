"""A location as a Zarr store that can be read, so that xarray opens it."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Iterable
from typing import Any, NoReturn

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from slepdask.errors import InputError
from slepdask.store.io.location import LEDGER, Location


class View(Store):
    """Zarr's own stores would not do: see `Location` for what a job needs of its files."""

    supports_listing = True
    supports_writes = supports_deletes = False

    def __init__(self, location: Location) -> None:
        super().__init__(read_only=True)
        self.location, self._token = location, uuid.uuid4().hex

    def __eq__(self, other: object) -> bool:
        return isinstance(other, View) and other.location is self.location

    def __dask_tokenize__(self) -> str:
        """Each opening gets Dask keys of its own, since the files may have changed while old results are still held."""
        return self._token

    def read(self, key: str) -> bytes | None:
        return self.location.read(key)

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        if byte_range is not None:
            raise InputError(f"{self.location} has been sharded since slepdask wrote it; open it with xarray")
        data = await asyncio.to_thread(self.read, key)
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
        raise NotImplementedError("this view of a store only reads single files, and lists groups")

    set = delete = list = list_prefix = _refuse  # type: ignore[assignment]
