"""What figures of lattice spectra have beyond those of a store: the bare bands, and the bare density of states."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d

from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.errors import InputError, opt
from slepdask.results.export.quantities import quantity_of
from slepdask.results.lattice.self_energy import SPIN
from slepdask.results.opening import series_dims, with_chosen_orbitals
from slepdask.results.plots import layout, maps
from slepdask.results.plots.canvas import OMEGA, NotebookFigure, padded
from slepdask.results.plots.curves import Key
from slepdask.results.plots.functions import SYMBOL
from slepdask.results.plots.momenta import Columns
from slepdask.results.plots.shown import shared_labels
from slepdask.results.real_axis import rebinned

ROWS = 300  # of a map: few enough for each to be a pixel or more, so that no sharp band falls between the pixels
VISIBLE = 0.015  # the part of the colour scale above which a feature counts for the default range
SMOOTHING = 0.5  # of the spacing of the bare levels: the standard deviation of the Gaussian that hides them
SMOOTHED_POINTS = 1000
TOP_PERCENTILE = 50  # of the columns' maxima. It is low, since the peaks near the Fermi level are far the highest.


def as_series(result: xr.Dataset, quantity: str | None, most_curves: int) -> xr.Dataset:
    """Lattice spectra in the form of a store. The doubts are those of the self-energy, and of no single series."""
    if quantity in (None, "spectrum", "bands"):
        series, name = _summed(result, most_curves), "spectrum"
    else:
        series, name = quantity_of(result, quantity), "green_imag"
    done = xr.full_like(series[name].isel(omega=0, drop=True), Status.DONE, int)
    source = result[["verdict", "warnings"]].compute()
    attrs = {name: value for name, value in (result.attrs | series.attrs).items() if name != "slepdask_store"}
    series = series.drop_vars("warnings", errors="ignore").assign(
        status=done, verdict=xr.full_like(done, Verdict.SOUND)
    )
    return series.drop_attrs(deep=False).assign_attrs(attrs | {layout.SOURCE_DOUBT: source})


def _summed(result: xr.Dataset, most_curves: int) -> xr.Dataset:
    """The sum over the chosen orbitals. A map also takes the mean of two spins. Neither has a stored error."""
    unused = ["orbital_spectrum", "orbital_spectrum_std", "green_real"]
    series = with_chosen_orbitals(result).drop_vars(unused, errors="ignore").compute()
    symbol = r"A(\mathbf{k}, \omega)" if "k" in series.coords else r"A(\omega)"
    if "orbital" in series["spectrum"].dims:
        series = series.drop_vars("spectrum_std", errors="ignore").assign(spectrum=series["spectrum"].sum("orbital"))
    if SPIN in series.dims and series.sizes.get("k", 1) > most_curves:
        series = series.drop_vars("spectrum_std", errors="ignore").assign(spectrum=series["spectrum"].mean(SPIN))
        symbol += r",\ \mathrm{mean\ of\ both\ spins}"
    return series.assign_attrs({SYMBOL: symbol})


def has_errors(series: xr.Dataset) -> bool:
    return "spectrum_std" in series and bool(series["spectrum_std"].any())


def has_bare_spectrum(series: xr.Dataset) -> bool:
    """Without a self-energy, it is the spectrum itself."""
    return "bare_spectrum" in series and series.attrs["self_energy"] != "none"


def visible_range(omega: np.ndarray, values: np.ndarray, bands: np.ndarray) -> tuple[float, float]:
    """The bare bands, and all of the spectrum (momenta, omega) that is bright enough to be seen."""
    edges = np.linspace(np.nanmin(bands), np.nanmax(bands), ROWS + 1)
    top = maps.Scale.of(rebinned(values, omega, edges) if edges[-1] > edges[0] else values, TOP_PERCENTILE).top
    bright = omega[np.nanmax(values, axis=0) > VISIBLE * top]
    ends = np.concatenate([bright, edges[[0, -1]].clip(omega[0], omega[-1])])
    return padded(omega, ends.min(), ends.max()) if np.ptp(ends) else (omega[0], omega[-1])


def draw_bare_bands(axes: Axes, series: xr.Dataset, columns: Columns) -> None:
    """Over a map."""
    bands = maps.arranged(series["bare_bands"], ["k"], columns)
    axes.plot(columns.x, bands, color=maps.OVERLAY, lw=0.8, ls=(0, (4, 2)))[0].set_label("bare bands")
    axes.legend(fontsize=8.5, loc="upper left", frameon=False, labelcolor="white")


def _bare_density(one: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and values, smoothed over the levels' spacing, which is the bands' width over the mesh's side.

    With no self-energy to broaden them, the single levels of the mesh would show as teeth.
    """
    omega, density = one["omega"].values, one["bare_spectrum"].values
    low, high = omega[np.flatnonzero(density >= VISIBLE * density.max())[[0, -1]]]
    if low == high:
        return omega, density
    width = SMOOTHING * (high - low) / np.max(one.attrs["mesh"])
    margin = min(width * 8, high - low)
    edges = np.linspace(max(low - margin, omega[0]), min(high + margin, omega[-1]), SMOOTHED_POINTS + 1)
    smooth = gaussian_filter1d(rebinned(density, omega, edges), width / (edges[1] - edges[0]), mode="nearest")
    return (edges[1:] + edges[:-1]) / 2, smooth


def draw_bare(axes: Axes, one: xr.Dataset, key: Key, colour: str) -> None:
    """Beside the curve of one series."""
    if has_bare_spectrum(one):
        key.others.setdefault("bare", *axes.plot(*_bare_density(one), color="0.4", lw=0.8))
    if "bare_bands" in one:
        bands = one["bare_bands"].values
        key.others.setdefault("bare bands", *axes.plot(bands, 0 * bands, "^", color=colour, mfc="white", ms=5))


def bands_figure(layers: list[xr.Dataset], view: layout.View) -> NotebookFigure:
    """The bare bands alone, in a panel for each result."""
    if not all("bare_bands" in layer and "k" in layer.dims for layer in layers):
        raise InputError(f"{opt('quantity')} bands needs a result of `slepdask lattice` at several momenta")
    size = layout.SINGLE_PANEL if len(layers) == 1 else layout.SMALL_PANEL
    figure, panels = layout.grid(len(layers), size)
    foot = layout.Foot()
    for (axes,), layer in zip(panels, layers, strict=True):
        layer = layer.isel({dim: 0 for dim in series_dims(layer) if dim != "k"}, drop=True)
        columns, remarks = layout.columns_of(layer, ["k"], view)
        axes.plot(columns.x, maps.arranged(layer["bare_bands"], ["k"], columns), color="C0", lw=1.2)
        axes.axhline(0, color="0.6", lw=0.5)
        axes.set(ylabel=f"{OMEGA} of the bare bands", ylim=view.omega_range)
        maps.label_columns(axes, columns)
        layout.set_title(axes, shared_labels(layer), size[0])
        foot.add(layer.drop_attrs())  # the bare bands owe nothing to the self-energy
        foot.remarks += remarks
    return foot.write(figure, bare=view.bare)
