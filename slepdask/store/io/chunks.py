"""Whole chunks, as bytes in a location. Each ends in a CRC-32C.

`metadata` tells Zarr the codecs that `encode` applies. A task calls them directly, since Zarr's asynchronous pipeline
takes longer for a chunk of replicates than the file system does.
"""

from functools import lru_cache

import google_crc32c
import numpy as np
import zarr
from numcodecs import VLenUTF8, Zstd
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer import Buffer
from zarr.storage import MemoryStore

from slepdask.store.io.location import Location
from slepdask.store.schema import Array
from slepdask.store.tiling import Box, inside, overlap, view

Checksums = dict[str, str]  # by the key of the file
ZSTD_LEVEL = 1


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


def checksum_of_sealed(data: bytes) -> str:
    """The same without a second pass, for a file that is known to end in its own CRC."""
    return data[-4:][::-1].hex() + data[-4:].hex()


@lru_cache(maxsize=256)
def metadata(array: Array) -> dict[str, Buffer]:
    """The array's zarr.json, by its key."""
    variable, files = array.variable, dict[str, Buffer]()
    zarr.create_array(
        MemoryStore(files),
        name=variable.name,
        shape=array.shape,
        chunks=array.chunks,
        dtype=str if variable.dtype == "str" else variable.dtype,
        fill_value=variable.fill,
        compressors=[ZstdCodec(level=ZSTD_LEVEL), Crc32cCodec()] if array.compressed else [Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=array.dims,
        attributes={"long_name": variable.long_name, **variable.attrs},
        zarr_format=3,
    )
    return {key: data for key, data in files.items() if key.startswith(f"{variable.name}/")}


def encode(array: Array, chunk: np.ndarray) -> bytes:
    if array.variable.dtype == "str":
        data = bytes(VLenUTF8().encode(chunk.astype(object).ravel()))
    else:
        data = chunk.astype(_little_endian(array), copy=False).tobytes()
    return seal(bytes(Zstd(ZSTD_LEVEL).encode(data)) if array.compressed else data)


def _little_endian(array: Array) -> np.dtype:
    return np.dtype(array.variable.dtype).newbyteorder("<")


def write(location: Location, array: Array, region: Box, values: np.ndarray) -> Checksums:
    """Replace the chunks that the region touches. What they hold outside it becomes blank.

    A blank chunk is written like any other, so that a missing one is a sign of damage.
    """
    region, checksums = array.completed(region), {}
    for position in array.tiling.within(region):
        box = array.tiling.box(position)
        common = overlap(box, region)
        chunk = view(values, inside(region, common))
        if chunk.shape != array.chunks:
            padded = array.variable.blank(array.chunks)
            padded[inside(box, common)] = chunk
            chunk = padded
        data = encode(array, chunk)
        location.write(array.key(position), data)
        checksums[array.key(position)] = checksum_of_sealed(data)
    return checksums


def read(location: Location, array: Array, region: Box) -> tuple[np.ndarray, Checksums]:
    """The numbers in the region, blank where a chunk is missing or damaged, and the checksums of the other chunks."""
    region, checksums = array.completed(region), {}
    values = array.variable.blank([side.stop - side.start for side in region])
    for position in array.tiling.within(region):
        data = location.read(array.key(position))
        if data is None or (body := unseal(data)) is None:
            continue
        chunk = np.frombuffer(Zstd().decode(body) if array.compressed else body, _little_endian(array))
        box = array.tiling.box(position)
        common = overlap(box, region)
        values[inside(region, common)] = chunk.reshape(array.chunks)[inside(box, common)]
        checksums[array.key(position)] = checksum_of_sealed(data)
    return values, checksums
