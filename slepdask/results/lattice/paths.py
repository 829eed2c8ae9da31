"""The straight legs of a path through the zone, by the lattice's own names or by those of a `.win` file."""

from itertools import pairwise

import numpy as np

from slepdask.errors import InputError, opt
from slepdask.results.wannier90 import Segment
from slepdask.results.zone import Corner, Route, Zone, point_name

WHOLE_PATH = "win"  # as a path, this word stands for the whole `kpoint_path`

Leg = tuple[Corner, Corner]


def legs_of(path: Route, zone: Zone, segments: list[Segment]) -> list[Leg]:
    """A leg need not start where the last one ended.

    The names in `segments` come before the lattice's. One of them may stand for several equivalent momenta, so a leg
    between the two ends of a segment is that very segment.
    """
    stated = [_leg(segment, zone) for segment in segments]
    if isinstance(path, str) and path.strip().lower() == WHOLE_PATH:
        if not stated:
            raise InputError(
                f"{opt('path')} win needs a block kpoint_path in the .win file; name the points, as in G,X,M,G"
            )
        return stated
    named = {corner.name: corner.momentum for leg in reversed(stated) for corner in reversed(leg)}
    known = [*stated, *((end, start) for start, end in stated)]
    legs: list[Leg] = []
    for start, end in pairwise(zone.corners(path, named)):
        is_named = all(np.array_equal(corner.momentum, named.get(corner.name, [])) for corner in (start, end))
        alike = (leg for leg in known if is_named and (leg[0].name, leg[1].name) == (start.name, end.name))
        legs.append(next(alike, (start, end)))
    return legs


def _leg(segment: Segment, zone: Zone) -> Leg:
    if np.allclose(*segment.ends):
        raise InputError(f"the line {'-'.join(segment.names)} of kpoint_path has no length; correct the .win file")
    start, end = (
        Corner(point_name(name), at @ zone.vectors) for name, at in zip(segment.names, segment.ends, strict=True)
    )
    return start, end
