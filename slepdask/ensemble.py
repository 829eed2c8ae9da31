"""The labelled ensemble: what every reader returns and `continue_ensemble` takes.

It is a DataArray, NumPy- or Dask-backed, with dimensions ``(bin, ..., tau)``, ``(bin, ..., matsubara)`` or
``(bin, ..., legendre)``. The dimensions between label the series. A mean has no ``bin`` dimension.

Coordinates
    tau         imaginary time in the units of beta, increasing. Values are real, of either sign; the elements of a
                matrix may be complex.
    matsubara   real frequencies, increasing, of both signs or not. Values are complex.
    legendre    whole numbers l, increasing. Values are G_l = sqrt(2l + 1) ∫ P_l(2 tau/beta - 1) G(tau) dtau, as
                TRIQS normalises them, and are real or complex as G(tau) is.
    kx, ky, kz  (momentum) the Cartesian components of each series' momentum, as many as the lattice has.
    error       for a mean, its standard error, shaped like the data. For complex data a complex error holds
                those of the real and imaginary parts, and a real one stands for both. Zero or NaN: unknown.
    sign        (bin[, ...]) the average sign of each bin. The data are then <O sign>.
    beta        (...) where the series differ in temperature; a dimension or not. NaN for a series not run.
    measured    (..., tau) where the series differ in grid: the axis is the union, and this marks each one's points.
    bin_count   (...) where the series differ in their number of bins: the first so many count.
                What these two leave out is NaN, in `error` and `sign` too.
                A series with no measured point was not run. The two span only the dimensions along which they may
                vary, so that xarray's mean over any other keeps them.
    unreadable  (...) for a series whose file cannot be read, and which is not measured, the message; else "".
    multiplicity  (k) for an average over the lattice's symmetry, how many momenta each entry stands for.
    constant    (...) the constant part of a self-energy, where the file states it.

Attributes, all optional
    beta, omega_min, omega_max, statistics ("fermion" or "boson")
    ensemble          "bins" (the default), "bootstrap" or "jackknife"
    runs_joined       how many files' rows were joined along `bin`
    covariance        of a mean: a DataArray (..., tau, tau2), labelled like the data. For Matsubara data its last
                      two axes are `point` and `point2`, and run over all real parts, then all imaginary parts.
    bins_averaged     how many bins that covariance or error was estimated from
    histogram         True if each value is the average over its cell in tau. Cells meet halfway between the times,
                      and a time at 0 or beta has a half cell.
    reciprocal_vectors  of the lattice: a list of lists, one row a vector, in the Cartesian components of kx, ky, kz
    quantity          "green" (the default) or "self_energy"
    even              True if the file says that the spectrum is even
    zero_temperature  True if the kernel is exp(-tau omega)
    norm              the weight of the spectrum, if the file fixes it in place of a data point
    parts             "real" or "imag" for Matsubara data of which only that part was given; the spectrum is even
    keep_going        True if a series that cannot be read or used is to fail alone
    warnings          those that reading and averaging gave, which a store's history repeats
    format, source, notes   how the file was understood, for people

Dimensions named ``orbital`` and ``orbital2`` are the rows and columns of a matrix; ``orbital`` alone is its diagonal.
"""

import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from slepdask.errors import InputError, SlepdaskWarning, opt

BIN = "bin"
TAU = "tau"
MATSUBARA = "matsubara"
LEGENDRE = "legendre"
AXES = (TAU, MATSUBARA, LEGENDRE)
ROW, COLUMN = "orbital", "orbital2"
MOMENTA = ("kx", "ky", "kz")
UNREADABLE, MULTIPLICITY = "unreadable", "multiplicity"
MIN_POINTS = 3
# How far a file's printed digits may move a point.
FREQUENCY_ROUNDING = 1e-4  # of the frequency itself
FIRST_FREQUENCY_ROUNDING = 1e-3  # of pi/beta
TIME_ROUNDING = 1e-5  # of beta


