"""Running a stream of tasks on a Dask cluster, a few a worker at a time, through the loss of any worker.

The scheduler holds only the tasks in flight, so its load does not grow with the job. Only Dask's public interface is
used, and nothing is left behind on the scheduler or the workers.
"""

import logging
import math
import pickle
import queue
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
import dask
from dask.base import unpack_collections
from dask.local import get_sync
from distributed import Client, Future, KilledWorker, futures_of

from slepdask.cluster.environment import build
from slepdask.cluster.waiting import Vigil
from slepdask.cluster.workers import GraphTask, Pool, Task, Tasks
from slepdask.errors import ClusterError, InputError, SlepdaskWarning, StoreError

MAX_BYTES = 2**30  # of the arguments that wait in the scheduler
SPARE_TASKS = 4  # beyond two a thread, so that an adaptive cluster sees a reason to grow
POLL_SECONDS = 1.0
log = logging.getLogger("slepdask")


def _guarded() -> Callable[..., Any]:
    """The function that every step runs. It is nested so that it is sent by value, to workers of any version.

    It returns (refusal, result). A refusal is the user's to mend, so it is not raised into the worker's log.
    """
    wanted = build()

    def run(call: bytes | None = None, *needs: tuple[str | None, Any]) -> tuple[str | None, Any]:
        import pickle
        import socket

        try:
            from slepdask.cluster.environment import build

            found = f"slepdask {build()}"
        except ImportError as error:
            found = f"no such slepdask ({error})"
        if found != f"slepdask {wanted}":
            return f"a worker on {socket.gethostname()} has {found}; install slepdask {wanted} there", None
        if refusals := [refusal for refusal, _ in needs if refusal is not None]:
            return refusals[0], None
        try:
            return None, None if call is None else pickle.loads(call)(*(result for _, result in needs))
        except ValueError as error:
            if type(error).__name__ != "InputError":
                raise
            return error.args[0], None

    return run


@dataclass
class _Flight:
    """A task that has been submitted."""

    task: Task | GraphTask
    last: Future
    watched: dict[Future, Callable[[Any], None]]
    size: int  # of its arguments, in bytes
    alone: bool = False  # this is its second try, with no other task beside it

    @property
    def width(self) -> int:
        """How many threads it can keep busy."""
        return max(1, len(self.task.watched)) if isinstance(self.task, GraphTask) else 1


