"""The functions of frequency that can be drawn, each as one or two real parts with their bands.

A part `name` may come with `name_lower` and `name_upper`, the band for the truth, and with `name_quantile` or
`name_std`, the scatter of the replicates. Its δ peaks are taken out of all these, and into `name_delta`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from slepdask.continuation.grid import quadrature_weights
from slepdask.errors import InputError, opt
from slepdask.results.derived import linear
from slepdask.results.plots.shown import TRACED
from slepdask.store.attributes import settings_of

SYMBOL = "figure_symbol"  # an attribute that names the spectrum, where a store's settings do not
# Each quantity, with the variable by which a dataset of it is recognised.
FUNCTIONS = {
    "spectrum": "spectrum",
    "self-energy": "self_energy",
    "green": "green_imag",
    "susceptibility": "im_chi",
    "structure-factor": "structure_factor",
}
_FACTORS: dict[str, tuple[str, Callable[[xr.Dataset], xr.DataArray | float]]] = {
    "susceptibility": (r"\mathrm{Im}\,\chi(\omega)", linear.im_chi_over_spectrum),
    "structure-factor": (r"S(\omega)", linear.structure_factor_over_spectrum),
}
DELTA_SHARE = 0.05  # beside a cell with more, the bands show only how the replicates' delta peaks move about
_BANDS = ("_lower", "_upper", "_quantile", "_std")


class Part(NamedTuple):
    variable: str
    words: str  # for a legend
    label: str  # for a colour bar


class Band(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    meaning: str


@dataclass(frozen=True)
class Function:
    """A quantity's `values` for some `series`. The first part is the density, which says where the weight is."""

    series: xr.Dataset
    values: xr.Dataset
    label: str
    parts: list[Part]

    @property
    def is_spectrum(self) -> bool:
        """Whether the weight and the peaks of the stored spectrum are those of what is drawn."""
        return self.parts[0].variable in ("spectrum", "self_energy_imag")


def function_of(series: xr.Dataset, quantity: str | None, *, bands: bool) -> Function:
    """By default a self-energy is drawn whole where it has bands, and else by its spectrum."""
    quantity = quantity or ("self-energy" if bands and "self_energy" in series else "spectrum")
    source = series if bands else series.drop_dims(["sample", "quantile"], errors="ignore")
    if quantity == "self-energy":
        symbol, name, values = r"\Sigma", "self_energy", _self_energy(source)
    elif quantity == "green":
        symbol, name, values = r"\chi" if _is_thermal_boson(series) else "G", "green", _green(source)
    else:
        return _density(series, source, quantity, bands)
    parts = [
        Part(f"{name}_{part}", f"{word} ${symbol}$", _label(rf"\mathrm{{{word}}}\,{symbol}(\omega)", series))
        for part, word in (("imag", "Im"), ("real", "Re"))
    ]
    return Function(series, _loaded(values, parts, series, bands), _label(rf"{symbol}(\omega)", series), parts)


def _density(series: xr.Dataset, source: xr.Dataset, quantity: str, bands: bool) -> Function:
    """The spectrum times a function of frequency, which carries the bands along."""
    name, values = FUNCTIONS[quantity], source
    label = _label(_FACTORS[quantity][0] if quantity in _FACTORS else spectrum_symbol(series), series)
    if name not in source:
        factor = _FACTORS[quantity][1](source)
        imaginary = _scaled(source, "spectrum_imag", f"{name}_imag", factor)
        values = xr.Dataset(_scaled(source, "spectrum", name, factor) | imaginary)
    parts = [Part(name, "estimate", label)]
    if f"{name}_imag" in values and np.nan_to_num(values[f"{name}_imag"].values).any():
        parts = [Part(name, "real part", f"Re {label}"), Part(f"{name}_imag", "imaginary part", f"Im {label}")]
    return Function(series, _loaded(values, parts, series, bands), label, parts)


def _scaled(
    source: xr.Dataset, old: str, new: str, factor: xr.DataArray | float, suffixes: tuple[str, ...] = ("", *_BANDS)
) -> dict[str, xr.DataArray]:
    return {new + suffix: source[old + suffix] * factor for suffix in suffixes if old + suffix in source}


def _band_of_imaginary_part(source: xr.Dataset, name: str, factor: xr.DataArray | float) -> dict[str, xr.DataArray]:
    """The imaginary part is a multiple of the spectrum only where that is real."""
    band = _scaled(source, "spectrum", f"{name}_imag", factor, ("_lower", "_upper"))
    if "spectrum_imag" not in source:
        return band
    return {edge: values.where((source["spectrum_imag"] == 0).all("omega")) for edge, values in band.items()}