def from_array(array: Any, *, tau: ArrayLike | None = None, matsubara: ArrayLike | None = None) -> xr.DataArray:
    """Label a plain array (bin, ..., point), or a single curve (point,), as an ensemble.

    One dimension between the bins and the points is named `series`, and several `series0`, `series1` and so on.
    The means of several series have a single bin: (1, ..., point). A DataArray is returned as it is, or with
    the given points if it lacks them.

    >>> from_array(np.ones((20, 4, 3)), tau=[0, 5, 10]).sizes
    Frozen({'bin': 20, 'series': 4, 'tau': 3})
    """
    if tau is not None and matsubara is not None:
        raise InputError("give either `tau` or `matsubara`, not both")
    name, points = (TAU, tau) if matsubara is None else (MATSUBARA, matsubara)
    if isinstance(array, xr.DataArray):
        return array if points is None else _with_points(array, name, points)
    if isinstance(array, str | PathLike):
        raise InputError(f"the data must be an array, not the name of a file; pass slepdask.read({str(array)!r})")
    values = _numbers(array)
    if points is None:
        raise InputError("a plain array (bin, ..., point) needs its points: give `tau` or `matsubara`, or a DataArray")
    between = ["series"] if values.ndim == 3 else [f"series{i}" for i in range(values.ndim - 2)]
    dims = [BIN, *between, name] if values.ndim > 1 else [name]
    return _with_points(xr.DataArray(values, dims=dims), name, points)


def _numbers(array: Any) -> Any:
    """A NumPy array of numbers, or a Dask array as it is. Masked entries become NaN, which is refused by position."""
    refusal = f"the data must be a DataArray or an array of numbers (bin, ..., point), not this {type(array).__name__}"
    if isinstance(array, xr.Dataset):
        raise InputError(f"{refusal}; choose one of its variables: {', '.join(map(str, array.data_vars))}")
    try:
        values = array if hasattr(array, "dask") else np.asarray(array)
    except ValueError:
        raise InputError(f"{refusal}, whose rows differ in length") from None
    if values.ndim == 0 or values.dtype.kind not in "fiuc":
        raise InputError(refusal)
    return np.where(array.mask, np.nan, values) if np.ma.is_masked(array) else values


def _with_points(g: xr.DataArray, name: str, given: ArrayLike) -> xr.DataArray:
    points = np.asarray(given)
    if name == MATSUBARA and points.dtype.kind == "c" and not points.real.any():
        points = points.imag  # given as i w_n
    if points.ndim != 1 or points.dtype.kind not in "fiu":
        raise InputError(f"`{name}` must be one list of real numbers, and is {points.dtype} of shape {points.shape}")
    if name not in g.dims or name in g.coords:
        raise InputError(f"`{name}` is for plain arrays; a DataArray holds its points in the coordinate {name!r}")
    if points.size != g.sizes[name]:
        cure = "; move the axis of that length to the end" if points.size in g.shape else ""
        raise InputError(f"`{name}` has {points.size} values, and the data (bin, ..., {name}) are {g.shape}{cure}")
    return g.assign_coords({name: points})


def with_noise(g: xr.DataArray, *, error: Any = None, covariance: Any = None, sign: Any = None) -> xr.DataArray:
    """The ensemble with this error, covariance or sign in place of its own. Each is labelled or a plain array."""
    if error is not None or covariance is not None:
        if g.sizes.get(BIN, 1) > 1:
            raise InputError(f"bins carry their own errors; {opt('error')} and {opt('covariance')} are for a mean")
        g = g.assign_attrs(covariance=covariance)
    try:
        if error is not None:
            error = error if isinstance(error, xr.DataArray) else g.copy(data=np.broadcast_to(error, g.shape))
            g = g.assign_coords(error=xr.align(g, error, join="exact")[1].variable)
        if sign is not None:
            sign = sign if isinstance(sign, xr.DataArray) else xr.DataArray(np.asarray(sign), dims=BIN)
            g = g.assign_coords(sign=_in_order_of(g, sign).variable)
    except ValueError as mismatch:
        raise InputError(f"`error` or `sign` does not match the data: {mismatch}") from None
    return g


