"""Matrices of correlated orbitals with the default method: accuracy, band, scatter and cost.

python -m tests.benchmarks.matrices [SECTION ...]
"""

import sys

import numpy as np
from threadpoolctl import threadpool_limits

from slepdask.continuation.grid import quadrature_weights
from tests.benchmarks.measure import at_least, at_most, run_sections, timed
from tests.family import default_grid
from tests.matrices import (
    BETA,
    TIMES,
    correlated_orbitals,
    distance,
    exact_data,
    fit_matrix,
    gathered,
    least_eigenvalue,
    noisy_bins,
    on_grid,
    rotated,
    spectrum_of,
    unitary,
)

OMEGA = default_grid(BETA, 6, 501)
WEIGHTS = quadrature_weights(OMEGA)


def fit(bins):
    return fit_matrix(bins, omega=OMEGA, method="auto")


def element_by_element(bins):
    """Each real A_ij as a quarter of the difference of the scalar spectra of the orbitals i + j and i - j."""

    def along(v):
        return fit(np.einsum("i,bijt,j->bt", v, bins, v)[:, None, None]).values[0]["spectrum"]

    axes = np.eye(bins.shape[1])
    spectrum = np.zeros((len(axes), len(axes), OMEGA.size))
    for i, j in zip(*np.triu_indices(len(axes)), strict=True):
        u, v = axes[i], axes[j]
        spectrum[i, j] = spectrum[j, i] = along(u) if i == j else (along(u + v) - along(u - v)) / 4
    return spectrum


def accuracy(cases=12):
    """Real matrices of two and three orbitals, with errors of 1e-3 to 1e-5."""
    rows = []
    for seed in range(100, 100 + cases):
        n = 2 + seed % 2
        model, u = correlated_orbitals(n, seed), unitary(n, seed + 1)
        truth, bins = on_grid(model, OMEGA), noisy_bins(exact_data(model, TIMES), 10.0 ** -(3 + seed % 3), seed)
        fitted, apart = fit(bins), element_by_element(bins)
        found = spectrum_of(fitted)
        inside = (gathered(fitted, "spectrum_lower") <= truth) & (truth <= gathered(fitted, "spectrum_upper"))
        held = (np.abs(truth) * inside @ WEIGHTS).sum() / (np.abs(truth) @ WEIGHTS).sum()
        turned = distance(spectrum_of(fit(rotated(u, bins))), rotated(u, found), WEIGHTS)
        errors = [distance(spectrum, truth, WEIGHTS) for spectrum in (found, apart)]
        rows.append([*errors, least_eigenvalue(apart), held, turned])
    whole, apart, negative, held, turned = np.transpose(rows)
    print(f"error {np.exp(np.log(whole).mean()):.3f}; element by element {np.exp(np.log(apart).mean()):.3f}")
    print(f"element by element, the least eigenvalue over the largest element is {np.median(negative):.2f} (median)")
    yield at_most("error over that of elements fitted apart", np.exp(np.log(whole / apart).mean()), 1)
    yield at_least("share of the true weight within the band", held.mean(), 0.9)
    yield at_most("largest change by a rotation, over the error", (turned / whole).max(), 1)


def scatter(cases=3, ensembles=12, samples=24):
    """The replicates' standard deviation over that of independent ensembles, for complex 2×2 matrices."""
    for seed in range(100, 100 + cases):
        exact = exact_data(correlated_orbitals(2, seed, is_complex=True), TIMES)
        fits = [fit(noisy_bins(exact, seed=run)) for run in range(ensembles)]
        real = np.std([spectrum_of(fitted) for fitted in fits], axis=0, ddof=1).reshape(4, -1) @ WEIGHTS
        claimed = [fitted.replicates(0, range(samples))[0].std(axis=1, ddof=1) @ WEIGHTS for fitted in fits]
        print("G_00, G_01 and G_11:", (np.median(claimed, axis=0) / real)[[0, 1, 3]].round(2))
    return []


def cost(samples=1000):
    """A complex 5×5 matrix, beside its 25 real components as scalar series."""
    bins = noisy_bins(exact_data(correlated_orbitals(5, 100, is_complex=True), TIMES))
    seconds = []
    for data in bins, bins[:, :1, :1]:
        fitted, mean = timed(fit, data)
        blocks = [range(first, min(first + 256, samples)) for first in range(0, samples, 256)]
        seconds.append([mean, sum(timed(fitted.replicates, 0, block)[1] for block in blocks)])
    print(
        f"seconds for the mean and {samples} replicates, of the matrix and of a scalar: {np.round(seconds, 2).tolist()}"
    )
    yield at_most("time over that of 25 scalar series", sum(seconds[0]) / (25 * sum(seconds[1])), 2)


if __name__ == "__main__":
    threadpool_limits(1)
    sys.exit(run_sections({"accuracy": accuracy, "scatter": scatter, "cost": cost}))
