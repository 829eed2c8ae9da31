"""Reading a store that is about to be replaced, because it is of an earlier format or because its job has grown."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import zarr

from slepdask.errors import InputError
from slepdask.store.blueprint import Design
from slepdask.store.inspection import verify_store
from slepdask.store.ledger import DONE, PARTS, PENDING, Finding, examine
from slepdask.store.location import Location
from slepdask.store.opening import ROOT, open_as_stored
from slepdask.store.tiling import Box, Position, view
from slepdask.store.zarr_io import View, unseal


def is_finished(location: Location, design: Design, attrs: Mapping[str, Any]) -> bool:
    """Whether the store, which is this job's, has nothing left to do and no damage that can be found."""
    wanted = np.broadcast_to(design.initial.get("status", PENDING), design.schema.shape) == PENDING
    try:
        status = open_as_stored(location)["status"].values
        return bool((status[wanted] == DONE).all()) and (attrs["format_version"] == 1 or not verify_store(location))
    except InputError:
        return False


@dataclass(frozen=True)
class Earlier:
    """The store as a task reads it."""

    location: Location
    attrs: Mapping[str, Any]

    @cached_property
    def _group(self) -> zarr.Group:
        sealed = self.attrs["format_version"] > 1 and "first_format" not in self.attrs
        return zarr.open_group((_Undamaged if sealed else View)(self.location), mode="r", zarr_format=3)

    def __contains__(self, name: str) -> bool:
        return name in self._group

    def read(self, name: str, region: Box = ()) -> np.ndarray:
        """Blank where a chunk is missing, or where its checksum shows it to be damaged."""
        array: Any = self._group[name]
        try:
            return np.asarray(array[region])
        except (RuntimeError, ValueError) as error:  # from the decompressor, where chunks have no checksum
            if isinstance(error, InputError):
                raise
            raise InputError(f"{self.location} is damaged in {name}; give --overwrite to make it again") from error

    def examine(self, folder: str, position: Position) -> Finding:
        """`ledger.examine`, without the bulk that a part holds."""
        found = examine(self.location, position, folder)
        if folder != PARTS:
            return found
        return replace(found, values={name: v for name, v in found.values.items() if v.ndim == len(position)})


class _Undamaged(View):
    def read(self, key: str) -> bytes | None:
        data = self.location.read(key)
        return data if key.endswith(ROOT) or unseal(data) is not None else None


def copy_into(target: np.ndarray, values: np.ndarray) -> None:
    """Fill the start of each axis, as far as both arrays reach."""
    common = tuple(slice(min(a, b)) for a, b in zip(target.shape, values.shape, strict=True))
    view(target, common)[...] = view(values, common)
