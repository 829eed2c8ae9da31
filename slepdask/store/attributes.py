"""A store's attributes, in forms that strict JSON and NetCDF can both hold."""

import json
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr


def plain(value: Any) -> Any:
    """`value` as strict JSON data: no NumPy types, tuples or NaN."""
    return json.loads(
        json.dumps(value, allow_nan=False, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))
    )


def portable(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes as they are written: numbers, text and flat lists stay, and all else becomes JSON text."""

    def is_simple(value: Any) -> bool:
        return isinstance(value, str | int | float) and not isinstance(value, bool)

    def is_flat(value: Any) -> bool:
        return is_simple(value) or (isinstance(value, list) and all(map(is_simple, value)))

    return {name: value if is_flat(value) else json.dumps(value) for name, value in plain(attrs).items()}


class StoredSettings(dict[str, Any], numbers.Number):  # type: ignore[misc]
    """The attribute `settings` of an opened store, which is a dict and which `to_netcdf` writes as JSON text.

    Released programs rely on both. xarray's `to_netcdf` refuses every attribute that is not text, a sequence, an array
    or a `Number`, and of these a dict can also be only the last. Its engines then convert the value with NumPy.
    """

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(json.dumps(self).encode())


def read_settings(attrs: Mapping[str, Any]) -> StoredSettings:
    """The settings among these attributes, be they JSON text, as on disk, or a dict, as in formats 1 and 2."""
    settings = attrs["settings"]
    return StoredSettings(settings if isinstance(settings, Mapping) else json.loads(settings))


def settings_of(spectra: xr.Dataset) -> StoredSettings:
    """The settings of the job that made these spectra, however they were opened."""
    return read_settings(spectra.attrs)


def with_settings(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes as slepdask's functions return them, with any `settings` as a dict."""
    return dict(attrs) | ({"settings": read_settings(attrs)} if "settings" in attrs else {})
