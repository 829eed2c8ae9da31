"""Emptying a store, and putting its successor in its place. Neither touches a file that is not the store's own.

A store that grows, that is updated or that an earlier release began is written anew inside its own ledger, and stays
whole meanwhile. Then its root is replaced by a note that says which step of the exchange is under way, so that any
later job can complete it.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from slepdask.store.additions import with_additions
from slepdask.store.design import Design
from slepdask.store.io.location import LEDGER, PARTIAL, ROOT, Location
from slepdask.store.lock import LOCKS
from slepdask.store.opening import store_attributes
from slepdask.store.root import REPLACING, group_metadata, own_arrays

SUCCESSOR = f"{LEDGER}/successor"
_OF_AN_ARRAY = re.compile(r"zarr\.json|c([./]\d+)*")  # its metadata or a chunk


def empty(location: Location, design: Design) -> None:
    """Remove the store that is here, if any, and leave a root that marks the place as ours."""
    names = {*own_arrays(location), *design.names}
    location.write(ROOT, group_metadata(design.header | {"arrays": sorted(names)}))
    location.remove(SUCCESSOR)
    _remove_contents(location, names)


def replace_by_successor(location: Location, design: Design) -> None:
    """The successor, which has this design, must be a whole store."""
    location.write(f"{SUCCESSOR}/{ROOT}", with_additions(design.files[1], location))
    note = design.header | {"arrays": sorted(own_arrays(location)), REPLACING: "removing"}
    location.write(ROOT, group_metadata(note))
    complete_replacement(location)


def complete_replacement(location: Location) -> None:
    """Take the steps that the root's note says are left, if it has one."""
    note: Mapping[str, Any] = store_attributes(location) or {}
    if REPLACING not in note:
        return
    if note[REPLACING] == "removing":
        _remove_contents(location, note["arrays"])
        location.write(ROOT, group_metadata({**note, REPLACING: "moving"}))
    targets = {key: key.removeprefix(f"{SUCCESSOR}/") for key in location.files(SUCCESSOR)}
    root = {f"{SUCCESSOR}/{ROOT}": targets.pop(f"{SUCCESSOR}/{ROOT}")}
    location.move_files(targets)
    location.move_files(root)
    location.remove(SUCCESSOR)


def _remove_contents(location: Location, arrays: Iterable[str]) -> None:
    for key in {f"{LEDGER}/{name}" for name in location.names(LEDGER)} - {LOCKS, PARTIAL, SUCCESSOR}:
        location.remove(key)
    for name in set(arrays).intersection(location.names()):
        files = location.files(name)
        own = [key for key in files if _OF_AN_ARRAY.fullmatch(key.removeprefix(f"{name}/"))]
        if own and len(own) == len(files):
            location.remove(name)
        else:
            location.remove_files(own)
