"""A synthetic momentum-resolved ensemble with a known spectrum, for trying slepdask out."""

import numpy as np
import xarray as xr

from slepdask.basis.kernels import kernel


def synthetic_spectrum(k: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """The true spectrum behind `synthetic_ensemble`: a cosine band split by a gap.

    With e = -2 cos k and E = sqrt(e² + 0.8²), it has Gaussian peaks at ±E, of weights (1 ± e/E)/2 and of width
    0.08 + 0.1 E.

    Parameters
    ----------
    k : array
        Momenta.
    omega : array
        Real frequencies.

    Returns
    -------
    numpy.ndarray
        A(k, omega), of shape (momenta, frequencies).

    Examples
    --------
    >>> omega = np.linspace(-5, 5, 1001)
    >>> np.trapezoid(synthetic_spectrum(np.array([0.0, 1.0]), omega), omega).round(6)
    array([1., 1.])
    """
    band = -2 * np.cos(k)[:, None]
    energy = np.hypot(band, 0.8)
    width = 0.08 + 0.1 * energy
    upper, lower = (np.exp(-0.5 * ((omega - side * energy) / width) ** 2) for side in (1, -1))
    return ((1 + band / energy) * upper + (1 - band / energy) * lower) / (2 * np.sqrt(2 * np.pi) * width)


def synthetic_ensemble(momenta: int = 17, bins: int = 64, error: float = 1e-4, seed: int = 0) -> xr.DataArray:
    """Synthetic bins of G(k, tau) at beta = 10, with noise that is correlated in tau as a simulation's is.

    Parameters
    ----------
    momenta : int
        The number of momenta, spaced evenly from 0 to pi.
    bins : int
        The number of bins.
    error : float
        The standard error of their mean. The noise at two times has the correlation exp(-|tau - tau'|).
    seed : int
        Of the noise.

    Returns
    -------
    xarray.DataArray
        An ensemble (bin, k, tau) on 101 times, for `continue_ensemble`. Its spectrum is `synthetic_spectrum`.

    Examples
    --------
    >>> synthetic_ensemble(momenta=3, bins=10).sizes
    Frozen({'bin': 10, 'k': 3, 'tau': 101})
    """
    beta, omega = 10.0, np.linspace(-5, 5, 2001)
    k, tau = np.linspace(0, np.pi, momenta), np.linspace(0, beta, 101)
    exact = synthetic_spectrum(k, omega) @ kernel("fermion", beta, tau, omega).T * (omega[1] - omega[0])
    correlation = np.linalg.cholesky(np.exp(-np.abs(tau - tau[:, None])))
    noise = np.random.default_rng(seed).standard_normal((bins, momenta, tau.size)) @ correlation.T
    attrs = {"beta": beta, "omega_max": 5.0, "statistics": "fermion", "source": "synthetic"}
    return xr.DataArray(exact + error * np.sqrt(bins) * noise, {"k": k, "tau": tau}, ("bin", "k", "tau"), attrs=attrs)
