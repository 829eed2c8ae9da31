"""Figures of functions of frequency: curves, maps and cuts, on scales that all their panels share."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import cell_edges
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError, opt
from slepdask.results.complaints import is_off_diagonal
from slepdask.results.derived import peak_positions
from slepdask.results.naming import is_present
from slepdask.results.opening import series_dims
from slepdask.results.plots import curves, fits, lattice, layout, maps, shown
from slepdask.results.plots.canvas import DOUBT_COLOURS, NotebookFigure, weighty_range, with_mark
from slepdask.results.plots.functions import Function, Part, delta_peaks, function_of
from slepdask.results.plots.momenta import MISSING, Columns
from slepdask.results.plots.panels import Panel
from slepdask.results.real_axis import interpolated, rebinned
from slepdask.store.spectra import RECORD

MOST_TESTED_COLUMNS = 64  # in a map with more, marks on the peaks would hide the spectrum
MOST_PARTS_IN_A_ROW = 6  # up to so many maps of a complex function have their second parts right below them
SHARP = "The spectrum may have a sharp edge or δ peaks, which its band does not allow for."

Range = tuple[float, float]


@dataclass(frozen=True)
class Map:
    """One part of a function, with a column for each series or, in a cut, no columns."""

    function: Function
    part: Part
    columns: Columns | None

    @property
    def series(self) -> xr.Dataset:
        return self.function.series

    @property
    def is_first(self) -> bool:
        return self.part == self.function.parts[0]

    @property
    def is_band_structure(self) -> bool:
        return "bare_bands" in self.series

    def flat(self, array: xr.DataArray) -> np.ndarray:
        """(series, omega)"""
        return array.transpose(*series_dims(self.series), "omega").values.reshape(-1, array.sizes["omega"])

    def drawn(self) -> np.ndarray:
        values = self.flat(self.function.values[self.part.variable])
        return values if self.columns is None else values[self.columns.drawn]

    def picture(self, array: xr.DataArray, omega_range: Range) -> tuple[np.ndarray, np.ndarray]:
        """The edges of the rows, and the (series, rows) values."""
        omega, values = array["omega"].values, self.flat(array)
        if not self.is_band_structure:
            return cell_edges(omega), values
        edges = np.linspace(*omega_range, lattice.ROWS + 1)
        return edges, rebinned(values, omega, edges)


@dataclass(frozen=True)
class Sheet:
    """A figure with the axes of each panel. Only a single panel has `sides`, for its diagnostics."""

    figure: NotebookFigure
    axes: list[Axes]
    sides: list[Axes]
    inches: float  # the width of a panel

    @classmethod
    def of(cls, items: list[list[Function] | Map], view: layout.View) -> Self:
        first = items[0]
        functions = [first.function] if isinstance(first, Map) else first
        if len(items) == 1 and not view.bare and view.cut is None:
            if all("chi2" in function.series for function in functions):
                figure = NotebookFigure(figsize=layout.WITH_DIAGNOSTICS, layout="constrained")
                axes = figure.subplot_mosaic([["main", "residual"], ["main", "fit"]], width_ratios=[1.75, 1])
                return cls(figure, [axes["main"]], [axes["residual"], axes["fit"]], layout.SINGLE_PANEL[0])
            if isinstance(first, Map) and first.is_band_structure and lattice.has_errors(first.series):
                figure = NotebookFigure(figsize=layout.WITH_DIAGNOSTICS, layout="constrained")
                main, side = figure.subplots(1, 2, width_ratios=[1.75, 1], sharey=True)
                return cls(figure, [main], [side], layout.SINGLE_PANEL[0])
        size = (
            layout.SMALL_PANEL if len(items) > 1 else layout.SINGLE_PANEL if view.cut is None else layout.SQUARE_PANEL
        )
        second_parts = sum(isinstance(item, Map) and not item.is_first for item in items)
        figure, panels = layout.grid(
            len(items), size, in_a_row=second_parts if 1 < second_parts <= MOST_PARTS_IN_A_ROW else None
        )
        return cls(figure, [axes for (axes,) in panels], [], size[0])


def frequency_figure(panels: list[Panel], view: layout.View) -> NotebookFigure:
    foot, key = layout.Foot(), curves.Key()
    items = [item for panel in panels for item in _items(panel, view, foot)]
    items.sort(key=lambda item: isinstance(item, Map) and not item.is_first)  # the second parts stand in a second row
    omega_range = view.omega_range or _shared_range(items)
    sheet = Sheet.of(items, view)

    by_label: dict[str, list[tuple[Axes, Map]]] = {}
    is_cut_off = False
    for axes, item in zip(sheet.axes, items, strict=True):
        functions, columns = ([item.function], item.columns) if isinstance(item, Map) else (item, None)
        layers = [function.series for function in functions]
        has_weight = view.cut is None and all(function.is_spectrum for function in functions)
        drawn = [
            layout.with_columns(layer[["status", "spectrum", "omega_weight"]], columns)
            for layer in layers
            if has_weight
        ]
        title = [*shown.common_labels(layers), shown.weight_label(drawn) if drawn else ""]
        layout.set_title(axes, title, sheet.inches)
        if isinstance(item, Map):
            by_label.setdefault(item.part.label, []).append((axes, item))
        else:
            is_cut_off |= _draw_curves(axes, sheet, item, key, omega_range, foot)
    for label, group in by_label.items():
        if view.cut is None:
            _draw_maps(group, sheet, label, view, omega_range, foot)
        else:
            _draw_cuts(group, label, view, foot)
    if key.entries and len(items) > 1:
        key.draw_above(sheet.figure)
    elif key.entries:
        curves.draw_legend(sheet.figure, sheet.axes[0], key, below=is_cut_off)
    return foot.write(sheet.figure, bare=view.bare)


def _items(panel: Panel, view: layout.View, foot: layout.Foot) -> list[list[Function] | Map]:
    """What is drawn in each of the panel's axes. Curves share theirs only if they are of one quantity."""
    functions = [function_of(layer, view.quantity, bands=panel.as_curves) for layer in panel.layers]
    if panel.as_curves:
        labels = dict.fromkeys(function.label for function in functions)
        return [[function for function in functions if function.label == label] for label in labels]
    (function,), columns = functions, None
    if view.cut is None:
        columns, remarks = layout.columns_of(function.series, series_dims(function.series), view)
        foot.remarks += remarks
    foot.add(function.series, columns)
    parts = function.parts if view.quantity else function.parts[:1]  # by default one map, beside its diagnostics
    return [Map(function, part, columns) for part in parts]


