"""Giving a new store of spectra the results of the store before it: of an earlier release, or of a smaller job."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from slepdask.batch.resume.taking_up import finished_scalars
from slepdask.cluster.pool import Pool
from slepdask.errors import SlepdaskWarning
from slepdask.store import earlier, ledger
from slepdask.store.attributes import read_settings
from slepdask.store.io.chunks import Checksums, checksum_of_sealed, unseal
from slepdask.store.ledger import DONE, PENDING, Solved, Writer, record_key, recorded
from slepdask.store.schema import SAMPLE, Array, Values
from slepdask.store.tiling import Box, Position, inside, overlap, shape_of, view
from slepdask.store.verdicts import has_spectrum, verdicts
from slepdask.store.writing import OpenStore
from slepdask.version import __version__


@dataclass(frozen=True)
class Origins:
    """Where the entries of a new store lay in the old one.

    Along a dimension that is not named, an entry has kept its index. One that the old store lacked has -1.
    """

    positions: Mapping[str, np.ndarray] = field(default_factory=dict)

    def along(self, dim: str, side: slice, old_sizes: Mapping[str, int]) -> np.ndarray:
        if dim in self.positions:
            return self.positions[dim][side]
        indices = np.arange(side.start, side.stop)
        return np.where(indices < old_sizes[dim], indices, -1)

    def fill(
        self,
        target: np.ndarray,
        region: Mapping[str, slice],
        old_sizes: Mapping[str, int],
        read: Callable[[list[np.ndarray]], np.ndarray],
    ) -> np.ndarray:
        """Give the target, which is this region of a new array, what `read` finds at its indices in the old one."""
        origins = {dim: self.along(dim, side, old_sizes) for dim, side in region.items()}
        there = [np.flatnonzero(indices >= 0) for indices in origins.values()]
        if all(indices.size for indices in there):
            found = read([origins[dim][origins[dim] >= 0] for dim in old_sizes])
            target[np.ix_(*there)] = found.reshape([indices.size for indices in there])
        return target

    def placed(
        self, old: np.ndarray, old_sizes: Mapping[str, int], blank: np.ndarray, dims: tuple[str, ...]
    ) -> np.ndarray:
        """A whole array of the old store, laid into a blank one of the new."""
        region = {dim: slice(0, length) for dim, length in zip(dims, blank.shape, strict=True)}
        return self.fill(blank, region, old_sizes, lambda indices: np.asarray(old[np.ix_(*indices)], old.dtype))


@dataclass(frozen=True)
class Copier:
    """By default the input is the old store's. Otherwise two masks say what has become of each series' input."""

    origins: Origins = field(default_factory=Origins)
    unchanged: np.ndarray | bool = True
    gone: np.ndarray | bool = False

    def __call__(self, pool: Pool, old: earlier.Reader, store: OpenStore) -> None:
        """Keep the finished series. For more replicates they are pending again, and keep the replicates they have."""
        schema, before, sizes = store.schema, finished_scalars(pool, old, store.schema), old.sizes("status")
        blank = schema.blank(schema.scalars, schema.shape)
        scalars = {name: self.origins.placed(before[name], sizes, blank[name], schema.leading) for name in blank}
        status, estimator = scalars["status"], scalars["estimator"]
        estimator[has_spectrum(status) & (estimator == "")] = old.attrs["slepdask_version"]
        scalars["verdict"] = verdicts(status, scalars["warnings"])

        old_samples = read_settings(old.attrs)["samples"]
        is_complete = (status == DONE) & (scalars["converged_samples"] == schema.sizes[SAMPLE])
        kept = np.asarray(self.gone & has_spectrum(status) | self.unchanged & is_complete)
        again = self.unchanged & ~kept & has_spectrum(status)
        foreign = again & (estimator != __version__)
        if schema.sizes[SAMPLE] > old_samples > 0:
            _warn_of_repeats(foreign if schema.samples else again, bool(schema.samples))
        with_replicates = np.asarray(kept | self.unchanged & ~foreign)
        status[~kept] = PENDING

        chunks, begun = schema.chunks, set(recorded(store.location))
        lacking = set(chunks.marked(kept & (store.scalars["status"] == PENDING)))
        positions = [p for p in chunks.marked(with_replicates) if p in lacking or p not in begun]

        def call(position: Position) -> Callable[[], Values]:
            own = {name: view(values, chunks.box(position)) for name, values in scalars.items()}
            copy = _ChunkCopy(old, self.origins, store.writer, position)
            return partial(copy, own, view(with_replicates, chunks.box(position)))

        for position, written in zip(positions, pool.map("copy", map(call, positions), 1), strict=True):
            store.enter(chunks.box(position), written)


def _warn_of_repeats(series: np.ndarray, has_samples: bool) -> None:
    if count := int(series.sum()):
        reason = "another release's estimator made them" if has_samples else "the store has not kept their replicates"
        warnings.warn(f"{count} finished series are solved again from the start: {reason}", SlepdaskWarning, 2)


@dataclass(frozen=True)
class _ChunkCopy:
    old: earlier.Reader
    origins: Origins
    writer: Writer
    position: Position

    def __call__(self, scalars: Values, with_replicates: np.ndarray) -> Values:
        """Write the chunk with the series that are not pending in the `scalars`, and return the written scalars."""
        schema, box = self.writer.schema, self.writer.schema.chunks.box(self.position)
        self.writer.remove(record_key(self.position))
        values, checksums = dict(scalars), Checksums()
        for array in map(schema.array, schema.vectors) if (scalars["status"] != PENDING).any() else ():
            values[array.variable.name] = self._read(array, array.completed(box))
        for array in (schema.array(variable) for variable in schema.samples if variable.name in self.old):
            for position in array.tiling.within(array.completed(box)):
                wanted = view(with_replicates, inside(box, overlap(box, array.tiling.box(position)[: len(box)])))
                if wanted.any():
                    linked = self._linked(array, position) if wanted.all() else None
                    checksums |= linked or self._rewritten(array, position, wanted)
        return ledger.write_chunk(self.writer, self.position, Solved(box, values, checksums))

    def _read(self, array: Array, region: Box) -> np.ndarray:
        name, blank = array.variable.name, array.variable.blank(shape_of(region))
        if name not in self.old:
            return blank
        sides = dict(zip(array.dims, region, strict=True))
        return self.origins.fill(blank, sides, self.old.sizes(name), partial(self.old.read, name))

    def _rewritten(self, array: Array, position: Position, wanted: np.ndarray) -> Checksums:
        rows = self._read(array, region := array.tiling.box(position))
        rows[~wanted] = np.nan
        return {} if np.isnan(rows).all() else self.writer.write(array.variable, region, rows)

    def _linked(self, array: Array, position: Position) -> Checksums | None:
        """The old store's file takes the place of this chunk, if it has exactly its content."""
        name, sizes = array.variable.name, self.old.sizes(array.variable.name)
        if not self.old.has_todays_chunks or (tuple(sizes), self.old.chunk_shape(name)) != (array.dims, array.chunks):
            return None
        old_position = []
        for dim, side, length in zip(array.dims, array.tiling.box(position), array.chunks, strict=True):
            origins = self.origins.along(dim, side, sizes)
            old_position.append(max(int(origins[0]), 0) // length)
            held = range(sizes[dim])[old_position[-1] * length :][:length]
            if not np.array_equal(origins, held):
                return None
        data = self.old.location.read(array.key(old_position))
        if data is None or unseal(data) is None:
            return None
        self.writer.lock.check()
        self.writer.location.adopt(array.key(position), data, self.old.location, array.key(old_position))
        return {array.key(position): checksum_of_sealed(data)}
