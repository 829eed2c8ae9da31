"""The one place that knows what earlier releases wrote.

    format 1 (0.1)  has no ledger and no checksums, and no `identity` in words.
    format 2 (0.2)  has a chunk and a record for each series. The record also holds its vectors along `scan` and
                    `window`, whose arrays may lag behind.
    format 3 (0.3)  is today's, but an unfinished store can hold *parts*: records of a few series each, with their
                    vectors in binary after the line of JSON, from which their chunk had yet to be written.

Such a store opens as it is. A job that has work to do on it copies what is finished into a new store.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import xarray as xr
import zarr

from slepdask.errors import InputError, opt
from slepdask.store import identity
from slepdask.store.identity import DATA, DIMENSIONS, GRID, LABELS, WINDOWS, fingerprint, summary
from slepdask.store.io.chunks import unseal
from slepdask.store.io.location import LEDGER, ROOT, Location
from slepdask.store.io.view import View
from slepdask.store.ledger import RECORDS, read_record, record_key, recorded
from slepdask.store.schema import Chunking, Values
from slepdask.store.spectra import RESERVED
from slepdask.store.tiling import Box, Cell, Position, Tiling
from slepdask.version import __version__

FORMAT_VERSION = 3
PARTS = f"{LEDGER}/parts"
_HASHED_BY_FORMAT_1 = ("settings", "seed", "statistics", "omega_max", "kernel", "input_hash", "beta")
Attributes = Mapping[str, Any]


def refuse_later(location: Location, attrs: Attributes) -> None:
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(f"{location} was written by slepdask {attrs['slepdask_version']}; upgrade to read it")


def is_of_this_release(attrs: Attributes) -> bool:
    return bool(attrs["format_version"] == FORMAT_VERSION and attrs["slepdask_version"] == __version__)


def has_ledger(attrs: Attributes) -> bool:
    return bool(attrs["format_version"] > 1)


def has_sealed_chunks(attrs: Attributes) -> bool:
    """Version 0.2 gave a ledger to a store of format 1 that it finished, but no CRC to its chunks."""
    return has_ledger(attrs) and "first_format" not in attrs


def chunking_of(attrs: Attributes, leading_dims: int) -> Chunking:
    if "chunking" in attrs:
        return Chunking.from_text(attrs["chunking"])
    single = (1,) * leading_dims
    return Chunking(vectors=single, batch=single, samples=single, lengths={})


def records_of(location: Location, chunking: Chunking, shape: Cell) -> Iterator[tuple[str, Box]]:
    """The key of each record, and its series. Of two that speak of one series, the later counts."""
    for folder, size in (RECORDS, chunking.vectors), (PARTS, chunking.batch):
        for position in recorded(location, folder):
            yield record_key(position, folder), Tiling(shape, size).box(position)


def chunks_with_parts(location: Location, chunking: Chunking, shape: Cell) -> set[Position]:
    """While such a chunk was being written it had no record, though some of its series were finished."""
    batches, chunks = Tiling(shape, chunking.batch), Tiling(shape, chunking.vectors)
    return {chunks.holding(batches.box(position)) for position in recorded(location, PARTS)}


@dataclass(frozen=True)
class Reader:
    """The results in a store of any release, finished or not."""

    location: Location
    attrs: Attributes

    @cached_property
    def _group(self) -> zarr.Group:
        files = _Undamaged if has_sealed_chunks(self.attrs) else View
        return zarr.open_group(files(self.location), mode="r", zarr_format=3)

    def __contains__(self, name: str) -> bool:
        return name in self._group

    def sizes(self, name: str) -> dict[str, int]:
        array: Any = self._group[name]
        return dict(zip(array.metadata.dimension_names or (), array.shape, strict=True))

    def chunk_shape(self, name: str) -> Cell:
        array: Any = self._group[name]
        return tuple(array.chunks)

    @cached_property
    def shape(self) -> Cell:
        return tuple(self.sizes("status").values())

    @cached_property
    def chunking(self) -> Chunking:
        return chunking_of(self.attrs, len(self.shape))

    @property
    def has_todays_chunks(self) -> bool:
        """Whether a file of replicates can serve a new store as it is."""
        return bool(self.attrs["format_version"] == FORMAT_VERSION)

    def whole(self, name: str) -> np.ndarray:
        return self._from_array(name, [np.arange(size) for size in self.sizes(name).values()])

    def read(self, name: str, indices: Sequence[np.ndarray]) -> np.ndarray:
        """The values at these indices along each axis; blank where a chunk is missing or shows damage."""
        values, leading = self._from_array(name, indices), len(self.shape)
        for box, held in self._held_by_records(indices[:leading]) if len(indices) > leading else ():
            if name not in held:
                continue
            there = [(side.start <= i) & (i < side.stop) for side, i in zip(box, indices, strict=False)]
            own = [i[mask] - side.start for side, i, mask in zip(box, indices, there, strict=False)]
            values[np.ix_(*there)] = held[name][np.ix_(*own, *indices[leading:])]
        return values

    def _from_array(self, name: str, indices: Sequence[np.ndarray]) -> np.ndarray:
        array: Any = self._group[name]
        try:
            return np.array(array.oindex[tuple(map(_as_slice, indices))] if indices else array[...])
        except (RuntimeError, ValueError) as error:  # from the decompressor, where chunks have no checksum
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"{self.location} is damaged in {name}; give {opt('overwrite', True)} to make it again"
            ) from error

    @cached_property
    def _loaded(self) -> dict[Position, Values]:
        return {}

    def _held_by_records(self, indices: Sequence[np.ndarray]) -> Iterator[tuple[Box, Values]]:
        """The vectors of these series that lie in the records of format 2, or in parts."""
        if not has_ledger(self.attrs) or is_of_this_release(self.attrs):
            return
        batches = Tiling(self.shape, self.chunking.batch)
        for position in batches.covering(indices):
            if position not in self._loaded:
                self._loaded[position] = self._part(position) if self.has_todays_chunks else self._cell(position)
            yield batches.box(position), self._loaded[position]

    def _cell(self, position: Position) -> Values:
        record = read_record(self.location, record_key(position))
        return {name: v[(None,) * len(position)] for name, v in (record.values if record else {}).items()}

    def _part(self, position: Position) -> Values:
        line, _, binary = (unseal(self.location.read(record_key(position, PARTS))) or b"{}").partition(b"\n")
        vectors, offset = Values(), 0
        for name, (dtype, shape) in json.loads(line).get("arrays", {}).items():
            vectors[name] = np.ndarray(shape, dtype, binary, offset)
            offset += vectors[name].nbytes
        return vectors


def _as_slice(indices: np.ndarray) -> np.ndarray | slice:
    """Zarr reads a slice several times as fast as a list."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


