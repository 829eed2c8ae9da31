"""The client's side of a store that a job writes: make it or take it up, and keep its arrays of scalars."""

import time
import warnings
from collections.abc import Mapping
from typing import Any

from slepdask.errors import SlepdaskWarning
from slepdask.store.additions import with_additions
from slepdask.store.design import Design
from slepdask.store.io.chunks import unseal
from slepdask.store.io.location import LEDGER, PARTIAL, ROOT, Location
from slepdask.store.ledger import PENDING, SCRATCH, Writer
from slepdask.store.lock import Lock
from slepdask.store.replacement import SUCCESSOR, empty
from slepdask.store.tiling import Box, view

SAVE_SECONDS = 2.0  # between saves of the scalars, unless they would take more than this share of the time:
SAVE_SHARE = 0.02


class OpenStore:
    """A locked store. Its `scalars` are blank until the records of earlier runs have been entered."""

    def __init__(self, location: Location, design: Design, lock: Lock) -> None:
        self.location, self.design, self.schema, self.lock = location, design, design.schema, lock
        self.writer = Writer(location, design.schema, lock.held)
        self.scalars = self.schema.blank(self.schema.scalars, self.schema.shape)
        for name, values in design.initial.items():
            self.scalars[name][...] = values
        self._unsaved = set(self.scalars)
        self._due: float | None = None  # of the next save; None while the scalars are incomplete

    def create(self) -> None:
        """Make a store without results, in place of any that is here."""
        files, root = self.design.files
        empty(self.location, self.design)
        for key, data in files.items():
            self.location.write(key, data)
        self.save()
        self.location.write(ROOT, root)

    def take_up(self) -> None:
        """Clear away what the last job left half made, and write again any metadata or labels that are damaged."""
        files, root = self.design.files
        self.location.remove(SUCCESSOR)
        self.location.remove(PARTIAL)
        for key, data in (files | {ROOT: with_additions(root, self.location)}).items():
            old = self.location.read(key)
            if key.endswith(ROOT):
                if old != data:
                    self.location.write(key, data)
            elif unseal(old) is None:
                self.location.write(key, data)
                if not key.startswith(LEDGER):
                    warnings.warn(f"{self.location}: {key} was damaged, and is written again", SlepdaskWarning, 2)

    def enter(self, box: Box, values: Mapping[str, Any]) -> None:
        """Take in what a record says."""
        for name, value in values.items():
            view(self.scalars[name], box)[...] = value
        self._unsaved.update(values)
        self.save_if_due()

    def save_if_due(self) -> None:
        if self._unsaved and self._due is not None and time.monotonic() > self._due:
            self.save()

    def save(self) -> None:
        """Write the scalars, `status` last, and from now on do so regularly."""
        start = time.monotonic()
        for variable in sorted(self.schema.scalars, key=lambda variable: variable.name == "status"):
            if variable.name in self._unsaved:
                self.writer.write(variable, (), self.scalars[variable.name])
        self._unsaved.clear()
        self._due = time.monotonic() + max(SAVE_SECONDS, (time.monotonic() - start) / SAVE_SHARE)

    def close(self) -> None:
        if self._due is not None:
            self.save()
            if (self.scalars["status"] != PENDING).all():
                self.location.remove(SCRATCH)