def _shared_range(items: list[list[Function] | Map]) -> Range:
    """The frequencies that hold the weight of every panel."""
    ranges = []
    for item in items:
        if not isinstance(item, Map):
            ranges += [_range_of_curves(function) for function in item]
        elif item.is_first and np.isfinite(values := item.drawn()).any():
            omega = item.series["omega"].values
            if item.is_band_structure and item.columns is not None:
                bands = item.series["bare_bands"].values[item.columns.drawn]
                ranges.append(lattice.visible_range(omega, values, bands))
            else:
                ranges.append(weighty_range(omega, values))
    if not ranges:
        raise InputError("no series on this path has a spectrum; `slepdask info` says why")
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _range_of_curves(function: Function) -> Range:
    density, omega = function.parts[0].variable, function.values["omega"].values
    size = np.abs((function.values[density] + function.values.get(f"{density}_delta", 0)).values)
    if f"{density}_imag" in function.values:
        size = np.hypot(size, function.values[f"{density}_imag"].values)
    size = size.reshape(-1, omega.size)
    if lattice.has_bare_spectrum(function.series):
        size = np.vstack([size, function.series["bare_spectrum"].values])
    return weighty_range(omega, size)


def _draw_curves(
    axes: Axes, sheet: Sheet, functions: list[Function], key: curves.Key, omega_range: Range, foot: layout.Foot
) -> bool:
    """Returns whether a band rises beyond the axes."""
    layers = [function.series for function in functions]
    unresolved, deltas, drawn, doubted = [], [], [], []
    has_legend = len(sheet.axes) == 1  # a legend that panels share cannot say in which of them a series is doubtful
    for function in functions:
        foot.add(function.series)
        for position in shown.each_series(function.series):
            one = function.series.isel(position)
            labels = [*shown.own_labels(function.series, layers), shown.name_of(one, list(position))]
            name, verdict = ", ".join(filter(None, labels)), int(one["verdict"])
            colour = key.colour(name)
            if name and verdict > Verdict.SOUND:
                doubted.append(with_mark(name, verdict))
                name = doubted[-1] if has_legend else name
            elif verdict > Verdict.SOUND:
                doubted.append(with_mark(Verdict(verdict).name.lower(), verdict))
            values = function.values.isel(position)
            curves.draw_series(axes, values, function.parts, key, name=name, colour=colour)
            deltas += [(*peak, colour) for peak in delta_peaks(values, function.parts[0])]
            if int(one.get("warnings", 0)) & Flag.BAND_INCOMPLETE:
                foot.cautions.append(SHARP)
            lattice.draw_bare(axes, one, key, colour)
            if function.is_spectrum:
                words = curves.UNRESOLVED if verdict == Verdict.SOUND else curves.UNTESTED
                unresolved.append(curves.Unresolved(_unresolved_pairs(one), colour, words))
            drawn.append((one, colour))
    if doubted and not has_legend:
        place: dict = {"ha": "right", "va": "top", "transform": axes.transAxes}
        axes.text(0.98, 0.98, "\n".join(doubted), fontsize=8, color=DOUBT_COLOURS[Verdict.DOUBTFUL], **place)
    if sheet.sides:
        _draw_diagnostics(*sheet.sides, drawn=drawn)
    sign = -1 if functions[0].parts[0].variable == "self_energy_imag" else 1
    is_cut_off = curves.finish_curves(axes, functions[0].label, omega_range, unresolved, key, sign=sign)
    curves.draw_delta_peaks(axes, deltas, key)
    return is_cut_off


