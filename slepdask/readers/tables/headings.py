"""What the headings of a table mean."""

import math
import re
from dataclasses import dataclass

from slepdask.ensemble import BIN, COLUMN, LEGENDRE, MATSUBARA, MOMENTA, ROW, TAU
from slepdask.errors import opt
from slepdask.readers.axes import AXES
from slepdask.readers.request import Request
from slepdask.readers.tables import dialects
from slepdask.readers.tables.dialects import Dialect
from slepdask.readers.tables.pivot import ERRORS, VALUES
from slepdask.readers.tables.table import Table
from slepdask.readers.tables.text import HEAD_LINES

# All patterns are for headings in lower case and without punctuation, so that G(k, τ) is gkτ.
_ARGUMENT = r"k?(tau|τ|t|l|i?(w|ω|omega|nu|ν)n?)?"
_GREEN = rf"(g|gf|green|greens|chi|χ){_ARGUMENT}"
_SELF_ENERGY = rf"(sigma|σ|sig|selfenergy|self){_ARGUMENT}"
_ERROR = r"(err|error|errors|errorbar|stderr|stderror|standarderror|sem|uncertainty)"
_SPREAD = r"(std|stdev|stddev|sd|standarddeviation|sigma|σ)"


def _errors(value: str, error: str) -> dict[str, str]:
    parts = {"re_error": "(re|real)", "im_error": "(im|imag)", "error": ""}
    of = {name: rf"({part}({value})?|{value}{part})" for name, part in parts.items()}
    return {name: rf"{x}{error}|{error}{x}|({value})?{error}{parts[name]}" for name, x in of.items()}


def _values(value: str) -> dict[str, str]:
    plain = {
        "g": rf"{value}|value|mean|{value}mean",
        "re": rf"(re|real)({value})?|{value}(re|real)",
        "im": rf"(im|imag)({value})?|{value}(im|imag)",
    }
    differences = {"error": value, "re_error": plain["re"], "im_error": plain["im"]}  # as in dG and ΔReG
    errors = _errors(value, _ERROR)
    return plain | {name: rf"{errors[name]}|(d|δ)({x})" for name, x in differences.items()}


_LABELS = {
    TAU: r"tau|τ|t|time|imaginarytime",
    "tau_index": r"(tau|τ|t|time)(index|idx|slice)|itau|slice",
    "tau_fraction": r"taufraction|taubeta|τβ",
    MATSUBARA: r"matsubara|i?(w|ω|omega|nu|ν)n|i(w|ω|omega|nu|ν)",
    "matsubara_index": r"matsubaraindex",
    LEGENDRE: r"legendre",
    BIN: r"bin|sample",
    "beta": r"beta|β",
    **{name: name for name in ("sign", "k", *MOMENTA, ROW, COLUMN)},
}
_KNOWN = {*_LABELS, *VALUES}
_OF_GREEN, _OF_SELF_ENERGY = _LABELS | _values(_GREEN), _LABELS | _values(_SELF_ENERGY)
# These have other meanings too, so each counts only where no other column has its role.
_WEAK_AXES = {MATSUBARA: r"w|ω|omega|freq|frequency", LEGENDRE: r"l"}
_WEAK_ERRORS = _errors(f"({_GREEN}|{_SELF_ENERGY})", _SPREAD)
_BIN = re.compile(r"(bin|sample|run|seed|g)?\d+")
_UNITS = re.compile(r" \([^()]*\)| ?\[[^\[\]]*\]")
_SEPARATORS = (";", "\t", ",", None)


@dataclass(frozen=True)
class Header:
    line: int
    names: list[str]  # as in --columns where a heading is known, and else the heading without punctuation
    self_energy: bool
    separated: bool  # by more than white space, so that its last columns may be empty


def readings(lines: list[str]) -> list[Header]:
    """Every way to read one of these lines as a header that names an axis, from the last line to the first."""
    found = []
    for index, line in reversed(list(enumerate(lines, 1))[-2 * HEAD_LINES :]):
        line = _UNITS.sub("", line.strip().lstrip("#%!/ "))
        if not re.search(r"[^\W\deE_]", line):
            continue
        for separator in (x for x in _SEPARATORS if x is None or x in line):
            words = Dialect(separator).fields(line)
            has_fraction = any((dialects.number(word) or 0) % 1 for word in words)
            if has_fraction or "=" in words:  # a row with a label such as `t`, or a setting such as `t = 1`
                continue
            names, self_energy = _names(words)
            if set(names) & set(AXES):
                found.append(Header(line=index, names=names, self_energy=self_energy, separated=bool(separator)))
    return found


