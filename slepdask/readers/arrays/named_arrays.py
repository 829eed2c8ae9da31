"""From plain named arrays, as in an npz file or an HDF5 group, to a labelled array."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, LEGENDRE, MATSUBARA, MOMENTA, TAU
from slepdask.errors import opt
from slepdask.readers import axes, limits
from slepdask.readers.arrays.lazy import labelled, load, sample
from slepdask.readers.axes import AXES
from slepdask.readers.request import Request
from slepdask.readers.tables.dialects import switch

# The attributes of an ensemble that a file may state, and their types.
ATTRIBUTES = {
    "beta": float,
    "omega_min": float,
    "omega_max": float,
    "statistics": str,
    "ensemble": str,
    "bins_averaged": int,
    "quantity": str,
    "even": bool,
    "zero_temperature": bool,
    "histogram": bool,
    "norm": float,
    "parts": str,
}
STATED = (*ATTRIBUTES, "reciprocal_vectors")
COMPANIONS = (TAU, MATSUBARA, LEGENDRE, *MOMENTA, "error", "covariance", "sign", "constant", "dims", "complex", *STATED)


def scalar(value: Any) -> Any:
    """A stored number or string as Python's own."""
    value = np.asarray(value).item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def attributes(request: Request, stored: Mapping[str, Any]) -> dict[str, Any]:
    """The known attributes. Beta and the statistics go to the request."""
    attrs: dict[str, Any] = {}
    if stored.get("reciprocal_vectors") is not None:
        attrs["reciprocal_vectors"] = _square(request, stored["reciprocal_vectors"])
    for name, kind in ATTRIBUTES.items():
        try:
            if stored.get(name) is not None:
                value = scalar(stored[name])
                attrs[name] = switch(value) if kind is bool and isinstance(value, str) else kind(value)
        except (TypeError, ValueError) as error:
            raise request.error(f"its {name} must be one {kind.__name__}; correct it") from error
    if "beta" in attrs:
        request.state_beta(attrs.pop("beta"), "the file")
    if "statistics" in attrs:
        request.state_statistics(attrs.pop("statistics"), "the file")
    return attrs


def _square(request: Request, vectors: Any) -> list[list[float]]:
    """Reciprocal vectors as rows. NetCDF holds them flat, or as JSON."""
    values = np.asarray(json.loads(vectors) if isinstance(vectors, str | bytes) else vectors, float)
    size = round(values.size**0.5)
    if values.ndim != 2 and size**2 != values.size:
        raise request.error("its reciprocal_vectors must be a matrix with one vector a row; correct them")
    return (values if values.ndim == 2 else values.reshape(size, size)).tolist()


def plain(request: Request, array: Any) -> xr.DataArray:
    """An array with nothing beside it. If it has two axes, its first row or column may hold the points."""
    dims = request.stored_dims = _dims(request, {"g": array})
    axis = next(dim for dim in dims if dim in AXES)
    if len(dims) == 2 and "complex" not in dims:
        g = labelled(request, array, dims, axis)
        first, *others = sample(g).to_numpy()
        if axes.is_axis(first, np.array(others), bins=BIN in dims):
            request.note(f"the first {'row' if axis == dims[1] else 'column'} holds the points, and is no {g.dims[0]}")
            return with_points(request, g[1:], first.real)
    return assemble(request, {"g": array}, {})


def with_points(request: Request, g: xr.DataArray, points: np.ndarray) -> xr.DataArray:
    """Give the last dimension the points that stood in the array itself."""
    axis = TAU if g.dims[-1] == "index" else str(g.dims[-1])
    g = g.rename({g.dims[-1]: axis}).assign_coords({axis: points})
    return axes.checked_times(request, g, named=False) if axis == TAU else g


def assemble(request: Request, arrays: Mapping[str, Any], stored: Mapping[str, Any]) -> xr.DataArray:
    """Label ``arrays["g"]`` with the other arrays and the `stored` attributes."""
    dims = request.stored_dims = _dims(request, arrays)
    g = labelled(request, arrays["g"], dims, next(dim for dim in dims if dim in AXES), arrays.get("complex"))
    g = _with_labels(request, g, arrays, dims)
    if "error" in arrays:
        g = with_error(request, g, arrays["error"], dims, arrays.get("complex"))
    if "covariance" in arrays:
        g = with_covariance(request, g, load(request, arrays["covariance"]))
    small = {name: load(request, arrays[name]) for name in ("sign", "constant", *STATED) if name in arrays}
    series = [dim for dim in g.dims[:-1] if dim != BIN]
    for name, over in (("sign", g.dims[:-1]), ("constant", series), ("beta", series)):
        if name in small and (name != "beta" or small[name].size > 1):
            values = small.pop(name)
            over = over[: values.ndim]
            if values.shape != tuple(g.sizes[dim] for dim in over) or (name == "sign" and BIN not in over):
                raise request.error(f"{name} has shape {values.shape}, which does not fit {dict(g.sizes)}; correct it")
            g.coords[name] = over, values
    return g.assign_attrs(attributes(request, {**stored, **small}))


