"""The inner loops, in C. hatch_build.py compiles them into plain shared libraries, which serve every Python.

A solve is thousands of operations on matrices with a few dozen rows. Compiled ahead, they cost no time to import
or to compile on each worker, and a call releases the GIL.
The widest build that the processor can run is used; SLEPDASK_KERNELS=portable or avx2 asks for a narrower one.
"""

import ctypes
import math
import os
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from slepdask.errors import BuildError

# i: integer, d: double, D and I: arrays of those that are read, W: a double array that is written.
_SIGNATURES = {
    "dual_newton": "iiDdDDiiDDDdiWWW",
    "fit_peaks": "iDDiiDDiiDIWDdidWW",
    "nonnegative_fit": "iiDDDiIiWW",
    "blur_columns": "iDDiDDiDW",
    "blur_images": "iDDiDDiDW",
    "fit_field": "IDDDDDDDiDDDdidiWWW",
    "field_images": "IDDDDiDDiIDiDW",
    "least_misfit": "iiDDDW",
    "blend_rows": "iiDDW",
    "trimmed_mean": "iiDDdW",
    "fit_edges": "iDDiiddDiDWDdidWW",
    "edge_images": "iDiDDiDiDWW",
    "fit_mixture": "iDDiWdi",
    "count_draws": "iIiIiW",
    "column_statistics": "iiDiIWW",
    "lagged_products": "iiDW",
    "markov_regression": "iDDiiiIWWW",
    "blend_scores": "iiDDiDiDWW",
}
BUILDS = ("portable", "avx2", "avx512")
UNUSED = np.zeros(1)  # for an array that a kernel will not read
LANES = 8  # the kernels take rows padded to a multiple of this
multiply_adds = 0  # in the solvers' products and factorisations so far, for the benchmark of their efficiency


@cache
def _load(name: str) -> ctypes.CDLL:
    """A library that was compiled from other sources is refused: it would misread its arguments without a word."""
    folder = Path(__file__).parent
    path = folder / f"kernels-{name}.so"
    if not path.exists():
        raise BuildError("slepdask's compiled kernels are missing; install it with pip, as in `pip install -e .`")
    library = ctypes.CDLL(str(path))
    checksum = zlib.crc32(b"".join(source.read_bytes() for source in sorted(folder.glob("[!.]*.[ch]"))))
    if not hasattr(library, "sources") or ctypes.c_int64.in_dll(library, "sources").value != checksum:
        raise BuildError("slepdask's kernels were compiled from other sources; run `pip install -e .` again")
    return library


@cache
def _function(name: str) -> Callable[..., int]:
    usable = BUILDS[: _load("portable").widest_build() + 1]
    wanted = os.environ.get("SLEPDASK_KERNELS", "")
    function = getattr(_load(wanted if wanted in usable else usable[-1]), name)
    function.argtypes = [{"i": ctypes.c_int64, "d": ctypes.c_double}.get(c, ctypes.c_void_p) for c in _SIGNATURES[name]]
    function.restype = ctypes.c_int64
    return function


def call(name: str, *arguments: Any) -> None:
    """Call a kernel. The caller answers for the arrays' shapes."""
    global multiply_adds
    held, passed = [], []  # copies must outlive the call
    for code, value in zip(_SIGNATURES[name], arguments, strict=True):
        if code == "W":
            assert value.dtype == float
            assert value.flags.carray
        elif code in "DI":
            held.append(value := np.ascontiguousarray(value, np.int64 if code == "I" else float))
        passed.append(value if code in "id" else _address(value))
    work = _function(name)(*passed)
    if work < 0:
        raise MemoryError(f"no memory for the work arrays of {name}")
    multiply_adds += work


def _address(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # three times as fast as what follows
    except (TypeError, ValueError):  # it is read-only, or empty
        return array.ctypes.data


def padded(values: np.ndarray) -> np.ndarray:
    """With zeros up to a multiple of LANES along the last axis, and placed so that no vector spans two cache lines."""
    *leading, length = values.shape
    size = math.prod(leading) * (length + -length % LANES)
    room = np.empty(size + LANES)
    first = -_address(room) // room.itemsize % LANES
    result = room[first : first + size].reshape(*leading, length + -length % LANES)
    result[..., :length], result[..., length:] = values, 0
    return result
