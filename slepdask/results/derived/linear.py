"""Quantities that are linear in the spectrum."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.transforms import retarded
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.results.derived.stored import Spectra, as_dataset, has_replicates, has_whole_grid, scatter, whole
from slepdask.store.attributes import settings_of


def _with_replicates(spectra: Spectra) -> xr.Dataset:
    spectra = as_dataset(spectra)
    if not has_replicates(spectra):
        raise InputError("errors of derived quantities need the replicates; continue again and keep the samples")
    return spectra


def _derive(spectra: xr.Dataset, name: str, function: Callable[[xr.DataArray], xr.DataArray]) -> xr.Dataset:
    """A function that is linear and real, of the real part of A and of a complex matrix's imaginary part."""
    result = xr.Dataset()
    for part in ("", "_imag") if "spectrum_imag" in spectra else ("",):
        result[f"{name}{part}"] = function(spectra[f"spectrum{part}"])
        result[f"{name}{part}_std"] = scatter(function(spectra[f"spectrum{part}_samples"]))
    return _with_context(result, spectra)


def _with_context(result: xr.Dataset, spectra: xr.Dataset) -> xr.Dataset:
    """With only those attributes of the store that stay true of a derived quantity, and that its figure needs."""
    kept = ("beta", "statistics", "reciprocal_vectors")
    return result.drop_attrs().assign_attrs({name: spectra.attrs[name] for name in kept if name in spectra.attrs})


def _is_thinned(spectra: xr.Dataset) -> bool:
    """Whether frequencies between the first and the last are missing, so that the stored weights are too small."""
    omega, stored = np.atleast_1d(spectra.omega, spectra.omega_weight)
    return not np.allclose(stored[1:-1], np.abs(quadrature_weights(omega))[1:-1], rtol=1e-6, atol=0)


def moments(spectra: Spectra, orders: Sequence[int] = (0, 1, 2)) -> xr.Dataset:
    """The moments ∫omega^n A(omega) domega. They are not divided by the norm.

    Parameters
    ----------
    spectra : Dataset, str or Path
        A store of spectra, or its dataset or a selection from it.
    orders : sequence of int
        The powers n.

    Returns
    -------
    Dataset
        `moment` and `moment_std` along `order`. A complex matrix has `moment_imag` and `moment_imag_std` too.

    Examples
    --------
    >>> import slepdask
    >>> g = slepdask.synthetic_ensemble(momenta=1, bins=50)
    >>> spectra = slepdask.continue_ensemble(g, omega_max=5, omega_points=101, samples=4)
    >>> round(slepdask.moments(spectra).moment.sel(order=0).item(), 2)
    1.0
    """
    spectra = _with_replicates(spectra)
    if _is_thinned(spectra):
        message = "frequencies were left out, and the moments lack their weight; select a whole range of omega"
        warnings.warn(message, SlepdaskWarning, stacklevel=2)
    powers = spectra.omega_weight * spectra.omega ** xr.DataArray(list(orders), coords={"order": list(orders)})
    return _derive(spectra, "moment", lambda a: xr.dot(a, powers, dim="omega"))


