"""The only calls of h5py. It is slow to import, so that waits until a file has proved to be HDF5."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import h5py

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LEAST_USER_BLOCK = 512  # bytes


def is_hdf5(path: Path) -> bool:
    """The signature starts the file, or follows a user block of 512 bytes, or 1024, 2048 and so on, as MATLAB's."""
    offset = 0
    with path.open("rb") as file:
        while (found := file.read(len(_SIGNATURE))) and found != _SIGNATURE:
            offset = max(2 * offset, _LEAST_USER_BLOCK)
            file.seek(offset)
    return found == _SIGNATURE


def opened(path: Path) -> h5py.File:
    """The file, for reading."""
    import h5py

    return h5py.File(path)


def is_group(item: object) -> bool:
    import h5py

    return isinstance(item, h5py.Group)


def is_dataset(item: object) -> bool:
    import h5py

    return isinstance(item, h5py.Dataset)
