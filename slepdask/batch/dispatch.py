"""The client's side of a continuation: tasks of the right size for the cluster.

Tiles that take little time are joined into one task. A tile that takes long is split: a task fits it, and then its
other steps are a Dask graph, with the replicates in many runs.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from slepdask.batch import tasks
from slepdask.batch.costs import Cost
from slepdask.batch.gathering import InMemory, InStore
from slepdask.batch.input_series import Source
from slepdask.batch.job import Fits, Job, Run
from slepdask.batch.progress import Progress
from slepdask.batch.tile_input import Loaded, cut, groups, most_groups
from slepdask.cluster.steps import Graph
from slepdask.cluster.workers import SHORTEST_TASK_SECONDS, GraphTask, Pool, Task, Tasks
from slepdask.store.ledger import DONE
from slepdask.store.tiling import Box, Position, Tiling, shape_of
from slepdask.store.zarr_arrays import Values

UNSPLIT_SECONDS = 4.0  # a tile that takes less is split only if workers would otherwise be idle
STEPS_OF_A_RUN = 3  # to solve it, and for its two passes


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
        total = len(self.uncounted) * tile_seconds
        seconds = pool.task_seconds(total)
        too_few = len(self.uncounted) < threads and tile_seconds > SHORTEST_TASK_SECONDS
        if len(self.job.spans) > 1 and (too_few or tile_seconds > max(2 * seconds, UNSPLIT_SECONDS)):
            runs = split(self.job.spans, max(2, round(tile_seconds / pool.task_seconds(total, STEPS_OF_A_RUN))))
            pool.run(self._split_task(tile, runs) for tile in sorted(self.uncounted))
        else:
            most = min(math.ceil(seconds / tile_seconds), most_groups(self.source, threads) / self.groups_in_tile)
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
