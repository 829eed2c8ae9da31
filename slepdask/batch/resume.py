"""What jobs of spectra and of bases share: lock the store, make it or take it up, and learn what is left to do."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from slepdask.cluster.workers import Pool, Workers
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.store import opening, replacement
from slepdask.store.blueprint import Design
from slepdask.store.earlier import Earlier, copy_into, is_finished
from slepdask.store.inspection import tilings
from slepdask.store.ledger import PARTS, RECORDS, Claim, Finding, examine, recorded
from slepdask.store.location import Location, Memory
from slepdask.store.lock import Lock
from slepdask.store.tiling import Box, view
from slepdask.store.writing import OpenStore, check_resumable
from slepdask.store.zarr_arrays import Values

AUDIT_BYTES = 2**27  # that one task reads
AUDIT_RECORDS = 200


@dataclass(frozen=True)
class Recovery:
    """The two steps in taking up a store that differ between spectra and bases."""

    # Fill a new store with what is of use in an earlier one. The last argument says whether the job has grown.
    carry: Callable[[Pool, Earlier, OpenStore, bool], None]
    # Fill the table from these findings, make pending what is damaged, and return the damaged files.
    audit: Callable[[Pool, OpenStore, list[Finding]], list[str]]


def settle(location: Location) -> None:
    """Refuse a destination that is no store of ours, and complete a replacement that was cut short."""
    if opening.REPLACING in (opening.check_destination(location) or {}):
        with Lock(location):
            replacement.complete_replacement(location)


@contextmanager
def resumed(
    workers: Workers, location: Location, design: Design, overwrite: bool, recovery: Recovery
) -> Iterator[OpenStore | None]:
    """The locked store, with every finished and undamaged cell in its table. However this ends, the table is saved.

    A finished store of an earlier format is left as it is, and None stands for it.
    """
    old, grown = check_resumable(location, design, overwrite)
    is_earlier = old is not None and old["format_version"] < opening.FORMAT_VERSION
    if old is not None and is_earlier and not grown and is_finished(location, design, old):
        yield None
        return
    pool = workers.pool
    with Lock(location) as lock:
        if not isinstance(location, Memory):
            pool.everywhere(Claim(location, lock.key).check)
        store = _taken_up(pool, lock, design, overwrite, recovery)
        try:
            yield store
        except BaseException:
            with suppress(OSError, InputError):  # the first error is the one to report, and the records are safe
                store.close()
            raise
        store.close()


def _taken_up(pool: Pool, lock: Lock, design: Design, overwrite: bool, recovery: Recovery) -> OpenStore:
    location = lock.location
    replacement.complete_replacement(location)
    old, grown = check_resumable(location, design, overwrite)  # again: another job may have run since
    if old is None:
        store = OpenStore(location, design, lock)
        store.create()
        return store
    if grown or old["format_version"] < opening.FORMAT_VERSION:
        location.remove(replacement.SUCCESSOR)
        successor = OpenStore(location.below(replacement.SUCCESSOR), design, lock)
        successor.create()
        recovery.carry(pool, Earlier(location, old), successor, grown)
        successor.save()
        successor.writer.claim.check()
        replacement.replace_by_successor(location, design)
    else:
        design = design.continuing(old)
    store = OpenStore(location, design, lock)
    store.take_up()
    calls = ((partial(examine, location), position) for position in recorded(location))
    found = pool.map("audit", calls, _records_in_task(design, len(design.schema.slabs)))
    _warn_of_damage(location, recovery.audit(pool, store, found))
    store.save()
    return store


def _records_in_task(design: Design, records: int) -> int:
    stored = sum(design.schema.array(variable).nbytes for variable in design.schema.variables)
    return int(np.clip(AUDIT_BYTES * records // stored, 1, AUDIT_RECORDS))


def _warn_of_damage(location: Location, damaged: Sequence[str]) -> None:
    if damaged := sorted(set(damaged)):
        listed = ", ".join(damaged[:3]) + (f" and {len(damaged) - 3} more" if len(damaged) > 3 else "")
        warnings.warn(f"{location}: {listed}: damaged or missing, and made again", SlepdaskWarning, 2)


def survey(pool: Pool, earlier: Earlier, design: Design, table: Values) -> None:
    """Fill a blank table with what the earlier store's records say of its cells, as far as their chunks are intact."""
    if earlier.attrs["format_version"] == 1:  # has no records
        for name in (name for name in table if name in earlier):
            copy_into(table[name], earlier.read(name))
        return
    damaged: list[str] = []
    for folder, tiling in zip((RECORDS, PARTS), tilings(earlier.attrs, table["status"].shape), strict=True):
        calls = ((partial(earlier.examine, folder), position) for position in recorded(earlier.location, folder))
        for found in pool.map("audit", calls, _records_in_task(design, len(tiling))):
            damaged += found.damaged
            _enter(table, tiling.box(found.position), {} if found.damaged else found.values)
    _warn_of_damage(earlier.location, damaged)


def _enter(table: Values, box: Box, values: Mapping[str, Any]) -> None:
    for name in values.keys() & table.keys():
        target, value = view(table[name], box), values[name]
        copy_into(target, np.array(value, ndmin=target.ndim))  # format 2 records a single cell
