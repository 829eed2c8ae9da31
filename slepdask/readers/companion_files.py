"""Small files that stand beside the data and explain them: parameters, times and momenta."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from slepdask.errors import InputError, opt
from slepdask.readers.arrays import lazy, stored
from slepdask.readers.momenta import with_momenta
from slepdask.readers.request import Request, is_same_beta
from slepdask.readers.tables import dialects, rows, text
from slepdask.readers.tables.table import Table

GRID_FILES = ("tgrids.out", "tau.dat", "tgrid.dat")
_KEY = r"(?<![\w)][/*])\b(\w{1,40})"  # not the end of a formula, as in 1/beta = 0.1
_SETTING = re.compile(_KEY + r""" *[=:] *(?:"([^"\n]*)"|'([^'\n]*)'|([^\s,;]+(?:,\d+)?))""")
_LONGEST_SETTING = 100_000  # characters; a longer line is data


@dataclass(frozen=True)
class Parameters:
    """The entries ``key = value`` or ``key: value`` of a file, by their keys in lower case. False if there are none."""

    request: Request
    source: str  # where they stand, for messages
    entries: tuple[tuple[str, str], ...] = ()  # every key and value, in order

    @classmethod
    def in_lines(cls, request: Request, lines: list[str], source: str = "the lines above the table") -> "Parameters":
        found = (entry for line in lines for entry in _SETTING.findall(line[:_LONGEST_SETTING].expandtabs()))
        return cls(request, source, tuple((key.lower(), "".join(value)) for key, *value in found))

    @classmethod
    def in_file(cls, request: Request, path: Path) -> "Parameters":
        return cls.in_lines(request, _lines(request, path), path.name)

    @classmethod
    def naming(cls, request: Request, pattern: str, key: str) -> "Parameters":
        """Those of the parameter file beside the data whose `key` names that data file."""
        for path in sorted(request.path.parent.glob(pattern)):
            found = cls.in_file(request, path)
            if Path(found.values.get(key, "")).name == request.path.name:
                return found
        return cls(request, "")

    def __bool__(self) -> bool:
        return bool(self.entries)

    @property
    def values(self) -> dict[str, str]:
        """The last value of each key."""
        return dict(self.entries)

    def word(self, key: str) -> str:
        """A value in lower case, or nothing. Of several that differ it is the last, with a warning."""
        words = [value.lower() for name, value in self.entries if name == key.lower()]
        meanings = {word if (value := dialects.number(word)) is None else value: word for word in words}
        if len(meanings) > 1:
            stated = " and ".join(meanings.values())
            self.request.warn(f"{key} is {stated} in {self.source}, and {words[-1]} is used; keep only one there")
        return words[-1] if words else ""

    def number(self, key: str) -> float | None:
        value = dialects.number(self.word(key))
        if self.word(key) and value is None:
            raise self.refusal(key, "which is no number; correct it")
        return value

    def count(self, key: str, least: int = 1) -> int | None:
        value = self.number(key)
        if value is not None and not dialects.is_count(value - least + 1):
            raise self.refusal(key, f"but it must be a whole number from {least}; correct it")
        return None if value is None else int(value)

    def is_on(self, key: str) -> bool | None:
        try:
            return dialects.switch(self.word(key)) if self.word(key) else None
        except ValueError:
            raise self.refusal(key, "which is neither true nor false; correct it") from None

    def check_choice(self, key: str, known: Collection[str]) -> None:
        """Refuse a value that is given, and is none of these."""
        if self.word(key) not in ("", *known):
            raise self.refusal(key, f"which is none of {', '.join(known)}; correct it, or give {opt('columns')}")

    def refusal(self, key: str, reason: str) -> InputError:
        return self.request.error(f"{self.source} has {key} = {self.values[key.lower()]}, {reason}")

    def first_rows(self, table: Table, key: str, per_row: int = 1) -> Table:
        """As many rows as the code reads, where `key` counts `per_row` values for each."""
        count = self.count(key)
        if count is None or count == per_row * len(table):
            return table
        if count > per_row * len(table) or count % per_row:
            raise self.refusal(key, f"but the file has {len(table)} rows, which count {per_row} each; correct it")
        self.request.note(f"only the first {count // per_row} of {len(table)} rows are used, by {key} in {self.source}")
        return table.first(count // per_row)

    def betas(self) -> list[float]:
        """Every number that they give as β, and then every one as beta."""
        words = (value for key in ("β", "beta") for name, value in self.entries if name == key)
        return [beta for word in words if (beta := dialects.number(word.replace(",", "."))) is not None]

    def take_beta(self) -> None:
        """Use their beta, if they have one. Of several that differ it is the last, unless one is known already."""
        betas, known = self.betas(), self.request.beta
        if not betas or (known is not None and any(is_same_beta(beta, known) for beta in betas)):
            return
        self.request.state_beta(betas[-1], self.source, firm=False)
        if known is None and not all(is_same_beta(beta, betas[-1]) for beta in betas):
            stated = " and ".join(dict.fromkeys(f"{beta:.10g}" for beta in betas))
            self.request.warn(f"beta is {stated} in {self.source}, and {betas[-1]:.10g} is used; give {opt('beta')}")


def take_beta_of(request: Request, table: Table) -> None:
    """Use the beta above a table. Warn if a later comment has another, as where several runs were strung together."""
    Parameters.in_lines(request, table.preamble).take_beta()
    for beta in Parameters.in_lines(request, table.later_comments).betas():
        if request.beta is not None and not is_same_beta(beta, request.beta):
            request.warn(
                f"beta is {beta:.10g} in a comment below the first row, but {request.beta:.10g} is used for all rows; "
                "give each temperature a file of its own, or a column beta"
            )
            return


def _lines(request: Request, path: Path) -> list[str]:
    """The lines of a small file without their comments; none if it is missing."""
    if not path.is_file():
        return []
    _, block = next(text.blocks(request.beside(path)), (1, ""))
    return dialects.uncomment(block).split("\n")


def vectors(request: Request, path: Path) -> dict[str, np.ndarray]:
    """The entries ``name: x y`` and ``name = [x, y]`` of a small file. Of those with one name, the first counts."""
    found: dict[str, np.ndarray] = {}
    for line in _lines(request, path):
        name, *words = re.split(r"[\s:=,\[\]]+", line.strip(" \t]"))
        values = [dialects.number(word) for word in words]
        if values and None not in values:
            found.setdefault(name, np.array(values))
    return found


def array(request: Request, path: Path, options: str) -> np.ndarray:
    """The numbers in a file that these options name: a `.npy` file, or a table."""
    companion = request.beside(path)
    if not path.is_file():
        raise companion.error(f"there is no such file; check {options}")
    if path.suffix != ".npy":
        return rows.numbers(companion).array()
    values = lazy.load(companion, stored.open_npy(companion))
    if values.dtype.kind not in "iufc":
        raise companion.error(f"it holds no numbers; check {options}")
    return values


def _grid(path: Path) -> tuple[np.ndarray, float | None]:
    """The points in the last column of a file, and beta if its first line is ``count beta [dtau]``."""
    request = Request(path)
    if path.suffix == ".npy":
        tau = array(request, path, opt("grid"))
        if tau.ndim != 1 or tau.dtype.kind not in "iufc":
            raise request.error(f"a grid file must hold one row of times or frequencies; check {opt('grid')}")
        return tau, None
    head = text.head(request)
    values = rows.numbers(request, head).array()
    if values.shape[1] > 2 or not np.isfinite(values).all() or (np.diff(values[:, -1]) <= 0).any():
        raise request.error("a grid file must hold one increasing time or frequency a line, after its number or not")
    first = next(iter(head.rows.values()), [])
    has_header = len(first) > values.shape[1] and first[0] == len(values)
    return values[:, -1], first[1] if has_header else None


def grid(request: Request, path: Path) -> np.ndarray:
    """The times or frequencies in a grid file."""
    if not path.is_file():
        raise request.error(
            f"{opt('grid', path)} is neither a file nor one of with-beta, without-beta, midpoints, half, matsubara, "
            "nor a dataset beside the data"
        )
    tau, beta = _grid(path)
    if beta is not None:
        request.state_beta(beta, path.name)
    return tau


def find_grid(request: Request, size: int | None = None) -> np.ndarray | None:
    """The times in a grid file beside the data, if one has the right length."""
    for path in (request.path.with_name(name) for name in GRID_FILES):
        if path.is_file() and path != request.path:
            try:
                fits = size in (None, _grid(path)[0].size)
            except InputError as error:
                request.warn(f"the grid file beside it was not used ({error})")
                continue
            if fits:
                request.note(f"tau from {path.name}")
                return grid(request, path)
    return None


def with_listed_momenta(request: Request, g: xr.DataArray) -> xr.DataArray:
    """Add kx and ky from a `momenta.out` beside the data, whose rows are ``k ... kx ky``."""
    path = request.path.with_name("momenta.out")
    if "k" not in g.dims or "kx" in g.coords or not path.is_file():
        return g
    try:
        listed = rows.numbers(Request(path)).array()
    except InputError as error:
        request.warn(f"the momenta beside it were not used ({error})")
        return g
    if listed.shape[1] < 3 or not np.array_equal(listed[:, 0], g["k"]):
        return g
    request.note(f"kx and ky from {path.name}")
    return with_momenta(g, listed[:, -2:])
