"""Several files as one ensemble: more bins of the same series, or more series."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, doubt_about_joining
from slepdask.readers import limits
from slepdask.readers.arrays import lazy
from slepdask.readers.last_steps import labelled_covariance
from slepdask.readers.request import Request

_PER_SERIES = ("error", "sign", "constant", "beta", "measured", "bin_count")
_MEANINGS = ("quantity", "even", "zero_temperature", "histogram", "parts", "ensemble")
_SAME_POINT = 1e-12  # of the largest: points of two grids that are this close differ by rounding
_CONCAT: dict[str, Any] = {"data_vars": "all", "coords": "minimal", "compat": "override", "join": "override"}


def _traits(request: Request, g: xr.DataArray, same_axis: bool) -> dict[str, Any]:
    """What files must share, by the name that a message gives it. Bins share more than series do."""
    free = {BIN} if same_axis else {BIN, g.dims[-1]}
    traits: dict[str, Any] = {
        "dimensions": [(dim, None if dim in free else size) for dim, size in g.sizes.items() if dim != BIN],
        "statistics": request.statistics,
    }
    if same_axis:
        traits["beta"] = request.beta and f"{request.beta:.7g}"
    else:
        traits["kind of data (bins or a mean)"] = BIN in g.dims, "covariance" in g.attrs
    traits |= {name: g.attrs.get(name) for name in _MEANINGS}
    for name, labels in g.coords.items():
        is_label = name not in _PER_SERIES or name in g.dims or (same_axis and name == "beta")
        if is_label and not free & set(labels.dims):
            traits[f"{name} values"] = (labels.round(8) if labels.dtype.kind == "f" else labels).values.tolist()
    return traits


def _check_alike(requests: Sequence[Request], parts: Sequence[xr.DataArray], *, same_axis: bool) -> None:
    first = _traits(requests[0], parts[0], same_axis)
    for request, g in zip(requests[1:], parts[1:], strict=True):
        other = _traits(request, g, same_axis)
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
    if any(part.sizes.get(BIN, 1) > 1 for part in parts):
        g.attrs["runs_joined"] = len(parts)
    if doubt := doubt_about_joining(g, g.attrs.get("ensemble")):
        requests[0].warn(doubt)
    return _rechunked(g)


def as_series(requests: Sequence[Request], parts: Sequence[xr.DataArray], dim: str, labels: list) -> xr.DataArray:
    """Stack finished ensembles along a new dimension, on the union of their grids. The padding is NaN."""
    _check_alike(requests, parts, same_axis=False)
    if dim in parts[0].coords or dim in parts[0].dims:
        raise requests[0].error(f"it already has a {dim}; choose another name with --stack")
    axis = parts[0].dims[-1]
    union, places = _common_axis(requests, parts)
    betas = [request.beta for request in requests]
    if any(betas) and None in betas:
        raise requests[betas.index(None)].error(
            "it does not state beta, although others do; put beta in the paths and give --stack beta"
        )
    data = xr.concat(_padded(requests, parts, union, places), dim, **_CONCAT).assign_coords({dim: labels})
    data = data.transpose(BIN, dim, ..., axis, missing_dims="ignore")
    g = data.set_coords([name for name in data.data_vars if name != "g"])["g"]
    for name in {"measured", "bin_count"} & set(g.coords):  # these have a value for every series
        sizes = {d: size for d, size in g.sizes.items() if d in g[name].dims or d not in (BIN, axis)}
        g.coords[name] = g[name].variable.set_dims(sizes)
    g.attrs = _shared_attributes(requests[0], parts)
    if len(set(betas)) > 1:
        g.coords["beta"] = dim, np.array(betas, float)
    if dim == "beta":
        g.attrs.pop("beta", None)
    if "covariance" in parts[0].attrs:
        g.attrs["covariance"] = _padded_covariance(requests[0], g, parts, places)
    return _rechunked(g)


def _common_axis(requests: Sequence[Request], parts: Sequence[xr.DataArray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The union of the parts' points, and where those of each part lie in it."""
    axis = parts[0].dims[-1]
    points = np.unique(np.concatenate([g[axis] for g in parts]))
    union = points[np.append(True, np.diff(points) > _SAME_POINT * np.abs(points).max())]
    places = [np.searchsorted(union, g[axis], side="right") - 1 for g in parts]
    for request, place in zip(requests, places, strict=True):
        if (np.diff(place) <= 0).any():
            raise request.error(f"its {axis} values do not increase; sort them")
    return union, places


def _padded(
    requests: Sequence[Request], parts: Sequence[xr.DataArray], union: np.ndarray, places: list[np.ndarray]
) -> Iterator[xr.Dataset]:
    """Each part with the same variables, points and number of bins."""
    axis = parts[0].dims[-1]
    counts = [g.sizes.get(BIN, 0) for g in parts]
    grids_differ = any(place.size < union.size for place in places)
    present = {name for g in parts for name in g.coords if name in _PER_SERIES and name not in g.dims}
    for request, g, place in zip(requests, parts, places, strict=True):
        data = g.drop_vars(BIN, errors="ignore").to_dataset(name="g").reset_coords(present & set(g.coords))
        data = data.assign_coords({axis: union[place]})
        for name in present - set(g.coords):
            if name not in ("sign", "error"):
                raise request.error(f"it has no {name}, although others do; read it separately")
            data[name] = (BIN, np.ones(g.shape[0])) if name == "sign" else xr.full_like(data["g"], np.nan)
        if grids_differ:
            data["measured"] = data.get("measured", (axis, np.ones(place.size, bool)))
            data = data.reindex({axis: union}, fill_value={"measured": False})
        if len(set(counts)) > 1:
            data["bin_count"] = data.get("bin_count", g.shape[0])
            data = data.pad({BIN: (0, max(counts) - g.shape[0])})
        yield data


def _padded_covariance(
    request: Request, g: xr.DataArray, parts: Sequence[xr.DataArray], places: list[np.ndarray]
) -> xr.DataArray:
    """The covariances on the union of the grids. In frequency they have two halves, for the two parts."""
    halves, points = parts[0].attrs["covariance"].shape[-1] // parts[0].shape[-1], g.shape[-1]
    limits.check(request, "bytes to load at once", 8 * g.size * halves**2 * points)
    covariance = np.zeros((*g.shape[:-1], halves * points, halves * points))
    for target, part, place in zip(covariance, parts, places, strict=True):
        rows = np.concatenate([place + half * points for half in range(halves)])
        target[..., rows[:, None], rows] = part.attrs["covariance"].to_numpy()
    return labelled_covariance(g, covariance)


def _shared_attributes(request: Request, parts: Sequence[xr.DataArray]) -> dict[str, Any]:
    attrs = {}
    for name in dict.fromkeys(name for g in parts for name in g.attrs if name != "covariance"):
        values = [g.attrs.get(name) for g in parts]
        if all(value == values[0] for value in values):
            attrs[name] = values[0]
        elif name in ("bins_averaged", "omega_max"):  # the cautious choice
            attrs[name] = (min if name == "bins_averaged" else max)(value for value in values if value is not None)
        elif name == "omega_min":  # where a file states none, it is the mirror of omega_max
            attrs[name] = min(g.attrs.get(name, -g.attrs.get("omega_max", 0)) for g in parts)
        elif name == "norm":
            request.warn("the files state different norms, so none is imposed; read them separately to use them")
    return attrs


def _rechunked(g: xr.DataArray) -> xr.DataArray:
    return g.chunk(lazy.chunks(g.dims, g.shape, g.dims[-1], g.dtype.itemsize)) if g.chunks else g