def _draw_diagnostics(residual: Axes, lower: Axes, *, drawn: list[tuple[xr.Dataset, str]]) -> None:
    """Below the residuals, the scan if each estimate comes from one, and else the data."""
    scanned = all(fits.has_scan(one) for one, _ in drawn)
    for one, colour in drawn:
        fits.draw_residuals(residual, one, colour)
        if scanned:
            fits.draw_scan(lower, one, colour)
        else:
            fits.draw_data(lower, one, colour)
    if len(drawn) == 1:
        residual.set_title(fits.misfit_text(drawn[0][0]), fontsize=8.5)


def _draw_maps(
    group: list[tuple[Axes, Map]], sheet: Sheet, label: str, view: layout.View, omega_range: Range, foot: layout.Foot
) -> None:
    """Maps of one quantity, with one colour bar."""
    extremes = []
    for _, item in group:
        assert item.columns is not None
        dimmed = maps.dimmed_deltas(item.function.values[item.part.variable], item.series)
        edges, values = item.picture(dimmed, omega_range)
        visible = values[item.columns.drawn][:, (edges[1:] > omega_range[0]) & (edges[:-1] < omega_range[1])]
        extremes.append(np.column_stack([visible.min(axis=1, initial=0), visible.max(axis=1, initial=0)]))
    percentile = lattice.TOP_PERCENTILE if group[0][1].is_band_structure else maps.TOP_PERCENTILE
    scale = maps.Scale.of(np.vstack(extremes), percentile)

    for axes, item in group:
        edges, values = item.picture(item.function.values[item.part.variable], omega_range)
        series, dims, columns = item.series, series_dims(item.series), item.columns
        assert columns is not None
        values = _in_columns(values, columns)
        maps.draw_map(axes, columns, edges, values, scale)
        if series.attrs.get("statistics") != "boson":  # for bosons, the line would pass for a peak at zero frequency
            axes.axhline(0, color="0.7", lw=0.5, ls="--")
        if item.is_band_structure:
            lattice.draw_bare_bands(axes, series, columns)
        maps.mark_doubts(axes, columns, maps.arranged(series["verdict"], dims, columns))
        if np.isnan(values).all(axis=1).any():
            foot.remarks.append("grey: no spectrum" + ("" if is_present(series).all() else ", or not selected"))
        if sheet.sides and item.is_band_structure:
            _draw_scatter_map(sheet.sides[0], item, omega_range)
        elif sheet.sides:
            fits.draw_fits(sheet.sides[0], sheet.sides[1], series, dims, columns)
        if item.is_first and item.function.is_spectrum and not view.bare and _mark_unresolved(axes, series, columns):
            foot.remarks.append(f"○···○ {curves.UNRESOLVED}")
        axes.set_ylim(omega_range)
    scale.draw_bar([axes for axes, _ in group], label)


