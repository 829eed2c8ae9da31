"""Looking into a store from outside its job: how far it has come, and whether it is intact."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from slepdask.errors import InputError
from slepdask.store.ledger import DONE, PARTS, examine, recorded
from slepdask.store.location import Location
from slepdask.store.lock import holder
from slepdask.store.opening import Where, ledger_contents, open_as_stored
from slepdask.store.tiling import Tiling
from slepdask.store.zarr_arrays import Chunking
from slepdask.store.zarr_io import unseal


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
    location = Location.of(path, storage_options)
    store = open_as_stored(location)
    if (ledger := ledger_contents(location)) is None:
        raise InputError(f"{location} has no ledger of checksums: it is of format 1, or a copy that xarray made")
    damaged = [key for key in ledger["client_chunks"] if unseal(location.read(key)) is None]
    slabs, tiles = tilings(store.attrs, store["status"].shape)
    parts = recorded(location, PARTS)
    finished = set()
    if not damaged:
        corners = np.argwhere(store["status"].values == DONE) // np.array(slabs.size, int)
        finished = set(map(tuple, corners.tolist()))
    being_packed = {slabs.holding(tiles.box(tile)) for tile in parts}
    for slab in sorted({*recorded(location), *(finished - being_packed)}):
        damaged += examine(location, slab).damaged
    for tile in parts:
        damaged += examine(location, tile, PARTS).damaged
    return list(dict.fromkeys(damaged))


def tilings(attrs: Mapping[str, Any], shape: tuple[int, ...]) -> tuple[Tiling, Tiling]:
    """The slabs and the tiles of a store with these attributes. Before format 3, each cell is both."""
    if "chunking" not in attrs:
        return (Tiling(shape, (1,) * len(shape)),) * 2
    chunking = Chunking.of(attrs)
    return Tiling(shape, chunking.slab), Tiling(shape, chunking.tile)


def activity(location: Location) -> str | None:
    """A line on the job that is writing the store, if there is one."""
    if (owner := holder(location)) is None:
        return None
    line = f"running: process {owner['pid']} on {owner['host']}"
    if "total" in owner:
        done, total = owner["done"], owner["total"]
        line += f", {done} of {total} {owner['unit']} ({done / max(total, 1):.0%})"
    return f"{line}, as of {max(time.time() - owner['time'], 0):.0f} s ago"