class _Undamaged(View):
    def read(self, key: str) -> bytes | None:
        data = self.location.read(key)
        return data if key.endswith(ROOT) or unseal(data) is not None else None


class Continuation(Protocol):
    """What must be known of a job to tell whether an earlier release ran the same."""

    @property
    def settings_from_input(self) -> set[str]:
        """Those that the user has not given, and that a store records only if they are set."""

    @property
    def has_window_functions(self) -> bool: ...

    @property
    def default_model(self) -> np.ndarray | None: ...

    def windows_with_closed_ends(self) -> np.ndarray | None:
        """The values of the windows, as formats 1 and 2 hashed them."""

    def hash_of_real_part(self) -> str | None:
        """If the input is a complex G(tau), of which the readers of 0.1 and 0.2 gave only the real part."""


def identities(
    opened: Callable[[], xr.Dataset], attrs: Attributes, now: dict[str, Any], job: Continuation
) -> identity.Pair:
    """The identity of a store of spectra and that of this job, in such terms that only real differences are left.

    An earlier release's readers found fewer labels and settings in the same files. That makes the job no other.
    """
    version = attrs["format_version"]
    before = _first_identity(opened(), attrs, now, job) if version == 1 else json.loads(attrs["identity"])
    if is_of_this_release(attrs):
        return before, now
    newly_read = {name for name in now if name.startswith(LABELS)} | job.settings_from_input
    now = {name: value for name, value in now.items() if name in before or name not in newly_read}
    if version == 2:  # an interval is known by its label
        now[WINDOWS] = summary(job.windows_with_closed_ends(), True) if job.has_window_functions else before[WINDOWS]
    if version < 3 and now[DATA] != before[DATA]:
        now[DATA] = job.hash_of_real_part() or now[DATA]
    return before, now


def _first_identity(store: xr.Dataset, attrs: Attributes, now: Mapping[str, Any], job: Continuation) -> dict[str, Any]:
    """It is made from the store, and the user's functions are checked by the store's hash."""
    settings = attrs["settings"] | {"block_size": None}
    coordinates = {str(name): store[name].values for name in (*store.coords, "omega_weight")}
    before = {name: value for name, value in now.items() if name == "bins_averaged" or name.startswith("the ")}
    before = {name: value for name, value in before.items() if not name.startswith(LABELS)}
    before |= settings | {DATA: attrs["input_hash"], GRID: summary(coordinates["omega"], True)}
    before[DIMENSIONS] = [list(item) for item in store["status"].sizes.items()]
    before |= {LABELS + name: summary(values) for name, values in coordinates.items() if name not in RESERVED}
    if (job.has_window_functions or settings["default_model"] == "user") and before[DATA] == now[DATA]:
        hashed = {name: attrs[name] for name in _HASHED_BY_FORMAT_1 if name in attrs} | {"settings": settings}
        listed = {name: repr(values.tolist()) for name, values in coordinates.items()}
        functions = [job.default_model, job.windows_with_closed_ends(), now["bins_averaged"]]
        if fingerprint([hashed, listed, functions]) != attrs["fingerprint"]:
            before["the default model or a window's function"] = "another"
    return before
