"""How large a chi² can be by chance, when the covariance behind it is known or is an estimate."""

import numpy as np
import scipy


def chi2_limit(size: int, probability: float, held_out: np.ndarray | None = None) -> float:
    """The value below which the true curve's chi-squared over `size` directions stays with this probability.

    With an estimated covariance, each held-out row (n, size) is a draw of that very quantity.
    """
    limit = float(scipy.special.chdtri(size, 1 - probability))
    return limit if held_out is None else max(limit, sampled_limit(np.vecdot(held_out, held_out), size, probability))


def sampled_limit(scores: np.ndarray, size: int, probability: float) -> float:
    """A quantile of a sum of `size` correlated squares, from a few draws of it.

    A scaled chi-squared law is matched to their mean and variance, and widened to an F law since they are few.
    """
    mean = scores.sum() / len(scores)
    variance = (scores - mean) @ (scores - mean) / (len(scores) - 1)
    dof = min(max(2 * mean**2 / (variance + 1e-300), 1), size)
    return float(mean * scipy.special.fdtri(dof, dof * (len(scores) - 1), probability))
