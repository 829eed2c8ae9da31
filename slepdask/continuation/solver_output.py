"""What solvers write without saying so: a tail that is no measurement, a histogram in tau, and `artefacts`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from slepdask.continuation.artefacts import Suspect
from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves
from slepdask.continuation.data.histograms import shows_half_cells
from slepdask.continuation.data.tails import has_enforced_jump, is_transformed, measured_points, quiet_points
from slepdask.continuation.flags import Flag
from slepdask.continuation.forward import Forward


@dataclass(frozen=True)
class AsMeasured:
    """Series that are fitted together, at the points that were measured, with the axis of that measurement."""

    curves: Sequence[Curves]
    axis: Axis
    kept: np.ndarray  # which points of the given axis these are
    flags: Flag  # what was found

    def only(self, points: np.ndarray, flag: Flag) -> Self:
        """At the points that this mask marks, with the flag if any are left out."""
        if points.all():
            return self
        kept = self.kept.copy()
        kept[self.kept] = points
        curves = [one.select(points) for one in self.curves]
        return replace(self, curves=curves, axis=self.axis.select(points), kept=kept, flags=self.flags | flag)

    def without(self, found: Collection[Suspect]) -> Self:
        """Without these end points, or with a free amplitude for the axis' artefact."""
        if "artefact" in found:
            return replace(self, axis=replace(self.axis, artefact=True), flags=self.flags | Flag.ARTEFACT_REMOVED)
        points = np.ones(self.axis.points.size, bool)
        points[[suspect for suspect in found if isinstance(suspect, int)]] = False
        return self.only(points, Flag.ARTEFACT_REMOVED)


def as_measured(curves: Sequence[Curves], axis: Axis, forward: Forward | None = None) -> AsMeasured:
    """Find what shows without a full fit. With the axis' `forward`, a histogram is recognised too.

    The first series must have a non-negative spectrum, as a diagonal element has.
    """
    read = AsMeasured(curves=curves, axis=axis, kept=np.ones(axis.points.size, bool), flags=Flag(0))
    read = read.only(measured_points(curves, axis), Flag.TAIL_REPLACED)
    read = read.only(quiet_points(read.curves, read.axis), Flag.NOISY_TAIL)
    first = read.curves[0]
    if has_enforced_jump(first, read.axis):
        return read.without(["artefact"])
    if read.flags:
        return read
    if forward is not None and shows_half_cells(first, forward):
        return replace(read, axis=axis.as_histogram(), flags=Flag.HISTOGRAM)
    if first.values.ndim == 1 and not first.has_errors and is_transformed(first, axis):
        # Estimated errors never fall with the frequency, which is all that such a curve needs.
        return replace(read, flags=Flag.SMOOTHED)
    return read
