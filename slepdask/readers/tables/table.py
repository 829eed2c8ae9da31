"""A rectangular table of numbers and labels, read in linear time and held compactly."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from slepdask.readers.request import Request
from slepdask.readers.tables import text

_SETTING = re.compile(r"=|:(\s|$)")
_HEADING = re.compile(r"(tau|τ|t|time|beta|w|wn|omega|matsubara)\b", re.I)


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
class Table:
    width: int
    preamble: list[str] = field(default_factory=list)  # the lines above the data, comments included
    labels: dict[int, dict[str, int]] = field(default_factory=dict)  # for columns of text, the number of each word
    pairs: list[int] = field(default_factory=list)  # columns at which a complex number starts
    blocks: list[_Block] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(len(block.lines) for block in self.blocks)

    def __iter__(self) -> Iterator[tuple[np.ndarray, Sequence[int] | np.ndarray]]:
        """Blocks of rows, with their line numbers."""
        return ((block.values(), block.lines) for block in self.blocks)

    def drain(self) -> Iterator[tuple[np.ndarray, Sequence[int] | np.ndarray]]:
        """The same, emptying the table, so that its memory can serve whatever the rows are copied to."""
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
        part = Table(self.width, self.preamble, self.labels, self.pairs)
        for values, lines in self:
            keep = values[:, column] == value
            part.append(values[keep], np.asarray(lines)[keep].tolist())
        return part


def load(request: Request, head: text.Head | None = None) -> Table:
    """Read the table in a text file. Titles above it and a footer below it are skipped; nothing within it is."""
    head = head or text.head(request)
    dialect = head.dialect
    start, numeric = _first_row(request, head)
    labels: dict[int, dict[str, int]] = {column: {} for column, is_number in enumerate(numeric) if not is_number}
    table = Table(len(numeric), head.lines[: start - 1], labels, head.pair_columns(start) if dialect.pairs else [])
    headings = {tuple(words) for line, words in head.fields.items() if line < start}
    strays: list[tuple[int, list[str]]] = []  # lines that are no rows: an error, unless they end the file
    for first, block in text.blocks(request):
        lines = dialect.clean(block).split("\n")
        if text.is_cut(lines, dialect):
            request.warn(f"line {first + len(lines) - 1} is cut short and was dropped")
            lines.pop()
        numbers = [index for index, line in enumerate(lines, first) if index >= start and line and not line.isspace()]
        lines = [lines[index - first] for index in numbers]
        values = None if labels or strays else _parse_quickly(lines, dialect, table.width)
        if values is None:
            rows = {}
            for index, words in zip(numbers, map(dialect.split, lines), strict=True):
                if not words or tuple(words) in headings:  # files joined end to end repeat their headings
                    continue
                row = _parse_row(words, table)
                if row is None:
                    strays.append((index, words))
                else:
                    rows[index] = row
                if strays and (row is not None or len(strays) > 5):
                    raise _complaint(request, table, dialect, *strays[0])
            values, numbers = np.array(list(rows.values())), list(rows)
        table.append(values, numbers)
    for count, (index, words) in enumerate(strays):
        has_number = any(text.number(word) is not None for word in words)
        if has_number and (len(words) == table.width or count):
            raise _complaint(request, table, dialect, *strays[0])
        request.warn(f"line {index}, at the end, is not a row of {table.width} columns and was dropped")
    if not table.blocks:
        raise request.error("it holds no complete row of numbers; check that the run wrote its output")
    if any("\ufffd" in word for words in labels.values() for word in words):
        raise request.error("its labels are not in UTF-8 or UTF-16; save it as UTF-8")
    _check_numbers_above(request, head, start, len(table))
    return table


def _first_row(request: Request, head: text.Head) -> tuple[int, tuple[bool, ...]]:
    """The line at which the table starts, and which of its columns are numbers: the commonest pattern decides."""
    patterns = {
        line: tuple(text.number(word) is not None for word in words)
        for line, words in head.fields.items()
        if not _SETTING.search(" ".join(words))
    }
    votes = Counter(pattern for pattern in patterns.values() if any(pattern))
    if not votes:
        raise request.error("it holds no rows of numbers; check the file and --format", next(iter(head.fields), 1))
    numeric = max(votes, key=lambda pattern: (votes[pattern], sum(pattern)))
    for line, pattern in patterns.items():
        if len(pattern) == len(numeric) and all(a or not b for a, b in zip(pattern, numeric, strict=True)):
            break
        words = head.fields[line]
        like_a_row = sum(pattern) >= max(sum(numeric) - 1, len(pattern) / 2)
        bad = [word for word, found, due in zip_longest(words, pattern, numeric) if found is False and due is not False]
        if like_a_row and bad and not _HEADING.match(words[0]):
            word = head.dialect.quote(bad[0])
            raise request.error(f"{word} is not a number; correct it, or start the line with # if it is a title", line)
    return line, numeric


def _check_numbers_above(request: Request, head: text.Head, start: int, rows: int) -> None:
    """Above the table, a line of numbers may give its sizes. Anything else may be a row that lost a column."""
    for line, values in head.rows.items():
        if line >= start or np.isnan(values).any():
            continue
        if not text.is_count(values[0]):
            width = len(head.fields[start])
            raise request.error(f"{len(values)} columns where the table has {width}; correct or remove the line", line)
        sizes = np.cumprod([value for value in values[:8] if text.is_count(value)])
        if rows in sizes:
            request.note(f"line {line} gives the table's size")
        else:
            request.warn(f"line {line} has other columns than the table and was skipped as a header")


def _parse_quickly(lines: list[str], dialect: text.Dialect, width: int) -> np.ndarray | None:
    """NumPy's parser, for blocks of nothing but numbers."""
    for respell in (False, True) if lines else ():
        try:
            source = text.fortran("\n".join(lines)).split("\n") if respell else lines
            values = np.loadtxt(source, delimiter=dialect.separator, comments=None, ndmin=2)
        except ValueError:
            continue
        return values if values.shape == (len(lines), width) else None
    return None


def _parse_row(words: list[str], table: Table) -> list[float] | None:
    if len(words) != table.width:
        return None
    row = [0.0 if column in table.labels else text.number(word) for column, word in enumerate(words)]
    if None in row:
        return None
    for column, codes in table.labels.items():
        row[column] = codes.setdefault(words[column], len(codes))
    return [value for value in row if value is not None]


def _complaint(request: Request, table: Table, dialect: text.Dialect, line: int, words: list[str]) -> Exception:
    bad = [column for column, word in enumerate(words) if column not in table.labels and text.number(word) is None]
    if bad:
        problem = f"{dialect.quote(words[bad[0]])} in column {bad[0] + 1} is not a number"
    else:
        problem = f"{len(words)} columns where the table has {table.width}"
    return request.error(f"{problem}; correct or remove the line", line)
