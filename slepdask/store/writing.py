"""The client's side of a store that a job writes: lock it, make or take up its arrays, and keep its table."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.store import migration, opening
from slepdask.store.blueprint import Design
from slepdask.store.ledger import PENDING, RECORDS, SCRATCH, Writer
from slepdask.store.location import LEDGER, PARTIAL, Location, Memory
from slepdask.store.lock import Lock
from slepdask.store.zarr_arrays import Cell, unseal

SAVE_SECONDS = 2.0  # between saves of the table, unless they would take over 2% of the time


class OpenStore:
    """A locked store. Its `table` is blank until the records of earlier runs have been entered."""

    def __init__(self, location: Location, design: Design, lock: Lock | None) -> None:
        self.location, self.schema, self.lock = location, design.schema, lock
        self.writer = Writer(location if lock else Memory(), design.schema.bulk, lock.key if lock else None)
        self._arrays = design.schema.table
        self.table = {name: a.variable.blank(a.shape) for name, a in self._arrays.items()}
        for name, values in design.initial.items():
            self.table[name][...] = values
        self._due: float | None = None  # of the next save; None while the table is incomplete

    def enter(self, cell: Cell, values: Mapping[str, Any], files: Mapping[str, bytes] | None = None) -> None:
        """Take a cell's record into the table, and write the files that a task could not."""
        for key, data in (files or {}).items():
            self.location.write(key, data)
        for name, value in values.items():
            self.table[name][cell] = value
        if self._due is not None and time.monotonic() > self._due:
            self.save()

    def save(self) -> None:
        """Write the table, `status` last, and from now on do so regularly."""
        start = time.monotonic()
        self.writer.check()
        for name in sorted(self.table, key=lambda name: name == "status"):
            self.location.write(self._arrays[name].key(()), self._arrays[name].encode(self.table[name]))
        self._due = time.monotonic() + max(SAVE_SECONDS, 50 * (time.monotonic() - start))

    def close(self) -> None:
        if self._due is not None:
            self.save()
            if (self.table["status"] != PENDING).all():
                self.location.remove(SCRATCH)


def check_resumable(location: Location, design: Design, overwrite: bool) -> dict[str, Any] | None:
    """The attributes of the store that this job is to resume, or None if it starts afresh. Another's is refused."""
    old = opening.check_destination(location)
    if old is None or overwrite or "fingerprint" not in old:
        return None
    opening.check_version(location, old)
    if differences := design.differences(old):
        raise InputError(
            f"{location} holds the results of other input or settings: {'; '.join(differences)}. "
            "Choose another output or give --overwrite"
        )
    return old


@contextmanager
def open_for_writing(
    location: Location, design: Design, overwrite: bool, check: Callable[[Writer], None]
) -> Iterator[OpenStore]:
    """Make the store, or take up the one that the same job began. However this ends, the table is saved.

    `check` is called once the store is locked, and before anything in it is changed.
    """
    opening.check_destination(location)
    with nullcontext() if isinstance(location, Memory) else Lock(location) as lock:
        old = check_resumable(location, design, overwrite)
        design = design if old is None else design.continuing(old)
        store, (files, root) = OpenStore(location, design, lock), design.files()
        check(store.writer)
        if old is None:
            _empty(location, design)
            _write_missing(location, files, report=False)
            store.save()
            location.write(opening.ROOT, root)
        else:
            if old["format_version"] == 1:
                migration.record_cells(location, design)
                location.write(key := f"{LEDGER}/{opening.ROOT}", files[key])  # by which what follows reads as damage
            location.write(opening.ROOT, root)
            _write_missing(location, files, report=old["format_version"] > 1)
            if design.schema.first_format:
                migration.remove_old_chunks(location, design)
        try:
            yield store
        except BaseException:
            with suppress(OSError, InputError):  # the first error is the one to report, and the records are safe
                store.close()
            raise
        store.close()


def _empty(location: Location, design: Design) -> None:
    location.write(opening.ROOT, design.empty_root())
    for key in (RECORDS, SCRATCH, *set(location.names()) - {opening.ROOT, LEDGER}):
        location.remove(key)


def _write_missing(location: Location, files: Mapping[str, bytes], report: bool) -> None:
    location.remove(PARTIAL)
    for key, data in files.items():
        old = location.read(key)
        if old != data and (key.endswith(opening.ROOT) or unseal(old) is None):
            location.write(key, data)
            if report and not key.endswith(opening.ROOT):
                warnings.warn(f"{location}: {key} was damaged, and is written again", SlepdaskWarning, 2)
