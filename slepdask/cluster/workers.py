"""Where a job's tasks run: in this process, or on a cluster that starts only when it is first needed."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import dask
from dask.base import unpack_collections
from dask.local import get_sync
from dask.system import CPU_COUNT

from slepdask.cluster.environment import active_client
from slepdask.cluster.settings import ClusterSettings
from slepdask.cluster.steps import Graph, Key
from slepdask.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Client

START_SECONDS = 2.5  # to start and stop local workers
CLIENT_SECONDS = 0.01  # that a step costs the client and the scheduler
CLIENT_SHARE = 0.3  # of their time that they should spend on that, at most
SHORTEST_TASK_SECONDS = 0.5  # on the smallest cluster too, so that its workers spend little on receiving tasks


@dataclass(frozen=True)
class Task:
    """`call(*inputs)` on a worker. It must be safe to run twice."""

    name: str
    call: Callable[..., Any]
    then: Callable[[Any], "Tasks | None"]  # gets the result, and may return tasks that go first
    inputs: Sequence[Any] = ()  # Dask arrays in them are computed by a worker if it can, or else by the client
    lost: Callable[[], "Tasks | None"] = lambda: None  # if it kills its worker even alone; may return smaller tasks


@dataclass(frozen=True)
class GraphTask:
    """Steps that pass their results from worker to worker. `then` and `lost` are those of a `Task`."""

    graph: Graph
    last: Key
    then: Callable[[Any], "Tasks | None"]
    watched: Mapping[Key, Callable[[Any], None]] = field(default_factory=dict)  # each gets its step's result
    lost: Callable[[], "Tasks | None"] = lambda: None


Tasks = Iterable[Task | GraphTask]


class Pool(ABC):
    """Runs tasks."""

    @property
    @abstractmethod
    def threads(self) -> int:
        """How many tasks can run at a time, now or once all expected workers have come."""

    @abstractmethod
    def run(self, tasks: Tasks) -> None:
        """Run these, and all that follow from them."""

    @abstractmethod
    def everywhere(self, call: Callable[[], Any]) -> None:
        """Call this on each worker that is present."""

    def task_seconds(self, total: float, steps: int = 1) -> float:
        """How long a task of so many `steps` should take, in a job that takes `total` seconds on one core.

        The client must hand tasks out well faster than the threads end them, and the tasks should fill whole rounds
        of the threads. A short job has fewer tasks than threads: n tasks take about n CLIENT_SECONDS + total / n.
        """
        wanted = max(SHORTEST_TASK_SECONDS, steps * CLIENT_SECONDS * self.threads / CLIENT_SHARE)
        rounds = max(1, round(total / (wanted * self.threads)))
        return max(total / (rounds * self.threads), min(wanted, math.sqrt(total * CLIENT_SECONDS)))

    def map(self, name: str, calls: Iterable[tuple[Callable[[Any], Any], Any]], size: int) -> list[Any]:
        """The results of (call, input), in order, with `size` of them in a task."""
        results: dict[int, list[Any]] = {}
        calls = iter(calls)

        def task(number: int, batch: list[Any]) -> Task:
            functions, inputs = zip(*batch, strict=True)
            then = partial(results.__setitem__, number)
            return Task(name, partial(_call_each, functions), then, inputs, partial(give_up, name))

        self.run(itertools.starmap(task, enumerate(iter(lambda: list(itertools.islice(calls, size)), []))))
        return [result for number in sorted(results) for result in results[number]]


def _call_each(functions: Sequence[Callable[[Any], Any]], *inputs: Any) -> list[Any]:
    return [function(value) for function, value in zip(functions, inputs, strict=True)]


def give_up(name: str) -> None:
    """The `lost` of a task that the job cannot do without."""
    raise ClusterError(f"workers keep dying in {name}, perhaps for lack of memory")


class ThisProcess(Pool):
    """One task after another, on Dask's synchronous scheduler."""

    threads = 1

    def run(self, tasks: Tasks) -> None:
        for task in tasks:
            if isinstance(task, GraphTask):
                result = self._steps(task)
            elif unpack_collections(*task.inputs)[0]:
                result = task.call(*dask.compute(*task.inputs, scheduler=get_sync))
            else:
                result = task.call(*task.inputs)
            self.run(task.then(result) or ())

    def _steps(self, task: GraphTask) -> Any:
        def ended(key: Key, result: Any, *_: Any) -> None:
            if key in task.watched:
                task.watched[key](result)

        return get_sync(task.graph.tasks, task.last, callbacks=[(None, None, None, ended, None)])

    def everywhere(self, call: Callable[[], Any]) -> None:
        call()


class Workers(ExitStack):
    """A choice of cluster. It starts when `pool` is first used, so what can be refused without it is refused at once.

    Inside `with`, several jobs can share it.
    """

    def __init__(
        self,
        client: "Client | None" = None,
        workers: int | None = None,
        scheduler: str | None = None,
        cluster: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self._choice = client, workers, scheduler, cluster
        self._settings = ClusterSettings.chosen(cluster, workers, scheduler)
        self._seconds = 0.0
        self._cluster: Pool | None = None

    @classmethod
    @contextmanager
    def for_job(cls, seconds: float, client: "Client | Workers | None" = None, **choice: Any) -> Iterator["Workers"]:
        """Those for a job that takes about so long on one core. A `client` may be `Workers` that jobs share."""
        with ExitStack() as stack:
            workers = client if isinstance(client, Workers) else stack.enter_context(cls(client, **choice))
            workers._seconds = seconds
            yield workers

    @property
    def pool(self) -> Pool:
        if self._cluster is None:
            if self._stays_here():
                return ThisProcess()
            from slepdask.cluster.connection import connect  # these import `distributed`, which takes its time
            from slepdask.cluster.pool import ClusterPool

            client = self.enter_context(connect(*self._choice))
            self._cluster = ClusterPool(client, self._settings.wait, self._settings.workers or 0)
        return self._cluster

    def _stays_here(self) -> bool:
        """With one local worker, or with no cluster named if local workers would not save the time of their start."""
        named = self._settings.named
        if self._choice[0] is not None:
            return False
        if named:
            return named <= {"kind", "workers"} and self._settings.kind == "local" and self._settings.workers == 1
        return active_client() is None and self._seconds * (1 - 1 / CPU_COUNT) < START_SECONDS
