"""Synthetic ensembles of physical models on which no prior and no constant was set. They are only for measuring.

A model returns its spectrum on the grid, in units of about half its bandwidth. Never tune on these: add others instead.
"""

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import loggamma

from tests.physical import Grid, measured


def _broadened(grid, energies, width, weights=None):
    """Levels with the damping of a Fermi liquid, `width` (1 + omega^2)."""
    counts, edges = np.histogram(energies, 600, weights=weights)
    z = grid.omega + 1j * width * (1 + grid.omega**2)
    return -(counts / (z[:, None] - (edges[1:] + edges[:-1]) / 2)).sum(axis=1).imag


def _zone(points=150):
    k = 2 * np.pi * (np.arange(points) + 0.5) / points
    return np.meshgrid(k, k)


def _semicircle(z, radius=1.0):
    return 2 * (z - np.sqrt(z - radius) * np.sqrt(z + radius)) / radius**2


def kagome(rng, grid):
    """Two dispersive bands with a Dirac point, and a flat one."""
    a, b = _zone()
    root = np.sqrt(np.maximum(3 + 2 * (np.cos(a) + np.cos(b) + np.cos(a - b)), 0))
    bands = np.array([-1 - root, -1 + root, 2 + 0 * root]) / 3
    return _broadened(grid, bands - rng.uniform(-0.6, 0.3), rng.uniform(0.03, 0.1))


def three_bands(rng, grid):
    """The copper orbital of Emery's model, with its bonding and antibonding bands."""
    a, b = _zone()
    hopping, level = rng.uniform(0.3, 0.5), rng.uniform(0.4, 0.9)
    split = np.sqrt(level**2 / 4 + 4 * hopping**2 * (np.sin(a / 2) ** 2 + np.sin(b / 2) ** 2))
    share = (1 + level / 2 / split) / 2
    return _broadened(grid, np.array([split, -split]) - np.median(split), 0.05, np.array([share, 1 - share]))


def fano(rng, grid):
    """A band's site that is coupled to a damped level: a dip beside a peak."""
    level = rng.uniform(-0.5, 0.5) - 1j * rng.uniform(0.02, 0.1)
    return -(1 / (1 / _semicircle(grid.z, 1.3) - rng.uniform(0.05, 0.25) / (grid.z - level))).imag


def disordered_chain(rng, grid):
    """A(k, omega) of Anderson's chain with a box of site energies, averaged over the disorder."""
    sites, k, strength = 200, rng.uniform(0, np.pi), rng.uniform(0.5, 1.2)
    chains = [eigh_tridiagonal(strength * rng.uniform(-1, 1, sites), np.full(sites - 1, -0.5)) for _ in range(40)]
    weights = [np.abs(np.exp(1j * k * np.arange(sites)) @ states) ** 2 for _, states in chains]
    return _broadened(grid, np.array([energies for energies, _ in chains]), 0.03, np.array(weights))


def strange_metal(rng, grid):
    """The conformal spectrum of Sachdev, Ye and Kitaev, cut off at the scale of their interaction."""
    x = grid.beta * grid.omega
    log_shape = np.logaddexp(x / 2, -x / 2) + 2 * loggamma(0.25 + 1j * (x / (2 * np.pi) - rng.uniform(-0.1, 0.1))).real
    return np.exp(log_shape - (grid.omega / rng.uniform(1, 1.6)) ** 4)


def plasmaron(rng, grid):
    """A hole with a ladder of plasmon satellites, by the cumulant expansion."""
    coupling, plasmon, level = rng.uniform(0.3, 0.9), rng.uniform(0.5, 0.8), rng.uniform(-0.4, 0.2)
    n = np.arange(5)
    weights, widths = coupling**n / np.cumprod(np.maximum(n, 1)), rng.uniform(0.04, 0.1) + 0.08 * n
    return (weights / widths / np.cosh((grid.omega[:, None] - level + plasmon * n) / widths)).sum(axis=1)


def paramagnon(rng, grid):
    """Im chi/omega of a nearly antiferromagnetic metal, summed over a plane of momenta."""
    q2 = rng.uniform(0.05, 0.4) + np.linspace(0, 3, 200)
    damping, w = rng.uniform(0.5, 3), grid.omega[:, None]
    return (damping / ((q2 - w**2) ** 2 + (damping * w) ** 2)).sum(axis=1)


def bad_metal(rng, grid):
    """A conductivity by the memory function: a Drude peak, and an infrared band from scattering off a mode."""
    mode = rng.uniform(0.5, 1.2) * grid.z / (rng.uniform(0.3, 1) - grid.z**2 - 1j * rng.uniform(0.4, 1) * grid.z)
    return (1j / (grid.z + mode + 1j * rng.uniform(0.05, 0.3))).real


FERMIONS = (kagome, three_bands, fano, disordered_chain, strange_metal, plasmaron)
MODELS = (*FERMIONS, paramagnon, bad_metal)


def left_out_case(seed):
    """The name and a spectrum of each model in turn, measured as those of tests/physical.py are."""
    rng, model = np.random.default_rng([13, seed]), MODELS[seed % len(MODELS)]
    grid = Grid(limit=4, beta=rng.uniform(10, 50))
    return model.__name__, measured(grid, model(rng, grid), model not in FERMIONS, rng)
