"""The continuation of a block of coupled orbitals, whose spectrum is Hermitian and positive semi-definite.

1. Turn to the basis in which G is most nearly diagonal. It turns with the orbitals, and so does the result.
2. Continue the diagonal there as scalar series, by the job's method.
3. Find the positive matrix that fits the rest of the data, and is nearest to that diagonal (`entropy`).
4. Turn back, and check the fit of each element against that element's own noise.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from slepdask.continuation.data.elements import MatrixCurves
from slepdask.continuation.flags import Flag
from slepdask.continuation.matrix.channels import Channel, Diagonal, off_diagonal
from slepdask.continuation.matrix.estimate import Estimate, Frame
from slepdask.continuation.matrix.hermitian import Components, principal_axes
from slepdask.continuation.methods.estimator import NotConvergedError
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.errors import InputError


@dataclass(frozen=True)
class Block:
    """A block's data in the input's basis, and the estimate that was made of them in that or another."""

    given: Frame
    flags: Sequence[Flag]  # of each component's data
    orientation: int  # the data's sign
    estimate: Estimate


def continue_block(data: MatrixCurves, setup: Setup, recipes: Sequence[Recipe], shared: Recipe) -> Block:
    """`recipes` are those of the diagonal elements, and `shared` holds what is true of any orbital."""
    identity = np.eye(len(data))
    diagonals = [Diagonal.of(data.diagonal(i), setup, recipe) for i, recipe in enumerate(recipes)]
    orientation = max(diagonals, key=lambda diagonal: diagonal.weights.sum()).continued.orientation
    is_complex = any(data.between(1j * identity[i], identity[j]) for i, j in combinations(range(len(data)), 2))
    given, flags = _frame(data, Components(len(data), is_complex), identity, diagonals, orientation, setup, shared)

    estimates = []
    # Known constants and moments belong to the input's orbitals, and noise alone shows no better basis.
    may_turn = all((r.moments, r.free_constant) == (shared.moments, shared.free_constant) for r in recipes)
    if may_turn and any(channel and channel.z @ channel.z > channel.limit for channel in given.off_diagonals):
        with suppress(NotConvergedError):
            estimates.append(Estimate.of(_principal_frame(data, given, orientation, setup, shared)))
            # An element mixes the delta peaks of all axes, and so may fit on the grid by itself where they do not.
            given = replace(given, grid_errors=estimates[0].frame.turned_grid_errors())
    # Turning mixes the elements' noise, so one that is far more precise than the rest may be left unfitted.
    if not estimates or _excess(given, estimates[0]) > 0:
        try:
            estimates.append(Estimate.of(given))
        except NotConvergedError:
            if not estimates:
                raise
    return Block(given, flags, orientation, min(estimates, key=lambda estimate: _excess(given, estimate)))


def _frame(
    data: MatrixCurves,
    components: Components,
    axes: np.ndarray,
    diagonals: Sequence[Diagonal | None],
    orientation: int,
    setup: Setup,
    recipe: Recipe,
) -> tuple[Frame, list[Flag]]:
    """Add the off-diagonal components to these diagonals. The flags are those of all components."""
    channels: list[Channel | None] = []
    flags = [Flag(0) if diagonal is None else diagonal.continued.flags for diagonal in diagonals]
    for i, j, unit in components.places[len(diagonals) :]:
        curves, ends = data.between(unit * axes[:, i], axes[:, j]), [d for d in (diagonals[i], diagonals[j]) if d]
        channel, own = None, Flag(0)
        if curves is not None and ends:
            # An even A has an even real part. The imaginary part is then odd.
            channel, own = off_diagonal(
                curves, ends, orientation, setup, recipe if unit == 1 else replace(recipe, even=False)
            )
        channels.append(channel)
        flags.append(own)
    return Frame(components, axes, diagonals, channels), flags


def _principal_frame(data: MatrixCurves, given: Frame, orientation: int, setup: Setup, recipe: Recipe) -> Frame:
    """The data in the basis in which their means are most nearly diagonal."""
    means = np.array([np.zeros(data.axis.size) if channel is None else channel.mean for channel in given.channels])
    if recipe.free_constant:  # which says nothing of the spectrum's axes
        constant = data.axis.constant()
        means -= np.outer(means @ constant, constant) / (constant @ constant)
    # The principal components of the curves have the same sums of squares as the curves, and are fewer.
    directions, sizes, _ = np.linalg.svd(means / np.abs(means).max(), full_matrices=False)
    axes = principal_axes(given.components.matrices(directions * sizes))

    diagonals: list[Diagonal | None] = []
    for v in axes.T:
        diagonal = None  # a matrix of lower rank has directions without weight, which hold rounding or noise
        if (curves := data.between(v, v)) is not None:
            with suppress(InputError):
                diagonal = Diagonal.of(curves, setup, recipe)
        diagonals.append(diagonal if diagonal and diagonal.continued.orientation == orientation else None)
    if not any(diagonals):
        raise NotConvergedError("no direction of the matrix has any weight")
    return _frame(data, given.components, axes, diagonals, orientation, setup, recipe)[0]


def _excess(given: Frame, estimate: Estimate) -> float:
    """How badly the estimate fits the input's elements; zero if it fits them all."""
    pairs = zip(given.channels, estimate.spectra, strict=True)
    return sum(channel.excess(spectrum * channel.problem.weights) for channel, spectrum in pairs if channel)
