"""The exceptions and the one warning that slepdask addresses to its user, and how they name an option."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

_FLAGS_NAMED = ContextVar("flags_named", default=False)
_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)
_IN_PYTHON = {  # what Python has in place of these flags
    "average": "over",
    "moment": "moments",
    "omega_grid": "omega",
    "path": "k_path",
    "scheduler_file": 'cluster["scheduler_file"]',
    "select": ".sel",
    "storage_option": "storage_options",
    "tls_ca_file": 'cluster["tls_ca_file"]',
    "tls_cert": 'cluster["tls_cert"]',
    "tls_key": 'cluster["tls_key"]',
    "window": "windows",
}


def opt(name: str, value: object = None) -> str:
    """An option for a message, as its reader would give it: a flag within `naming_flags`, and else a keyword.

    `name` is the flag with underscores. The values N, W and X stand for a number of the reader's own.

    >>> def advice():
    ...     return f"give {opt('omega_max', 5.0)}, {opt('even', False)} or {opt('method', 'spm')}"
    >>> with naming_flags(True):
    ...     advice()
    'give --omega-max 5, --no-even or --method spm'
    >>> with naming_flags(False):
    ...     advice()
    'give `omega_max=5`, `even=False` or `method="spm"`'
    """
    text = f"{value:g}" if isinstance(value, float) else str(value)
    if _FLAGS_NAMED.get():
        flag = "--" + "no-" * (value is False) + name.replace("_", "-")
        return flag if value is None or isinstance(value, bool) else f"{flag} {text}"
    name = _IN_PYTHON.get(name, name)
    if value is None:
        return f"`{name}`"
    is_text = not isinstance(value, int | float) and text not in ("N", "W", "X")
    return f'`{name}="{text}"`' if is_text else f"`{name}={text}`"


@contextmanager
def naming_flags(named: bool = True) -> Iterator[None]:
    """Meanwhile, in this thread, new messages name flags: for the command line, and for a store."""
    token = _FLAGS_NAMED.set(named)
    try:
        yield
    finally:
        _FLAGS_NAMED.reset(token)


def for_this_reader(call: Callable[..., Any]) -> Callable[..., Any]:
    """The call, whose messages will name options as this thread's do, wherever it runs."""
    return partial(_called_naming, _FLAGS_NAMED.get(), call)


def _called_naming(named: bool, call: Callable[..., Any], *arguments: Any) -> Any:
    with naming_flags(named):
        return call(*arguments)


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the cure."""


class StoreError(OSError, InputError):
    """A store cannot be read or written just now. What it holds is kept, and the same job resumes it."""


class ClusterError(RuntimeError):
    """The cluster was lost while a job ran, or no worker could start. The same job resumes it."""


class BuildError(ImportError):
    """The compiled kernels are missing or out of date. No series is to blame, so it ends the job."""


class SlepdaskWarning(UserWarning):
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
