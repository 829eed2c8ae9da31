"""From a table with named columns, its rows in any order, to a labelled array."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from slepdask.ensemble import BIN
from slepdask.readers.axes import AXES
from slepdask.readers.request import Request
from slepdask.readers.tables.table import Table

VALUES = ("g", "re", "im", "error", "re_error", "im_error", "sign")
_RESERVED = ("omega", "sample", "quantile", "window", "measured", "bin_count", "constant", "tau2")
# Columns that together label one dimension, whose points need not fill a grid.
_GROUPS = {"k": r"k|k[xyz]|k_\d", "q": r"q|q[xyz]", "r": r"r|r_\d", BIN: r"bin|pid", "pair": r"id_[12]"}


def pivot(request: Request, table: Table, names: Sequence[str]) -> xr.DataArray:
    """The array ``(bin, ..., axis)``, where every name that is not in VALUES or "skip" labels the rows.

    Several columns called "g" are one bin each. Without an axis column, the rows of a series are in file order.
    The table is used up.
    """
    _check_names(request, table, names)
    check_finite(request, table, names)
    keys: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if name not in (*VALUES, "skip"):
            dim = next((dim for dim, pattern in _GROUPS.items() if re.fullmatch(pattern, name)), name)
            keys.setdefault(dim, []).append(column)
    keys = dict(sorted(keys.items(), key=lambda item: (item[0] != BIN, item[0] in AXES)))
    for dim, columns in keys.items():
        columns.sort(key=lambda column: (names[column] != "pid", names[column] != dim, names[column]))
    levels = {dim: table.distinct(columns) for dim, columns in keys.items()}
    columns = [column for column, name in enumerate(names) if name in VALUES]
    coords: dict[str, tuple[str, np.ndarray]] = {}
    for dim, level in levels.items():
        labels = {names[column]: _labels(table, column, x) for column, x in zip(keys[dim], level.T, strict=True)}
        if dim == BIN and len(labels) > 1:
            labels = {}
        coords |= {dim: (dim, np.arange(len(level)))} | {name: (dim, x) for name, x in labels.items()}

    cells, filled = _scatter(request, table, keys, levels, columns)
    dims = [*keys] if set(keys) & set(AXES) else [*keys, "index"]
    if BIN in keys and len(filled) > 1 and filled[:-1].all() and not filled[-1].all():
        request.warn(f"the last bin is cut short and was dropped; {len(filled) - 1} remain")
        cells, filled = cells[:, :-1], filled[:-1]
        coords = {name: (dim, x[:-1] if dim == BIN else x) for name, (dim, x) in coords.items()}
    if not filled.all():
        hole = dict(zip(dims, np.unravel_index(filled.argmin(), filled.shape), strict=True))
        place = ", ".join(f"{name}={x[hole[dim]]}" for name, (dim, x) in coords.items())
        raise request.error(f"a row is missing for {place}; restore it, remove its bin or series, or check --columns")
    return _assemble(request, cells, [names[column] for column in columns], dims).assign_coords(coords)


def _check_names(request: Request, table: Table, names: Sequence[str]) -> None:
    given = f"--columns {','.join(names[:12])}"
    if len(names) != table.width:
        raise request.error(
            f"{given} names {len(names)} columns, but the table has {table.width}; name each, with skip if unused",
            int(table.blocks[0].lines[0]),
        )
    single = [name for name in names if name not in ("g", "skip")]
    rules = {
        "name each column once": len(set(single)) == len(single),
        "name either g, or re and im (or one of them)": ("g" in names) != ("re" in names or "im" in names),
        f"name only one of {', '.join(AXES)}": len(set(names) & set(AXES)) <= 1,
        "give bins either in rows or in columns": names.count("g") < 2 or not {BIN, "pid", "sign"} & set(names),
        "a sign needs a bin column": "sign" not in names or BIN in names,
        "name either error, or re_error and im_error": not ("error" in names and {"re_error", "im_error"} & {*names}),
        f"choose other names than {', '.join(_RESERVED)}": not set(names) & set(_RESERVED),
    }
    for cure, holds in rules.items():
        if not holds:
            raise request.error(f"{given} cannot be used: {cure}")
    for column, words in table.labels.items():
        if names[column] in (*VALUES, *AXES, "beta"):
            raise request.error(
                f"column {column + 1} ({names[column]}) holds {next(iter(words))[:40]!r}, not numbers; check --columns",
                int(table.blocks[0].lines[0]),
            )


def check_finite(request: Request, table: Table, names: Sequence[str]) -> None:
    """Only a column that is skipped may hold anything. An error may be NaN, but not negative."""
    free = np.array([name == "skip" for name in names])
    errors = np.array([name.endswith("error") and name in VALUES for name in names])
    for values, lines in table:
        bad = np.where(errors, (values < 0) | np.isinf(values), ~np.isfinite(values) & ~free)
        if bad.any():
            row, column = np.argwhere(bad)[0]
            problem = f"column {column + 1} ({names[column]}) is {values[row, column]:g}"
            raise request.error(f"{problem}; correct or remove the line, or check --columns", int(lines[row]))


def _labels(table: Table, column: int, values: np.ndarray) -> np.ndarray:
    if column in table.labels:
        return np.array(list(table.labels[column]))[values.astype(int)]
    return values.astype(int) if (np.abs(values) < 2**53).all() and (values == np.floor(values)).all() else values


def _scatter(
    request: Request, table: Table, keys: dict[str, list[int]], levels: dict[str, np.ndarray], columns: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The values of `columns`, shaped (column, *keys), and which cells have a row."""
    shape = [len(level) for level in levels.values()]
    if math.prod(shape) > 2 * len(table):
        sizes = " × ".join(f"{size} {dim}" for dim, size in zip(keys, shape, strict=True))
        raise request.error(f"its {len(table)} rows do not fill a grid of {sizes}; check --columns")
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
        seen = np.zeros(math.prod(shape), int)
        for values, _ in table:
            np.add.at(seen, locate(values), 1)
        shape.append(int(seen.max()))
        if math.prod(shape) > 2 * len(table):
            raise request.error("its series differ in length; name the column of tau in --columns")
        seen[:] = 0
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
                f"an earlier row has the same {' and '.join(keys)}; remove one, "
                "or name the column that tells them apart (such as bin or k) in --columns",
                int(lines[repeated.argmax()]),
            )
        filled[flat] = True
        cells[:, flat] = values[:, columns].T
    return cells.reshape(-1, *shape), filled.reshape(shape)


