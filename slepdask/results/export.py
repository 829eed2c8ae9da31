"""Stores as gnuplot columns, CSV or NetCDF."""

import csv
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import MATSUBARA, TAU
from slepdask.errors import InputError
from slepdask.results import derived
from slepdask.store.spectra import KIND

DERIVED: dict[str, Callable[[xr.Dataset], xr.Dataset]] = {
    "moments": derived.moments,
    "peaks": derived.peak_positions,
    "green": derived.green_function,
    "susceptibility": derived.susceptibility,
    "structure-factor": derived.structure_factor,
}
# What a spreadsheet leaves as text: it starts with a letter, and is no truth value or date such as "Mar1".
PLAIN_TEXT = re.compile(
    r"(?!(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ./-]?\d)[^\W\d]", re.IGNORECASE
)


def export(store: xr.Dataset, path: str | Path, quantity: str | None = None) -> None:
    """Write `quantity` in the format that the suffix names: .csv, .nc, or else columns for gnuplot.

    By default a table holds the spectra with their bands, and NetCDF holds the whole store.
    """
    path = Path(path)
    netcdf = path.suffix.lower() in (".nc", ".nc4")
    if store.attrs["slepdask_store"] != KIND and (quantity or not netcdf):
        raise InputError("a store of bases is exported whole, to a .nc file; `slepdask nodes` prints its nodes")
    chosen = store if netcdf and quantity is None else _select(store, quantity or "spectrum")
    chosen = _real(chosen).assign_attrs(store.attrs)
    partial = path.with_name(path.name + ".partial")  # an export that fails leaves an older one whole
    try:
        if netcdf:
            _write_netcdf(chosen, partial)
        else:
            _write_table(chosen, store.status.dims, partial, spreadsheet=path.suffix.lower() == ".csv")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _select(store: xr.Dataset, quantity: str) -> xr.Dataset:
    if quantity in DERIVED:
        return DERIVED[quantity](store.chunk(dict.fromkeys(store.status.dims, 1))).compute()
    axes = {"spectrum": {"omega"}, "fit": {TAU, MATSUBARA}, "windows": {"window"}, "diagnostics": set()}[quantity]
    names = [
        name
        for name, variable in store.data_vars.items()
        if (own := set(variable.dims) - {*store.status.dims, "quantile"}) <= axes and bool(own) == bool(axes)
    ]
    if not names:
        raise InputError(f"this store has no {quantity}; continue with --window")
    first = ("spectrum", "spectrum_std", "spectrum_quantile", "g", "g_error", "g_fit", "window_weight")
    return store[[n for n in first if n in names] + sorted(set(names) - set(first), key=str)]


def _real(dataset: xr.Dataset) -> xr.Dataset:
    """Complex variables as two real ones, which every reader of these formats understands."""
    columns: dict[str, xr.DataArray] = {}
    for name, variable in dataset.data_vars.items():
        if variable.dtype.kind == "c":
            columns |= {f"{name}_real": variable.real, f"{name}_imag": variable.imag}
        else:
            columns[str(name)] = variable
    return xr.Dataset(columns, dataset.coords)


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    dataset = dataset.drop_encoding()
    dataset = dataset.assign(
        {k: v.compute().astype(object) for k, v in dataset.variables.items() if v.dtype.kind == "T"}
    )
    dataset.attrs = {k: v if type(v) in (str, int, float) else json.dumps(v) for k, v in dataset.attrs.items()}
    if "spectrum_samples" in dataset:  # streamed, a series at a time
        samples = dataset.spectrum_samples
        dataset["spectrum_samples"] = samples.chunk(dict.fromkeys(samples.dims[:-2], 1))
    dataset.to_netcdf(path, engine="h5netcdf")


def _series_tables(dataset: xr.Dataset, dims: tuple[Any, ...]) -> Iterator[dict[str, np.ndarray]]:
    """For each series, its columns: labels, the axis, then the values."""
    inner = [d for d in dataset.dims if d not in dims and d != "quantile"]
    labels = [*dims, *(name for name, c in dataset.coords.items() if name not in dims and set(c.dims) <= set(dims))]
    dataset = dataset.assign_coords({d: dataset[d].values for d in (*dims, *inner)})
    for index in np.ndindex(*(dataset.sizes[d] for d in dims)):
        one = dataset.isel(dict(zip(dims, index, strict=True)))
        columns = {str(name): one[name].values for name in (*labels, *inner)}
        for name, variable in one.data_vars.items():
            if "quantile" in variable.dims:
                for q, row in zip(one["quantile"].values, variable.values, strict=True):
                    columns[f"{name}_{q:g}"] = row
            else:
                columns[str(name)] = variable.values
        yield dict(zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True))


def _cell(value: Any, spreadsheet: bool) -> str:
    if not isinstance(value, str):
        return repr(value) if value == value else "" if spreadsheet else "NaN"
    if spreadsheet:
        return value if not value or PLAIN_TEXT.match(value) else "'" + value
    return '"' + " ".join(value.replace('"', "'").split()) + '"'


def _write_table(dataset: xr.Dataset, dims: tuple[Any, ...], path: Path, spreadsheet: bool) -> None:
    """In gnuplot's format each series is a block, set off by two blank lines, for `index` to pick."""
    words = "".join(f"{name}{c.values.tolist() if c.dtype.kind in 'OUT' else ''}" for name, c in dataset.coords.items())
    encoding = "utf-8-sig" if spreadsheet and not words.isascii() else "utf-8"  # the mark tells Excel the encoding
    with path.open("w", encoding=encoding, newline="") as file:
        for number, columns in enumerate(_series_tables(dataset, dims)):
            rows = [
                [_cell(v, spreadsheet) for v in row]
                for row in zip(*(c.tolist() for c in columns.values()), strict=True)
            ]
            if spreadsheet:
                csv.writer(file).writerows(rows if number else [[_cell(name, True) for name in columns], *rows])
            else:
                file.write("\n\n" if number else f"# {dataset.attrs['kernel']}\n# {' '.join(columns)}\n")
                file.writelines(" ".join(row) + "\n" for row in rows)
