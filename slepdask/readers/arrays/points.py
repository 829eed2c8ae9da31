"""The times or frequencies that an archive keeps beside its data, under a name of its own."""

import os
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import xarray as xr

from slepdask.errors import opt
from slepdask.readers import axes, slices
from slepdask.readers.arrays import lazy
from slepdask.readers.request import Request, listing, matches

_USUAL_NAME = re.compile(r"mesh|grid|taus|times?|i?w_?n?|i?omega_?n?|i?nu_?n?|freqs?|frequenc(y|ies)", re.I)


def without_points(request: Request, choices: Iterable[str]) -> list[str]:
    """The candidates for the data: not the points that --grid names, nor those with a usual name if others remain."""
    choices = [name for name in choices if not (request.grid and may_be_points(request, name))]
    return choices if request.dataset else [name for name in choices if not _is_usual(name)] or choices


def may_be_points(request: Request, path: str) -> bool:
    return bool(_named([path], request.grid)) if request.grid else _is_usual(path)


def _named(paths: Collection[str], grid: str) -> list[str]:
    """The datasets that --grid names. A job file takes the name for a file's, and puts its own folder before it."""
    if (found := matches(paths, grid)) or os.path.exists(grid):
        return found
    return matches(paths, os.path.basename(grid))


def _is_usual(path: str) -> bool:
    return bool(_USUAL_NAME.fullmatch(path.rpartition("/")[2]))


def with_stored_points(request: Request, g: xr.DataArray, arrays: Mapping[str, Any], data: str) -> xr.DataArray:
    """Label the last axis by the array that --grid names, or else by the one beside `data` that has a usual name."""
    folder = data.rpartition("/")[0]
    if request.grid in slices.GRIDS or request.dtau or (g.dims[-1] in g.coords and not request.grid):
        return g
    if request.grid:
        found = _named(arrays, request.grid)
        found = [name for name in found if name.rpartition("/")[0] == folder] or found
        if len(found) > 1:
            raise request.error(
                f"several datasets are called {request.grid}; give {opt('grid')} one of: {listing(found)}"
            )
    else:
        beside = (name for name, x in arrays.items() if name.rpartition("/")[0] == folder and x.shape == g.shape[-1:])
        found = [name for name in beside if name != data and _is_usual(name) and arrays[name].dtype.kind in "iufc"]
    if len(found) != 1:
        return g
    if g.dims[-1] in g.coords and g.dims[-1] != found[0] and not str(g.dims[-1]).endswith("index"):
        return g  # `resolve` refuses the option
    if not request.grid:
        request.warn(f"{found[0]} is taken as the points of the data; give {opt('grid', found[0])} to confirm it")
    request.grid = None  # it has been applied
    return axes.with_grid(request, g, lazy.load(request, arrays[found[0]]), found[0])
