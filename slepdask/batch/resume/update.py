"""Bringing a store up to date with its input: which series are new, have changed, are as they were, or have gone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from slepdask.batch.input.cutting import Loaded, for_each_series
from slepdask.batch.input.hashing import DIGEST, Hashes
from slepdask.batch.input.source import Source
from slepdask.batch.resume.copying import Copier, Origins
from slepdask.batch.resume.taking_up import refusal
from slepdask.cluster.pool import Pool
from slepdask.ensemble import AXES, COLUMN, ROW
from slepdask.errors import opt
from slepdask.settings import Settings
from slepdask.store.attributes import read_settings
from slepdask.store.io.chunks import seal, unseal
from slepdask.store.io.location import LEDGER, Location
from slepdask.store.opening import open_as_stored
from slepdask.store.tiling import Cell

DIGESTS = f"{LEDGER}/digests"  # the hash of each series' input, in the order of the store's series
UNKNOWN = b"?"  # in place of a digest that an earlier release did not record
SAME_MEAN = 1e-12  # of the largest value; the mean of the same bins differs only by the order of its sum
SAME_POINT = 1e-7  # of the largest; what the digests do not tell apart
NAMED = 4  # series in one line


def digests_file(digests: np.ndarray) -> dict[str, bytes]:
    return {DIGESTS: seal(digests.tobytes())}


@dataclass(frozen=True)
class Update:
    """All arrays have the shape of the updated store, which has the input's series and those whose input has gone."""

    source: Source  # spread over that shape
    digests: np.ndarray
    copier: Copier
    kinds: Mapping[str, np.ndarray]  # which series are new, changed and so on

    @classmethod
    def of(cls, pool: Pool, source: Source, hashes: Hashes, location: Location) -> "Update":
        store = open_as_stored(location)
        sizes = {str(dim): size for dim, size in store["status"].sizes.items()}
        old_labels = _old_labels(store, source, location)
        entries = {dim: _union(old_labels[dim], own) for dim, own in zip(source.dims, source.entries, strict=True)}
        if source.is_matrix and any(len(entries[dim]) != sizes.get(dim) for dim in (ROW, COLUMN)):
            raise refusal(location, ["the orbitals of the matrices changed"])
        in_old = Origins({dim: _positions(old_labels[dim], entries[dim]) for dim in source.dims})
        in_input = Origins({d: _positions(own, entries[d]) for d, own in zip(source.dims, source.entries, strict=True)})
        shape = tuple(map(len, entries.values()))

        def from_old(values: np.ndarray) -> np.ndarray:
            return in_old.placed(values, sizes, np.zeros(shape, values.dtype), source.dims)

        def from_input(values: np.ndarray) -> np.ndarray:
            own_sizes = dict(zip(source.dims, source.shape, strict=True))
            return in_input.placed(values, own_sizes, np.zeros(shape, values.dtype), source.dims)

        now, before = from_input(hashes.series), from_old(_stored_digests(location, store))
        gone = np.asarray((now == b"") & (before != b""))
        old_points = store[source.axis_name].values
        lost_points = old_points[_nearest(source.points, old_points) < 0] if gone.any() else old_points[:0]
        points = np.union1d(source.points, lost_points)
        spread = source.spread_over(_labels(source, store, entries, in_input, in_old, points), in_input.positions)
        origins = Origins({**in_old.positions, source.axis_name: _nearest(old_points, points)})
        unchanged = np.asarray((now == before) & (now != b""))
        if store.attrs["input_hash"] == hashes.whole and all(
            np.array_equal(old_labels[d], entries[d]) for d in entries
        ):
            unchanged = np.asarray(now != b"")
        elif (before == UNKNOWN).any():
            unchanged |= (before == UNKNOWN) & _has_stored_mean(pool, spread, store, origins)
        was_there = (before != b"") & (now != b"")
        kinds = {
            "new, to be solved": (before == b"") & (now != b""),
            "changed, to be solved again": was_there & ~unchanged,
            "unchanged": unchanged,
            "kept, though their input has gone": gone,
        }
        return cls(spread, np.where(gone, before, now), Copier(origins, unchanged, gone), kinds)

    def share_to_solve(self, settings: Settings, old: Mapping[str, Any]) -> float:
        """About how much of a fresh job's work is left."""
        grows = settings.samples > read_settings(old)["samples"]
        return 1.0 if grows else 1 - float(np.mean(self.copier.unchanged | self.copier.gone))

    def __str__(self) -> str:
        lines = []
        for words, series in self.kinds.items():
            names = [self.source.name(tuple(cell)) for cell in np.argwhere(series)[:NAMED]]
            listed = "; ".join(names) + (" and more" if series.sum() > NAMED else "")
            if series.any() or words == "unchanged":
                lines.append(f"{series.sum()} series {words}" + ("" if words == "unchanged" else f": {listed}"))
        return "\n".join(f"{'' if i else 'update':17}{line}" for i, line in enumerate(lines))


