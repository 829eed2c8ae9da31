"""Looking into a store from outside its job: how far it has come, and whether it is intact."""

import time
from collections.abc import Mapping
from typing import Any

from slepdask.errors import InputError
from slepdask.store import earlier
from slepdask.store.io import locate
from slepdask.store.io.chunks import unseal
from slepdask.store.io.location import Location
from slepdask.store.ledger import DONE, examine, record_key
from slepdask.store.lock import holder
from slepdask.store.opening import Where, open_as_stored
from slepdask.store.root import ledger_contents
from slepdask.store.tiling import Tiling


def verify_store(path: Where, *, storage_options: Mapping[str, Any] | None = None) -> list[str]:
    """Read a whole store, and compare each of its files with its checksum.

    Parameters
    ----------
    path : str or Path
        A folder or a URL.
    storage_options : mapping, optional
        For the file system behind a URL.

    Returns
    -------
    list of str
        The files that are missing or have changed since they were written. The store's job makes them again.

    Examples
    --------
    >>> import pathlib, tempfile, slepdask
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = slepdask.build_bases(10, 2, store=folder)
    ...     pathlib.Path(folder, "chi/c.0.0.0").unlink()
    ...     slepdask.verify_store(folder)
    ['chi/c.0.0.0']
    """
    location = locate(path, storage_options)
    store = open_as_stored(location)
    if (ledger := ledger_contents(location)) is None:
        raise InputError(f"{location} has no ledger of checksums: it is of format 1, or a copy that xarray made")
    damaged = [key for key in ledger["client_chunks"] if unseal(location.read(key)) is None]
    shape = store["status"].shape
    chunking = earlier.chunking_of(store.attrs, len(shape))
    chunks = Tiling(shape, chunking.vectors)
    finished = set() if damaged else set(chunks.marked(store["status"].values == DONE))
    records = dict(earlier.records_of(location, chunking, shape))
    for position in sorted(finished - earlier.chunks_with_parts(location, chunking, shape)):
        records.setdefault(record_key(position), chunks.box(position))
    for key, box in records.items():
        damaged += examine(location, chunking, key, box).damaged
    return list(dict.fromkeys(damaged))


def activity(location: Location) -> str | None:
    """A line on the job that is writing the store, if there is one."""
    if (owner := holder(location)) is None:
        return None
    line = f"running: process {owner['pid']} on {owner['host']}"
    if "total" in owner:
        done, total = owner["done"], owner["total"]
        line += f", {done} of {total} {owner['unit']} ({done / max(total, 1):.0%})"
    return f"{line}, as of {max(time.time() - owner['time'], 0):.0f} s ago"
