"""What a worker process should be: its environment, the same slepdask as the client's, and quick to start."""

import gc
import hashlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from slepdask.cluster.process import KEEP_MEMORY, computing
from slepdask.errors import naming_flags
from slepdask.version import __version__

P = ParamSpec("P")
T = TypeVar("T")
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
WORKER_VARIABLES = ONE_THREAD | {name: str(value) for name, value in KEEP_MEMORY.items()}  # of local workers
_may_fork = False


def numerical(task: Callable[P, T]) -> Callable[P, T]:
    """A task that computes, in any thread of any process, which it leaves as it found it.

    BLAS is held to one thread, since the tasks take all cores. Messages keep their flags, as a store holds them.
    """

    @wraps(task)
    def prepared(*args: P.args, **kwargs: P.kwargs) -> T:
        with computing(), naming_flags():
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


def active_client() -> Any:
    """Dask's current client, or None. There is none before `distributed` has been imported, which takes its time."""
    try:
        return sys.modules["distributed"].get_client()
    except (KeyError, ValueError):
        return None


def allow_forking() -> None:
    """Let local workers be forked from one process that has imported what they need.

    For the command only: in a program that runs on, that process would hand the workers an outdated environment.
    """
    global _may_fork
    _may_fork = _may_fork or (sys.platform == "linux" and "distributed" not in sys.modules)


def start_method() -> str:
    """How local workers are started. The process that they are forked from, if any, starts now."""
    if not _may_fork:
        return "spawn"
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(["slepdask.cluster.preload"])
    try:
        with exported(WORKER_VARIABLES | {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}):
            forkserver.ensure_running()
    except OSError:  # the path of its socket, which lies in TMPDIR, may have 107 bytes at most
        return "spawn"
    return "forkserver"


@cache
def build() -> str:
    """The version with a hash of the source, since two checkouts can differ under one version."""
    package, hasher = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(file for file in package.rglob("[!.]*") if file.suffix in (".py", ".c", ".h")):
        hasher.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({hasher.hexdigest()[:8]})"
