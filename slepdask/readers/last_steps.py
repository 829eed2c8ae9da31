"""The steps that every format shares, from what a reader found to the contract of `slepdask.ensemble`."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, COLUMN, MATSUBARA, ROW, TAU
from slepdask.errors import opt
from slepdask.readers import axes, companion_files, error_files, limits
from slepdask.readers.arrays import lazy, named_arrays
from slepdask.readers.request import Request

_ROUNDING = 1e-12  # an imaginary part this far below the values is zero
_NOISE_LEVELS, _NEGLIGIBLE = 3, 1e-6  # one that is dropped gets a warning if it passes both its noise and this share
_SUM_RULE = 0.05  # G(0) + G(beta) this close to 1 shows fermions


def finish(request: Request, g: xr.DataArray) -> xr.DataArray:
    """The ensemble, from a reader's array whose last axis may still be a mere index."""
    limits.check_sizes(request, g.sizes, g.dims[-1])
    if g.sizes.get(ROW) == g.sizes.get(COLUMN) == 1:
        g = g.squeeze([ROW, COLUMN], drop=True)
    if g.dtype not in (np.float64, np.complex128):
        g = g.astype(complex if g.dtype.kind == "c" else float)
    if "beta" in g.coords and request.beta is not None:
        raise request.error(f"its series have their own beta; leave out {opt('beta')}")
    g = _with_files(request, axes.resolve(request, g))
    if MATSUBARA in g.dims and g.dtype.kind != "c":
        g = g.copy(data=1j * g.data) if g.attrs.get("parts") == "imag" else g.astype(complex).assign_attrs(parts="real")
    elif MATSUBARA not in g.dims and g.dtype.kind == "c" and not _is_complex_matrix(g):
        g = _real_part(request, g)
    if BIN in g.dims and "error" in g.coords:
        request.note("the errors come from the bins, not from those in the file")
        g = g.drop_vars("error")
    if "covariance" in g.attrs:
        g.attrs["covariance"] = labelled_covariance(g, g.attrs["covariance"].to_numpy())
    return _with_kernel(request, g).rename("g")


def _with_kernel(request: Request, g: xr.DataArray) -> xr.DataArray:
    """State the temperature and the statistics, as far as they are known."""
    known = {"beta": request.beta, "statistics": request.statistics}
    if axes.is_zero_temperature(request, g):
        g = g.assign_attrs(zero_temperature=True)
        if not request.zero_temperature:
            request.note(f"beta = {request.beta:g} stands for zero temperature")
            known["beta"] = None
    if request.statistics is None and TAU in g.dims and not g.attrs.get("zero_temperature"):
        known["statistics"] = _assumed_statistics(request, g)
    return g.assign_attrs({name: value for name, value in known.items() if value is not None})


def labelled_covariance(g: xr.DataArray, values: Any) -> xr.DataArray:
    """The covariance of `g` as the contract has it. That of Matsubara data with one part is padded with zeros."""
    *series, axis = g.dims
    coords: dict[Any, Any] = {dim: g[dim].to_numpy() for dim in series if dim in g.coords}
    if axis != MATSUBARA:
        points = dict.fromkeys((axis, f"{axis}2"), g[axis].to_numpy())
        return xr.DataArray(values, coords | points, [*series, *points])
    missing = 2 * g.shape[-1] - values.shape[-1]
    padding = (missing, 0) if g.attrs.get("parts") == "imag" else (0, missing)
    values = np.pad(values, [(0, 0)] * len(series) + [padding] * 2) if missing else values
    return xr.DataArray(values, coords, [*series, "point", "point2"])


