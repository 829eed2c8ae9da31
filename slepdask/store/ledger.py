"""The ledger: for each cell a record of its status, its few numbers and the checksums of its chunks.

A worker writes a cell's chunks and then its record. So a cell is finished exactly if its record says so and its
chunks match; the table, `status` included, is a copy that the client can always make again from the records.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from slepdask.errors import InputError
from slepdask.store.location import LEDGER, Location, Memory
from slepdask.store.zarr_arrays import Array, Cell, checksum, seal, unseal

RECORDS = f"{LEDGER}/records"
SCRATCH = f"{LEDGER}/scratch"  # blocks of replicates that are kept only until their series is finished
PENDING, DONE = 0, 1  # in every kind of store


@dataclass(frozen=True)
class Record:
    values: dict[str, Any]  # of the table's variables
    chunks: dict[str, str] = field(default_factory=dict)  # key -> checksum

    @property
    def status(self) -> int:
        return int(self.values.get("status", PENDING))


def cell_name(cell: Cell) -> str:
    return ".".join(["c", *map(str, cell)])


def recorded_cells(location: Location) -> list[Cell]:
    names = (name.split(".") for name in location.names(RECORDS))
    return sorted(tuple(map(int, n[1:])) for n in names if n[0] == "c" and all(map(str.isdecimal, n[1:])))


def read_record(location: Location, cell: Cell) -> Record | None:
    """None if the cell has none, or a damaged one."""
    data = unseal(location.read(f"{RECORDS}/{cell_name(cell)}"))
    return None if data is None else Record(**json.loads(data))


def write_record(location: Location, cell: Cell, record: Record) -> None:
    text = json.dumps(asdict(record), default=lambda value: value.tolist())
    location.write(f"{RECORDS}/{cell_name(cell)}", seal(text.encode()))


def damaged_chunks(location: Location, record: Record) -> list[str]:
    """The keys of the record's chunks that are missing or changed."""
    found = ((key, location.read(key), expected) for key, expected in record.chunks.items())
    return [key for key, data, expected in found if data is None or checksum(data) != expected]


@dataclass(frozen=True)
class Writer:
    """A task's way into the store."""

    location: Location
    arrays: Mapping[str, Array]  # the bulk
    lock: str | None  # the key of the job's lock; None in memory

    def with_files(self, files: Mapping[str, bytes]) -> "Writer":
        """The writer for one task: in memory one of its own, which starts from `files`."""
        return self if self.lock else Writer(Memory(files), self.arrays, None)

    @property
    def files(self) -> dict[str, bytes]:
        """What the client has still to write."""
        return self.location.files if isinstance(self.location, Memory) else {}

    def check(self) -> None:
        """Stop a worker that sees another store under this name, or that has outlived its job."""
        if self.lock is not None and self.location.read(self.lock) is None:
            raise InputError(
                f"a worker does not see this job's lock in {self.location}: the store is not on a file system "
                "that all workers share, or another job has taken it over"
            )

    def write(self, cell: Cell, values: Mapping[str, np.ndarray]) -> dict[str, str]:
        """Write one cell of several arrays, and return the chunks' checksums."""
        self.check()
        written = {}
        for name, array in values.items():
            for key, data in self.arrays[name].files(cell, np.asarray(array)):
                self.location.write(key, data)
                written[key] = checksum(data)
        return written

    def commit(self, cell: Cell, record: Record) -> None:
        self.check()
        write_record(self.location, cell, record)

    def audit(self, cells: Iterable[Cell]) -> list[tuple[Cell, dict[str, Any], list[str]]]:
        """Each cell's values and damaged files. Those are removed, and their cell is pending again."""
        found = []
        for cell in cells:
            record = read_record(self.location, cell)
            damaged = [f"{RECORDS}/{cell_name(cell)}"] if record is None else damaged_chunks(self.location, record)
            if damaged:
                self.check()
            for key in damaged:
                self.location.remove(key)
            if record is not None and damaged:
                self.commit(cell, record := Record(record.values | {"status": PENDING}))
            found.append((cell, {} if record is None or record.status == PENDING else record.values, damaged))
        return found
