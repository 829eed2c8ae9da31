"""What jobs of spectra and of bases share: lock the store, make it or take it up, and learn what is left to do."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from slepdask.cluster.pool import Pool
from slepdask.cluster.workers import Workers
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.store import earlier, ledger, opening, replacement
from slepdask.store.design import Design
from slepdask.store.inspection import verify_store
from slepdask.store.io.location import Location, Memory
from slepdask.store.ledger import PENDING, Solved, is_final, recorded
from slepdask.store.lock import Lock
from slepdask.store.root import REPLACING, own_arrays
from slepdask.store.schema import Schema, Values
from slepdask.store.writing import OpenStore

CHECKED_BYTES = 2**27  # that one task reads
CHECKED_RECORDS = 200
Copy = Callable[[Pool, earlier.Reader, OpenStore], None]  # gives a new store what is of use in the one before it


def settle(location: Location) -> None:
    """Refuse a destination that is no store of ours, and complete an exchange that was cut short."""
    if REPLACING in (opening.check_destination(location) or {}):
        with Lock(location):
            replacement.complete_replacement(location)


def begun(location: Location, kind: str, overwrite: bool) -> dict[str, Any] | None:
    """The attributes of the store that is here, or None if the job starts afresh."""
    old = opening.check_destination(location)
    if old is None or overwrite or "fingerprint" not in old:
        return None
    earlier.refuse_later(location, old)
    if old["slepdask_store"] != kind:
        raise refusal(location, [f"it is a store of {old['slepdask_store']}"])
    return old


def refusal(location: Location, differences: Sequence[str], cure: str = "") -> InputError:
    cure = f"{cure}, or else choose" if cure else "Choose"
    return InputError(
        f"{location} holds the results of other input or settings: {'; '.join(differences)}. {cure} another output or "
        f"give {opt('overwrite', True)}"
    )


def compared(location: Location, design: Design, overwrite: bool) -> tuple[dict[str, Any] | None, bool]:
    """As `begun`, and whether the store grows. The store of another job is refused."""
    if (old := begun(location, design.schema.kind, overwrite)) is None:
        return None, False
    comparison = design.compare(location, old)
    if comparison.differences:
        raise refusal(location, comparison.differences, comparison.cure)
    return old, comparison.grown


def _can_be_written(location: Location, design: Design, old: dict[str, Any]) -> bool:
    return earlier.is_of_this_release(old) and own_arrays(location) >= set(design.names)


def _is_finished(location: Location, design: Design, old: dict[str, Any]) -> bool:
    """Whether the store, which is this job's, has nothing left to do and no damage that can be found."""
    wanted = np.broadcast_to(design.initial.get("status", PENDING), design.schema.shape) == PENDING
    try:
        status = opening.open_as_stored(location)["status"].values
        return bool(is_final(status[wanted]).all()) and not (earlier.has_ledger(old) and verify_store(location))
    except InputError:
        return False


@contextmanager
def resumed(
    workers: Workers, location: Location, design: Design, overwrite: bool, copy: Copy
) -> Iterator[OpenStore | None]:
    """The locked store, with all that is finished and undamaged in its scalars. However this ends, those are saved.

    If the store cannot be written as it is, this is its successor, which takes its place once the job has ended.
    A finished store of an earlier release is left alone, and None stands for it.
    """
    old, grown = compared(location, design, overwrite)
    if old and not grown and not _can_be_written(location, design, old) and _is_finished(location, design, old):
        yield None
        return
    pool = workers.pool
    with Lock(location) as lock:
        if not isinstance(location, Memory):
            pool.everywhere(lock.held.check)
        replacement.complete_replacement(location)
        old, grown = compared(location, design, overwrite)  # again, since another job may have run meanwhile
        is_replaced = old is not None and (grown or not _can_be_written(location, design, old))
        store = _successor(pool, lock, design) if is_replaced else _opened(pool, lock, location, design, old)
        try:
            if old is not None and is_replaced:
                copy(pool, earlier.Reader(location, old), store)
            yield store
        except BaseException:
            with suppress(OSError, InputError):  # the first error is the one to report, and the records are safe
                store.close()
            raise
        store.close()
        if is_replaced:
            lock.held.check()
            replacement.replace_by_successor(location, store.design)


def _successor(pool: Pool, lock: Lock, design: Design) -> OpenStore:
    """The one that an earlier run of this job has begun, or else a new one."""
    location = lock.location.below(replacement.SUCCESSOR)
    old = opening.store_attributes(location) or {}
    if old.get("fingerprint") == design.attributes["fingerprint"] and _can_be_written(location, design, old):
        return _opened(pool, lock, location, design, old)
    lock.location.remove(replacement.SUCCESSOR)
    return _opened(pool, lock, location, design, None)


def _opened(pool: Pool, lock: Lock, location: Location, design: Design, old: dict[str, Any] | None) -> OpenStore:
    if old is None:
        store = OpenStore(location, design, lock)
        store.create()
        return store
    store = OpenStore(location, design.continuing(old), lock)
    store.take_up()
    chunks, positions, damaged = store.schema.chunks, recorded(location), []
    calls = (partial(ledger.reopen, store.writer, position) for position in positions)
    for position, (scalars, keys) in zip(positions, pool.map("check", calls, _in_task(store.schema)), strict=True):
        store.enter(chunks.box(position), scalars)
        damaged += keys
    _warn_of_damage(location, damaged)
    store.save()
    return store


def _in_task(schema: Schema) -> int:
    """How many records one task checks."""
    stored = sum(schema.array(variable).nbytes for variable in schema.variables)
    return int(np.clip(CHECKED_BYTES * len(schema.chunks) // stored, 1, CHECKED_RECORDS))


def _warn_of_damage(location: Location, damaged: Sequence[str]) -> None:
    if damaged := sorted(set(damaged)):
        listed = ", ".join(damaged[:3]) + (f" and {len(damaged) - 3} more" if len(damaged) > 3 else "")
        warnings.warn(f"{location}: {listed}: damaged or missing, and made again", SlepdaskWarning, 2)


def finished_scalars(pool: Pool, old: earlier.Reader, schema: Schema) -> Values:
    """The schema's scalars in the shape of the old store; blank for a series that is pending there, or damaged."""
    scalars, whole = schema.blank(schema.scalars, old.shape), tuple(slice(0, length) for length in old.shape)
    if not earlier.has_ledger(old.attrs):
        ledger.enter(scalars, whole, Solved(whole, {name: old.whole(name) for name in scalars if name in old}))
        return scalars
    records = earlier.records_of(old.location, old.chunking, old.shape)
    calls = (partial(ledger.examine, old.location, old.chunking, key, box) for key, box in records)
    findings = pool.map("check", calls, _in_task(schema))
    for found in findings:
        if found.record is not None:
            ledger.enter(scalars, whole, Solved(found.box, found.record.values))
    _warn_of_damage(old.location, [key for found in findings for key in found.damaged])
    return scalars
