"""Computing a stream of graphs on a Dask cluster, a few at a time, through the loss of any worker.

The scheduler holds only the graphs in flight, so its load does not grow with the job. Only Dask's public interface is
used, and nothing is left behind on the scheduler or the workers.
"""

import logging
import math
import pickle
import queue
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
import dask
import numpy as np
from distributed import Client, Future, KilledWorker

from slepdask.cluster.environment import build
from slepdask.cluster.graph import DaskTask, Graph, Task, call_with
from slepdask.cluster.pool import Advance, Pool, Results
from slepdask.cluster.reading import UnreachableError, client_holding, is_lazy, read_here, read_on_worker
from slepdask.cluster.watchdog import Watchdog
from slepdask.errors import BuildError, ClusterError, InputError, SlepdaskWarning, StoreError, for_this_reader

MAX_BYTES = 2**30  # of the arguments that wait in the scheduler
SPARE_TASKS = 4  # beyond two a thread, so that an adaptive cluster sees a reason to grow
POLL_SECONDS = 1.0
log = logging.getLogger("slepdask")


def _runner() -> Callable[..., Any]:
    """The function that unpickles a task's call and runs it, on a worker that has the same slepdask as this process.

    It is nested so that it is sent by value. The scheduler and a wrong worker then need not import slepdask to read it.
    """
    wanted = build()

    def run(call: Any = None, *arguments: Any) -> Any:
        import pickle
        import socket

        try:
            from slepdask.cluster.environment import build

            found = f"slepdask {build()}"
        except ImportError as error:
            found = f"no such slepdask ({error})"
        if found != f"slepdask {wanted}":
            raise ImportError(f"a worker on {socket.gethostname()} has {found}; install slepdask {wanted} there")
        return None if call is None else pickle.loads(call)(*arguments)

    return run


@dataclass
class _Submitted:
    graph: Graph
    outputs: list[Future]
    running: dict[Future, int]  # the futures of its `work` that have not ended, with their positions
    size: int  # of its arguments, in bytes


