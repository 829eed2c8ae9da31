"""From the lines of a file to the rows of a table, in linear time.

A line is a row if it has the table's width, and a number in every column that must hold one. That is asked first,
so that no row is lost because a label looks like a title or a comment.
"""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from slepdask.readers.request import Request
from slepdask.readers.tables import dialects, text
from slepdask.readers.tables.dialects import Dialect
from slepdask.readers.tables.layout import Layout, count_settings, likeliest
from slepdask.readers.tables.table import Table, TextColumn

_HEADING = re.compile(r"(tau|τ|t|time|beta|w|wn|omega|matsubara)\b", re.I)
_BETA = re.compile("beta|β", re.I)
_FOOTER_LINES = 5  # more lines that are no rows are damage, wherever they stand
_TABS = Dialect("\t")


class _FoundText(Exception):
    """A column turned out to be text after some of its words had been read as numbers."""


def load(
    request: Request,
    head: text.Head | None = None,
    layout: Layout | None = None,
    *,
    labels: Collection[int] = (),
    unused: Collection[int] = (),
) -> Table:
    """Read the table in a text file. Titles above it and a footer below it are skipped; nothing within it is.

    The columns in `labels`, and those that the layout shows to be text, are text unless they are all numbers.
    Those in `unused` may hold anything.
    """
    head = head or text.head(request)
    reader = _Reader(request, head, layout or likeliest(request, head), labels, unused)
    while True:
        try:
            return reader.table()
        except _FoundText:  # the reader has noted the column, so this happens at most once for each
            continue


def numbers(request: Request, head: text.Head | None = None) -> Table:
    """A table that must be all numbers."""
    table = load(request, head)
    for column, words in table.text.items():
        raise request.error(f"{words.example[:40]!r} in column {column + 1} is not a number; correct it", words.line)
    return table


