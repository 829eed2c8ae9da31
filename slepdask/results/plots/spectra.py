"""`plot_spectra`: curves for a few series, a map for many, or a cut over the zone."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slepdask.continuation.grid import cell_edges
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.ensemble import COLUMN, ROW
from slepdask.errors import InputError
from slepdask.results.derived import peak_positions
from slepdask.results.opening import Result, is_lattice, open_spectra, series_dims
from slepdask.results.plots import curves, layout, maps
from slepdask.results.plots.canvas import NotebookFigure, check_figure_path, weighty_range
from slepdask.results.plots.lattice import lattice_figure
from slepdask.results.plots.momenta import stacked
from slepdask.results.plots.shown import diagonal, heading, name_of, shown_of, trace_of
from slepdask.results.real_axis import Range, parse_range
from slepdask.results.zone import Lattice, Route
from slepdask.store.report import is_off_diagonal
from slepdask.store.spectra import RECORD

MOST_ORBITAL_CURVES = 7  # the diagonal of a single matrix is drawn as curves up to the size of an f shell
MOST_TESTED_COLUMNS = 64  # in a map with more, marks on the peaks would hide the spectrum


def plot_spectra(
    spectra: Result,
    path: str | Path | None = None,
    *,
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
    its usual path, and a map of matrices shows their traces.

    Parameters
    ----------
    spectra : store or Dataset
        From `continue_ensemble` or `lattice_spectra`. Choose series, or one element of a matrix, with `.sel`.
    path : str or Path, optional
        A .png, .pdf or .svg file to save the figure in.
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
    >>> from slepdask import lattice_spectra
    >>> chain = lattice_spectra(None, lambda k: -2 * np.cos(2 * np.pi * k[0]), k_path="G,X", k_points=21, mu=0)
    >>> figure = plot_spectra(chain, omega_range=(-3, 3))
    >>> [label.get_text() for label in figure.axes[0].get_xticklabels()]
    ['Γ', 'X']
    """
    if path is not None:
        check_figure_path(path)
    if k_path is not None and cut is not None:
        raise InputError("give either --path or --cut")
    view = layout.View(
        k_path=k_path,
        cut=cut,
        omega_range=None if omega_range is None else parse_range(omega_range),
        bare=bare,
        trace=trace,
        symmetry=symmetry,
        lattice=lattice,
    )
    spectra = open_spectra(spectra)
    omega = spectra["omega"].values
    if view.omega_range is not None and (view.omega_range[0] >= omega[-1] or view.omega_range[1] <= omega[0]):
        raise InputError(f"--omega-range lies outside the frequencies, {omega[0]:.4g} to {omega[-1]:.4g}")
    spectra = spectra.assign_coords({dim: spectra[dim].variable for dim in series_dims(spectra)})  # bare indices too
    spectra = spectra.squeeze([dim for dim in series_dims(spectra) if spectra.sizes[dim] == 1])
    figure = lattice_figure(spectra, view) if is_lattice(spectra) else _store_figure(stacked(spectra), view)
    if path is not None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=200)
    return figure


def _store_figure(spectra: xr.Dataset, view: layout.View) -> NotebookFigure:
    spectra, traced, as_curves = _choose_series(spectra, view)
    shown = shown_of(spectra, curves=as_curves)
    shown = trace_of(shown, spectra) if traced else shown
    if not np.isfinite(shown["chi2"].values).any():
        raise InputError("no series here has a spectrum; `slepdask info` says why")
    dims = [str(dim) for dim in shown["chi2"].dims]
    tested = None if traced else spectra
    if view.cut is not None:
        figure, remarks = layout.cut_figure(shown, dims, view, shown["verdict"].values)
    elif as_curves:
        figure, remarks = _curve_figure(shown, dims, view, tested), []
    else:
        figure, remarks, shown = _map_figure(shown, dims, view, tested)
    return layout.annotate(figure, heading(shown), shown, [] if view.bare else remarks)


def _choose_series(spectra: xr.Dataset, view: layout.View) -> tuple[xr.Dataset, bool, bool]:
    """The series to read, whether to sum them over the orbitals, and whether they make curves."""
    dims, count = series_dims(spectra), spectra["status"].size
    few = count <= layout.CURVES and not view.over_momenta
    has_diagonal = ROW in dims and (COLUMN in dims or COLUMN not in spectra.coords)  # and is not a matrix' column
    if view.trace and not has_diagonal:
        raise InputError("--trace needs series along `orbital`, or whole matrices")
    if not has_diagonal or (few and not view.trace):
        return spectra, False, few
    spectra = diagonal(spectra)
    orbitals = spectra.sizes[ROW]
    others = spectra["status"].size // orbitals
    if others == 1 and not view.trace and not view.over_momenta:
        return spectra, False, orbitals <= MOST_ORBITAL_CURVES
    return spectra, True, others <= layout.CURVES and not view.over_momenta


