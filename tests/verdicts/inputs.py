"""Synthetic inputs for whole jobs, from kernels that owe nothing to the product's."""

import warnings

import numpy as np
import xarray as xr

import slepdask
from slepdask.continuation.flags import Flag
from tests.family import exact_kernel, gauss

BETA = 10.0
OMEGA = np.linspace(-7, 7, 701)
METAL = gauss(OMEGA, (0.1, 0.3, 0.3), (-1.8, 0.6, 0.3), (2.2, 0.7, 0.4))
BANDS = gauss(OMEGA, (-2.2, 0.7, 1.5), (2.6, 0.7, 1.5))  # of a self-energy
STEP = OMEGA[1] - OMEGA[0]
HARTREE = 1.7


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def labelled(values, axis, points, **attrs):
    dims = {1: [], 2: ["bin"], 3: ["orbital", "orbital2"], 4: ["bin", "orbital", "orbital2"]}[np.ndim(values)]
    return xr.DataArray(values, {axis: points}, [*dims, axis], attrs={"beta": BETA, "statistics": "fermion"} | attrs)


def in_time(noise=1e-3, bins=30, points=81, spectrum=METAL, statistics="fermion"):
    tau = np.linspace(0, BETA, points)
    exact = exact_kernel(statistics, BETA, tau, OMEGA) @ spectrum * STEP
    return labelled(exact + noise * normal(bins, points), "tau", tau, statistics=statistics)


def mean_of(g):
    return g.mean("bin", keep_attrs=True)


def matsubara(count):
    return np.pi / BETA * (2 * np.arange(count) + 1)


def resolvent(spectrum, w):
    return (spectrum / (1j * w[:, None] - OMEGA)).sum(axis=1) * STEP


def from_dyson(noise, bins, weight=1.0, count=400):
    """The self-energy that follows from a G with this noise and this total weight. One bin is a single curve."""
    w = matsubara(count)
    weiss = 1j * w + 1.2 - 0.3 / (1j * w + 0.5j)
    g = weight / (weiss - HARTREE - resolvent(BANDS, w)) + noise * normal(bins, count, 2) @ [1, 1j]
    return labelled(np.squeeze(weiss - 1 / g), "matsubara", w, quantity="self_energy")


def continued(g, **options):
    """The result of a job with default settings. The tests read its warnings from the result."""
    with warnings.catch_warnings(action="ignore", category=slepdask.SlepdaskWarning):
        return slepdask.continue_ensemble(g, **{"samples": 0, "workers": 1, "omega_points": 201} | options)


def flags_of(result):
    return Flag(int(np.bitwise_or.reduce(result.warnings.values, axis=None)))


def weight_of(result):
    return (result.spectrum @ result.omega_weight).values


def distance(result, truth):
    """The relative L1 error, to which any weight beyond the truth's range counts in full."""
    on_grid = np.interp(result.omega, OMEGA, truth, left=0, right=0)
    return np.abs(result.spectrum.values - on_grid) @ result.omega_weight.values / (truth.sum() * STEP)
