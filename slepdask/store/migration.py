"""Taking up an unfinished store of format 1, which has no ledger, so that its job can go on.

Its chunks of results stay as they are. Reading such a store needs none of this, and a finished one is never changed.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from slepdask.store.blueprint import Design
from slepdask.store.ledger import DONE, PENDING, Record, write_record
from slepdask.store.location import Location
from slepdask.store.opening import open_store
from slepdask.store.zarr_arrays import checksum


def is_finished(location: Location, design: Design, attrs: Mapping[str, Any] | None) -> bool:
    """Whether the store with these attributes has format 1 and nothing left to do."""
    if attrs is None or attrs["format_version"] > 1:
        return False
    return bool((open_store(location)["status"].values[_wanted(design)] == DONE).all())


def record_cells(location: Location, design: Design) -> None:
    """Write a record for each finished cell, and remove the chunks of the others. The store is still of format 1."""
    old, bulk = open_store(location), design.schema.bulk.values()
    table = {name: np.array(old[name].values.tolist()) for name in design.schema.table}
    for cell in map(tuple, np.argwhere(_wanted(design)).tolist()):
        keys = [array.key(position) for array in bulk for position in array.positions(cell)]
        if table["status"][cell] == DONE:
            chunks = {key: checksum(data) for key in keys if (data := location.read(key)) is not None}
            write_record(location, cell, Record({name: values[cell] for name, values in table.items()}, chunks))
        else:
            for key in keys:
                location.remove(key)


def remove_old_chunks(location: Location, design: Design) -> None:
    """Remove the chunks in which format 1 kept the table."""
    for name, array in design.schema.table.items():
        if array.shape:
            location.remove(f"{name}/c")


def _wanted(design: Design) -> np.ndarray:
    return np.broadcast_to(design.initial.get("status", PENDING), design.schema.shape) == PENDING
