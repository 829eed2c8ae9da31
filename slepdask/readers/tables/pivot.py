"""From a table with named columns, its rows in any order, to a labelled array."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from slepdask.ensemble import BIN
from slepdask.errors import opt
from slepdask.readers.axes import AXES
from slepdask.readers.request import Request
from slepdask.readers.tables.table import Table

ERRORS = ("error", "re_error", "im_error")
VALUES = ("g", "re", "im", *ERRORS, "sign")
RESERVED = ("omega", "sample", "quantile", "window", "measured", "bin_count", "constant", "tau2")
# Columns that together label one dimension, whose points need not fill a grid.
_GROUPS = {"k": r"k|k[xyz]|k_\d", "q": r"q|q[xyz]", "r": r"r|r_\d", BIN: r"bin|pid", "pair": r"id_[12]"}

Coordinates = dict[str, tuple[str, np.ndarray]]


def pivot(request: Request, table: Table, names: Sequence[str]) -> xr.DataArray:
    """The array ``(bin, ..., axis)``, where every name that is not in VALUES or "skip" labels the rows.

    Values that stand in several columns lie along `request.repeat`; without it, several "g" are one bin each.
    Without an axis column, the rows of a series are in file order. The table is used up.
    """
    repeat = request.repeat or (BIN if names.count("g") > 1 else None)
    _check_names(request, table, names, repeat)
    check_finite(request, table, names)
    keys = _keys(names)
    levels = {dim: table.distinct(columns) for dim, columns in keys.items()}
    if request.errors or request.covariance:
        _check_order(request, table, names)
    coords = _coordinates(table, names, keys, levels)
    columns = [column for column, name in enumerate(names) if name in VALUES]
    cells, filled = _scatter(request, table, keys, levels, columns)

    dims = [*keys] if set(keys) & set(AXES) else [*keys, "index"]
    if BIN in keys and len(filled) > 1 and filled[:-1].all() and not filled[-1].all():
        request.warn(f"the last bin is cut short and was dropped; {len(filled) - 1} remain")
        cells, filled = cells[:, :-1], filled[:-1]
        coords = {name: (dim, x[:-1] if dim == BIN else x) for name, (dim, x) in coords.items()}
    if not filled.all():
        hole = dict(zip(dims, np.unravel_index(filled.argmin(), filled.shape), strict=True))
        place = ", ".join(f"{name}={x[hole[dim]]}" for name, (dim, x) in coords.items())
        raise request.error(
            f"a row is missing for {place}; restore it, remove its bin or series, or check {opt('columns')}"
        )
    g = _assemble(request, _parts(cells, [names[column] for column in columns], dims, repeat))
    if repeat not in (None, BIN):
        coords[repeat] = repeat, np.arange(g.sizes[repeat])
    return g.assign_coords(coords).transpose(BIN, ..., dims[-1], missing_dims="ignore")


def _keys(names: Sequence[str]) -> dict[str, list[int]]:
    """The columns that label each dimension: bins first, and the axis last."""
    keys: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if name not in (*VALUES, "skip"):
            dim = next((dim for dim, pattern in _GROUPS.items() if re.fullmatch(pattern, name)), name)
            keys.setdefault(dim, []).append(column)
    for dim, columns in keys.items():  # the first column of each sorts its points
        columns.sort(key=lambda column: (names[column] != "pid", names[column] != dim, names[column]))
    return dict(sorted(keys.items(), key=lambda item: (item[0] != BIN, item[0] in AXES)))


def _coordinates(
    table: Table, names: Sequence[str], keys: dict[str, list[int]], levels: dict[str, np.ndarray]
) -> Coordinates:
    """Each column's labels along its dimension. A dimension without a column of its own name is numbered."""
    coords: Coordinates = {}
    for dim, level in levels.items():
        coords[dim] = dim, np.arange(len(level))
        if dim != BIN or len(keys[dim]) == 1:  # the bins of several ranks are only counted
            for column, values in zip(keys[dim], level.T, strict=True):
                coords[names[column]] = dim, _labels(table, column, values)
    return coords


def _check_names(request: Request, table: Table, names: Sequence[str], repeat: str | None) -> None:
    given = opt("columns", ",".join(names[:12]))
    if len(names) != table.width:
        cure = f"name each, with skip if unused, or give {opt('repeat')} if those after the axis repeat"
        if request.repeat:
            cure = f"with {opt('repeat')}, the names after the axis must fill the rest a whole number of times"
        problem = f"{given} names {len(names)} columns, but the table has {table.width}"
        raise request.error(f"{problem}; {cure}", table.first_line)
    counts = Counter(name for name in names if name != "skip")
    may_repeat = VALUES if request.repeat else ("g",)
    rules = {
        f"name each column once, and give {opt('repeat')} for a group that repeats, such as re,im per orbital": all(
            count == 1 or name in may_repeat for name, count in counts.items()
        ),
        "name either g, or re and im (or one of them)": ("g" in names) != ("re" in names or "im" in names),
        f"name only one of {', '.join(AXES)}": len(set(names) & set(AXES)) <= 1,
        f"give {repeat} either in rows or in columns": repeat not in _keys(names),
        "a sign needs a bin column": "sign" not in names or BIN in names or (repeat == BIN and counts["sign"] > 1),
        "name either error, or re_error and im_error": not ("error" in names and {"re_error", "im_error"} & {*names}),
        f"choose other names than {', '.join(RESERVED)}": not set(names) & set(RESERVED),
    }
    for cure, holds in rules.items():
        if not holds:
            raise request.error(f"{given} cannot be used: {cure}")
    for column, words in table.text.items():
        if names[column] in (*VALUES, *AXES, "beta"):
            problem = f"column {column + 1} ({names[column]}) holds {words.example[:40]!r}, which is no number"
            raise request.error(f"{problem}; correct it, or check {opt('columns')}", words.line)


