"""The parameters that paths state, as runs/U4/beta8/data.h5 states U = 4 and beta = 8."""

import os
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from slepdask.readers.paths import MINUS, NUMBER, value_of

Label = float | str
BIN_WORDS = ("bin", "bins", "rank", "pid", "seed", "sample", "chain")
# Whole numbers after these words only count files, however they are spaced.
_COUNTERS = "run job task part file data out output meas sim id proc node step iter g gf green"
# After these they are the parameters of a model, even if they happen to be 1, 2, 3.
_SYMBOLS = (
    "u v j t h w b l lx ly lz n mu tp jz k kx ky kz q "
    "beta temp temperature dtau alpha gamma delta lambda omega phi theta doping filling density size"
)
_SHORT_FORMS = {"beta": ("b",), "temperature": ("temp", "T")}
_POSITIVE = ("beta", "temperature", *BIN_WORDS)  # after these a hyphen is never a minus sign
_SUFFIXES = re.compile(r"(\.[A-Za-z]\w*)+$")  # the 5 of data.h5 is no parameter
_WORD_AND_NUMBER = re.compile(rf"([A-Za-z]+)[_=]?-?{NUMBER.pattern}")


def _stem(path: str | Path) -> str:
    return _SUFFIXES.sub("", str(path))


def _after(name: str, path: str | Path) -> tuple[str, str] | None:
    """What joins the name to its value where the path has it last, and that value: a number, or a word after `=`."""
    for flags in (re.NOFLAG, re.IGNORECASE):
        for word in (name, *_SHORT_FORMS.get(name, ())):
            joint = "[_=]" if word[-1].isdigit() else "[_=]?"
            value = rf"(?:({joint}-?){NUMBER.pattern}|=([A-Za-z][^/\\,_]*))"
            if found := re.findall(rf"(?<![A-Za-z]){re.escape(word)}{value}", _stem(path), flags):
                joint, number, text = found[-1]
                return (joint, number) if number else ("text", text)
    return None


def values_in(paths: Sequence[str | Path], names: Sequence[str]) -> dict[str, list[Label | None]]:
    """For each name, its value in each path, or None where the path lacks it.

    A hyphen between a name and its number is a minus sign, unless all names have one in all paths.

    >>> values_in(["mu-0.5/b8.dat", "mu1/b2p5.dat", "other.dat"], ["mu", "beta"])
    {'mu': [-0.5, 1.0, None], 'beta': [8.0, 2.5, None]}
    >>> values_in(["U-4_L-6", "U-2_L-6"], ["U", "L"])
    {'U': [4.0, 2.0], 'L': [6.0, 6.0]}
    """
    found = {name: [_after(name, path) for path in paths] for name in names}
    hyphens_join = all(entry[0] == "-" for entries in found.values() for entry in entries if entry)

    def value(name: str, joint: str, text: str) -> Label:
        if joint == "text":
            return text
        is_negative = joint.endswith("-") and not hyphens_join and name.lower() not in _POSITIVE
        return -value_of(text) + 0.0 if is_negative else value_of(text)

    return {name: [entry and value(name, *entry) for entry in entries] for name, entries in found.items()}


def varying(paths: Sequence[str | Path]) -> dict[str, list[Label]]:
    """The words that stand before a number in every path, if that number differs; with its values."""
    words = dict.fromkeys(word for word, _ in _WORD_AND_NUMBER.findall(_stem(paths[0])))
    found = {word: values_in(paths, [word])[word] for word in words}
    return {
        word: [value for value in values if value is not None]
        for word, values in found.items()
        if None not in values and len(set(values)) > 1
    }


def likely(paths: Sequence[Path]) -> list[str]:
    """The parameters in which the paths seem to differ."""
    return [word for word, values in varying(paths).items() if is_parameter(word, values)]


def is_parameter(word: str, values: Sequence[Label]) -> bool:
    """Whether these numbers look like a parameter of the model, and not like a count of files.

    >>> is_parameter("U", [1, 2]), is_parameter("corr", [1, 2]), is_parameter("run", [10, 20])
    (True, False, False)
    """
    if word.lower() in BIN_WORDS:
        return False
    if not all(isinstance(value, int | float) and value >= 0 and value == int(value) for value in values):
        return True
    if word.lower() in f"{_SYMBOLS} {_COUNTERS}".split():
        return word.lower() in _SYMBOLS.split()
    counts = sorted({int(value) for value in values})
    return all(later - earlier > 1 for earlier, later in pairwise(counts))


def as_labels(values: Sequence[Label]) -> list:
    """Of one type: whole numbers if all are, and text if any is."""
    if any(isinstance(value, str) for value in values):
        return [f"{value:g}" if isinstance(value, float) else str(value) for value in values]
    return [int(value) for value in values] if all(float(value).is_integer() for value in values) else list(values)


def varying_numbers(paths: Sequence[Path]) -> list[tuple[str, tuple[float, ...]]]:
    """If the paths differ only in numbers: for each of those, the word before it in lower case, and its values."""
    signed = (re.sub(r"(?<![^\W_])-(?=\d)", MINUS, str(path)) for path in paths)  # U_-2, not bin-2
    pieces = [NUMBER.split(path) for path in signed]  # text and numbers in turn
    if len({tuple(parts[::2]) for parts in pieces}) > 1:
        return []
    found = []
    for at in range(1, len(pieces[0]), 2):
        if len({parts[at] for parts in pieces}) > 1:
            word = re.split(r"[\W_]", pieces[0][at - 1].rstrip("_-=."))[-1].lower()
            found.append((word, tuple(value_of(parts[at]) for parts in pieces)))
    return found


def only_number(paths: Sequence[Path]) -> tuple[str, list[float]]:
    """The word before the one number that tells the paths apart, and its values; or nothing."""
    found = varying_numbers(paths)
    if len({values for _, values in found}) != 1 or len(set(found[0][1])) < len(paths):
        return "", []
    return found[0][0], list(found[0][1])


def count_bins(paths: Sequence[Path]) -> bool:
    """Whether the paths are numbered as the bins or ranks of one run are."""
    words = {word for word, _ in varying_numbers(paths)}
    return bool(words and words <= set(BIN_WORDS)) or only_number(paths)[0] in BIN_WORDS


def without_bin_numbers(path: Path) -> str:
    """What the paths of one run's bins or ranks have in common."""
    return re.sub(rf"(?i)(?<![a-z])({'|'.join(BIN_WORDS)})[_=.-]*\d+", r"\1", str(path))


def short_names(paths: Sequence[Path]) -> list[str]:
    """The paths without the folders that they share."""
    whole = [path.absolute() for path in paths]
    shared = os.path.commonpath([path.parent for path in whole])
    return [path.relative_to(shared).as_posix() for path in whole]
