"""Functions of frequency on a uniform grid, as DMFT codes read them."""

import warnings

import numpy as np
import xarray as xr

from slepdask import limits
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.transforms import hilbert_matrix
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.results.real_axis import Range, interpolated, parse_range, rebinned, widened

DEFAULT_POINTS = 2001
WEIGHT_TOLERANCE = 0.01  # a grid that changes a spectrum's weight by more misses its peaks
_DENSITIES = ("spectrum", "self_energy", "green_imag", "im_chi", "structure_factor")  # one in each quantity


def uniform_grid(omega_range: Range, points: int | None) -> np.ndarray:
    points = DEFAULT_POINTS if points is None else points
    if points < 2:
        raise InputError(f"{opt('omega_points')} must be at least 2, not {points}")
    limits.check("frequencies", points)
    return np.linspace(*parse_range(omega_range), points)


def widened_store(store: xr.Dataset, grid: np.ndarray) -> xr.Dataset:
    """The store on frequencies that cover the grid. Outside its own, the spectrum is zero and Σ has its real tail."""
    own = store["omega"].values
    omega = widened(own, grid[0], grid[-1])
    if omega.size == own.size:
        return store
    wide = store.chunk().reindex(omega=omega, fill_value=0).chunk(omega=-1)
    wide["omega_weight"] = ("omega", quadrature_weights(omega))
    if "self_energy" not in store:
        return wide
    density = store["spectrum"] + 1j * store.get("spectrum_imag", 0)
    if store.attrs.get("statistics") == "boson":
        density = -store["omega"] * density
    transform = xr.DataArray(hilbert_matrix(own, omega), {"source": own, "omega": omega})
    tail = xr.dot(density.rename(omega="source"), transform) + store["constant"] + 1j * store.get("constant_imag", 0)
    wide["self_energy"] = wide["self_energy"].where(wide["omega"].isin(own), tail)
    if "self_energy_real_std" in store:  # the scatter at the edge stands for that of the tail
        at_edge = store[["self_energy", "self_energy_real_std", "self_energy_real_quantile"]].reindex(
            omega=omega, method="nearest"
        )
        wide["self_energy_real_std"] = at_edge["self_energy_real_std"]
        wide["self_energy_real_quantile"] = at_edge["self_energy_real_quantile"] + (wide - at_edge)["self_energy"].real
    return wide


def on_grid(dataset: xr.Dataset, grid: np.ndarray) -> xr.Dataset:
    """Interpolated linearly, with a warning if the grid is too coarse for the peaks."""
    omega = dataset["omega"].values
    rounding = 1e-9 * np.ptp(omega)
    if grid[0] < omega[0] - rounding or grid[-1] > omega[-1] + rounding:
        raise InputError(
            f"these spectra cover {omega[0]:.6g} to {omega[-1]:.6g}; for more, give {opt('omega_range')} to `slepdask "
            "lattice`"
        )
    dataset = dataset.transpose(..., "omega").compute()
    result = dataset.drop_dims("omega").assign_coords(omega=grid)
    result = result.assign(
        {name: (v.dims, interpolated(v.values, omega, grid), v.attrs) for name, v in dataset.items()}
    )
    if "omega_weight" in result:
        result["omega_weight"] = ("omega", quadrature_weights(grid))
    name = next(name for name in _DENSITIES if name in dataset)
    _check_weight(dataset[name], result[name])
    return result


def _check_weight(original: xr.DataArray, regridded: xr.DataArray) -> None:
    """Warn if a series' weight within the new grid has changed by a notable part of the largest whole weight."""
    omega, grid = original["omega"].values, regridded["omega"].values
    before, after = (np.abs(v.imag if v.dtype.kind == "c" else v) for v in (original.values, regridded.values))
    weights = np.nan_to_num(rebinned(before, omega, grid[[0, -1]])[..., 0]) * np.ptp(grid)
    change = np.abs(np.nan_to_num(after @ quadrature_weights(grid)) - weights).max()
    whole = np.nan_to_num(before @ quadrature_weights(omega)).max()
    if change > WEIGHT_TOLERANCE * whole:
        warnings.warn(
            f"the uniform grid is too coarse for the peaks, and changes their weight by {change / whole:.0%}; raise "
            f"{opt('omega_points')}, or narrow {opt('omega_range')}",
            SlepdaskWarning,
            stacklevel=3,
        )
