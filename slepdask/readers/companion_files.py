"""Small files that stand beside the data and explain them: parameters, times and momenta."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from slepdask.errors import InputError
from slepdask.readers.arrays import lazy
from slepdask.readers.request import Request
from slepdask.readers.tables import table, text

GRID_FILES = ("tgrids.out", "tau.dat", "tgrid.dat")
_SETTING = re.compile(r"""\b(\w{1,40}) *[=:] *(?:"([^"\n]*)"|'([^'\n]*)'|([^\s,;]+(?:,\d+)?))""")


def settings(lines: list[str]) -> dict[str, str]:
    """Every ``key = value`` or ``key: value``, by its key in lower case."""
    return {key.lower(): "".join(value) for line in lines for key, *value in _SETTING.findall(line.expandtabs())}


def parameters(request: Request, path: Path) -> dict[str, str]:
    """The settings in a parameter file, if there is one."""
    if not path.is_file():
        return {}
    _, block = next(text.blocks(request.beside(path)), (1, ""))
    return settings(text.uncomment(block).split("\n")) | {"": path.name}


def vectors(request: Request, path: Path) -> dict[str, list[float]]:
    """Every line ``name: x y ...`` of a small file, if there is one."""
    if not path.is_file():
        return {}
    _, block = next(text.blocks(request.beside(path)), (1, ""))
    entries = (line.partition(":") for line in block.split("\n"))
    numbers = {name.strip(): [text.number(word) for word in words.split()] for name, _, words in entries}
    return {name: [x for x in row if x is not None] for name, row in numbers.items() if None not in row}


def parameters_naming(request: Request, pattern: str, key: str) -> dict[str, str]:
    """The settings of the parameter file beside the data whose `key` names that data file."""
    for path in sorted(request.path.parent.glob(pattern)):
        found = parameters(request, path)
        if Path(found.get(key, "")).name == request.path.name:
            return found
    return {}


def take_beta(request: Request, found: dict[str, str]) -> None:
    """Use the beta among these settings, if they have one."""
    beta = text.number(found.get("beta", found.get("β", "")).replace(",", "."))
    if beta is not None:
        request.state_beta(beta, found.get("", "the lines above the table"), firm=False)


def _grid(path: Path) -> tuple[np.ndarray, float | None]:
    """The times in the last column of a file, and beta if its first line is ``count beta [dtau]``."""
    request = Request(path)
    if path.suffix == ".npy":
        tau = lazy.open_npy(request)[...]
        if tau.ndim != 1 or tau.dtype.kind not in "iuf":
            raise request.error("a grid file must hold one row of real times; check --grid")
        return tau, None
    head = text.head(request)
    rows = table.load(request, head).array()
    if rows.shape[1] > 2 or not np.isfinite(rows).all() or (np.diff(rows[:, -1]) <= 0).any():
        raise request.error("a grid file must hold one increasing time a line, after its slice number or not")
    first = next(iter(head.rows.values()), [])
    has_header = len(first) > rows.shape[1] and first[0] == len(rows)
    return rows[:, -1], first[1] if has_header else None


def grid(request: Request, path: Path) -> np.ndarray:
    """The times in a grid file."""
    if not path.is_file():
        raise request.error(
            f"--grid {path} is neither a file nor one of with-beta, without-beta, midpoints, half, matsubara"
        )
    tau, beta = _grid(path)
    if beta is not None:
        request.state_beta(beta, path.name)
    request.note(f"tau from {path.name}")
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
                return grid(request, path)
    return None


def with_momenta(request: Request, g: xr.DataArray) -> xr.DataArray:
    """Add kx and ky from a `momenta.out` beside the data, whose rows are ``k ... kx ky``."""
    path = request.path.with_name("momenta.out")
    if "k" not in g.dims or "kx" in g.coords or not path.is_file():
        return g
    try:
        rows = table.load(Request(path)).array()
    except InputError as error:
        request.warn(f"the momenta beside it were not used ({error})")
        return g
    if rows.shape[1] < 3 or not np.array_equal(rows[:, 0], g["k"]):
        return g
    request.note(f"kx and ky from {path.name}")
    return g.assign_coords(kx=("k", rows[:, -2]), ky=("k", rows[:, -1]))
