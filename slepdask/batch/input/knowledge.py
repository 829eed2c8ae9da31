"""What the user knows of each series: its norm, moments, constant or default model, matched to it by its labels."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from slepdask.continuation.grid import quadrature_weights
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.store.spectra import KIND
from slepdask.store.tiling import Cell

MODEL, MODEL_OMEGA = "default_model", "default_model_omega"
LABEL_ROUNDING = 1e-5  # relative; a table's printed digits may move a label by so much
LEAST_DENSITY = 1e-10  # of a default model, over its peak; the entropy allows no weight where the model has none


def _option(name: str) -> str:
    """How a message names what is given under this name, which may be "moment N"."""
    word, _, order = name.partition(" ")
    return f"{opt(word)} {order}".strip()


def for_each_series(name: str, given: Any, g: xr.DataArray, dims: tuple[str, ...]) -> xr.DataArray:
    """The values under this name along some of the series' dimensions, in their order; NaN where none is given."""
    if isinstance(given, pd.DataFrame):
        return _from_table(name, given, g, dims)
    if isinstance(given, np.ndarray):
        raise InputError(f"{_option(name)} takes one number, or a DataArray whose labels say which series has which")
    values = given if isinstance(given, xr.DataArray) else _from_store(name, given)
    if values.dtype.kind not in "fiu":
        raise InputError(f"{_option(name)} must be real numbers, and is {values.dtype}")
    if name == MODEL and "omega" not in values.coords:
        raise InputError("a default model for each series needs the coordinate 'omega'")
    for dim in [dim for dim in values.dims if dim not in dims and (dim, name) != ("omega", MODEL)]:
        values = _at_scalar_label(name, values, dim, g)
    for dim in set(values.dims) & set(dims):
        values = _in_order(name, values, dim, g)
    return values.astype(float).compute()


def _from_store(name: str, store: Any) -> xr.DataArray:
    from slepdask.results.derived.stored import as_dataset  # few jobs need these, and no worker does
    from slepdask.results.stores import open_store, stores_at

    if not isinstance(store, xr.Dataset) and not stores_at(store):
        words = "'moments', 'flat', a function, a pair (omega, values)" if name == MODEL else "a number, a DataArray"
        raise InputError(f"{_option(name)} takes {words} or a store, and {str(store)!r} is none of these")
    spectra = as_dataset(store if isinstance(store, xr.Dataset) else open_store(store, KIND))
    if name == MODEL:
        return spectra["spectrum"]
    if name == "constant":
        if "constant" not in spectra:
            raise InputError(f"the store given for {opt('constant')} is not that of a self-energy, and has no constant")
        return spectra["constant"]
    order = 0 if name == "norm" else int(name.split()[1])
    return (spectra["spectrum"] * spectra["omega_weight"] * spectra["omega"] ** order).sum("omega", skipna=False)


def _at_scalar_label(name: str, values: xr.DataArray, dim: Hashable, g: xr.DataArray) -> xr.DataArray:
    """Along a dimension that the data lack: the only entry, or the one that the data were selected at."""
    if values.sizes[dim] == 1:
        return values.isel({dim: 0}, drop=True)
    if dim in g.coords and g.coords[dim].ndim == 0 and dim in values.coords:
        position = _positions(values[dim].values, g.coords[dim].values[None])[0]
        if position >= 0:
            return values.isel({dim: position}, drop=True)
    raise InputError(f"{_option(name)} varies along {dim!r}, and the series do not; select one {dim} of it")


def _in_order(name: str, values: xr.DataArray, dim: Hashable, g: xr.DataArray) -> xr.DataArray:
    """Without labels on either side, the entries are taken in their order."""
    if dim not in values.coords or dim not in g.coords:
        if values.sizes[dim] != g.sizes[dim]:
            raise InputError(f"{_option(name)} has {values.sizes[dim]} entries along {dim!r}, the data {g.sizes[dim]}")
        return values
    positions = _positions(values[dim].values, g[dim].values)
    if (positions < 0).any():
        raise InputError(
            f"{_option(name)} has nothing for {dim}={g[dim].values[positions < 0][0]}; give all labels of the data, "
            f"or select one {dim} of it to serve them all"
        )
    return values.isel({dim: positions})


