"""The spectra that a quantity is derived from, and what they hold."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask.continuation.grid import quadrature_weights
from slepdask.errors import InputError
from slepdask.results.joining import on_one_grid
from slepdask.results.stores import open_store
from slepdask.store.spectra import KIND, RECORD

Spectra = xr.Dataset | str | Path | Sequence[xr.Dataset | str | Path]


def as_dataset(spectra: Spectra, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """The dataset itself, or that of one or several stores, backed by Dask."""
    if isinstance(spectra, xr.Dataset):
        return on_one_grid(spectra) if "omega_weight" in spectra.coords and spectra.omega_weight.ndim > 1 else spectra
    return open_store(spectra, KIND, storage_options=storage_options, chunks={})


def whole(array: xr.DataArray, *dims: str) -> xr.DataArray:
    """With one chunk along these dimensions, if it has chunks."""
    return array if array.chunks is None else array.chunk(dict.fromkeys(dims, -1))


def has_replicates(spectra: xr.Dataset) -> bool:
    """Whether enough replicates were kept for a standard deviation."""
    return "spectrum_samples" in spectra and spectra.sizes.get("sample", 0) > 1


def scatter(replicates: xr.DataArray) -> xr.DataArray:
    """The standard deviation of a quantity, or NaN for a series without replicates, of which Dask would warn.

    It must not be made from the estimate: `dask.compute` loses a dataset's variable that another is computed from.
    """
    known = replicates.count("sample") > 1
    return replicates.where(known, 0).std("sample", ddof=1).where(known)


def require_fitting_set(spectra: xr.Dataset, wanted: str) -> None:
    """Refuse spectra that cannot be fitted again for what is `wanted`, such as "gaps"."""
    if RECORD not in spectra:
        raise InputError(
            f"these spectra lack `{RECORD}`, as those of slepdask 0.2 and earlier do, and {wanted} need it; "
            "continue the input again into a new store"
        )
    if not has_whole_grid(spectra):
        raise InputError(f"{wanted} need all of the store's frequencies; select series, but not omega")


def has_whole_grid(spectra: xr.Dataset) -> bool:
    """Whether no frequencies were cut off or left out: the quadrature weights are then those of the grid."""
    omega = np.atleast_1d(spectra.omega.values)
    return omega.size > 1 and np.allclose(spectra.omega_weight, quadrature_weights(omega), rtol=1e-6, atol=0)
