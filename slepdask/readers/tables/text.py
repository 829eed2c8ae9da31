"""Text as people and programs write it: encodings, comments, separators and spellings of numbers."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from slepdask.readers.request import Request

BLOCK = 1 << 20  # characters parsed at a time

# A spreadsheet's #N/A or #DIV/0! is a damaged number, not a comment.
_COMMENT = re.compile(r"^[ \t]*(?:%|//|```).*|(?<!\S)!.*|#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!).*", re.M)
_QUOTED_COMMA = re.compile(r'"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)"')
_PAIR = re.compile(r"\( *[-+.\d][^\s,()]{0,40} *, *[-+.\d][^\s,()]{0,40} *\)")
_D_EXPONENT = re.compile(r"[dD](?<=[\d.].)(?=[-+]?\d)")
_BARE_EXPONENT = re.compile(r"(\.\d*+)([-+]\d{3})(?![\d.])")
_SWAP = str.maketrans(",.", ".,")


def blocks(request: Request) -> Iterator[tuple[int, str]]:
    """The text in blocks of whole lines, each with the number of its first line."""
    try:
        with request.path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            with io.TextIOWrapper(stream, _encoding(stream.peek(4)[:4]), errors="replace") as text:
                line = 1
                while block := text.read(BLOCK) + text.readline():
                    yield line, block
                    line += block.count("\n")
    except (OSError, EOFError, zlib.error) as error:
        raise request.error(f"cannot be read ({error}); check the file") from error


def _encoding(start: bytes) -> str:
    """Numbers are the same in every code page, so only the wide encodings need telling apart."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    nulls = tuple(byte == 0 for byte in start)
    wide: dict[tuple, str] = {(False, True) * 2: "utf-16-le", (True, False) * 2: "utf-16-be"}
    return wide.get(nulls, "utf-8-sig")


def uncomment(text: str) -> str:
    return _COMMENT.sub("", text) if any(mark in text for mark in "#!%/`") else text


def fortran(text: str) -> str:
    """Respell Fortran's exponents.

    >>> fortran("1.0D-3 1.0-100")
    '1.0e-3 1.0e-100'
    """
    return _BARE_EXPONENT.sub(r"\1e\2", _D_EXPONENT.sub("e", text))


def number(word: str) -> float | None:
    """The value of a word, or None if it is no number."""
    if "_" in word:  # Python would read 1_0 as ten
        return None
    try:
        return float(word)
    except ValueError:
        try:
            return float(fortran(word))
        except ValueError:
            return None


@dataclass(frozen=True)
class Dialect:
    """How fields are separated. With `pairs`, a complex number is written ``(re, im)`` and gives two fields."""

    separator: str | None = None
    decimal_comma: bool = False
    pairs: bool = False

    def clean(self, text: str) -> str:
        """Text with the same lines, but without comments and quotes, and with decimal points."""
        text = uncomment(text)
        if not text.isascii():
            text = text.replace("\u2212", "-").replace("\xa0", " ").replace("\ufeff", "")
        if '"' in text:
            text = (_QUOTED_COMMA.sub(r"\1.\2", text) if self.separator == "," else text).replace('"', "")
        for mark in "(),;" if self.pairs else "":
            text = text.replace(mark, " ")
        return text.translate(_SWAP) if self.decimal_comma else text

    def split(self, line: str) -> list[str]:
        """The fields of a clean line, without the empty ones at its end."""
        if self.separator is None:
            return line.split()
        line = line.rstrip().rstrip(self.separator + " \t")
        return [word.strip() for word in line.split(self.separator)] if line else []

    def quote(self, word: str) -> str:
        """A field as the file has it, for a message."""
        return repr((word.translate(_SWAP) if self.decimal_comma else word)[:40])


_DIALECTS = [Dialect(), Dialect(";"), Dialect(None, True), Dialect(";", True), Dialect(",")]


