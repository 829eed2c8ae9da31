"""Running a stream of tasks on Dask, a few a worker at a time, through the loss of any worker.

Tasks do not depend on each other in Dask's graph: a result comes back to the client, which makes the next tasks
from it. So a worker holds nothing that must be made again, and the scheduler's load does not grow with the job.
"""

import itertools
import logging
import math
import pickle
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
import dask
from dask.base import unpack_collections
from dask.local import get_sync
from distributed import Client, Future, KilledWorker, as_completed, futures_of

from slepdask.cluster.environment import build
from slepdask.errors import ClusterError, InputError, SlepdaskWarning, StoreError

MAX_BYTES = 2**30  # of the arguments that wait in the scheduler
LOGGED_BYTES = 2**23  # of arguments, after which Dask is made to forget the messages that carried them
log = logging.getLogger("slepdask")


@dataclass(frozen=True)
class Task:
    """`call(*inputs)` on a worker. It must be safe to run twice."""

    name: str
    call: Callable[..., Any]
    then: Callable[[Any], Iterable["Task"] | None]  # gets the result, and may return tasks that go first
    inputs: Sequence[Any] = ()  # Dask arrays in them are computed by a worker if it can, or else by the client
    lost: Callable[[], None] = lambda: None  # called if the task kills its worker even when it runs alone


def _guarded() -> Callable[..., Any]:
    """The function that every task runs. It is nested so that it is sent by value, to workers of any version."""
    wanted = build()

    def run(call: bytes | None = None, *inputs: Any) -> Any:
        import pickle
        import socket

        try:
            from slepdask.cluster.environment import build

            found = f"slepdask {build()}"
        except ImportError as error:
            found = f"no such slepdask ({error})"
        if found != f"slepdask {wanted}":
            return f"a worker on {socket.gethostname()} has {found}; install slepdask {wanted} there", None
        try:
            return None, None if call is None else pickle.loads(call)(*inputs)
        except ValueError as error:
            if type(error).__name__ != "InputError":
                raise
            return str(error), None  # the user's to mend, so not for the worker's log

    return run


