"""A job's identity: all that decides its results, under names for people. A store holds that of its job."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from slepdask.store.attributes import plain

# The entries of a continuation beside its settings.
DATA, DIMENSIONS, LABELS = "the input's data", "the input's dimensions", "the labels of "
GRID, WINDOWS, MODEL = "the omega grid", "the windows' functions", "the default model"
Pair = tuple[dict[str, Any], dict[str, Any]]  # a store's identity, and a job's


def fingerprint(value: Any) -> str:
    """A hash of JSON data."""
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()


def summary(values: Any, computed: bool = False) -> str | None:
    """An array's size and hash. A `computed` one is rounded, since another processor may round it otherwise."""
    if values is None:
        return None
    array = np.asarray(values, "<f4" if computed else None)
    return f"{array.size} values, hash {fingerprint(repr(array.tolist()))[:12]}"


def changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, str]:
    """The entries in which two identities differ, each in words."""

    def words(name: str) -> str:
        if name.startswith("the "):
            return f"{name} changed"
        return f"{name} was {old.get(name)!r} and is now {new.get(name)!r}"

    return {name: words(name) for name in {**old, **new} if old.get(name) != new.get(name)}
