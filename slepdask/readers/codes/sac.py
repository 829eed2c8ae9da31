"""Stochastic analytic continuation in Sandvik's style: bins in `cor.dat`, a mean with its covariance in `t.in`."""

from pathlib import Path

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, TAU, TIME_ROUNDING
from slepdask.errors import opt
from slepdask.readers import axes, companion_files
from slepdask.readers.arrays import named_arrays
from slepdask.readers.request import Request
from slepdask.readers.slices import GRIDS
from slepdask.readers.tables import text
from slepdask.readers.tables.dialects import is_count
from slepdask.readers.tables.stream import Stream

_SEARCHED = 10**6 + 2  # a bin's marker comes back within this many numbers
_ORTHONORMAL = 1e-3  # printed eigenvectors are orthonormal far better than this, and misread ones far worse


def _has_bins(request: Request, rows: list[list[float]]) -> bool:
    """One number a line: Wang's count of the bins and marker 0, or Schumm's marker 1 with one more sign of it."""
    if len(rows) < 4 or any(len(row) != 1 for row in rows[:4]) or not is_count(rows[0][0]):
        return False
    has_grid = any(request.path.with_name(name).is_file() for name in companion_files.GRID_FILES)
    return rows[1] == [0] or (rows[0] == [1] and ([1] in rows[2:-2] or has_grid or request.path.name.startswith("cor")))


def _has_mean(rows: list[list[float]]) -> bool:
    """A header `beta Ntau Nboot norm`, and then just so many rows of four numbers, in rising order of tau."""
    if len(rows) < 3 or len(rows[0]) != 4 or not is_count(*rows[0][1:3]):
        return False
    beta, size = rows[0][0], int(rows[0][1])
    tau = [row[0] for row in rows[1 : size + 1] if len(row) == 4]
    rows_end = len(rows) <= size + 1 or len(rows[size + 1]) != 4
    return rows_end and len(tau) > 1 and tau == sorted(set(tau)) and tau[-1] <= beta


def recognises(request: Request, head: text.Head) -> bool:
    rows = list(head.rows.values())
    return _has_bins(request, rows) or _has_mean(rows)


def read(request: Request) -> xr.DataArray:
    head = text.head(request)
    start, first = next(iter(head.rows.items()), (1, []))
    if len(first) not in (1, 4):
        raise request.error(
            f"this starts neither a cor.dat (one number) nor a t.in (four); check {opt('format')}", start
        )
    stream = Stream(request, head.dialect, start)
    if stream.values.size < 5:
        raise request.error("the file ends before its data do; use a finished run", start)
    g = _read_bins(request, stream) if len(first) == 1 else _read_mean(request, stream)
    return _with_kernel(request, g)


def _with_kernel(request: Request, g: xr.DataArray) -> xr.DataArray:
    """What the range of tau says. The norm is G(0) + G(beta) for fermions, and else G(0)."""
    if axes.is_zero_temperature(request, g):  # G(0) is then the weight of the spectrum
        return g
    stops_halfway = TAU in g.dims and request.beta and g[TAU][-1] <= request.beta / 2 * (1 + TIME_ROUNDING)
    if stops_halfway and request.statistics == "boson":
        request.note("bosonic data that stop by beta/2 have an even spectrum")
        g.attrs["even"] = True
    elif stops_halfway:
        request.warn(
            f"the data stop by beta/2; give {opt('statistics', 'boson')}, {opt('even', True)} or "
            f"{opt('zero_temperature', True)} if one applies"
        )
    elif "norm" in g.attrs and request.statistics != "boson":
        request.state_statistics("fermion", "the range of tau")
        return g
    g.attrs.pop("norm", None)
    return g


def _times(request: Request) -> np.ndarray | None:
    """The times in the grid file that --grid names, or in one beside the data unless an option places the slices."""
    if request.grid and request.grid not in GRIDS:
        tau, request.grid = companion_files.grid(request, Path(request.grid)), None
        return tau
    return None if request.grid or request.dtau else companion_files.find_grid(request)


def _slices(values: np.ndarray, counted: bool) -> int:
    """The length of a bin, by where the second marker stands. It is a 1, and the third marker confirms it."""
    third = 2 if counted else 1
    candidates = np.flatnonzero(values[3:_SEARCHED] == 1)[:8] + 3
    periods = (n for n in candidates if values.size <= 2 * n or values[2 * n] == third)
    return int(next(periods, values.size)) - 1


def _read_bins(request: Request, stream: Stream) -> xr.DataArray:
    """Each bin follows a marker: 1 in Schumm's files; in Wang's its number, after a first line that counts the bins."""
    counted = bool(stream.values[1] == 0)
    values = stream.values[int(counted) :]
    tau = _times(request)
    if tau is None and not (counted or request.grid or request.dtau):
        raise request.error(f"its times are in a tgrid.dat, which is not beside it; name that file with {opt('grid')}")
    size = _slices(values, counted) if tau is None else tau.size
    markers = values[:: size + 1]
    wrong = markers != (np.arange(markers.size) if counted else 1)
    if wrong.any():
        raise request.error(
            f"the marker of a bin is expected here, after {size} values; check the grid, or remove the damaged bin",
            stream.line(counted + int(wrong.argmax()) * (size + 1)),
        )
    rows = stream.bins(size + 1, int(counted))
    if counted and len(rows) != stream.values[0] and len(rows) == markers.size:
        request.warn(f"its first line announces {stream.values[0]:g} bins, but it holds {len(rows)}")
    if tau is None:
        return xr.DataArray(rows[:, 1:], dims=[BIN, "tau_index"])
    return xr.DataArray(rows[:, 1:], {TAU: tau}, [BIN, TAU])


def _read_mean(request: Request, stream: Stream) -> xr.DataArray:
    """A header, rows of `tau G error s`, and the eigenvectors v of the covariance C = Σ s² v vᵀ, all over the norm."""
    beta, count, _, norm = stream.values[:4]
    size = int(count) if is_count(count) else 0
    if not size or stream.values.size != 4 + size * (size + 5) or norm == 0:
        raise request.error(
            f"the header `beta Ntau Nboot norm` announces {count:g} rows and as many eigenvectors, "
            f"which the {stream.values.size - 4} numbers after it do not make; write the file again",
            stream.start,
        )
    request.state_beta(beta, "the header")
    tau, mean, error, scale = stream.values[4 : 4 + 4 * size].reshape(size, 4).T
    vectors = stream.values[4 + 4 * size :].reshape(size, size + 1)[:, 1:]
    if not np.allclose(vectors @ vectors.T, np.eye(size), atol=_ORTHONORMAL):
        raise request.error(
            "the eigenvectors from here on are not orthonormal; write the file again", stream.line(4 + 4 * size)
        )
    request.note(f"G and its errors were multiplied by the header's norm, {norm:g}")
    if (request.errors or request.covariance) and abs(norm) != 1:
        request.warn(
            f"{opt('errors')} and {opt('covariance')} are taken as those of G times the header's norm, {norm:g}"
        )
    factor = norm * scale[:, None] * vectors
    g = xr.DataArray(norm * mean, {TAU: tau, "error": (TAU, abs(norm) * error)}, TAU, attrs={"norm": abs(float(norm))})
    return named_arrays.with_covariance(request, g, factor.T @ factor)
