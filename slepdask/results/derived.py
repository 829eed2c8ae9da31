"""Quantities derived from stored spectra, each with its scatter over the replicates.

Each function takes a store or its dataset, and returns a dataset with the value and its `_std`.
Dask-backed input gives lazy output.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal import find_peaks

from slepdask.continuation.transforms import retarded
from slepdask.errors import InputError
from slepdask.store.opening import open_store
from slepdask.store.spectra import KIND

Spectra = xr.Dataset | str | Path


def _with_samples(spectra: Spectra) -> xr.Dataset:
    if not isinstance(spectra, xr.Dataset):
        spectra = open_store(spectra, KIND)
        spectra = spectra.chunk(dict.fromkeys(spectra.status.dims, 1))
    if spectra.sizes.get("sample", 0) < 2:
        raise InputError("errors of derived quantities need the replicates; continue again and keep the samples")
    return spectra


def _derive(spectra: xr.Dataset, name: str, function: Callable[[xr.DataArray], xr.DataArray]) -> xr.Dataset:
    samples = function(spectra.spectrum_samples)
    return xr.Dataset({name: function(spectra.spectrum), f"{name}_std": samples.std("sample", ddof=1)}).drop_attrs()


def moments(spectra: Spectra, orders: Sequence[int] = (0, 1, 2)) -> xr.Dataset:
    """`moment` = ∫omega^order A(omega) domega, along `order`. They are not divided by the norm."""
    spectra = _with_samples(spectra)
    powers = spectra.omega_weight * spectra.omega ** xr.DataArray(list(orders), coords={"order": list(orders)})
    return _derive(spectra, "moment", lambda a: xr.dot(a, powers, dim="omega"))


def green_function(spectra: Spectra) -> xr.Dataset:
    """`green_real` and `green_imag` of G(omega + i0), by Kramers-Kronig; for bosons, of chi(omega + i0)."""
    spectra = _with_samples(spectra)
    statistics = "fermion" if spectra.attrs["settings"]["zero_temperature"] else spectra.attrs["statistics"]

    def transform(a: xr.DataArray) -> xr.DataArray:
        return xr.apply_ufunc(
            retarded, a, input_core_dims=[["omega"]], output_core_dims=[["omega"]], dask="parallelized",
            output_dtypes=[complex], kwargs={"omega": spectra.omega.values, "statistics": statistics},
        )  # fmt: skip

    real = _derive(spectra, "green_real", lambda a: transform(a).real)
    return real.assign(_derive(spectra, "green_imag", lambda a: transform(a).imag))


def _bosonic(spectra: Spectra) -> xr.Dataset:
    spectra = _with_samples(spectra)
    if spectra.attrs["statistics"] != "boson":
        raise InputError("Im chi and S(omega) belong to bosons, and these spectra are fermionic")
    return spectra


def susceptibility(spectra: Spectra) -> xr.Dataset:
    """`im_chi` = pi omega A(omega), for bosons; pi A(omega) at zero temperature."""
    spectra = _bosonic(spectra)
    factor = np.pi * (1 if spectra.attrs["settings"]["zero_temperature"] else spectra.omega)
    return _derive(spectra, "im_chi", lambda a: a * factor)


def structure_factor(spectra: Spectra) -> xr.Dataset:
    """`structure_factor` = Im chi/(pi (1 - exp(-beta omega))), so that G(tau) = ∫S(omega) exp(-tau omega)."""
    spectra = _bosonic(spectra)
    if spectra.attrs["settings"]["zero_temperature"]:
        return _derive(spectra, "structure_factor", lambda a: a)
    beta = spectra["beta"] if "beta" in spectra.coords else spectra.attrs["beta"]
    x = spectra.omega * beta
    size = abs(x).clip(min=1e-30)
    factor = size / -np.expm1(-size) * np.exp(x.clip(max=0)) / beta
    return _derive(spectra, "structure_factor", lambda a: a * factor)


def peak_positions(spectra: Spectra, count: int = 4, prominence: float = 0.05) -> xr.Dataset:
    """The `count` most prominent maxima, in order of frequency along `peak`, and NaN where there are fewer.

    A peak must rise by `prominence` times the highest value. A replicate's peak is its maximum between the
    neighbouring minima of `spectrum`; `found` is the fraction of replicates that have one there.
    """
    spectra = _with_samples(spectra)
    samples = spectra.spectrum_samples
    outputs = xr.apply_ufunc(
        _peaks, spectra.spectrum, samples if samples.chunks is None else samples.chunk(sample=-1),
        input_core_dims=[["omega"], ["sample", "omega"]], output_core_dims=[["peak"]] * 3, vectorize=True,
        kwargs={"omega": spectra.omega.values, "count": count, "prominence": prominence}, keep_attrs=False,
        dask="parallelized", output_dtypes=[float] * 3, dask_gufunc_kwargs={"output_sizes": {"peak": count}},
    )  # fmt: skip
    return xr.Dataset(dict(zip(("position", "position_std", "found"), outputs, strict=True)))


def _peaks(
    spectrum: np.ndarray, samples: np.ndarray, *, omega: np.ndarray, count: int, prominence: float
) -> tuple[np.ndarray, ...]:
    result = np.full((3, count), np.nan)
    if np.isnan(spectrum).any():
        return tuple(result)
    rows = np.vstack([spectrum, samples[~np.isnan(samples).any(axis=1)]])
    tops, properties = find_peaks(spectrum, prominence=prominence * np.abs(spectrum).max())
    valleys = [0, *(a + spectrum[a:b].argmin() for a, b in pairwise(tops)), omega.size - 1]
    for slot, i in enumerate(np.sort(np.argsort(-properties["prominences"])[:count])):
        low, high = valleys[i], valleys[i + 1]
        at = low + rows[:, low : high + 1].argmax(axis=1)
        inside = (low < at) & (at < high)
        near = at[inside, None] + [-1, 0, 1]
        x, y = omega[near], np.take_along_axis(rows[inside], near, axis=1)
        slope, middle = np.diff(y) / np.diff(x), (x[:, 1:] + x[:, :-1]) / 2
        vertex = middle[:, 0] + np.diff(middle)[:, 0] * slope[:, 0] / (slope[:, 0] - slope[:, 1])  # of a parabola
        result[:, slot] = vertex[0], vertex[1:].std(ddof=1) if vertex.size > 2 else np.nan, inside[1:].mean()
    return tuple(result)
