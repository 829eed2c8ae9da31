"""What a computing task changes in its process, which may be the user's own: BLAS' threads and glibc's allocator.

Both are as they were once the last task has ended.
"""

import ctypes
import platform
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

# glibc gives freed memory back above the first threshold, and maps each array above the second afresh.
KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}  # bytes
_MALLOPT_CODES = {"MALLOC_TRIM_THRESHOLD_": -1, "MALLOC_MMAP_THRESHOLD_": -3}
_GLIBC_DEFAULT = 2**17  # of both
_HEAP_PIECE, _HEAP_PIECES = 2**24, 8  # bytes, below the second threshold; together below the first


@contextmanager
def computing() -> Iterator[None]:
    """Some BLAS libraries have a limit for each calling thread, and others one for the process. Both kinds are set."""
    with _shared_settings, _libraries().limit(limits=1):
        yield


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  # with a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _fixed_thresholds() -> dict[str, int]:
    """The allocator's thresholds, if the process was started with one fixed. Otherwise glibc adapts them by itself."""
    at_start = Path("/proc/self/environ")  # os.environ may have changed since glibc read it
    if platform.libc_ver()[0] != "glibc" or not at_start.exists():
        return {}
    pairs = (entry.partition("=") for entry in at_start.read_text(errors="replace").split("\0"))
    given = {name: int(value) for name, _, value in pairs if name in KEEP_MEMORY and value.isdecimal()}
    return dict.fromkeys(KEEP_MEMORY, _GLIBC_DEFAULT) | given if given else {}


def keep_memory() -> None:
    """For a process of our own, for good: let glibc keep what is freed, in large pages if Linux grants them on request.

    NumPy makes that request for a large array, and the heap keeps it after the array has gone.
    """
    if platform.libc_ver()[0] == "glibc":
        import numpy as np

        _set_thresholds(KEEP_MEMORY)
        arrays = [np.empty(_HEAP_PIECE, np.uint8) for _ in range(_HEAP_PIECES)]
        arrays.clear()


def _set_thresholds(thresholds: dict[str, int]) -> None:
    for name, value in thresholds.items():
        ctypes.CDLL(None).mallopt(_MALLOPT_CODES[name], value)


class _SharedSettings:
    """Those of the whole process, made by the first task that begins and undone by the last that ends.

    The two may run in different threads, and threadpoolctl lets only the thread that set a limit lift it. So a thread
    that lives just as long does both.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._tasks == 0:
                self._keeper = ThreadPoolExecutor(1)
                self._keeper.submit(self._make).result()
            self._tasks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._tasks -= 1
            if self._tasks == 0:
                with self._keeper:
                    self._keeper.submit(self._undo.close).result()

    def _make(self) -> None:
        self._undo.enter_context(_libraries().limit(limits=1))
        # Dask starts its workers with a low threshold, under which page faults would take a third of a task's time.
        if before := _fixed_thresholds():
            _set_thresholds(KEEP_MEMORY)
            self._undo.callback(_set_thresholds, before)


_shared_settings = _SharedSettings()