class ClusterPool(Pool):
    """The workers of one client, checked before the first task. `expected` is how many a batch system may give."""

    def __init__(self, client: Client, wait: float | None = None, expected: int = 0) -> None:
        self.client, self._expected, self._run = client, expected, _guarded()
        self._vigil = Vigil(client, wait)
        self._client_reads = False
        self._in_cluster: bool | None = None  # whether the lazy input of the current tasks lies there
        self._present, self._counted = 0, -math.inf
        if not self._count_threads():
            log.warning("waiting for a worker")
            self.run([Task("first", int, lambda _: None)])  # a task, so that an adaptive cluster asks for one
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
        """Call this on each worker that is present. Those that come later are checked by their tasks."""
        with self._connected():
            results = self.client.run(self._run, call and cloudpickle.dumps(call), on_error="return")
        for result in results.values():
            if isinstance(result, tuple):
                _result(result)
            elif isinstance(result, StoreError):  # any other means that the worker has just gone
                raise result

    def run(self, tasks: Tasks) -> None:
        """Keep two tasks for each thread in flight, so that no thread waits for the client.

        Dask blames every task that a dying worker held. Those that it gives up on get one more try, each alone.
        """
        streams, suspects = deque([iter(tasks)]), deque[Task | GraphTask]()
        flights: dict[Future, _Flight] = {}  # by each future that is still to be heard of
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        width = size = 0
        self._in_cluster = None
        try:
            while streams or flights or suspects:
                alone, room = not (streams or flights), 2 * self.threads + SPARE_TASKS
                most_unread = room // 4  # ended futures; reading them comes first, since it frees their room
                while width < room and size < MAX_BYTES and not (alone and flights) and ended.qsize() < most_unread:
                    if (task := suspects.popleft() if alone else _next(streams)) is None:
                        break
                    flight = self._submit(task)
                    flight.alone = alone
                    width, size = width + flight.width, size + flight.size
                    for future in (*flight.watched, flight.last):
                        flights[future] = flight
                        future.add_done_callback(ended.put)
                for future, outcome in self._outcomes(self._next_ended(ended, flights)):
                    if future not in flights:
                        continue
                    flight = flights.pop(future)
                    if future is not flight.last:
                        _report(flight.watched.pop(future), outcome)
                        continue
                    if not isinstance(outcome, BaseException):  # its watched steps have ended too
                        for step, late in self._outcomes(list(flight.watched)):
                            _report(flight.watched[step], late)
                    for step in flight.watched:
                        del flights[step]
                    width, size = width - flight.width, size - flight.size
                    if isinstance(outcome, KilledWorker | CancelledError):
                        suspects.extend((flight.task.lost() or ()) if flight.alone else [flight.task])
                    elif (more := self._follow(flight.task, outcome)) is not None:
                        streams.insert(max(len(streams) - 1, 0), iter(more))  # ahead of the tasks that were given
        finally:
            if flights and self.client.status == "running":
                with suppress(OSError):
                    self.client.cancel(list(flights))

    def _follow(self, task: Task | GraphTask, outcome: Any) -> Tasks | None:
        """The tasks that follow from this one's outcome."""
        if isinstance(outcome, BaseException):
            raise outcome
        if not isinstance(result := _result(outcome), _UnreadableError):
            return task.then(result)
        if not self._client_reads:
            message = f"a worker cannot read the input ({result}), so the client reads it and sends each series"
            warnings.warn(message, SlepdaskWarning, 2)
        self._client_reads = True
        return [task]

    def _next_ended(self, ended: "queue.SimpleQueue[Future]", flights: dict[Future, _Flight]) -> list[Future]:
        """Wait for at least one future, unless there is none to wait for."""
        self._vigil.begin()
        while flights or not ended.empty():
            try:
                futures = [ended.get(timeout=POLL_SECONDS)]
            except queue.Empty:
                threads = self._count_threads()
                with self._connected():
                    self._vigil.check(threads)
            else:
                futures += [ended.get() for _ in range(ended.qsize())]
                return [future for future in futures if future in flights]
        return []

    def _submit(self, task: Task | GraphTask) -> _Flight:
        if isinstance(task, GraphTask):
            return self._submit_steps(task)
        call, needs = self._with_inputs(task)
        pickled = cloudpickle.dumps(call, pickle.HIGHEST_PROTOCOL)
        with self._sending():
            future = self.client.submit(self._run, pickled, *needs, key=f"{task.name}-{uuid.uuid4().hex}")
        return _Flight(task, future, {}, len(pickled))

    def _submit_steps(self, task: GraphTask) -> _Flight:
        attempt = uuid.uuid4().hex  # the scheduler may still remember the keys of a first attempt as failed
        graph, size = {}, 0
        for key, (function, *needs) in task.graph.tasks.items():
            pickled = cloudpickle.dumps(function, pickle.HIGHEST_PROTOCOL)
            graph[(*key, attempt)] = (self._run, pickled, *((*need, attempt) for need in needs))
            size += len(pickled)
        with self._sending():
            last, *steps = self.client.get(graph, [(*key, attempt) for key in (task.last, *task.watched)], sync=False)
        return _Flight(task, last, dict(zip(steps, task.watched.values(), strict=True)), size)

    def _with_inputs(self, task: Task) -> tuple[Callable[..., Any], list[Future]]:
        """The call, and the futures that it needs. It reads lazy inputs, unless they lie in the cluster's memory."""
        lazy = unpack_collections(*task.inputs)[0]
        if not lazy:
            return partial(task.call, *task.inputs), []
        if self._in_cluster is None:
            self._in_cluster = bool(futures_of(lazy))  # slow for a large input, and the same for all its parts
        if self._in_cluster:
            return task.call, self.client.compute([dask.delayed((None, value)) for value in task.inputs])
        if self._client_reads:
            return partial(task.call, *dask.compute(*task.inputs, scheduler=get_sync)), []
        return partial(_read_and_call, task.call, dask.optimize(*task.inputs)), []

    def _outcomes(self, futures: list[Future]) -> Iterator[tuple[Future, Any]]:
        """Each future with its result or its exception."""
        with self._connected():
            done = {i: future for i, future in enumerate(futures) if future.status == "finished"}
            results = self.client.gather(done, errors="skip") if done else {}
        for i, future in enumerate(futures):
            with self._connected():
                try:
                    outcome = results[i] if results.get(i) is not None else future.result()
                except (Exception, CancelledError) as error:
                    outcome = error
            yield future, outcome

    @contextmanager
    def _sending(self) -> Iterator[None]:
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # MAX_BYTES bounds them
            yield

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


class _UnreadableError(Exception):
    """Returned by a task whose input the worker does not see."""


def _read_and_call(call: Callable[..., Any], inputs: Sequence[Any]) -> Any:
    try:
        inputs = dask.compute(*inputs, scheduler=get_sync, optimize_graph=False)
    except OSError as error:
        return _UnreadableError(str(error))
    return call(*inputs)


def _next(streams: deque[Iterator[Task | GraphTask]]) -> Task | GraphTask | None:
    while streams:
        if (task := next(streams[0], None)) is not None:
            return task
        streams.popleft()
    return None


def _report(watcher: Callable[[Any], None], outcome: Any) -> None:
    """A step that failed makes the last one fail too, which is where that is dealt with."""
    if not isinstance(outcome, BaseException):
        watcher(_result(outcome))


def _result(outcome: tuple[str | None, Any]) -> Any:
    refusal, result = outcome
    if refusal is not None:
        raise InputError(refusal)
    return result
