"""The exceptions and the one warning that slepdask addresses to its user."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FLAGS_NAMED = ContextVar("flags_named", default=False)


@contextmanager
def naming_flags() -> Iterator[None]:
    """Meanwhile, in this thread, messages read as they are written: for the command line, and for a store."""
    token = _FLAGS_NAMED.set(True)
    try:
        yield
    finally:
        _FLAGS_NAMED.reset(token)


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the cure."""


class StoreError(OSError, InputError):
    """A store cannot be read or written just now. What it holds is kept, and the same job resumes it."""


class ClusterError(RuntimeError):
    """The cluster was lost while a job ran. The same job resumes it."""


class SlepdaskWarning(UserWarning):
    """Something that was repaired, assumed or found doubtful, and that the user should know."""


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one or else all of them."""
    guess = difflib.get_close_matches(name, known := list(known), n=1)
    hint = f"did you mean {guess[0]!r}?" if guess else f"choose from {', '.join(known)}"
    return InputError(f"unknown {what} {name!r}; {hint}")
