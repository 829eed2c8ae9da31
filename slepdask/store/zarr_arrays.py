"""The rows of a schema table, and how each becomes a Zarr array and its chunks' bytes.

Chunks are encoded here and not by Zarr's own writer, since the ledger must know each file's checksum.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd

Cell = tuple[int, ...]  # an index along a store's leading dimensions: one series, or one pair (beta, omega_max)


@dataclass(frozen=True)
class Variable:
    """One row of a schema table. `dims` follow the store's leading dimensions."""

    name: str
    dims: tuple[str, ...]
    long_name: str
    dtype: str = "float64"  # or "complex128", an integer type, or "str"
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def fill(self) -> Any:
        """What a cell holds until it is written."""
        return {"str": "", "float64": np.nan, "complex128": complex(np.nan, np.nan)}.get(self.dtype, 0)

    def blank(self, shape: Sequence[int]) -> np.ndarray:
        return np.full(shape, self.fill, object if self.dtype == "str" else np.dtype(self.dtype).newbyteorder("<"))


def flags(meanings: Sequence[str]) -> dict[str, Any]:
    """CF attributes of a variable whose values count through `meanings`."""
    return {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(meanings)}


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


@dataclass(frozen=True)
class Array:
    """A variable in one store."""

    variable: Variable
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    compressed: bool
    first_format: bool = False  # begun by format 1: a folder for each index, and no checksum in the chunk

    @property
    def chunk_count(self) -> int:
        return math.prod(-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    @property
    def nbytes(self) -> int:
        """Before compression, with the padding of the last chunks."""
        return self.chunk_count * math.prod(self.chunks) * self.variable.blank(()).itemsize

    def metadata(self) -> dict[str, Any]:
        """The content of its zarr.json."""
        variable = self.variable
        codecs: list[dict[str, Any]] = [{"name": "bytes", "configuration": {"endian": "little"}}]
        if variable.dtype == "str":
            codecs = [{"name": "vlen-utf8", "configuration": {}}]
        if self.compressed:
            codecs.append({"name": "zstd", "configuration": {"level": 1, "checksum": False}})
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "dimension_names": self.dims,
            "data_type": "string" if variable.dtype == "str" else variable.dtype,
            "fill_value": {"float64": "NaN", "complex128": ["NaN", "NaN"]}.get(variable.dtype, variable.fill),
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": self._separator}},
            "codecs": codecs if self.first_format else [*codecs, {"name": "crc32c"}],
            "attributes": {"long_name": variable.long_name, **variable.attrs},
        }

    @property
    def _separator(self) -> str:
        return "/" if self.first_format else "."

    def key(self, position: Sequence[int]) -> str:
        """The file of the chunk at this position in the grid of chunks; indices left out are zero."""
        indices = [*position, *[0] * (len(self.shape) - len(position))]
        return f"{self.variable.name}/" + self._separator.join(["c", *map(str, indices)])

    def positions(self, cell: Cell, extent: Sequence[int] | None = None) -> Iterator[tuple[int, ...]]:
        """The chunks of one cell, or those that hold its first `extent` values along each further axis."""
        extent = self.shape[len(cell) :] if extent is None else extent
        counts = (-(-size // chunk) for size, chunk in zip(extent, self.chunks[len(cell) :], strict=True))
        return ((*cell, *inner) for inner in itertools.product(*map(range, counts)))

    def files(self, cell: Cell, values: np.ndarray) -> Iterator[tuple[str, bytes]]:
        """The chunks that hold one cell's values, which may stop short of the array's ends."""
        for position in self.positions(cell, values.shape):
            ranges = zip(position[len(cell) :], self.chunks[len(cell) :], strict=True)
            yield self.key(position), self.encode(values[tuple(slice(i * n, (i + 1) * n) for i, n in ranges)])

    def encode(self, values: np.ndarray) -> bytes:
        """One chunk, from values for the start of its last axes."""
        shape = self.chunks[len(self.chunks) - values.ndim :]
        chunk = np.asarray(values, self.variable.blank(()).dtype)
        if values.shape != shape:
            chunk = self.variable.blank(shape)
            chunk[tuple(map(slice, values.shape))] = values
        data = bytes(VLenUTF8().encode(chunk.ravel())) if chunk.dtype == object else chunk.tobytes()
        data = bytes(Zstd(1).encode(data)) if self.compressed else data
        return data if self.first_format else seal(data)

    def decode(self, data: bytes | None) -> np.ndarray | None:
        """One chunk of numbers; None if it is missing or damaged."""
        data = data if self.first_format else unseal(data)
        if data is None:
            return None
        try:
            data = Zstd().decode(data) if self.compressed else data
            return np.frombuffer(data, self.variable.blank(()).dtype).reshape(self.chunks)
        except (RuntimeError, ValueError):
            return None


@dataclass(frozen=True)
class Schema:
    """The arrays of one store.

    Workers write the `bulk`, in chunks that belong to one cell. The few numbers of each cell in the
    `table` lie in one chunk an array, which only the client writes, so that they are read in one go.
    """

    kind: str
    variables: Sequence[Variable]
    leading: tuple[str, ...]
    sizes: Mapping[str, int]
    chunks: Mapping[str, int]  # a dimension that is not named here is one chunk long
    bulk_dims: frozenset[str]  # a variable with one of these belongs to the bulk
    compressed: bool  # the bulk
    first_format: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes[d] for d in self.leading)

    @property
    def bulk(self) -> dict[str, Array]:
        chunks = {**self.chunks, **dict.fromkeys(self.leading, 1)}
        return {
            v.name: self._array(v, chunks, self.compressed or self.first_format, self.first_format)
            for v in self.variables
            if self.bulk_dims.intersection(v.dims)
        }

    @property
    def table(self) -> dict[str, Array]:
        return {v.name: self._array(v, {}, True) for v in self.variables if self.bulk_dims.isdisjoint(v.dims)}

    def _array(self, variable: Variable, chunks: Mapping[str, int], *encoding: bool) -> Array:
        dims = (*self.leading, *variable.dims)
        shape = tuple(self.sizes[d] for d in dims)
        lengths = tuple(max(1, min(chunks.get(d, n), n)) for d, n in zip(dims, shape, strict=True))
        return Array(variable, dims, shape, lengths, *encoding)
