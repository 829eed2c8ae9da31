"""What the client does with the results of tiles: gather them in memory, or have them packed into the store."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from slepdask.batch.job import Job, Run
from slepdask.cluster.workers import Task, Tasks, give_up
from slepdask.store import slabs
from slepdask.store.ledger import PENDING, Writer
from slepdask.store.tiling import Position, view
from slepdask.store.writing import SAVE_SECONDS, SAVE_SHARE, OpenStore
from slepdask.store.zarr_arrays import Values

PAUSE_PER_THREAD = 0.1  # seconds before an incomplete slab is packed
THREADS_PER_PACKED_SLAB = 128


class InMemory:
    """Gathers the results of a job without a store."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.table = job.schema.blank(job.schema.variables, job.schema.shape)

    def expect(self, tile: Position) -> None:
        """One more result is to come for this tile."""

    def solved(self, tile: Position, run: Run) -> None:
        for first, block in zip(run.spans, run.blocks or (), strict=True):
            for variable in self.job.schema.samples:
                region = (*self.job.schema.tiles.box(tile), self.job.span(first))
                rows, new = self.table[variable.name][region], block[variable.name]
                np.copyto(rows, new, where=~np.isnan(new))

    def ended(self, tile: Position, values: Values) -> Tasks:
        """The values are empty if the task was lost. Those of a task for one group leave the other groups pending."""
        for name, array in values.items():
            ended = values["status"] != PENDING
            view(self.table[name], self.job.schema.tiles.box(tile))[ended] = array[ended]
        return ()


class InStore:
    """Has each slab packed when its last tile has ended, and now and then before, but never twice at a time.

    On a large cluster, a task packs several slabs, and an incomplete slab waits longer: it will soon be complete.
    """

    def __init__(self, store: OpenStore, threads: int) -> None:
        self.store, self.table = store, store.table
        self._slabs_in_task = math.ceil(threads / THREADS_PER_PACKED_SLAB)
        self._least_pause = max(SAVE_SECONDS, PAUSE_PER_THREAD * threads)
        self._pause, self._last_pack = self._least_pause, time.monotonic()
        self._expected: Counter[Position] = Counter()  # results of tiles, for each slab that is to get any more
        self._due: dict[Position, float] = {}  # for each slab with parts that have not been packed
        self._ready: list[Position] = []  # to be packed by the next task
        self._packing: set[Position] = set()  # ready, or in a task

    def _slab(self, tile: Position) -> Position:
        return self.store.schema.slabs.holding(self.store.schema.tiles.box(tile))

    def expect(self, tile: Position) -> None:
        self._expected[self._slab(tile)] += 1

    def solved(self, tile: Position, run: Run) -> None:
        self.store.save_if_due()

    def ended(self, tile: Position, values: Values) -> Tasks:
        slab = self._slab(tile)
        self._expected[slab] -= 1
        if not self._expected[slab]:
            del self._expected[slab]
        self._due.setdefault(slab, self._last_pack + self._pause)
        self.store.save_if_due()
        return self._packs([slab])

    def _packs(self, candidates: Sequence[Position]) -> Tasks:
        now = time.monotonic()
        for slab in candidates:
            if (
                slab in self._due
                and slab not in self._packing
                and (slab not in self._expected or now > self._due[slab])
            ):
                del self._due[slab]
                self._packing.add(slab)
                self._ready.append(slab)
        may_wait = self._expected and len(self._ready) < self._slabs_in_task and now < self._last_pack + self._pause
        if may_wait or not self._ready:
            return ()
        ready, self._ready = self._ready, []
        call = partial(_timed_packs, self.store.writer, ready)
        return [Task("pack", call, partial(self._packed, ready), lost=partial(give_up, "pack"))]

    def _packed(self, packed: Sequence[Position], result: tuple[list[Values], float]) -> Tasks:
        tables, seconds = result
        self._pause, self._last_pack = max(self._least_pause, seconds / SAVE_SHARE), time.monotonic()
        for slab, values in zip(packed, tables, strict=True):
            self._packing.remove(slab)
            self.store.enter(self.store.schema.slabs.box(slab), values)
        return self._packs(packed)


def _timed_packs(writer: Writer, positions: Sequence[Position]) -> tuple[list[Values], float]:
    """The slabs' tables, and the processor time for each, which a busy machine does not stretch."""
    start = time.process_time()
    tables = [slabs.pack(writer, slab) for slab in positions]
    return tables, (time.process_time() - start) / len(tables)
