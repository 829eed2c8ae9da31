"""Running a stream of tasks on Dask, a few a worker at a time, through the loss of any worker.

Tasks do not depend on each other in Dask's graph: a result comes back to the client, which makes the next tasks
from it. So a worker holds nothing that must be made again, and the scheduler's load does not grow with the job.
"""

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
from distributed import Client, Future, KilledWorker, as_completed

from slepdask.batch.environment import build
from slepdask.errors import ClusterError, InputError, SlepdaskWarning, StoreError

MAX_BYTES = 2**30  # of the arguments that wait in the scheduler
log = logging.getLogger("slepdask")


@dataclass(frozen=True)
class Task:
    """`call(*inputs)` on a worker. It must be safe to run twice."""

    name: str
    call: Callable[..., Any]
    then: Callable[[Any], Iterable["Task"] | None]  # gets the result, and may return tasks that go first
    inputs: Sequence[Any] = ()  # the lazy ones are computed by workers if those can, or else by the client
    lost: Callable[[], None] = lambda: None  # called if the task kills its worker even when it runs alone


def _guarded() -> Callable[..., Any]:
    """The function that every task runs. It is nested so that it is sent by value, to workers of any version."""
    wanted = build()

    def run(call: bytes | None = None, *inputs: Any) -> Any:
        import pickle
        import socket

        try:
            from slepdask.batch.environment import build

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
        self._width, self._counted = 0, -math.inf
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

    def map(self, name: str, calls: Iterable[tuple[Callable[..., Any], Sequence[Any]]]) -> list[Any]:
        """The results of (call, inputs), in order."""
        results: dict[int, Any] = {}

        def lost() -> None:
            raise ClusterError(f"workers keep dying in {name}, perhaps for lack of memory")

        self.run(
            Task(name, call, lambda result, i=i: results.update({i: result}), inputs, lost)  # type: ignore[misc]
            for i, (call, inputs) in enumerate(calls)
        )
        return [results[i] for i in range(len(results))]

    def run(self, tasks: Iterable[Task]) -> None:
        """Run these, and all that follow from them.

        Dask blames every task that a dying worker held. Those it gives up on get one more try, each alone.
        """
        streams, suspects = deque([iter(tasks)]), deque[Task]()
        running: dict[Future, tuple[Task, int]] = {}
        finished, alone = as_completed(loop=self.client.loop), False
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
                        self._read_here_or_raise(outcome, future)
                        streams.appendleft(iter([task]))
                    elif (more := task.then(_result(outcome))) is not None:
                        streams.insert(max(len(streams) - 1, 0), iter(more))
        finally:
            if running and self.client.status == "running":
                with suppress(OSError):
                    self.client.cancel(list(running))

    def _submit(self, task: Task) -> tuple[Future, int]:
        lazy = any(map(dask.is_dask_collection, task.inputs))
        inputs = dask.compute(*task.inputs, scheduler="synchronous") if lazy and self._client_reads else task.inputs
        remote = lazy and not self._client_reads
        call = cloudpickle.dumps(task.call if remote else partial(task.call, *inputs), pickle.HIGHEST_PROTOCOL)
        with self._watched(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # MAX_BYTES bounds them
            futures = self.client.compute(list(inputs)) if remote else []
            key = f"{task.name}{'_lazily' if remote else ''}-{uuid.uuid4().hex}"
            return self.client.submit(self._run, call, *futures, key=key), len(call)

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

    def _read_here_or_raise(self, error: BaseException, future: Future) -> None:
        if "_lazily-" not in str(future.key) or not isinstance(error, OSError) or isinstance(error, StoreError):
            raise error
        if not self._client_reads:
            message = f"a worker cannot read the input ({error}), so the client reads it and sends each series"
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