@dataclass
class Head:
    """The first lines of a file, from which its format is recognised."""

    lines: list[str]  # as written
    dialect: Dialect
    fields: dict[int, list[str]]  # by line number, for lines that have any

    @cached_property
    def rows(self) -> dict[int, list[float]]:
        """The lines that start with a number, with NaN for any word."""
        values = {line: [number(word) for word in words] for line, words in self.fields.items()}
        return {line: [np.nan if x is None else x for x in row] for line, row in values.items() if row[0] is not None}

    def pair_columns(self, line: int) -> list[int]:
        """The fields of a line at which a complex number starts."""
        text = self.lines[line - 1]
        return [len(self.dialect.clean(text[: pair.start()]).split()) for pair in islice(_PAIR.finditer(text), 64)]


def head(request: Request) -> Head:
    """Read up to 200 lines, fewer if they are long, and find the dialect that makes most of them numbers."""
    lines: list[str] = []
    content: dict[int, str] = {}
    size = 0
    for line in (line for _, block in blocks(request) for line in block.removesuffix("\n").split("\n")):
        lines.append(line)
        if uncomment(line).strip():
            content[len(lines)] = line
            size += len(line)
        if len(content) >= 200 or (size > 50_000 and len(content) >= 8):
            break
    if not content:
        raise request.error("it holds no data; check that the run wrote its output")
    if "\0" in next(iter(content.values())):
        raise request.error("it is neither text nor a binary format that slepdask knows (npy, npz, HDF5, NetCDF)")
    last = list(content.values())[-20:]

    def digits(dialect: Dialect) -> int:
        words = (word for line in last for word in dialect.split(dialect.clean(line)))
        return sum(sum(map(str.isdigit, word)) for word in words if number(word) is not None)

    pairs = 2 * sum(bool(_PAIR.search(uncomment(line))) for line in last) >= len(last)
    dialect = Dialect(pairs=True) if pairs else max(_DIALECTS, key=digits)
    fields = {index: dialect.split(dialect.clean(line)) for index, line in content.items()}
    return Head(lines, dialect, {index: words for index, words in fields.items() if words})


def is_cut(lines: list[str], dialect: Dialect) -> bool:
    """Whether the last of these lines, which has no line end, stops inside a number.

    That shows if it is no number, or has fewer decimals than all the lines before it agree on.
    """
    words = [fields[-1] for line in lines[-12:] if (fields := dialect.split(line))]
    if not words or not dialect.split(lines[-1]):
        return False
    if number(words[-1]) is None:
        return number(words[-1] + "0") is not None
    *before, last = (len(word.partition(".")[2]) for word in words)
    decimals = set(before) - {0}
    return len(before) >= 3 and len(decimals) == 1 and last < min(decimals) and min(decimals) >= 4


class Stream:
    """All numbers of a file from line `start` on, for formats whose lines differ in length. All are finite."""

    def __init__(self, request: Request, dialect: Dialect, start: int) -> None:
        self.request, self.dialect, self.start = request, dialect, start
        buffer = bytearray()  # grows in place, where joining arrays would need twice the memory
        for first, text in self._blocks():
            buffer += self._parse(first, text).tobytes()
        self.values = np.frombuffer(buffer)

    def _blocks(self) -> Iterator[tuple[int, str]]:
        for first, block in blocks(self.request):
            text = self.dialect.clean(block)
            if first < self.start:
                text = "\n".join(text.split("\n")[self.start - first :])
            if not block.endswith("\n") and is_cut(text.split("\n"), self.dialect):
                text = text.rpartition("\n")[0]
            yield max(first, self.start), text.replace(self.dialect.separator or " ", " ")

    def _parse(self, first: int, text: str) -> np.ndarray:
        for respell in (str, fortran):
            try:
                values = np.array(respell(text).split(), dtype=float)
            except ValueError:
                continue
            if np.isfinite(values).all() and "_" not in text:
                return values
        line, word = next(
            (line, word)
            for line, words in enumerate(text.split("\n"), first)
            for word in words.split()
            if (value := number(word)) is None or not np.isfinite(value)
        )
        raise self.request.error(
            f"{self.dialect.quote(word)} is not a finite number; correct it or remove its bin", line
        )

    def line(self, position: int) -> int:
        """The line that holds the number at this position, or the last line with any."""
        found = self.start
        for first, text in self._blocks():
            for line, words in enumerate(text.split("\n"), first):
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


def is_count(*values: float) -> bool:
    """Whether these are all positive whole numbers of a sane size."""
    return all(1 <= value < 1e9 and value == int(value) for value in values)
