"""The variables that each `--quantity` stands for."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from slepdask.ensemble import AXES
from slepdask.errors import InputError
from slepdask.results import derived
from slepdask.results.export.uniform import on_grid, widened_store
from slepdask.results.opening import is_lattice, series_dims, with_chosen_orbitals

DERIVED: dict[str, Callable[[xr.Dataset], xr.Dataset]] = {
    "moments": derived.moments,
    "peaks": derived.peak_positions,
    "green": derived.green_function,
    "susceptibility": derived.susceptibility,
    "structure-factor": derived.structure_factor,
}
# The stored quantities, by the dimensions that their variables have besides those of the series.
STORED = {"spectrum": {"omega"}, "fit": set(AXES), "windows": {"window"}, "diagnostics": set()}
# Scripts pick columns by number. These keep their places, and every other variable follows in alphabetical order.
COLUMN_ORDER = """
    spectrum spectrum_std spectrum_quantile omega_weight
    self_energy self_energy_imag_quantile self_energy_imag_std self_energy_real_quantile self_energy_real_std
    g g_error g_fit window_weight window_lower window_std window_upper
    autocorrelation chi2 compressed_size constant constant_std converged_samples covariance_rank dof error_inflation
    even message method outlier_bins regularization significant_coefficients status warnings worst_bin
""".split()  # noqa: SIM905


def quantity_of(result: xr.Dataset, quantity: str, grid: np.ndarray | None) -> xr.Dataset:
    """The quantity's variables, at the frequencies of `grid` if there is one."""
    result = result.reset_coords(result.coords.keys() & {"omega_weight"})  # it is a column, however it was stored
    if is_lattice(result):
        chosen = _of_lattice(result, quantity)
    else:
        chosen = _of_store(result if grid is None else widened_store(result, grid), quantity)
    if grid is not None and "omega" not in chosen.dims:
        raise InputError(f"--quantity {quantity} has no frequencies; leave out --omega-range and --omega-points")
    return chosen if grid is None else on_grid(chosen, grid)


def _of_store(store: xr.Dataset, quantity: str) -> xr.Dataset:
    dims = series_dims(store)
    if quantity in DERIVED:
        return DERIVED[quantity](store.chunk(dict.fromkeys(dims, 1))).compute()
    if quantity == "self-energy":
        if "self_energy" not in store:
            raise InputError("these spectra are not those of a self-energy; --quantity green gives G(ω)")
        return store[
            [name for name in ("self_energy", "self_energy_real_std", "self_energy_imag_std") if name in store]
        ]
    if quantity not in STORED:
        raise InputError(f"--quantity {quantity} belongs to the results of `slepdask lattice`")
    axes = STORED[quantity]
    names = [
        str(name)
        for name, variable in store.data_vars.items()
        if (own := set(variable.dims) - {*dims, "quantile"}) <= axes and bool(own) == bool(axes)
    ]
    if not names:
        raise InputError(f"this store has no {quantity}; continue with --window, or run `slepdask bounds`")
    return store[[name for name in COLUMN_ORDER if name in names] + sorted(set(names) - set(COLUMN_ORDER))]


def _of_lattice(result: xr.Dataset, quantity: str) -> xr.Dataset:
    if quantity == "spectrum":
        result = with_chosen_orbitals(result)
        return result[
            [name for name in ("spectrum", "spectrum_std", "omega_weight", "bare_spectrum") if name in result]
        ]
    if quantity == "green":
        green = result[["green_real"]].assign(green_imag=-np.pi * result["orbital_spectrum"])
        has_errors = "orbital_spectrum_std" in result
        return green.assign({"green_imag_std": np.pi * result["orbital_spectrum_std"]} if has_errors else {})
    if quantity == "bands" and "bare_bands" in result:
        return result[["bare_bands"]]
    raise InputError(f"lattice spectra have no {quantity}; they have spectrum, green and, at momenta, bands")
