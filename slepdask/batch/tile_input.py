"""A box of the input on its way to a task, and the groups of series in it that are fitted together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from slepdask.batch.input_part import Part
from slepdask.batch.input_series import Source
from slepdask.cluster.workers import Pool, Task, give_up
from slepdask.continuation.data.curves import Curves
from slepdask.ensemble import COLUMN, ROW
from slepdask.store.tiling import Box, Cell, Tiling, shape_of, view

INPUT_BYTES = 2**25  # that one task gets, unless a single group is larger
INPUT_BYTES_PER_THREAD = 2**18  # on a large cluster more, or reading it would take too many tasks
MOST_INPUT_BYTES = 2**28
# These settings may be the user's functions, which a worker might not be able to import. It gets their values instead.
NOT_SENT: dict[str, Any] = {"windows": {}, "default_model": "moments", "omega": None}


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
    merged: dict[Cell, Curves]  # the series of a part that is one group, if their bins were merged while reading

    def curves(self, cell: Cell) -> Curves:
        return self.merged[cell] if self.merged else self.part.curves(cell)

    def within(self, box: Box) -> "Loaded":
        return self if shape_of(box) == self.part.shape else Loaded(self.part.part(box), {})


def cut(source: Source, box: Box) -> tuple[Callable[[Any], Loaded], Any]:
    """A box of the input in two halves: data, which may hold Dask arrays, and what makes `Loaded` of them once read."""
    part = source.part(box)
    part.settings = part.settings.model_copy(update=NOT_SENT)
    if not source.merges_while_reading:
        return partial(_from_arrays, part.with_arrays({})), part.arrays
    small = {name: array for name, array in part.arrays.items() if isinstance(array, np.ndarray)}
    return partial(_from_curves, part.with_arrays(small)), [part.curves(cell) for cell in part.indices()]


def _from_arrays(empty: Part, arrays: dict[str, np.ndarray]) -> Loaded:
    return Loaded(empty.with_arrays(arrays), {})


def _from_curves(part: Part, curves: list[Curves]) -> Loaded:
    return Loaded(part, dict(zip(part.indices(), curves, strict=True)))


def most_groups(source: Source, threads: int = 1) -> int:
    """How many groups' data one task may get."""
    if source.merges_while_reading:
        return 1
    allowed = min(max(INPUT_BYTES, threads * INPUT_BYTES_PER_THREAD), MOST_INPUT_BYTES)
    return max(1, allowed // (source.series_bytes * groups(source).cells))


def for_each_series(
    pool: Pool, source: Source, name: str, function: Callable[[Loaded, Cell], Any], seconds: float = 0.02
) -> list[Any]:
    """`function` of each series, in the order of `source.indices()`. It takes about so many `seconds` for one."""
    results, each = np.empty(source.shape, object), groups(source)
    by_time = pool.task_seconds(seconds * results.size) / (seconds * each.cells)
    boxes = each.joined(min(by_time, most_groups(source, pool.threads)))

    def tasks() -> Iterator[Task]:
        for box in map(boxes.box, boxes):
            load, data = cut(source, box)
            enter = partial(np.copyto, view(results, box))
            yield Task(name, partial(_apply, function, load), enter, [data], partial(give_up, name))

    pool.run(tasks())
    return results.ravel().tolist()


def _apply(function: Callable[[Loaded, Cell], Any], load: Callable[[Any], Loaded], data: Any) -> np.ndarray:
    loaded = load(data)
    results = np.empty(loaded.part.shape, object)
    for cell in loaded.part.indices():
        results[cell] = function(loaded, cell)
    return results
