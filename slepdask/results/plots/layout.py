"""The options of a figure, the grid of its panels, the columns of a map, and the titles and the foot."""

import logging
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError, opt
from slepdask.results.plots.canvas import DOUBT_COLOURS, DOUBT_MARKS, NotebookFigure, drawable
from slepdask.results.plots.momenta import Columns, Momenta, by_label, chosen_path, usual_path
from slepdask.results.plots.shown import REMARK, doubt_notes
from slepdask.results.zone import Lattice, Route

SOURCE_DOUBT = "figure_source"  # an attribute of lattice spectra: the dataset of their self-energy's verdict
SINGLE_PANEL, SQUARE_PANEL, WITH_DIAGNOSTICS = (5.4, 4.0), (5.2, 4.4), (8.4, 4.6)  # inches
SMALL_PANEL = (3.2, 3.1)
MOST_IN_A_ROW = 3  # unless there would be more rows than columns
LETTERS_PER_INCH = 15  # of the foot; a title's are larger


@dataclass(frozen=True)
class View:
    """The options of `plot_spectra`."""

    quantity: str | None
    k_path: Route | None
    cut: float | None
    omega_range: tuple[float, float] | None
    bare: bool
    trace: bool
    symmetry: bool
    lattice: Lattice | None

    @property
    def over_momenta(self) -> bool:
        return self.k_path is not None or self.cut is not None


def grid(
    count: int, size: tuple[float, float], *, stacked: int = 1, in_a_row: int | None = None
) -> tuple[NotebookFigure, list[list[Axes]]]:
    """For each of `count` panels of this size, `stacked` axes above one another."""
    across = in_a_row or math.ceil(count / math.ceil(count / max(MOST_IN_A_ROW, math.ceil(math.sqrt(count)))))
    down = math.ceil(count / across)
    figure = NotebookFigure(figsize=(across * size[0] + 0.7 * (count > 1), down * size[1]), layout="constrained")
    cells = figure.add_gridspec(down * stacked, across)
    places = (divmod(number, across) for number in range(count))
    return figure, [[figure.add_subplot(cells[stacked * i + row, j]) for row in range(stacked)] for i, j in places]


def set_title(axes: Axes, labels: Sequence[str], inches: float) -> None:
    """The labels, with a new line before one that would not fit in this width."""
    lines = [""]
    for label in filter(None, labels):
        if lines[-1] and len(lines[-1]) + len(label) > 0.8 * LETTERS_PER_INCH * inches:
            lines.append("")
        lines[-1] += f", {label}" if lines[-1] else label
    axes.set_title(",\n".join(lines), fontsize=9.5, loc="left", pad=8)


def with_columns(series: xr.Dataset, columns: Columns | None) -> xr.Dataset:
    """The series that have a column, along one dimension; all of them if there are no columns."""
    if columns is None or not (dims := series["status"].dims):
        return series
    places = np.unravel_index(columns.drawn, series["status"].shape)
    return series.compute().isel({dim: xr.Variable("drawn", at) for dim, at in zip(dims, places, strict=True)})


@dataclass
class Foot:
    """What stands below a figure: the doubts about the series that are drawn, and remarks."""

    drawn: list[xr.Dataset] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def add(self, series: xr.Dataset, columns: Columns | None = None) -> None:
        """These series are drawn, or those of them that have a column."""
        self.remarks.append(series.attrs.get(REMARK, ""))
        judged = series[[name for name in ("status", "verdict", "warnings") if name in series]]
        self.drawn.append(with_columns(judged, columns))

    def write(self, figure: NotebookFigure, *, bare: bool) -> NotebookFigure:
        """In the colour of the gravest doubt. A bare figure has no remarks."""
        sources = [one.attrs[SOURCE_DOUBT] for one in self.drawn if SOURCE_DOUBT in one.attrs]
        notes = [*doubt_notes(self.drawn), *(note for one in sources for note in doubt_notes([one], "self-energy"))]
        remarks = [] if bare else ["; ".join(dict.fromkeys(filter(None, self.remarks)))]
        width = int(LETTERS_PER_INCH * figure.get_figwidth())
        if text := "\n".join(
            textwrap.fill(line, width) for line in dict.fromkeys([*notes, *self.cautions, *remarks]) if line
        ):
            levels = [level for level, mark in DOUBT_MARKS.items() if any(note.startswith(mark) for note in notes)]
            colour = DOUBT_COLOURS.get(max(levels, default=Verdict.SOUND), "0.35")
            figure.supxlabel(text, fontsize=8, color=colour, x=0.01, ha="left")
        for panel in figure.axes:
            panel.tick_params(which="both", direction="out", labelsize=9)
        return figure


