"""Many series as a map of colours: against momentum and frequency, or over the zone at one frequency."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import FuncNorm, PowerNorm
from scipy.spatial import KDTree, Voronoi

from slepdask.continuation.grid import cell_edges
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError, opt
from slepdask.results.naming import in_units_of_pi
from slepdask.results.plots.canvas import DOUBT_COLOURS, OMEGA
from slepdask.results.plots.momenta import MISSING, TICKS, Columns, Momenta
from slepdask.results.zone import Zone

BLANK = "0.6"  # the grey of a series without a spectrum
OVERLAY = "#5fd7e8"  # of lines on a map; none of its own colours is near
NEGLIGIBLE = 1e-3  # of the colour scale: negative values within this do not call for a scale with both signs
COLOUR_POWER = 0.6  # below 1, so that weak features can be seen beside a sharp peak
TOP_PERCENTILE = 75
TICK_DISTANCE = 0.12  # at least, as a part of a colour bar
DELTA_HEIGHT = 0.01  # the part of its height with which a δ peak counts, so that one alone still sets a scale
LOWEST_POWER = 0.25  # below it, the rounding errors of a spectrum would show
WEAK_PERCENTILE, WEAK_BRIGHTNESS = 25, 0.4  # the maximum of a weak series gets this far up the colours
CUT_PIXELS = 400  # along each side of a cut
# A pixel belongs to the nearest momentum, up to this many of their spacings: a little over half a cell's diagonal.
CUT_REACH = 0.75
_DOUBT_STYLES: dict[Verdict, dict[str, Any]] = {
    level: {"marker": marker, "ls": "", "mfc": DOUBT_COLOURS[level], "mec": "white", "mew": 0.6, "ms": 7}
    for level, marker in ((Verdict.DOUBTFUL, "v"), (Verdict.UNRELIABLE, "X"))  # the shapes of canvas.DOUBT_MARKS
}


def arranged(array: xr.DataArray, dims: list[str], columns: Columns) -> np.ndarray:
    """The values as (columns, ...), with NaN where a column has no series."""
    values = array.transpose(*dims, ...).values
    values = values.reshape(-1, *values.shape[len(dims) :])[columns.series].astype(float)
    values[columns.series == MISSING] = np.nan
    return values


@dataclass(frozen=True)
class Scale:
    """The colours of one or more maps, as (value/top)^power: dark to bright, or blue to red if there are both signs."""

    top: float
    power: float
    signed: bool

    @classmethod
    def of(cls, values: np.ndarray, percentile: float = TOP_PERCENTILE, *, adapt: bool = True) -> Self:
        """For `values` (series, points). The top is a percentile of the series' maxima, so that no spike dims the rest.

        With `adapt`, the power falls below its usual value as far as is needed for the weaker series to be seen.
        It does not where there are both signs, since a weak series may then be one that symmetry makes zero.
        """
        peaks = np.abs(values).max(axis=1)
        peaks = peaks[peaks > 0]
        if not peaks.size:
            return cls(1.0, COLOUR_POWER, signed=False)
        weak, top = np.percentile(peaks, [WEAK_PERCENTILE, percentile], method="lower")
        signed = bool(np.nanmin(values) < -NEGLIGIBLE * top)
        needed = np.log(WEAK_BRIGHTNESS) / np.log(weak / top) if adapt and not signed and weak < top else COLOUR_POWER
        power = float(np.clip(needed, LOWEST_POWER, COLOUR_POWER))
        return cls(float(top), power, signed)

    @property
    def colours(self) -> dict[str, Any]:
        """Matplotlib's keywords."""
        colour_map = colormaps["RdBu_r" if self.signed else "magma"].with_extremes(bad=BLANK)
        both_ways = partial(_signed_power, power=self.power), partial(_signed_power, power=1 / self.power)
        norm = FuncNorm(both_ways, -self.top, self.top) if self.signed else PowerNorm(self.power, 0, self.top)
        return {"cmap": colour_map, "norm": norm}

    @property
    def ticks(self) -> list[float]:
        """Round values that stand about evenly along the colours."""
        powers = 10.0 ** np.arange(np.floor(np.log10(self.top)), np.log10(self.top) - 8, -1)
        ticks, last = [], np.inf
        for value in np.outer(powers, [5, 2, 1]).ravel():
            place = (value / self.top) ** self.power
            if TICK_DISTANCE <= place <= min(1, last - TICK_DISTANCE):
                ticks.append(float(f"{value:.0e}"))
                last = place
        return [0, *reversed(ticks)]

    def draw_bar(self, panels: list[Axes], label: str, saturates: bool = True) -> None:
        extend = "neither" if not saturates else "both" if self.signed else "max"
        ticks = sorted({sign * tick for sign in (1, -1) for tick in self.ticks[::2]}) if self.signed else self.ticks
        bar = ScalarMappable(**self.colours)
        pad = 0.02 / len(panels)
        panels[0].figure.colorbar(bar, ax=panels, label=label, extend=extend, ticks=ticks, format="{x:g}", pad=pad)


def _signed_power(values: np.ndarray, power: float) -> np.ndarray:
    return np.sign(values) * np.abs(values) ** power


