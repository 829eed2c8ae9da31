"""The graph of a continuation. For the series that share a chunk of the store:

    fit ─┬─ replicates ─┬─ scatter ─┐
         └─ replicates ─┘           ├─ write
    fit ─── replicates ─── scatter ─┘

Each row is a batch. Small series share a batch, and a large one has several tasks `replicates`. A lazy dataset, and a
job without a store, have this graph without `write`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from slepdask.batch.input.cutting import cut, groups, most_groups
from slepdask.batch.input.source import Source
from slepdask.batch.progress import Progress
from slepdask.batch.spectra import scatter, steps
from slepdask.batch.spectra.costs import UNSPLIT_SECONDS, Cost
from slepdask.batch.spectra.job import Job
from slepdask.batch.spectra.replicates import replicates, without_rows
from slepdask.cluster.graph import Graph
from slepdask.cluster.pool import SHORTEST_TASK_SECONDS, Advance, Pool
from slepdask.store import ledger
from slepdask.store.ledger import PENDING, is_final
from slepdask.store.schema import Values
from slepdask.store.tiling import Box, Tiling, inside, overlap, shape_of, view
from slepdask.store.writing import OpenStore

TASKS_OF_A_BATCH = 3  # fit, replicates and scatter; and for a share of a large series, replicates and its two passes


@dataclass(frozen=True)
class Batch:
    """The positions of a batch's tasks in their graph."""

    fit: int
    replicates: list[int]
    scatter: int


def shares(job: Job, count: int) -> list[range]:
    """The chunks of replicates in so many shares of nearly one length, or in fewer if there are not that many."""
    starts, count = job.starts, min(max(count, 1), len(job.starts))
    return [starts[i * len(starts) // count : (i + 1) * len(starts) // count] for i in range(count)]


def add_batch(graph: Graph, source: Source, job: Job, box: Box, wanted: np.ndarray, shared: Sequence[range]) -> Batch:
    """Add the tasks that solve the `wanted` series of this box, with a task `replicates` for each of the shares."""
    load, data = cut(source, box)
    fit = graph.add("fit", partial(steps.fit, _with_bases_for(job, source, box), box, wanted, load), data=data)
    solved = [graph.add("replicates", partial(replicates, starts), fit) for starts in shared]
    if scatter.takes_one_task(job):
        last = graph.add("scatter", steps.with_scatter, fit, *solved)
    else:
        all_solved = graph.add_tree("replicates-join", without_rows, solved)
        cells = np.ndindex(shape_of(box))
        found = [scatter.add_two_passes(graph, job, cell, fit, solved, all_solved) for cell in cells]
        last = graph.add("scatter", steps.completed, fit, all_solved, *found)
    series = int(wanted.sum())
    graph.work |= {task: series * job.count(starts) for task, starts in zip(solved, shared, strict=True)}
    first = solved[0] if solved else fit
    graph.work[first] = graph.work.get(first, 0) + series  # the means
    return Batch(fit, solved, last)


def _with_bases_for(job: Job, source: Source, box: Box) -> Job:
    """The job with only those of the user's bases that this box needs."""
    if len(job.bases) <= 1:
        return job
    return replace(job, bases={axis.beta: job.bases[axis.beta] for axis in source.part(box).axes()})


class Solver:
    """Computes the graphs for the `wanted` series, in batches whose size suits the pool.

    A series that keeps killing its worker stays pending, for the next run, and spoils no other.
    """

    def __init__(self, pool: Pool, source: Source, job: Job, wanted: np.ndarray, progress: Progress) -> None:
        self.pool, self.source, self.job, self.wanted, self.progress = pool, source, job, wanted, progress
        smallest, each = job.schema.batches, groups(source)
        seconds = Cost.of(source, job.omega.size).group * smallest.cells / each.cells
        count = max(len(smallest.marked(wanted)), 1)
        piece = pool.piece_seconds(count * seconds, TASKS_OF_A_BATCH)
        leaves_threads_idle = count < pool.threads and seconds > SHORTEST_TASK_SECONDS
        is_large = leaves_threads_idle or seconds > max(2 * piece, UNSPLIT_SECONDS)
        self.shared = shares(job, max(2, round(seconds / piece)) if is_large else 1)
        self.joined = min(piece / seconds, most_groups(source, pool.threads) * each.cells / smallest.cells)
        progress.start(int((~wanted).sum()) * (1 + job.samples), wanted.size * (1 + job.samples), "spectra")

    def into(self, store: OpenStore) -> None:
        def advance(count: int) -> None:
            self.progress.advance(count)
            store.save_if_due()

        chunks = self.job.schema.chunks
        for box, results in self._computed(map(chunks.box, chunks.marked(self.wanted)), advance):
            store.enter(chunks.box(chunks.holding(box)), results[0])

    def in_memory(self) -> Values:
        schema = self.job.schema
        values, whole = schema.blank(schema.variables, schema.shape), tuple(slice(0, n) for n in schema.shape)
        for box, (*solved, batch) in self._computed(self._batches(whole), self.progress.advance):
            ledger.enter(values, whole, batch)
            has_ended = batch.values["status"] != PENDING
            for start, chunk in (pair for some in solved for pair in zip(some.starts, some.rows, strict=True)):
                for name, rows in chunk.items():
                    where = np.expand_dims(has_ended, tuple(range(len(box), rows.ndim)))
                    np.copyto(values[name][(*box, self.job.chunk_from(start))], rows, where=where)
        return values

    def _computed(self, boxes: Iterator[Box], advance: Advance) -> Iterator[tuple[Box, list[Any]]]:
        """The results for each box. For one that is lost, those of each of its groups in turn."""
        lost = []
        for graph, results in self.pool.compute((self._graph(box, box) for box in boxes), advance):
            if results is None:
                lost.append(graph.subject)
            else:
                yield graph.subject, results
        each, smallest = groups(self.source), self.job.schema.batches
        shared = (box for box in lost if shape_of(box) != each.size)
        for group in (each.box(position) for box in shared for position in each.within(box)):
            if self.wanted[group].any():
                graph = self._graph(smallest.box(smallest.holding(group)), group)
                yield from ((graph.subject, results) for _, results in self.pool.compute([graph]) if results)

    def _batches(self, box: Box) -> Iterator[Box]:
        batches = Tiling(shape_of(box), self.job.schema.batches.size).joined(self.joined)
        for position in batches.marked(view(self.wanted, box)):
            sides = zip(box, batches.box(position), strict=True)
            yield tuple(slice(outer.start + own.start, outer.start + own.stop) for outer, own in sides)

    def _graph(self, box: Box, only: Box) -> Graph:
        """For the wanted series in a box that lie in `only`. With a store the box lies within one chunk."""
        graph, job, batches = Graph(box), self.job, []
        for batch in [box] if job.writer is None else self._batches(box):
            wanted, within = np.zeros(shape_of(batch), bool), overlap(batch, only)
            view(wanted, inside(batch, within))[...] = self.wanted[within]
            batches.append(add_batch(graph, self.source, job, batch, wanted, self.shared))
        if job.writer is None:
            graph.outputs = [*(batches[0].replicates if job.schema.samples else ()), batches[0].scatter]
        else:
            write = partial(steps.write, replace(job, bases={}), job.schema.chunks.holding(box))
            graph.outputs = [graph.add("write", write, *(batch.scatter for batch in batches))]
        return graph


def still_wanted(source: Source, status: np.ndarray) -> np.ndarray:
    """The series that are pending, and those that have failed and can be tried again."""
    return np.asarray((status == PENDING) | ~is_final(status) & ~source.absent())