def _names(words: list[str]) -> tuple[list[str], bool]:
    """What each heading means, and whether the values are a self-energy."""
    bare = [re.sub(r"[\W_]", "", word.casefold()) for word in words]
    names = [_meaning(word, _OF_GREEN) for word in bare]
    names_values = any(_meaning(word, x) in VALUES for word in bare for x in (_OF_GREEN, _OF_SELF_ENERGY))
    if names_values and not set(names) & set(AXES):
        names = [_meaning(name, _WEAK_AXES) if name not in _KNOWN else name for name in names]
    if MATSUBARA in names or "matsubara_index" in names:
        as_sigma = [name if name in _KNOWN else _meaning(name, _OF_SELF_ENERGY) for name in names]
        if {"re", "im"} & set(as_sigma):  # then a bare sigma is their error
            as_sigma = [name if meaning == "g" else meaning for name, meaning in zip(names, as_sigma, strict=True)]
        if _has_value(as_sigma) and not _has_value(names):
            return as_sigma, True
    return names, False


def _meaning(word: str, patterns: dict[str, str]) -> str:
    known = (name for name, pattern in patterns.items() if re.fullmatch(pattern, word))
    return next(known, f"{word}_" if word in ("", "index", "bins", "skip") else word)  # those mean more in --columns


def _has_value(names: list[str]) -> bool:
    return bool({"g", "re", "im"} & set(names))


def with_values(request: Request, header: Header) -> list[str] | None:
    """The names, with G or its bins found among the unknown headings if none is known as G. None if they are not."""
    names = header.names
    if names.count("g") > 1:
        request.warn(
            f"{names.count('g')} columns are headed as values, and are taken as bins; give {opt('columns')}, with "
            f"bins, skip or {opt('repeat')}, to confirm or change that"
        )
    if _has_value(names):
        return names
    unknown = [name for name in names if name not in _KNOWN and name != "skip"]
    bins = [name for name in unknown if _BIN.fullmatch(name)]
    if len(bins) < 2 and len(unknown) != 1:
        return None
    if not all(name.startswith(("bin", "sample")) for name in bins or unknown):
        meaning = "numbered columns are taken as bins" if bins else f"column {unknown[0]!r} is taken as G"
        request.warn(f"{meaning}; give {opt('columns')}, with {opt('repeat')} if need be, to confirm or change that")
    return ["g" if name in (bins or unknown) else name for name in names]


def bin_numbers(header: Header, names: list[str]) -> list[int] | None:
    """The numbers in the headings of several columns of G."""
    digits = [re.sub(r"\D", "", heading) for heading, name in zip(header.names, names, strict=True) if name == "g"]
    return [int(number[:18]) for number in digits] if len(digits) > 1 and all(digits) else None


def settle_unknown(request: Request, table: Table, header: list[str]) -> list[str]:
    """Decide on the other unknown headings: labels that tell rows apart, errors, or neither."""
    names = [name if name in _KNOWN else "skip" for name in header]
    cells = math.prod(len(table.distinct([j])) for j, name in enumerate(names) if name not in (*VALUES, "skip"))
    for column, heading in enumerate(header):
        if heading in _KNOWN or heading == "skip":
            continue
        error = _meaning(heading, _WEAK_ERRORS)
        count = len(table.distinct([column])) if cells < len(table) else 1
        if heading != "_" and 1 < count < 2 * len(table) / cells:
            names[column], cells = heading, cells * count
        elif error in ERRORS and not {error, "error"} & set(names) and not _is_one_word(table, column):
            names[column] = error
            request.note(f"column {column + 1} ({heading}) is taken as the standard error of the mean")
        else:
            request.warn(
                f"column {column + 1} ({heading.strip('_')}) is not used; give {opt('columns')} to say what it is"
            )
    return names


def _is_one_word(table: Table, column: int) -> bool:
    return column in table.text and len(table.text[column].codes) == 1