def _panels(view: layout.View) -> tuple[NotebookFigure, Axes, tuple[Axes, Axes] | None]:
    """The figure, the panel of the spectrum, and those of the residuals and of χ², which a bare figure lacks."""
    if view.bare:
        return *layout.single_panel(), None
    figure = NotebookFigure(figsize=layout.WITH_DIAGNOSTICS, layout="constrained")
    axes = figure.subplot_mosaic([["main", "residual"], ["main", "quality"]], width_ratios=[1.75, 1])
    return figure, axes["main"], (axes["residual"], axes["quality"])


def _curve_figure(shown: xr.Dataset, dims: list[str], view: layout.View, tested: xr.Dataset | None) -> NotebookFigure:
    figure, main, sides = _panels(view)
    done = np.argwhere(np.isfinite(shown["chi2"].values))
    for number, index in enumerate(done):
        position = dict(zip(dims, index, strict=True))
        one, colour = shown.isel(position), f"C{number}"
        curves.draw_series(main, one, name=name_of(one, dims), colour=colour, explained=number == len(done) - 1)
        if tested is not None:
            curves.mark_unresolved(main, one, _unresolved_pairs(tested.isel(position)), colour)
        if sides:
            curves.draw_fit(*sides, one, colour)
    if sides and not dims:
        fit = f"$\\chi^2$ = {shown['chi2'].item():.0f}, dof = {shown['dof'].item():.0f}"
        sides[1].set_title(f"{fit}\n{shown['significant_coefficients'].item()} coefficients above noise", fontsize=8)
    label = shown.attrs["quantity"]
    if "self_energy" in shown:
        label = label.removeprefix(r"-\mathrm{Im}\,").removesuffix(r"/\pi")
    size = np.hypot(shown["spectrum"].values, shown["spectrum_imag"].values if "spectrum_imag" in shown else 0)
    omega_range = view.omega_range or weighty_range(shown["omega"].values, size)
    curves.finish_curves(main, f"${label}$", omega_range)
    return figure


def _map_figure(
    shown: xr.Dataset, dims: list[str], view: layout.View, tested: xr.Dataset | None
) -> tuple[NotebookFigure, list[str], xr.Dataset]:
    """The figure, remarks for its foot, and the series that it holds."""
    figure, main, sides = _panels(view)
    columns, remarks = layout.columns_of(shown, dims, view)
    omega, values = shown["omega"].values, maps.arranged(shown["spectrum"], dims, columns)
    if np.isnan(values).all():
        raise InputError("no series on this path has a spectrum; `slepdask info` says why")
    low, high = view.omega_range or weighty_range(omega, values)
    edges = cell_edges(omega)
    top = maps.usual_height(values[:, (edges[1:] > low) & (edges[:-1] < high)])
    maps.draw_map(main, columns, edges, values, f"${shown.attrs['quantity']}$", top)
    maps.mark_doubts(main, columns, maps.arranged(shown["verdict"], dims, columns))
    if sides:
        maps.draw_fits(*sides, shown, dims, columns)

    drawn = columns.drawn
    indices = dict(zip(dims, np.unravel_index(drawn, shown["chi2"].shape), strict=True))
    if tested is not None and not view.bare and drawn.size <= MOST_TESTED_COLUMNS:
        sound = np.flatnonzero(shown["verdict"].values.ravel()[drawn] == Verdict.SOUND)  # the others have their mark
        pairs = {drawn[i]: _unresolved_pairs(tested.isel({d: at[i] for d, at in indices.items()})) for i in sound}
        maps.mark_unresolved_columns(main, columns, pairs)
        if any(map(len, pairs.values())):
            remarks.append(f"○···○ {curves.UNRESOLVED}")
    main.set_ylim(low, high)
    if drawn.size < shown["chi2"].size:
        shown = shown.isel({dim: xr.Variable("drawn", at) for dim, at in indices.items()})
    return figure, remarks, shown


def _unresolved_pairs(one: xr.Dataset) -> np.ndarray:
    """The (pairs, 2) frequencies of neighbouring peaks that the data do not tell apart.

    None are marked where the test cannot be made: in an older store, and off the diagonal of a matrix.
    """
    if RECORD not in one or is_off_diagonal(one) or one["spectrum"].min() < 0:  # an element may have lost its labels
        return np.empty((0, 2))
    peaks = peak_positions(one.drop_dims("sample", errors="ignore")).compute()
    pairs = np.transpose([peaks["position"].values[:-1], peaks["position"].values[1:]])
    return pairs[np.isfinite(pairs[:, 1]) & ~peaks["resolved"].values[:-1]]
