"""Text that is an array as it stands, such as one row a bin. `--dims` says what its rows and columns are."""

import numpy as np
import xarray as xr

from slepdask.readers import axes
from slepdask.readers.arrays import named_arrays
from slepdask.readers.companion_files import take_beta_of
from slepdask.readers.request import Request
from slepdask.readers.tables import layout, rows, text


def starts_with_times(head: text.Head) -> bool:
    """Whether the first row is an axis in tau, and the other rows are alike, as bins are."""
    values = list(head.rows.values())
    if len(values) < 3 or len(values[0]) < axes.FEWEST_POINTS or len({len(row) for row in values}) > 1:
        return False
    times, *bins = np.array(values)
    is_table = (np.diff([row[0] for row in values]) > 0).all()
    return not is_table and axes.is_axis(times, np.array(bins)) and all(axes.resembles(x, bins[0]) for x in bins)


def read(request: Request, head: text.Head) -> xr.DataArray:
    """The array, with the points in its first row and the labels in its first column, if it has them."""
    shape, dims = layout.likeliest(request, head), request.dims or []
    top = next((words for words in head.fields.values() if _heads_labelled_rows(words, shape)), None)
    is_labelled = top is not None and len(dims) == 2 and dims[1] in axes.AXES and dims[0] not in axes.AXES
    table = rows.load(request, head, shape, labels=[0]) if is_labelled else rows.numbers(request, head)
    take_beta_of(request, table)
    values = table.array()
    if is_labelled:
        labels = np.array(list(table.text[0].codes))[values[1:, 0].astype(int)]
        numbers = [shape.dialect.number(label, label=True) for label in labels]
        if not axes.is_axis(values[0, 1:], values[1:, 1:]):
            raise request.error("its first row is no rising axis, or its first field no number; correct the line")
        g = xr.DataArray(values[1:, 1:], {dims[0]: labels if None in numbers else np.array(numbers)}, dims)
        return named_arrays.with_points(request, g, values[0, 1:])
    if 2 * len(shape.pairs) == shape.width and "complex" not in dims:
        values = values[:, ::2] + 1j * values[:, 1::2]
    return named_arrays.plain(request, values[:, 0] if values.shape[1] == 1 else values)


def _heads_labelled_rows(words: list[str], shape: layout.Layout) -> bool:
    """Whether this is a row of points after a corner such as `bin`, or an empty one, as pandas writes it."""
    corner, *points = map(shape.dialect.number, words)
    return len(words) == shape.width > 2 and corner is None and None not in points
