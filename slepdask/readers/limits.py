"""The limits on the size of an input. They are checked against what a file declares, before anything is allocated."""

import math
from collections.abc import Hashable, Mapping

from slepdask.ensemble import BIN
from slepdask.readers.request import Request

# What is counted: its limit, and the cure. docs/limits.md has the same table.
LIMITS: dict[str, tuple[float, str]] = {
    "points in a series": (1e6, "thin them out, or check which axis is which"),
    "bins": (1e8, "merge successive bins, or check which axis is which"),
    "series in a file": (1e8, "split the file"),
    "combinations of parameters": (1e6, "stack no parameter that follows from the others"),
    "bytes in an array": (1e13, "split the file"),
    "bytes to load at once": (2e9, "split it, or save it as uncompressed .npy or as HDF5 with small chunks"),
    "bytes of text": (1e10, "save it as .npy or HDF5, which are read in pieces"),
    "bytes unpacked from gzip": (2e9, "unpack it first, or save it as .npy or HDF5"),
    "characters in a line": (1e7, "check that it is a table, and has line ends"),
    "characters above the first row": (1e7, "remove the comments"),
}


def check(request: Request, what: str, count: float, line: int | None = None) -> None:
    """Refuse a file that has at least `count` of these, if that passes the limit."""
    limit, cure = LIMITS[what]
    if count > limit:
        raise request.error(f"too many {what}: at least {count:,.0f}, and the limit is {limit:,.0f}; {cure}", line)


def check_sizes(request: Request, sizes: Mapping[Hashable, int], axis: Hashable) -> None:
    """Refuse an array with too many points, bins or series."""
    series = math.prod(size for dim, size in sizes.items() if dim not in (axis, BIN, "complex"))
    check(request, "points in a series", sizes.get(axis, 1))
    check(request, "bins", sizes.get(BIN, 1))
    check(request, "series in a file", series)
