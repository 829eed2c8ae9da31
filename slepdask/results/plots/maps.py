"""Many series as a map of colours: against momentum and frequency, or over the zone at one frequency."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, PowerNorm
from scipy.spatial import KDTree, Voronoi

from slepdask.continuation.grid import cell_edges
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError
from slepdask.results.naming import in_units_of_pi
from slepdask.results.plots.canvas import DOUBT_COLOURS, OMEGA
from slepdask.results.plots.curves import AXIS_LABELS, RESIDUAL, log_scale
from slepdask.results.plots.momenta import MISSING, Columns, Momenta
from slepdask.results.plots.shown import data_axis, largest
from slepdask.results.zone import Zone

BLANK = "0.6"  # the grey of a series without a spectrum
OVERLAY = "#5fd7e8"  # of lines on a map; none of its own colours is near
NEGLIGIBLE = 1e-3  # of the colour scale: negative values within this do not call for a scale with both signs
COLOUR_POWER = 0.6  # below 1, so that weak features can be seen beside a sharp peak
SIDE_TICKS = 6  # labels under a small panel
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


def _colours(values: np.ndarray, top: float) -> dict[str, Any]:
    """Matplotlib's keywords: dark to bright, or blue to red if there are negative values."""
    top = top or np.nanmax(np.abs(values)) or 1.0
    signed = np.nanmin(values) < -NEGLIGIBLE * top
    colour_map = colormaps["RdBu_r" if signed else "magma"].with_extremes(bad=BLANK)
    return {"cmap": colour_map, "norm": CenteredNorm(0, top) if signed else PowerNorm(COLOUR_POWER, 0, top)}


def usual_height(values: np.ndarray, percentile: float = 75) -> float:
    """A height that most of the columns' (columns, omega) peaks stay below, so that one spike cannot dim the rest."""
    peaks = np.abs(values).max(axis=1)
    return float(np.percentile(peaks[np.isfinite(peaks)], percentile))


def _edges(columns: Columns) -> np.ndarray:
    """A path ends at its last corner, and other maps half a step beyond their last column."""
    edges = cell_edges(columns.x.astype(float))
    if not columns.is_path:
        edges[[0, -1]] = 2 * columns.x[[0, -1]] - edges[[1, -2]]
    return edges


def draw_map(axes: Axes, columns: Columns, edges: np.ndarray, values: np.ndarray, label: str, top: float) -> None:
    """`values` (columns, frequencies) between the frequencies' `edges`."""
    mesh = axes.pcolormesh(_edges(columns), edges, values.T, rasterized=True, **_colours(values, top))
    axes.figure.colorbar(mesh, label=label, extend="max", pad=0.02)
    axes.axhline(0, color="0.7", lw=0.5, ls="--")
    axes.set_ylabel(OMEGA)
    label_columns(axes, columns)


def label_columns(axes: Axes, columns: Columns, every: int = 1) -> None:
    axes.set(xlabel=columns.label, xlim=_edges(columns)[[0, -1]])
    if columns.is_path:
        axes.set_xticks(list(columns.ticks), list(columns.ticks.values()))
        for x in list(columns.ticks)[1:-1]:
            axes.axvline(x, color="0.7", lw=0.5)
    elif columns.ticks:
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


def draw_fits(residual: Axes, quality: Axes, shown: xr.Dataset, dims: list[str], columns: Columns) -> None:
    """The residuals as a map, and below them each series' χ², on a scale that one bad fit cannot flatten."""
    axis = data_axis(shown)
    values = arranged(largest(shown["residual"], "part"), dims, columns)
    used = np.isfinite(values).any(axis=0)
    edges = cell_edges(shown[axis].values[used].astype(float))
    mesh = residual.pcolormesh(
        _edges(columns), edges, values[:, used].T, cmap="RdBu_r", vmin=-4, vmax=4, rasterized=True
    )
    residual.figure.colorbar(mesh, label=RESIDUAL, pad=0.03)
    residual.set_ylabel(AXIS_LABELS[axis])

    misfit = arranged(shown["chi2"] / shown["dof"].clip(min=1), dims, columns)
    above = np.where(np.isfinite(misfit), arranged(shown["significant_coefficients"], dims, columns), np.nan)
    quality.plot(columns.x, misfit, "o", ms=3, label=r"$\chi^2$ / dof", clip_on=False)
    quality.plot(
        columns.x, np.where(above > 0, above, np.nan), "s", ms=3, label="coefficients above noise", clip_on=False
    )
    log_scale(quality)
    low, high = quality.get_ylim()
    quality.set_ylim(low, high * (high / low) ** 0.55)  # room for the legend
    quality.legend(frameon=False, fontsize=8, loc="upper left", borderpad=0)
    for panel in (residual, quality):
        label_columns(panel, columns, every=math.ceil(len(columns.ticks) / SIDE_TICKS))
    if columns.ticks and not columns.is_path:  # slanted labels twice would leave no room for the panels
        residual.set_xlabel("")
        residual.tick_params(labelbottom=False)


def draw_cut(
    axes: Axes, momenta: Momenta, values: np.ndarray, verdict: np.ndarray, *, label: str, symmetry: bool
) -> None:
    """One value for each momentum, over the first Brillouin zone. What the data do not cover stays grey."""
    zone, height = momenta.known_zone(), momenta.points[0, 2]
    in_plane = zone.basis[np.abs(zone.basis[:, 2]) < momenta.tolerance]
    if momenta.spread > 2 or np.ptp(momenta.points[:, 2]) > momenta.tolerance:
        raise InputError("a cut needs the momenta of one plane of constant kz; choose it with --select kz=0")
    if momenta.spread < 2 or len(in_plane) != 2:
        raise InputError("a cut needs momenta that fill a plane, and a lattice with two reciprocal vectors in it")
    plane = Zone(in_plane)
    outline = _outline(plane)
    extent = 1.04 * np.abs(outline).max()
    flat = Momenta(momenta.dim, momenta.points - [0, 0, height], plane, momenta.assumed)
    images, series = flat.images(2 * extent, symmetry)

    tree, side = KDTree(images[:, :2]), np.linspace(-extent, extent, CUT_PIXELS)
    spacing = tree.query(images[:, :2], k=[5])[0].min()  # to the fourth neighbour, which a full mesh has at one step
    distance, nearest = tree.query(np.stack(np.meshgrid(side, side), axis=-1))
    picture = np.where(distance <= CUT_REACH * spacing, values[series[nearest]], np.nan)
    limits = (-extent, extent, -extent, extent)
    image = axes.imshow(picture, origin="lower", extent=limits, **_colours(values, np.nanmax(np.abs(values))))
    axes.figure.colorbar(image, label=label, pad=0.02)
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
