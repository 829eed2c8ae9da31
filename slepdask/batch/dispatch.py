"""The client's side of a continuation: tasks of the right size for the cluster, and what is done with their results.

Tiles that take little time are joined into one task. A tile that takes long is split: a task fits it, and then its
other steps are a Dask graph, with the replicates in many runs.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from slepdask.batch import tasks
from slepdask.batch.costs import Cost
from slepdask.batch.input_series import Source
from slepdask.batch.job import Fits, Job, Run
from slepdask.batch.progress import Progress
from slepdask.batch.tile_input import Loaded, cut, groups, most_groups
from slepdask.cluster.steps import Graph
from slepdask.cluster.workers import SHORTEST_TASK_SECONDS, GraphTask, Pool, Task, Tasks, give_up
from slepdask.store import slabs
from slepdask.store.ledger import DONE, PENDING, Writer
from slepdask.store.tiling import Box, Position, Tiling, shape_of, view
from slepdask.store.writing import SAVE_SECONDS, SAVE_SHARE, OpenStore
from slepdask.store.zarr_arrays import Values

UNSPLIT_SECONDS = 4.0  # a tile that takes less is split only if workers would otherwise be idle
PAUSE_PER_THREAD = 0.1  # seconds before an incomplete slab is packed; a large cluster soon completes it anyway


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
    """Has each slab packed when its last tile has ended, and now and then before, but never twice at a time."""

    def __init__(self, store: OpenStore, threads: int) -> None:
        self.store, self.table = store, store.table
        self._least_pause = max(SAVE_SECONDS, PAUSE_PER_THREAD * threads)
        self._expected: Counter[Position] = Counter()
        self._due: dict[Position, float] = {}
        self._changed: set[Position] = set()
        self._packing: set[Position] = set()
        self._start, self._pause = time.monotonic(), self._least_pause

    def _slab(self, tile: Position) -> Position:
        return self.store.schema.slabs.holding(self.store.schema.tiles.box(tile))

    def expect(self, tile: Position) -> None:
        self._expected[self._slab(tile)] += 1

    def solved(self, tile: Position, run: Run) -> None:
        self.store.save_if_due()

    def ended(self, tile: Position, values: Values) -> Tasks:
        slab = self._slab(tile)
        self._expected[slab] -= 1
        self._changed.add(slab)
        self._due.setdefault(slab, self._start + self._pause)
        self.store.save_if_due()
        return self._pack(slab)

    def _pack(self, slab: Position) -> Tasks:
        too_soon = self._expected[slab] and time.monotonic() < self._due[slab]
        if too_soon or slab in self._packing or slab not in self._changed:
            return ()
        self._packing.add(slab)
        self._changed.remove(slab)
        call = partial(_timed_pack, self.store.writer, slab)
        return [Task("pack", call, partial(self._packed, slab), lost=partial(give_up, "pack"))]

    def _packed(self, slab: Position, result: tuple[Values, float]) -> Tasks:
        values, seconds = result
        self._packing.remove(slab)
        self._start, self._pause = time.monotonic(), max(self._least_pause, seconds / SAVE_SHARE)
        self._due[slab] = self._start + self._pause
        self.store.enter(self.store.schema.slabs.box(slab), values)
        return self._pack(slab)


def _timed_pack(writer: Writer, slab: Position) -> tuple[Values, float]:
    """Processor time, which a busy machine does not stretch."""
    start = time.process_time()
    return slabs.pack(writer, slab), time.process_time() - start


def split(spans: range, count: int) -> list[range]:
    """Into so many runs of nearly one length, or fewer if there are not that many spans."""
    count = max(1, min(count, len(spans)))
    return [spans[i * len(spans) // count : (i + 1) * len(spans) // count] for i in range(count)]


def for_box(job: Job, source: Source, box: Box) -> Job:
    """The job with only those of the user's bases that this box needs."""
    if len(job.bases) <= 1:
        return job
    part = source.part(box)
    return replace(job, bases={beta: job.bases[beta] for beta in {part.axis(cell).beta for cell in part.indices()}})


