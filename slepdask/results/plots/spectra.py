"""Figures of a store of spectra: bands for a few series, a map for many, always with the fit's residuals."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.colors import CenteredNorm, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import cell_edges
from slepdask.ensemble import MATSUBARA, TAU, series_name
from slepdask.errors import InputError
from slepdask.store.report import failures

CURVES = 4  # more series than this make a map
RESIDUAL = "(data − fit) / error"


def check_figure_path(path: str | Path) -> None:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: name the figure .png, .pdf or .svg")


def plot_spectra(spectra: xr.Dataset, path: str | Path | None = None) -> Figure:
    """Draw the series of `spectra`, which `.sel` can narrow first, and save the figure if `path` is given."""
    dims = spectra.status.dims
    if not np.isfinite(spectra.chi2.values).any():
        raise InputError("no series here has a spectrum; `slepdask info` says why")
    figure = Figure(figsize=(8.4, 4.6), layout="constrained")
    axes = figure.subplot_mosaic([["main", "residual"], ["main", "quality"]], width_ratios=[1.75, 1])
    if spectra.status.size <= CURVES:
        spectra = spectra.drop_vars("spectrum_samples", errors="ignore").compute()
        for number, index in enumerate(np.ndindex(spectra.status.shape)):
            position = {str(d): i for d, i in zip(dims, index, strict=True)}
            _draw_series(axes, spectra.isel(position), series_name(spectra, position), number, spectra.status.size == 1)
    else:
        _draw_map(figure, axes, spectra)
    doubts = Flag(int(np.bitwise_or.reduce(spectra.warnings.values, axis=None)))
    notes = [f"{failed} series failed or pending"] if (failed := failures(spectra)) else []
    if notes := notes + [str(flag.name).lower().replace("_", " ") for flag in doubts]:
        figure.supxlabel("Warnings: " + "; ".join(notes), fontsize=8, color="firebrick")
    for panel in axes.values():
        panel.tick_params(direction="out", labelsize=9)
    if path is not None:
        check_figure_path(path)
        figure.savefig(path, dpi=200)
    return figure


def _symbol(spectra: xr.Dataset) -> str:
    if "self_energy" in spectra:
        return r"$-\mathrm{Im}\,\Sigma(\omega)/\pi$"
    thermal_boson = spectra.attrs["statistics"] == "boson" and not spectra.attrs["settings"]["zero_temperature"]
    return r"$\mathrm{Im}\,\chi(\omega)/\pi\omega$" if thermal_boson else r"$A(\omega)$"


def _residuals(spectra: xr.Dataset) -> tuple[np.ndarray, np.ndarray, str]:
    """The axis, the residuals (parts, ..., points) of real and imaginary parts, and the axis' label."""
    difference, error = spectra.g.values - spectra.g_fit.values, spectra.g_error.values
    axis, label, parts = (
        (TAU, r"$\tau$", [np.real]) if TAU in spectra.dims else (MATSUBARA, r"$\omega_n$", [np.real, np.imag])
    )
    exact = 1e-9 * np.abs(spectra.g.values)
    residuals = [part(difference) / np.where(part(error) > exact, part(error), np.inf) for part in parts]
    return spectra[axis].values, np.array(residuals), label