def _old_labels(store: xr.Dataset, source: Source, location: Location) -> dict[str, np.ndarray]:
    """Along each of the input's dimensions. One that the store lacks may have been a single value there, as beta is."""
    old_dims = [str(dim) for dim in store["status"].dims]
    labels = {dim: store[dim].values for dim in source.dims if dim in store.coords or dim in old_dims}
    if "beta" in source.dims and "beta" in store.attrs:
        labels.setdefault("beta", np.array(store.attrs["beta"]))
    single = [dim for dim in source.dims if dim not in old_dims and dim in labels and labels[dim].ndim == 0]
    if old_dims != [dim for dim in source.dims if dim not in single] or source.axis_name not in store.dims:
        before = ", ".join([*old_dims, *(axis for axis in AXES if axis in store.dims)])
        now = ", ".join([*source.dims, source.axis_name])
        raise refusal(location, [f"its dimensions are {before}, and those of the input are {now}"])
    for dim, own in zip(source.dims, source.entries, strict=True):
        if len(set(own.tolist())) < own.size:
            raise refusal(
                location, [f"labels along {dim} are repeated, so {opt('update', True)} cannot match the series"]
            )
    return {dim: np.atleast_1d(values) for dim, values in labels.items()}


def _positions(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    places = {label: i for i, label in enumerate(labels.tolist())}
    return np.array([places.get(label, -1) for label in wanted.tolist()])


def _nearest(points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """As `_positions`, for rising times or frequencies that may differ by rounding."""
    return pd.Index(points).get_indexer(wanted, method="nearest", tolerance=SAME_POINT * np.abs(points).max())


def _union(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The input's labels if none has gone. Otherwise rising numbers stay in order, and other new labels come last."""
    if (_positions(new, old) >= 0).all():
        return new
    are_numbers = old.dtype.kind in "fiu" and new.dtype.kind in "fiu"
    if are_numbers and (np.diff(old) > 0).all():
        return np.union1d(old, new)
    added = new[_positions(old, new) < 0]
    return np.concatenate([old, added]) if are_numbers else np.array([*old.tolist(), *added.tolist()], object)


def _labels(
    source: Source,
    store: xr.Dataset,
    entries: Mapping[str, np.ndarray],
    in_input: Origins,
    in_old: Origins,
    points: np.ndarray,
) -> xr.Dataset:
    """The input's coordinates, and the store's for the entries that have gone."""
    labels: dict[str, Any] = {}
    for name, own in source.labels.variables.items():
        if name in entries:
            labels[str(name)] = xr.Variable(name, entries[str(name)], own.attrs)
        elif name == source.axis_name:
            labels[str(name)] = points
        else:
            shape = tuple(len(entries[str(dim)]) for dim in own.dims)
            values = _spread(own, in_input, np.full(shape, np.nan, object))
            if name in store.coords and store[name].dims == own.dims:
                values = np.where(pd.isna(values), _spread(store[name].variable, in_old, values.copy()), values)
            dtype = own.dtype if own.dtype.kind in "fc" or not pd.isna(values).any() else float
            values = np.where(pd.isna(values), "", values) if own.dtype.kind in "UTO" else values.astype(dtype)
            labels[str(name)] = xr.Variable(own.dims, values, own.attrs)
    return xr.Dataset(coords=labels)


def _spread(variable: xr.Variable, origins: Origins, blank: np.ndarray) -> np.ndarray:
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    return origins.placed(variable.values.astype(object), sizes, blank, tuple(sizes))


def _stored_digests(location: Location, store: xr.Dataset) -> np.ndarray:
    data, shape = unseal(location.read(DIGESTS)), store["status"].shape
    return np.full(shape, UNKNOWN, DIGEST) if data is None else np.frombuffer(data, DIGEST).reshape(shape)


def _has_stored_mean(pool: Pool, source: Source, store: xr.Dataset, origins: Origins) -> np.ndarray:
    """Without digests, a series counts as unchanged if it has the mean that the store holds, and a mean its errors."""
    dims, shape = (*source.dims, source.axis_name), (*source.shape, source.points.size)
    sizes = {str(dim): size for dim, size in store["g"].sizes.items()}
    blank = np.full(shape, np.nan, store["g"].dtype)
    stored = [origins.placed(store[name].values, sizes, blank.copy(), dims) for name in ("g", "g_error")]
    same = np.zeros(source.shape, bool)
    for cell, found in np.ndenumerate(for_each_series(pool, source, "mean", _mean, seconds=1e-3)):
        if found is not None:
            measured = source.measured(cell)
            pairs = [(own, kept[cell][measured]) for own, kept in zip(found, stored, strict=True) if own is not None]
            beyond = np.isfinite(stored[0][cell][~measured]).any()
            same[cell] = not beyond and all(np.abs(a - b).max() <= SAME_MEAN * np.abs(a).max() for a, b in pairs)
    return same


def _mean(loaded: Loaded, cell: Cell) -> tuple[np.ndarray, np.ndarray | None] | None:
    """And its stated errors. None for a mean with a covariance, of which the store holds too little."""
    curves = loaded.curves(cell)
    if curves.values.ndim == 2:
        return curves.values.mean(axis=0) / (1 if curves.sign is None else curves.sign.mean()), None
    return None if curves.covariance is not None else (curves.values, curves.error)
