"""A few series as curves, with their bands and their unresolved peaks, beside the fit's residuals and its χ² scan."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.ensemble import LEGENDRE, MATSUBARA, TAU
from slepdask.results.plots.canvas import DOUBT_MARKS, OMEGA
from slepdask.results.plots.shown import data_axis

RESIDUAL = "(data − fit) / error"
AXIS_LABELS = {TAU: r"$\tau$", MATSUBARA: r"$\omega_n$", LEGENDRE: "$l$"}
TRUTH = "95% band for the true spectrum"
UNRESOLVED = "peaks not resolved"
UNTESTED = "peaks not tested"  # the test needs a sound series
BAND_HEADROOM = 1.6  # the axis reaches at most so many times the highest curve, however high a band rises
LEGEND_DROP = 4.2  # of a legend under the axes, in its font's size; that clears the ticks and the label
SHORT_LOG_AXIS = 30  # the ratio of its ends


def draw_series(axes: Axes, one: xr.Dataset, *, name: str, colour: str, explained: bool) -> None:
    """The estimate inside the band for the true spectrum, and the narrower scatter of the replicates.

    A series that is drawn alone has no `name`. The legend explains the bands of the series that is `explained`.
    """
    name = name and f"{name} {DOUBT_MARKS.get(Verdict(int(one['verdict'])), '')}".rstrip()
    truth = [one["spectrum_lower"], one["spectrum_upper"]] if "spectrum_lower" in one else None
    is_complex = "spectrum_imag" in one and one["spectrum_imag"].values.any()
    if "self_energy" in one:
        sigma = one["self_energy"]
        truth = None if truth is None or is_complex else [-np.pi * edge for edge in truth]  # Im Σ = −πA if A is real
        parts = [(sigma.imag, "self_energy_imag", r"Im $\Sigma$"), (sigma.real, "self_energy_real", r"Re $\Sigma$")]
    elif is_complex:
        parts = [(one["spectrum"], "spectrum", "real part"), (one["spectrum_imag"], "spectrum_imag", "imaginary part")]
    else:
        parts = [(one["spectrum"], "spectrum", "" if name else "estimate")]

    for number, (values, variable, words) in enumerate(parts):
        is_first, label = number == 0, ", ".join(filter(None, [words, name]))
        shade = colour if is_first or name else "C1"
        axes.plot(one["omega"], values, "-" if is_first else "--", color=shade, lw=1.4, label=label)
        bands = _bands(truth if is_first else None, one.get(f"{variable}_quantile"))
        for depth, (low, high, meaning) in enumerate(bands):
            axes.fill_between(
                one["omega"],
                low,
                high,
                facecolor=(shade, min(0.15 + 0.17 * depth, 0.5)),
                edgecolor=(shade, 0.6),
                lw=0.5 if meaning == TRUTH else 0,  # outlined, so that it shows where the scatter covers it
                label=meaning if explained and is_first else None,
            )


def _bands(
    truth: list[xr.DataArray] | None, quantiles: xr.DataArray | None
) -> list[tuple[xr.DataArray, xr.DataArray, str]]:
    """Edges and meaning, the widest first. Beside a band for the truth, one of the replicates is enough."""
    bands = []
    if truth is not None and truth[0].notnull().any():
        bands.append((truth[0], truth[1], TRUTH))
    if quantiles is not None:
        levels = np.sort(quantiles["quantile"].values)
        pairs = list(zip(levels, levels[::-1], strict=True))[: levels.size // 2]
        for low, high in pairs[:1] if bands else pairs:
            bands.append((quantiles.sel(quantile=low), quantiles.sel(quantile=high), f"{high - low:.0%} of replicates"))
    return bands


def mark_unresolved(axes: Axes, one: xr.Dataset, pairs: np.ndarray, colour: str) -> None:
    """A dotted line with open ends between the tops of each pair (pairs, 2) of peaks that may be one."""
    curve = one["self_energy"].imag if "self_energy" in one else one["spectrum"]
    words = UNRESOLVED if one["verdict"] == Verdict.SOUND else UNTESTED
    for pair in pairs:
        label = None if words in axes.get_legend_handles_labels()[1] else words
        heights = np.interp(pair, one["omega"].values, curve.values)
        axes.plot(pair, heights, "o:", color=colour, mfc="white", ms=5, lw=1.2, label=label)


def finish_curves(axes: Axes, label: str, omega_range: tuple[float, float]) -> None:
    """Label the axes, and scale the height to what lies in the range, with room for the legend."""

    def visible(vertices: np.ndarray) -> np.ndarray:
        inside = (omega_range[0] <= vertices[:, 0]) & (vertices[:, 0] <= omega_range[1])
        return np.append(vertices[inside & np.isfinite(vertices[:, 1]), 1], 0)

    curves = np.concatenate([visible(np.asarray(line.get_xydata())) for line in axes.lines])
    bands = [visible(np.asarray(path.vertices)) for band in axes.collections for path in band.get_paths()]
    everything = np.concatenate([curves, *bands])
    reach = BAND_HEADROOM * np.abs(curves).max()
    low, high = max(everything.min(), -reach), min(everything.max(), reach)
    span, rows = (high - low) or 1.0, len(axes.get_legend_handles_labels()[1])
    axes.axhline(0, color="0.6", lw=0.5)
    axes.set(xlabel=OMEGA, ylabel=label, xlim=omega_range, ylim=(low - 0.03 * span, high + (0.04 + 0.06 * rows) * span))
    band_takes_the_room = everything.max() > high
    legend = partial(axes.legend, frameon=False, fontsize=8.5)
    if band_takes_the_room:
        legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=LEGEND_DROP, ncols=2)
    else:
        legend(loc="upper right")


def draw_fit(residual: Axes, quality: Axes, one: xr.Dataset, colour: str) -> None:
    """The residuals at each point, and χ² against the regularisation with a ring at the estimate's."""
    axis, dof = data_axis(one), max(one["dof"].item(), 1)
    residual.plot(one[axis], one["residual"].transpose(axis, ...), ".", color=colour, ms=3, rasterized=True)
    residual.axhspan(-1, 1, color="0.9", zorder=0)
    residual.set(xlabel=AXIS_LABELS[axis], ylabel=RESIDUAL)
    if "scan_chi2" in one and (one["scan_chi2"] * one["scan_regularization"] > 0).any():
        quality.plot(one["scan_regularization"], one["scan_chi2"] / dof, ".-", color=colour, lw=1, ms=3)
        quality.plot(one["regularization"], one["chi2"] / dof, "o", color=colour, mfc="white")
        quality.set(xscale="log", xlabel="regularisation")
    else:
        quality.axhline(one["chi2"].item() / dof, color=colour, lw=1)
        quality.set_xticks([])
    log_scale(quality, r"$\chi^2$ / dof")


def log_scale(axes: Axes, label: str = "") -> None:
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
