"""A rectangular table of numbers and labels, held compactly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

Rows = tuple[np.ndarray, Sequence[int] | np.ndarray]  # values, and their line numbers


class _Block:
    """Some rows. Columns of small whole numbers take 1 to 4 bytes a row, which keeps a table below its text."""

    def __init__(self, values: np.ndarray, lines: Sequence[int]) -> None:
        self.lines = range(lines[0], lines[-1] + 1) if lines[-1] - lines[0] < len(lines) else np.array(lines)
        self.whole = ((values >= 0) & (values < 2**32) & (values == np.floor(values))).all(axis=0)
        counts = values[:, self.whole]
        self.counts = counts.astype(np.min_scalar_type(int(counts.max(initial=0))))
        self.reals = values[:, ~self.whole]

    def values(self) -> np.ndarray:
        values = np.empty((len(self.lines), self.whole.size))
        values[:, self.whole], values[:, ~self.whole] = self.counts, self.reals
        return values


@dataclass
class TextColumn:
    """A column that is not all numbers. The table holds each word's code in its place."""

    example: str  # the first word that is no number
    line: int  # where that stands
    codes: dict[str, int] = field(default_factory=dict)


@dataclass
class Table:
    width: int
    preamble: list[str] = field(default_factory=list)  # the lines above the data, comments included
    text: dict[int, TextColumn] = field(default_factory=dict)
    blocks: list[_Block] = field(default_factory=list)
    later_comments: list[str] = field(default_factory=list)  # those below the first row that mention beta

    @classmethod
    def of(cls, values: np.ndarray) -> "Table":
        table = cls(values.shape[1])
        table.append(values.astype(float), range(1, len(values) + 1))
        return table

    def __len__(self) -> int:
        return sum(len(block.lines) for block in self.blocks)

    def __iter__(self) -> Iterator[Rows]:
        return ((block.values(), block.lines) for block in self.blocks)

    @property
    def first_line(self) -> int:
        return int(self.blocks[0].lines[0])

    def drain(self) -> Iterator[Rows]:
        """Iterate and empty the table, so that its memory can serve whatever the rows are copied to."""
        while self.blocks:
            block = self.blocks.pop(0)
            yield block.values(), block.lines

    def append(self, values: np.ndarray, lines: Sequence[int]) -> None:
        if len(lines):
            self.blocks.append(_Block(values, lines))

    def array(self, limit: int | None = None) -> np.ndarray:
        """All rows, or those of the first `limit` blocks."""
        return np.concatenate([block.values() for block in self.blocks[:limit]])

    def distinct(self, columns: list[int]) -> np.ndarray:
        """The sorted distinct rows of these columns."""
        if len(columns) == 1:
            return np.unique(np.concatenate([np.unique(values[:, columns[0]]) for values, _ in self]))[:, None]
        return np.unique(np.concatenate([np.unique(values[:, columns], axis=0) for values, _ in self]), axis=0)

    def where(self, column: int, value: float) -> "Table":
        """The rows that have this value."""
        part = replace(self, blocks=[])
        for values, lines in self:
            keep = values[:, column] == value
            part.append(values[keep], np.asarray(lines)[keep].tolist())
        return part

    def first(self, count: int) -> "Table":
        """The first so many rows."""
        part = replace(self, blocks=[])
        for values, lines in self:
            room = count - len(part)
            part.append(values[:room], list(lines[:room]))
        return part
