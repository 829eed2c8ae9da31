"""The labelled ensemble: what every reader returns and `continue_ensemble` takes.

It is a DataArray, NumPy- or Dask-backed, with dimensions ``(bin, ..., tau)`` or ``(bin, ..., matsubara)``.
The dimensions between label the series. A mean has no ``bin`` dimension.

Coordinates
    tau         imaginary time in the units of beta, increasing. Values are real, of either sign.
    matsubara   real frequencies, increasing, of both signs or not. Values are complex.
    error       for a mean, its standard error, shaped like the data. For complex data a complex error holds
                those of the real and imaginary parts, and a real one stands for both. Zero or NaN: unknown.
    sign        (bin[, ...]) the average sign of each bin. The data are then <O sign>.
    beta        (...) where the series differ in temperature; a dimension or not.
    measured    (..., tau) where the series differ in grid: the axis is the union, and this marks each one's points.
    bin_count   (...) where the series differ in their number of bins: the first so many count.
                What these two leave out is NaN, in `error` and `sign` too.
    constant    (...) the constant part of a self-energy, where the file states it.

Attributes, all optional
    beta, omega_max, statistics ("fermion" or "boson")
    ensemble          "bins" (the default), "bootstrap" or "jackknife"
    covariance        of a mean: a DataArray (..., tau, tau2), labelled like the data. For Matsubara data its last
                      two axes are `point` and `point2`, and run over all real parts, then all imaginary parts.
    bins_averaged     how many bins that covariance or error was estimated from
    quantity          "green" (the default) or "self_energy"
    even              True if the file says that the spectrum is even
    zero_temperature  True if the kernel is exp(-tau omega)
    norm              the weight of the spectrum, if the file fixes it in place of a data point
    parts             "real" or "imag" for Matsubara data of which only that part was given; the spectrum is even
    format, source, notes   how the file was understood, for people

Dimensions named ``orbital`` and ``orbital2`` are the rows and columns of a matrix; ``orbital`` alone is its diagonal.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from slepdask.errors import InputError

BIN = "bin"
TAU = "tau"
MATSUBARA = "matsubara"
ROW, COLUMN = "orbital", "orbital2"


def series_name(labelled: xr.DataArray | xr.Dataset, position: Mapping[str, int]) -> str:
    """A series as people would select it, such as ``k=4, orbital=xy``."""
    values = {dim: labelled[dim].values[i] for dim, i in position.items()}
    return ", ".join(f"{d}={v:g}" if isinstance(v, float) else f"{d}={v}" for d, v in values.items()) or "the series"


def check_axis(points: np.ndarray, beta: float, statistics: str, matsubara: bool) -> np.ndarray:
    """Refuse times or frequencies that cannot belong to this beta; return them free of a file's rounding."""
    name = MATSUBARA if matsubara else TAU
    if not np.isfinite(beta) or beta <= 0:
        raise InputError(f"beta must be positive and finite, not {beta}")
    if points.size < 3 or not np.isfinite(points).all():
        raise InputError(f"{name} needs at least 3 values, none of them NaN")
    if (np.diff(points) <= 0).any():
        at = int(np.argmax(np.diff(points) <= 0))
        raise InputError(f"{name} is not sorted: {points[at + 1]:g} follows {points[at]:g}; sort it, and drop repeats")
    if matsubara:
        odd = statistics == "fermion"
        exact = (2 * np.round((points * beta / np.pi - odd) / 2) + odd) * np.pi / beta
        if (off := np.abs(points - exact) > 1e-4 * np.abs(exact) + 1e-3 * np.pi / beta).any():
            raise InputError(
                f"{points[off][0]:g} is no {statistics} Matsubara frequency at beta = {beta:g}; "
                "check --beta and --statistics"
            )
        return exact
    if points[0] < 0:
        raise InputError(f"tau = {points[0]:g} is negative; tau must lie between 0 and beta")
    if points[-1] > beta * (1 + 1e-5):
        raise InputError(f"tau = {points[-1]:g} lies beyond beta = {beta:g}; check --beta, or whether tau is an index")
    return np.minimum(points, beta)
