"""Finding or starting the Dask cluster that a job runs on."""

import logging
import os
import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, get_client

from slepdask.errors import InputError
from slepdask.version import __version__

# Dask's default makes glibc hand every freed work array back to the system, and page faults then take
# a third of the run. Dask already limits the other BLAS libraries to one thread.
WORKER_ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25, "VECLIB_MAXIMUM_THREADS": 1}


@contextmanager
def connect(client: Client | None = None, workers: int | None = None, scheduler: str | None = None) -> Iterator[Client]:
    """Yield the given client, one for `scheduler`, the active one, or one for a new local cluster.

    Only what is started here is closed here.
    """
    if sum(choice is not None for choice in (client, workers, scheduler)) > 1:
        raise InputError("give only one of a client, --workers and --scheduler")
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, not {workers}")
    if client is None and workers is None and scheduler is None:
        client = _active_client()
    if client is not None:
        yield client
    elif scheduler is not None:
        try:
            remote = Client(scheduler, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the scheduler at {scheduler}: {error}") from error
        with remote:
            yield remote
    else:
        with local_cluster(workers or CPU_COUNT) as cluster, Client(cluster, set_as_default=False) as local:
            yield local


@contextmanager
def local_cluster(workers: int) -> Iterator[LocalCluster]:
    """Single-threaded worker processes that listen on loopback only, dashboard included."""
    # The Nanny exports its thread limits into our own environment, so that is restored afterwards.
    limits = dask.config.get("distributed.nanny.pre-spawn-environ") | WORKER_ENVIRONMENT
    before = {name: os.environ.get(name) for name in limits}
    # A spawned process imports __main__ again, which would rerun a script that has no main guard.
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        with (
            dask.config.set({"distributed.nanny.pre-spawn-environ": limits}),
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            ) as cluster,
        ):
            yield cluster
    finally:
        sys.modules["__main__"] = main
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def check_workers(client: Client, store: str | None) -> None:
    """Refuse to start unless every present worker runs this version and sees `store`, an absolute path."""

    def probe() -> tuple[str | None, bool]:  # nested, so that it is sent by value to workers without slepdask
        try:
            from slepdask.version import __version__ as version
        except ImportError:
            return None, False
        return version, store is None or os.path.exists(os.path.join(store, "zarr.json"))

    for address, (version, visible) in client.run(probe).items():
        if version != __version__:
            raise InputError(f"worker {address} has slepdask {version or 'missing'}; install {__version__} there")
        if not visible:
            raise InputError(f"worker {address} cannot see {store}; put the store on a shared file system")


def thread_count(client: Client) -> int:
    """How many tasks the cluster runs at once just now; at least 1."""
    return max(1, sum(client.nthreads().values()))


def _active_client() -> Client | None:
    try:
        return get_client()
    except ValueError:
        return None
