"""The variables of joined stores, of which only the selected part is ever read."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core import indexing

from slepdask.continuation.status import Status
from slepdask.results.joining import frequencies

CHUNK_BYTES = 2**25  # of a store's replicates, in one chunk of Dask's
_ABSENT = -1  # the position of a label that a store lacks


def blank(name: Hashable, dtype: np.dtype) -> Any:
    """The value of a variable for a series that no store has."""
    if name in ("status", "verdict"):
        return int(Status.MISSING)
    return np.nan if dtype.kind in "fc" else "" if dtype.kind in "OTU" else 0


@dataclass
class Layout:
    """Where each store lies in the joined dataset."""

    stores: Sequence[xr.Dataset]
    axes: Mapping[str, pd.Index]  # the labels of each parameter
    places: Sequence[tuple[int, ...]]  # of each store, along those
    labels: Mapping[Hashable, pd.Index]  # along the stores' own dimensions, but for omega
    omega: np.ndarray
    _positions: list[dict[Hashable, np.ndarray]] = field(init=False)

    def __post_init__(self) -> None:
        def positions(own: pd.Index, common: pd.Index) -> np.ndarray:
            return np.arange(own.size) if own.equals(common) else own.get_indexer(common)

        self._positions = [
            {dim: positions(store.get_index(dim), labels) for dim, labels in self.labels.items() if dim in store.dims}
            for store in self.stores
        ]

    def variable(self, name: Hashable) -> xr.Variable:
        """The joined variable, with the parameters as its first dimensions."""
        parts = {
            place: _Part(store.variables[name], positions, store["omega"].values)
            for store, place, positions in zip(self.stores, self.places, self._positions, strict=True)
            if name in store.variables
        }
        widest = max((part.variable for part in parts.values()), key=lambda variable: variable.ndim)
        sizes = {dim: len(labels) for dim, labels in (*self.axes.items(), *self.labels.items(), ("omega", self.omega))}
        dims = (*self.axes, *widest.dims)
        dtype = np.result_type(*(part.variable.dtype for part in parts.values()))
        array = _Joined(name, parts, widest.dims, tuple(sizes[dim] for dim in dims), dtype, self.omega)
        return xr.Variable(dims, indexing.LazilyIndexedArray(array), widest.attrs)

    def chunks(self) -> dict[Hashable, int]:
        """Chunks that hold whole series of one store."""
        chunks: dict[Hashable, int] = dict.fromkeys(self.axes, 1)
        room = CHUNK_BYTES // (8 * self.omega.size * max(1, len(self.labels.get("sample", ()))))
        for dim in reversed(self.stores[0]["status"].dims):
            chunks[dim] = max(1, min(room, self.labels[dim].size))
            room //= chunks[dim]
        return chunks


@dataclass(frozen=True)
class _Part:
    """One store's share of a variable."""

    variable: xr.Variable
    positions: Mapping[Hashable, np.ndarray]  # where it has each of the common labels
    omega: np.ndarray


@dataclass(eq=False)
class _Joined(xr.backends.BackendArray):
    """An array that xarray indexes lazily, as it does those of a file."""

    name: Hashable
    parts: Mapping[tuple[int, ...], _Part]
    own_dims: tuple[Hashable, ...]  # those after the parameters
    shape: tuple[int, ...]
    dtype: np.dtype
    omega: np.ndarray

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        chosen = [np.arange(size)[entry] for size, entry in zip(self.shape, key, strict=True)]
        wanted = [np.atleast_1d(entries) for entries in chosen]
        result = np.full([entries.size for entries in wanted], blank(self.name, self.dtype), self.dtype)
        count = len(self.shape) - len(self.own_dims)
        for index in np.ndindex(result.shape[:count]):
            place = tuple(int(entries[i]) for entries, i in zip(wanted, index, strict=False))
            if place in self.parts:
                self._fill(
                    result[*index, ...], self.parts[place], dict(zip(self.own_dims, wanted[count:], strict=True))
                )
        return result.reshape([entries.size for entries in chosen if entries.ndim])

    def _fill(self, target: np.ndarray, part: _Part, wanted: Mapping[Hashable, np.ndarray]) -> None:
        """Copy what one store has of the wanted entries."""
        sources, present = {}, []
        for dim, entries in wanted.items():
            positions = part.positions[dim][entries] if dim in part.positions else entries
            present.append(np.flatnonzero(positions != _ABSENT))
            sources[dim] = positions[present[-1]]
        if not all(entries.size for entries in present):
            return
        must_regrid = "omega" in wanted and not np.array_equal(part.omega, self.omega)
        selection = {dim: _as_slice(entries) for dim, entries in sources.items() if dim != "omega" or not must_regrid}
        values = part.variable.isel(selection, missing_dims="ignore").compute().set_dims(self.own_dims).values
        if must_regrid:
            is_density = str(self.name).startswith("spectrum")
            matrix = (frequencies.regridding if is_density else frequencies.interpolation)(part.omega, self.omega)
            columns = np.moveaxis(values, axis := self.own_dims.index("omega"), 0)
            flat = columns.reshape(len(columns), -1)
            moved = matrix[wanted["omega"]] @ flat
            moved[:, np.isnan(flat).all(axis=0)] = np.nan  # a failed series is not zero beyond its range
            values = np.moveaxis(moved.reshape(-1, *columns.shape[1:]), 0, axis)
        target[np.ix_(*present)] = values


def _as_slice(entries: np.ndarray) -> slice | np.ndarray:
    """Successive entries as a slice, which Zarr reads faster."""
    return slice(entries[0], entries[-1] + 1) if (np.diff(entries) == 1).all() else entries
