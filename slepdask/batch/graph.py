"""Submitting a job's tasks: series × blocks of replicates, a bounded number of series at a time.

setup (one a grid) ─┐
curves ─────────────┴─ fit_mean ─ solve_block × blocks ─ finish_series
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from distributed import Client, Future, KilledWorker, as_completed
from tqdm import tqdm

from slepdask.basis import SlepianBasis
from slepdask.batch import tasks
from slepdask.batch.cluster import thread_count
from slepdask.batch.source import Index, Source
from slepdask.continuation.axis import Axis
from slepdask.continuation.intake import Curves
from slepdask.store import layout

GRAPH_BYTES = 2**21  # larger in-memory series are scattered, to keep them out of the scheduler's graph


def curves_on(client: Client, source: Source, index: Index) -> Any:
    """One series as an argument for a task. A lazy one is read by a worker."""
    curves = source.curves(index)
    if not isinstance(curves, Curves):
        return client.compute(curves)
    size = curves.values.nbytes + (0 if curves.covariance is None else curves.covariance.nbytes)
    return client.scatter(curves, hash=False) if size > GRAPH_BYTES else curves


def map_series(
    client: Client, source: Source, task: Callable[..., Any], arguments: Iterable[tuple[Index, tuple[Any, ...]]]
) -> Iterator[Any]:
    """`task(curves, *more)` for each (index, more), in order, with only a few series in flight."""
    arguments = iter(arguments)
    while wave := list(itertools.islice(arguments, 8 * thread_count(client))):
        yield from client.gather(
            [client.submit(task, curves_on(client, source, i), *more, pure=False) for i, more in wave]
        )


def run_series(
    client: Client,
    source: Source,
    job: tasks.Job,
    target: layout.Target,
    todo: Sequence[Index],
    blocks: Sequence[tuple[int, int]],
    basis_for: Callable[[Axis], SlepianBasis | None],
    progress: bool,
) -> None:
    """Continue the series `todo`. One whose worker keeps dying stays pending, for the next run to take up."""
    shared_job = client.submit(lambda: job, pure=False)
    setups: dict[int, Future] = {}
    running = as_completed(loop=client.loop)
    steps: dict[Any, tuple[int, tasks.Slot | None]] = {}  # by key: spectra gained, and the slot if it ends a series

    def submit(rank: int, index: Index) -> None:
        axis, elements = source.axis(index), source.elements(index)
        if id(axis) not in setups:
            setups[id(axis)] = client.submit(
                tasks.build_setup, axis, job.omega, job.recipe.method, basis_for(axis), pure=False
            )
        slot = tasks.Slot(elements[-2:], source.measured(index), source.constant(index))

        def task(function: Callable[..., Any], *args: Any) -> Future:  # earlier series first, to free their memory
            return client.submit(function, shared_job, slot, *args, pure=False, priority=-rank)

        fitted = task(tasks.fit_mean, setups[id(axis)], *(curves_on(client, source, i) for i in elements))
        solved = [task(tasks.solve_block, fitted, start, stop) for start, stop in blocks]
        finished = task(tasks.finish_series, fitted, *solved)
        steps.update({f.key: (stop - start, None) for f, (start, stop) in zip(solved, blocks, strict=True)})
        steps[finished.key] = (1, slot)
        running.update([*solved, finished])

    waiting, in_flight = enumerate(todo), 0
    total = len(todo) * (1 + sum(stop - start for start, stop in blocks))
    with tqdm(total=total, unit=" spectra", disable=not progress, mininterval=0.5, smoothing=0) as bar:
        try:
            while True:
                for item in itertools.islice(waiting, max(0, 2 + 3 * thread_count(client) - in_flight)):
                    submit(*item)
                    in_flight += 1
                if not in_flight:
                    return
                for future in running:
                    gained, slot = steps.pop(future.key)
                    bar.update(gained)
                    if slot is not None:
                        _collect(future, slot, target)
                        in_flight -= 1
                        break
        finally:
            client.cancel(list(running.futures))


def _collect(finished: Future, slot: tasks.Slot, target: layout.Target) -> None:
    try:
        values = finished.result()
    except (KilledWorker, CancelledError):
        return
    for index in slot.indices:
        layout.write(target, index, values)