class Dispatch:
    """Continues the series that are not done. One whose worker keeps dying stays pending, for the next run."""

    def __init__(self, source: Source, job: Job, results: InMemory | InStore, progress: Progress) -> None:
        self.source, self.job, self.results, self.progress = source, job, results, progress
        self.tiles, status = job.schema.tiles, results.table["status"]
        self.cost, self.groups_in_tile = Cost.of(source, job.omega.size), self.tiles.cells // groups(source).cells
        corners = np.argwhere(status != DONE) // np.array(self.tiles.size, int)
        self.uncounted = Counter(map(tuple, corners.tolist()))  # spectra, in each tile that has some left to solve
        for tile in self.uncounted:
            self.uncounted[tile] *= 1 + job.samples
            results.expect(tile)
        total = status.size * (1 + job.samples)
        progress.start(total - self.uncounted.total(), total, "spectra")

    def run(self, pool: Pool) -> None:
        if not self.uncounted:
            return
        threads, tile_seconds = pool.threads, self.groups_in_tile * self.cost.group
        seconds = pool.task_seconds(len(self.uncounted) * tile_seconds)
        too_few = len(self.uncounted) < threads and tile_seconds > SHORTEST_TASK_SECONDS
        if len(self.job.spans) > 1 and (too_few or tile_seconds > max(2 * seconds, UNSPLIT_SECONDS)):
            runs = split(self.job.spans, max(2, round(tile_seconds / seconds)))
            pool.run(self._split_task(tile, runs) for tile in sorted(self.uncounted))
        else:
            most = min(math.ceil(seconds / tile_seconds), most_groups(self.source) / self.groups_in_tile)
            pool.run(self._joined_tasks(self.tiles.joined(most)))

    def _joined_tasks(self, boxes: Tiling) -> Iterator[Task]:
        for box in map(boxes.box, boxes):
            if tiles := [tile for tile in self.tiles.within(box) if tile in self.uncounted]:
                yield self._whole_task(box, tiles)

    def _whole_task(self, box: Box, tiles: Sequence[Position], only: Position | None = None) -> Task:
        def then(results: list[tuple[Values, Run | None]]) -> Tasks:
            following: list[Any] = []
            for tile, (values, run) in zip(tiles, results, strict=True):
                if run is not None:
                    self.results.solved(tile, run)
                following += self._ended(tile, values)
            return following

        def lost() -> Tasks:
            if only is not None or len(tiles) * self.groups_in_tile == 1:
                return self.results.ended(tiles[0], {})
            return [task for tile in tiles for task in self._group_tasks(tile)]

        load, data = cut(self.source, box)
        call = partial(tasks.continue_tiles, for_box(self.job, self.source, box), box, tiles, only, load)
        return Task("continue", call, then, [data], lost)

    def _group_tasks(self, tile: Position) -> list[Task]:
        """In place of a task that was lost, so that a series that kills its worker spoils no other."""
        box = self.tiles.box(tile)
        each = Tiling(shape_of(box), groups(self.source).size)
        for _ in range(len(each) - 1):
            self.results.expect(tile)
        return [self._whole_task(box, [tile], position) for position in each]

    def _split_task(self, tile: Position, runs: Sequence[range]) -> Task:
        lost = partial(self.results.ended, tile, {})

        def then(fits: Fits) -> Tasks:
            graph = Graph()
            shared = graph.hold("job", replace(self.job, bases={})), graph.hold("fit", fits)
            solved, last = tasks.add_steps(graph, self.job, tile, shared, runs)
            watched = dict.fromkeys(solved, partial(self._solved, tile, int(fits.live.sum())))
            return [GraphTask(graph, last, partial(self._ended, tile), watched, lost)]

        load, data = cut(self.source, box := self.tiles.box(tile))
        return Task("fit", partial(fit_data, for_box(self.job, self.source, box), tile, load), then, [data], lost)

    def _solved(self, tile: Position, cells: int, run: Run) -> None:
        self.results.solved(tile, run)
        self._count(tile, cells * (self.job.span(run.spans[-1]).stop - run.spans[0]))

    def _ended(self, tile: Position, values: Values) -> Tasks:
        following = self.results.ended(tile, values)
        self._count(tile, math.inf)
        return following

    def _count(self, tile: Position, spectra: float) -> None:
        counted = int(min(spectra, self.uncounted[tile]))
        self.uncounted[tile] -= counted
        self.progress.advance(counted)


def fit_data(job: Job, tile: Position, load: Callable[[Any], Loaded], data: Any) -> Fits:
    return tasks.fit(job, tile, load(data))
