"""Text as one stream of numbers, for formats whose lines differ in length."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from slepdask.readers.request import Request
from slepdask.readers.tables import dialects, text
from slepdask.readers.tables.dialects import Dialect


class Stream:
    """All numbers of a file from line `start` on. All are finite."""

    def __init__(self, request: Request, dialect: Dialect, start: int) -> None:
        self.request, self.dialect, self.start = request, dialect, start
        buffer = bytearray()  # grows in place, where joining arrays would need twice the memory
        for first, block in self._blocks():
            buffer += self._parse(first, block).tobytes()
        self.values = np.frombuffer(buffer)

    def _blocks(self) -> Iterator[tuple[int, str]]:
        """Blocks of plain numbers with spaces between them, each with the number of its first line."""
        for first, block in text.blocks(self.request):
            if first < self.start:
                block = "\n".join(block.split("\n")[self.start - first :])
            if not block.endswith("\n") and text.is_cut(block.split("\n"), self.dialect):
                block = block.rpartition("\n")[0]
            block = self.dialect.plain(dialects.uncomment(block))
            yield max(first, self.start), block.replace(self.dialect.separator or " ", " ")

    def _parse(self, first: int, block: str) -> np.ndarray:
        for respell in (str, dialects.fortran):
            try:
                values = np.array(respell(block).split(), dtype=float)
            except ValueError:
                continue
            if np.isfinite(values).all() and "_" not in block:
                return values
        lines = enumerate(block.split("\n"), first)
        return np.array([self._number(word, line) for line, words in lines for word in words.split()])

    def _number(self, word: str, line: int) -> float:
        value = dialects.number(word)
        if value is None or not np.isfinite(value):
            written = replace(self.dialect, pairs=False).plain(word)  # swapping commas and points undoes itself
            raise self.request.error(f"{written[:40]!r} is not a finite number; correct it or remove its bin", line)
        return value

    def line(self, position: int) -> int:
        """The line that holds the number at this position, or the last line with any."""
        found = self.start
        for first, block in self._blocks():
            for line, words in enumerate(block.split("\n"), first):
                if count := len(words.split()):
                    found, position = line, position - count
                    if position < 0:
                        return found
        return found

    def bins(self, size: int, offset: int = 0) -> np.ndarray:
        """The numbers from `offset` on as rows of this size, without a last row that is cut short."""
        count, rest = divmod(self.values.size - offset, size)
        if count < 1:
            raise self.request.error("the file ends before its first bin does; use a finished run", self.line(offset))
        if rest:
            self.request.warn(f"the last bin is cut short and was dropped; {count} remain")
        return self.values[offset : offset + count * size].reshape(count, size)
