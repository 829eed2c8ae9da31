"""Several stores of spectra as one dataset, with their parameters as dimensions and on one grid.

`parameters` finds what tells the stores apart, `frequencies` makes the common grid, and `arrays` reads a joined
variable from the stores on demand. A combination of parameters that has no store is blank, with the status MISSING.
"""

import functools
import uuid
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from slepdask.continuation.grid import quadrature_weights
from slepdask.ensemble import AXES
from slepdask.errors import InputError
from slepdask.results.joining import frequencies
from slepdask.results.joining.arrays import Layout, blank
from slepdask.results.joining.parameters import Parameters
from slepdask.store.attributes import settings_of, with_settings
from slepdask.store.history import History, history_of

CHOSEN = "chosen_"  # comes before the name of a variable, such as `method`, that a dimension has taken
_MEANING = ("statistics", "zero_temperature", "self_energy")  # the settings that say what a spectrum is
_MOST_PIECES = 1000  # more would be slow to join
_OF_ONE_STORE = ("chunking", "identity", "fingerprint", "input_hash")


def joined(stores: Sequence[xr.Dataset], names: Sequence[str], chunks: Any = None) -> xr.Dataset:
    """The stores as one dataset, which is read on demand. `names` are their paths, and `chunks` is as for xarray."""
    _check_alike(stores, names)
    history = _history(stores)
    stores, names = _with_the_same_dimensions(stores, names)
    parameters = Parameters.of(stores, names)
    stores = [store.drop_vars(parameters.names & set(store.coords)) for store in stores]
    omega = frequencies.common_grid([store["omega"].values for store in stores])
    layout = Layout(stores, parameters.axes, parameters.places, _common_labels(stores), omega)

    coords: dict[Hashable, Any] = {**parameters.coordinates(), **_other_coordinates(stores, layout)}
    for dim, labels in {**layout.labels, "omega": omega}.items():
        if labelled := [store[dim] for store in stores if dim in store.coords]:
            coords[dim] = dim, np.asarray(labels), labelled[0].attrs
    coords["omega_weight"] = "omega", quadrature_weights(omega), stores[0]["omega_weight"].attrs
    variables = dict.fromkeys(name for store in stores for name in store.data_vars)
    data = {f"{CHOSEN}{name}" if name in coords else name: layout.variable(name) for name in variables}
    dataset = xr.Dataset(data, coords, _attributes(stores, omega))
    dataset.encoding["history"] = history
    if chunks is None:
        return dataset
    return dataset.chunk(layout.chunks() | chunks if isinstance(chunks, dict) else chunks, token=uuid.uuid4().hex)


def on_one_grid(spectra: xr.Dataset) -> xr.Dataset:
    """Spectra that `xarray.concat` has put on the union of their grids, with NaN between each one's own points."""
    dims = [dim for dim in spectra["omega_weight"].dims if dim != "omega"]
    if len(dims) != 1:
        raise InputError("these spectra have different frequencies; join their stores with slepdask.open_store")
    (dim,), pieces = dims, []
    for position in range(spectra.sizes[dims[0]]):
        piece = spectra.isel({dim: position}).assign_coords({dim: spectra[dim].values[position]})
        piece.attrs = {name: value for name, value in spectra.attrs.items() if name != "beta"}  # the first one's
        pieces.append(piece.isel(omega=piece["omega_weight"].notnull().values))
    result = joined(pieces, ["spectra"] * len(pieces))
    return result.sel({dim: spectra[dim].values}) if dim in spectra.coords else result.drop_vars([dim])


def _check_alike(stores: Sequence[xr.Dataset], names: Sequence[str]) -> None:
    def meaning(store: xr.Dataset) -> dict[str, Any]:
        settings = settings_of(store)
        axis = [name for name in AXES if name in store.dims]
        return {name: settings.get(name) or None for name in _MEANING} | {"axis of the data": axis}

    for store, name in zip(stores, names, strict=True):
        if not {"spectrum", "status"} <= set(store.data_vars) or "settings" not in store.attrs:
            raise InputError(f"{name} is no store of spectra, and only those can be joined; open it by itself")
        if "omega" not in store.dims or store.sizes["omega"] < 2:
            raise InputError(f"{name} has a single frequency; join the whole stores, and then select omega")
        for what, value in meaning(store).items():
            if value != meaning(stores[0])[what]:
                raise InputError(f"{name} differs from {names[0]} in its {what}, so they cannot be joined")


