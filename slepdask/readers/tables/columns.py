"""Any text table. Its columns are named by `--columns`, by its header, or by what their numbers can be."""

from dataclasses import replace

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, TAU
from slepdask.errors import opt
from slepdask.readers import axes, companion_files, stacking
from slepdask.readers.companion_files import take_beta_of
from slepdask.readers.last_steps import finish
from slepdask.readers.request import Request
from slepdask.readers.tables import grids, guessing, headings, layout, rows, text
from slepdask.readers.tables.headings import Header
from slepdask.readers.tables.layout import Layout
from slepdask.readers.tables.pivot import VALUES, pivot
from slepdask.readers.tables.table import Table

_NUMBERS = (*VALUES, *axes.AXES, "beta")  # the columns that cannot be text


def read(request: Request) -> xr.DataArray:
    head = text.head(request)
    if request.dims:
        return grids.read(request, head)
    shape, header = _choose_layout(request, head)
    if request.columns:
        if "bins" in request.columns and shape.pairs:  # each has two parts
            request.repeat = BIN
        names = _expanded(request, request.columns, shape)
        if header and header.names != names and sorted(header.names) == sorted(names):
            raise request.error(
                f"its header has the order {','.join(header.names)}; correct {opt('columns')} or leave it out"
            )
        g = from_names(request, _load(request, head, shape, names), names)
    elif header:
        g = _by_header(request, head, shape, header)
    elif grids.starts_with_times(head):
        request.warn(
            f"its first row is taken as the times, and every other row as a bin; give {opt('dims', 'bin,tau')} if so"
        )
        request.dims = [BIN, TAU]
        return grids.read(request, head)
    else:
        table = _load(request, head, shape, [])
        g = from_names(request, table, guessing.guess(request, table, shape))
    if header and header.self_energy:
        request.note("the headings name a self-energy")
        g.attrs["quantity"] = "self_energy"
    return g


def _choose_layout(request: Request, head: text.Head) -> tuple[Layout, Header | None]:
    """Of the layouts that --columns or else a header fits, the one that reads most digits as values."""
    readings = headings.readings(head.lines)
    best, most = None, 0
    for shape in layout.possible(head) if request.columns or readings else ():
        header = _header_above(shape, readings)
        names = header.names if header else []
        names = _expanded(request, request.columns, shape) if request.columns else names
        values = [column for column, name in enumerate(names) if name in _NUMBERS]
        if len(names) == shape.width and all(shape.numeric[column] for column in values):
            digits = shape.digits(values)
            if digits > most:
                best, most = shape, digits
    best = best or layout.likeliest(request, head)
    header = _header_above(best, readings)
    return replace(best, header_line=header.line if header else 0), header


def _header_above(shape: Layout, readings: list[Header]) -> Header | None:
    """The nearest header with a name for each column. It may name more, if those columns are empty."""
    for header in readings:
        names = guessing.spelt_out(header.names[: shape.width] if header.separated else header.names, shape)
        if header.line < shape.first_line and len(names) == shape.width and set(names) & set(axes.AXES):
            return replace(header, names=names)
    return None


def _expanded(request: Request, names: list[str], shape: Layout) -> list[str]:
    """One name for each column: spell out `bins`, the group that --repeat repeats, and complex numbers."""
    spare = shape.width - len(names)
    if shape.pairs and "re" not in names and "im" not in names:  # then one name may stand for a complex number
        spelt = guessing.spelt_out(_filled(request, names, spare - len(shape.pairs)), shape)
        if len(spelt) == shape.width:
            return spelt
    return guessing.spelt_out(_filled(request, names, spare), shape)


def _filled(request: Request, names: list[str], spare: int) -> list[str]:
    """The names, with as many of the `spare` columns as `bins` or --repeat can take."""
    if "bins" in names:
        at = names.index("bins")
        return [*names[:at], *["g"] * max(1, spare + 1), *names[at + 1 :]]
    if request.repeat:
        group = names[next(at for at, name in enumerate(names) if name in axes.AXES) + 1 :]
        return names + group * max(0, spare // len(group))
    return names


def _load(request: Request, head: text.Head, shape: Layout, names: list[str]) -> Table:
    if len(names) != shape.width:  # `pivot` says so, or they are yet to be guessed
        names = []
    labels = [column for column, name in enumerate(names) if name not in (*_NUMBERS, BIN, "skip")]
    unused = [column for column, name in enumerate(names) if name == "skip"]
    table = rows.load(request, head, shape, labels=labels, unused=unused)
    take_beta_of(request, table)
    return table


def _by_header(request: Request, head: text.Head, shape: Layout, header: Header) -> xr.DataArray:
    names = headings.with_values(request, header)
    if names is None:
        cure = f"{guessing.name_them()}, and give {opt('repeat')} if they repeat for each orbital or bin"
        raise request.error(f"its header does not say which column is G; {cure}", header.line)
    table = _load(request, head, shape, names)
    g = from_names(request, table, headings.settle_unknown(request, table, names))
    numbers = headings.bin_numbers(header, names)
    return g if numbers is None else g.isel({BIN: np.argsort(numbers)})


def from_names(request: Request, table: Table, names: list[str]) -> xr.DataArray:
    """The array in a table with a name for each column."""
    if "beta" in names and len(names) == table.width and names.index("beta") not in table.text:
        return _by_temperature(request, table, names)
    if len(names) == table.width and request.repeat in (None, BIN):
        guessing.check_bins(request, table, names)
    g = pivot(request, table, names)
    if TAU in g.dims:
        g = axes.checked_times(request, g, named=TAU in (request.columns or ()))
    request.note(f"columns {','.join(names[:8])}{',...' if len(names) > 8 else ''}")
    return companion_files.with_listed_momenta(request, g)


def _by_temperature(request: Request, table: Table, names: list[str]) -> xr.DataArray:
    """Each beta has its own grid."""
    column = names.index("beta")
    names = [*names[:column], "skip", *names[column + 1 :]]
    betas = table.distinct([column])[:, 0]
    if betas.size == 1:
        request.state_beta(betas[0], "its column")
        return from_names(request, table, names)
    if betas.size > len(table) // 2:
        raise request.error(f"column {column + 1} (beta) changes from row to row; check {opt('columns')}")
    parts = [replace(request) for _ in betas]
    for part, beta in zip(parts, betas, strict=True):
        part.state_beta(beta, "its column")
    series = [finish(part, from_names(part, table.where(column, part.beta or 0), names)) for part in parts]
    request.grid = request.dtau = None  # they have been applied
    request.statistics = parts[0].statistics
    runs = map(stacking.Run.of, parts, series)
    return stacking.stacked({(i,): run for i, run in enumerate(runs)}, {"beta": betas.tolist()})


def from_array(request: Request, values: np.ndarray) -> xr.DataArray:
    """A table that was saved as a real array, and whose columns --columns names."""
    names = request.columns or []
    return from_names(request, Table.of(values), _filled(request, names, values.shape[1] - len(names)))