class ClientPool(Pool):
    """The workers of one client, checked before the first task. `expected` is how many a batch system may give."""

    def __init__(self, client: Client, wait: float | None = None, expected: int = 0) -> None:
        self.client, self._expected, self._run = client, expected, _runner()
        self._watchdog = Watchdog(client, wait)
        self._client_reads = False
        self._holders: list[Any] = []
        self._present, self._counted = 0, -math.inf
        if not self._count_threads():
            log.warning("waiting for a worker")
            self.map("first", [int], 1)  # a task, so that an adaptive cluster asks for one
        self.everywhere(None)

    @property
    def threads(self) -> int:
        return max(1, self._count_threads(), self._expected)

    def _count_threads(self) -> int:
        if time.monotonic() > self._counted + POLL_SECONDS or not self._present:
            with self._connected():
                self._present, self._counted = sum(self.client.nthreads().values()), time.monotonic()
        return self._present

    def everywhere(self, call: Callable[[], Any] | None) -> None:
        """Workers that come later are checked by their tasks."""
        with self._connected():
            results = self.client.run(self._run, call and cloudpickle.dumps(call), on_error="return")
        for result in results.values():
            if isinstance(result, InputError | ImportError):  # any other error means that the worker has just gone
                raise _for_the_user(result)

    def compute(self, graphs: Iterable[Graph], advance: Advance = lambda _: None) -> Iterator[tuple[Graph, Results]]:
        """Dask blames every task that a dying worker held. So a graph that it gives up on runs once more, alone."""
        self._holders, suspects = [], []
        for graph, results in self._as_completed(graphs, advance):
            if results is None:
                suspects.append(graph)
            else:
                yield graph, results
        for graph in suspects:
            yield from self._as_completed([graph], advance)

    def _as_completed(self, graphs: Iterable[Graph], advance: Advance) -> Iterator[tuple[Graph, Results]]:
        """Keep two pieces of work for each thread in flight, so that no thread waits for the client."""
        graphs, again = iter(graphs), deque[Graph]()
        owners: dict[Future, _Submitted] = {}  # of each future that is still to be heard of
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        pieces = size = 0
        try:
            while True:
                while pieces < 2 * self.threads + SPARE_TASKS and size < MAX_BYTES and ended.empty():
                    if (graph := again.popleft() if again else next(graphs, None)) is None:
                        break
                    submitted = self._submit(graph)
                    pieces, size = pieces + len(submitted.running), size + submitted.size
                    for future in {*submitted.running, submitted.outputs[-1]}:
                        owners[future] = submitted
                        future.add_done_callback(ended.put)
                if not owners and ended.empty():
                    return
                if (future := self._next_ended(ended)) not in owners:
                    continue
                submitted = owners[future]
                is_last = future is submitted.outputs[-1]
                for done in list(submitted.running) if is_last else [future]:
                    advance(submitted.graph.work.get(submitted.running.pop(done), 0))
                    pieces -= 1
                    del owners[done]
                if is_last:
                    owners.pop(future, None)
                    size -= submitted.size
                    try:
                        results = self._results(submitted.outputs)
                    except UnreachableError as error:
                        self._read_on_the_client(error)
                        again.append(submitted.graph)
                    else:
                        yield submitted.graph, results
        finally:
            if owners and self.client.status == "running":
                with suppress(OSError):
                    self.client.cancel(list(owners))

    def _next_ended(self, ended: "queue.SimpleQueue[Future]") -> Future:
        self._watchdog.begin()
        while True:
            with suppress(queue.Empty):
                return ended.get(timeout=POLL_SECONDS)
            threads = self._count_threads()
            with self._connected():
                self._watchdog.check(threads)

    def _submit(self, graph: Graph) -> _Submitted:
        sizes = []

        def head(_: int, task: Task) -> DaskTask:
            call, *futures = self._with_data(task)
            pickled = cloudpickle.dumps(for_this_reader(call), pickle.HIGHEST_PROTOCOL)
            sizes.append(len(pickled))
            return (self._run, np.frombuffer(pickled, np.uint8), *futures)  # Dask copies bytes, but not an array

        tasks, keys = graph.for_dask(head)
        pieces = list(graph.work) or graph.outputs[-1:]
        wanted = list({*pieces, *graph.outputs})
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # MAX_BYTES bounds them
            # By default Dask ranks a minute's graphs alike, and the last task of one waits for the first of the next.
            submitted = self.client.get(tasks, [keys[i] for i in wanted], sync=False, fifo_timeout=0)
        futures = dict(zip(wanted, submitted, strict=True))
        return _Submitted(graph, [futures[i] for i in graph.outputs], {futures[i]: i for i in pieces}, sum(sizes))

    def _with_data(self, task: Task) -> DaskTask:
        """The task's call, which reads lazy data itself, or else the call and a future of data that were persisted."""
        if not is_lazy(task.data):
            return (task.call if task.data is None else partial(task.call, task.data),)
        self._holders = self._holders or [client_holding(task.data)]  # all data of one call are cut from one input
        if (holder := self._holders[0]) is self.client:
            return task.call, self.client.compute(dask.delayed(task.data))
        if holder is not None or self._client_reads:
            return (call_with(partial(partial, task.call), task.data, partial(read_here, holder=holder)),)
        return (partial(call_with, task.call, dask.optimize(task.data)[0], read_on_worker),)

    def _read_on_the_client(self, error: UnreachableError) -> None:
        if not self._client_reads:
            message = f"a worker cannot read the input ({error}), so the client reads it and sends each series"
            warnings.warn(message, SlepdaskWarning, 2)
        self._client_reads = True

    def _results(self, outputs: list[Future]) -> Results:
        with self._connected():
            try:
                if outputs[-1].status != "error":
                    return list(self.client.gather(outputs))
                error = outputs[-1].exception()
            except (KilledWorker, CancelledError):
                return None
        if isinstance(error, KilledWorker | CancelledError):
            return None
        raise _for_the_user(error)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Whatever goes wrong while the scheduler is out of reach is reported as that."""
        lost = ClusterError("the connection to the scheduler was lost; the same command resumes the job")
        if self.client.status != "running":
            raise lost
        try:
            yield
        except Exception as error:
            if self.client.status != "running" or (isinstance(error, OSError) and not isinstance(error, StoreError)):
                raise lost from error
            raise
        if self.client.status != "running":
            raise lost


def _for_the_user(error: BaseException) -> BaseException:
    """A worker that lacks this slepdask cannot raise our own error."""
    return InputError(str(error)) if isinstance(error, ImportError) and not isinstance(error, BuildError) else error