def _with_the_same_dimensions(stores: Sequence[xr.Dataset], names: Sequence[str]) -> tuple[list[xr.Dataset], list[str]]:
    """Cut the stores along each dimension that not all have, such as a beta that in others is a single number.

    They are also cut along one whose labels they have divided among them, so that it is put together again.
    """

    def is_divided(dim: Hashable) -> bool:
        labels = [label for store in stores for label in store.get_index(dim)]
        return len(set(labels)) == len(labels) <= _MOST_PIECES

    common = [dim for dim in stores[0]["status"].dims if all(dim in store["status"].dims for store in stores)]
    shared = set(common) - {next(filter(is_divided, common), None)}
    pieces = []
    for store, name in zip(stores, names, strict=True):
        own = {dim: store[dim].variable for dim in store["status"].dims if dim not in shared}
        labelled = store.assign_coords(own)
        for index in np.ndindex(*(labels.size for labels in own.values())):
            pieces.append((labelled.isel(dict(zip(own, index, strict=True))), name))
    return [store for store, _ in pieces], [name for _, name in pieces]


def _common_labels(stores: Sequence[xr.Dataset]) -> dict[Hashable, pd.Index]:
    """For each of the stores' own dimensions but omega, the labels that any of them has."""
    labels = {}
    for dim in dict.fromkeys(dim for store in stores for dim in store.dims if dim != "omega"):
        indexes = [store.get_index(dim) for store in stores if dim in store.dims]
        if all(index.equals(indexes[0]) for index in indexes):
            labels[dim] = indexes[0]
        elif all(index.is_unique for index in indexes):
            union = functools.reduce(lambda a, b: a.union(b, sort=False), indexes)
            labels[dim] = union.sort_values() if union.dtype.kind in "fiu" else union
        else:
            raise InputError(f"the stores differ in their labels of {dim}, and some repeat; they cannot be joined")
    return labels


def _other_coordinates(stores: Sequence[xr.Dataset], layout: Layout) -> dict[Hashable, xr.Variable]:
    """Those such as kx. Each gets the parameters' dimensions only if the stores disagree on it."""
    coords = {}
    for name in dict.fromkeys(name for store in stores for name in store.coords):
        if name in layout.labels or name in ("omega", "omega_weight"):
            continue
        variable = layout.variable(name).load()
        rows = variable.values.reshape(-1, *variable.shape[len(layout.axes) :])
        known = ~pd.isna(rows) & (rows != blank(name, rows.dtype))
        first = np.take_along_axis(rows, known.argmax(axis=0)[None], axis=0)[0]
        agree = (~known | (rows == first)).all()
        coords[name] = xr.Variable(variable.dims[len(layout.axes) :], first, variable.attrs) if agree else variable
    return coords


def _history(stores: Sequence[xr.Dataset]) -> History | None:
    """A line for each command, and each warning once."""
    known = [history for store in stores if (history := history_of(store)) is not None]
    commands = dict.fromkeys(history.command for history in known)
    given = dict.fromkeys(warning for history in known for warning in history.warnings)
    return History("\n".join(commands), list(given)) if known else None


def _attributes(stores: Sequence[xr.Dataset], omega: np.ndarray) -> dict[str, Any]:
    """What all stores agree on. A setting in which they differ is None, but for a given range and the replicates."""
    attrs = {
        name: value
        for name, value in stores[0].attrs.items()
        if name not in _OF_ONE_STORE and all(np.array_equal(store.attrs.get(name, ""), value) for store in stores)
    }
    each = [settings_of(store) for store in stores]
    settings = {name: value if all(s.get(name) == value for s in each) else None for name, value in each[0].items()}
    for name, end in (("omega_min", omega[0]), ("omega_max", omega[-1])):
        if settings.get(name) is None and all(s.get(name) is not None for s in each):
            settings[name] = float(end)
    settings["samples"] = max(s["samples"] for s in each)
    oldest = min(stores, key=lambda store: store.attrs["format_version"])
    return with_settings(
        {name: oldest.attrs[name] for name in ("format_version", "slepdask_version", "kernel") if name in oldest.attrs}
        | attrs
        | {"settings": settings, "omega_max": max(store.attrs["omega_max"] for store in stores)}
    )