def _draw_series(axes: dict[str, Axes], one: xr.Dataset, name: str, number: int, alone: bool) -> None:
    main, colour, omega = axes["main"], f"C{number}", one.omega.values
    curves = [("spectrum", one.spectrum, name if not alone else "estimate", "-", colour)]
    if "self_energy" in one:
        suffix = "" if alone else f", {name}"
        curves = [
            ("self_energy_imag", one.self_energy.imag, r"Im $\Sigma$" + suffix, "-", colour),
            ("self_energy_real", one.self_energy.real, r"Re $\Sigma$" + suffix, "--", "C1" if alone else colour),
        ]
    for variable, values, label, style, shade in curves:
        main.plot(omega, values, style, color=shade, lw=1.4, label=label)
        if (bands := one.get(f"{variable}_quantile")) is not None:
            bands = bands.sortby("quantile")
            for i in range(bands.sizes["quantile"] // 2):
                share = float(bands["quantile"][-1 - i] - bands["quantile"][i])
                text = f"{share:.0%} of replicates" if alone and style == "-" else None
                main.fill_between(omega, bands[i], bands[-1 - i], color=shade, alpha=0.16 + 0.12 * i, lw=0, label=text)
    main.axhline(0, color="0.6", lw=0.5)
    main.set(
        xlabel=r"$\omega$", ylabel=r"$\Sigma(\omega)$" if "self_energy" in one else _symbol(one), xlim=omega[[0, -1]]
    )
    main.legend(frameon=False, fontsize=9)

    points, residuals, label = _residuals(one)
    axes["residual"].plot(points, residuals.T, ".", color=colour, ms=3, rasterized=True)
    axes["residual"].axhspan(-1, 1, color="0.9", zorder=0)
    axes["residual"].set(xlabel=label, ylabel=RESIDUAL)
    quality, dof = axes["quality"], max(one.dof.item(), 1)
    quality.plot(one.scan_regularization, one.scan_chi2 / dof, ".-", color=colour, lw=1, ms=3)
    quality.plot(one.regularization, one.chi2 / dof, "o", color=colour, mfc="white")
    quality.set(xscale="log", yscale="log", xlabel="regularisation", ylabel=r"$\chi^2$ / dof")
    quality.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
    if alone:
        labels = [
            f"{n} = {c.item():.4g}" if c.dtype.kind == "f" else f"{n} = {c.item()}"
            for n, c in one.coords.items()
            if not c.dims
        ]
        main.set_title(", ".join(labels), fontsize=10)
        facts = f"$\\chi^2$ = {one.chi2.item():.0f}, dof = {one.dof.item():.0f}, rank {one.covariance_rank.item()}\n"
        facts += f"{one.significant_coefficients.item()} coefficients above noise"
        quality.set_title(facts, fontsize=8)


def _draw_map(figure: Figure, axes: dict[str, Axes], spectra: xr.Dataset) -> None:
    count, dims = spectra.status.size, [str(d) for d, n in spectra.status.sizes.items() if n > 1]
    labels = spectra[dims[0]].values
    numeric = len(dims) == 1 and labels.dtype.kind in "fiu" and (np.diff(labels) > 0).all()
    x = labels.astype(float) if numeric else np.arange(count, dtype=float)
    edges = cell_edges(x)
    edges[[0, -1]] = 2 * x[[0, -1]] - edges[[1, -2]]

    values = spectra.spectrum.values.reshape(count, -1).T
    top = np.nanpercentile(np.nanmax(np.abs(values), axis=0, initial=0), 75) or np.nanmax(np.abs(values))
    signed = np.nanmin(values) < -1e-3 * top
    mesh = axes["main"].pcolormesh(
        edges, cell_edges(spectra.omega.values), values, rasterized=True,
        cmap=colormaps["RdBu_r" if signed else "magma"].with_extremes(bad="0.6"),
        norm=CenteredNorm(0, top) if signed else PowerNorm(0.6, 0, top),
    )  # fmt: skip
    figure.colorbar(mesh, label=_symbol(spectra), extend="max", pad=0.02)
    axes["main"].axhline(0, color="0.7", lw=0.5, ls="--")
    axes["main"].set(ylabel=r"$\omega$")

    points, residuals, label = _residuals(spectra)
    residuals = np.where(np.abs(residuals[0]) > np.abs(residuals[-1]), residuals[0], residuals[-1])
    mesh = axes["residual"].pcolormesh(
        edges, cell_edges(points), residuals.reshape(count, -1).T, cmap="RdBu_r", vmin=-4, vmax=4, rasterized=True
    )
    figure.colorbar(mesh, label=RESIDUAL, pad=0.03)
    axes["residual"].set(ylabel=label)

    quality = axes["quality"]
    quality.plot(
        x, (spectra.chi2.values / np.maximum(spectra.dof.values, 1)).ravel(), "o", ms=3, label=r"$\chi^2$ / dof"
    )
    above = np.where(np.isfinite(spectra.chi2.values), spectra.significant_coefficients.values, np.nan)
    quality.plot(x, above.ravel(), "s", ms=3, label="coefficients above noise")
    quality.axhline(1, color="0.6", lw=0.5)
    quality.set(xlim=edges[[0, -1]], ylim=(0, 1.45 * quality.get_ylim()[1]))
    quality.legend(frameon=False, fontsize=8, loc="upper left", borderpad=0)
    for panel in axes.values():
        panel.set_xlabel(", ".join(dims))
        if not numeric:
            ticks = np.arange(0, count, -(-count // (16 if panel is axes["main"] else 6)))
            where = zip(*np.unravel_index(ticks, [spectra.sizes[d] for d in dims]), strict=True)
            names = [series_name(spectra, dict(zip(dims, index, strict=True))) for index in where]
            panel.set_xticks(
                ticks, [", ".join(part.split("=")[-1] for part in n.split(", ")) for n in names], rotation=60
            )
        elif labels.dtype.kind != "f":
            panel.locator_params(axis="x", integer=True)
