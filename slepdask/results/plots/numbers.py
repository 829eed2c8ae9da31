"""Figures of what is no function of frequency: a few numbers for each series, the fits, and the nodes of bases."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from slepdask.errors import InputError, opt
from slepdask.results.export.quantities import quantity_of
from slepdask.results.opening import series_dims
from slepdask.results.plots import fits, layout, maps, shown
from slepdask.results.plots.canvas import NotebookFigure, drawable, label_text, with_mark
from slepdask.results.plots.curves import NEUTRAL, UNRESOLVED, Key
from slepdask.results.plots.momenta import MISSING, Columns, Momenta, by_label
from slepdask.results.plots.panels import MOST_SINGLE_CURVES, Panel, along_one_dimension
from slepdask.store import bases

MOST_ROWS = 8
MOST_BASES = 10  # there are no more colours
LARGEST_AREA = 220  # of the point of a pole, in points squared
ROW_HEIGHT = 1.5  # inches
DODGE = 0.4  # the points of several lines stand side by side, within this part of the narrowest column
SCATTER = "± one standard deviation of the replicates"


class Row(NamedTuple):
    """One axes of a figure: values over the series and at most one further dimension, and the ends of their bars."""

    label: str
    values: xr.DataArray
    low: xr.DataArray | None = None
    high: xr.DataArray | None = None
    meaning: str = ""
    weights: xr.DataArray | None = None  # of poles, for the areas of their points
    filled: xr.DataArray | None = None  # whether each pole is a single line, or each gap is shown by the data
    apart: xr.DataArray | None = None  # of peaks, whether each is resolved from the next


def _with_scatter(label: str, found: xr.Dataset, name: str) -> Row:
    if (std := found.get(f"{name}_std")) is None:
        return Row(label, found[name])
    return Row(label, found[name], found[name] - std, found[name] + std, SCATTER)


def _windows(found: xr.Dataset) -> Iterator[Row]:
    for label in np.atleast_1d(found["window"].values).tolist():
        one = found.sel(window=label) if "window" in found.dims else found
        bounds = one["window_lower"], one["window_upper"]
        yield Row(f"weight in\n{drawable(label)}", one["window_weight"], *bounds, "95% bounds")


def _moments(found: xr.Dataset) -> Iterator[Row]:
    for order in np.atleast_1d(found["order"].values).tolist():
        one = found.sel(order=order) if "order" in found.dims else found
        yield _with_scatter(rf"$\int \omega^{{{order}}} A\, d\omega$", one, "moment")


def _peaks(found: xr.Dataset) -> Iterator[Row]:
    yield _with_scatter(r"$\omega$ of the peaks", found, "position")._replace(apart=found.get("resolved"))


def _poles(found: xr.Dataset) -> Iterator[Row]:
    row = _with_scatter(r"$\omega$ of the poles", found, "position")
    yield row._replace(meaning="± one standard deviation", weights=found["weight"], filled=found["resolved"])


def _gaps(found: xr.Dataset) -> Iterator[Row]:
    for name, words in (("gap", "gap"), ("pole_weight", "δ peak's weight")):
        for side in np.atleast_1d(found["side"].values).tolist():
            one = found.sel(side=side) if "side" in found.dims else found
            interval = one[f"{name}_lower"], one[f"{name}_upper"]
            meaning = "95% interval, if the spectrum starts sharply"
            yield Row(f"{words},\n{side}", one[name], *interval, meaning, filled=one["gap_lower"] > 0)


def _diagnostics(found: xr.Dataset) -> Iterator[Row]:
    yield Row(fits.MISFIT, fits.misfit(found))
    labels = {
        "autocorrelation": "correlation of\nsuccessive bins",
        "outlier_bins": "bins far from\nthe rest",
        "error_inflation": "errors were\nmultiplied by",
    }
    yield from (Row(label, found[name]) for name, label in labels.items() if name in found)


# Each quantity, with the variable by which a dataset of it is recognised, and its rows.
NUMBERS: dict[str, tuple[str, Callable[[xr.Dataset], Iterator[Row]]]] = {
    "windows": ("window_weight", _windows),
    "moments": ("moment", _moments),
    "poles": ("width", _poles),  # before the peaks, whose `position` the poles have too
    "peaks": ("position", _peaks),
    "gaps": ("gap", _gaps),
    "diagnostics": ("chi2", _diagnostics),
}


class Line(NamedTuple):
    """Series that have one colour."""

    name: str
    series: xr.Dataset
    columns: Columns
    rows: dict[str, Row]


def numbers_figure(groups: list[list[xr.Dataset]], view: layout.View) -> NotebookFigure:
    """The series run along the path or under their labels, and stores and further dimensions have colours."""
    foot, key = layout.Foot(), Key()
    panels = [lines for layers in groups for lines in _lines(layers, view, foot)]
    labels = list(dict.fromkeys(label for lines in panels for line in lines for label in line.rows))
    if len(labels) > MOST_ROWS:
        foot.remarks.append(f"the first {MOST_ROWS} of {len(labels)} {view.quantity}")
        labels = labels[:MOST_ROWS]
    width = layout.SINGLE_PANEL[0] if len(panels) == 1 else layout.SMALL_PANEL[0]
    height = max(ROW_HEIGHT * len(labels) + 1, layout.SMALL_PANEL[1])
    figure, stacks = layout.grid(len(panels), (width, height), stacked=len(labels))
    for stack, lines in zip(stacks, panels, strict=True):
        for axes, label in zip(stack, labels, strict=True):
            _draw_row(axes, label, lines, key)
            if axes is not stack[-1]:
                axes.set_xlabel("")
                axes.tick_params(labelbottom=False)
        layout.set_title(stack[0], shown.common_labels([line.series for line in lines]), width)
    key.draw_above(figure)
    return foot.write(figure, bare=view.bare)


def _lines(layers: list[xr.Dataset], view: layout.View, foot: layout.Foot) -> list[list[Line]]:
    """The lines of each panel. Those share a panel whose columns have the same labels."""
    assert view.quantity is not None
    variable, rows_of = NUMBERS[view.quantity]
    parts = [part for layer in layers for part in along_one_dimension(layer, MOST_SINGLE_CURVES)]
    single = [part for part in parts if not series_dims(part)]
    names = {float(x): ", ".join(shown.own_labels(part, single)) for x, part in enumerate(single)}
    panels: dict[tuple, list[Line]] = {}
    for part in parts:
        dims = series_dims(part)
        if not dims:
            place = next(x for x, other in enumerate(single) if other is part)
            columns = Columns(
                np.arange(len(single)), np.where(np.arange(len(single)) == place, 0, MISSING), ticks=names
            )
        elif view.quantity == "diagnostics" and view.k_path is None:  # a path would hide some of the faults
            columns = by_label(part, dims, Momenta.of(part, dims, view.lattice))
        else:
            columns, remarks = layout.columns_of(part, dims, view)
            foot.remarks += remarks
        foot.add(part, columns)
        found = part if variable in part else quantity_of(part, view.quantity)
        rows = {row.label: row for row in rows_of(found) if row.values.notnull().any()}
        name = ", ".join(shown.own_labels(part, parts)) if dims else ""
        panels.setdefault((columns.label, *columns.ticks.items()), []).append(Line(name, part, columns, rows))
    if not any(line.rows for lines in panels.values() for line in lines):
        raise InputError(f"these series have no {view.quantity} to draw")
    return list(panels.values())


def _draw_row(axes: Axes, label: str, lines: list[Line], key: Key) -> None:
    edges = [maps.column_edges(line.columns) for line in lines]
    step = DODGE * min(np.diff(own).min() for own in edges) / len(lines)
    for number, (name, series, columns, rows) in enumerate(lines):
        if (row := rows.get(label)) is None:
            continue
        dims, colour = series_dims(series), key.colour(name)
        x = columns.x + (step * (number - (len(lines) - 1) / 2) if name else 0)
        has_result = xr.DataArray(shown.has_result(series), dims=dims)
        values = maps.arranged(row.values.where(has_result), dims, columns).reshape(x.size, -1)
        axes.plot(x, values, "o", color=colour, ms=3.5 if row.weights is None else 1.5, clip_on=False, in_layout=False)
        if name:
            key.lines.setdefault(name, Line2D([], [], ls="", marker="o", color=colour, ms=4))
        if row.weights is not None and row.filled is not None:
            weights, filled = (maps.arranged(own, dims, columns).ravel() for own in (row.weights, row.filled))
            _draw_poles(axes, x.repeat(values.shape[1]), values.ravel(), weights, filled == 1, colour, key)
        elif row.filled is not None:
            hollow = (maps.arranged(row.filled, dims, columns) == 0) & np.isfinite(values[:, 0])
            axes.plot(
                x[hollow],
                values[hollow],
                "o",
                color=colour,
                mfc="white",
                ms=4.5,
                clip_on=False,
                in_layout=False,
                zorder=3,
            )
            if hollow.any():
                key.others.setdefault("there may be no gap", Line2D([], [], ls="", marker="o", color=NEUTRAL, mfc="w"))
        if row.low is not None and row.high is not None:
            low, high = (maps.arranged(end, dims, columns).ravel() for end in (row.low, row.high))
            axes.vlines(x.repeat(values.shape[1]), low, high, color=colour, lw=1.2)
            key.others.setdefault(row.meaning, Line2D([], [], ls="", marker="|", ms=10, color=NEUTRAL))
        if row.apart is not None:
            joined = (maps.arranged(row.apart, dims, columns)[:, :-1] == 0) & np.isfinite(values[:, 1:])
            ends = values[:, :-1][joined], values[:, 1:][joined]
            axes.vlines(x[joined.nonzero()[0]], *ends, color=colour, lw=0.9, ls=":")
            if joined.any():
                key.others.setdefault(UNRESOLVED, Line2D([], [], ls=":", color=NEUTRAL))
        maps.mark_doubts(axes, Columns(x, columns.series), maps.arranged(series["verdict"], dims, columns))
    maps.label_columns(axes, lines[0].columns)
    low, high = min(own[0] for own in edges), max(own[-1] for own in edges)
    margin = 0.03 * (high - low) * lines[0].columns.is_path  # so that the bars at the ends of a path show
    axes.set(xlim=(low - margin, high + margin), ylabel=label)
    axes.margins(y=0.1)
    axes.ticklabel_format(axis="y", useOffset=False)
    if label == fits.MISFIT:
        fits.log_scale(axes, label)


def _draw_poles(
    axes: Axes, x: np.ndarray, y: np.ndarray, weights: np.ndarray, filled: np.ndarray, colour: str, key: Key
) -> None:
    areas = LARGEST_AREA * np.abs(weights) / np.nanmax(np.abs(weights))
    kinds = {"one line; the area is its weight": (filled, colour), "may be several, or a continuum": (~filled, "none")}
    for words, (which, face) in kinds.items():
        if (which := which & np.isfinite(y)).any():
            axes.scatter(x[which], y[which], areas[which], facecolors=face, edgecolors=colour, alpha=0.6)
            swatch = face if face == "none" else NEUTRAL
            key.others.setdefault(words, Line2D([], [], ls="", marker="o", color=NEUTRAL, mfc=swatch, ms=8))


def fit_figure(panels: list[Panel], view: layout.View) -> NotebookFigure:
    """For few series, the data under their fit, and the residuals. For many, a map of the residuals, and χ²."""
    foot, key = layout.Foot(), Key()
    width = layout.SINGLE_PANEL[0] if len(panels) == 1 else layout.SMALL_PANEL[0] + 0.5
    figure, stacks = layout.grid(len(panels), (width, layout.WITH_DIAGNOSTICS[1]), stacked=2)
    for (upper, lower), (layers, as_curves) in zip(stacks, panels, strict=True):
        layout.set_title(upper, shown.common_labels(layers), width)
        for layer in layers:
            if as_curves:
                foot.add(layer)
                _draw_fits(upper, lower, layer, shown.own_labels(layer, layers), key)
            else:
                columns, remarks = layout.columns_of(layer, dims := series_dims(layer), view)
                fits.draw_fits(upper, lower, layer, dims, columns)
                maps.mark_doubts(upper, columns, maps.arranged(layer["verdict"], dims, columns))
                foot.add(layer, columns)
                foot.remarks += remarks
    key.draw_above(figure)
    return foot.write(figure, bare=view.bare)


def _draw_fits(upper: Axes, lower: Axes, layer: xr.Dataset, labels: list[str], key: Key) -> None:
    for position in shown.each_series(layer):
        one = layer.isel(position)
        name = ", ".join(filter(None, [*labels, shown.name_of(one, list(position))]))
        fits.draw_data(upper, one, colour := key.colour(name))
        fits.draw_residuals(lower, one, colour)
        if name:
            key.lines.setdefault(with_mark(name, int(one["verdict"])), Line2D([], [], color=colour))


def bases_figure(layers: list[xr.Dataset], quantity: str | None) -> NotebookFigure:
    """Of each pair (β, ω_max), the nodes or the eigenvalues against their number."""
    figure, ((axes,),) = layout.grid(1, layout.SINGLE_PANEL)
    key = Key()
    if (count := sum(int((layer["status"] == bases.DONE).sum()) for layer in layers)) > MOST_BASES:
        raise InputError(f"{count} bases are too many for one figure; choose up to {MOST_BASES} with {opt('select')}")
    for layer in layers:
        found, status = quantity_of(layer, quantity), layer["status"].compute()
        for place in np.argwhere(status.values == bases.DONE):
            one = found.isel(dict(zip(status.dims, place, strict=True)))
            beta, omega_max = (label_text(one[name].item()) for name in bases.GRID)
            values = one["node_tau"] / one["beta"] if "node_tau" in one else np.exp(one["log_mu"] - one["log_mu"][0])
            (line,) = axes.plot(values, "o-", ms=3, lw=0.8)
            key.lines[rf"β = {beta}, $\omega_\mathrm{{max}}$ = {omega_max}"] = line
    if quantity == "eigenvalues":
        axes.set(xlabel="$n$", ylabel=r"$|\mu_n| / |\mu_0|$", yscale="log")
    else:
        axes.set(xlabel="node", ylabel=r"$\tau / \beta$")
    key.draw_above(figure)
    return figure
