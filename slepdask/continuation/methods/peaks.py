"""Spectra made of a few peaks, fitted with broad priors so that each fit has an evidence.

A peak has a log weight, a position and a log width, and a line shape: Gaussian, Lorentzian or semi-elliptic.
Parameters are kept in units of their prior, so the cost is (chi² + |theta|²)/2. native/peaks.c does the fitting.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from slepdask.continuation import native
from slepdask.continuation.methods.estimator import Fit

SHAPES = ("gaussian", "lorentzian", "band")  # in the order of native/peaks.c
TOLERANCE = 1e-3  # on the chi² that one more full step would gain
REPLICATE_TOLERANCE = 1e-2  # which leaves about 2% of the replicates' scatter
MAX_STEPS = 150

# The priors, with frequencies in spreads of the spectrum. The spreads of weight and width are those of the logarithm.
USUAL_WEIGHT, WEIGHT_SPREAD = 0.25, 1.2
POSITION_SPREAD = 1.5
USUAL_WIDTH, WIDTH_SPREAD = 0.12, 1.0  # at omega = 0
KNEE = 0.2  # of the spectrum's second moment: beyond this omega² lines are expected to broaden, as lifetimes shorten
FURTHEST = 12.0  # standard deviations, beyond which weight and width change no more, so that nothing overflows


@dataclass(frozen=True, kw_only=True)
class PeaksFit(Fit):
    weight: np.ndarray  # (batch,): of all peaks, with what falls outside the grid


@dataclass(frozen=True)
class PeakModel:
    """The map from parameters to data. Where the spectrum is even, a peak stands for a mirrored pair."""

    omega: np.ndarray
    weights: np.ndarray
    matrix: np.ndarray  # (size, frequencies), for a density
    centre: float  # the priors' scales
    spread: float
    even: bool
    step: tuple[float, float]  # the grid's step is about hypot(step[0], step[1] omega); no peak is narrower

    def physical(self, theta: np.ndarray, movable: np.ndarray) -> np.ndarray:
        """Weight, position and width from theta, both (..., 3). A peak that is not movable sits at zero."""
        bounded = np.clip(theta, -FURTHEST, FURTHEST)
        position = movable * (self.centre + POSITION_SPREAD * self.spread * theta[..., 1])
        width = self._usual_width(position) * np.exp(WIDTH_SPREAD * bounded[..., 2])
        return np.stack([USUAL_WEIGHT * np.exp(WEIGHT_SPREAD * bounded[..., 0]), position, width], axis=-1)

    def standard(self, peaks: np.ndarray) -> np.ndarray:
        """The inverse of `physical`."""
        position, theta = peaks[..., 1], np.empty(peaks.shape)
        theta[..., 0] = np.log(peaks[..., 0] / USUAL_WEIGHT) / WEIGHT_SPREAD
        theta[..., 1] = (position - self.centre) / (POSITION_SPREAD * self.spread)
        theta[..., 2] = np.log(peaks[..., 2] / self._usual_width(position)) / WIDTH_SPREAD
        return theta

    @property
    def _knee(self) -> float:
        return KNEE * (self.centre**2 + self.spread**2)

    @cached_property
    def _scales(self) -> np.ndarray:
        """The `Scales` of native/peaks.c."""
        of_position = self.centre, POSITION_SPREAD * self.spread
        of_width = USUAL_WIDTH * self.spread, WIDTH_SPREAD, self._knee
        return np.array([USUAL_WEIGHT, WEIGHT_SPREAD, *of_position, *of_width, FURTHEST, *self.step])

    def _usual_width(self, position: np.ndarray) -> np.ndarray:
        return USUAL_WIDTH * self.spread * np.sqrt(1 + position**2 / self._knee)

    def fit(
        self,
        z: np.ndarray,
        theta: np.ndarray,
        kinds: np.ndarray,
        max_steps: int,
        floor: np.ndarray | float | None = None,
        patience: float = np.inf,
        tolerance: float = TOLERANCE,
    ) -> tuple[np.ndarray, PeaksFit]:
        """The best theta from these, and their fits, whose evidence lacks the prior on the number and kinds of peaks.

        z is (batch, size), theta (batch, peaks, 3), and kinds (batch, peaks, [shape, movable]). A fit is given
        up if its log evidence heads below `floor`, or by `patience` below the best of the rows before it.
        """
        (size, points), (count, peaks, _) = self.matrix.shape, theta.shape
        assert (z.shape, kinds.shape, theta.shape[2]) == ((count, size), (count, peaks, 2), 3)
        theta, x, report = np.array(theta, float, order="C"), np.zeros((count, points)), np.zeros((count, 4))
        stopping = (np.full(count, -np.inf if floor is None else floor), patience, max_steps, tolerance)
        grid = (points, self.omega, self.weights, self.even)
        starts = (peaks, count, z, kinds, theta)
        native.call("fit_peaks", *grid, size, self.matrix, self._scales, *starts, *stopping, x, report)
        return theta, PeaksFit(x, report[:, 0] > 0, report[-1, 2], report[:, 1], weight=report[:, 3])


@dataclass(frozen=True)
class Peaks:
    """One set of peaks, refitted to each data vector from the mean's parameters."""

    model: PeakModel
    theta: np.ndarray  # (peaks, 3)
    kinds: np.ndarray  # (peaks, 2)
    tolerance: float = TOLERANCE

    @property
    def label(self) -> str:
        counts = np.bincount(self.kinds[:, 0], 1 + self.model.even * self.kinds[:, 1], len(SHAPES))
        return "peaks(" + ", ".join(f"{n:.0f} {name}" for name, n in zip(SHAPES, counts, strict=True) if n) + ")"

    def for_replicates(self, z: np.ndarray, slack: float = 1.0) -> Self:
        return replace(self, tolerance=slack * REPLICATE_TOLERANCE)

    def solve(self, z: np.ndarray, floor: np.ndarray | None = None) -> Fit:
        theta, kinds = (a[None].repeat(len(z), axis=0) for a in (self.theta, self.kinds))
        return self.model.fit(z, theta, kinds, MAX_STEPS, floor, tolerance=self.tolerance)[1]