def green_function(spectra: Spectra) -> xr.Dataset:
    """G(omega + i0) = ∫A(w)/(omega + i0 - w) dw, and for bosons chi(omega + i0) = ∫A(w) w/(w - omega - i0) dw.

    The A of a complex matrix is complex. The constant of a self-energy is left out; the store's `self_energy` has it.
    At zero temperature the first formula holds for bosons too.

    Parameters
    ----------
    spectra : Dataset, str or Path
        A store of spectra, or its dataset or a selection from it.

    Returns
    -------
    Dataset
        `green_real` and `green_imag`, each with its `_std` if the store has the replicates.

    Examples
    --------
    >>> import slepdask
    >>> g = slepdask.synthetic_ensemble(momenta=1, bins=50)
    >>> spectra = slepdask.continue_ensemble(g, omega_max=5, omega_points=101, samples=4)
    >>> bool((slepdask.green_function(spectra).green_imag <= 0).all())
    True
    """
    spectra = as_dataset(spectra)
    if "omega_weight" in spectra and not has_whole_grid(spectra):
        message = "the real part comes from only the selected frequencies; select omega in the result instead"
        warnings.warn(message, SlepdaskWarning, stacklevel=2)
    statistics = "fermion" if settings_of(spectra)["zero_temperature"] else spectra.attrs["statistics"]

    def transform(suffix: str) -> xr.DataArray:
        a = spectra[f"spectrum{suffix}"]
        if "spectrum_imag" in spectra:
            a = a + 1j * spectra[f"spectrum_imag{suffix}"]
        return xr.apply_ufunc(
            retarded,
            whole(a, "omega"),
            kwargs={"omega": spectra.omega.values, "statistics": statistics},
            input_core_dims=[["omega"]],
            output_core_dims=[["omega"]],
            dask="parallelized",
            output_dtypes=[complex],
        )

    green, samples = transform(""), transform("_samples") if has_replicates(spectra) else None
    result = xr.Dataset()
    for part in ("real", "imag"):
        result[f"green_{part}"] = getattr(green, part)
        if samples is not None:
            result[f"green_{part}_std"] = scatter(getattr(samples, part))
    return _with_context(result, spectra)


def _check_bosonic(spectra: xr.Dataset) -> None:
    if spectra.attrs["statistics"] != "boson":
        raise InputError("Im chi and S(omega) belong to bosons, and these spectra are fermionic")


def im_chi_over_spectrum(spectra: xr.Dataset) -> xr.DataArray | float:
    """Im chi / A, which is pi omega, or pi at zero temperature."""
    _check_bosonic(spectra)
    return np.pi * (1 if settings_of(spectra)["zero_temperature"] else spectra.omega)


def structure_factor_over_spectrum(spectra: xr.Dataset) -> xr.DataArray | float:
    """S / A, which is omega / (1 - exp(-beta omega)), or 1 at zero temperature."""
    _check_bosonic(spectra)
    if settings_of(spectra)["zero_temperature"]:
        return 1.0
    beta = spectra["beta"] if "beta" in spectra.coords else spectra.attrs["beta"]
    x = spectra.omega * beta
    size = abs(x).clip(min=1e-30)  # at omega = 0 the limit is taken
    return size / -np.expm1(-size) * np.exp(x.clip(max=0)) / beta


def susceptibility(spectra: Spectra) -> xr.Dataset:
    """Im chi = pi omega A(omega), for bosons. At zero temperature it is pi A(omega).

    Parameters
    ----------
    spectra : Dataset, str or Path
        A store of spectra, or its dataset or a selection from it.

    Returns
    -------
    Dataset
        `im_chi` and `im_chi_std`. A complex matrix has `im_chi_imag` and `im_chi_imag_std` too.

    Examples
    --------
    >>> import slepdask
    >>> g = slepdask.synthetic_ensemble(momenta=1, bins=50)
    >>> spectra = slepdask.continue_ensemble(g, statistics="boson", omega_max=5, omega_points=101, samples=4)
    >>> list(slepdask.susceptibility(spectra))
    ['im_chi', 'im_chi_std']
    """
    spectra = _with_replicates(spectra)
    factor = im_chi_over_spectrum(spectra)
    return _derive(spectra, "im_chi", lambda a: a * factor)


def structure_factor(spectra: Spectra) -> xr.Dataset:
    """S = Im chi/(pi (1 - exp(-beta omega))) for bosons, so that G(tau) = ∫S(omega) exp(-tau omega) domega.

    Parameters
    ----------
    spectra : Dataset, str or Path
        A store of spectra, or its dataset or a selection from it.

    Returns
    -------
    Dataset
        `structure_factor` and `structure_factor_std`. A complex matrix has them with `_imag` too.

    Examples
    --------
    >>> import slepdask
    >>> g = slepdask.synthetic_ensemble(momenta=1, bins=50)
    >>> spectra = slepdask.continue_ensemble(g, statistics="boson", omega_max=5, omega_points=101, samples=4)
    >>> bool((slepdask.structure_factor(spectra).structure_factor >= 0).all())
    True
    """
    spectra = _with_replicates(spectra)
    factor = structure_factor_over_spectrum(spectra)
    return _derive(spectra, "structure_factor", lambda a: a * factor)