def _positions(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Of each wanted label among the labels, or -1. Numbers need agree only to their printed digits."""
    if labels.dtype.kind not in "fiu" or wanted.dtype.kind not in "fiu":
        places = {str(label): i for i, label in enumerate(labels.tolist())}
        return np.array([places.get(str(label), -1) for label in wanted.tolist()])
    distinct, first = np.unique(labels.astype(float), return_index=True)
    nearest = first[pd.Index(distinct).get_indexer(wanted.astype(float), method="nearest")]
    tolerance = LABEL_ROUNDING * np.abs(wanted).max() if wanted.dtype.kind == "f" else 0
    return np.where(np.abs(labels[nearest] - wanted) <= tolerance, nearest, -1)


def _from_table(name: str, table: pd.DataFrame, g: xr.DataArray, dims: tuple[str, ...]) -> xr.DataArray:
    """The last column has the values. The others name dimensions, or coordinates such as kx and ky."""
    *keys, last = table.columns
    known = [*dims, *(str(c) for c in g.coords if set(g.coords[c].dims) <= set(dims))]
    if not keys or not set(keys) <= set(known):
        raise InputError(
            f"the table for {_option(name)} needs a heading that names its labels and then the value, and has "
            f"{' '.join(map(str, table.columns))}; the series' labels are {', '.join(dict.fromkeys(known))}"
        )
    if table[last].dtype.kind not in "fiu":
        raise InputError(f"the last column of the table for {_option(name)}, {last}, must hold numbers")
    labels = xr.broadcast(*(xr.DataArray(g[key].variable.to_base_variable()) for key in keys))
    of_rows, of_series = [], []  # for each key, the first row that has the same label
    for key, own in zip(keys, labels, strict=True):
        of_rows.append(_positions(table[key].to_numpy(), table[key].to_numpy()).tolist())
        of_series.append(_positions(table[key].to_numpy(), own.values.ravel()).tolist())
    values: dict[tuple[int, ...], float] = {}
    for row, value in zip(zip(*of_rows, strict=True), table[last].tolist(), strict=True):
        if values.setdefault(row, value) != value:
            raise InputError(f"the table for {_option(name)} has two values for one series; add a column of labels")
    found = [values.get(series, np.nan) for series in zip(*of_series, strict=True)]
    return xr.DataArray(np.reshape(found, labels[0].shape).astype(float), dims=labels[0].dims)


def check(known: Mapping[str, np.ndarray], needed: np.ndarray, name_of: Callable[[Cell], str]) -> None:
    """Refuse what is missing or impossible for a series that is `needed`. `name_of` a cell gives its labels."""
    for name, values in known.items():
        if name == MODEL:
            lacking = needed & ~(np.isfinite(values).all(axis=-1) & (values.max(axis=-1) > 0))
            if lacking.any():
                series = f"{name_of(tuple(np.argwhere(lacking)[0]))} ({lacking.sum()} series in all)"
                message = f"{opt('default_model')} has no spectrum for {series}, and one is matched to the data instead"
                warnings.warn(message, SlepdaskWarning, stacklevel=2)
            is_negative = values.min(axis=-1) < -LEAST_DENSITY * np.abs(values).max(axis=-1)
            wrong, cause = needed & is_negative, "negative"
        elif name == "norm":
            wrong, cause = needed & ~(np.isfinite(values) & (values > 0)), "missing or not positive"
        else:
            wrong, cause = needed & ~np.isfinite(values), "missing or not finite"
        if wrong.any():
            raise InputError(f"{_option(name)} is {cause} for {name_of(tuple(np.argwhere(wrong)[0]))}")


def model_weights(model: Any, omega: np.ndarray) -> np.ndarray | None:
    """A default model's weight at each frequency; None where it is matched to the data."""
    if isinstance(model, str):
        return quadrature_weights(omega) if model == "flat" else None
    if callable(model):
        density = np.broadcast_to(np.asarray(model(omega), float), omega.shape)
    else:
        try:
            at, values = np.array((model["omega"], model) if isinstance(model, xr.DataArray) else model, float)
            order = np.argsort(at)
            density = np.interp(omega, at[order], values[order], left=0, right=0)
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError("a default model is a function of omega or a pair (omega, values)") from None
    if not np.isfinite(density).all() or density.min() < 0 or density.max() == 0:
        raise InputError("the default model must be finite, non-negative, and somewhere positive in the omega range")
    return quadrature_weights(omega) * np.maximum(density, LEAST_DENSITY * density.max())
