"""The options of a figure, and the steps that figures of stores and of lattice spectra share."""

import logging
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError
from slepdask.results.plots import maps
from slepdask.results.plots.canvas import DOUBT_COLOURS, NotebookFigure
from slepdask.results.plots.momenta import Columns, Momenta, by_label, chosen_path, usual_path
from slepdask.results.plots.shown import doubt_notes
from slepdask.results.real_axis import interpolated
from slepdask.results.zone import Lattice, Route

CURVES = 4  # more series than this make a map
SINGLE_PANEL, SQUARE_PANEL, WITH_DIAGNOSTICS = (5.4, 4.0), (5.2, 4.4), (8.4, 4.6)  # inches


@dataclass(frozen=True)
class View:
    """The options of `plot_spectra`."""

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


def single_panel(size: tuple[float, float] = SINGLE_PANEL) -> tuple[NotebookFigure, Axes]:
    figure = NotebookFigure(figsize=size, layout="constrained")
    return figure, figure.subplots()


def annotate(
    figure: NotebookFigure, title: str, shown: xr.Dataset, remarks: list[str], subject: str = "series"
) -> NotebookFigure:
    """The title above the first panel, and below the figure the doubts, in the colour of the gravest."""
    figure.axes[0].set_title(title, fontsize=9.5, loc="left", pad=8)
    doubts = doubt_notes(shown, subject)
    if doubts or remarks:
        colour = DOUBT_COLOURS.get(Verdict(int(shown["verdict"].max())), "0.35") if doubts else "0.35"
        figure.supxlabel("\n".join([*doubts, "; ".join(remarks)]).strip(), fontsize=8, color=colour, x=0.01, ha="left")
    for panel in figure.axes:
        panel.tick_params(which="both", direction="out", labelsize=9)
    return figure


def _momenta_alone(shown: xr.Dataset, dims: list[str], view: View) -> Momenta:
    """For a path or a cut: there must be one series at each momentum."""
    momenta = Momenta.of(shown, dims, view.lattice)
    if momenta is None:
        raise InputError("--path and --cut need series at several momenta, with the coordinates kx and ky")
    if others := [dim for dim in dims if dim != momenta.dim]:
        example = f"{others[0]}={shown[others[0]].values[0]}"
        raise InputError(f"there are several series at each momentum; choose with --select {example}")
    return momenta


def columns_of(shown: xr.Dataset, dims: list[str], view: View) -> tuple[Columns, list[str]]:
    """The columns of a map, and remarks on what was assumed or left out."""
    if view.k_path is not None:
        momenta = _momenta_alone(shown, dims, view)
        columns = chosen_path(momenta, view.k_path, view.symmetry)
    else:
        found = Momenta.of(shown, dims, view.lattice)
        if found is None or len(dims) > 1 or (usual := usual_path(found, view.symmetry)) is None:
            return by_label(shown, dims, found), []
        momenta, columns = found, usual
    drawn, count = columns.drawn.size, len(momenta.points)
    left_out = [f"{drawn} of the {count} momenta"] if drawn < count else []
    return columns, left_out + _assumptions(momenta, view)


def _assumptions(momenta: Momenta, view: View) -> list[str]:
    remarks = ["completed by the lattice's symmetry"] if view.symmetry else []
    if momenta.assumed:
        kind = momenta.known_zone().kind
        remarks.append(f"taken as a {kind if kind == 'chain' else f'{kind} lattice'} of unit spacing")
        logging.getLogger("slepdask").info(f"note: the data name no lattice, and were {remarks[-1]}")
    return remarks


def cut_figure(shown: xr.Dataset, dims: list[str], view: View, verdict: np.ndarray) -> tuple[NotebookFigure, list[str]]:
    """The spectrum at one frequency over the zone, and remarks on what was assumed."""
    momenta, omega = _momenta_alone(shown, dims, view), shown["omega"].values
    assert view.cut is not None
    if not omega[0] <= view.cut <= omega[-1]:
        raise InputError(f"--cut {view.cut:g} lies outside the frequencies, {omega[0]:.4g} to {omega[-1]:.4g}")
    values = interpolated(shown["spectrum"].transpose(..., "omega").values, omega, np.array([view.cut]))[:, 0]
    figure, axes = single_panel(SQUARE_PANEL)
    label = f"${shown.attrs['quantity']}$ at $\\omega = {view.cut:g}$"
    maps.draw_cut(axes, momenta, values, verdict, label=label, symmetry=view.symmetry)
    return figure, _assumptions(momenta, view)
