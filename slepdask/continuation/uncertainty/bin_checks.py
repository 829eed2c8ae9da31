"""Tests of what the bounds take for granted of bins: that they are independent, and that their mean is Gaussian."""

from dataclasses import dataclass

import numpy as np

from slepdask.continuation.data.distribution import columns, extra_share, gaussian_share, standardised
from slepdask.continuation.data.measurement import Bins
from slepdask.continuation.flags import Flag

EXACT = 1e-10  # of a point's mean: less scatter is rounding
# A correlation r of successive bins makes the errors too small by about r. It is a doubt if it matters and is
# significant: on average over the fitted directions, or in any one of them, which takes more.
MEAN_CORRELATION, MEAN_SIGMAS = 0.1, 5.0
SINGLE_CORRELATION, SINGLE_SIGMAS = 0.2, 4.5
QUIET_DIRECTION = 1e-3  # of the median variance: such a direction is exact, and its scatter is rounding
OUTLIER_PROBABILITY = 1e-4  # that Gaussian bins have an outlier at any point
# By how much the furthest bin's share of the variance exceeds that among Gaussian bins. In sound auxiliary-field data
# it does so by up to 0.1, and for an estimator whose variance is infinite by 0.2 to 0.5.
HEAVY_SHARE, ORDINARY_SHARE = 0.15, 0.05
# A lone outlier changes the result if it holds (this share of the variance, at this share of the points). With less
# than half of the variance, it moves the mean by under 0.7 of the error, which it has enlarged.
DECISIVE = ((0.5, 0.5), (0.9, 0.1))
WARM_UP = 0.2  # of the bins, at their start
REPEATED_SHARE = 0.1  # fewer copies than this change the errors by under 10%


@dataclass(frozen=True)
class CheckedBins:
    flags: Flag
    autocorrelation: float  # of successive bins, averaged over the fitted directions
    outliers: int  # bins with a value that Gaussian noise would all but never give
    worst_bin: int


def check_bins(bins: Bins, projector: np.ndarray) -> CheckedBins:
    """Look for copies, correlations in simulation time, outliers and heavy tails."""
    error = bins.error()
    scatters = error > EXACT * np.abs(bins.mean)
    standard = standardised(columns(bins.residual, scatters) / error[scatters])
    n, points = standard.shape

    correlation, is_correlated = _autocorrelation(np.column_stack([bins.residual @ projector.T, standard.mean(axis=1)]))
    shares = np.maximum(standard.max(axis=1), -standard.min(axis=1)) ** 2  # of each bin, the largest at any point
    flags = _tails(standard) if shares.max() > HEAVY_SHARE else Flag(0)
    if _has_warm_up(standard):
        flags = Flag.OUTLIER_BINS
    if _copies(standard) > REPEATED_SHARE * n:
        flags |= Flag.REPEATED_BINS
    elif is_correlated:
        flags |= Flag.AUTOCORRELATED_BINS
    return CheckedBins(
        flags=flags,
        autocorrelation=correlation,
        outliers=int((shares > gaussian_share(n, OUTLIER_PROBABILITY / points)).sum()),
        worst_bin=int(shares.argmax()),
    )


def _copies(standard: np.ndarray) -> int:
    """How many bins repeat another one. Any generic sum over the points tells bins apart."""
    fingerprints = (standard * np.sin(np.arange(1, standard.shape[1] + 1))).sum(axis=1)
    return len(standard) - np.unique(fingerprints).size


def _autocorrelation(values: np.ndarray) -> tuple[float, bool]:
    """The mean over columns of r = sum(e_i e_(i+1)) / sum(e_i²), and whether it is a doubt."""
    n, power = len(values), (values**2).sum(axis=0)
    noisy = power > QUIET_DIRECTION * np.median(power[:-1])
    noisy[-1] = power[-1] > 0
    r = (values[1:] * values[:-1]).sum(axis=0)[noisy] / power[noisy] + 1 / n  # centring biases it by -1/n
    # Columns that repeat each other count as one, as all do if the bins differ in a single amplitude.
    unit = values[:, noisy] / np.sqrt(power[noisy])
    overlap = ((unit.T @ unit) ** 2).sum() - r.size * (r.size - 1) / (n - 1)  # less what chance gives
    independent = r.size**2 / max(overlap, r.size)
    on_average = r.mean() > max(MEAN_CORRELATION, MEAN_SIGMAS / np.sqrt(n * independent))
    in_one = r.max() > max(SINGLE_CORRELATION, SINGLE_SIGMAS / np.sqrt(n))
    return float(r.mean()), bool(on_average or in_one)


def _tails(standard: np.ndarray) -> Flag:
    """Whether single bins hold so much of the variance that it is not known, and the mean is not Gaussian.

    They are outliers if the rest is nearly Gaussian without the worst of them, or without the start of the run.
    """

    def is_ordinary(rest: np.ndarray) -> bool:
        return extra_share(standardised(rest)) < ORDINARY_SHARE

    if extra_share(standard) > HEAVY_SHARE:
        furthest = np.abs(standard).argmax(axis=0)  # the bin, at each point
        if not is_ordinary(np.delete(standard, np.bincount(furthest).argmax(), axis=0)):
            warm_up = int(WARM_UP * len(standard))
            comes_first = np.median(furthest) < warm_up and is_ordinary(standard[warm_up:])
            return Flag.OUTLIER_BINS if comes_first else Flag.HEAVY_TAILS
    return Flag.OUTLIER_BINS if _is_decisive(standard * standard, len(standard)) else Flag(0)


def _has_warm_up(standard: np.ndarray) -> bool:
    """Whether the first m bins together are one decisive outlier, for some m > 1.

    If their deviations add up to s, their offset from the rest makes the share s² (n - 1)/(m (n - m)) of the variance,
    on the scale of a single bin's.
    """
    n = len(standard)
    m = np.arange(1, int(WARM_UP * n) + 1)[:, None]
    shares = np.cumsum(standard[: len(m)], axis=0) ** 2 * (n - 1) / (m * (n - m))
    return len(m) > 1 and _is_decisive(shares[1:], n)


def _is_decisive(shares: np.ndarray, n: int) -> bool:
    """Whether one row of shares makes most of the error at most points, or nearly all of it over a stretch of them."""
    by_chance = gaussian_share(n, OUTLIER_PROBABILITY)
    return any(
        (shares > max(share * (n - 1) / n, by_chance)).mean(axis=1).max() >= points for share, points in DECISIVE
    )
