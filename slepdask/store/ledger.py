"""The ledger: for each slab a record of its cells' table, and of the checksums of its chunks.

A worker writes a slab's chunks and then its record. So a cell is finished if its record says so and the chunks
match. The store's table, `status` included, is a copy that the client can always make again from the records.
In format 2 every cell is a slab of its own.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slepdask.errors import InputError
from slepdask.store.location import LEDGER, Location
from slepdask.store.tiling import Box, Position
from slepdask.store.zarr_arrays import Schema, Values, Variable
from slepdask.store.zarr_io import Checksums, checksum, seal, unseal, write_chunks

RECORDS = f"{LEDGER}/records"
PARTS = f"{LEDGER}/parts"  # the records of tiles whose slab is not complete; see `slabs`
SCRATCH = f"{LEDGER}/scratch"  # replicates that are kept only until their series is finished
PENDING, DONE = 0, 1  # in every kind of store
UNSETTLED = ""  # the checksum of a chunk that must exist, but that cells which are pending have yet to enter


@dataclass(frozen=True)
class Record:
    values: Values
    chunks: Checksums = field(default_factory=dict)


def record_key(position: Position, folder: str = RECORDS) -> str:
    return f"{folder}/" + ".".join(["c", *map(str, position)])


def recorded(location: Location, folder: str = RECORDS) -> list[Position]:
    """The positions that have a record in this folder."""
    names = (name.split(".") for name in location.names(folder))
    return sorted(tuple(map(int, n[1:])) for n in names if n[0] == "c" and all(map(str.isdecimal, n[1:])))


def read_record(location: Location, position: Position, folder: str = RECORDS) -> Record | None:
    """None if there is none, or a damaged one."""
    data = unseal(location.read(record_key(position, folder)))
    if data is None:
        return None
    line, _, rest = data.partition(b"\n")
    stated, offset = json.loads(line), 0
    values = {name: _array(value) for name, value in stated["values"].items()}
    for name, (dtype, shape) in stated.get("arrays", {}).items():
        values[name] = np.ndarray(shape, dtype, rest, offset).copy()
        offset += values[name].nbytes
    return Record(values, stated["chunks"])


def _array(listed: Any) -> np.ndarray:
    values = np.array(listed)
    return values.astype(object) if values.dtype.kind == "U" else values


def _encoded(record: Record, cell_dims: int) -> bytes:
    """A line of JSON with the table and the checksums, and after it the bytes of any arrays with more dimensions."""
    values = {name: np.asarray(value) for name, value in record.values.items()}
    arrays = {name: value for name, value in values.items() if value.ndim > cell_dims}
    stated = {
        "values": {name: value.tolist() for name, value in values.items() if name not in arrays},
        "arrays": {name: (value.dtype.str, value.shape) for name, value in arrays.items()},
        "chunks": record.chunks,
    }
    return seal(b"".join([json.dumps(stated).encode(), b"\n", *(value.tobytes() for value in arrays.values())]))


def is_intact(data: bytes | None, expected: str) -> bool:
    """Whether a file's content is what a record says."""
    return unseal(data) is not None if expected == UNSETTLED else data is not None and checksum(data) == expected


@dataclass(frozen=True)
class Finding:
    """What a record says, and which of its files are missing or changed. A damaged record says nothing."""

    position: Position
    values: Values
    damaged: list[str]


def examine(location: Location, position: Position, folder: str = RECORDS) -> Finding:
    """Read a record and all the chunks that it lists."""
    record = read_record(location, position, folder)
    if record is None:
        return Finding(position, {}, [record_key(position, folder)])
    damaged = [key for key, expected in record.chunks.items() if not is_intact(location.read(key), expected)]
    return Finding(position, record.values, damaged)


@dataclass(frozen=True)
class Claim:
    """A job's lock, as its workers know it."""

    location: Location
    key: str

    def check(self) -> None:
        """Stop a worker that sees another store under this name, or that has outlived its job."""
        if self.location.read(self.key) is None:
            raise InputError(
                f"a worker does not see this job's lock in {self.location}: the store is not on a file system "
                "that all workers share, or another job has taken it over"
            )


@dataclass(frozen=True)
class Writer:
    """A task's way into the store. It looks for the job's lock before each change."""

    location: Location
    schema: Schema
    claim: Claim

    def write(self, variable: Variable, region: Box, values: np.ndarray) -> Checksums:
        self.claim.check()
        return write_chunks(self.location, self.schema.array(variable), region, values)

    def write_bulk(self, box: Box, values: Mapping[str, np.ndarray]) -> Checksums:
        """Write a slab of each array in the bulk. The values may stop short of the ends of their further dimensions."""
        chunks: Checksums = {}
        for variable in self.schema.bulk:
            further = values[variable.name].shape[len(box) :]
            chunks |= self.write(variable, (*box, *map(slice, further)), values[variable.name])
        return chunks

    def commit(self, position: Position, record: Record, folder: str = RECORDS) -> None:
        self.claim.check()
        self.location.write(record_key(position, folder), _encoded(record, len(self.schema.leading)))

    def remove(self, *keys: str) -> None:
        self.claim.check()
        self.location.remove_files(keys)
