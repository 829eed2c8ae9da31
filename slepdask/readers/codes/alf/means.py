"""The means that ALF's analysis writes: rows of `tau mean error`, after a header and before a covariance, or not."""

import re

import numpy as np
import xarray as xr

from slepdask.ensemble import TAU
from slepdask.errors import opt
from slepdask.readers.arrays import named_arrays
from slepdask.readers.axes import ONE_STEP
from slepdask.readers.codes.alf import channels
from slepdask.readers.request import Request
from slepdask.readers.tables import rows, text
from slepdask.readers.tables.dialects import is_count
from slepdask.readers.tables.pivot import pivot
from slepdask.readers.tables.stream import Stream

_FILE_NAME = re.compile(r"g_(dat|R0|-?\d+\.\d+_-?\d+\.\d+)")


def _has_header(head: text.Head) -> bool:
    """Whether the first line is `Ntau Nbins beta Norb`, with a channel or not."""
    if len(head.rows) < 2:
        return False
    first, second, *_ = head.rows.values()
    return len(first) in (4, 5) and len(second) == 3 and is_count(*first[:2], first[3])


def recognises(request: Request, head: text.Head) -> bool:
    three_columns = {len(row) for row in head.fields.values()} == {3}
    return _has_header(head) or bool(three_columns and _FILE_NAME.fullmatch(request.path.name))


def read(request: Request, head: text.Head) -> xr.DataArray:
    g, channel = _with_header(request, head) if _has_header(head) else (_without_header(request, head), None)
    g.attrs |= channels.attributes(request, request.path.absolute().parent.name, channel)
    tau = g[TAU].to_numpy()
    stops_halfway = tau.size > 1 and abs(2 * tau[-1] - (request.beta or 0)) <= ONE_STEP * (tau[-1] - tau[-2])
    if stops_halfway and channel != channels.PROJECTIVE:
        request.note("the data stop at beta/2, so the spectrum is even")
        g.attrs["even"] = True
    return g


def _with_header(request: Request, head: text.Head) -> tuple[xr.DataArray, str | None]:
    """The mean, and the channel if the header names it."""
    start, header = next(iter(head.rows.items()))
    size, bins, beta = int(header[0]), int(header[1]), header[2]
    values = Stream(request, head.dialect, start + 1).values
    if values.size not in (3 * size, 3 * size + size**2):
        raise request.error(
            f"the header announces {size} rows of `tau mean error`, with or without {size}² covariances, "
            f"but {values.size} numbers follow; run ALF's analysis again",
            start,
        )
    tau, mean, error = values[: 3 * size].reshape(size, 3).T
    order = np.argsort(tau)
    g = xr.DataArray(mean[order], {TAU: tau[order], "error": (TAU, error[order])}, TAU, attrs={"bins_averaged": bins})
    if values.size > 3 * size:
        covariance = values[3 * size :].reshape(size, size)
        g = named_arrays.with_covariance(request, g, covariance[np.ix_(order, order)])
    request.state_beta(beta, "the header")
    return g, head.fields[start][4] if len(header) == 5 else None


def _without_header(request: Request, head: text.Head) -> xr.DataArray:
    g = pivot(request, rows.numbers(request, head), [TAU, "g", "error"])
    if request.beta is None:
        request.state_beta(float(g[TAU][-1]), "the last tau")
        request.warn(f"it has no header, so beta is taken to be the last tau, {request.beta:g}; give {opt('beta')}")
    return g
