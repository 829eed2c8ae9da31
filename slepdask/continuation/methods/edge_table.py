"""What the models of an edge know of one series: its data for a unit weight at any frequency, and a first outline.

The outline owes nothing to a model. It comes from non-negative fits that are denied the frequencies near zero, or all
those of one side.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial.polynomial import polyval

from slepdask.continuation import native
from slepdask.continuation.nonnegative import best_fit
from slepdask.continuation.uncertainty.bounds import FittingSet

STEP = 0.03  # of the nodes in log(1 + time ω); six of them then give the kernel to 1e-9 of its largest value
STEEPEST = 0.15  # e-folds from node to node at the edge, so that a steep correlator keeps its relative precision
BELOW = 2  # nodes below zero, for the interpolation
BEYOND = 3.0  # the table goes on to so many times the range, since the tail of a continuum may leave it
UNSEEN = 0.05  # a direction that no frequency moves by this many errors is left out
LARGEST_GAIN = 1e150  # far below a threshold; its square must be a number

NO_WORSE = 6.0  # the chi² that a fit may lose by keeping away from zero
DISPENSABLE = 12.0  # and by doing without one side altogether
LEAST_EDGE = 0.3  # over the longest time: the scale of an edge that the data do not tell from zero
LEAST_EXTENT = 0.25  # of the edge; a continuum that is expected to be narrower would pass for a delta peak


@dataclass(frozen=True)
class Outline:
    """One side, roughly."""

    weight: float
    edge: float  # the furthest from zero that it can start
    extent: float  # how far beyond that its mean lies


@dataclass(frozen=True)
class Table:
    """The compressed data, in directions of their own, and how a weight on either side moves them.

    An even spectrum has one side, whose weights stand for mirrored pairs.
    """

    signs: Sequence[int]  # of the sides that have weight: 1 above the origin, and -1 below it
    outlines: Sequence[Outline]
    even: bool
    zero_temperature: bool
    origin: float  # zero, or the start of the range for a correlator that grows at zero temperature
    time: float  # node i lies at the distance ω where log(1 + time ω) = (i - BELOW) step
    step: float
    distances: np.ndarray  # (nodes,)
    columns: np.ndarray  # (sides, nodes, padded size)
    turn: np.ndarray  # (size, directions of the data)
    z: np.ndarray  # (size,)
    left_out: float  # the chi² of the other directions
    least_chi2: float  # of any non-negative spectrum, with that

    @classmethod
    def of(cls, data: FittingSet, omega: np.ndarray, error_factor: float = 1.0) -> Self | None:
        """For spectra within the range of `omega`, and errors enlarged by a factor. None if the data need no weight."""
        axis, z = data.axis, data.z / error_factor
        origin = min(float(omega[0]), 0.0) if axis.zero_temperature else 0.0
        ends = {1: omega[-1] - origin, -1: 0 if data.even else origin - omega[0]}
        ends, time = {sign: float(end) for sign, end in ends.items() if end > 0}, axis.beta

        def tabulate(signs: Sequence[int], step: float) -> tuple[np.ndarray, np.ndarray]:
            count = math.log1p(time * BEYOND * max(ends.values())) / step
            distances = np.expm1(step * np.arange(-BELOW, count + 2 * BELOW)) / time
            columns = np.array([_columns(data, origin + sign * distances) for sign in signs])
            return distances, np.clip(columns / error_factor, -LARGEST_GAIN, LARGEST_GAIN)

        distances, columns = tabulate(list(ends), STEP)
        inside = [(distances >= 0) & (distances <= end) for end in ends.values()]
        hulls = [own[at] for own, at in zip(hull(columns), inside, strict=True)]
        found, least_chi2 = _outlines(distances, hulls, z, time)
        if not found:
            return None
        signs, outlines = [list(ends)[side] for side in found], list(found.values())
        columns = columns[list(found)]

        edges = np.searchsorted(distances, [outline.edge for outline in outlines])
        sizes = np.linalg.norm(columns, axis=2) + 1e-300
        e_folds = max(math.log(size[edge - 1] / size[edge]) for size, edge in zip(sizes, edges, strict=True))
        step = STEP * STEEPEST / max(e_folds, STEEPEST)
        if step < STEP:
            distances, columns = tabulate(signs, step)

        # In these directions the rows of a Jacobian are nearly orthogonal, so its Gram matrix loses no digits.
        likely = np.vstack([o.weight * c[distances >= o.edge] for c, o in zip(columns, outlines, strict=True)])
        turn = np.linalg.svd(np.linalg.qr(likely, mode="r"))[2]
        columns = columns @ turn.T
        seen = np.abs(columns).max(axis=(0, 1)) > UNSEEN
        seen[0] = True
        return cls(
            signs=signs,
            outlines=outlines,
            even=data.even,
            zero_temperature=axis.zero_temperature,
            origin=origin,
            time=time,
            step=step,
            distances=distances,
            columns=native.padded(columns[..., seen]),
            turn=turn[seen],
            z=turn[seen] @ z,
            left_out=float(((turn[~seen] @ z) ** 2).sum()),
            least_chi2=least_chi2,
        )

    def with_errors_times(self, factor: float) -> Self:
        return replace(
            self,
            columns=native.padded(self.columns / factor),
            turn=self.turn / factor,
            z=self.z / factor,
            left_out=self.left_out / factor**2,
            least_chi2=self.least_chi2 / factor**2,
        )


def hull(columns: np.ndarray) -> np.ndarray:
    """Columns (sides, nodes, size) whose non-negative sums also give a delta peak between two nodes.

    Sharing a peak between two nodes adds up to a quarter of the squared step to its variance, which precise data see.
    So each column is that of a peak with as much taken off.
    """
    sharpened = columns.copy()
    sharpened[:, 1:-1] -= np.diff(columns, 2, axis=1) / 8
    return sharpened


def _columns(data: FittingSet, omega: np.ndarray) -> np.ndarray:
    """The compressed data of the weight `norm` at each frequency, (frequencies, directions)."""

    def at(w: np.ndarray) -> np.ndarray:
        return (data.norm * data.rows) @ data.axis.kernel(w) + polyval(w, data.norm * data.polynomial.T)

    return ((at(omega) + at(-omega)) / 2 if data.even else at(omega)).T


def _outlines(
    distances: np.ndarray, columns: Sequence[np.ndarray], z: np.ndarray, time: float
) -> tuple[dict[int, Outline], float]:
    """The outline of each side that has weight, by its place among `columns`, and the least chi² of any spectrum."""
    side_of = np.concatenate([np.full(len(own), side) for side, own in enumerate(columns)])
    node_of = np.concatenate([np.arange(len(own)) for own in columns])
    matrix = np.vstack(columns).T
    unit = 1 / np.maximum(np.abs(matrix).max(axis=0), 1)  # so that a steep correlator's huge columns hide no others
    matrix, none = matrix * unit, int(node_of.max()) + 1
    last = np.zeros(node_of.size)

    def chi2(first: np.ndarray) -> float:
        """Of the best fit in which each side starts at this node. The fit is left in `last`."""
        allowed = node_of >= first[side_of]
        last[~allowed] = 0
        if not allowed.any():
            return float(z @ z)
        last[allowed], value = best_fit(matrix[:, allowed], z, like=last[allowed])
        return value

    first, each = np.zeros(len(columns), int), np.eye(len(columns), dtype=bool)
    least = chi2(first)
    if z @ z < least + DISPENSABLE:
        return {}, least
    without = [chi2(none * side) for side in each]
    if min(without) < least + DISPENSABLE:
        first[np.argmin(without)] = none
    sides, limit = np.flatnonzero(first < none).tolist(), chi2(first) + NO_WORSE

    # Both sides retreat together first, since weight near zero on one side can stand in for that on the other.
    first = np.maximum(first, _last_true(lambda node: chi2(np.maximum(first, node)) < limit, 0, none))
    starts = first.copy()
    for side in sides if len(sides) > 1 else []:
        held = np.maximum(first - round(0.1 / STEP), 0)
        starts[side] = _last_true(lambda n: chi2(np.where(each[side], n, held)) < limit, first[side], none)  # noqa: B023

    chi2(first)
    outlines = {}
    for side in sides:
        weights, own = (last * unit)[side_of == side] + 1e-300, distances[BELOW:][: len(columns[side])]
        edge = max(float(own[min(starts[side], own.size - 1)]), LEAST_EDGE / time)
        extent = max(float(np.abs(own - edge) @ weights / weights.sum()), LEAST_EXTENT * edge)
        outlines[side] = Outline(weight=max(float(weights.sum()), 1e-30), edge=edge, extent=extent)
    return outlines, least


def _last_true(holds: Callable[[int], bool], low: int, high: int) -> int:
    """By bisection, for a condition that holds at `low` and not at `high`."""
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