def _with_files(request: Request, g: xr.DataArray) -> xr.DataArray:
    """Attach the errors and the covariance that the options name."""
    if request.errors:
        g = error_files.with_errors(request, g, Path(request.errors))
    if request.covariance:
        values = companion_files.array(request, Path(request.covariance), opt("covariance"))
        size = round(len(values) ** 0.5) if values.ndim else 0
        if values.shape == (size * size, 3):  # rows of i, j, value
            values = values[np.lexsort((values[:, 1], values[:, 0])), 2]
        g = named_arrays.with_covariance(request, g, values[:, 0] if values.shape[1:] == (1,) else values)
        request.note(f"covariance from {request.covariance}")
    covariance = g.attrs.get("covariance")
    has_both_parts = MATSUBARA in g.dims and g.dtype.kind == "c" and "parts" not in g.attrs
    if covariance is not None and has_both_parts and covariance.shape[-1] == g.shape[-1]:
        raise request.error("the covariance of complex data must run over all real parts, then all imaginary parts")
    if covariance is not None and request.conjugated:  # whichever file it comes from, it is that of the stored values
        signs = np.repeat([1, -1], g.shape[-1])
        g = g.assign_attrs(covariance=covariance * np.outer(signs, signs))
        request.note("the covariance was conjugated with the data")
    return g


def _is_complex_matrix(g: xr.DataArray) -> bool:
    """Whether these are matrices with an imaginary part beyond rounding. Those on disk are not searched for one."""
    if ROW not in g.dims or COLUMN not in g.dims or g.attrs.get("parts") == "imag":
        return False
    return bool(g.chunks or np.nanmax(np.abs(g.data.imag)) > _ROUNDING * np.nanmax(np.abs(g.data.real)))


def _real_part(request: Request, g: xr.DataArray) -> xr.DataArray:
    """Outside a matrix, G(tau) and G_l are real. The first series shows whether the imaginary part is only noise.

    One that is more is kept, so that the continuation can flag the series that lose by dropping it.
    """
    if g.attrs.get("parts") == "imag":
        raise request.error(f"data in {g.dims[-1]} need a real part; name that column g in {opt('columns')}")
    part = lazy.sample(g)
    mean, noise = part.to_numpy(), np.zeros(1)
    if BIN in g.dims:
        mean, noise = mean.mean(axis=0), mean.imag.std(axis=0) / np.sqrt(max(1, len(mean) - 1))
    elif "error" in g.coords:
        noise = np.nan_to_num(np.abs(part["error"].to_numpy()))
    if not noise.any():
        noise = np.diff(mean.imag) / np.sqrt(2)
    real, imaginary, noise_level = (np.sqrt(np.mean(x**2)) for x in (mean.real, mean.imag, noise))
    if imaginary > max(_NOISE_LEVELS * noise_level, _NEGLIGIBLE * real):
        request.warn(
            f"the imaginary part is {imaginary / real:.2g} times the real one; only the real part will be continued"
        )
        return g
    if imaginary:
        request.note("the imaginary part is within the noise and was dropped")
    g = g.copy(deep=False, data=g.data.real.copy())
    return g.assign_coords({name: g[name].variable.real for name in ("error", "sign") if name in g.coords})


def _assumed_statistics(request: Request, g: xr.DataArray) -> str | None:
    """Fermions are the default. That goes without a warning only where the data obey their sum rule."""
    if "measured" in g.coords:
        return None
    part = lazy.sample(g)
    if ROW in g.dims and COLUMN in g.dims:
        part = part.isel({ROW: 0, COLUMN: 0})
    mean = part.to_numpy().mean(axis=0) if BIN in g.dims else part.to_numpy()
    tau = g[TAU].to_numpy()
    missing_steps = np.clip(((request.beta or tau[-1]) - tau[-1] + tau[0]) / (tau[-1] - tau[-2]), 0, 1)
    at_beta = mean[..., -1] + missing_steps * (mean[..., -1] - mean[..., -2])
    weight = np.median(np.abs(mean[..., 0] + at_beta))
    weight /= abs(part["sign"].to_numpy().mean()) if "sign" in g.coords else 1
    if not np.isfinite(weight):
        return None
    if abs(weight - 1) < _SUM_RULE:
        request.note("the statistics is not stated; G(0) + G(beta) is 1, as for fermions")
    else:
        request.warn(
            f"the statistics is not stated and fermions are assumed, but G(0) + G(beta) is about {weight:.3g}, not 1; "
            f"give {opt('statistics')}"
        )
    return "fermion"