def _in_order_of(g: xr.DataArray, sign: xr.DataArray) -> xr.DataArray:
    """The signs matched to the data by their labels, or by position along a dimension that has other labels."""
    for dim in sign.dims:
        ours, theirs = g.indexes.get(dim), sign.indexes.get(dim)
        if ours is None or theirs is None or ours.size != theirs.size or ours.equals(theirs):
            continue
        if theirs.is_unique and set(theirs) == set(ours):
            sign = sign.isel({dim: theirs.get_indexer(ours)})
        else:
            message = f"`sign` has other labels along {dim!r} than the data, and is matched by position; give it theirs"
            warnings.warn(message, SlepdaskWarning, stacklevel=2)
    return sign


def doubt_about_joining(g: xr.DataArray, kind: str | None) -> str | None:
    """What to warn of if the rows are of this kind. Resampled means scatter about the mean of their own run."""
    if kind not in ("jackknife", "bootstrap") or "runs_joined" not in g.attrs:
        return None
    return (
        f"the {kind} means of {g.attrs['runs_joined']} files are joined as one set, so the errors are wrong if each "
        "file was resampled on its own; then give the bins behind them, or keep the files apart with "
        f"{opt('stack', 'file')}"
    )


def series_name(labelled: xr.DataArray | xr.Dataset, position: Mapping[str, int]) -> str:
    """A series as people would select it, such as ``k=4, orbital=xy``."""
    return label_text({dim: labelled[dim].values[i] for dim, i in position.items()})


def label_text(labels: Mapping[str, Any]) -> str:
    """The name of the series with this label along each dimension."""
    pairs = (f"{dim}={label:g}" if isinstance(label, float) else f"{dim}={label}" for dim, label in labels.items())
    return ", ".join(pairs) or "the series"


def check_axis(name: str, points: np.ndarray, beta: float, statistics: str) -> np.ndarray:
    """Refuse points of this axis that cannot belong to this beta; return them free of a file's rounding."""
    if not np.isfinite(beta) or beta <= 0:
        raise InputError(f"beta must be positive and finite, not {beta}")
    if points.size < MIN_POINTS or not np.isfinite(points).all():
        raise InputError(f"{name} needs at least {MIN_POINTS} values, none of them NaN")
    if (np.diff(points) <= 0).any():
        at = int(np.argmax(np.diff(points) <= 0))
        raise InputError(f"{name} is not sorted: {points[at + 1]:g} follows {points[at]:g}; sort it, and drop repeats")
    if name == LEGENDRE:
        if points[0] < 0 or (points != np.round(points)).any():
            raise InputError("the coordinate 'legendre' must hold the orders l, which are whole numbers from 0")
        return points
    if name == MATSUBARA:
        odd = statistics == "fermion"
        exact = (2 * np.round((points * beta / np.pi - odd) / 2) + odd) * np.pi / beta
        rounding = FREQUENCY_ROUNDING * np.abs(exact) + FIRST_FREQUENCY_ROUNDING * np.pi / beta
        if (off := np.abs(points - exact) > rounding).any():
            raise InputError(
                f"{points[off][0]:g} is no {statistics} Matsubara frequency at beta = {beta:g}; check {opt('beta')} "
                f"and {opt('statistics')}"
            )
        return exact
    if points[0] < 0:
        raise InputError(f"tau = {points[0]:g} is negative; tau must lie between 0 and beta")
    if points[-1] > beta * (1 + TIME_ROUNDING):
        raise InputError(
            f"tau = {points[-1]:g} lies beyond beta = {beta:g}; check {opt('beta')}, or whether tau is an index"
        )
    return np.minimum(points, beta)
