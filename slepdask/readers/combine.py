"""Several files as one ensemble: more bins of the same series, or more series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN
from slepdask.readers.arrays import lazy
from slepdask.readers.last_steps import labelled_covariance
from slepdask.readers.request import Request

_PER_SERIES = ("error", "sign", "constant", "beta", "measured", "bin_count")
_CONCAT: dict[str, Any] = {"data_vars": "all", "coords": "minimal", "compat": "override", "join": "override"}


def _check_alike(requests: Sequence[Request], parts: Sequence[xr.DataArray], *, same_axis: bool) -> None:
    def traits(request: Request, g: xr.DataArray) -> dict[str, Any]:
        free = {BIN} if same_axis else {BIN, g.dims[-1]}
        labels = {
            name: x
            for name, x in g.coords.items()
            if (name not in _PER_SERIES or name in g.dims) and not free & set(x.dims)
        }
        return {
            "dimensions": [(dim, None if dim in free else size) for dim, size in g.sizes.items() if dim != BIN],
            "kind of data (bins or a mean)": same_axis or (BIN in g.dims, "covariance" in g.attrs),
            "statistics": request.statistics,
            "beta": same_axis and request.beta and f"{request.beta:.7g}",
            **{name: g.attrs.get(name) for name in ("quantity", "even", "zero_temperature", "parts", "ensemble")},
            **{
                f"{name} values": (x.round(8) if x.dtype.kind == "f" else x).values.tolist()
                for name, x in labels.items()
            },
        }

    first = traits(requests[0], parts[0])
    for request, g in zip(requests[1:], parts[1:], strict=True):
        other = traits(request, g)
        for name in first | other:
            if first.get(name) != other.get(name):
                cure = "leave it out, or keep the files apart with --stack file" if same_axis else "read it separately"
                raise request.error(f"it differs from {requests[0].path} in its {name}; {cure}")


def as_bins(requests: list[Request], parts: list[xr.DataArray]) -> xr.DataArray:
    """Join what the readers found, before its axis is resolved, so that all bins count as evidence for it."""
    if len(parts) > 2 and BIN not in parts[-1].dims and parts[-1].size < parts[0].size == parts[-2].size:
        requests[0].warn(f"the last bin, {requests[-1].path.name}, is cut short and was dropped")
        requests, parts = requests[:-1], parts[:-1]
    _check_alike(requests, parts, same_axis=True)
    for request, g in zip(requests, parts, strict=True):
        if "bin_count" in g.coords:
            raise request.error(
                "its series differ in their number of bins, so no more can be added; read it separately"
            )
    signed = any("sign" in g.coords for g in parts)
    datasets = []
    for g in parts:
        g = g.drop_vars([BIN, "error"], errors="ignore")
        g = g if BIN in g.dims else g.expand_dims(BIN)
        sign = {"sign": g["sign"].variable if "sign" in g.coords else (BIN, np.ones(g.shape[0]))} if signed else {}
        datasets.append(xr.Dataset({"g": g.drop_vars("sign", errors="ignore"), **sign}))
    g = xr.concat(datasets, BIN, **_CONCAT).set_coords(list(sign))["g"]
    g.attrs = {key: value for key, value in parts[0].attrs.items() if key not in ("covariance", "bins_averaged")}
    return _rechunked(g)


def as_series(requests: Sequence[Request], parts: Sequence[xr.DataArray], dim: str, labels: list) -> xr.DataArray:
    """Stack finished ensembles along a new dimension, on the union of their grids. The padding is NaN."""
    _check_alike(requests, parts, same_axis=False)
    if dim in parts[0].coords or dim in parts[0].dims:
        raise requests[0].error(f"it already has a {dim}; choose another name with --stack")
    axis = parts[0].dims[-1]
    points = np.unique(np.concatenate([g[axis] for g in parts]))
    union = points[np.append(True, np.diff(points) > 1e-12 * np.abs(points).max())]
    places = [np.searchsorted(union, g[axis], side="right") - 1 for g in parts]
    counts = [g.sizes.get(BIN, 0) for g in parts]
    betas = [request.beta for request in requests]
    present = {name for g in parts for name in g.coords if name in _PER_SERIES and name not in g.dims}
    datasets = []
    for request, g, place in zip(requests, parts, places, strict=True):
        if (np.diff(place) <= 0).any():
            raise request.error(f"its {axis} values do not increase; sort them")
        if request.beta is None and any(betas):
            raise request.error(
                "it does not state beta, although others do; put beta in the paths and give --stack beta"
            )
        data = g.drop_vars(BIN, errors="ignore").to_dataset(name="g").reset_coords(present & set(g.coords))
        data = data.assign_coords({axis: union[place]})
        for name in present - set(g.coords):
            if name not in ("sign", "error"):
                raise request.error(f"it has no {name}, although others do; read it separately")
            data[name] = (BIN, np.ones(g.shape[0])) if name == "sign" else xr.full_like(data["g"], np.nan)
        if any(len(other) < union.size for other in places):
            data["measured"] = data.get("measured", (axis, np.ones(place.size, bool)))
            data = data.reindex({axis: union}, fill_value={"measured": False})
        if len(set(counts)) > 1:
            data["bin_count"] = data.get("bin_count", g.shape[0])
            data = data.pad({BIN: (0, max(counts) - g.shape[0])})
        datasets.append(data)
    data = xr.concat(datasets, dim, **_CONCAT).assign_coords({dim: labels})
    data = data.transpose(BIN, dim, ..., axis, missing_dims="ignore")
    g = data.set_coords([name for name in data.data_vars if name != "g"])["g"]
    for name in {"measured", "bin_count"} & set(g.coords):
        g.coords[name] = g[name].variable.set_dims(
            {d: n for d, n in g.sizes.items() if d in g[name].dims or d not in (BIN, axis)}
        )
    g.attrs = _shared_attributes(requests[0], parts)
    if len(set(betas)) > 1:
        g.coords["beta"] = dim, np.array(betas, float)
    if dim == "beta":
        g.attrs.pop("beta", None)
    if "covariance" in parts[0].attrs:
        halves = parts[0].attrs["covariance"].shape[-1] // parts[0].shape[-1]
        covariance = np.zeros((*g.shape[:-1], halves * union.size, halves * union.size))
        for target, part, place in zip(covariance, parts, places, strict=True):
            rows = np.concatenate([place + half * union.size for half in range(halves)])
            target[..., rows[:, None], rows] = part.attrs["covariance"].to_numpy()
        g.attrs["covariance"] = labelled_covariance(g, covariance)
    return _rechunked(g)


def _shared_attributes(request: Request, parts: Sequence[xr.DataArray]) -> dict[str, Any]:
    attrs = {}
    for name in dict.fromkeys(name for g in parts for name in g.attrs if name != "covariance"):
        values = [g.attrs.get(name) for g in parts]
        if all(value == values[0] for value in values):
            attrs[name] = values[0]
        elif name in ("bins_averaged", "omega_max"):  # the cautious choice
            attrs[name] = (min if name == "bins_averaged" else max)(value for value in values if value is not None)
        elif name == "norm":
            request.warn("the files state different norms, so none is imposed; read them separately to use them")
    return attrs


def _rechunked(g: xr.DataArray) -> xr.DataArray:
    return g.chunk(lazy.chunks(g.dims, g.shape, g.dims[-1], g.dtype.itemsize)) if g.chunks else g
