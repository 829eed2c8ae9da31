"""The ledger: for each chunk of series a record of their scalars, and of the checksums of the files that hold the rest.

A task writes a chunk of each array and then their record. So a series is finished if its record says so and the files
match. The store's arrays of scalars, `status` among them, are a copy that the client can make again from the records.

A chunk that has finished series beside unfinished ones is written again later, with the same values for the finished
ones. Until then its record asks of such files only that they exist and match their own CRC. Either version will do,
so a kill between two files loses nothing.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slepdask.store.io import chunks
from slepdask.store.io.chunks import Checksums, checksum, seal, unseal
from slepdask.store.io.location import LEDGER, Location
from slepdask.store.lock import HeldLock
from slepdask.store.schema import Chunking, Schema, Values, Variable
from slepdask.store.tiling import Box, Position, inside, overlap, shape_of, view

RECORDS = f"{LEDGER}/records"
SCRATCH = f"{LEDGER}/scratch"  # replicates that are kept only until their series is finished
MISSING, PENDING, DONE = -1, 0, 1  # in every kind of store; a higher status is a failure
ANY_VERSION = ""  # in place of the checksum of a file that is to be written again


def is_final(status: np.ndarray) -> np.ndarray:
    """Whether a job leaves a series with this status alone."""
    return np.isin(status, (DONE, MISSING))


@dataclass(frozen=True)
class Record:
    values: Values
    checksums: Checksums = field(default_factory=dict)


def record_key(position: Position, folder: str = RECORDS) -> str:
    return f"{folder}/" + ".".join(["c", *map(str, position)])


def recorded(location: Location, folder: str = RECORDS) -> list[Position]:
    """The positions that have a record in this folder."""
    names = (name.split(".") for name in location.names(folder))
    return sorted(tuple(map(int, n[1:])) for n in names if n[0] == "c" and all(map(str.isdecimal, n[1:])))


def read_record(location: Location, key: str) -> Record | None:
    """None if there is none, or a damaged one."""
    data = unseal(location.read(key))
    if data is None:
        return None
    stated = json.loads(data.partition(b"\n")[0])
    return Record({name: _array(value) for name, value in stated["values"].items()}, stated["chunks"])


def _array(listed: Any) -> np.ndarray:
    values = np.array(listed)
    return values.astype(object) if values.dtype.kind == "U" else values


def is_intact(data: bytes | None, expected: str) -> bool:
    """Whether a file's content is what a record says."""
    return unseal(data) is not None if expected == ANY_VERSION else data is not None and checksum(data) == expected


@dataclass(frozen=True)
class Finding:
    """What a record says of the series in its box, and which of its files are missing or changed.

    A series that has values in such a file is pending here. A damaged record says nothing.
    """

    box: Box
    record: Record | None
    damaged: list[str]


def examine(location: Location, chunking: Chunking, key: str, box: Box) -> Finding:
    """Read a record and all the files that it lists."""
    record = read_record(location, key)
    if record is None:
        return Finding(box, None, [key])
    damaged = [name for name, expected in record.checksums.items() if not is_intact(location.read(name), expected)]
    values = {name: _over(box, value) for name, value in record.values.items()}
    values.setdefault("status", np.full(shape_of(box), PENDING))  # a record may only note what has been begun
    for name in damaged:
        view(values["status"], _held_by(chunking, name, box))[...] = PENDING
    return Finding(box, Record(values, record.checksums), damaged)


def _over(box: Box, value: np.ndarray) -> np.ndarray:
    """A record of a single cell has its values without the leading axes."""
    shape = shape_of(box)
    return value if value.shape[: len(shape)] == shape else value.reshape(*shape, *value.shape)


def _held_by(chunking: Chunking, key: str, box: Box) -> Box:
    """The series of the box, counted from its corner, that have values in this file."""
    return inside(box, overlap(box, chunking.series_in(key)))


