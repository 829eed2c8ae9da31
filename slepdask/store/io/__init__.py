"""Files: where they lie, how a chunk is encoded, and how Zarr sees them."""

import os
from collections.abc import Mapping
from typing import Any

from slepdask.store.io.location import Folder, Location
from slepdask.store.io.remote import Remote


def locate(where: str | os.PathLike[str] | Location, options: Mapping[str, Any] | None = None) -> Location:
    """The location of a path or a URL. The options go to the file system of a URL."""
    if isinstance(where, Location):
        return where
    text = os.fspath(where).removeprefix("file://")
    return Remote(text, options or {}) if "://" in text else Folder(text)
