"""Datasets as tables of text: columns for gnuplot, or CSV that a spreadsheet reads unharmed."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

# What a spreadsheet leaves as text: it starts with a letter, and is no truth value or date such as "Mar1".
PLAIN_TEXT = re.compile(
    r"(?!(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ./-]?\d)[^\W\d]", re.IGNORECASE
)
PADDED = {"node_tau", "chi", "width"}  # where these are NaN, a row only fills a basis or a list of poles up
LOADED_VALUES = 10_000_000  # a smaller dataset is read at once, and not series by series

Block = dict[str, np.ndarray]  # columns of equal length, by name


def _series(dataset: xr.Dataset, present: xr.DataArray) -> Iterator[xr.Dataset]:
    dataset = dataset.assign_coords({dim: dataset[dim].values for dim in dataset.dims})
    if sum(variable.size for variable in dataset.values()) < LOADED_VALUES:
        dataset = dataset.compute()
    for index in np.argwhere(present.values):
        yield dataset.isel(dict(zip(present.dims, index, strict=True)))


def series_blocks(dataset: xr.Dataset, present: xr.DataArray) -> Iterator[Block]:
    """For each series that is present, its columns: the labels, the axis, then the values."""
    dims = list(present.dims)
    inner = [dim for dim in dataset.dims if dim not in dims and dim != "quantile"]
    labels = [*dims, *(name for name, c in dataset.coords.items() if name not in dims and set(c.dims) <= set(dims))]
    for one in _series(dataset, present):
        columns = {str(name): one[name].values for name in (*labels, *inner)}
        for name, variable in one.data_vars.items():
            if "quantile" in variable.dims:
                for level, row in zip(one["quantile"].values, variable.transpose("quantile", ...).values, strict=True):
                    columns[f"{name}_{level:g}"] = row
            else:
                columns[str(name)] = variable.values
        block = dict(zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True))
        yield _without_padding(block)


def _without_padding(block: Block) -> Block:
    for name in PADDED & block.keys():
        block = {column: values[~np.isnan(block[name])] for column, values in block.items()}
    return block


def wide_block(dataset: xr.Dataset, present: xr.DataArray) -> Iterator[Block]:
    """One block of numbers alone: the frequency, then the real and the imaginary part of each series."""
    dims = present.dims
    columns = {"omega": dataset["omega"].values}
    for one in _series(dataset, present):
        labels = ",".join("_".join(str(one[dim].values).split()) for dim in dims)
        for name in one.data_vars:
            if str(name).endswith(("_real", "_imag")):
                columns[f"{name}[{labels}]" if dims else str(name)] = one[name].values
    yield columns


def _rows(block: Block) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.tolist() for column in block.values()), strict=True)


def write_columns(blocks: Iterable[Block], path: Path, heading: str) -> None:
    """The blocks are set off by two blank lines, for gnuplot's `index` to pick."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return '"' + " ".join(value.replace('"', "'").split()) + '"'
        return repr(value) if value == value else "NaN"  # only NaN differs from itself

    with path.open("w", encoding="utf-8", newline="") as file:
        for number, block in enumerate(blocks):
            file.write("\n\n" if number else f"# {heading}\n# {' '.join(block)}\n")
            file.writelines(" ".join(map(cell, row)) + "\n" for row in _rows(block))


def has_ascii_labels(dataset: xr.Dataset) -> bool:
    texts = (f"{name}{c.values.tolist() if c.dtype.kind in 'OUT' else ''}" for name, c in dataset.coords.items())
    return all(text.isascii() for text in texts)


def write_csv(blocks: Iterable[Block], path: Path, ascii_only: bool) -> None:
    """Text that a spreadsheet would take for a formula, a number or a date starts with an apostrophe."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return value if not value or PLAIN_TEXT.match(value) else "'" + value
        return repr(value) if value == value else ""

    encoding = "utf-8" if ascii_only else "utf-8-sig"  # the mark tells Excel the encoding
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        for number, block in enumerate(blocks):
            if number == 0:
                writer.writerow(map(cell, block))
            writer.writerows(map(cell, row) for row in _rows(block))
