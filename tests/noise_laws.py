"""Synthetic bins whose noise is not Gaussian. Each law has the case's exact curve as its mean."""

import numpy as np


def _unit_noise(case, rng):
    """Gaussian noise (bins, points) of unit variance, with neighbours correlated."""
    rho = case.rho
    noise = rng.standard_normal((case.bins, case.points))
    for j in range(1, case.points):
        noise[:, j] = rho * noise[:, j - 1] + np.sqrt(1 - rho**2) * noise[:, j]
    return noise


def _pareto(rng, index, size):
    """Positive numbers of mean 1 whose tail falls as x^-index. Below an index of 2 their variance is infinite."""
    return (index - 1) * rng.pareto(index, size)


def gaussian(case, rng):
    return _unit_noise(case, rng)


def student(case, rng):
    """Some bins are noisier throughout, as after a near-singular configuration."""
    dof = rng.uniform(2.2, 5)
    return _unit_noise(case, rng) * np.sqrt((dof - 2) / rng.chisquare(dof, (case.bins, 1)))


def lognormal(case, rng):
    """Skewed at every time, as a product of many random factors is."""
    sigma = rng.uniform(0.3, 1.5)
    return (np.exp(sigma * _unit_noise(case, rng) - sigma**2 / 2) - 1) / np.sqrt(np.expm1(sigma**2))


def spikes(case, rng):
    """Upward spikes of any height, a few slices wide, as the transverse spin correlation has in DQMC."""
    index, width = rng.uniform(1.3, 3), rng.uniform(0.01, 0.04) * case.points
    centres = np.arange(0, case.points, 2 * width)
    shapes = np.exp(-np.abs(np.arange(case.points) - centres[:, None]) / width)
    return 0.2 * _unit_noise(case, rng) + (_pareto(rng, index, (case.bins, centres.size)) - 1) @ shapes


def rare_curves(case, rng):
    """Rare bins that add a smooth curve of their own, as visits to another sector of the configurations do."""
    curve = np.exp(-rng.uniform(0, 8) * case.tau / case.beta)
    return 0.5 * _unit_noise(case, rng) + (_pareto(rng, rng.uniform(1.3, 3), (case.bins, 1)) - 1) * curve


LAWS = {law.__name__: law for law in (gaussian, student, lognormal, spikes, rare_curves)}


def sample(case, law, seed):
    """Bins (bins, points) whose mean has an error of about `case.error`."""
    size = 0.2 + 0.8 * (case.exact / case.exact.max()) ** 0.4
    return case.exact + case.error * np.sqrt(case.bins) * size * LAWS[law](case, np.random.default_rng([3, seed]))
