"""The shape of a table, judged by the head of its file: its dialect, its width, and which columns hold numbers."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from slepdask.errors import opt
from slepdask.readers.request import Request
from slepdask.readers.tables import dialects
from slepdask.readers.tables.dialects import Dialect
from slepdask.readers.tables.text import HEAD_LINES, Head

_SETTING = re.compile(r"(^|\s)=|[=:](\s|$)")  # as in `beta = 4` and `beta: 4`, but not in the label `U=4`


@dataclass
class Layout:
    dialect: Dialect
    numeric: tuple[bool, ...]  # for each column, whether it holds a number in the commonest kind of row
    first_line: int  # the first row of that kind
    rows: list[list[str]]  # the fields of the head's lines that have this width
    pairs: list[int]  # the columns at which a complex number starts
    header_line: int = 0  # if a header is known; what stands above it is a title

    @property
    def width(self) -> int:
        return len(self.numeric)

    def digits(self, columns: list[int]) -> int:
        """How many digits these columns hold: a measure of how much of the head this layout explains."""
        words = (row[column] for row in self.rows for column in columns)
        return self.dialect.digits(words)

    @cached_property
    def zero_columns(self) -> set[int]:
        """The parts of complex numbers that vanish throughout the head, as NumPy writes them for real columns."""
        parts = (column + part for column in self.pairs for part in (0, 1))
        return {column for column in parts if not any(self.dialect.number(row[column]) for row in self.rows)}


def count_settings(words: list[str]) -> int:
    return len(_SETTING.findall(" ".join(words)))


def likeliest(request: Request, head: Head) -> Layout:
    """The layout where nothing is known of the columns."""
    layout = _commonest(head, head.dialect, head.content)
    if layout is None:
        raise request.error(
            f"it holds no rows of numbers; check the file and {opt('format')}", next(iter(head.content), 1)
        )
    return layout


def possible(head: Head) -> Iterator[Layout]:
    """The layouts that the names of the columns may choose from.

    Labels can hold separators, brackets and comment marks, so each dialect is tried, with and without comments.
    """
    written = [(index, line) for index, line in enumerate(head.lines, 1) if line.strip()]
    readings = [head.content]
    if (uncut := dict(written[-HEAD_LINES:])) != head.content:
        readings.append(uncut)
    for lines in readings:
        candidates = dialects.possible_dialects(list(lines.values()))
        if any(map(dialects.has_pair, lines.values())):
            candidates.append(Dialect(pairs=True))
        yield from filter(None, (_commonest(head, dialect, lines) for dialect in candidates))


def _commonest(head: Head, dialect: Dialect, lines: Mapping[int, str]) -> Layout | None:
    """The lines vote on the width, and then on which columns are numbers. Lines of mere settings vote last."""
    fields = {index: dialect.fields(line) for index, line in lines.items()}
    patterns = {index: tuple(dialect.number(word) is not None for word in words) for index, words in fields.items()}
    patterns = {index: pattern for index, pattern in patterns.items() if any(pattern)}
    voters = [pattern for index, pattern in patterns.items() if sum(pattern) > count_settings(fields[index])]
    voters = voters or list(patterns.values())
    if not voters:
        return None
    widths, votes = Counter(map(len, voters)), Counter(voters)
    numeric = max(votes, key=lambda pattern: (widths[len(pattern)], votes[pattern], sum(pattern)))
    first = next(index for index, pattern in patterns.items() if pattern == numeric)
    return Layout(
        dialect=dialect,
        numeric=numeric,
        first_line=first,
        rows=[fields[index] for index, pattern in patterns.items() if len(pattern) == len(numeric)],
        pairs=[column for column in dialect.pair_columns(head.lines[first - 1]) if column + 1 < len(numeric)],
    )
