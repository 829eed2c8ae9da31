"""The steps that every format shares, from what a reader found to the contract of `slepdask.ensemble`."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, COLUMN, MATSUBARA, ROW, TAU
from slepdask.readers import axes
from slepdask.readers.arrays import lazy, named_arrays
from slepdask.readers.request import Request
from slepdask.readers.tables import table


def finish(request: Request, g: xr.DataArray) -> xr.DataArray:
    if g.sizes.get(ROW) == g.sizes.get(COLUMN) == 1:
        g = g.squeeze([ROW, COLUMN], drop=True)
    if g.dtype not in (np.float64, np.complex128):
        g = g.astype(complex if g.dtype.kind == "c" else float)
    if "beta" in g.coords and request.beta is not None:
        raise request.error("its series have their own beta; leave out --beta")
    g = _with_files(request, axes.resolve(request, g))
    if MATSUBARA in g.dims and g.dtype.kind != "c":
        g = g.astype(complex).assign_attrs(parts="real")
    elif TAU in g.dims and g.dtype.kind == "c":
        g = _real_part(request, g)
    if BIN in g.dims and "error" in g.coords:
        request.note("the errors come from the bins, not from those in the file")
        g = g.drop_vars("error")
    if request.statistics is None and TAU in g.dims:
        _doubt_statistics(request, g)
    if "covariance" in g.attrs:
        g.attrs["covariance"] = labelled_covariance(g, g.attrs["covariance"].to_numpy())
    known = {"beta": request.beta, "statistics": request.statistics}
    return g.assign_attrs({name: value for name, value in known.items() if value is not None}).rename("g")


def labelled_covariance(g: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    """The covariance of `g` as the contract has it. That of Matsubara data with one part is padded with zeros."""
    series = list(g.dims[:-1])
    coords: dict[Any, Any] = {dim: g[dim].to_numpy() for dim in series if dim in g.coords}
    if TAU in g.dims:
        return xr.DataArray(values, coords | dict.fromkeys((TAU, "tau2"), g[TAU].to_numpy()), [*series, TAU, "tau2"])
    missing = 2 * g.shape[-1] - values.shape[-1]
    padding = (missing, 0) if g.attrs.get("parts") == "imag" else (0, missing)
    return xr.DataArray(np.pad(values, [(0, 0)] * len(series) + [padding] * 2), coords, [*series, "point", "point2"])


def _with_files(request: Request, g: xr.DataArray) -> xr.DataArray:
    """Attach the errors and the covariance that the options name."""
    if request.errors:
        if BIN in g.dims:
            raise request.error("it holds bins, which give their own errors; leave out --errors")
        values = _numbers(request, request.errors)
        if g.ndim == 1 and values.shape in ((g.size, 1), (g.size, 2)):
            if values.shape[1] == 2 and not np.allclose(values[:, 0], g[g.dims[0]], rtol=1e-4):
                raise request.error(f"the first column of {request.errors} is not its axis; give one error a line")
            values = values[:, -1]
        g = named_arrays.with_error(request, g, values, list(map(str, g.dims)))
        request.note(f"errors from {request.errors}")
    if request.covariance:
        values = _numbers(request, request.covariance)
        size = round(len(values) ** 0.5) if values.ndim else 0
        if values.shape == (size * size, 3):  # rows of i, j, value
            values = values[np.lexsort((values[:, 1], values[:, 0])), 2]
        g = named_arrays.with_covariance(request, g, values[:, 0] if values.shape[1:] == (1,) else values)
        request.note(f"covariance from {request.covariance}")
    covariance = g.attrs.get("covariance")
    has_both_parts = MATSUBARA in g.dims and g.dtype.kind == "c" and "parts" not in g.attrs
    if covariance is not None and has_both_parts and covariance.shape[-1] == g.shape[-1]:
        raise request.error("the covariance of complex data must run over all real parts, then all imaginary parts")
    return g


def _numbers(request: Request, name: str) -> np.ndarray:
    companion = request.beside(Path(name))
    if not companion.path.is_file():
        raise companion.error("there is no such file; check --errors and --covariance")
    values = lazy.open_npy(companion)[...] if companion.path.suffix == ".npy" else table.load(companion).array()
    if values.dtype.kind not in "iufc":
        raise companion.error("it holds no numbers; check --errors and --covariance")
    return values


def _real_part(request: Request, g: xr.DataArray) -> xr.DataArray:
    if g.attrs.get("parts") == "imag":
        raise request.error("data in tau need a real part; name that column g in --columns")
    part = lazy.sample(g)
    mean, noise = part.to_numpy(), np.zeros(1)
    if BIN in g.dims:
        mean, noise = mean.mean(axis=0), mean.imag.std(axis=0) / np.sqrt(max(1, len(mean) - 1))
    elif "error" in g.coords:
        noise = np.nan_to_num(np.abs(part["error"].to_numpy()))
    if not noise.any():
        noise = np.diff(mean.imag) / np.sqrt(2)
    real, imaginary, noise_level = (np.sqrt(np.mean(x**2)) for x in (mean.real, mean.imag, noise))
    if imaginary > max(3 * noise_level, 1e-6 * real):
        request.warn(
            f"only the real part is used, although the imaginary part is {imaginary / real:.2g} times its size"
        )
    else:
        request.note("the imaginary part is within the noise and was dropped")
    g = g.copy(deep=False, data=g.data.real.copy())
    return g.assign_coords({name: g[name].variable.real for name in ("error", "sign") if name in g.coords})


def _doubt_statistics(request: Request, g: xr.DataArray) -> None:
    """Fermions are the default. That goes without a warning only where the data obey their sum rule."""
    part = lazy.sample(g)
    if ROW in g.dims and COLUMN in g.dims:
        part = part.isel({ROW: 0, COLUMN: 0})
    if "measured" in g.coords:
        return
    mean = part.to_numpy().mean(axis=0) if BIN in g.dims else part.to_numpy()
    tau = g[TAU].to_numpy()
    reach = np.clip(((request.beta or tau[-1]) - tau[-1] + tau[0]) / (tau[-1] - tau[-2]), 0, 1)
    weight = np.median(np.abs(mean[..., 0] + mean[..., -1] + reach * (mean[..., -1] - mean[..., -2])))
    weight /= abs(part["sign"].to_numpy().mean()) if "sign" in g.coords else 1
    if abs(weight - 1) < 0.05:
        request.note("the statistics is not stated; G(0) + G(beta) is 1, as for fermions")
    elif np.isfinite(weight):
        request.warn(
            f"the statistics is not stated and fermions are assumed, but G(0) + G(beta) is about {weight:.3g}, not 1; "
            "give --statistics"
        )