def dimmed_deltas(values: xr.DataArray, series: xr.Dataset) -> xr.DataArray:
    """For choosing a scale. The height of a δ peak is only its weight over a grid step, and would blacken the rest."""
    return values * (1 - (1 - DELTA_HEIGHT) * series["delta_share"].fillna(0)) if "delta_share" in series else values


def column_edges(columns: Columns) -> np.ndarray:
    """A path ends at its last corner, and other maps half a step beyond their last column."""
    if columns.x.size == 1:
        return columns.x[0] + np.array([-0.5, 0.5])
    edges = cell_edges(columns.x.astype(float))
    if not columns.is_path:
        edges[[0, -1]] = 2 * columns.x[[0, -1]] - edges[[1, -2]]
    return edges


def draw_map(axes: Axes, columns: Columns, edges: np.ndarray, values: np.ndarray, scale: Scale) -> None:
    """`values` (columns, frequencies) between the frequencies' `edges`."""
    axes.pcolormesh(column_edges(columns), edges, values.T, rasterized=True, **scale.colours)
    axes.set_ylabel(OMEGA)
    label_columns(axes, columns)


def label_columns(axes: Axes, columns: Columns, most: int = TICKS) -> None:
    axes.set(xlabel=columns.label, xlim=column_edges(columns)[[0, -1]])
    if columns.is_path:
        axes.set_xticks(list(columns.ticks), list(columns.ticks.values()))
        for x in list(columns.ticks)[1:-1]:
            axes.axvline(x, color="0.7", lw=0.5)
    elif columns.ticks:
        every = math.ceil(len(columns.ticks) / most)
        ticks, names = list(columns.ticks)[::every], list(columns.ticks.values())[::every]
        axes.set_xticks(ticks, names, rotation=60, ha="right", rotation_mode="anchor")
    elif columns.x.dtype.kind != "f":
        axes.locator_params(axis="x", integer=True)


def mark_doubts(axes: Axes, columns: Columns, verdict: np.ndarray) -> None:
    """A mark on the upper edge of each column that is not sound."""
    for level, style in _DOUBT_STYLES.items():
        if (x := columns.x[verdict == level]).size:
            axes.plot(x, np.ones(x.size), transform=axes.get_xaxis_transform(), clip_on=False, zorder=5, **style)


def mark_unresolved_columns(axes: Axes, columns: Columns, pairs: Mapping[int, np.ndarray]) -> None:
    """In each column, a dotted line with open ends between the peaks that may be one."""
    for x, series in zip(columns.x, columns.series, strict=True):
        for pair in pairs.get(series, []):
            axes.plot([x, x], pair, "o:", color=OVERLAY, mfc="none", ms=3.5, mew=0.8, lw=0.9)


def draw_cut(
    axes: Axes, momenta: Momenta, values: np.ndarray, verdict: np.ndarray, *, scale: Scale, symmetry: bool
) -> None:
    """One value for each momentum, over the first Brillouin zone. What the data do not cover stays grey."""
    zone, height = momenta.known_zone(), momenta.points[0, 2]
    in_plane = zone.basis[np.abs(zone.basis[:, 2]) < momenta.tolerance]
    if momenta.spread > 2 or np.ptp(momenta.points[:, 2]) > momenta.tolerance:
        raise InputError(f"a cut needs the momenta of one plane of constant kz; choose it with {opt('select')} kz=0")
    if momenta.spread < 2 or len(in_plane) != 2:
        raise InputError("a cut needs momenta that fill a plane, and a lattice with two reciprocal vectors in it")
    plane = Zone(in_plane)
    outline = _outline(plane)
    extent = 1.04 * np.abs(outline).max()
    flat = replace(momenta, points=momenta.points - [0, 0, height], zone=plane)
    images, series = flat.images(2 * extent, symmetry)

    tree, side = KDTree(images[:, :2]), np.linspace(-extent, extent, CUT_PIXELS)
    spacing = tree.query(images[:, :2], k=[5])[0].min()  # to the fourth neighbour, which a full mesh has at one step
    distance, nearest = tree.query(np.stack(np.meshgrid(side, side), axis=-1))
    picture = np.where(distance <= CUT_REACH * spacing, values[series[nearest]], np.nan)
    limits = (-extent, extent, -extent, extent)
    axes.imshow(picture, origin="lower", extent=limits, **scale.colours)
    axes.fill(*outline.T, fill=False, color="white", lw=0.8)
    for level, style in _DOUBT_STYLES.items():
        axes.plot(*images[verdict[series] == level, :2].T, **style)
    if np.pi < extent < 3 * np.pi:  # as for a lattice of unit spacing
        ticks = np.pi * np.arange(-2, 3)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks(ticks, [in_units_of_pi(tick) for tick in ticks])
    axes.set(xlabel="$k_x$", ylabel="$k_y$", xlim=limits[:2], ylim=limits[2:])


def _outline(plane: Zone) -> np.ndarray:
    """The corners of the first zone, in order around it."""
    points = plane.translations(2)[:, :2]
    cells = Voronoi(points)
    corners = cells.vertices[cells.regions[cells.point_region[np.linalg.norm(points, axis=1).argmin()]]]
    return corners[np.arctan2(corners[:, 1], corners[:, 0]).argsort()]
