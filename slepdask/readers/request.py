"""One file to read: the user's options, and what has been learnt about the file so far."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from slepdask.errors import InputError, opt


@dataclass
class Request:
    """The options are those of `slepdask.read`. Readers fill in `beta` and `statistics` with `state_...`."""

    path: Path
    format: str | None = None
    columns: list[str] | None = None
    repeat: str | None = None
    dims: list[str] | None = None
    dataset: str | None = None
    beta: float | None = None
    statistics: str | None = None
    zero_temperature: bool | None = None
    grid: str | None = None
    dtau: float | None = None
    errors: str | None = None
    covariance: str | None = None
    stay_lazy: bool = False  # one of many files that are large together
    keep_going: bool = False
    fault: str = ""  # why it cannot be read, if that is known and the others are read all the same
    stored_dims: list[str] | None = None  # the axes of an array in the file's order
    conjugated: bool = False  # the reader has conjugated the file's values
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)  # what else an archive holds

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    def note(self, message: str) -> None:
        """Record something that the file settles."""
        self.notes.append(message)

    def warn(self, message: str) -> None:
        """Record an assumption or a repair. `read` turns it into a warning, once for all files."""
        self.doubts.append(message)

    def anew(self, **changes: Any) -> "Request":
        """A copy without remarks, so that reading it leaves this one as it is."""
        return replace(self, notes=[], doubts=[], others=[], **changes)

    def beside(self, path: Path) -> "Request":
        """A request for a companion file, with no options, whose remarks count as this file's."""
        return Request(path, notes=self.notes, doubts=self.doubts)

    def state_beta(self, beta: float, where: str, *, firm: bool = True) -> None:
        """Take beta from the input. An option may overrule a comment or a neighbour, but not a `firm` statement."""
        if not (math.isfinite(beta) and beta > 0):
            raise self.error(f"beta is {beta:g} in {where}, but must be positive; correct it there")
        if self.beta is None:
            self.beta = float(beta)
            self.note(f"beta from {where}")
        elif not is_same_beta(self.beta, beta):
            if firm:
                raise self.error(
                    f"beta is {beta:.10g} in {where}, not {self.beta:.10g}; leave out or correct {opt('beta')}"
                )
            self.warn(f"beta is {beta:.10g} in {where}, but {self.beta:.10g} is used; check {opt('beta')}")

    def state_statistics(self, statistics: str, where: str, *, firm: bool = True) -> None:
        """As `state_beta`."""
        if statistics not in ("fermion", "boson"):
            raise self.error(f"the statistics in {where} is {statistics!r}, but must be 'fermion' or 'boson'")
        if self.statistics is None:
            self.statistics = statistics
            self.note(f"statistics from {where}")
        elif self.statistics != statistics:
            if firm:
                raise self.error(
                    f"these are {statistics}s by {where}, not {self.statistics}s; leave out {opt('statistics')}"
                )
            self.warn(
                f"these are {statistics}s by {where}, but are read as {self.statistics}s; check {opt('statistics')}"
            )

    def need_beta(self, purpose: str) -> float:
        if self.beta is None:
            raise self.error(f"beta is needed to {purpose}, and the file does not state it; give {opt('beta')}")
        return self.beta

    def choose(self, choices: Iterable[str], *defaults: str) -> str:
        """The dataset that the user named, or else the only one, or else the one with the first default name there is.

        The choice is noted, and the rest are kept as `others`.
        """
        choices = list(choices)
        if not choices:
            raise self.error(
                f"it holds no data in imaginary time or Matsubara frequency; check the file and {opt('format')}"
            )
        if self.dataset:
            found = matches(choices, self.dataset)
        else:
            found = choices if len(choices) == 1 else next(filter(None, (matches(choices, x) for x in defaults)), [])
        if len(found) != 1:
            problem = f"no single dataset is called {self.dataset!r}" if self.dataset else "it holds several datasets"
            raise self.error(f"{problem}; give {opt('dataset')} with one of: {listing(choices, 30)}")
        self.note(f"dataset {found[0]}")
        self.others += [choice for choice in choices if choice != found[0]]
        return found[0]


def is_same_beta(one: float, other: float) -> bool:
    """Whether they differ by no more than the rounding of a file."""
    return math.isclose(one, other, rel_tol=1e-5)


def matches(paths: Collection[str], name: str) -> list[str]:
    """The path that is this name, or else those that end in it, in either case."""
    name = name.strip("/")
    return [name] if name in paths else [path for path in paths if f"/{path}".lower().endswith(f"/{name}".lower())]


def listing(items: Iterable[object], limit: int = 8) -> str:
    """The first few items, for a message.

    >>> listing(range(9), 3)
    '0, 1, 2, ... (9 in all)'
    """
    words = [str(item) for item in items]
    return ", ".join(words[:limit]) + (f", ... ({len(words)} in all)" if len(words) > limit else "")
