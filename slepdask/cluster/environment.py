"""What a worker process should be: its environment, the same slepdask as the client's, and quick to start."""

import gc
import hashlib
import sys
from collections.abc import Callable, Iterator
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


def numerical(task: Callable[P, T]) -> Callable[P, T]:
    """A task that computes, in any thread of any process, which it leaves as it found it.

    BLAS is held to one thread, since the tasks take all cores. Messages name flags, as those in a store do.
    """

    @wraps(task)
    def prepared(*args: P.args, **kwargs: P.kwargs) -> T:
        with computing(), naming_flags():
            return task(*args, **kwargs)

    return prepared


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


def is_in_a_task() -> bool:
    """Whether this thread runs a task on a Dask worker."""
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return False
    return True


@cache
def build() -> str:
    """The version with a hash of the source, since two checkouts can differ under one version."""
    package, hasher = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(file for file in package.rglob("[!.]*") if file.suffix in (".py", ".c", ".h")):
        hasher.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({hasher.hexdigest()[:8]})"