def _assemble(request: Request, cells: np.ndarray, names: list[str], dims: list[str]) -> xr.DataArray:
    if names.count("g") > 1:
        if set(names) != {"g"}:
            request.note("the errors come from the bins, not from the error column")
            cells = cells[[name == "g" for name in names]]
        return xr.DataArray(cells, dims=[BIN, *dims])
    parts = dict(zip(names, cells, strict=True))
    if "im" in parts:
        g = xr.DataArray(
            parts.get("re", 0) + 1j * parts["im"], dims=dims, attrs={} if "re" in parts else {"parts": "imag"}
        )
    else:
        g = xr.DataArray(parts["g"] if "g" in parts else parts["re"], dims=dims)
    errors = [parts[name] for name in ("error", "re_error", "im_error") if name in parts]
    if len(errors) == 2:
        g.coords["error"] = dims, np.stack(errors, axis=-1).view(complex)[..., 0]  # a NaN in one part spares the other
    elif errors:
        g.coords["error"] = dims, errors[0]
    if "sign" in parts:
        sign = xr.DataArray(parts["sign"], dims=dims)
        for dim in reversed(dims[1:]):
            if (sign == sign.isel({dim: 0})).all():
                sign = sign.isel({dim: 0})
        if dims[-1] in sign.dims:
            raise request.error("the sign varies along the axis within one bin; check --columns")
        g.coords["sign"] = sign.copy()
    return g
