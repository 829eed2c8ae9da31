"""Models with known answers, and datasets made from them by hand."""

import numpy as np
import xarray as xr
from scipy.special import wofz

LABELS = ["=1+1", "1/2", "Γ x", "Mar1", "up"]


def gaussian_green(z, centre, width):
    """∫ρ(ω)/(z − ω) dω of a Gaussian ρ of weight 1, for Im z ≥ 0."""
    return -1j * np.sqrt(np.pi / 2) / width * wofz((z - centre) / (np.sqrt(2) * width))


def pole_sigma(z):
    """Two broad poles, between which Im Σ all but vanishes, as in a Fermi liquid."""
    return 1.2 * gaussian_green(z, -2.0, 0.45) + 1.8 * gaussian_green(z, 2.5, 0.55)


def sigma_dataset(function, dims=(), beta=10.0, omega_max=6.0, points=401, **coords):
    """As a store has it. `function` gives (omega, *dims)."""
    omega = np.linspace(-omega_max, omega_max, points)
    values = xr.DataArray(function(omega + 0j), dims=("omega", *dims)).transpose(..., "omega")
    return xr.Dataset({"self_energy": values}, {"omega": omega, **coords}, {"beta": beta})


def square_band(k):
    return -2 * (np.cos(2 * np.pi * k[0]) + np.cos(2 * np.pi * k[1]))


def two_bands(k):
    """A chain of two orbitals with a complex hybridisation."""
    phase = np.exp(2j * np.pi * k[0])
    return np.array([[-phase.real, 0.3 + 0.4 * phase], [0.3 + 0.4 / phase, 0.5 + 0.6 * phase.real]])


def write_hoppings(path, hoppings, degeneracy=2):
    """Wannier90's _hr.dat for {cell: matrix}. The first orbital's index runs fastest."""
    size = len(next(iter(hoppings.values())))
    lines = ["written for a test", str(size), str(len(hoppings)), " ".join([str(degeneracy)] * len(hoppings))]
    for cell, matrix in hoppings.items():
        for j, i in np.ndindex(size, size):
            value = degeneracy * complex(matrix[i][j])
            lines.append(f"{cell[0]} {cell[1]} {cell[2]} {i + 1} {j + 1} {value.real:.6f} {value.imag:.6f}")
    path.write_text("\n".join(lines) + "\n")
    return path


SQUARE_HOPPINGS = {cell: [[-1]] for cell in [(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)]}


def spectra_dataset(centres, dims, **coords):
    """A store of Gaussian peaks at these `centres`, each fitted perfectly and sound."""
    omega, tau = np.linspace(-10, 10, 201), np.linspace(0, 4, 5)
    centres = xr.DataArray(np.array(centres, float), dims=dims)
    spectrum = np.exp(-2 * (xr.DataArray(omega, dims="omega") - centres) ** 2).transpose(..., "omega") / np.sqrt(
        np.pi / 2
    )
    ones = xr.ones_like(centres)
    g = ones * xr.DataArray(np.ones(tau.size), dims="tau")
    variables = {
        "spectrum": spectrum,
        "omega_weight": ("omega", np.full(omega.size, 0.1)),
        **{"g": g, "g_fit": g, "g_error": 0.1 * g, "chi2": 5 * ones, "dof": 5 * ones},
        **{"significant_coefficients": 3 * ones.astype(int), "warnings": 0 * ones.astype(int)},
        **{"status": ones.astype(int), "verdict": ones.astype(int)},
    }
    attrs = {"beta": 4.0, "statistics": "fermion", "settings": {"zero_temperature": False}}
    return xr.Dataset(variables, {"omega": omega, "tau": tau, **coords}, attrs)
