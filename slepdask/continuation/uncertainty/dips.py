"""Whether the data, with no prior, rule out that two peaks are one.

A density that rises up to some frequency and falls after it is a non-negative sum of boxes that end there. So the best
fit with one maximum in an interval, and anything at all outside it, is a non-negative least-squares problem for each
place of the maximum. The dip is resolved if all of these fit far worse than the best spectrum of any shape.
"""

import numpy as np

from slepdask.continuation.data.chi2_limits import chi2_limit
from slepdask.continuation.grid import extended, quadrature_weights, refined
from slepdask.continuation.nonnegative import best_fit
from slepdask.continuation.uncertainty.bounds import REFINEMENT, FittingSet

SIGNIFICANT = 9.0  # a rise in chi² of three standard deviations, if the noise is known
FOOT = 0.05  # a peak ends where the estimate has fallen to this part of its height, or else at the next minimum


def extent(spectrum: np.ndarray, left_top: int, right_top: int, first: int, last: int) -> tuple[int, int]:
    """The outer feet of two peaks, which are no further out than the grid points `first` and `last`.

    Only the interval between them must have one maximum, so that a weak satellite cannot pass for the dip.
    """
    below = np.flatnonzero(spectrum[first:left_top] < FOOT * spectrum[left_top])
    above = np.flatnonzero(spectrum[right_top : last + 1] < FOOT * spectrum[right_top])
    return first + int(below.max(initial=0)), right_top + int(above.min(initial=last - right_top))


class DipTest:
    """The test for one series on the grid `omega`, beyond whose open ends the spectrum may go on."""

    def __init__(self, fitting_set: FittingSet, omega: np.ndarray, open_ends: tuple[bool, bool]) -> None:
        self.even, self.z = fitting_set.even, fitting_set.z
        self.omega = refined(extended(omega, *open_ends), REFINEMENT)
        self.matrix = fitting_set.matrix_at(self.omega)
        self.cells = self.matrix * quadrature_weights(self.omega)  # the data of a unit density in each cell
        least = best_fit(self.matrix, self.z)[1]
        # The set's limit exceeds that for known noise if the bins are few or heavy-tailed, and so must the rise.
        widening = max(fitting_set.limit, least) / chi2_limit(len(self.z), 0.95)
        self.limit = least + SIGNIFICANT * max(widening, 1)

    def is_resolved(self, low: float, high: float) -> bool:
        """Whether no spectrum with a single maximum between these frequencies fits the data."""
        free = np.ones(self.omega.size, bool)
        if self.even:  # weight at -omega acts as that at omega does, so only one side may have any
            low, high = (low, high) if high >= -low else (-high, -low)
            free = self.omega >= 0
        inside = np.flatnonzero(free & (low <= self.omega) & (self.omega <= high))
        free[inside] = False
        outside, cells = self.matrix[:, free], self.cells[:, inside]

        # A range of places for the maximum is tried at once, with the density left free within it. That can only fit
        # better, so a range that fails is done with. One that fits is halved, until no cell in it is free.
        ranges = [(0, 0 if self.even and low < 0 else inside.size)]
        while ranges:
            start, stop = ranges.pop()
            rising = np.cumsum(cells[:, :start][:, ::-1], axis=1)
            falling = np.cumsum(cells[:, stop:], axis=1)
            if best_fit(np.hstack([outside, rising, cells[:, start:stop], falling]), self.z)[1] > self.limit:
                continue
            if start == stop:
                return False
            middle = (start + stop) // 2
            ranges += [(start, middle), (middle + 1, stop)]
        return True
