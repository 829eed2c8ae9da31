"""Stars: the momenta of a simulated cluster that its point group makes equal.

A cluster may have less symmetry than its lattice. On 4 x 2 sites, (π, 0) and (0, π) are both momenta, but differ.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from slepdask.results.zone import Zone

MOST_CELLS = 4096  # along a side of a cluster
ON_MESH = 0.01  # of a mesh's step; were more allowed, any momenta would fit some fine mesh
MOST_PERIODS = 10**7  # that are searched


def cluster_group(zone: Zone, momenta: np.ndarray) -> np.ndarray:
    """The operations of the zone's point group that keep the smallest mesh which holds these momenta.

    An operation keeps that mesh if it keeps the cluster's periods: the lattice vectors n with exp(i k n) = 1 for all
    k. Momenta that lie on no mesh set no limit.
    """
    fractional = zone.fractional(momenta)
    sides = [_denominator(component) for component in fractional.T]
    if not 0 < math.prod(sides) <= MOST_PERIODS:
        return zone.point_group
    fractional = np.rint(fractional * sides) / sides
    periods = np.vstack([np.indices(sides).reshape(len(sides), -1).T, np.diag(sides)])
    for k in fractional:
        periods = periods[_is_whole(periods @ k)]
    maps = np.rint(zone.vectors @ zone.point_group @ np.linalg.pinv(zone.vectors))  # of fractional momenta
    return zone.point_group[[_is_whole(fractional @ matrix @ periods.T).all() for matrix in maps]]


def _is_whole(numbers: np.ndarray) -> np.ndarray:
    return np.abs(numbers - np.rint(numbers)) < 1e-6


def _denominator(fractions: np.ndarray) -> int:
    """The least L for which all are multiples of 1/L, or 0 if there is none."""
    values = np.unique(fractions.round(6))
    for side in range(1, MOST_CELLS + 1):
        if (np.abs(values * side - np.rint(values * side)) < ON_MESH).all():
            return side
    return 0


def stars(zone: Zone, momenta: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The star of each momentum, and the momentum that stands for each star.

    Of the members nearest to zero, that is the one with the largest kx, and then ky and kz. The stars are in the order
    of those members.
    """

    def in_first_cell(points: np.ndarray) -> np.ndarray:
        return points - np.rint(points @ np.linalg.pinv(zone.basis)) @ zone.basis

    translations = zone.translations(1)
    tree = KDTree((in_first_cell(momenta)[:, None] + translations).reshape(-1, 3))
    lengths = np.linalg.norm(momenta, axis=1)
    rising = np.sort(lengths)
    shells = np.searchsorted(rising[1:][np.diff(rising) > tolerance], lengths, side="right")  # equal but for rounding
    preferred = np.lexsort([*-np.rint(momenta / tolerance).T[::-1], shells])
    rank = np.argsort(preferred)
    best = rank.copy()
    for operation in cluster_group(zone, momenta):
        for i, near in enumerate(tree.query_ball_point(in_first_cell(momenta @ operation), tolerance)):
            best[i] = rank[np.array(near, int) // len(translations)].min(initial=best[i])
    representatives, groups = np.unique(preferred[best], return_inverse=True)
    return groups, representatives
