"""The variables that each `--quantity` stands for."""

from collections.abc import Callable
from functools import cache

import numpy as np
import xarray as xr

from slepdask.continuation.flags import Flag
from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict, causes
from slepdask.ensemble import AXES
from slepdask.errors import InputError, opt
from slepdask.results import derived
from slepdask.results.complaints import in_words
from slepdask.results.derived.poles import poles
from slepdask.results.export.uniform import on_grid, widened_store
from slepdask.results.gaps import gaps
from slepdask.results.naming import verdict_words
from slepdask.results.opening import is_lattice, series_dims, with_chosen_orbitals
from slepdask.store import bases

DERIVED: dict[str, Callable[[xr.Dataset], xr.Dataset]] = {
    "moments": derived.moments,
    "peaks": derived.peak_positions,
    "gaps": gaps,
    "green": derived.green_function,
    "susceptibility": derived.susceptibility,
    "structure-factor": derived.structure_factor,
}
# The stored quantities, by the dimensions that their variables have besides those of the series.
STORED = {"spectrum": {"omega"}, "fit": set(AXES), "windows": {"window"}, "diagnostics": set()}
OF_BASES = {"nodes": ["node_tau", "node_weight"], "eigenvalues": ["chi", "log_mu"]}
POLE_COLUMNS = ["position", "position_std", "width", "width_std", "weight", "weight_std"]
# Scripts pick columns by number. These keep their places, and every other variable follows in alphabetical order.
COLUMN_ORDER = """
    spectrum spectrum_std spectrum_quantile omega_weight
    self_energy self_energy_imag_quantile self_energy_imag_std self_energy_real_quantile self_energy_real_std
    g g_error g_fit window_weight window_lower window_std window_upper
    autocorrelation chi2 compressed_size constant constant_std converged_samples covariance_rank dof error_inflation
    even message method outlier_bins regularization significant_coefficients status warnings worst_bin
""".split()  # noqa: SIM905


def is_bases(result: xr.Dataset) -> bool:
    return result.attrs.get("slepdask_store") == bases.KIND


def quantity_of(result: xr.Dataset, quantity: str | None, grid: np.ndarray | None = None) -> xr.Dataset:
    """The quantity's variables, at the frequencies of `grid` if there is one."""
    if is_bases(result):
        return _of_bases(result, quantity or "nodes")
    quantity = quantity or "spectrum"
    result = result.reset_coords(result.coords.keys() & {"omega_weight"})  # it is a column, however it was stored
    if is_lattice(result):
        chosen = _of_lattice(result, quantity)
    else:
        chosen = _of_store(result if grid is None else widened_store(result, grid), quantity)
    if grid is not None and "omega" not in chosen.dims:
        raise InputError(
            f"{opt('quantity', quantity)} has no frequencies; leave out {opt('omega_range')} and {opt('omega_points')}"
        )
    return chosen if grid is None else on_grid(chosen, grid)


def _of_store(store: xr.Dataset, quantity: str) -> xr.Dataset:
    dims = series_dims(store)
    if quantity in DERIVED:
        return _with_verdict_text(DERIVED[quantity](store.chunk(dict.fromkeys(dims, 1))).compute())
    if quantity == "poles":
        found = poles(store)
        first = [name for name in POLE_COLUMNS if name in found]
        return _with_verdict_text(found[first + sorted(set(map(str, found)) - set(first))])
    if quantity == "self-energy":
        if "self_energy" not in store:
            raise InputError(f"these spectra are not those of a self-energy; {opt('quantity')} green gives G(ω)")
        return store[
            [name for name in ("self_energy", "self_energy_real_std", "self_energy_imag_std") if name in store]
        ]
    if quantity not in STORED:
        maker = "basis" if quantity in OF_BASES else "lattice"
        raise InputError(f"{opt('quantity', quantity)} belongs to the results of `slepdask {maker}`")
    axes = STORED[quantity]
    names = [
        str(name)
        for name, variable in store.data_vars.items()
        if (own := set(variable.dims) - {*dims, "quantile"}) <= axes and bool(own) == bool(axes)
    ]
    if not names:
        raise InputError(f"this store has no {quantity}; continue with {opt('window')}, or run `slepdask bounds`")
    chosen = store[[name for name in COLUMN_ORDER if name in names] + sorted(set(names) - set(COLUMN_ORDER))]
    return chosen.assign(_in_words(store)) if quantity == "diagnostics" else chosen


def _spelt(numbers: xr.DataArray, words: Callable[[int], str]) -> xr.Variable:
    return xr.Variable(numbers.dims, np.vectorize(cache(words), otypes=[object])(numbers.values))


def _with_verdict_text(found: xr.Dataset) -> xr.Dataset:
    if "verdict" not in found:
        return found
    return found.assign(verdict_text=_spelt(found["verdict"], lambda level: Verdict(level).name.lower()))


def _in_words(store: xr.Dataset) -> dict[str, xr.Variable]:
    """What the integers `verdict`, `warnings` and `status` stand for."""
    return {
        "verdict_text": xr.Variable(store["status"].dims, verdict_words(store).astype(object)),
        "warnings_text": _spelt(store["warnings"], lambda flags: "; ".join(map(in_words, causes(Flag(flags))))),
        "status_text": _spelt(store["status"], lambda status: in_words(Status(status))),
    }


def _of_bases(store: xr.Dataset, quantity: str) -> xr.Dataset:
    if quantity not in OF_BASES:
        raise InputError(f"a store of bases has no {quantity}; it has {' and '.join(OF_BASES)}")
    if not (store["status"].values == bases.DONE).any():
        raise InputError("no pair here has a basis; `slepdask info` says why")
    return store[OF_BASES[quantity]]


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