def _self_energy(source: xr.Dataset) -> xr.Dataset:
    if "self_energy" not in source:
        raise InputError(f"these spectra are not those of a self-energy; {opt('quantity')} green gives G(ω)")
    sigma = source["self_energy"].compute()
    values = source.assign(self_energy_real=sigma.real, self_energy_imag=sigma.imag)
    return values.assign(_band_of_imaginary_part(source, "self_energy", -np.pi))


def _green(source: xr.Dataset) -> xr.Dataset:
    if "green_imag" in source:
        return source
    factor = linear.im_chi_over_spectrum(source) if _is_thermal_boson(source) else -np.pi
    return linear.green_function(source).assign(_band_of_imaginary_part(source, "green", factor))


def _loaded(values: xr.Dataset, parts: list[Part], series: xr.Dataset, bands: bool) -> xr.Dataset:
    """A map keeps its δ peaks, as the single bright rows that they are."""
    names = [part.variable + suffix for part in parts for suffix in ("", *(_BANDS if bands else ()))]
    values = values[[name for name in names if name in values]].transpose(..., "omega").compute()
    if not bands or "delta_share" not in series or not (share := series["delta_share"].fillna(0).compute()).any():
        return values
    name = parts[0].variable
    peaks = values[name] * share
    is_near = share.rolling(omega=3, center=True, min_periods=1).max() > DELTA_SHARE
    for edge in {name + suffix for suffix in _BANDS} & set(values):
        values[edge] = (values[edge] - (0 if edge.endswith("_std") else peaks)).where(~is_near)
    return values.assign({name: values[name] - peaks, f"{name}_delta": peaks})


def delta_peaks(one: xr.Dataset, part: Part) -> list[tuple[float, float]]:
    """The position and the weight of one series' δ peaks, of which each side of zero has at most one."""
    if (peaks := one.get(f"{part.variable}_delta")) is None:
        return []
    omega = one["omega"].values
    cells = peaks.values * quadrature_weights(omega)
    sides = (np.where(side, cells, 0) for side in (omega < 0, omega >= 0))
    return [(float(side @ omega / side.sum()), float(side.sum())) for side in sides if side.sum()]


def _is_thermal_boson(series: xr.Dataset) -> bool:
    at_zero_temperature = "settings" in series.attrs and settings_of(series)["zero_temperature"]
    return series.attrs.get("statistics") == "boson" and not at_zero_temperature


def spectrum_symbol(series: xr.Dataset) -> str:
    """What the variable `spectrum` is, in TeX."""
    if "self_energy" in series:
        return r"-\mathrm{Im}\,\Sigma(\omega)/\pi"
    return series.attrs.get(
        SYMBOL, r"\mathrm{Im}\,\chi(\omega)/\pi\omega" if _is_thermal_boson(series) else r"A(\omega)"
    )


def _label(symbol: str, series: xr.Dataset) -> str:
    if series.attrs.get(TRACED):
        symbol = re.sub(r"(?:[AGS]|\\Sigma|\\chi)\(", r"\\mathrm{Tr}\\,\g<0>", symbol)
    return f"${symbol}$"


def bands_of(one: xr.Dataset, part: Part) -> tuple[Band | None, Band | None]:
    """Of one series, the band for the truth and the scatter. The first holds the second, also in an older store."""
    name, scatter, truth = part.variable, None, None
    if f"{name}_quantile" in one and one.sizes["quantile"] > 1:
        low, high = one["quantile"].values.min(), one["quantile"].values.max()
        edges = one[f"{name}_quantile"].sel(quantile=[low, high]).values
        scatter = Band(edges.min(axis=0), edges.max(axis=0), f"{high - low:.0%} of replicates")
    elif f"{name}_std" in one and one[f"{name}_std"].any():
        values, width = one[name].values, 2 * np.abs(one[f"{name}_std"].values)
        low = (values - width).clip(min=0) if np.nanmin(values) >= 0 else values - width
        scatter = Band(low, values + width, "two standard deviations of the replicates")
    if f"{name}_lower" in one and one[f"{name}_lower"].notnull().any():
        edges = np.array([one[f"{name}_lower"], one[f"{name}_upper"], *(scatter[:2] if scatter else [])])
        subject = part.words if "$" in part.words else "spectrum"
        truth = Band(np.fmin.reduce(edges), np.fmax.reduce(edges), f"95% band for the true {subject}")
    return truth, scatter
