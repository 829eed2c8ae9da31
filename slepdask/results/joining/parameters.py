"""What tells several stores apart: their temperatures and labels, the numbers in their paths, and their settings."""

import contextlib
import json
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from slepdask.ensemble import MOMENTA
from slepdask.errors import InputError
from slepdask.readers import parameters as in_paths
from slepdask.store.attributes import settings_of

STORE = "store"  # the dimension of stores that nothing else tells apart
_KEY_AND_VALUE = re.compile(r"(\w+)=([^/,]+?)(?=\.zarr$|[/,]|$)")  # as a sweep names its stores
_MOST_BLANKS = 1000  # combinations for each store; with more, the parameters form no grid
Column = list[Any]  # a value for each store


@dataclass(frozen=True)
class Parameters:
    """Each of `dims` tells some stores apart that those before it do not. The `others` follow from them."""

    dims: dict[str, Column]
    others: dict[str, Column]

    @classmethod
    def of(cls, stores: Sequence[xr.Dataset], names: Sequence[str]) -> Self:
        dims: dict[str, Column] = {}
        others: dict[str, Column] = {}
        taken = {name for store in stores for name in store.dims} | {"omega_weight", "status", "verdict", "spectrum"}
        for name, column, is_worth_keeping in _candidates(stores, names):
            if name in taken or _count(column) == 1:
                continue
            taken.add(name)
            if _count(*dims.values(), column) > _count(*dims.values()):
                dims[name] = column
            elif is_worth_keeping and not any(name in store.data_vars for store in stores):
                others[name] = column
        if _count(*dims.values()) < len(stores):
            raise InputError(f"a store is given twice among {', '.join(dict.fromkeys(names))}; leave one out")
        if np.prod([float(_count(column)) for column in dims.values()]) > _MOST_BLANKS * len(stores):
            return cls({STORE: _short(names)}, dims | others)
        return cls(dims, others)

    @property
    def names(self) -> set[str]:
        return {*self.dims, *self.others}

    @property
    def axes(self) -> dict[str, pd.Index]:
        """The labels of each dimension: numbers in rising order, and words as they come."""
        labels = {name: pd.Index(np.array(column)).unique() for name, column in self.dims.items()}
        return {name: index.sort_values() if index.dtype.kind in "fiu" else index for name, index in labels.items()}

    @property
    def places(self) -> list[tuple[int, ...]]:
        """Where each store lies along the dimensions."""
        positions = [labels.get_indexer(self.dims[name]).tolist() for name, labels in self.axes.items()]
        return list(zip(*positions, strict=True)) or [()]

    def coordinates(self) -> dict[Hashable, Any]:
        """The labels, and each of the others along the one dimension that settles it, or else along all."""
        axes = self.axes
        coords: dict[Hashable, Any] = {name: np.asarray(labels) for name, labels in axes.items()}
        for name, column in self.others.items():
            along = [dim for dim, labels in self.dims.items() if _count(labels, column) == _count(labels)][:1]
            table = pd.DataFrame({**{dim: self.dims[dim] for dim in along or axes}, name: column}).drop_duplicates()
            values = table.set_index(along or list(axes))[name].to_xarray()
            coords[name] = values.reindex({dim: coords[dim] for dim in along or axes}).variable
        return coords


def _count(*columns: Column) -> int:
    """How many different stores these columns tell apart."""
    return len(set(zip(*columns, strict=True))) or 1


def _is_equivalent(one: Column, other: Column) -> bool:
    return _count(one, other) == _count(one) == _count(other)


def _candidates(stores: Sequence[xr.Dataset], names: Sequence[str]) -> Iterator[tuple[str, Column, bool]]:
    """Names and values, the most telling first, and whether each should be kept where it is no dimension."""
    each = [settings_of(store) for store in stores]
    keys = dict.fromkeys(key for settings in each for key in settings if key != "beta")
    settings = {key: _of_one_type([s.get(key) for s in each]) for key in keys}
    labels = _single_labels(stores)
    stated = settings | labels

    swept = [dict(_KEY_AND_VALUE.findall(name)) for name in names]
    for key in swept[0]:
        if all(key in found for found in swept):
            yield key, stated.get(key) or _of_one_type([_number_or_text(found[key]) for found in swept]), True
    numbers = {word: in_paths.as_labels(values) for word, values in in_paths.varying(names).items()}
    unexplained = {word: column for word, column in numbers.items() if word in stated or column not in stated.values()}
    parameters = [word for word, column in unexplained.items() if in_paths.is_parameter(word, column)]
    for name in parameters:  # in the order of the path, unless it only restates a label, as T does beta
        if name in stated or not any(_is_equivalent(numbers[name], column) for column in labels.values()):
            yield name, stated.get(name) or numbers[name], True
    yield from ((name, column, True) for name, column in labels.items())
    yield from ((name, numbers[name], True) for name in parameters)
    yield from ((name, column, False) for name, column in (settings | unexplained).items())
    yield STORE, _short(names), False


def _single_labels(stores: Sequence[xr.Dataset]) -> dict[str, Column]:
    """Beta, and the coordinates that have one value in every store, such as the k of a selected series."""
    found = []
    for store in stores:
        own = {str(name): values.values.item() for name, values in store.coords.items() if not values.ndim}
        found.append(({"beta": store.attrs["beta"]} if "beta" in store.attrs else {}) | own)
    shared = [name for name in found[0] if all(name in own for own in found)]
    return {name: [own[name] for own in found] for name in sorted(shared, key=lambda name: name in MOMENTA)}


def _number_or_text(text: str) -> float | str:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _of_one_type(values: Column) -> Column:
    """Numbers as they are, and anything else as text."""
    if all(isinstance(value, int | float) for value in values):
        return values
    return [value if isinstance(value, str) else "default" if value is None else json.dumps(value) for value in values]


def _short(names: Sequence[str]) -> list[str]:
    return in_paths.short_names([Path(name) for name in names])
