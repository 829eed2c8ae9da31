"""How text spells numbers, separates fields and marks comments."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

_QUOTED = r'"(?:[^"\n]|"")*+"'
# A spreadsheet's #N/A or #DIV/0! is a damaged number, not a comment.
_MARK = r"^[ \t]*(?:%|//|```)|(?<!\S)!|#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!)"
_COMMENT = re.compile(rf"(?:{_MARK}).*", re.M)
_QUOTED_OR_COMMENT = re.compile(rf"({_QUOTED})|(?:{_MARK}).*", re.M)
_QUOTED_OR_MARK = re.compile(rf"({_QUOTED})|{_MARK}")

# People write 3d1 for a shell and 1.0d0 or 1d-3 for numbers, so Fortran's D needs a decimal point or a sign.
_D_EXPONENT = re.compile(r"(\.\d*+|\d(?=[dD][-+]))[dD](?=[-+]?\d)")
_BARE_EXPONENT = re.compile(r"(\.\d*+)([-+]\d{3})(?![\d.])")
_WHOLE_D = re.compile(r"[-+]?\d+[dD]\d+")
_QUOTED_COMMA = re.compile(r'"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)"')
_QUOTED_FIELD = re.compile(r'(?<![^\s,;])"([^"\n]+)"(?![^\s,;])')
_SWAP = str.maketrans(",.", ".,")

_PAIR = re.compile(r"\( *[-+.\d][^\s,()]{0,40} *, *[-+.\d][^\s,()]{0,40} *\)")
_REAL = r"(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_PYTHON_COMPLEX = re.compile(rf"\(?(?<![\w.])(?:([-+]?{_REAL})(?:\+|(?=-)))?([-+]?{_REAL})j\b\)?")
_PAIR_MARKS = "(),;"

_ON, _OFF = ("true", "1", "yes", "on"), ("false", "0", "no", "off")


def has_mark(text: str) -> bool:
    """A quick test that every text with a comment passes."""
    return any(mark in text for mark in "#!%/`")


def uncomment(text: str) -> str:
    """The text with each line cut at its first comment mark outside quotes."""
    if not has_mark(text):
        return text
    return _QUOTED_OR_COMMENT.sub(r"\1", text) if '"' in text else _COMMENT.sub("", text)


def comment_marks(line: str) -> list[tuple[int, int]]:
    """The start and end of the first few comment marks outside quotes. Each may also be part of a label."""
    return list(islice((match.span() for match in _QUOTED_OR_MARK.finditer(line) if not match[1]), 32))


def fortran(text: str) -> str:
    """Respell Fortran's exponents.

    >>> fortran("1.0D-3 1.0-100 3d1")
    '1.0e-3 1.0e-100 3d1'
    """
    return _BARE_EXPONENT.sub(r"\1e\2", _D_EXPONENT.sub(r"\1e", text))


def number(word: str, *, label: bool = False) -> float | None:
    """The value of a word, or None if it is no number. Where a `label` may stand, ``3d1`` is none."""
    if "_" in word:  # Python would read 1_0 as ten
        return None
    try:
        return float(word)
    except ValueError:
        if _WHOLE_D.fullmatch(word) and not label:
            word = word.lower().replace("d", "e")
        try:
            return float(fortran(word.replace("\u2212", "-")))
        except ValueError:
            return None


def switch(word: str) -> bool:
    """The truth of a word such as ``True`` or ``off``. Any other word is a ValueError."""
    if word.lower() not in (*_ON, *_OFF):
        raise ValueError(f"{word!r} is neither true nor false")
    return word.lower() in _ON


def is_count(*values: float) -> bool:
    """Whether these are all positive whole numbers of a sane size."""
    return all(1 <= value < 1e9 and value == int(value) for value in values)


def as_pairs(text: str) -> str:
    """Respell the complex numbers of Python and NumPy as Fortran's.

    >>> as_pairs("(1.5e-01-2e+00j) 3j")
    '(1.5e-01,-2e+00) (0,3)'
    """
    return _PYTHON_COMPLEX.sub(lambda match: f"({match[1] or 0},{match[2]})", text) if "j" in text else text


def has_pair(line: str) -> bool:
    return bool(_PAIR.search(as_pairs(line)))


@dataclass(frozen=True)
class Dialect:
    """How fields are separated. With `pairs`, a complex number such as ``(re, im)`` gives two fields."""

    separator: str | None = None  # None for any white space
    decimal_comma: bool = False
    pairs: bool = False

    def fields(self, line: str) -> list[str]:
        """The fields of a line without a comment, and without the empty ones at its end. Quotes protect separators."""
        if self.pairs:
            return self._paired_fields(line)
        if self.separator is None:
            return list(map(_unquoted, re.findall(rf"{_QUOTED}(?!\S)|\S+", line))) if '"' in line else line.split()
        line = line.rstrip().rstrip(self.separator + " \t")
        if '"' not in line:
            return [word.strip() for word in line.split(self.separator)] if line else []
        field = rf"( *{_QUOTED} *|[^{self.separator}]*){self.separator}"
        return [_unquoted(word.strip()) for word in re.findall(field, line + self.separator)]

    def _paired_fields(self, line: str) -> list[str]:
        if not has_pair(re.sub(_QUOTED, "", line)):  # then the quotes are those of the complex numbers
            line = line.replace('"', "")
        return list(map(_unquoted, re.findall(rf"{_QUOTED}|[^\s{_PAIR_MARKS}]+", as_pairs(line))))

    def pair_columns(self, line: str) -> list[int]:
        """The fields of a line at which a complex number starts."""
        if not self.pairs:
            return []
        line = as_pairs(uncomment(line))
        without_labels = re.sub(_QUOTED, "label", line)
        line = without_labels if _PAIR.search(without_labels) else line.replace('"', "")
        columns, column = [], 0
        for between in _PAIR.split(line)[:-1]:
            column += len(self._paired_fields(between))
            columns.append(column)
            column += 2
        return columns

    def number(self, word: str, *, label: bool = False) -> float | None:
        """As the function `number`, for a field."""
        if self.decimal_comma:
            word = word.replace(",", ".") if self.separator == "," else word.translate(_SWAP)
        return number(word, label=label)

    def digits(self, words: Iterable[str]) -> int:
        """How many digits of these fields are part of numbers. The right dialect has the most."""
        return sum(sum(map(str.isdigit, word)) for word in words if self.number(word) is not None)

    def plain(self, text: str) -> str:
        """Lines of nothing but numbers, as NumPy reads them: without quotes and brackets, and with decimal points."""
        if not text.isascii():
            text = text.replace("\u2212", "-").replace("\xa0", " ")
        if self.decimal_comma:
            text = _QUOTED_COMMA.sub(r"\1.\2", text) if self.separator == "," else text.translate(_SWAP)
        if self.pairs:
            text = as_pairs(text)
            for mark in _PAIR_MARKS:
                text = text.replace(mark, " ")
        return _QUOTED_FIELD.sub(r"\1", text) if '"' in text else text


def _unquoted(word: str) -> str:
    return word[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, word) else word


def possible_dialects(lines: list[str]) -> list[Dialect]:
    """The dialects that these lines may have. Of two that read as many digits, the earlier is the likelier."""
    text = "".join(lines)
    separators = [separator for separator in (";", ",", None, "\t") if separator is None or separator in text]
    dialects = [Dialect(separator) for separator in separators]
    if "," in text:  # between commas, a decimal comma needs quotes
        dialects += [Dialect(x, decimal_comma=True) for x in separators if x != "," or '"' in text]
    return dialects
