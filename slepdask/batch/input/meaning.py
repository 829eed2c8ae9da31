"""What an ensemble's numbers mean: the settings that it states itself, and whether a complex G(tau) is real."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from slepdask.continuation.data.curves import variance_ratio
from slepdask.ensemble import BIN, COLUMN, MATSUBARA, ROW, TAU, doubt_about_joining, series_name
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.matsubara import matsubara_beta, matsubara_statistics
from slepdask.settings import Settings

STATED = ("beta", "statistics", "ensemble", "even", "zero_temperature", "norm", "histogram")
# An imaginary part is noise while its root mean square stays below so many errors, which even a single
# fluctuation that all times share does not reach by chance, or below this part of the data, which is rounding.
IMAGINARY_ERRORS = 5
IMAGINARY_ROUNDING = 1e-6


def completed(settings: Settings, g: xr.DataArray, axis_name: str) -> Settings:
    """The user's settings, then those that the input states, then the defaults; checked against the input."""
    defaults = {"statistics": "fermion", "ensemble": "bins", "zero_temperature": False}
    if axis_name == MATSUBARA and (g[MATSUBARA] == 0).any():
        defaults["statistics"] = "boson"
    given = {name: value for name, value in vars(settings).items() if value is not None}
    known = _stated(settings, g) | given
    if axis_name == MATSUBARA and "beta" not in known and "beta" not in g.coords:
        defaults |= _shown_by_frequencies(g[MATSUBARA].to_numpy())
    settings = Settings.of(defaults | known)
    _check_kernel(settings, g, axis_name)
    _check_points_and_bins(settings, g, axis_name)
    # Matsubara frequencies show their statistics, and the kernel at zero temperature has none.
    if "statistics" not in known and axis_name != MATSUBARA and not settings.zero_temperature:
        message = f"the data do not state their statistics, and are taken to be fermionic; {opt('statistics')} sets it"
        warnings.warn(message, SlepdaskWarning, 3)
    return settings


def _stated(settings: Settings, g: xr.DataArray) -> dict[str, Any]:
    """The settings in the input's attributes, without those that the user's replace as a whole."""
    stated = {name: g.attrs.get(name) for name in STATED}
    stated["self_energy"] = g.attrs.get("quantity") == "self_energy" or _has_constant(settings)
    if "norm" in settings.for_each_series:
        stated["norm"] = None
    if settings.omega is None and settings.omega_max is None:
        stated |= {name: g.attrs.get(name) for name in ("omega_min", "omega_max")}
    if "beta" in g.coords:
        stated["beta"] = None
        if settings.beta is not None and not np.allclose(g.coords["beta"].fillna(settings.beta), settings.beta):
            raise InputError(f"the series carry their own beta; leave out {opt('beta')}")
    elif settings.beta and stated["beta"] and not np.isclose(settings.beta, stated["beta"]):
        warnings.warn(f"beta = {settings.beta:g} replaces the input's {stated['beta']:g}", SlepdaskWarning, 4)
    return {name: value for name, value in stated.items() if value is not None}


def _shown_by_frequencies(points: np.ndarray) -> dict[str, Any]:
    beta = matsubara_beta(points) if points.dtype.kind in "iuf" else None
    return {} if beta is None else {"beta": beta, "statistics": matsubara_statistics(points, beta)}


def _has_constant(settings: Settings) -> bool:
    return settings.constant is not None or "constant" in settings.for_each_series


def _check_kernel(settings: Settings, g: xr.DataArray, axis_name: str) -> None:
    if settings.zero_temperature and (settings.even or axis_name != TAU):
        raise InputError(f"{opt('zero_temperature', True)} needs data in tau, and its spectrum cannot be even")
    if settings.beta is None and "beta" not in g.coords and not settings.zero_temperature:
        raise InputError(f"beta is missing: the input does not state it; give {opt('beta')}")
    if settings.self_energy and axis_name != MATSUBARA:
        raise InputError(
            f"a self-energy, or any function with a {opt('constant')}, must be given in Matsubara frequency, where "
            "its constant shows. If this curve lacks the constant, continue it as a Green's function"
        )


def _check_points_and_bins(settings: Settings, g: xr.DataArray, axis_name: str) -> None:
    for option, value, needed in (
        (opt("histogram", True), settings.histogram, TAU),
        (opt("tau_range"), settings.tau_range, TAU),
        (opt("matsubara_max"), settings.matsubara_max, MATSUBARA),
    ):
        if value and axis_name != needed:
            raise InputError(f"{option} is for data along {needed!r}, and these lie along {axis_name!r}")
    if (settings.skip_bins or settings.rebin > 1) and (BIN not in g.dims or settings.ensemble == "bootstrap"):
        raise InputError(
            f"{opt('skip_bins')} and {opt('rebin')} need the bins themselves, not a mean or bootstrap means"
        )
    if settings.ensemble != g.attrs.get("ensemble") and (doubt := doubt_about_joining(g, settings.ensemble)):
        warnings.warn(doubt, SlepdaskWarning, 4)  # where the files state their kind, `read` has warned


def real_part(g: xr.DataArray, axis_name: str, ensemble: str) -> xr.DataArray:
    """The real part of a complex G(tau) or G_l that is no matrix, if its imaginary part is only noise.

    Otherwise it stays complex. Its real part is continued all the same, and each series that loses by that is flagged.
    Data that are mostly imaginary are refused.
    """
    imaginary = g.imag.mean(BIN) if BIN in g.dims else g.imag
    power = (imaginary**2).mean(axis_name)
    allowed = IMAGINARY_ERRORS**2 * _imaginary_variance(g, axis_name, ensemble)
    allowed += (IMAGINARY_ROUNDING * abs(g.real).max({BIN, axis_name} & set(g.dims))) ** 2
    real_power = ((g.real.mean(BIN) if BIN in g.dims else g.real) ** 2).mean(axis_name)
    power, allowed, real_power = xr.Dataset({"power": power, "allowed": allowed, "real": real_power}).compute().values()
    if (imaginary_series := power > np.maximum(allowed, real_power)).any():
        position = dict(zip(map(str, power.dims), np.argwhere(imaginary_series.values)[0], strict=True))
        raise InputError(
            f"{series_name(g, position)} is complex, and its imaginary part is the larger. An off-diagonal element "
            f"needs its whole matrix, with the dimensions {ROW!r} and {COLUMN!r}; otherwise give one part alone"
        )
    if (power > allowed).any():
        return g
    if power.any():
        warnings.warn("the data's imaginary part is only noise, so their real part is used", SlepdaskWarning, 3)
    real = g.real.assign_attrs(g.attrs)
    return real.assign_coords(error=g.coords["error"].variable.real) if "error" in g.coords else real


def _imaginary_variance(g: xr.DataArray, axis_name: str, ensemble: str) -> xr.DataArray:
    """The variance of the mean's imaginary part, averaged over the points: by its bins, errors or roughness."""
    bins = g.sizes.get(BIN, 1)
    if bins > 1:
        return variance_ratio(ensemble, bins) * g.imag.var(BIN).mean(axis_name)
    g = g.squeeze(BIN) if BIN in g.dims else g
    variance = (g.imag.diff(axis_name, 2) ** 2).mean(axis_name) / 6  # that of white noise
    if "error" in g.coords:
        stated = (abs(g.coords["error"]) ** 2).broadcast_like(g).fillna(0).mean(axis_name)
        variance = np.maximum(variance, stated)
    return variance
