"""How well the spectra fit the data: the data under their fit, the residuals, and χ²."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from slepdask.continuation.grid import cell_edges
from slepdask.ensemble import COLUMN, LEGENDRE, MATSUBARA, ROW, TAU
from slepdask.results.plots import maps
from slepdask.results.plots.momenta import Columns
from slepdask.results.plots.shown import data_axis, largest, residuals
from slepdask.store.attributes import settings_of

RESIDUAL = "(data − fit) / error"
MISFIT = r"$\chi^2$ / dof"
AXIS_LABELS = {TAU: r"$\tau$", MATSUBARA: r"$\omega_n$", LEGENDRE: "$l$"}
SHORT_LOG_AXIS = 30  # the ratio of its ends
SIDE_TICKS = 6  # labels under a small panel


def _is_complex(one: xr.Dataset) -> bool:
    """The diagonal of a complex matrix is not, in imaginary time."""
    return bool(np.nan_to_num(one["g"].values.imag).any())


def draw_residuals(axes: Axes, one: xr.Dataset, colour: str) -> None:
    axis = data_axis(one)
    values = residuals(one).transpose(axis, "part").values[:, : 1 + _is_complex(one)]
    axes.plot(one[axis], values, ".", color=colour, ms=3, rasterized=True)
    axes.axhspan(-1, 1, color="0.9", zorder=0)
    axes.set(xlabel=AXIS_LABELS[axis], ylabel=RESIDUAL)


def draw_data(axes: Axes, one: xr.Dataset, colour: str) -> None:
    """The data with their errors, and the fit as a line."""
    axis = data_axis(one)
    g, error, fit = (one[name].values for name in ("g", "g_error", "g_fit"))
    is_complex = _is_complex(one)
    used = np.isfinite(fit)
    points = one[axis].values[used]
    for part, word in [(np.real, "Re"), (np.imag, "Im")][: 1 + is_complex]:
        look: dict = {"color": colour, "ms": 2.5, "lw": 0.6, "alpha": 0.6, "rasterized": True}
        axes.errorbar(points, part(g)[used], np.abs(part(error))[used], fmt="o", **look)
        axes.plot(points, part(fit)[used], color=colour, lw=1)
        if is_complex:
            end = points[-1], part(fit)[used][-1]
            axes.annotate(word, end, (0, -11), textcoords="offset points", ha="right", fontsize=8, color=colour)
    axes.margins(y=0.12)
    axes.set(xlabel=AXIS_LABELS[axis], ylabel="data and fit")


def has_scan(one: xr.Dataset) -> bool:
    """Whether the estimate was chosen along a scan of the regularisation. That of `auto` is an average, and was not."""
    if "scan_chi2" not in one or settings_of(one).get("method") == "auto":
        return False
    return bool((one["scan_chi2"].values * one["scan_regularization"].values > 0).any())


def draw_scan(axes: Axes, one: xr.Dataset, colour: str) -> None:
    """χ² against the regularisation, with a ring at the estimate's."""
    dof = max(one["dof"].values.item(), 1)
    # Only older stores have a scan off the diagonal. It is that of one of the two fits that add up to `chi2`.
    fits = 2 if COLUMN in one.coords and one[ROW] != one[COLUMN] else 1
    axes.plot(one["scan_regularization"], fits * one["scan_chi2"] / dof, ".-", color=colour, lw=1, ms=3)
    axes.plot(one["regularization"], one["chi2"] / dof, "o", color=colour, mfc="white")
    axes.set(xscale="log", xlabel="regularisation (○ chosen)")
    log_scale(axes, MISFIT)


def misfit_text(one: xr.Dataset) -> str:
    return f"$\\chi^2$ = {one['chi2'].values.item():.0f} for {one['dof'].values.item():.0f} degrees of freedom"


def misfit(series: xr.Dataset) -> xr.DataArray:
    return series["chi2"] / series["dof"].clip(min=1)


def draw_fits(residual: Axes, quality: Axes, series: xr.Dataset, dims: list[str], columns: Columns) -> None:
    """The residuals as a map, and below them each series' χ², on a scale that one bad fit cannot flatten."""
    axis = data_axis(series)
    values = maps.arranged(largest(residuals(series), "part"), dims, columns)
    used = np.isfinite(values).any(axis=0)
    if used.any():
        edges = cell_edges(series[axis].values[used].astype(float))
        colours = maps.Scale(top=4, power=1, signed=True).colours
        mesh = residual.pcolormesh(maps.column_edges(columns), edges, values[:, used].T, rasterized=True, **colours)
        residual.figure.colorbar(mesh, label=RESIDUAL, ticks=range(-4, 5, 2), pad=0.03)
    residual.set_ylabel(AXIS_LABELS[axis])

    quality.plot(columns.x, maps.arranged(misfit(series), dims, columns), "o", ms=3, clip_on=False, in_layout=False)
    log_scale(quality, MISFIT)
    for panel in (residual, quality):
        maps.label_columns(panel, columns, most=SIDE_TICKS)
    if columns.ticks and not columns.is_path:  # slanted labels twice would leave no room for the panels
        residual.set_xlabel("")
        residual.tick_params(labelbottom=False)


def log_scale(axes: Axes, label: str) -> None:
    """For χ²/dof. The axis always reaches from 0.5 to 2, so that a change in the fourth digit looks like none."""
    axes.axhline(1, color="0.6", lw=0.5)
    axes.update_datalim([(1, 0.5), (1, 2)], updatex=False)
    axes.set(yscale="log", ylabel=label)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(lambda value, _: _minor_label(axes, value))


def _minor_label(axes: Axes, value: float) -> str:
    """A short axis has few powers of ten, so it is also labelled at 2 and 5 times a power."""
    low, high = axes.get_ylim()
    leading_digit = f"{value:e}"[0]
    return f"{value:g}" if high < SHORT_LOG_AXIS * low and leading_digit in "25" else ""
