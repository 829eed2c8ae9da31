"""Weights and bounds for new windows, from a store alone."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask.continuation.uncertainty import record
from slepdask.continuation.uncertainty.bounds import Window, Windows, open_ends
from slepdask.errors import InputError, opt
from slepdask.results.derived.stored import as_dataset, has_replicates, require_fitting_set, scatter, whole
from slepdask.settings import labelled_windows
from slepdask.store.attributes import settings_of
from slepdask.store.spectra import RECORD, RECORD_DIM, describe


def window_bounds(
    spectra: xr.Dataset | str | Path,
    windows: str | Window | Sequence[str | Window] | Mapping[str, str | Window],
    *,
    sharp_windows: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The weight in each window and its 95% bounds, as a job with these windows would have given them.

    Parameters
    ----------
    spectra : Dataset, str or Path
        A store of spectra, or its dataset or a selection from it. The input is not needed.
    windows : list or dict
        Each is ``"LO:HI"``, a pair of numbers or a function f(omega). A dict gives them labels.
    sharp_windows : bool, optional
        Whether edges are jumps, and not one grid step wide. The default is the job's choice.
    storage_options : dict, optional
        For a store at a URL.

    Returns
    -------
    Dataset
        `window_weight`, `window_lower` and `window_upper` along `window`, and `window_std` if the store has the
        replicates. They are NaN for a series that is not done. Bounds can be quoted where `verdict`, which comes
        along, is sound. The result is lazy if a Dask-backed dataset was given.

    Raises
    ------
    InputError
        If the store was written by slepdask 0.2 or earlier, which kept too little of the data.

    Examples
    --------
    >>> import slepdask
    >>> g = slepdask.synthetic_ensemble(momenta=1, bins=50)
    >>> spectra = slepdask.continue_ensemble(g, omega_max=5, omega_points=101, samples=0)
    >>> found = slepdask.window_bounds(spectra, ["-5:5"])
    >>> round(found.window_lower.item(), 1), round(found.window_upper.item(), 1)
    (1.0, 1.0)
    """
    dataset = as_dataset(spectra, storage_options)
    require_fitting_set(dataset, "bounds")
    labelled, settings = labelled_windows([] if windows is None else windows), settings_of(dataset)
    if not labelled:
        raise InputError(f"no window is given; give {opt('window')} a range such as -1:1")
    sharp = settings["sharp_windows"] if sharp_windows is None else sharp_windows
    arrays = Windows.of(list(labelled.values()), dataset.omega.values, sharp, open_ends(settings))

    cells = xr.DataArray(arrays.cells, {"window": np.array(list(labelled), object)}, ("window", "omega"))
    cells = cells * dataset.omega_weight.variable
    lower, upper = xr.apply_ufunc(
        lambda numbers: tuple(record.bounds(numbers, arrays)),
        whole(dataset[RECORD], RECORD_DIM),
        input_core_dims=[[RECORD_DIM]],
        output_core_dims=[["window"], ["window"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={"output_sizes": {"window": len(labelled)}},
    )
    found = {
        "window_weight": xr.dot(dataset.spectrum, cells, dim="omega"),
        "window_lower": lower,
        "window_upper": upper,
    }
    if has_replicates(dataset):
        found["window_std"] = scatter(xr.dot(dataset.spectrum_samples, cells, dim="omega"))
    result = xr.Dataset(
        {name: array.drop_attrs(deep=False).assign_attrs(describe(name)) for name, array in found.items()}
    )
    result = result.assign(verdict=dataset.verdict)
    return result if isinstance(spectra, xr.Dataset) else result.compute()
