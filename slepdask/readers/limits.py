"""The limits on the size of an input. They are checked against what a file declares, before anything is allocated."""

from slepdask.readers.request import Request

# What is counted: its limit, and the cure. docs/inputs.md has the same table.
LIMITS: dict[str, tuple[float, str]] = {
    "points in a series": (1e6, "thin them out, or check which axis is which"),
    "bins": (1e7, "merge successive bins, or check which axis is which"),
    "series": (1e8, "split the file"),
    "bytes in a binary array": (1e13, "split the file"),
    "bytes in an array that is loaded whole": (5e8, "save it as uncompressed .npy, HDF5 or Zarr, in small chunks"),
    "characters in a line": (1e7, "check that it is a table, and has line ends"),
    "bytes of text unpacked from gzip": (2.5e8, "unpack it first, or save it as .npy or HDF5"),
    "bytes of text": (1e10, "save it as .npy or HDF5, which are read in pieces"),
}


def check(request: Request, what: str, count: float, line: int | None = None) -> None:
    """Refuse a file that has `count` of these, or more, if that passes the limit."""
    limit, cure = LIMITS[what]
    if count > limit:
        raise request.error(f"too many {what}: at least {count:,.0f}, and the limit is {limit:,.0f}; {cure}", line)
