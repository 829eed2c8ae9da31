"""A few series as curves, with their bands and their unresolved peaks."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from slepdask.results.plots.canvas import OMEGA
from slepdask.results.plots.functions import Part, bands_of

UNRESOLVED = "peaks not resolved: they may be one"
UNTESTED = "peaks not tested: they may be one"  # the test needs a sound series
NEUTRAL = "0.35"  # in a legend, the colour of what holds for all series
TRUTH_OPACITY, SCATTER_OPACITY = 0.13, 0.35
BAND_HEADROOM = 1.6  # the axis reaches at most so many times the highest curve, however high a band rises
MARK_CLEARANCE = 0.04  # between a mark and what lies under it, as a part of the highest curve
LEGEND_FONT = 8.5  # points
LEGEND_ROW = 0.19  # inches
LEGEND_DROP = 4.2  # of a legend under the axes, in its font's size; that clears the ticks and the label
MOST_ROWS_INSIDE = 5


@dataclass
class Key:
    """The colours of the series and the entries of the legend, which all panels of a figure share."""

    colours: dict[str, str] = field(default_factory=dict)
    lines: dict[str, Artist] = field(default_factory=dict)
    parts: dict[str, Artist] = field(default_factory=dict)
    others: dict[str, Artist] = field(default_factory=dict)

    def colour(self, name: str) -> str:
        return self.colours.setdefault(name, f"C{len(self.colours)}")

    @property
    def entries(self) -> dict[str, Artist]:
        entries = self.lines | self.parts | self.others
        return {words: each for words, each in entries.items() if words != "estimate" or "real part" not in self.lines}

    def draw_above(self, figure: Figure) -> None:
        """For several panels: in as many columns as fit."""
        for rows in range(1, len(self.entries) + 1):
            columns = math.ceil(len(self.entries) / rows)
            legend = figure.legend(
                self.entries.values(), self.entries, loc="outside upper center", ncols=columns, **_LEGEND_STYLE
            )
            if legend.get_window_extent().width < 0.96 * figure.bbox.width or columns == 1:
                figure.set_figheight(figure.get_figheight() + LEGEND_ROW * rows)
                return
            legend.remove()


_LEGEND_STYLE: dict = {"frameon": False, "fontsize": LEGEND_FONT}


class Unresolved(NamedTuple):
    """The (pairs, 2) frequencies of a series' peaks that may be one."""

    pairs: np.ndarray
    colour: str
    words: str


def draw_series(axes: Axes, one: xr.Dataset, parts: list[Part], key: Key, *, name: str, colour: str) -> None:
    """The estimate inside the scatter of the replicates, inside the band for the truth.

    A series that is drawn alone has no `name`, and then its second part has a colour of its own.
    """
    for part, style in zip(parts, ("-", "--"), strict=False):
        shade = colour if name or style == "-" else "C1"
        (line,) = axes.plot(one["omega"], one[part.variable], style, color=shade, lw=1.4)
        key.lines.setdefault(name or part.words, line)
        if name and len(parts) > 1:
            key.parts.setdefault(part.words, Line2D([], [], ls=style, color=NEUTRAL))
        # The band for the truth is outlined, so that it shows where the scatter fills it.
        for band, opacity, outline in zip(bands_of(one, part), (TRUTH_OPACITY, SCATTER_OPACITY), (0.5, 0), strict=True):
            if band is not None:
                axes.fill_between(one["omega"], band.low, band.high, **_shading(shade, opacity), lw=outline)
                swatch = NEUTRAL if name or len(parts) > 1 else shade
                key.others.setdefault(band.meaning, Patch(**_shading(swatch, opacity), lw=outline))


