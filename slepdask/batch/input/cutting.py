"""A box of the input on its way to a task, and the groups of series in it that are fitted together."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from slepdask.batch.input.part import Part
from slepdask.batch.input.source import Source
from slepdask.cluster.graph import Graph
from slepdask.cluster.pool import Pool
from slepdask.continuation.data.curves import Curves
from slepdask.ensemble import COLUMN, ROW
from slepdask.errors import InputError
from slepdask.store.tiling import Box, Cell, Tiling, box_of, view

INPUT_BYTES = 2**25  # that one task gets, unless a single group is larger
INPUT_BYTES_PER_THREAD = 2**18  # on a large cluster more, or reading it would take too many tasks
MOST_INPUT_BYTES = 2**28
# These settings may be the user's functions, which a worker might not be able to import. It gets their values instead.
NOT_SENT: dict[str, Any] = {"windows": {}, "default_model": "moments", "omega": None, "for_each_series": {}}


def groups(part: Part) -> Tiling:
    """Each is one series, or all elements of one matrix."""
    whole = (ROW, COLUMN) if part.is_matrix else ()
    return Tiling(part.shape, tuple(n if dim in whole else 1 for dim, n in zip(part.dims, part.shape, strict=True)))


def members(part: Part, group: Box) -> list[Cell]:
    """The cells of a group; those of a matrix row by row, whatever the order of the dimensions."""
    cells = list(Tiling(part.shape, (1,) * len(group)).within(group))
    return sorted(cells, key=lambda cell: cell[part.dims.index(ROW)]) if part.is_matrix else cells


@dataclass(frozen=True)
class Loaded:
    """A part of the input as a task has it."""

    part: Part
    apart: dict[Cell, Curves] = field(default_factory=dict)  # its series, if they were read one by one
    refusal: InputError | None = None  # if they could not be read

    def curves(self, cell: Cell) -> Curves:
        """One series, which is refused unless its numbers can be used."""
        if self.refusal is not None:
            raise self.refusal
        curves = self.apart[cell] if self.apart else self.part.curves(cell)
        _check(self.part.name(cell), curves)
        return curves


def _check(name: str, curves: Curves) -> None:
    for what, array in (("data", curves.values), ("sign", curves.sign)):
        if array is not None and not np.isfinite(array).all():
            where = np.argwhere(~np.isfinite(array))[0]
            axes = ("bin", "point") if curves.values.ndim == 2 else ("point",)
            place = ", ".join(f"{axis} {i}" for axis, i in zip(axes, where, strict=False))
            raise InputError(f"NaN or infinity in the {what} of {name}, at {place}; remove that bin or point")
    if curves.error is not None and (np.isinf(curves.error) | (curves.error.real < 0) | (curves.error.imag < 0)).any():
        raise InputError(f"{name} has a negative or infinite error; is that column really the error?")


def cut(source: Source, box: Box) -> tuple[Callable[[Any], Loaded], Any]:
    """A box of the input in two halves: data, which may hold Dask arrays, and what makes `Loaded` of them once read.

    The file of a series that is absent is not touched, since it may be one that cannot be read.
    """
    part = source.part(box)
    part.settings = replace(part.settings, **NOT_SENT)
    lazy = {name: array for name, array in part.arrays.items() if not isinstance(array, np.ndarray)}
    loaded = part.with_arrays({name: array for name, array in part.arrays.items() if name not in lazy})
    if source.merges_while_reading:
        return partial(_load, loaded, _from_curves), {cell: part.curves(cell) for cell in part.present()}
    if lazy and part.absent().any():
        return partial(_load, loaded, _from_series), {cell: part.part(box_of(cell)).arrays for cell in part.present()}
    return partial(_load, loaded, _from_arrays), lazy


def _load(part: Part, assemble: Callable[[Part, Any], Loaded], data: Any) -> Loaded:
    return Loaded(part, refusal=data) if isinstance(data, InputError) else assemble(part, data)


def _from_arrays(part: Part, arrays: dict[str, np.ndarray]) -> Loaded:
    return Loaded(part.with_arrays(part.arrays | arrays))


def _from_series(part: Part, arrays: dict[Cell, dict[str, np.ndarray]]) -> Loaded:
    first = (0,) * len(part.shape)
    return Loaded(part, {cell: part.part(box_of(cell)).with_arrays(own).curves(first) for cell, own in arrays.items()})


def _from_curves(part: Part, curves: dict[Cell, Curves]) -> Loaded:
    return Loaded(part, curves)


def most_groups(source: Source, threads: int = 1) -> int:
    """How many groups' data one task may get."""
    if source.merges_while_reading:
        return 1
    allowed = min(max(INPUT_BYTES, threads * INPUT_BYTES_PER_THREAD), MOST_INPUT_BYTES)
    return max(1, allowed // (source.series_bytes * groups(source).cells))


def for_each_series(
    pool: Pool,
    source: Source,
    name: str,
    function: Callable[[Loaded, Cell], Any],
    seconds: float = 0.02,
    boxes: Iterable[Box] | None = None,
) -> np.ndarray:
    """`function` of each series, or None for one that is absent. It takes about so many `seconds` for one.

    By default all series are taken, in tasks of a good size. Otherwise each of the `boxes` is a task.
    """
    results, each = np.empty(source.shape, object), groups(source)
    if boxes is None:
        by_time = pool.piece_seconds(seconds * results.size) / (seconds * each.cells)
        joined = each.joined(min(by_time, most_groups(source, pool.threads)))
        boxes = map(joined.box, joined)

    def graph(box: Box) -> Graph:
        load, data = cut(source, box)
        return Graph.of(name, partial(_apply, function, load), data, subject=box)

    for box, found in pool.each(map(graph, boxes)):
        view(results, box)[...] = found
    return results


def _apply(function: Callable[[Loaded, Cell], Any], load: Callable[[Any], Loaded], data: Any) -> np.ndarray:
    loaded = load(data)
    results = np.empty(loaded.part.shape, object)
    for cell in loaded.part.present():
        results[cell] = function(loaded, cell)
    return results
