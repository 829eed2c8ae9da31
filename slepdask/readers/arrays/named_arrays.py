"""From plain named arrays, as in an npz file or an HDF5 group, to a labelled array."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, MATSUBARA, TAU
from slepdask.readers.arrays.lazy import labelled
from slepdask.readers.axes import AXES
from slepdask.readers.request import Request

# The attributes of an ensemble that a file may state, and their types.
ATTRIBUTES = {
    "beta": float,
    "omega_max": float,
    "statistics": str,
    "ensemble": str,
    "bins_averaged": int,
    "quantity": str,
    "even": bool,
    "zero_temperature": bool,
    "norm": float,
    "parts": str,
}
COMPANIONS = (TAU, MATSUBARA, "error", "covariance", "sign", "constant", "dims", *ATTRIBUTES)


def scalar(value: Any) -> Any:
    """A stored number or string as Python's own."""
    value = np.asarray(value).item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def attributes(request: Request, stored: Mapping[str, Any]) -> dict[str, Any]:
    """The known attributes. Beta and the statistics go to the request."""
    attrs = {}
    for name, kind in ATTRIBUTES.items():
        try:
            if stored.get(name) is not None:
                attrs[name] = kind(scalar(stored[name]))
        except (TypeError, ValueError) as error:
            raise request.error(f"its {name} must be one {kind.__name__}; correct it") from error
    if "beta" in attrs:
        request.state_beta(attrs.pop("beta"), "the file")
    if "statistics" in attrs:
        request.state_statistics(attrs.pop("statistics"), "the file")
    return attrs


def assemble(request: Request, arrays: Mapping[str, Any], stored: Mapping[str, Any]) -> xr.DataArray:
    """Label ``arrays["g"]`` with the other arrays and the `stored` attributes."""
    shape = arrays["g"].shape
    dims = _dims(request, arrays)
    axis = next(dim for dim in dims if dim in AXES)
    if axis in (TAU, MATSUBARA) and axis not in arrays:  # only the kind of the axis is known
        dims[dims.index(axis)] = unlabelled = "tau_index" if axis == TAU else "index"
        if axis == MATSUBARA and not request.grid:
            request.grid = "matsubara"
            request.warn("the frequencies are taken from the lowest upwards; give --grid matsubara or matsubara-both")
        axis = unlabelled
    g = labelled(request, arrays["g"], dims, axis)
    for dim in map(str, g.dims):
        if dim in arrays and dim != BIN:
            labels = np.asarray(arrays[dim][...])
            if labels.shape != (g.sizes[dim],):
                raise request.error(
                    f"{dim} has shape {labels.shape}, but the data, of shape {shape}, have {g.sizes[dim]} points "
                    f"there; name their axes in order with --dims (now {','.join(dims)})"
                )
            g.coords[dim] = labels.astype(str) if labels.dtype.kind in "SO" else labels
    if "error" in arrays:
        g = with_error(request, g, arrays["error"], dims)
    if "covariance" in arrays:
        g = with_covariance(request, g, np.asarray(arrays["covariance"][...]))
    series = [dim for dim in g.dims[:-1] if dim != BIN]
    scalars = {name: arrays[name][...] for name in ATTRIBUTES if name in arrays}
    for name, over in (("sign", g.dims[:-1]), ("constant", series), ("beta", series)):
        if name in arrays and (name != "beta" or np.size(scalars[name]) > 1):
            values = np.asarray(arrays[name][...])
            scalars.pop(name, None)
            over = over[: values.ndim]
            if values.shape != tuple(g.sizes[dim] for dim in over) or (name == "sign" and BIN not in over):
                raise request.error(f"{name} has shape {values.shape}, which does not fit {dict(g.sizes)}; correct it")
            g.coords[name] = over, values
    return g.assign_attrs(attributes(request, {**stored, **scalars}))


def _dims(request: Request, arrays: Mapping[str, Any]) -> list[str]:
    shape = arrays["g"].shape
    dims = request.dims or ([scalar(name) for name in arrays["dims"][...]] if "dims" in arrays else None)
    if dims:
        if len(dims) != len(shape) or len(set(dims)) < len(dims) or len(set(dims) & set(AXES)) != 1:
            raise request.error(
                f"the data have shape {shape}, which {','.join(dims)} does not fit; "
                "give --dims with one name an axis, one of them tau or matsubara"
            )
        return list(dims)
    axis = next((name for name in (TAU, MATSUBARA) if name in arrays), "index")
    if not shape or (axis == "index" and shape[-1] < 6):
        raise request.error(
            f"the data have shape {shape}, with too few points on the last axis; name the axes with --dims "
            "(such as tau,bin or matsubara,complex), or the columns of a table with --columns"
        )
    is_mean = len(shape) == 1 or request.errors or request.covariance or {"error", "covariance"} & set(arrays)
    first = [] if is_mean else [BIN]
    dims = [*first, *(f"series{n + 1 if n else ''}" for n in range(len(shape) - len(first) - 1)), axis]
    if axis == "index" and len(shape) > 1:
        request.warn(
            f"the axes of shape {shape} are taken as {','.join(dims[:-1])}, then tau or frequency; give --dims"
        )
    return dims


def with_error(request: Request, g: xr.DataArray, error: Any, dims: list[str]) -> xr.DataArray:
    """Attach errors: one number, one for each point of the axis, or an array with these dimensions."""
    axis = str(g.dims[-1])
    for over in ([], [axis], dims, [dim for dim in dims if dim != "complex"]):
        if error.shape == tuple(g.sizes.get(dim, 2) for dim in over):
            values = labelled(request, error, over, axis)
            return g.assign_coords(error=values.variable.set_dims(dict(g.sizes)))
    raise request.error(f"the errors have shape {error.shape}, but the data {g.shape}; check them")


def with_covariance(request: Request, g: xr.DataArray, covariance: np.ndarray) -> xr.DataArray:
    """Attach the covariance of a mean: one matrix, flat or not, for all series or for each."""
    axis = g.dims[-1]
    size = g.shape[-1] * (2 if axis == MATSUBARA and covariance.size % (4 * g.shape[-1] ** 2) == 0 else 1)
    if covariance.shape == (size * size,):
        covariance = covariance.reshape(size, size)
    if BIN in g.dims or covariance.shape not in ((size, size), (*g.shape[:-1], size, size)):
        raise request.error(
            f"a covariance of shape {covariance.shape} does not fit a mean of {dict(g.sizes)}; check it"
        )
    values = np.broadcast_to(covariance, (*g.shape[:-1], size, size))
    return g.assign_attrs(covariance=xr.DataArray(values, dims=[*g.dims[:-1], "point", "point2"]))
