"""The errors of a mean, from the file that --errors names."""

from pathlib import Path

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, FREQUENCY_ROUNDING
from slepdask.errors import opt
from slepdask.readers import axes, companion_files
from slepdask.readers.arrays import named_arrays
from slepdask.readers.request import Request

_AXIS_LIKE = 0.05  # of the range of the points: a column that spans more is theirs at another temperature


def with_errors(request: Request, g: xr.DataArray, path: Path) -> xr.DataArray:
    """The file holds an array like the data's, or a table with a row for each point."""
    if BIN in g.dims:
        raise request.error(f"it holds bins, which give their own errors; leave out {opt('errors')}")
    values = companion_files.array(request, path, opt("errors"))
    dims = _dims_of_errors(request, g, values.shape)
    is_like_the_data = values.shape == tuple(g.sizes[dim] for dim in dims)
    if not is_like_the_data and values.ndim == 2 and len(values) == g.shape[-1]:
        values = _from_table(request, g, values)
    elif not is_like_the_data and values.shape == (*g.shape, 2) and _has_two_parts(g):
        values = values[..., 0] + 1j * values[..., 1]
    g = named_arrays.with_error(request, g, values, dims)
    g.attrs.pop("covariance", None)  # the file's own, which would count in place of these errors
    request.note(f"errors from {path}")
    return g


def _has_two_parts(g: xr.DataArray) -> bool:
    return g.dtype.kind == "c" and "parts" not in g.attrs


def _from_table(request: Request, g: xr.DataArray, table: np.ndarray) -> np.ndarray:
    """After the axis, if it is there, each series has one column, or two for the errors of Re G and of Im G."""
    series = g.size // g.shape[-1]
    widths = [series, 2 * series] if _has_two_parts(g) else [series]
    if table.shape[1] - 1 in widths and _stands_for_axis(g, table[:, 0].real):
        table = table[:, 1:]
    elif table.shape[1] - 1 in widths and (table.shape[1] not in widths or _is_another_axis(g, table[:, 0].real)):
        raise request.error(f"the first column of {request.errors} is not its axis; correct it, or leave it out")
    if table.shape[1] not in widths:
        return table  # which `with_error` refuses by its shape
    if table.shape[1] > series:
        request.note(f"{request.errors} has the errors of the real and of the imaginary part")
        table = table[:, ::2] + 1j * table[:, 1::2]
    return table.T.reshape(g.shape)


def _stands_for_axis(g: xr.DataArray, column: np.ndarray) -> bool:
    """Whether a column holds the data's points, counts the rows, or is all zero to fill the place."""
    counts = column[0] == round(column[0]) and (np.diff(column) == 1).all()
    return bool(counts or not column.any() or np.allclose(column, g[g.dims[-1]], rtol=FREQUENCY_ROUNDING, atol=1e-6))


def _is_another_axis(g: xr.DataArray, column: np.ndarray) -> bool:
    """Errors may rise or fall from point to point too, but over a far smaller range than the points themselves."""
    is_monotonic = abs(np.sign(np.diff(column)).sum()) == column.size - 1
    return bool(is_monotonic and np.ptp(column) > _AXIS_LIKE * np.ptp(g[g.dims[-1]].to_numpy()))


def _dims_of_errors(request: Request, g: xr.DataArray, shape: tuple[int, ...]) -> list[str]:
    """The axes of a file of errors: with the points last, or in the order of the data's file if only that fits."""
    arranged = [str(dim) for dim in g.dims]
    renamed = (arranged[-1] if dim in axes.AXES else dim for dim in request.stored_dims or arranged)
    stored = [dim for dim in renamed if dim in arranged]
    if stored == arranged or len(stored) != g.ndim or shape != tuple(g.sizes[dim] for dim in stored):
        return arranged
    if shape != g.shape:
        return stored
    request.warn(
        f"the axes of {request.errors} are taken as {','.join(arranged)}; "
        f"transpose it if they are {','.join(stored)}, like the data's"
    )
    return arranged