def check_finite(request: Request, table: Table, names: Sequence[str]) -> None:
    """Only a column that is skipped may hold anything. An error may be NaN, but not negative."""
    free = np.array([name == "skip" for name in names])
    errors = np.array([name in ERRORS for name in names])
    for values, lines in table:
        bad = np.where(errors, (values < 0) | np.isinf(values), ~np.isfinite(values) & ~free)
        if bad.any():
            row, column = np.argwhere(bad)[0]
            problem = f"column {column + 1} ({names[column]}) is {values[row, column]:g}"
            raise request.error(f"{problem}; correct or remove the line, or check {opt('columns')}", int(lines[row]))


def _check_order(request: Request, table: Table, names: Sequence[str]) -> None:
    """The rows get sorted, and a file of errors or covariances does not. So say if that changes their order."""
    for column, name in enumerate(names):
        if name in AXES:
            points = pd.unique(np.concatenate([pd.unique(values[:, column]) for values, _ in table]))
            if (np.diff(points) < 0).any():
                request.warn(
                    f"its rows are not in rising order of {name}, but the file of errors or covariances is taken "
                    "to be; sort both alike"
                )


def _labels(table: Table, column: int, values: np.ndarray) -> np.ndarray:
    if column in table.text:
        return np.array(list(table.text[column].codes))[values.astype(int)]
    return values.astype(int) if (np.abs(values) < 2**53).all() and (values == np.floor(values)).all() else values


def _scatter(
    request: Request, table: Table, keys: dict[str, list[int]], levels: dict[str, np.ndarray], columns: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The values of `columns`, shaped (column, *keys), and which cells have a row."""
    shape = [len(level) for level in levels.values()]
    if math.prod(shape) > 2 * len(table):
        sizes = " × ".join(f"{size} {dim}" for dim, size in zip(keys, shape, strict=True))
        raise request.error(f"its {len(table)} rows do not fill a grid of {sizes}; check {opt('columns')}")
    indexes = {dim: pd.MultiIndex.from_arrays(list(x.T)) for dim, x in levels.items() if x.shape[1] > 1}

    def locate(values: np.ndarray) -> np.ndarray:
        flat = np.zeros(len(values), int)
        for dim, key in keys.items():
            flat *= len(levels[dim])
            if dim in indexes:
                flat += indexes[dim].get_indexer(pd.MultiIndex.from_arrays(list(values[:, key].T)))
            else:
                flat += np.searchsorted(levels[dim][:, 0], values[:, key[0]])
        return flat

    counted = not set(keys) & set(AXES)  # a row's place on the axis is its place among the rows of its series
    if counted:
        lengths = np.zeros(math.prod(shape), int)
        for values, _ in table:
            np.add.at(lengths, locate(values), 1)
        seen = np.zeros_like(lengths)
        shape.append(int(lengths.max()))
        if math.prod(shape) > 2 * len(table):
            raise request.error(f"its series differ in length; name the column of tau in {opt('columns')}")
    cells = np.empty((len(columns), math.prod(shape)))
    filled = np.zeros(cells.shape[1], bool)
    for values, lines in table.drain():
        flat = locate(values)
        if counted:
            rank = seen[flat] + pd.Series(flat).groupby(flat).cumcount().to_numpy()
            np.add.at(seen, flat, 1)
            flat = flat * shape[-1] + rank
        repeated = filled[flat] | pd.Index(flat).duplicated()
        if repeated.any():
            raise request.error(
                f"an earlier row has the same {' and '.join(keys)}; remove one, or name the column that tells them "
                f"apart (such as bin or k) in {opt('columns')}",
                int(lines[repeated.argmax()]),
            )
        filled[flat] = True
        cells[:, flat] = values[:, columns].T
    return cells.reshape(-1, *shape), filled.reshape(shape)


def _parts(cells: np.ndarray, names: list[str], dims: list[str], repeat: str | None) -> dict[str, xr.DataArray]:
    """The cells of each name. A name that stands only once holds for every entry of `repeat`."""
    if repeat is None:
        return {name: xr.DataArray(values, dims=dims) for name, values in zip(names, cells, strict=True)}
    shape = (max(Counter(names).values()), *cells.shape[1:])
    groups = {name: cells if len(set(names)) == 1 else cells[np.equal(names, name)] for name in set(names)}
    return {
        name: xr.DataArray(x if x.shape == shape else np.broadcast_to(x, shape), dims=[repeat, *dims])
        for name, x in groups.items()
    }


def _assemble(request: Request, parts: dict[str, xr.DataArray]) -> xr.DataArray:
    if "im" in parts:
        g = (parts.get("re", 0) + 1j * parts["im"]).assign_attrs({} if "re" in parts else {"parts": "imag"})
    else:
        g = parts["g"] if "g" in parts else parts["re"]
    errors = [parts[name].to_numpy() for name in ERRORS if name in parts]
    if len(errors) == 2:
        g.coords["error"] = g.dims, np.stack(errors, axis=-1).view(complex)[..., 0]  # a NaN in one spares the other
    elif errors:
        g.coords["error"] = g.dims, errors[0]
    if "sign" in parts:
        sign = parts["sign"]
        for dim in reversed(g.dims):
            if dim != BIN and (sign == sign.isel({dim: 0})).all():
                sign = sign.isel({dim: 0})
        if g.dims[-1] in sign.dims:
            raise request.error(f"the sign varies along the axis within one bin; check {opt('columns')}")
        g.coords["sign"] = sign.copy()
    return g
