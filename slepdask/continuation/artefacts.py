"""What a solver adds and no spectrum can: the data of a pole at infinity, with either sign.

In tau that is the first or the last point alone. In frequency it is a constant, and a term linear in i omega, which
Dyson's equation leaves in a self-energy if the weight of G is not quite 1. Among Legendre coefficients it is the series
that is added to enforce the jump of G. With one sign no spectrum fits such data. With the other, a huge weight far out
does, and spoils the rest.

So each suspect gets a free amplitude, and the least range E that then fits is found. The data demand a suspect if they
are fitted far worse without it, by any spectrum within FAR times E.
"""

from bisect import bisect_left
from collections.abc import Collection
from dataclasses import replace
from typing import Literal

import numpy as np
import scipy

from slepdask.continuation.decompositions import qr
from slepdask.continuation.grid import longest_time
from slepdask.continuation.grid_error import allowing_for
from slepdask.continuation.nonnegative import best_fit
from slepdask.continuation.posed import Posed

Suspect = int | Literal["ends", "artefact", "constant"]  # a number is the index of a time, negative from the end

AS_WELL = 16.0  # in chi²: what a range may lose and still fit as well, since far poles gain this much from noise alone
EDGE_RATIO = 2**0.25  # of successive ranges that are tried
# How many times further out than all the rest weight is not believed if it shows no shape, and the gain in chi² that
# demands a suspect. It takes less if that is likely anyway: in frequency, or at ends that break the sum rule.
FAR, DEMANDED = 6.0, 25.0
FAR_IF_LIKELY, DEMANDED_IF_LIKELY = 2.5, 9.0
HOPELESS = 25.0  # chi² per direction that is left without all suspects: the fault is then none of theirs
SUM_RULE_ERRORS = 4.0
MOST_STRAY, TIMES_PER_STRAY = 3, 10  # at each end; among sparse times, real weight shows in the first few alone


def demanded(posed: Posed, *, stored_constant: bool = False, believed: float = 0.0) -> set[Suspect]:
    """The suspects that a series demands. It is posed on a wide grid, and weight up to `believed` is never doubted.

    A `stored_constant` was taken off the data, and is a suspect too. So is the time next to a stray one.
    """
    if not posed.axis.in_time:
        return _demanded_at_once(posed, stored_constant, believed) or set()
    kept, stray = np.ones(posed.axis.size, bool), np.zeros(0, int)
    for _ in range(np.clip(kept.size // TIMES_PER_STRAY, 1, MOST_STRAY)):
        found = _demanded_at_once(posed if kept.all() else posed.only(kept), stored_constant, believed)
        if found == set():
            break
        # If the ends explain too little, they are left out on trial, and for good only if times within are demanded.
        kept[np.flatnonzero(kept)[np.array(list(found or {0, -1}))]] = False
        stray = np.flatnonzero(~kept) if found else stray
    return {int(i) if 2 * i < kept.size else int(i) - kept.size for i in stray}


def _demanded_at_once(posed: Posed, stored_constant: bool, believed: float) -> set[Suspect] | None:
    """None if the fit is hopeless even with all suspects."""
    axis, response = posed.axis, posed.problem.response
    suspects = _suspects(posed, stored_constant)
    free = [axis.constant()] if posed.problem.constraints.free_constant else []
    if axis.artefact:  # which has been allowed for already
        free.append(suspects.pop("artefact"))
    amplitudes = np.column_stack([*suspects.values(), *free])

    # With W the whitener, the QR decomposition of W (amplitudes, kernel) leaves a few dozen equations.
    def whitened(curves: np.ndarray) -> np.ndarray:
        return np.concatenate([posed.noise.whitener @ curves, posed.noise.exact @ curves])

    mean = posed.measurement.mean
    sign = replace(axis, artefact=not axis.in_time).orientation(mean, posed.measurement.error())
    basis, triangle = qr(whitened(np.hstack([amplitudes, response.left])))
    turn = allowing_for(basis.T @ whitened(posed.problem.grid_error / posed.noise.unit))
    columns, left = np.hsplit(turn @ triangle, [amplitudes.shape[1]])
    matrix, z = left @ response.right, turn @ basis.T @ whitened(sign * mean / posed.noise.unit)
    if len(z) <= 2 * amplitudes.shape[1]:
        return set()  # so few numbers are fitted by the suspects alone
    distance = np.abs(posed.problem.omega)

    def fit(edge: float, without: Collection[Suspect] = ()) -> tuple[float, float]:
        """The least chi² within this range, and the weight of that fit."""
        used = [name not in without for name in suspects] + [True] * len(free)
        blind = scipy.linalg.qr(columns[:, used])[0][:, sum(used) :].T
        x, least = best_fit(blind @ matrix[:, distance <= edge], blind @ z)
        return least, posed.noise.unit * float(x @ response.damping[distance <= edge])

    def chi2(edge: float, without: Collection[Suspect] = ()) -> float:
        return fit(edge, without)[0]

    least = chi2(np.inf)
    variance = max(1.0, least / len(z))  # above 1 if something else is wrong too
    if variance > HOPELESS:
        return None
    first = 4 / longest_time(axis)
    edges = first * EDGE_RATIO ** np.arange(max(np.log(distance.max() / first) / np.log(EDGE_RATIO), 1))
    edge = edges[bisect_left(edges[:-1], True, key=lambda edge: chi2(edge) < least + AS_WELL * variance)]

    far, gain = (FAR_IF_LIKELY, DEMANDED_IF_LIKELY) if axis.matsubara else (FAR, DEMANDED)
    if (excess := _excess_of_ends(posed)) == 0 and chi2(np.inf, without=suspects) < least + gain * variance:
        return set()  # the ends obey the sum rule, so the weight that they show is real
    if excess and abs(fit(edge)[1] - 1) < abs(excess) / 2:  # the other times obey it, and the ends do not
        far, gain = FAR_IF_LIKELY, DEMANDED_IF_LIKELY

    reach = max(far * edge, believed)
    limit = chi2(reach) + gain * variance
    if chi2(reach, without=suspects) < limit:
        return set()
    # Where either of two suspects would do, neither is needed alone, and both are taken.
    found = {name for name in suspects if chi2(reach, without=[name]) > limit} or set(suspects)
    return {0, -1} if "ends" in found else found


def _suspects(posed: Posed, stored_constant: bool) -> dict[Suspect, np.ndarray]:
    """The data vector of each. The two ends of symmetrised times are one measurement."""
    axis = posed.axis
    if not axis.in_time:
        suspects: dict[Suspect, np.ndarray] = {"artefact": axis.artefact_curve()}
        return suspects | {"constant": axis.constant()} if stored_constant else suspects
    first, last = np.zeros((2, axis.size))
    first[0] = last[-1] = 1
    if posed.noise.symmetric and axis.mirror()[0] == axis.size - 1:
        return {"ends": first + last}
    return {0: first, -1: last}


def _excess_of_ends(posed: Posed) -> float | None:
    """G(0) + G(beta) - 1 for fermions that have both times, or 0 if they obey that sum rule or one of their own."""
    axis = posed.axis
    if not axis.in_time or axis.statistics == "boson" or axis.zero_temperature:
        return None
    if axis.points[0] > 0 or not np.isclose(axis.points[-1], axis.beta):
        return None
    excess, error = posed.mean[[0, -1]].sum() - 1, np.hypot(*posed.measurement.error()[[0, -1]])
    return 0.0 if posed.noise.sum_rule or abs(excess) <= SUM_RULE_ERRORS * error else float(excess)
