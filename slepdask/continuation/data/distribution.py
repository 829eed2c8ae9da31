"""How far the bins' distribution is from a Gaussian.

The functions take `standard`, the bins' deviations (bins, points) as `standardised` scales them.
"""

import numpy as np
import scipy

# Of one point's scatter in skewness or kurtosis. It is low since to take Gaussian bins for others costs little.
GAUSSIAN_TOLERANCE = 0.5


def standardised(deviations: np.ndarray) -> np.ndarray:
    """Each column about its mean and scaled to a length of 1, so that its squares are the bins' shares of variance.

    Columns without scatter are dropped.
    """
    centred = deviations - deviations.mean(axis=0)
    length = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    centred *= 1 / np.where(length > 0, length, 1)
    return columns(centred, length > 0)


def columns(rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """rows[:, wanted] for a mask, without the copy if all are."""
    return rows if wanted.all() else rows.compress(wanted, axis=1)


def gaussian_share(n: int, probability: float) -> float:
    """The share that the furthest of n Gaussian bins exceeds with this probability.

    One bin's share, times n/(n - 1), follows a beta law with the parameters 1/2 and (n - 2)/2.
    """
    of_one_bin = -np.expm1(np.log1p(-probability) / n)
    return float((n - 1) / n * scipy.special.betainccinv(0.5, (n - 2) / 2, of_one_bin))


def extra_share(standard: np.ndarray) -> float:
    """The furthest bin's share of the variance at the median point, less what is usual for so many Gaussian bins."""
    furthest = np.maximum(standard.max(axis=0), -standard.min(axis=0))
    return float(np.median(furthest) ** 2) - gaussian_share(len(standard), 0.5)


def skewness_of_mean(standard: np.ndarray) -> float:
    """The size of the bins' skewness over sqrt(n), averaged over the points."""
    return abs(float(np.vdot(standard * standard, standard))) / standard.shape[1]


def looks_gaussian(standard: np.ndarray) -> bool:
    """Whether skewness and kurtosis, averaged over the points, are those of Gaussian bins.

    For n of those they are 0 ± sqrt(6/n) and 3(n - 1)/(n + 1) ± sqrt(24/n) at one point.
    """
    n, points = standard.shape
    squares = standard * standard
    skewness = np.sqrt(n) * abs(np.vdot(squares, standard)) / points
    excess_kurtosis = n * np.vdot(squares, squares) / points - 3 * (n - 1) / (n + 1)
    return bool(max(skewness / np.sqrt(6 / n), excess_kurtosis / np.sqrt(24 / n)) < GAUSSIAN_TOLERANCE)