def _with_labels(request: Request, g: xr.DataArray, arrays: Mapping[str, Any], dims: list[str]) -> xr.DataArray:
    """Take the labels of each dimension from the array of its name, and the momenta from kx, ky and kz."""
    for dim in map(str, g.dims):
        if dim in arrays and dim != BIN:
            if arrays[dim].shape != (g.sizes[dim],):
                raise request.error(
                    f"{dim} has shape {arrays[dim].shape}, but the data, of shape {arrays['g'].shape}, have "
                    f"{g.sizes[dim]} points there; name their axes in order with {opt('dims')} (now {','.join(dims)})"
                )
            labels = load(request, arrays[dim])
            g.coords[dim] = labels.astype(str) if labels.dtype.kind in "SO" else labels
    for name in (name for name in MOMENTA if name in arrays and name not in g.dims):
        fitting = [dim for dim in g.dims[:-1] if dim != BIN and arrays[name].shape == (g.sizes[dim],)]
        if "k" in fitting or len(fitting) == 1:
            g.coords[name] = "k" if "k" in fitting else fitting[0], load(request, arrays[name])
        else:
            request.warn(f"{name} is not used, since no single axis has its length; name that axis k in {opt('dims')}")
    return g


def stated_dims(request: Request, arrays: Mapping[str, Any]) -> list[str]:
    return [scalar(name) for name in load(request, arrays["dims"])] if "dims" in arrays else []


def _dims(request: Request, arrays: Mapping[str, Any]) -> list[str]:
    shape = arrays["g"].shape
    dims = request.dims or stated_dims(request, arrays)
    if dims:
        if len(dims) != len(shape) or len(set(dims)) < len(dims) or len(set(dims) & set(AXES)) != 1:
            raise request.error(
                f"the data have shape {shape}, which {','.join(dims)} does not fit; give {opt('dims')} with one name "
                "an axis, one of them tau or matsubara"
            )
        return list(dims)
    axis = _axis_beside(request, arrays)
    if not shape or (axis == "index" and shape[-1] < axes.FEWEST_POINTS):
        raise request.error(
            f"the data have shape {shape}, with too few points on the last axis; name the axes with {opt('dims')} "
            f"(such as tau,bin or matsubara,complex), or the columns of a table with {opt('columns')}"
        )
    is_mean = len(shape) == 1 or request.errors or request.covariance or {"error", "covariance"} & set(arrays)
    first = [] if is_mean else [BIN]
    dims = [*first, *(f"series{n + 1 if n else ''}" for n in range(len(shape) - len(first) - 1)), axis]
    if axis == "index" and len(shape) > 1:
        request.warn(
            f"the axes of shape {shape} are taken as {','.join(dims[:-1])}, then tau or frequency; give {opt('dims')}"
        )
    return dims


def _axis_beside(request: Request, arrays: Mapping[str, Any]) -> str:
    """The kind of the data's last axis, by the arrays of points beside them. Their lengths tell several apart."""
    present = [name for name in (TAU, MATSUBARA, LEGENDRE) if name in arrays]
    fitting = [name for name in present if arrays[name].shape == arrays["g"].shape[-1:]]
    if len(fitting) > 1:
        request.warn(f"{' and '.join(fitting)} fit its last axis, which is taken as {fitting[0]}; give {opt('dims')}")
    return (fitting or present or ["index"])[0]


def with_error(request: Request, g: xr.DataArray, error: Any, dims: list[str], parts: Any = None) -> xr.DataArray:
    """Attach errors: one number, one for each point of the axis, or an array with these dimensions."""
    axis = str(g.dims[-1])
    for over in ([], [axis], dims, [dim for dim in dims if dim != "complex"]):
        if error.shape == tuple(g.sizes.get(dim, 2) for dim in over):
            values = labelled(request, error, over, axis, parts)
            return g.assign_coords(error=values.variable.set_dims(dict(g.sizes)))
    raise request.error(f"the errors have shape {error.shape}, but the data {g.shape}; check them")


def with_covariance(request: Request, g: xr.DataArray, covariance: np.ndarray) -> xr.DataArray:
    """Attach the covariance of a mean: one matrix, flat or not, for all series or for each."""
    points = g.shape[-1]
    given_size = covariance.shape[-1] if covariance.ndim > 1 else math.isqrt(covariance.size)
    has_two_parts = str(g.dims[-1]).startswith(MATSUBARA) and given_size == 2 * points
    size = 2 * points if has_two_parts else points
    if covariance.shape == (size * size,):
        covariance = covariance.reshape(size, size)
    if BIN in g.dims or covariance.shape not in ((size, size), (*g.shape[:-1], size, size)):
        raise request.error(
            f"a covariance of shape {covariance.shape} does not fit a mean of {dict(g.sizes)}; check it"
        )
    limits.check(request, "bytes to load at once", 8 * size**2 * (g.size // points))
    values = np.broadcast_to(covariance, (*g.shape[:-1], size, size))
    return g.assign_attrs(covariance=xr.DataArray(values, dims=[*g.dims[:-1], "point", "point2"]))
