"""`plot_spectra`: from stores or datasets, and the options, to the kind of figure that suits them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from slepdask.errors import InputError, opt
from slepdask.results.export.quantities import is_bases
from slepdask.results.opening import Result, is_lattice
from slepdask.results.plots import lattice as lattice_plots
from slepdask.results.plots import numbers, sources
from slepdask.results.plots.canvas import NotebookFigure, check_figure_path
from slepdask.results.plots.frequency import frequency_figure
from slepdask.results.plots.functions import FUNCTIONS
from slepdask.results.plots.layout import View
from slepdask.results.plots.panels import CURVES, panels_of, requested_groups
from slepdask.results.plots.shown import has_result
from slepdask.results.real_axis import Range, parse_range
from slepdask.results.zone import Lattice, Route


def plot_spectra(
    spectra: Result | Sequence[Result] | Mapping[str, Result],
    path: str | Path | None = None,
    *,
    quantity: str | None = None,
    panels: str | Sequence[str] = (),
    k_path: Route | None = None,
    cut: float | None = None,
    omega_range: Range | None = None,
    bare: bool = False,
    trace: bool = False,
    symmetry: bool = False,
    lattice: Lattice | None = None,
) -> Figure:
    """Draw up to four series as curves with their bands, and more as a map, beside the fit's residuals.

    The figure states β and the weight, and marks doubtful series and unresolved peaks. A map of a lattice follows
    its usual path, with a panel for each label of the other dimensions, and a map of matrices shows their traces.

    Parameters
    ----------
    spectra : store or Dataset, or a list or dict of them
        From `continue_ensemble` or `lattice_spectra`, or a derived quantity such as `structure_factor` returns.
        Choose series, or one element of a matrix, with `.sel`. The keys of a dict name its stores in the figure.
    path : str or Path, optional
        A .png, .pdf or .svg file to save the figure in.
    quantity : str, optional
        What to draw in place of the spectrum, by a name of `slepdask export --quantity`, such as "structure-factor",
        "green", "fit" or "windows".
    panels : str or list of str, optional
        Draw one panel for each label of these dimensions. "store" means one for each store.
    k_path : str or list, optional
        Draw the momenta along this path, as in "G,X,M,G". A point may also be coordinates in units of the
        reciprocal vectors, as in "Q=1/4:1/2" or (0.25, 0.5).
    cut : float, optional
        Draw the spectrum at this frequency over the Brillouin zone.
    omega_range : pair of float, optional
        The frequencies to show. By default those that hold the weight.
    bare : bool
        Leave out the panels of diagnostics.
    trace : bool
        Sum over the orbitals, also where there are few enough to be drawn apart.
    symmetry : bool
        The spectra have the lattice's point symmetry, which may then supply momenta that the data lack.
    lattice : str or array, optional
        "chain", "square", "cubic" or "hexagonal", or the primitive vectors as rows, for data that name no lattice.

    Returns
    -------
    matplotlib.figure.Figure
        Its first axes hold the spectrum. A notebook shows it by itself.

    Examples
    --------
    >>> import numpy as np
    >>> from slepdask import lattice_spectra
    >>> chain = lattice_spectra(None, lambda k: -2 * np.cos(2 * np.pi * k[0]), k_path="G,X", k_points=21, mu=0)
    >>> figure = plot_spectra(chain, omega_range=(-3, 3))
    >>> [label.get_text() for label in figure.axes[0].get_xticklabels()]
    ['Γ', 'X']
    """
    if path is not None:
        check_figure_path(path)
    if k_path is not None and cut is not None:
        raise InputError(f"give either {opt('path')} or {opt('cut')}")
    view = View(
        quantity=None if quantity is None else quantity.replace("_", "-"),
        k_path=k_path,
        cut=cut,
        omega_range=None if omega_range is None else parse_range(omega_range),
        bare=bare,
        trace=trace,
        symmetry=symmetry,
        lattice=lattice,
    )
    names = sources.panel_names(panels)
    figure = _figure(sources.layers_of(sources.opened(spectra, names)), names, view)
    if path is not None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=200)
    return figure


def _figure(layers: list[xr.Dataset], panels: list[str], view: View) -> NotebookFigure:
    if any(map(is_bases, layers)):
        if not all(map(is_bases, layers)) or panels:
            raise InputError("bases are drawn in one panel, and without spectra")
        return numbers.bases_figure(layers, view.quantity)
    view = replace(view, quantity=sources.quantity_in(layers, view.quantity))
    is_function = view.quantity is None or view.quantity in FUNCTIONS
    _check_options(layers, view, is_function)
    groups = [
        [lattice_plots.as_series(layer, view.quantity, CURVES) if is_lattice(layer) else layer for layer in group]
        for group in requested_groups(layers, panels)
    ]
    if not any(has_result(layer).any() for group in groups for layer in group):
        raise InputError("no series here has a spectrum; `slepdask info` says why")
    if is_function:
        return frequency_figure([panel for group in groups for panel in panels_of(group, view)], view)
    if view.quantity == "fit":
        return numbers.fit_figure([panel for group in groups for panel in panels_of(group, view, traces=False)], view)
    if view.quantity == "bands":
        return lattice_plots.bands_figure([layer for group in groups for layer in group], view)
    return numbers.numbers_figure(groups, view)


def _check_options(layers: list[xr.Dataset], view: View, is_function: bool) -> None:
    if not is_function:
        given = {opt("cut"): view.cut is not None, opt("trace", True): view.trace}
        given[opt("omega_range")] = view.omega_range is not None and view.quantity != "bands"
        if unusable := [flag for flag, is_given in given.items() if is_given]:
            raise InputError(f"{opt('quantity', view.quantity)} is no function of frequency; leave out {unusable[0]}")
    elif view.omega_range is not None:
        for omega in (layer["omega"].values for layer in layers):
            if view.omega_range[0] >= omega[-1] or view.omega_range[1] <= omega[0]:
                raise InputError(
                    f"{opt('omega_range')} lies outside the frequencies, {omega[0]:.4g} to {omega[-1]:.4g}"
                )
