"""The exceptions and the one warning that slepdask addresses to its user, and the words in which they name an option.

A message is written with flags, as in "give --omega-max 5", and is kept so in `args` and in stores. Its `str` has the
keywords instead, as in "give `omega_max=5`", except within `naming_flags`, which the command line enters.
"""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FLAGS_NAMED = ContextVar("flags_named", default=False)
_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)


@contextmanager
def naming_flags(named: bool = True) -> Iterator[None]:
    """Meanwhile, in this thread, messages read as they are written: for the command line, and for a store."""
    token = _FLAGS_NAMED.set(named)
    try:
        yield
    finally:
        _FLAGS_NAMED.reset(token)


def worded(message: str) -> str:
    """The message in the words of whoever reads it."""
    return message if _FLAGS_NAMED.get() else in_python(message)


class _Worded(Exception):
    """An exception whose message is `worded`."""

    def __str__(self) -> str:
        return worded(super().__str__())


class InputError(_Worded, ValueError):
    """Data or settings that cannot be used. The message names the cause and the cure."""


class StoreError(OSError, InputError):
    """A store cannot be read or written just now. What it holds is kept, and the same job resumes it."""

    __str__ = InputError.__str__


class ClusterError(_Worded, RuntimeError):
    """The cluster was lost while a job ran, or no worker could start. The same job resumes it."""


class BuildError(ImportError):
    """The compiled kernels are missing or out of date. No series is to blame, so it ends the job."""


class SlepdaskWarning(_Worded, UserWarning):
    """Something that was repaired, assumed or found doubtful, and that the user should know."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        if (noted := _NOTED.get()) is not None and args and args[0] not in noted:
            noted.append(str(args[0]))


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yields a list that gets each of our warnings in this thread, shown or not, as does any outer one."""
    outer, noted = _NOTED.get(), list[str]()
    token = _NOTED.set(noted)
    try:
        yield noted
    finally:
        _NOTED.reset(token)
        if outer is not None:
            outer += [text for text in noted if text not in outer]


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one or else all of them."""
    guess = difflib.get_close_matches(name, known := list(known), n=1)
    hint = f"did you mean {guess[0]!r}?" if guess else f"choose from {', '.join(known)}"
    return InputError(f"unknown {what} {name!r}; {hint}")


# The flags that have a keyword, by what they take. Any other text that looks like a flag, such as one of a batch
# system, is left as it is.
_SWITCHES = (
    "bare even histogram keep-going keep-samples overwrite self-energy sharp-windows spinors symmetry trace update "
    "zero-temperature"
)
_NUMBERS = (
    "beta block-size constant count cut double-counting dtau eps error error-floor eta filling k-points matsubara-max "
    "mesh mu norm omega-max omega-min omega-points plane rebin regularization samples seed skip-bins workers"
)
_RANGES = "omega-range tau-range"
_TEXTS = {  # with those of their values that look like the next word of a sentence
    "bases": "",
    "cluster": "",
    "columns": "",
    "covariance": "",
    "dataset": "",
    "default-model": "moments flat",
    "dims": "",
    "ensemble": "bins bootstrap jackknife",
    "errors": "",
    "format": "acflow alf columns cqmp netcdf npy npz sac smoqy spm triqs zarr",
    "grid": "with-beta without-beta midpoints half matsubara matsubara-both",
    "lattice": "chain square hexagonal cubic",
    "method": "auto dyson maxent rational spm spm-slepian threshold",
    "orbitals": "",
    "repeat": "bin orbital spin k",
    "scheduler": "",
    "stack": "bin beta temperature file",
    "statistics": "fermion boson",
}
_RENAMED = {  # their values have another form in Python too
    "moment": "moments",
    "omega-grid": "omega",
    "pairs": "pairs",
    "path": "k_path",
    "scheduler-file": 'cluster["scheduler_file"]',
    "storage-option": "storage_options",
    "tls-ca-file": 'cluster["tls_ca_file"]',
    "tls-cert": 'cluster["tls_cert"]',
    "tls-key": 'cluster["tls_key"]',
    "window": "windows",
}
KEYWORDS = {flag: flag.replace("-", "_") for flag in [*f"{_SWITCHES} {_NUMBERS} {_RANGES}".split(), *_TEXTS]} | _RENAMED

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|-?inf|[A-Z]+"  # capitals stand for a value that is the user's
_WORD = r"[\w./~+-](?:[\w.,:=/+-]*[\w/])?(?=[.,;:)]*(?:\s|$))"
_FLAG = re.compile(rf"`[^`]*`|(?<![^\s(])--(?P<flag>[a-z][a-z-]*[a-z])(?![\w/=-]|\.\w)(?: (?!--)(?P<word>{_WORD}))?")


def in_python(message: str) -> str:
    """The message with keywords in place of flags. A command in backticks stays as it is.

    >>> in_python("give --omega-max 5 or --no-even, and leave --window out")
    'give `omega_max=5` or `even=False`, and leave `windows` out'
    """
    return _FLAG.sub(_keyword, message)


def as_option(keyword: str) -> str:
    """How a message names this keyword: by its flag if it has one, so that each reader sees their own word."""
    return next((f"--{flag}" for flag, name in KEYWORDS.items() if name == keyword), keyword)


def _keyword(found: re.Match[str]) -> str:
    flag, word = found["flag"] or "", found["word"]
    rest = "" if word is None else f" {word}"
    if (switch := flag.removeprefix("no-")) in _SWITCHES.split():
        return f"`{KEYWORDS[switch]}={switch == flag}`{rest}"
    if flag == "select":  # Python's users select from the dataset
        return "`.sel`" + rest
    if flag not in KEYWORDS:
        return found[0]
    if word is None or (value := _value(flag, word)) is None:
        return f"`{KEYWORDS[flag]}`{rest}"
    return f"`{KEYWORDS[flag]}={value}`"


def _value(flag: str, word: str) -> str | None:
    """The word after a flag as its value in Python, or None if it is no value but goes on with the sentence."""
    if flag in _NUMBERS.split():
        return word if re.fullmatch(_NUMBER, word) else None
    if pair := re.fullmatch(f"({_NUMBER})[:=]({_NUMBER})", word):
        forms = {"window": "[({}, {})]", "moment": "{{{}: {}}}"} | dict.fromkeys(_RANGES.split(), "({}, {})")
        if flag in forms:
            return forms[flag].format(*pair.groups())
    is_prose = re.fullmatch("[a-z-]+", word) is not None
    if flag in _TEXTS and (not is_prose or word in _TEXTS[flag].split()):
        return f'"{word}"'
    return None
