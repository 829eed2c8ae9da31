"""The client's side of a store that a job writes: make or take up its arrays, and keep its table."""

import time
import warnings
from collections.abc import Mapping
from typing import Any

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.store import opening
from slepdask.store.blueprint import Design
from slepdask.store.ledger import PENDING, SCRATCH, Claim, Writer
from slepdask.store.location import PARTIAL, Location
from slepdask.store.lock import Lock
from slepdask.store.replacement import SUCCESSOR, empty
from slepdask.store.tiling import Box, view
from slepdask.store.zarr_io import unseal

SAVE_SECONDS = 2.0  # between saves of the table, unless they would take more than this share of the time:
SAVE_SHARE = 0.02


class OpenStore:
    """A locked store. Its `table` is blank until the records of earlier runs have been entered."""

    def __init__(self, location: Location, design: Design, lock: Lock) -> None:
        self.location, self.design, self.schema, self.lock = location, design, design.schema, lock
        self.writer = Writer(location, design.schema, Claim(lock.location, lock.key))
        self.table = self.schema.blank(self.schema.table, self.schema.shape)
        for name, values in design.initial.items():
            self.table[name][...] = values
        self.is_new = False
        self._unsaved = set(self.table)
        self._due: float | None = None  # of the next save; None while the table is incomplete

    def create(self) -> None:
        """Make a store without results, in place of any that is here."""
        files, root = self.design.files()
        empty(self.location, self.design)
        for key, data in files.items():
            self.location.write(key, data)
        self.save()
        self.location.write(opening.ROOT, root)
        self.is_new = True

    def take_up(self) -> None:
        """Clear away what the last job left half made, and write again any metadata or labels that are damaged."""
        files, root = self.design.files()
        self.location.remove(SUCCESSOR)
        self.location.remove(PARTIAL)
        self.location.write(opening.ROOT, root)
        for key, data in files.items():
            old = self.location.read(key)
            if key.endswith(opening.ROOT):
                if old != data:
                    self.location.write(key, data)
            elif unseal(old) is None:
                self.location.write(key, data)
                warnings.warn(f"{self.location}: {key} was damaged, and is written again", SlepdaskWarning, 2)

    def enter(self, box: Box, values: Mapping[str, Any]) -> None:
        """Take a slab's record into the table."""
        for name, value in values.items():
            view(self.table[name], box)[...] = value
        self._unsaved.update(values)
        self.save_if_due()

    def save_if_due(self) -> None:
        if self._unsaved and self._due is not None and time.monotonic() > self._due:
            self.save()

    def save(self) -> None:
        """Write the table, `status` last, and from now on do so regularly."""
        start = time.monotonic()
        for variable in sorted(self.schema.table, key=lambda variable: variable.name == "status"):
            if variable.name in self._unsaved:
                self.writer.write(variable, (), self.table[variable.name])
        self._unsaved.clear()
        self._due = time.monotonic() + max(SAVE_SECONDS, (time.monotonic() - start) / SAVE_SHARE)

    def close(self) -> None:
        if self._due is not None:
            self.save()
            if (self.table["status"] != PENDING).all():
                self.location.remove(SCRATCH)


def check_resumable(location: Location, design: Design, overwrite: bool) -> tuple[dict[str, Any] | None, bool]:
    """The attributes of the store that this job takes up, or None if it starts afresh, and whether the store grows.

    The store of another job is refused.
    """
    old = opening.check_destination(location)
    if old is None or overwrite or "fingerprint" not in old:
        return None, False
    opening.check_version(location, old)
    if old["slepdask_store"] == design.schema.kind:
        comparison = design.compare(location, old)
        differences = comparison.differences
    else:
        differences = [f"it is a store of {old['slepdask_store']}"]
    if differences:
        raise InputError(
            f"{location} holds the results of other input or settings: {'; '.join(differences)}. "
            "Choose another output or give --overwrite"
        )
    return old, comparison.grown
