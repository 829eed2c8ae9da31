"""Figures of lattice spectra: a band structure under its bare bands, a few momenta, or the density of states."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from slepdask.results.lattice.self_energy import SPIN
from slepdask.results.opening import with_chosen_orbitals
from slepdask.results.plots import layout, maps
from slepdask.results.plots.canvas import NotebookFigure, drawable, padded, weighty_range
from slepdask.results.plots.curves import finish_curves
from slepdask.results.plots.momenta import Columns
from slepdask.results.plots.shown import heading, name_of
from slepdask.results.real_axis import rebinned

ROWS = 300  # of a map: few enough for each to be a pixel or more, so that no sharp band falls between the pixels
VISIBLE = 0.015  # the part of the colour scale above which a feature counts for the default range


def lattice_figure(result: xr.Dataset, view: layout.View) -> NotebookFigure:
    shown = _shown(result)
    dims = [str(dim) for dim in shown["spectrum"].dims if dim != "omega"]
    remarks: list[str] = []
    if view.cut is not None:
        figure, remarks = layout.cut_figure(shown, dims, view, verdict=np.zeros(shown["spectrum"].shape[0]))
    elif shown.sizes.get("k", 1) > layout.CURVES or view.k_path is not None:
        figure, remarks = _band_structure(shown, dims, view)
    else:
        figure = _curves(shown, dims, view)
    title = heading(shown, with_weight=view.cut is None)  # a plane has too few frequencies to have a weight
    return layout.annotate(figure, title, shown, [] if view.bare else remarks, subject="self-energy")


def _shown(result: xr.Dataset) -> xr.Dataset:
    """The sum over the chosen orbitals. A map also takes the mean of two spins. Neither has a stored error."""
    shown = with_chosen_orbitals(result).drop_vars(
        ["orbital_spectrum", "orbital_spectrum_std", "green_real"], errors="ignore"
    )
    shown = shown.compute()
    quantity = r"A(\mathbf{k}, \omega)" if "k" in shown.coords else r"A(\omega)"
    if "orbital" in shown["spectrum"].dims:
        shown = shown.drop_vars("spectrum_std", errors="ignore").assign(spectrum=shown["spectrum"].sum("orbital"))
    if SPIN in shown.dims and shown.sizes.get("k", 1) > layout.CURVES:
        shown = shown.drop_vars("spectrum_std", errors="ignore").assign(spectrum=shown["spectrum"].mean(SPIN))
        quantity += r",\ \mathrm{mean\ of\ both\ spins}"
    return shown.assign_attrs(quantity=quantity)


def _has_errors(shown: xr.Dataset) -> bool:
    return "spectrum_std" in shown and bool(shown["spectrum_std"].any())


def _band_structure(shown: xr.Dataset, dims: list[str], view: layout.View) -> tuple[NotebookFigure, list[str]]:
    columns, remarks = _columns(shown, dims, view)
    omega, values = shown["omega"].values, maps.arranged(shown["spectrum"], dims, columns)
    bands = maps.arranged(shown["bare_bands"], dims, columns)
    edges = np.linspace(*(view.omega_range or _visible_range(omega, values, bands)), ROWS + 1)
    values = rebinned(values, omega, edges)

    with_errors = _has_errors(shown) and not view.bare
    if with_errors:
        figure = NotebookFigure(figsize=layout.WITH_DIAGNOSTICS, layout="constrained")
        main, side = figure.subplots(1, 2, width_ratios=[1.75, 1], sharey=True)
        errors = rebinned(maps.arranged(shown["spectrum_std"], dims, columns), omega, edges)
        maps.draw_map(side, columns, edges, errors, "standard deviation", maps.usual_height(errors))
        side.set(ylabel="")
        side.set_title(f"scatter of {shown.attrs['replicates']} replicates of Σ", fontsize=9.5, loc="left", pad=8)
    else:
        figure, main = layout.single_panel()
    maps.draw_map(main, columns, edges, values, f"${shown.attrs['quantity']}$", maps.usual_height(values, 50))
    main.plot(columns.x, bands, color=maps.OVERLAY, lw=0.8, ls=(0, (4, 2)))[0].set_label("bare bands")
    main.legend(fontsize=8.5, loc="upper left", frameon=False, labelcolor="white")
    main.set_ylim(edges[[0, -1]])
    return figure, remarks


def _columns(shown: xr.Dataset, dims: list[str], view: layout.View) -> tuple[Columns, list[str]]:
    """A path that was computed as one, or the user's own momenta in their order, or a path through a mesh."""
    if view.k_path is not None or ("distance" not in shown.coords and _fills_a_plane(shown)):
        return layout.columns_of(shown, dims, view)
    if "distance" not in shown.coords:
        return Columns(np.sort(shown["k"].values), np.argsort(shown["k"].values), "k"), []
    order = np.argsort(shown["distance"].values)
    distance, names = shown["distance"].values[order], shown["point"].values[order].tolist()
    ticks = {x: drawable(name) for x, name in zip(distance.tolist(), names, strict=True) if name}
    return Columns(distance, order, ticks=ticks, is_path=True), []


