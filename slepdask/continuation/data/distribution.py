"""How far the bins' distribution is from a Gaussian, in the two ways that bear on their mean.

The functions take `standard`, the bins' deviations (bins, points) in units of each point's own scatter.
"""

import numpy as np
import scipy

# One bin's share of the variance may exceed that of Gaussian bins by this much. Sound auxiliary-field data exceed it
# by 0.05 to 0.1, and estimators whose variance is infinite by 0.3 to 0.5.
EXTRA_SHARE = 0.2
SKEW_BIAS = 2.0  # in errors of the fit: a smaller bias from weighting skewed points by their own scatter is tolerated


def standardised(deviations: np.ndarray) -> np.ndarray:
    """Each column about its mean and scaled to a length of 1, so that its squares are the bins' shares of variance.

    Columns without scatter are dropped.
    """
    centred = deviations - deviations.mean(axis=0)
    length = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    scatters = length > 0
    return centred[:, scatters] / length[scatters]


def largest_share(standard: np.ndarray) -> float:
    """The share of the variance that the furthest bin holds, at the median point."""
    return float(np.median(np.maximum(standard.max(axis=0), -standard.min(axis=0))) ** 2)


def gaussian_share(n: int, probability: float) -> float:
    """The share that the furthest of n Gaussian bins exceeds with this probability.

    One bin's share, times n/(n - 1), follows a beta law with the parameters 1/2 and (n - 2)/2.
    """
    of_one_bin = -np.expm1(np.log1p(-probability) / n)
    return float((n - 1) / n * scipy.special.betainccinv(0.5, (n - 2) / 2, of_one_bin))


def is_heavy_tailed(standard: np.ndarray) -> bool:
    """Whether single bins hold so much of the variance that it is not known, nor is the mean Gaussian."""
    return largest_share(standard) > gaussian_share(len(standard), 0.5) + EXTRA_SHARE


def is_skewed(standard: np.ndarray) -> bool:
    """Whether weighting each point by its own scatter would bias a fit.

    With the skewness g, a point's mean and variance are correlated, and the weights shift it by g/sqrt(n) of its
    error. That is the sum of the cubes of its column. Over N points the shifts add up while the error falls as sqrt(N).
    """
    n, points = standard.shape
    shift = abs(np.einsum("ij,ij,ij->", standard, standard, standard)) / points
    chance = np.sqrt(6) / n  # the scatter of one point's shift, for Gaussian bins
    return bool(shift > chance and shift * np.sqrt(points) > SKEW_BIAS)
