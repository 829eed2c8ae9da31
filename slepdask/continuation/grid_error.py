"""The error that the grid of frequencies makes, for data that are precise enough to see it.

A smooth spectrum has a non-negative twin on any fine grid. A delta peak of weight a between two frequencies has none,
since to share it between them widens it. At worst, in the middle of a step d, the data are then off by

    e = a [K(omega) - (K(omega - d/2) + K(omega + d/2))/2] = -a d² K''(omega)/8.

That is our approximation and no fault of the data. So each such e counts as one more independent source of noise, which
adds e e^T to the covariance, and leaves all other directions as precise as they were.
"""

import numpy as np

from slepdask.continuation.axis import Axis
from slepdask.continuation.decompositions import triangle
from slepdask.continuation.grid import longest_time

NEIGHBOURS = 2  # steps to either side of a fit's peak, within which the true one may lie
TRACE = 1e-7  # of the weight: a smaller peak has no error to speak of
# The kernel changes on the scale hypot(omega, pi/T), for the longest time T. A step above this part of it errs by half
# a per cent of the data. No more is allowed for, so that a grid which is as coarse is reported.
COARSEST = 0.2


def grid_error(axis: Axis, omega: np.ndarray, weights: np.ndarray, even: bool) -> np.ndarray:
    """The vectors e as columns (points, any), for the steps near the peaks of a fit with these weights."""
    nearby = np.convolve(weights, np.ones(2 * NEIGHBOURS + 2), "full")[NEIGHBOURS + 1 :][: omega.size - 1]
    steps = np.flatnonzero(nearby > TRACE * weights.sum())
    middle = (omega[steps] + omega[steps + 1]) / 2
    half = np.minimum(np.diff(omega)[steps], COARSEST * np.hypot(middle, np.pi / longest_time(axis))) / 2

    def error(at: np.ndarray) -> np.ndarray:
        return axis.kernel(at) - (axis.kernel(at - half) + axis.kernel(at + half)) / 2

    return nearby[steps] * ((error(middle) + error(-middle)) / 2 if even else error(middle))


def allowing_for(errors: np.ndarray) -> np.ndarray:
    """The map that gives numbers with unit noise their unit noise back, once each column of `errors` is noise too."""
    if not errors.size:
        return np.eye(len(errors))
    directions, sizes, _ = np.linalg.svd(triangle(errors.T).T)
    return directions.T / np.hypot(1, np.pad(sizes, (0, len(errors) - sizes.size)))[:, None]
