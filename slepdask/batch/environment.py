"""What a worker process should be: its environment, the same slepdask as the client's, and quick to start."""

import gc
import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from slepdask.version import __version__

# Dask's default makes glibc hand every freed work array back to the system, and page faults then take
# a third of the run.
WORKER_ENVIRONMENT = {
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    **dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"),
}
start_method = "spawn"  # of local workers


@contextmanager
def exported(variables: Mapping[str, object]) -> Iterator[None]:
    """Set these variables for the processes that are started meanwhile."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update({name: str(value) for name, value in variables.items()})
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports make many objects and no garbage, and the collector would spend a fifth of their time on them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def prestart() -> None:
    """Start one process that imports what workers need while this one imports its own, and fork the workers from it.

    For the command only: in a program that runs on, that process would hand the workers an outdated environment.
    """
    global start_method
    if sys.platform == "linux" and "distributed" not in sys.modules:
        from multiprocessing import forkserver

        forkserver.set_forkserver_preload(["slepdask.batch.preload"])
        with exported(WORKER_ENVIRONMENT | {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}):
            forkserver.ensure_running()
        start_method = "forkserver"


@cache
def build() -> str:
    """The version with a hash of the source, since two checkouts can differ under one version."""
    package, hasher = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(file for file in package.rglob("[!.]*") if file.suffix in (".py", ".c", ".h")):
        hasher.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({hasher.hexdigest()[:8]})"
