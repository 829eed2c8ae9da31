"""Any HDF5 dataset, with the axis, errors and parameters that stand beside it."""

from __future__ import annotations

import posixpath
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from slepdask.errors import opt
from slepdask.readers.arrays import hdf5_file, lazy, named_arrays, points
from slepdask.readers.arrays.lazy import IMAGINARY_WORDS, REAL_WORDS
from slepdask.readers.arrays.stored import Hdf5Array
from slepdask.readers.request import Request

if TYPE_CHECKING:
    import h5py

# The words by which the fields of a compound are known.
_ERROR = {"err", "error", "errors", "errorbar", "std", "stderr", "stddev", "sem", "uncertainty"}
_AXIS = {"tau", "time", "matsubara", "omega", "wn", "iw", "iwn", "freq", "frequency", "legendre"}


def _datasets(file: h5py.Group) -> dict[str, Hdf5Array]:
    """Every dataset, by its path. One that has several paths has the first."""
    found: dict[str, Any] = {}
    file.visititems(lambda name, item: found.update({name: item}))
    return {name: Hdf5Array.of(item) for name, item in found.items() if hdf5_file.is_dataset(item)}


def _fields_named(array: Hdf5Array, words: set[str]) -> list[str]:
    """The fields of a compound that have one of these words in their names, as `G_re` has "re"."""
    return [name for name in array.fields if words & set(name.lower().replace("_", " ").split())]


def _by_field_names(request: Request, array: Hdf5Array) -> Hdf5Array:
    """The array as it is, or a complex compound with its parts in the order that their names give."""
    if len(array.fields) != 2:
        return array
    real, imaginary, errors = (_fields_named(array, words) for words in (REAL_WORDS, IMAGINARY_WORDS, _ERROR))
    if len(real) == len(imaginary) == 1 and real != imaginary and len(errors) != 1:
        return array.reading(*real, *imaginary)
    fields = f"the fields {' and '.join(array.fields)} of {array.name}"
    if len(errors) == 1 or len(_fields_named(array, _AXIS)) == 1:
        raise request.error(f"{fields} are no real and imaginary part; save each as a dataset of its own")
    request.warn(f"{fields} are taken as the real and the imaginary part; call them re and im to confirm it")
    return array


def _value_and_error(request: Request, array: Hdf5Array) -> dict[str, Hdf5Array]:
    """The data as "g", and also their "error" if they are a compound of a real value and that."""
    errors = _fields_named(array, _ERROR)
    if len(errors) != 1 or _fields_named(array, IMAGINARY_WORDS):
        return {"g": array}
    (value,) = set(array.fields) - set(errors)
    request.note(f"the values are the field {value}, and their errors the field {errors[0]}")
    return {"g": array.reading(value), "error": array.reading(*errors)}


def attribute(item: h5py.HLObject, *names: str) -> Any:
    """The first of these attributes that the item has, or None."""
    return next((named_arrays.scalar(item.attrs[name]) for name in names if name in item.attrs), None)


def load(request: Request, dataset: h5py.Dataset) -> np.ndarray:
    """All of a dataset, unless it declares more than may be loaded."""
    return lazy.load(request, _by_field_names(request, Hdf5Array.of(dataset)))


def scalar(request: Request, dataset: h5py.Dataset) -> Any:
    """The one number or string in a dataset."""
    return named_arrays.scalar(load(request, dataset))


def labelled(request: Request, dataset: h5py.Dataset, dims: list[str], axis: str) -> xr.DataArray:
    """A dataset with these dimensions, which stays on disk if it is large."""
    if dataset.ndim != len(dims):
        raise request.error(
            f"{dataset.name} has shape {dataset.shape}, where {','.join(dims)} is due; check {opt('format')}"
        )
    return lazy.labelled(request, _by_field_names(request, Hdf5Array.of(dataset)), dims, axis)


def read(request: Request) -> xr.DataArray:
    with hdf5_file.opened(request.path) as file:
        datasets = _datasets(file)
        others = (*named_arrays.COMPANIONS, *(request.dims or ()))
        choices = [
            name
            for name, array in datasets.items()
            if array.ndim and array.dtype.kind in "iufc" and posixpath.basename(name).lower() not in others
        ]
        name = request.choose(points.without_points(request, choices), "g", "data")
        found: dict[str, Any] = {}
        stored: dict[str, Any] = {}
        for group in ("", posixpath.dirname(name)):  # the nearer one wins
            beside = {posixpath.basename(key): x for key, x in datasets.items() if posixpath.dirname(key) == group}
            found |= {key if key in others else key.lower(): x for key, x in beside.items()}
        for item in (file, file[name].parent, file[name]):
            stored |= {key.lower(): item.attrs[key] for key in item.attrs if key.lower() in named_arrays.STATED}
    arrays = {key: found[key] for key in others if key in found} | _value_and_error(request, datasets[name])
    g = named_arrays.assemble(request, {key: _by_field_names(request, x) for key, x in arrays.items()}, stored)
    return points.with_stored_points(request, g, datasets, name)
