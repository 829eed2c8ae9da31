"""Local workers, as children of a supervisor that runs this module.

Python's own way to start a process imports the user's script again, which would rerun one that has no main guard. The
supervisor is a fresh interpreter that knows no script. It imports what the workers need once, starts them, replaces any
that dies or outgrows its memory, and ends them when its standard input is closed, as it is when the client dies.
"""

import asyncio
import importlib
import logging
import multiprocessing
import multiprocessing.connection
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from slepdask.cluster.environment import WORKER_VARIABLES, build, quick_imports

CANNOT_START = 70  # the exit status of a worker that another would not start either
MEMORY_SHARE = 0.95  # of its limit, at which a worker is killed, as by Dask's Nanny
CHECK_SECONDS = 0.5


class Supervisor:
    """The client's handle on that process."""

    _spare: "Supervisor | None" = None

    def __init__(self, preload: Sequence[str]) -> None:
        command = [sys.executable, "-P", "-m", __name__, *preload]
        environment = os.environ | WORKER_VARIABLES | {"PYTHONPATH": os.pathsep.join(sys.path)}
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, bufsize=0)

    @classmethod
    def start_ahead(cls, preload: Sequence[str]) -> None:
        """Let the one that `started` will return make its imports while this process makes its own."""
        cls._spare = cls._spare or cls(preload)

    @classmethod
    def started(cls, preload: Sequence[str]) -> "Supervisor":
        spare, cls._spare = cls._spare, None
        return spare or cls(preload)

    def start_workers(self, count: int, config: dict[str, Any], **options: Any) -> None:
        """With this configuration of Dask, and these keywords of `distributed.Worker`."""
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):  # `trouble` reports it
            self._process.stdin.write(pickle.dumps((count, config, options)))

    def trouble(self) -> str | None:
        """Why no worker is to be expected any more."""
        status = self._process.poll()
        return None if status is None else f"the local workers could not start or have ended (status {status})"

    def close(self) -> None:
        if self._process.stdin is not None and not self._process.stdin.closed:
            self._process.communicate(b"stop")  # closing would not do, since a fork of this process may hold the pipe


def _supervise(count: int, config: dict[str, Any], options: dict[str, Any]) -> int:
    import psutil

    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    workers: list[Any] = []
    try:
        while True:
            if any(worker.exitcode == CANNOT_START for worker in workers):
                return CANNOT_START
            workers = [worker for worker in workers if worker.is_alive()]
            while len(workers) < count:
                workers.append(context.Process(target=_work, args=(config, options)))
                workers[-1].start()
            watched = [sys.stdin.fileno(), *(worker.sentinel for worker in workers)]
            if watched[0] in multiprocessing.connection.wait(watched, CHECK_SECONDS):
                return 0
            for worker in workers:
                with suppress(psutil.Error):
                    if psutil.Process(worker.pid).memory_info().rss > MEMORY_SHARE * options["memory_limit"]:
                        worker.kill()
    finally:
        for worker in workers:
            worker.kill()
            worker.join()


def _work(config: dict[str, Any], options: dict[str, Any]) -> None:
    import dask
    from distributed import Worker

    async def run() -> None:
        try:
            worker = await Worker(nthreads=1, silence_logs=logging.CRITICAL, **options)
        except Exception as error:
            print(f"a local worker cannot start: {error.__cause__ or error}", file=sys.stderr, flush=True)
            os._exit(CANNOT_START)
        await worker.finished()

    dask.config.update(dask.config.config, config)
    asyncio.run(run())


def _main(preload: Sequence[str]) -> int:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the client's to handle
    with quick_imports():
        for module in ("distributed", "distributed.http.worker.prometheus", *preload):
            importlib.import_module(module)
    build()
    try:
        count, config, options = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):  # the client has found that it needs no workers
        return 0
    with tempfile.TemporaryDirectory(dir=config.get("temporary-directory"), ignore_cleanup_errors=True) as scratch:
        return _supervise(count, config, options | {"local_directory": scratch})


if __name__ == "__main__":
    os._exit(_main(sys.argv[1:]))  # the client waits, and Python would take its time to unload the libraries
