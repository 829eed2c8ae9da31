"""What impurity solvers write without saying so: a tail that is no measurement, and a histogram in tau."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from slepdask.continuation.data.curves import Curves
from slepdask.continuation.data.histograms import shows_half_cells
from slepdask.continuation.data.tails import is_transformed, measured_points
from slepdask.continuation.flags import Flag
from slepdask.continuation.forward import Forward
from slepdask.continuation.recipe import Setup


@dataclass(frozen=True)
class AsMeasured:
    """Series at the points that were measured, with the kernel of that measurement."""

    curves: Sequence[Curves]
    setup: Setup
    kept: np.ndarray  # which points of the given axis these are
    flags: Flag  # what was found


def as_measured(curves: Sequence[Curves], setup: Setup) -> AsMeasured:
    """Leave out a replaced tail, and recognise a histogram, for series that are fitted together.

    The first series must have a non-negative spectrum, as a diagonal element has.
    """
    forward, axis = setup.forward, setup.forward.axis
    kept, flags = measured_points(curves, axis), Flag(0)
    if not kept.all():
        curves = [one.select(kept) for one in curves]
        forward, flags = Forward.closed_form(axis.select(kept), forward.omega), Flag.TAIL_REPLACED
    elif shows_half_cells(curves[0], forward):
        forward, flags = Forward.closed_form(axis.as_histogram(), forward.omega), Flag.HISTOGRAM
    elif curves[0].values.ndim == 1 and not curves[0].has_errors and is_transformed(curves[0], axis):
        flags = Flag.SMOOTHED  # estimated errors never fall with the frequency, which is all that such a curve needs
    if forward is not setup.forward:
        setup = replace(setup, forward=forward)
    return AsMeasured(curves=curves, setup=setup, kept=kept, flags=flags)
