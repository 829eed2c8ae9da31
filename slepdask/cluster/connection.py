"""Finding or starting the Dask cluster that a job runs on."""

import json
import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT
from distributed.utils import silence_logging_cmgr

from slepdask.cluster import environment
from slepdask.cluster.local import Supervisor
from slepdask.cluster.settings import ClusterSettings
from slepdask.errors import ClusterError, InputError, opt

# For debugging, Dask would keep the last thousand messages on each connection, and with them the tasks' data.
_NO_MESSAGE_LOG = {"distributed.admin.low-level-log-length": 0}
SCHEDULER_FILE_SECONDS = 30  # as long as Dask waits for a scheduler's answer


@contextmanager
def connect(
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Mapping[str, Any] | None = None,
    preload: Sequence[str] = (),
) -> Iterator[Client]:
    """Yield the given client, one for the scheduler or cluster named, the active one, or one for local workers.

    Only what is started here is closed here.
    """
    settings = ClusterSettings.chosen(cluster, workers, scheduler)
    if client is not None and settings.named:
        raise InputError(f"give only one of a client, {opt('workers')}, {opt('scheduler')} and a cluster")
    if client is None and not settings.named:
        client = environment.active_client()
    with ExitStack() as stack:
        if client is None:
            stack.enter_context(silence_logging_cmgr(logging.CRITICAL))  # what matters comes as an exception
            stack.enter_context(dask.config.set(_NO_MESSAGE_LOG))
            if settings.scheduler or settings.scheduler_file:
                client = _reach(settings)
            elif settings.kind == "local":
                started = local_cluster(settings.workers or CPU_COUNT, settings.security(), preload)
                client = Client(stack.enter_context(started), set_as_default=False)
            else:
                from slepdask.cluster.queues import queued_cluster

                client = Client(stack.enter_context(queued_cluster(settings)), set_as_default=False)
            stack.callback(_close, client)
        yield client


@contextmanager
def local_cluster(workers: int, security: Any = None, preload: Sequence[str] = ()) -> Iterator[LocalCluster]:
    """Single-threaded worker processes that listen on loopback only, dashboard included."""
    settings = _NO_MESSAGE_LOG | {
        "distributed.worker.profile.enabled": False,  # its thread takes the GIL every 10 ms
        "distributed.admin.tick.interval": "500ms",  # at Dask's 20 ms, three idle processes take a twentieth of a core
    }
    loopback: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "security": security}
    with ExitStack() as stack:
        supervisor = Supervisor.started(preload)
        stack.callback(supervisor.close)
        stack.enter_context(dask.config.set(settings))
        cluster: Any = stack.enter_context(LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **loopback))
        stack.callback(supervisor.close)  # before the scheduler goes, or the workers that leave with it are replaced
        cluster.trouble = supervisor.trouble
        address, limit = cluster.scheduler_address, MEMORY_LIMIT // workers
        supervisor.start_workers(workers, dask.config.config, scheduler_ip=address, memory_limit=limit, **loopback)
        while len(cluster.scheduler.running) < workers:
            if (reason := supervisor.trouble()) is not None:
                raise ClusterError(reason)
            time.sleep(0.005)
        yield cluster


def _reach(settings: ClusterSettings) -> Client:
    address = str(settings.scheduler)
    if settings.scheduler_file is not None:
        address = _address_in(settings.scheduler_file, settings.timeout or SCHEDULER_FILE_SECONDS)
    patience: dict[str, Any] = {} if settings.timeout is None else {"timeout": settings.timeout}
    try:
        return Client(address, security=settings.security(), set_as_default=False, **patience)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        hint = (
            f"; give {opt('tls_ca_file')}, {opt('tls_cert')} and {opt('tls_key')} that it accepts"
            if address.startswith("tls")
            else ""
        )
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
