"""The numerical experiments of M. Ohzeki, "Analytical Singular-Value Structure of Analytic-Continuation Kernels
from Slepian Information Theory", and the same sampling test for a metal.
"""

import math

import numpy as np
import xarray as xr

from slepdask.basis import SlepianBasis
from slepdask.basis.checks import check_positive
from slepdask.basis.kernels import kernel
from slepdask.errors import InputError

MIN_C, MAX_C = 1.0, 200.0
DENSE_POINTS = 201

# Gaussian peaks in y = ω/ω_max: (centre, width, weight). The paper does not give its four.
SPECTRA = {
    "four peaks": ((-0.6, 0.08, 0.2), (-0.25, 0.06, 0.3), (0.3, 0.07, 0.3), (0.65, 0.08, 0.2)),
    "metal": ((-0.5, 0.12, 0.3), (0.0, 0.03, 0.4), (0.5, 0.12, 0.3)),
}


def reproduce(c: float = 20.0) -> xr.Dataset:
    """The eigenvalues, and the error of G rebuilt from each number of nodes, for fermions at bandwidth `c`.

    Units are β = 2 and ω_max = c, so that x = τ − 1. The error is the relative L² norm on 201 uniform points.
    """
    if not MIN_C <= check_positive("c", c) <= MAX_C:
        raise InputError(f"c must lie between {MIN_C:g} and {MAX_C:g}, not {c:g}")
    basis = SlepianBasis(2, c, eps=1e-15)
    y, x = np.linspace(-1, 1, 4001), np.linspace(-1, 1, DENSE_POINTS)
    spectra = np.array([_gaussians(y, peaks) for peaks in SPECTRA.values()])
    spectra /= np.trapezoid(spectra, y)[:, None]
    weighted = spectra * np.convolve(np.diff(y), [0.5, 0.5])

    def green(tau: np.ndarray) -> np.ndarray:
        return weighted @ kernel("fermion", 2, tau, c * y).T

    exact = green(x + 1)
    counts = np.arange(1, basis.size + 1)
    error, worst = [], []
    for count in counts:
        nodes = basis.nodes(int(count))
        misfit = nodes.evaluate(green(nodes.tau), x + 1) - exact
        error.append(np.hypot.reduce(misfit, axis=1) / np.linalg.norm(exact, axis=1))
        worst.append(nodes.error)
    shannon = basis.nodes("shannon")
    return xr.Dataset(
        {
            "log10_mu_ratio": ("n", (basis.log_mu - basis.log_mu[0]) / math.log(10)),
            "spectrum": (("case", "y"), spectra),
            "g": (("case", "x"), exact),
            "g_rebuilt": (("case", "x"), shannon.evaluate(green(shannon.tau), x + 1)),
            "g_nodes": (("case", "node_x"), green(shannon.tau)),
            "error": (("count", "case"), np.array(error)),
            "worst_error": ("count", worst),
        },
        {"n": np.arange(basis.size), "case": list(SPECTRA), "y": y, "x": x, "node_x": shannon.x, "count": counts},
        {"c": c, "shannon_number": basis.shannon_number},
    )


def report(results: xr.Dataset) -> str:
    """The numbers of `reproduce`, as text."""
    count = results.sizes["node_x"]
    fall = -float(results["log10_mu_ratio"].sel(n=count))
    lines = [
        f"c = {results.attrs['c']:g}: Shannon number N_c = {results.attrs['shannon_number']:.2f}",
        f"|mu_n| falls by {fall:.2f} orders of magnitude from n = 0 to n = {count}",
        f"{count} nodes stand for {DENSE_POINTS} uniform points, a compression of {DENSE_POINTS / count:.1f}",
        "",
        "Relative error of G rebuilt from M nodes (L2 norm; for the worst delta peak, the maximum)",
        f"{'M':>4}" + "".join(f"{name:>13}" for name in (*SPECTRA, "worst peak")),
    ]
    for m, errors, worst in zip(*(results[name].values for name in ("count", "error", "worst_error")), strict=True):
        mark = "  <- Shannon" if m == count else ""
        lines.append(f"{m:>4}" + "".join(f"{value:>13.1e}" for value in (*errors, worst)) + mark)
    return "\n".join(lines)


def _gaussians(y: np.ndarray, peaks: tuple[tuple[float, float, float], ...]) -> np.ndarray:
    centre, width, weight = np.transpose(peaks)[..., None]
    return (weight / width * np.exp(-(((y - centre) / width) ** 2) / 2)).sum(axis=0)