class Pool:
    """The workers of one client, checked before the first task."""

    def __init__(self, client: Client, wait: float | None = None) -> None:
        self.client, self._run = client, _guarded()
        self._client_reads = False
        self._width, self._counted, self._logged = 0, -math.inf, 0
        with self._watched():
            if not client.nthreads():
                log.info("waiting for a worker")
                first = client.submit(self._run, pure=False)  # a task, so that an adaptive cluster asks for one
                try:
                    _result(first.result(timeout=wait))
                except TimeoutError:
                    raise InputError(f"no worker came within {wait:g} s; see the workers' logs") from None
        self.everywhere(None)

    def everywhere(self, call: Callable[[], Any] | None) -> None:
        """Call this on each worker that is present. Those that come later are checked by their tasks."""
        with self._watched():
            results = self.client.run(self._run, call and cloudpickle.dumps(call), on_error="return")
        for result in results.values():
            if isinstance(result, tuple):
                _result(result)
            elif isinstance(result, StoreError):  # any other means that the worker has just gone
                raise result

    def map(self, name: str, calls: Iterable[tuple[Callable[[Any], Any], Any]], size: int) -> list[Any]:
        """The results of (call, input), in order, with `size` of them in a task."""
        results: dict[int, list[Any]] = {}
        calls = iter(calls)

        def lost() -> None:
            raise ClusterError(f"workers keep dying in {name}, perhaps for lack of memory")

        def task(number: int, batch: list[Any]) -> Task:
            functions, inputs = zip(*batch, strict=True)
            return Task(name, partial(_call_each, functions), partial(results.__setitem__, number), inputs, lost)

        self.run(itertools.starmap(task, enumerate(iter(lambda: list(itertools.islice(calls, size)), []))))
        return [result for number in sorted(results) for result in results[number]]

    def run(self, tasks: Iterable[Task]) -> None:
        """Run these, and all that follow from them.

        Dask blames every task that a dying worker held. Those it gives up on get one more try, each alone.
        """
        streams, suspects = deque([iter(tasks)]), deque[Task]()
        running: dict[Future, tuple[Task, int]] = {}
        finished = as_completed(loop=self.client.loop)
        try:
            while streams or running or suspects:
                alone = not (streams or running)
                while len(running) < self._room() and sum(size for _, size in running.values()) < MAX_BYTES:
                    if (task := suspects.popleft() if alone else _next(streams)) is None:
                        break
                    future, size = self._submit(task)
                    running[future] = task, size
                    finished.add(future)
                    if alone:
                        break
                for future, outcome in self._outcomes(finished.next_batch()) if running else ():
                    task, _ = running.pop(future)
                    if isinstance(outcome, KilledWorker | CancelledError):
                        task.lost() if alone else suspects.append(task)
                    elif isinstance(outcome, BaseException):
                        raise outcome
                    elif isinstance(result := _result(outcome), _UnreadableError):
                        self._read_here(result)
                        streams.appendleft(iter([task]))
                    elif (more := task.then(result)) is not None:
                        streams.insert(max(len(streams) - 1, 0), iter(more))
        finally:
            if running and self.client.status == "running":
                with suppress(OSError):
                    self.client.cancel(list(running))

    def _submit(self, task: Task) -> tuple[Future, int]:
        """The task's future and its size. Lazy inputs are read within it, unless they lie in the cluster's memory."""
        lazy = unpack_collections(*task.inputs)[0]
        call: Callable[..., Any] = partial(task.call, *task.inputs)
        futures = []
        if futures_of(lazy):
            call, futures = task.call, self.client.compute([dask.delayed(x) for x in task.inputs])
        elif lazy and self._client_reads:
            call = partial(task.call, *dask.compute(*task.inputs, scheduler=get_sync))
        elif lazy:
            call = partial(_read_and_call, task.call, dask.optimize(*task.inputs))
        pickled = cloudpickle.dumps(call, pickle.HIGHEST_PROTOCOL)
        self._logged += len(pickled) + 2**16  # for the messages themselves
        if self._logged > LOGGED_BYTES * max(1, self._width // 4):
            self._forget_messages()
        with self._watched(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # MAX_BYTES bounds them
            return self.client.submit(self._run, pickled, *futures, key=f"{task.name}-{uuid.uuid4().hex}"), len(pickled)

    def _forget_messages(self) -> None:
        """For debugging, Dask keeps the last thousand messages on each connection, and with them our arguments."""

        def forget(dask_scheduler: Any) -> None:
            for stream in dask_scheduler.stream_comms.values():
                stream.recent_message_log.clear()

        self._logged = 0
        unable = (AttributeError, ValueError)  # another version of Dask, or a scheduler that runs no functions
        with suppress(*unable), self._watched():
            self.client.scheduler_comm.recent_message_log.clear()
            self.client.run_on_scheduler(forget)

    def _outcomes(self, futures: list[Future]) -> Iterator[tuple[Future, Any]]:
        """Each future with its result or its exception."""
        with self._watched():
            done = {i: future for i, future in enumerate(futures) if future.status == "finished"}
            results = self.client.gather(done, errors="skip") if done else {}
        for i, future in enumerate(futures):
            with self._watched():
                try:
                    outcome = results[i] if results.get(i) is not None else future.result()
                except (Exception, CancelledError) as error:
                    outcome = error
            yield future, outcome

    def _read_here(self, reason: BaseException) -> None:
        if not self._client_reads:
            message = f"a worker cannot read the input ({reason}), so the client reads it and sends each series"
            warnings.warn(message, SlepdaskWarning, 2)
        self._client_reads = True

    def _room(self) -> int:
        """Two tasks for each thread that there is or may come, so that none waits for the client."""
        if time.monotonic() > self._counted + 1:
            most = getattr(getattr(self.client.cluster, "_adaptive", None), "maximum", 0)
            with self._watched():
                threads = sum(self.client.nthreads().values())
            self._width = 1 + 2 * max(1, threads, min(most, 4 * threads + 64) if math.isinf(most) else most)
            self._counted = time.monotonic()
        return int(self._width)

    @contextmanager
    def _watched(self) -> Iterator[None]:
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


def _call_each(functions: Sequence[Callable[[Any], Any]], *inputs: Any) -> list[Any]:
    return [function(value) for function, value in zip(functions, inputs, strict=True)]


def _next(streams: deque[Iterator[Task]]) -> Task | None:
    while streams:
        if (task := next(streams[0], None)) is not None:
            return task
        streams.popleft()
    return None


def _result(outcome: tuple[str | None, Any]) -> Any:
    refusal, result = outcome
    if refusal is not None:
        raise InputError(refusal)
    return result
