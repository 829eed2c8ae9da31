"""Finding or starting the Dask cluster that a job runs on."""

import json
import logging
import sys
import time
import types
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.utils import silence_logging_cmgr

from slepdask.cluster import environment
from slepdask.cluster.settings import ClusterSettings
from slepdask.errors import InputError

# For debugging, Dask would keep the last thousand messages on each connection, and with them the tasks' data.
_NO_MESSAGE_LOG = {"distributed.admin.low-level-log-length": 0}
SCHEDULER_FILE_SECONDS = 30  # as long as Dask waits for a scheduler's answer
_IGNORE_INTERRUPT = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"  # Ctrl-C is the client's to handle


@contextmanager
def connect(
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Mapping[str, Any] | None = None,
) -> Iterator[Client]:
    """Yield the given client, one for the scheduler or cluster named, the active one, or one for local workers.

    Only what is started here is closed here.
    """
    settings = ClusterSettings.chosen(cluster, workers, scheduler)
    if client is not None and settings.named:
        raise InputError("give only one of a client, --workers, --scheduler and a cluster")
    if client is None and not settings.named:
        client = environment.active_client()
    with ExitStack() as stack:
        if client is None:
            stack.enter_context(silence_logging_cmgr(logging.CRITICAL))  # what matters comes as an exception
            stack.enter_context(dask.config.set(_NO_MESSAGE_LOG))
            if settings.scheduler or settings.scheduler_file:
                client = _reach(settings)
            elif settings.kind == "local":
                started = local_cluster(settings.workers or CPU_COUNT, settings.security())
                client = Client(stack.enter_context(started), set_as_default=False)
            else:
                from slepdask.cluster.queues import queued_cluster

                client = Client(stack.enter_context(queued_cluster(settings)), set_as_default=False)
            stack.callback(_close, client)
        yield client


@contextmanager
def local_cluster(workers: int, security: Any = None) -> Iterator[LocalCluster]:
    """Single-threaded worker processes that listen on loopback only, dashboard included."""
    variables = dask.config.get("distributed.nanny.pre-spawn-environ") | environment.WORKER_VARIABLES
    settings = _NO_MESSAGE_LOG | {
        "distributed.nanny.pre-spawn-environ": variables,
        "distributed.worker.multiprocessing-method": environment.start_method(),
        "distributed.worker.profile.enabled": False,  # its thread takes the GIL every 10 ms
        "distributed.admin.tick.interval": "500ms",  # at Dask's 20 ms, three idle processes take a twentieth of a core
    }
    # A spawned process imports __main__ again, which would rerun a script that has no main guard.
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        with (
            environment.exported(variables),  # as the Nanny does, but it would leave them set
            dask.config.set(settings),
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                security=security,
                preload=[_IGNORE_INTERRUPT],
                silence_logs=logging.CRITICAL,
            ) as cluster,
        ):
            yield cluster
    finally:
        sys.modules["__main__"] = main


def _reach(settings: ClusterSettings) -> Client:
    address = str(settings.scheduler)
    if settings.scheduler_file is not None:
        address = _address_in(settings.scheduler_file, settings.timeout or SCHEDULER_FILE_SECONDS)
    patience: dict[str, Any] = {} if settings.timeout is None else {"timeout": settings.timeout}
    try:
        return Client(address, security=settings.security(), set_as_default=False, **patience)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        hint = "; give --tls-ca-file, --tls-cert and --tls-key that it accepts" if address.startswith("tls") else ""
        raise InputError(f"cannot reach the scheduler at {address}: {' '.join(str(error).split())}{hint}") from error


def _address_in(file: Path, timeout: float) -> str:
    """A scheduler that is just starting has not written its file yet."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            return str(json.loads(file.read_text())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            if time.monotonic() > deadline:
                raise InputError(f"{file} holds no scheduler's address after {timeout:g} s; is it running?") from None
            time.sleep(0.1)


def _close(client: Client) -> None:
    try:
        client.close(timeout=5 if client.status == "running" else 0.5)
    except OSError:  # the scheduler has gone, which the job has reported
        logging.getLogger("slepdask").debug("the client did not close", exc_info=True)