@dataclass(frozen=True)
class Solved:
    """The scalars and vectors of a box of series, and the checksums of their replicates.

    It says nothing of a series that is pending in it.
    """

    box: Box
    values: Values
    checksums: Checksums = field(default_factory=dict)


@dataclass(frozen=True)
class Writer:
    """A task's way into the store. It looks for the job's lock before each change."""

    location: Location
    schema: Schema
    lock: HeldLock

    def write(self, variable: Variable, region: Box, values: np.ndarray) -> Checksums:
        self.lock.check()
        return chunks.write(self.location, self.schema.array(variable), region, values)

    def write_vectors(self, box: Box, values: Mapping[str, np.ndarray]) -> Checksums:
        """Write a chunk of each vector. The values may stop short of the ends of their further dimensions."""
        checksums: Checksums = {}
        for variable in self.schema.vectors:
            further = (slice(0, length) for length in values[variable.name].shape[len(box) :])
            checksums |= self.write(variable, (*box, *further), values[variable.name])
        return checksums

    def commit(self, position: Position, record: Record) -> None:
        self.lock.check()
        values = {name: np.asarray(value).tolist() for name, value in record.values.items()}
        line = json.dumps({"values": values, "chunks": record.checksums}) + "\n"
        self.location.write(record_key(position), seal(line.encode()))

    def remove(self, *keys: str) -> None:
        self.lock.check()
        self.location.remove_files(keys)


def write_chunk(writer: Writer, position: Position, *results: Solved) -> Values:
    """Put the results beside those that the chunk already has, write it and its record, and return its scalars."""
    schema, box = writer.schema, writer.schema.chunks.box(position)
    values, checksums = schema.blank([*schema.scalars, *schema.vectors], shape_of(box)), Checksums()
    if (record := read_record(writer.location, record_key(position))) is not None:
        stored = {v.name: chunks.read(writer.location, schema.array(v), box)[0] for v in schema.vectors}
        results = (Solved(box, record.values | stored, record.checksums), *results)
    for result in results:
        enter(values, box, result)
        checksums |= result.checksums
    pending = values["status"] == PENDING
    if not pending.all():
        checksums |= writer.write_vectors(box, values)
    scalars = {variable.name: values[variable.name] for variable in schema.scalars}
    writer.commit(position, Record(scalars, _vouched(schema, box, checksums, pending, open_to_change=pending)))
    return scalars


def enter(values: Values, box: Box, result: Solved) -> None:
    """Take the result's series into the values of a box that holds them."""
    solved = result.values["status"] != PENDING
    for name in values.keys() & result.values.keys():
        view(values[name], inside(box, result.box))[solved] = result.values[name][solved]


def reopen(writer: Writer, position: Position) -> tuple[Values, list[str]]:
    """Check a chunk, and let a job write again what is damaged or has failed. Returns its scalars and the damage."""
    schema, box = writer.schema, writer.schema.chunks.box(position)
    found = examine(writer.location, schema.chunking, record_key(position), box)
    scalars = Values()
    if (record := found.record) is not None:
        scalars = schema.blank([v for v in schema.scalars if v.name in record.values], shape_of(box))
        enter(scalars, box, Solved(box, record.values))
        pending, unfinished = scalars["status"] == PENDING, ~is_final(scalars["status"])
        if unfinished.any():
            writer.commit(position, Record(scalars, _vouched(schema, box, record.checksums, pending, unfinished)))
    writer.remove(*found.damaged)
    return scalars, found.damaged


def _vouched(
    schema: Schema, box: Box, checksums: Checksums, pending: np.ndarray, open_to_change: np.ndarray
) -> Checksums:
    """What a record may say of these files: nothing if they hold only pending series."""
    vouched = {}
    for key, found in checksums.items():
        series = _held_by(schema.chunking, key, box)
        if not np.all(pending[series]):
            vouched[key] = ANY_VERSION if np.any(open_to_change[series]) else found
    return vouched
