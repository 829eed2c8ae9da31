"""The client's side of a continuation: which task follows which."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from slepdask.batch import tasks
from slepdask.batch.fitting import Slot
from slepdask.batch.input_series import Source
from slepdask.batch.resume import Progress
from slepdask.batch.tasks import Job, Report
from slepdask.cluster.pool import Pool, Task
from slepdask.continuation.axis import Axis
from slepdask.continuation.recipe import Setup
from slepdask.store.spectra import Status
from slepdask.store.writing import OpenStore
from slepdask.store.zarr_arrays import Cell


def run_series(
    pool: Pool, source: Source, job: Job, store: OpenStore, setup_for: Callable[[Axis], Setup | None], shown: bool
) -> None:
    """Continue the series that are not done. One whose worker keeps dying stays pending, for the next run."""
    status, spectra = store.table["status"], 1 + job.samples
    # An off-diagonal element is solved once, together with its transpose.
    own = [index for index in source.indices() if index == min(source.elements(index)[-2:])]
    todo = [index for index in own if any(status[cell] != Status.DONE for cell in source.elements(index)[-2:])]
    with Progress(store, (len(own) - len(todo)) * spectra, len(own) * spectra, "spectra", shown) as progress:
        pool.run(_Series(job, store, progress, source, index).start(setup_for) for index in todo)


class _Series:
    """One series on its way through its tasks."""

    def __init__(self, job: Job, store: OpenStore, progress: Progress, source: Source, index: Cell) -> None:
        self.job, self.store, self.progress, self.source, self.index = job, store, progress, source, index
        self.cells = source.elements(index)[-2:]
        self.uncounted = 1 + job.samples
        self.missing = 0  # blocks
        self.fitted = b""
        self.files: dict[str, bytes] = {}

    def start(self, setup_for: Callable[[Axis], Setup | None]) -> Task:
        source, index = self.source, self.index
        slot = Slot(self.cells, source.axis(index), source.measured(index), source.constant(index))
        call = partial(tasks.start_series, self.job, slot, setup_for(slot.axis))
        return Task("start_series", call, self._started, [source.curves(i) for i in source.elements(index)])

    def _started(self, report: Report) -> Iterator[Task] | None:
        if report.values is not None:
            self._ended(report)
            return None
        self.fitted, self.missing = report.fitted, len(report.missing)
        self._count(self.job.samples - sum(len(self.job.replicates(block)) for block in report.missing))
        groups = (report.missing[i : i + tasks.TASK_BLOCKS] for i in range(0, self.missing, tasks.TASK_BLOCKS))
        call = partial(tasks.solve_blocks, self.job, self.cells, self.fitted)
        return (Task("solve_blocks", partial(call, group), partial(self._solved, group)) for group in groups)

    def _solved(self, blocks: Sequence[int], report: Report) -> list[Task]:
        self.files |= report.files
        self.missing -= len(blocks)
        self._count(sum(len(self.job.replicates(block)) for block in blocks))
        call = partial(tasks.finish_series, self.job, self.cells, self.fitted, self.files)
        return [] if self.missing else [Task("finish_series", call, self._ended)]

    def _ended(self, report: Report) -> None:
        assert report.values is not None
        for cell in self.cells:
            self.store.enter(cell, report.values, report.files)
        self._count(self.uncounted)

    def _count(self, spectra: int) -> None:
        self.uncounted -= spectra
        self.progress.advance(spectra)