def _fills_a_plane(shown: xr.Dataset) -> bool:
    if "k1" not in shown.coords:
        return False
    sides = [np.unique(shown[name]).size for name in ("k1", "k2")]
    return min(sides) > 1 and sides[0] * sides[1] == shown.sizes["k"]


def _visible_range(omega: np.ndarray, values: np.ndarray, bands: np.ndarray) -> tuple[float, float]:
    """The bare bands, and all of the spectrum that is bright enough to be seen."""
    edges = np.linspace(np.nanmin(bands), np.nanmax(bands), ROWS + 1)
    top = maps.usual_height(rebinned(values, omega, edges) if edges[-1] > edges[0] else values, 50)
    bright = omega[np.nanmax(values, axis=0) > VISIBLE * top]
    ends = np.concatenate([bright, edges[[0, -1]].clip(omega[0], omega[-1])])
    return padded(omega, ends.min(), ends.max()) if np.ptp(ends) else (omega[0], omega[-1])


def _curves(shown: xr.Dataset, dims: list[str], view: layout.View) -> NotebookFigure:
    figure, axes = layout.single_panel()
    omega = shown["omega"].values
    for number, index in enumerate(np.ndindex(*(shown.sizes[dim] for dim in dims))):
        one = shown.isel(dict(zip(dims, index, strict=True)))
        _draw_curve(axes, one, name_of(one, dims) or "estimate", f"C{number}", first=number == 0)
    curves = [shown["spectrum"].values.reshape(-1, omega.size)]
    if "bare_spectrum" in shown and shown.attrs["self_energy"] != "none":
        curves.append(shown["bare_spectrum"].values[None])
        axes.plot(omega, shown["bare_spectrum"], color="0.4", lw=0.8, label="bare")
    finish_curves(axes, f"${shown.attrs['quantity']}$", view.omega_range or weighty_range(omega, np.vstack(curves)))
    return figure


def _draw_curve(axes: Axes, one: xr.Dataset, name: str, colour: str, first: bool) -> None:
    omega, spectrum = one["omega"].values, one["spectrum"].values
    axes.plot(omega, spectrum, color=colour, lw=1.4, label=name)
    if _has_errors(one):
        width, words = 2 * one["spectrum_std"].values, "two standard deviations of the replicates" if first else None
        axes.fill_between(
            omega, (spectrum - width).clip(min=0), spectrum + width, color=colour, alpha=0.3, lw=0, label=words
        )
    if "bare_bands" in one:
        bands = one["bare_bands"].values
        axes.plot(
            bands, np.zeros(bands.size), "^", color=colour, mfc="white", ms=5, label="bare bands" if first else None
        )
