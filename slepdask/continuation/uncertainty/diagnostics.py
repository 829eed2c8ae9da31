"""Tests of what the error bands take for granted."""

import numpy as np
import scipy

from slepdask.continuation.data.covariance import chi2_limit
from slepdask.continuation.data.measurement import Bins
from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import even_part
from slepdask.continuation.nonnegative import best_fit
from slepdask.continuation.problem import Problem


def autocorrelation(bins: Bins, projector: np.ndarray) -> tuple[float, bool]:
    """The correlation of successive bins, averaged over the fitted directions, and whether any is significant."""
    rows = np.column_stack([bins.residual @ projector.T, bins.residual.sum(axis=1)])
    n, power = len(rows), (rows**2).sum(axis=0)
    noisy = power > 1e-3 * np.median(power)
    r = (rows[1:] * rows[:-1]).sum(axis=0)[noisy] / power[noisy] + 1 / n  # centring biases it by -1/n
    return float(r.mean()), bool(r.mean() > max(0.1, 5 / np.sqrt(n * r.size)) or r.max() > max(0.2, 4.5 / np.sqrt(n)))


def outliers(bins: Bins) -> tuple[int, int]:
    """How many bins hold a value that Gaussian noise would all but never give, and which bin is worst."""
    n, power = len(bins.residual), bins.power
    noisy = power > 1e-12 * power.max()
    scaled = bins.residual * (noisy / np.sqrt(np.where(noisy, power, 1)))
    share = np.abs(scaled, out=scaled).max(axis=1) ** 2 * n / (n - 1)
    student = np.sqrt((n - 2) * share / np.maximum(1 - share, 1e-15))  # against the other bins alone
    return int((student > -scipy.special.stdtrit(n - 2, 1e-4 / (n * noisy.sum()))).sum()), int(student.argmax())


def fit_flags(problem: Problem, x: np.ndarray) -> Flag:
    """What is doubtful about the fit x."""
    flags = Flag(0)
    chi2, count = problem.outside
    excess = chi2 / count if count else 1
    unfitted = problem.inflation > 1 or problem.chi2(x) > 1.5 * chi2_limit(len(problem.z), 0.999, problem.held_out)
    if unfitted or excess > 2 + 10 * np.sqrt(2 / max(count, 1)):
        flags |= Flag.POOR_FIT
    elif excess < 0.3 and count > 20 and problem.held_out is None:
        flags |= Flag.ERRORS_TOO_LARGE
    if problem.z @ problem.z < chi2_limit(len(problem.z), 0.999, problem.held_out):
        flags |= Flag.NO_SIGNAL
    elif _presses_on_edge(problem, x):
        flags |= Flag.WEIGHT_AT_EDGE
    return flags


def _presses_on_edge(problem: Problem, x: np.ndarray) -> bool:
    """Whether the fit piles weight in the outer 3% of the range, or no spectrum fits as well without them."""
    omega, margin = problem.omega, 0.03 * np.ptp(problem.omega)
    outer = (omega > omega[-1] - margin) | ((omega < omega[0] + margin) & (omega < 0))
    loss = best_fit(problem.matrix[:, ~outer], problem.z)[1] - problem.least_chi2
    return bool(x[outer].sum() > 0.03 * x.sum() or loss > 6)


def looks_even(problem: Problem) -> bool:
    """Whether the data could have shown an asymmetry of a few per cent, and show none at the 1% level.

    Times that stop at beta/2 can show little, and need only be compatible with an even spectrum.
    """
    even = even_part(problem.matrix)
    if problem.axis.ends_halfway:
        misfit = best_fit(even, problem.z)[1] - problem.least_chi2
        return misfit < chi2_limit(len(problem.z), 0.999, problem.held_out)
    u, s, vt = np.linalg.svd(even, full_matrices=False)
    odd = u[:, s * np.abs(vt).max(axis=1) < 0.3]
    u, s, vt = np.linalg.svd(odd.T @ problem.matrix, full_matrices=False)
    gains = s * np.abs(vt).max(axis=1, initial=0)
    if not gains.size or gains[0] < 100:
        return False
    odd = odd @ u[:, gains > 30]
    held_out = None if problem.held_out is None else problem.held_out @ odd
    return bool(((problem.z @ odd) ** 2).sum() < chi2_limit(odd.shape[1], 0.99, held_out))
