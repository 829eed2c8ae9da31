"""Text that is an array as it stands, such as one row a bin. `--dims` says what its rows and columns are."""

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN
from slepdask.readers import axes
from slepdask.readers.arrays import named_arrays
from slepdask.readers.companion_files import take_beta_of
from slepdask.readers.request import Request, listing
from slepdask.readers.tables import layout, rows, text

TAG = "tag"  # the dimension of the correlators in a file of tagged rows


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
        return _by_labels(request, shape, np.array(list(table.text[0].codes))[values[:, 0].astype(int)], values[:, 1:])
    if 2 * len(shape.pairs) == shape.width and "complex" not in dims:
        values = values[:, ::2] + 1j * values[:, 1::2]
    return named_arrays.plain(request, values[:, 0] if values.shape[1] == 1 else values)


def _by_labels(request: Request, shape: layout.Layout, labels: np.ndarray, values: np.ndarray) -> xr.DataArray:
    """Rows that each start with a label. The first holds the points, or else is a row like the others."""
    dims = request.dims or []
    numbers = [shape.dialect.number(label, label=True) for label in labels]
    if labels[0] not in labels[1:] and axes.is_axis(values[0], values[1:]):
        rest = labels[1:] if None in numbers[1:] else np.array(numbers[1:])
        return named_arrays.with_points(request, _rows(request, rest, values[1:]), values[0])
    is_corner = labels[0].lower() in ("", *dims, *axes.AXES) or any(number is not None for number in numbers)
    if is_corner:
        raise request.error("its first row is no rising axis, or its first field no number; correct the line")
    return _rows(request, labels, values)


def _rows(request: Request, labels: np.ndarray, values: np.ndarray) -> xr.DataArray:
    """A name that repeats is the tag of a correlator, whose bins those rows are, as in the files of gvar."""
    dims = request.dims or []
    tags = list(dict.fromkeys(labels.tolist()))
    if len(tags) == len(labels) or dims[0] != BIN or labels.dtype.kind != "U":
        return xr.DataArray(values, {dims[0]: labels}, dims)
    bins = [values[labels == tag] for tag in tags]
    if len({len(rows) for rows in bins}) > 1:
        counts = listing(f"{tag} has {len(rows)}" for tag, rows in zip(tags, bins, strict=True))
        raise request.error(f"its tags differ in their number of rows ({counts}); give each a file of its own")
    request.note(f"each row is a bin of the correlator that it names: {listing(tags)}")
    g = xr.DataArray(np.stack(bins, axis=1), {TAG: tags}, [BIN, TAG, dims[1]])
    return g if len(tags) > 1 else g.squeeze(TAG, drop=True)


def _heads_labelled_rows(words: list[str], shape: layout.Layout) -> bool:
    """Whether this is a row of numbers after a word: a tag, or a corner such as `bin` or pandas' empty one."""
    corner, *points = map(shape.dialect.number, words)
    return len(words) == shape.width > 2 and corner is None and None not in points
