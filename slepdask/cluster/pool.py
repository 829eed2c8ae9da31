"""What a job asks of its workers, and the simplest of them: this process, on Dask's synchronous scheduler."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from dask.local import get_sync

from slepdask.cluster.graph import DaskTask, Graph, Task, call_with
from slepdask.cluster.reading import client_holding, is_lazy, read_here
from slepdask.errors import ClusterError

CLIENT_SECONDS = 0.004  # that a task costs the client and the scheduler
CLIENT_SHARE = 0.3  # of their time that they should spend on that, at most
SHORTEST_TASK_SECONDS = 0.4  # on the smallest cluster too, so that its workers spend little on receiving tasks
Advance = Callable[[int], None]  # is told of each piece of a graph's `work` that is done
Results = list[Any] | None  # of a graph's outputs; None if it kills its workers even when it runs alone


class Pool(ABC):
    """Computes graphs."""

    @property
    @abstractmethod
    def threads(self) -> int:
        """How many tasks can run at a time, now or once all expected workers have come."""

    @abstractmethod
    def compute(self, graphs: Iterable[Graph], advance: Advance = lambda _: None) -> Iterator[tuple[Graph, Results]]:
        """Each graph with its results, as they are completed. Only a few graphs are taken at a time."""

    @abstractmethod
    def everywhere(self, call: Callable[[], Any]) -> None:
        """Call this on each worker that is present."""

    def piece_seconds(self, total: float, tasks: int = 1) -> float:
        """How long a piece of work should take that has so many `tasks`, in a job of `total` seconds on one core.

        The client must hand pieces out well faster than the threads end them, and they should fill whole rounds of the
        threads. A short job has fewer pieces than threads: n pieces take about n `overhead` + total / n.
        """
        overhead = tasks * CLIENT_SECONDS
        wanted = max(tasks * SHORTEST_TASK_SECONDS, overhead * self.threads / CLIENT_SHARE)
        rounds = max(1, round(total / (wanted * self.threads)))
        return max(total / (rounds * self.threads), min(wanted, math.sqrt(total * overhead)))

    def each(self, graphs: Iterable[Graph]) -> Iterator[tuple[Any, Any]]:
        """The subject and the one result of each graph, for work that the job cannot do without."""
        for graph, results in self.compute(graphs):
            if results is None:
                raise ClusterError(f"workers keep dying in {graph.tasks[-1].name}, perhaps for lack of memory")
            yield graph.subject, results[0]

    def map(self, name: str, calls: Iterable[Callable[[], Any]], size: int) -> list[Any]:
        """The results of the calls, in order, with `size` of them in a task."""
        calls = iter(calls)
        groups = enumerate(iter(lambda: list(itertools.islice(calls, size)), []))
        results = dict(self.each(Graph.of(name, partial(_call_each, group), subject=i) for i, group in groups))
        return [result for i in sorted(results) for result in results[i]]


def _call_each(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    return [call() for call in calls]


class ThisProcess(Pool):
    """One graph after another."""

    threads = 1

    def compute(self, graphs: Iterable[Graph], advance: Advance = lambda _: None) -> Iterator[tuple[Graph, Results]]:
        holders: list[Any] = []  # all lazy data of one call are cut from one input, so only the first are looked at

        def head(graph: Graph, position: int, task: Task) -> DaskTask:
            call = task.call
            if is_lazy(task.data):
                holders[:] = holders or [client_holding(task.data)]
                call = partial(call_with, call, task.data, partial(read_here, holder=holders[0]))
            elif task.data is not None:
                call = partial(call, task.data)
            if position in graph.work:
                call = partial(_reporting, call, partial(advance, graph.work[position]))
            return (call,)

        for graph in graphs:
            tasks, keys = graph.for_dask(partial(head, graph))
            yield graph, list(get_sync(tasks, [keys[output] for output in graph.outputs]))

    def everywhere(self, call: Callable[[], Any]) -> None:
        call()


def _reporting(call: Callable[..., Any], report: Callable[[], None], *arguments: Any) -> Any:
    result = call(*arguments)
    report()
    return result