def _in_columns(values: np.ndarray, columns: Columns) -> np.ndarray:
    return np.where((columns.series == MISSING)[:, None], np.nan, values[columns.series])


def _draw_scatter_map(axes: Axes, item: Map, omega_range: Range) -> None:
    assert item.columns is not None
    edges, errors = item.picture(item.series["spectrum_std"], omega_range)
    scale = maps.Scale.of(errors[item.columns.drawn])
    maps.draw_map(axes, item.columns, edges, _in_columns(errors, item.columns), scale)
    scale.draw_bar([axes], "standard deviation")
    axes.set(ylabel="")
    layout.set_title(axes, [f"scatter of {item.series.attrs['replicates']} replicates of Σ"], layout.SMALL_PANEL[0])


def _draw_cuts(group: list[tuple[Axes, Map]], label: str, view: layout.View, foot: layout.Foot) -> None:
    """The values at one frequency over the zone, with one colour bar."""
    assert view.cut is not None
    cuts = []
    for _, item in group:
        omega = item.series["omega"].values
        if not omega[0] <= view.cut <= omega[-1]:
            raise InputError(f"{opt('cut', view.cut)} lies outside the frequencies, {omega[0]:.4g} to {omega[-1]:.4g}")
        cuts.append(interpolated(item.drawn(), omega, np.array([view.cut])))
    scale = maps.Scale.of(np.vstack(cuts), percentile=100, adapt=False)
    for (axes, item), values in zip(group, cuts, strict=True):
        momenta = layout.momenta_alone(item.series, series_dims(item.series), view)
        maps.draw_cut(axes, momenta, values[:, 0], item.series["verdict"].values, scale=scale, symmetry=view.symmetry)
        foot.remarks += layout.assumptions(momenta, view)
    scale.draw_bar([axes for axes, _ in group], f"{label} at $\\omega = {view.cut:g}$", saturates=False)


def _mark_unresolved(axes: Axes, series: xr.Dataset, columns: Columns) -> bool:
    """In the columns of sound series; the others have their own mark. Returns whether there are any."""
    if RECORD not in series or columns.drawn.size > MOST_TESTED_COLUMNS:
        return False
    verdict = series["verdict"]
    pairs = {
        number: _unresolved_pairs(
            series.isel(dict(zip(verdict.dims, np.unravel_index(number, verdict.shape), strict=True)))
        )
        for number in columns.drawn[verdict.values.ravel()[columns.drawn] == Verdict.SOUND]
    }
    maps.mark_unresolved_columns(axes, columns, pairs)
    return any(map(len, pairs.values()))


def _unresolved_pairs(one: xr.Dataset) -> np.ndarray:
    """The (pairs, 2) frequencies of neighbouring peaks that the data do not tell apart.

    None are marked where the test cannot be made: in a trace or an older store, and off the diagonal of a matrix.
    """
    if RECORD not in one or is_off_diagonal(one) or one["spectrum"].min() < 0:  # an element may have lost its labels
        return np.empty((0, 2))
    peaks = peak_positions(one.drop_dims("sample", errors="ignore")).compute()
    pairs = np.transpose([peaks["position"].values[:-1], peaks["position"].values[1:]])
    return pairs[np.isfinite(pairs[:, 1]) & ~peaks["resolved"].values[:-1]]
