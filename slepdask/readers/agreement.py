"""Whether curves that should be equal, such as the means of two runs, differ by more than their noise.

A difference is judged by Student's t of a few contrasts: single points, which show a local difference, and the lowest
cosines over all points, which show a small but smooth one. Unlike a chi-squared, this needs no covariance, which few
bins cannot give.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

POINTS, COSINES = 12, 4
ROUNDING = 1e-6  # of the largest value: printed digits may differ by this much
MOST_CORRELATION = 0.9  # of successive bins; a higher estimate is more likely a drift


def ratio_rows(values: np.ndarray, sign: np.ndarray, kind: str, count: np.ndarray | None = None) -> np.ndarray:
    """Rows that average to <O s>/<s> and scatter as that ratio does, from those of <O s> and of s, along axis 0.

    For bins this is the ratio linearised about its mean r, r + (O s - r s)/<s>. Resampled means are divided one by one.
    If only `count` rows are data, the others must be zero.
    """
    if kind != "bins":
        return values / sign
    mean_sign = sign.sum(axis=0) / (len(sign) if count is None else count)
    ratio = values.sum(axis=0) / sign.sum(axis=0)
    return ratio + (values - ratio * sign) / mean_sign


def contrasts(values: np.ndarray) -> np.ndarray:
    """The real numbers that are compared, in place of the last axis. Each is of the size of the values."""
    count = values.shape[-1]
    points = np.unique(np.linspace(0, count - 1, POINTS).round().astype(int))
    cosines = np.cos(np.pi * np.outer(np.arange(count) + 0.5, np.arange(COSINES)) / count) / count
    values = np.nan_to_num(values)
    found = np.concatenate([values[..., points], values @ cosines], axis=-1)
    return np.concatenate([found.real, found.imag], axis=-1) if np.iscomplexobj(found) else found


@dataclass(frozen=True)
class Scatter:
    """The mean of some rows, and the sums of the products of their deviations at the lags 0 and 1."""

    rows: int
    mean: np.ndarray
    squares: np.ndarray
    lagged: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray) -> Self:
        deviations = rows - rows.mean(axis=0)
        lagged = (deviations[1:] * deviations[:-1]).sum(axis=0)
        return cls(len(rows), rows.mean(axis=0), (deviations**2).sum(axis=0), lagged)


def variances_of_means(runs: Sequence[Scatter], kind: str) -> tuple[np.ndarray, float]:
    """For each run, from its own scatter or that of all runs, whichever is more; and their degrees of freedom.

    A correlation rho of successive rows raises the variance by (1 + rho)/(1 - rho), and lowers the degrees of freedom
    by (1 - rho²)/(1 + rho²). Its estimate from n rows is too low by (1 + 3 rho)/n. It is noisy too, so no contrast is
    taken to have less than the mean of all.
    """
    freedom, squares = sum(run.rows - 1 for run in runs), np.sum([run.squares for run in runs], axis=0)
    rho = np.sum([run.lagged for run in runs], axis=0) / np.maximum(squares, np.finfo(float).tiny)
    rho = rho + (1 + 3 * rho) * len(runs) / (freedom + len(runs))
    usual = float(np.clip(rho[squares > 0].mean() if (squares > 0).any() else 0, 0, MOST_CORRELATION))
    rho = np.clip(rho, usual, MOST_CORRELATION)
    inflation = (1 + rho) / (1 - rho) if kind != "bootstrap" else 1

    def variance(run: Scatter) -> np.ndarray:
        of_a_row = np.maximum(squares / freedom, run.squares / max(run.rows - 1, 1))
        return of_a_row * {"bins": 1 / run.rows, "jackknife": max(run.rows - 1, 1), "bootstrap": 1}[kind]

    return inflation * np.array([variance(run) for run in runs]), freedom * (1 - usual**2) / (1 + usual**2)


def in_errors(difference: np.ndarray, variance: np.ndarray, size: float) -> np.ndarray:
    """The differences between values of this size, in units of their errors. It is 0 where they are not numbers."""
    return np.nan_to_num(np.abs(difference) / np.sqrt(variance + (ROUNDING * size) ** 2 + np.finfo(float).tiny))


def limit(count: int, freedom: float, chance: float) -> float:
    """The value that the largest of `count` Student's |t| passes with this chance at most, however they correlate."""
    return float(-scipy.special.stdtrit(freedom, chance / 2 / count))
