"""What a worker process should be: its environment, the same slepdask as the client's, and quick to start."""

import ctypes
import gc
import hashlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from slepdask.version import __version__

P = ParamSpec("P")
T = TypeVar("T")
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
start_method = "spawn"  # of local workers


@cache
def keep_freed_memory() -> None:
    """Under Dask's default, glibc gives back every freed work array, and page faults take a third of a run."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(-1, 2**28)  # M_TRIM_THRESHOLD
        libc.mallopt(-3, 2**25)  # M_MMAP_THRESHOLD


@cache
def _threads() -> Any:
    import scipy.linalg  # noqa: F401  # with a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def numerical(task: Callable[P, T]) -> Callable[P, T]:
    """A task that computes. BLAS is held to one thread, on a user's cluster too: the cores are all taken."""

    @wraps(task)
    def prepared(*args: P.args, **kwargs: P.kwargs) -> T:
        keep_freed_memory()
        with _threads().limit(limits=1):
            return task(*args, **kwargs)

    return prepared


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

        forkserver.set_forkserver_preload(["slepdask.cluster.preload"])
        with exported(ONE_THREAD | {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}):
            forkserver.ensure_running()
        start_method = "forkserver"


@cache
def build() -> str:
    """The version with a hash of the source, since two checkouts can differ under one version."""
    package, hasher = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(file for file in package.rglob("[!.]*") if file.suffix in (".py", ".c", ".h")):
        hasher.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({hasher.hexdigest()[:8]})"
