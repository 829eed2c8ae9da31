"""The pairs (β, ω_max) of a sweep of bases: checked, placed on their grid, and grouped by their bandwidth c."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slepdask import limits
from slepdask.basis import spheroidal
from slepdask.basis.checks import check_positive, check_window
from slepdask.errors import InputError

SAME_BANDWIDTH = 1e-15  # the rounding of a product of two numbers
_PAIRS = "pairs of beta and omega_max"


class Pair(NamedTuple):
    beta: float
    omega_max: float
    cell: tuple[int, int]

    @property
    def c(self) -> float:
        return self.beta * self.omega_max / 2

    def extent(self, eps: float) -> tuple[int, float]:
        """About how many functions its basis has, and how many Legendre terms each."""
        return spheroidal.count_bound(self.c, eps), 0.55 * self.c + 40

    def nbytes(self, eps: float) -> float:
        functions, terms = self.extent(eps)
        return 8 * functions * terms


def group_by_bandwidth(pairs: Iterable[Pair]) -> list[list[Pair]]:
    """Pairs whose c agree but for rounding, the costliest group first, so that no long task is left for the end."""
    groups: list[list[Pair]] = []
    for pair in sorted(pairs, key=lambda pair: -pair.c):
        if groups and pair.c >= groups[-1][0].c * (1 - SAME_BANDWIDTH):
            groups[-1].append(pair)
        else:
            groups.append([pair])
    return groups


def distinct_pairs(
    beta: ArrayLike | None, omega_max: ArrayLike | None, pairs: Iterable[Sequence[float]] | None
) -> set[tuple[float, float]]:
    """The distinct pairs asked for, each checked."""
    if (beta is None) != (omega_max is None) or (beta is None) == (pairs is None):
        raise InputError("give either both beta and omega_max, or a list of pairs")
    if pairs is None:
        betas, omegas = (
            sorted({check_positive(name, value) for value in np.ravel(np.asarray(values, dtype=object))})
            for name, values in (("beta", beta), ("omega_max", omega_max))
        )
        limits.check(_PAIRS, len(betas) * len(omegas))
        pairs = itertools.product(betas, omegas)
    listed = list(itertools.islice(pairs, int(limits.LIMITS[_PAIRS][0]) + 1))
    limits.check(_PAIRS, len(listed))
    if not listed:
        raise InputError("a sweep needs at least 1 pair")
    for pair in listed:
        if np.shape(np.asarray(pair, dtype=object)) != (2,):
            raise InputError(f"each of the pairs must be (beta, omega_max), not {pair!r}")
    return {check_window(*pair) for pair in listed}


def on_grid(windows: set[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray, list[Pair]]:
    """The two axes, and each pair with its place on them."""
    listed = sorted(windows)
    (betas, rows), (omegas, columns) = (np.unique(axis, return_inverse=True) for axis in np.transpose(listed))
    limits.check("cells in the grid of beta and omega_max", len(betas) * len(omegas))
    return betas, omegas, [Pair(b, w, (int(i), int(j))) for (b, w), i, j in zip(listed, rows, columns, strict=True)]