def momenta_alone(series: xr.Dataset, dims: list[str], view: View) -> Momenta:
    """For a path or a cut: there must be one series at each momentum."""
    momenta = Momenta.of(series, dims, view.lattice)
    if momenta is None:
        raise InputError(
            f"{opt('path')} and {opt('cut')} need series at several momenta, with the coordinates kx and ky"
        )
    if others := [dim for dim in dims if dim != momenta.dim]:
        example = f"{others[0]}={series[others[0]].values[0]}"
        raise InputError(f"there are too many series at each momentum; choose with {opt('select')} {example}")
    return momenta


def columns_of(series: xr.Dataset, dims: list[str], view: View) -> tuple[Columns, list[str]]:
    """The columns of a map, and remarks on what was assumed or left out."""
    if view.k_path is not None:
        momenta = momenta_alone(series, dims, view)
        columns = chosen_path(momenta, view.k_path, view.symmetry)
    elif dims == ["k"] and (computed := _computed_columns(series)) is not None:
        return computed, []
    else:
        found = Momenta.of(series, dims, view.lattice)
        if found is None or len(dims) > 1 or (usual := usual_path(found, view.symmetry)) is None:
            return by_label(series, dims, found), []
        momenta, columns = found, usual
    drawn, count = columns.drawn.size, len(momenta.points)
    remarks = [f"{drawn} of the {count} momenta"] if drawn < count else []
    remarks += [f"the data have no momentum at {', '.join(columns.lacking)}"] if columns.lacking else []
    return columns, remarks + assumptions(momenta, view)


def _computed_columns(series: xr.Dataset) -> Columns | None:
    """Of lattice spectra, a path that was computed as one, or the user's own momenta in their order."""
    if "distance" in series.coords and "point" in series.coords:
        order = np.argsort(series["distance"].values, kind="stable")
        distance, names = series["distance"].values[order], series["point"].values[order].tolist()
        at: dict[float, list[str]] = {}  # where a path jumps, two points share their place
        for x, name in zip(distance.tolist(), names, strict=True):
            if name and name not in at.get(x, []):
                at.setdefault(x, []).append(name)
        ticks = {x: drawable("|".join(shared)) for x, shared in at.items()}
        return Columns(distance, order, ticks=ticks, is_path=True)
    if SOURCE_DOUBT in series.attrs and not _fills_a_plane(series):
        return Columns(np.sort(series["k"].values), np.argsort(series["k"].values), "k")
    return None


def _fills_a_plane(series: xr.Dataset) -> bool:
    if "k1" not in series.coords:
        return False
    sides = [np.unique(series[name]).size for name in ("k1", "k2")]
    return min(sides) > 1 and sides[0] * sides[1] == series.sizes["k"]


def assumptions(momenta: Momenta, view: View) -> list[str]:
    remarks = ["completed by the lattice's symmetry"] if view.symmetry else []
    if momenta.assumed:
        kind = momenta.known_zone().kind
        remarks.append(f"taken as a {kind if kind == 'chain' else f'{kind} lattice'} of unit spacing")
        logging.getLogger("slepdask").info(f"note: the data name no lattice, and were {remarks[-1]}")
    return remarks