def _heights(axes: Axes, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Between these frequencies, the heights of the curves and those of everything that is drawn, each with a zero."""

    def between(vertices: np.ndarray) -> np.ndarray:
        return vertices[(low <= vertices[:, 0]) & (vertices[:, 0] <= high) & np.isfinite(vertices[:, 1]), 1]

    curves = [between(np.asarray(line.get_xydata())) for line in axes.lines]
    bands = [between(np.asarray(path.vertices)) for band in axes.collections for path in band.get_paths()]
    return np.concatenate([[0], *curves]), np.concatenate([[0], *curves, *bands])


def finish_curves(
    axes: Axes, label: str, omega_range: tuple[float, float], unresolved: list[Unresolved], key: Key, *, sign: int = 1
) -> bool:
    """Label and scale the axes, and join each unresolved pair by a dotted line that clears the curves.

    The peaks point in the direction of `sign`. Returns whether a band rises beyond the axes.
    """
    curves, everything = _heights(axes, *omega_range)
    tallest = np.abs(curves).max()
    reach = BAND_HEADROOM * tallest
    low, high = max(everything.min(), -reach), min(everything.max(), reach)
    is_cut = everything.max() > high
    for pairs, colour, words in unresolved:
        # All pairs of a series are placed first, so that they step around the marks of other series only.
        under = [(sign * _heights(axes, *pair)[1]).max() for pair in pairs]
        for pair, top in zip(pairs, under, strict=True):
            height = sign * (min(top, reach) + MARK_CLEARANCE * tallest)
            axes.plot(pair, [height, height], "o:", color=colour, mfc="white", ms=4.5, lw=1.2)
            key.others.setdefault(words, Line2D([], [], ls=":", marker="o", color=NEUTRAL, mfc="white", ms=4.5))
            low, high = min(low, height), max(high, height)
    span = (high - low) or 1.0
    axes.axhline(0, color="0.6", lw=0.5)
    axes.set(xlabel=OMEGA, ylabel=label, xlim=omega_range, ylim=(low - 0.03 * span, high + 0.04 * span))
    return bool(is_cut)


def draw_delta_peaks(axes: Axes, peaks: list[tuple[float, float, str]], key: Key) -> None:
    """Each (position, weight, colour) as an arrow with its weight beside it. The heaviest spans the axes."""
    low, high = axes.get_ylim()
    heaviest, length = max((abs(weight) for _, weight, _ in peaks), default=1), 0.9 * max(high, -low)
    colours = list(dict.fromkeys(colour for *_, colour in peaks))
    for position, weight, colour in peaks:
        tip = length * weight / heaviest
        axes.plot([position] * 2, [0, tip], color=colour, lw=1.4, marker="^" if tip > 0 else "v", markevery=[1], ms=5)
        offset = 5, -3 - 9 * colours.index(colour)  # the peaks of several series may coincide
        axes.annotate(f"{weight:.3g}", (position, tip), offset, textcoords="offset points", color=colour, fontsize=8)
        key.others.setdefault("δ peak, with its weight", Line2D([], [], ls="", marker="$↑$", color=NEUTRAL))
        low, high = min(low, 1.1 * tip), max(high, 1.1 * tip)
    axes.set_ylim(low, high)


def draw_legend(figure: Figure, axes: Axes, key: Key, *, below: bool) -> None:
    """For one panel: in room that is made above the curves, or else under the axes, in two columns if they fit."""
    entries = key.entries
    if not below and len(entries) <= MOST_ROWS_INSIDE:
        share = LEGEND_ROW * len(entries) / (0.8 * figure.get_figheight())
        low, high = axes.get_ylim()
        axes.set_ylim(low, low + (high - low) / (1 - share))
        axes.legend(entries.values(), entries, loc="upper right", **_LEGEND_STYLE)
        return
    for columns in (2, 1):
        place: dict = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": LEGEND_DROP}
        legend = axes.legend(entries.values(), entries, ncols=columns, **place, **_LEGEND_STYLE)
        if legend.get_window_extent().width < 1.05 * axes.bbox.width:
            break
    figure.set_figheight(figure.get_figheight() + LEGEND_ROW * np.ceil(len(entries) / columns))


def _shading(colour: Any, opacity: float) -> dict[str, Any]:
    """The colours of a band and of its outline. Matplotlib 3.9 refuses a pair such as ("C0", 0.5)."""
    return {"fc": to_rgba(colour, opacity), "ec": to_rgba(colour, 0.6)}
