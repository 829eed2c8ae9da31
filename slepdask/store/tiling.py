"""Cutting the series of a store, or its pairs of beta and omega_max, into boxes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Cell = tuple[int, ...]  # an index along a store's leading dimensions: one series, or one pair (beta, omega_max)
Position = tuple[int, ...]  # of a box in its tiling
Box = tuple[slice, ...]


@dataclass(frozen=True)
class Tiling:
    """Boxes of one `size` that cover an array of this `shape`. Those at its far ends may be smaller."""

    shape: Cell
    size: Cell

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-length // size) for length, size in zip(self.shape, self.size, strict=True))

    @property
    def cells(self) -> int:
        """How many a whole box has."""
        return math.prod(self.size)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Position]:
        return itertools.product(*map(range, self.counts))

    def box(self, position: Position) -> Box:
        axes = zip(position, self.size, self.shape, strict=True)
        return tuple(slice(i * size, min((i + 1) * size, length)) for i, size, length in axes)

    def holding(self, box: Box) -> Position:
        """The position of the box that holds the first cell of this one."""
        return tuple(side.start // size for side, size in zip(box, self.size, strict=True))

    def within(self, box: Box) -> Iterator[Position]:
        """The positions of the boxes that overlap this one."""
        axes = zip(box, self.size, strict=True)
        return itertools.product(*(range(side.start // size, -(-side.stop // size)) for side, size in axes))

    def covering(self, indices: Sequence[np.ndarray]) -> Iterator[Position]:
        """The positions of the boxes that hold any combination of these indices along each axis."""
        return itertools.product(*(np.unique(i // size).tolist() for i, size in zip(indices, self.size, strict=True)))

    def marked(self, cells: np.ndarray) -> list[Position]:
        """The positions of the boxes that hold any of the cells in this mask."""
        return sorted(set(map(tuple, (np.argwhere(cells) // np.array(self.size, int)).tolist())))

    def joined(self, most: float) -> "Tiling":
        """Larger boxes, each of at most so many of these: neighbours along the last axes first, evenly shared out."""
        room, factors = max(int(most), 1), []
        for count in reversed(self.counts):
            pieces = -(-count // room)
            factors.append(-(-count // pieces))
            room //= factors[-1]
        axes = zip(self.size, reversed(factors), self.shape, strict=True)
        return Tiling(self.shape, tuple(min(size * factor, length) for size, factor, length in axes))


def view(array: Any, box: Box) -> Any:
    """The array's values in the box: a view that can be assigned to, even for the one cell of a store without axes."""
    return array[(*box, ...)]


def box_of(cell: Sequence[int]) -> Box:
    return tuple(slice(i, i + 1) for i in cell)


def shape_of(box: Box) -> Cell:
    return tuple(side.stop - side.start for side in box)


def overlap(first: Box, second: Box) -> Box:
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))


def inside(outer: Box, inner: Box) -> Box:
    """The box `inner`, counted from the corner of `outer`."""
    return tuple(slice(b.start - a.start, b.stop - a.start) for a, b in zip(outer, inner, strict=True))
