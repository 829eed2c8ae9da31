"""Text files: their encoding, their size, and their first lines, from which the format is recognised."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from slepdask.readers import limits
from slepdask.readers.request import Request
from slepdask.readers.tables import dialects
from slepdask.readers.tables.dialects import Dialect

BLOCK = 1 << 20  # characters parsed at a time
HEAD_LINES = 200
_HEAD_SIZE, _FEWEST_HEAD_LINES = 50_000, 8  # of long lines, fewer are read
_DIALECT_LINES, _DIALECT_WIDTH = 20, 2000  # the corner of the head that decides the dialect: its end, below any titles
_GZIP_RATIO = 1032  # the most that deflate can compress


def blocks(request: Request) -> Iterator[tuple[int, str]]:
    """The text in blocks of whole lines, each with the number of its first line."""
    try:
        limits.check(request, "bytes of text", request.path.stat().st_size)
        with request.path.open("rb") as file:
            is_packed = file.peek(2)[:2] == b"\x1f\x8b"
            stream = gzip.GzipFile(fileobj=file) if is_packed else file
            with io.TextIOWrapper(stream, _encoding(stream.peek(4)[:4]), errors="replace") as text:
                line, block = 1, _next_block(request, text, 1)
                if is_packed:
                    _check_unpacked_size(request)
                while block:
                    yield line, block.replace("\ufeff", "")  # files joined end to end keep their byte-order marks
                    line += block.count("\n")
                    block = _next_block(request, text, line)
    except (OSError, EOFError, zlib.error) as error:
        raise request.error(f"cannot be read ({error}); check the file") from error


def _next_block(request: Request, text: io.TextIOWrapper, line: int) -> str:
    """BLOCK characters, and the rest of their last line unless that is too long."""
    longest = int(limits.LIMITS["characters in a line"][0])
    block = text.read(BLOCK) + text.readline(longest + 1)
    if len(block) > longest:
        *before, last = block.removesuffix("\n").split("\n")
        limits.check(request, "characters in a line", len(last), line + len(before))
    return block


def _check_unpacked_size(request: Request) -> None:
    status = request.path.stat()
    most = limits.LIMITS["bytes unpacked from gzip"][0]
    if _GZIP_RATIO * status.st_size > most:
        unpacked = _unpacked_size(request.path.absolute(), (status.st_size, status.st_mtime_ns), most)
        limits.check(request, "bytes unpacked from gzip", unpacked)


@lru_cache(maxsize=4)
def _unpacked_size(path: Path, version: tuple[int, int], most: float) -> int:
    """The size, counted until it passes `most`. Gzip states it only modulo 4 GiB; counting is far faster than parsing.

    The `version` keeps the cache from answering for a file that has changed.
    """
    size = 0
    with gzip.open(path) as file:
        while size <= most and (piece := file.read(1 << 20)):
            size += len(piece)
    return size


def _encoding(start: bytes) -> str:
    """Numbers are the same in every code page, so only the wide encodings need telling apart."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    nulls = tuple(byte == 0 for byte in start)
    wide: dict[tuple, str] = {(False, True) * 2: "utf-16-le", (True, False) * 2: "utf-16-be"}
    return wide.get(nulls, "utf-8-sig")


@dataclass
class Head:
    """The first lines of a file. What is derived from them takes every comment mark for the start of a comment."""

    lines: list[str]  # as written
    content: dict[int, str]  # by line number, the lines that hold more than a comment, without it

    @cached_property
    def dialect(self) -> Dialect:
        """That of complex numbers if most lines have one, and else the one that makes most digits part of numbers."""
        corner = [line[:_DIALECT_WIDTH] for line in list(self.content.values())[-_DIALECT_LINES:]]
        if corner and 2 * sum(map(dialects.has_pair, corner)) >= len(corner):
            return Dialect(pairs=True)
        possible = dialects.possible_dialects(corner)
        return max(possible, key=lambda dialect: sum(dialect.digits(dialect.fields(line)) for line in corner))

    @cached_property
    def fields(self) -> dict[int, list[str]]:
        """The fields of the lines that have any."""
        return {index: words for index, line in self.content.items() if (words := self.dialect.fields(line))}

    @cached_property
    def rows(self) -> dict[int, list[float]]:
        """The lines that start with a number, with NaN for any word."""
        values = {line: list(map(self.dialect.number, words)) for line, words in self.fields.items()}
        return {line: [np.nan if x is None else x for x in row] for line, row in values.items() if row[0] is not None}


def head(request: Request) -> Head:
    """Read HEAD_LINES lines besides the comments, and fewer if they are long."""
    lines: list[str] = []
    content: dict[int, str] = {}
    size = content_size = 0
    most = limits.LIMITS["characters above the first row"][0]
    for line in (line for _, block in blocks(request) for line in block.removesuffix("\n").split("\n")):
        lines.append(line)
        size += len(line) + 1
        if line and (bare := dialects.uncomment(line)).strip():
            content[len(lines)] = bare
            content_size += len(bare)
        if not content:
            limits.check(request, "characters above the first row", size)
        is_long = content_size > _HEAD_SIZE and len(content) >= _FEWEST_HEAD_LINES
        if len(content) >= HEAD_LINES or is_long or size > 2 * most:
            break
    if not any(line.strip() for line in lines):
        raise request.error("it holds no data; check that the run wrote its output")
    if "\0" in next(iter(content.values()), ""):
        raise request.error("it is neither text nor a binary format that slepdask knows (npy, npz, HDF5, NetCDF)")
    return Head(lines, content)


def is_cut(lines: list[str], dialect: Dialect) -> bool:
    """Whether the last of these lines, which has no line end, stops inside a number.

    That shows if it is no number, or has fewer decimals than all the lines before it agree on.
    """
    rows = [dialect.fields(dialects.uncomment(line)) for line in lines[-12:]]
    if not rows[-1]:
        return False
    words = [dialect.plain(fields[-1]) for fields in rows if fields]
    if dialects.number(words[-1]) is None:
        return dialects.number(words[-1] + "0") is not None
    *before, last = (len(word.partition(".")[2]) for word in words)
    decimals = set(before) - {0}
    return len(before) >= 3 and len(decimals) == 1 and last < min(decimals) and min(decimals) >= 4
