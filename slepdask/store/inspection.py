"""Looking into a store from outside its job: how far it has come, and whether it is intact."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from slepdask.errors import InputError
from slepdask.store.ledger import DONE, RECORDS, cell_name, damaged_chunks, read_record, recorded_cells
from slepdask.store.location import Location
from slepdask.store.lock import holder
from slepdask.store.opening import Where, ledger_contents, open_store
from slepdask.store.zarr_arrays import unseal


def verify_store(path: Where, *, storage_options: Mapping[str, Any] | None = None) -> list[str]:
    """Read the whole store, and return the files that are missing or have changed since they were written."""
    location = Location.of(path, storage_options)
    store = open_store(location)
    if (ledger := ledger_contents(location)) is None:
        raise InputError(f"{location} has no ledger of checksums: it is of format 1, or a copy that xarray made")
    damaged = [key for key in ledger["client_chunks"] if unseal(location.read(key)) is None]
    done = [] if damaged else np.argwhere(store["status"].values == DONE).tolist()
    for cell in sorted({*recorded_cells(location), *map(tuple, done)}):
        record = read_record(location, cell)
        damaged += [f"{RECORDS}/{cell_name(cell)}"] if record is None else damaged_chunks(location, record)
    return damaged


def activity(location: Location) -> str | None:
    """A line on the job that is writing the store, if there is one."""
    if (owner := holder(location)) is None:
        return None
    line = f"running: process {owner['pid']} on {owner['host']}"
    if "total" in owner:
        done, total = owner["done"], owner["total"]
        line += f", {done} of {total} {owner['unit']} ({done / max(total, 1):.0%})"
    return f"{line}, as of {max(time.time() - owner['time'], 0):.0f} s ago"
