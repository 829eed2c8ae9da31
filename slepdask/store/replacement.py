"""Emptying a store, and putting its successor in its place. Neither touches a file that is not the store's own.

A store that grows, or that is of an earlier format, is written anew inside its own ledger while it stays whole. Then
its root is replaced by a note that says which step is under way, so that any later job can complete the exchange.
"""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from slepdask.store.blueprint import Design, group_metadata
from slepdask.store.ledger import PARTS, RECORDS, SCRATCH
from slepdask.store.location import LEDGER, Location
from slepdask.store.opening import REPLACING, ROOT, ledger_contents, store_attributes

SUCCESSOR = f"{LEDGER}/successor"
_OF_AN_ARRAY = re.compile(r"zarr\.json|c([./]\d+)*")  # its metadata or a chunk


def empty(location: Location, design: Design) -> None:
    """Remove the store that is here, if any, and leave a root that marks the place as ours."""
    names = {*_own_arrays(location), *design.names}
    location.write(ROOT, group_metadata(design.header | {"arrays": sorted(names)}))
    location.remove(SUCCESSOR)
    _remove_contents(location, names)


def replace_by_successor(location: Location, design: Design) -> None:
    """The successor, which has this design, must be a whole store."""
    note = design.header | {"arrays": sorted(_own_arrays(location)), REPLACING: "removing"}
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


def _own_arrays(location: Location) -> set[str]:
    """Those that the root's note or the ledger lists. A store of format 1 has neither, and all arrays count."""
    attrs = store_attributes(location) or {}
    if "arrays" in attrs:
        return set(attrs["arrays"])
    if (ledger := ledger_contents(location)) is not None:
        keys = [*ledger["bulk"], *ledger.get("samples", ()), *ledger["client_chunks"]]
        return {key.partition("/")[0] for key in keys}
    return {name for name in location.names() if _is_array(location, name)}


def _is_array(location: Location, name: str) -> bool:
    try:
        return bool(json.loads(location.read(f"{name}/{ROOT}") or "")["node_type"] == "array")
    except (ValueError, KeyError, TypeError):
        return False


def _remove_contents(location: Location, arrays: Iterable[str]) -> None:
    for key in (RECORDS, PARTS, SCRATCH):
        location.remove(key)
    for name in set(arrays).intersection(location.names()):
        files = location.files(name)
        own = [key for key in files if _OF_AN_ARRAY.fullmatch(key.removeprefix(f"{name}/"))]
        if own and len(own) == len(files):
            location.remove(name)
        else:
            location.remove_files(own)