class _Reader:
    def __init__(
        self, request: Request, head: text.Head, layout: Layout, labels: Collection[int], unused: Collection[int]
    ) -> None:
        self.request, self.head, self.layout, self.dialect = request, head, layout, layout.dialect
        columns = [column for column in range(layout.width) if column not in unused]
        self.labels = [column for column in columns if column in labels or not layout.numeric[column]]
        self.needed = [column for column in columns if column not in self.labels]
        self.text: dict[int, TextColumn] = {}
        self.first_labels = {words[0] for words in head.fields.values() if len(words) == layout.width}
        self.start = self._first_row()
        self.headings = {tuple(self.dialect.fields(line)) for index, line in head.content.items() if index < self.start}

    def table(self) -> Table:
        table = Table(self.layout.width, self.head.lines[: self.start - 1], self.text)
        strays: list[tuple[int, list[str]]] = []  # lines that are no rows: an error, unless they end the file
        for first, block in text.blocks(self.request):
            lines = self._lines(first, block)
            if dialects.has_mark(block) and _BETA.search(block):
                comments = (line[len(dialects.uncomment(line)) :] for line in lines.values())
                table.later_comments += filter(_BETA.search, comments)
            rows = None if self.text or strays else self._parse_quickly(lines)
            table.append(*(rows or self._parse_slowly(lines, strays)))
        self._check_footer(strays)
        if not table.blocks:
            raise self.request.error("it holds no complete row of numbers; check that the run wrote its output")
        if any("\ufffd" in word for column in self.text.values() for word in column.codes):
            raise self.request.error("its labels are not in UTF-8 or UTF-16; save it as UTF-8")
        self._check_numbers_above(len(table))
        return table

    def _lines(self, first: int, block: str) -> dict[int, str]:
        """The lines that may be rows, by their numbers."""
        lines = block.split("\n")
        ends_in_label = self.layout.width - 1 in self.labels and self._fits(self.dialect.fields(lines[-1]))
        if not ends_in_label and text.is_cut(lines, self.dialect):
            self.request.warn(f"line {first + len(lines) - 1} is cut short and was dropped")
            lines.pop()
        skipped = max(0, self.start - first)
        return {index: line for index, line in enumerate(lines[skipped:], first + skipped) if line.strip()}

    # One line

    def _fits(self, words: list[str]) -> bool:
        if len(words) != self.layout.width:
            return False
        return all(self.dialect.number(words[column]) is not None for column in self.needed)

    def _fields(self, line: str) -> list[str]:
        """Between tabs, labels may hold spaces."""
        words = self.dialect.fields(line)
        if self.dialect.separator is None and "\t" in line and len(words) > self.layout.width:
            return tabbed if self._fits(tabbed := _TABS.fields(line)) else words
        return words

    def _split(self, line: str) -> list[str]:
        """The fields of a line. A comment mark is part of a label if the line is a row that way."""
        marks = dialects.comment_marks(line) if dialects.has_mark(line) else []
        if not marks:
            return self._fields(line)
        alone = [start for start, end in marks if line[start - 1 : start].isspace() and not line[end : end + 1].strip()]
        readings = (self._fields(line[:end]) for end in [*alone, len(line), *(start for start, _ in marks)])
        row = next(filter(self._fits, readings), None)
        starts_with_mark = not line[: marks[0][0]].strip()
        if row is None:  # a damaged row is kept whole, so that it is reported and not taken for a title
            whole = self._fields(line)
            is_damaged = self.labels and not starts_with_mark and len(whole) == self.layout.width
            return whole if is_damaged else self._fields(line[: marks[0][0]])
        return [] if starts_with_mark and self._is_commented_out(row[0], line[: marks[0][1]].strip()) else row

    def _is_commented_out(self, label: str, mark: str) -> bool:
        """Whether a row that starts with a comment mark is one that was put out of use, or has such a label."""
        if 0 not in self.labels:
            return self.layout.numeric[0]
        rest = label.removeprefix(mark)
        among_numbers = self.layout.numeric[0] and self.dialect.number(rest) is not None
        known = rest in self.first_labels or (0 in self.text and rest in self.text[0].codes)
        stands_alone = rest[:1].isspace() or (not rest and self.dialect.separator is None)
        if among_numbers or known or stands_alone:
            self.request.warn(f"rows that start with {mark} are taken for comments; quote any label that starts so")
            return True
        self.request.note(f"{mark} starts a label in the first column, and no comment")
        return False

    def _row(self, line: int, words: list[str]) -> list[float] | None:
        """The numbers and codes of a row, with NaN where unused; None if it is no row."""
        if len(words) != self.layout.width:
            return None
        row = [math.nan] * len(words)
        for column in self.needed:
            if (value := self.dialect.number(words[column])) is None:
                return None
            row[column] = value
        new_text = {}
        for column in self.labels:
            word = words[column]
            if column in self.text:
                codes = self.text[column].codes
                row[column] = codes.setdefault(word, len(codes))
            elif (value := self.dialect.number(word, label=True)) is not None and math.isfinite(value):
                row[column] = value
            else:
                new_text[column] = TextColumn(example=word, line=line)
        if new_text:  # the codes start afresh too, since they keep the labels in the order of the file
            self.text = {column: replace(old, codes={}) for column, old in self.text.items()} | new_text
            raise _FoundText
        return row

    # A block of lines

    def _parse_quickly(self, lines: dict[int, str]) -> tuple[np.ndarray, list[int]] | None:
        """NumPy's parser, for blocks of nothing but numbers and comments."""
        block = "\n".join(lines.values())
        if dialects.has_mark(block):
            join = (self.dialect.separator or " ").join
            bare = {i: join(self._split(line)) if dialects.has_mark(line) else line for i, line in lines.items()}
            lines = {index: line for index, line in bare.items() if line}
            block = "\n".join(lines.values())
        block = self.dialect.plain(block)
        for respell in (str, dialects.fortran) if block.strip() else ():
            try:
                source = respell(block).split("\n")
                values = np.loadtxt(source, delimiter=self.dialect.separator, comments=None, ndmin=2)
            except ValueError:
                continue
            if values.shape == (len(lines), self.layout.width) and np.isfinite(values[:, self.labels]).all():
                return values, list(lines)
            break
        return None

    def _parse_slowly(self, lines: dict[int, str], strays: list[tuple[int, list[str]]]) -> tuple[np.ndarray, list[int]]:
        rows = {}
        for index, line in lines.items():
            words = self._split(line)
            row = self._row(index, words)
            if row is not None:
                rows[index] = row
            elif words and tuple(words) not in self.headings:  # files joined end to end repeat their headings
                strays.append((index, words))
            if strays and (row is not None or len(strays) > _FOOTER_LINES):
                raise self._complaint(*strays[0])
        return np.array(list(rows.values())), list(rows)

    # Above and below the table

    def _first_row(self) -> int:
        """The first line that is a row. A line above it that is nearly one is a damaged row, not a title."""
        for index, line in enumerate(self.head.lines[: self.layout.first_line - 1], 1):
            words = self._split(line)
            if self._fits(words):
                return index
            found = [self.dialect.number(word) is not None for word in words]
            numbers_due, words_due = self.layout.numeric.count(True), self.layout.numeric.count(False)
            is_nearly_row = sum(found) >= max(numbers_due - 1, (len(found) - words_due) / 2)
            is_title = (
                index <= self.layout.header_line or not words or count_settings(words) or _HEADING.match(words[0])
            )
            if is_nearly_row and not is_title:
                for word, is_number, due in zip_longest(words, found, self.layout.numeric):
                    if is_number is False and due is not False:
                        cure = "correct it, or start the line with # if it is a title"
                        raise self.request.error(f"{word[:40]!r} is not a number; {cure}", index)
        return self.layout.first_line

    def _check_numbers_above(self, rows: int) -> None:
        """Above the table, a line of numbers may give its sizes. Anything else may be a row that lost a column."""
        for line, content in self.head.content.items():
            values = list(map(self.dialect.number, self.dialect.fields(content))) if line < self.start else []
            if not values or None in values:
                continue
            if not dialects.is_count(values[0] or 0):
                raise self._complaint(line, self.dialect.fields(content))
            if rows in np.cumprod([value for value in values[:8] if value and dialects.is_count(value)]):
                self.request.note(f"line {line} gives the table's size")
            else:
                self.request.warn(f"line {line} has other columns than the table and was skipped as a header")

    def _check_footer(self, strays: list[tuple[int, list[str]]]) -> None:
        """Lines after the last row are dropped, unless they look like damaged rows."""
        for count, (index, words) in enumerate(strays):
            has_number = any(self.dialect.number(word) is not None for word in words)
            if has_number and (len(words) == self.layout.width or count):
                raise self._complaint(*strays[0])
            self.request.warn(f"line {index}, at the end, is not a row of {self.layout.width} columns and was dropped")

    def _complaint(self, line: int, words: list[str]) -> Exception:
        bad = [column for column in self.needed if column < len(words) and self.dialect.number(words[column]) is None]
        if bad:
            problem = f"{words[bad[0]][:40]!r} in column {bad[0] + 1} is not a number"
        else:
            problem = f"{len(words)} columns where the table has {self.layout.width}"
        return self.request.error(f"{problem}; correct or remove the line", line)
