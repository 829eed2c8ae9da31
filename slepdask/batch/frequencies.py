"""The grid of real frequencies of a job."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from slepdask.basis import MAX_BETA_OMEGA
from slepdask.batch.input_series import Source
from slepdask.batch.resume import Workers
from slepdask.batch.settings import Settings
from slepdask.cluster.environment import numerical
from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves, measure
from slepdask.continuation.data.tails import measured_points
from slepdask.continuation.extent import Extent, common_grid, common_range, needed_extent
from slepdask.continuation.grid import TIME_STEP, is_symmetric, longest_time, sinh_grid
from slepdask.continuation.recipe import Recipe
from slepdask.errors import InputError, SlepdaskWarning

LARGEST_EXPONENT = 300.0  # of the kernel at zero temperature, so that its square is a number
LAST_RESORT = 10.0  # omega_max times the longest time, if no series can be used; each will fail with its own reason


def choose_grid(running: Workers, source: Source, recipe: Recipe) -> np.ndarray:
    """The user's grid, or one over the user's range, or one that follows the data."""
    settings, axes = source.settings, [source.axis(index) for index in source.indices()]
    time = max(longest_time(axis) for axis in axes)
    if settings.omega is not None:
        omega = np.array(settings.omega)
    elif settings.omega_max is None and (extents := _extents(running, source, recipe)):
        omega = _chosen_grid(extents, settings)
    else:
        high = settings.omega_max or max(settings.omega_min or 0, 0) + LAST_RESORT / time
        low = 0.0 if settings.zero_temperature else -high
        low = low if settings.omega_min is None else settings.omega_min
        omega = sinh_grid(low, high, settings.omega_points, TIME_STEP / time)
    _check(omega, settings, max(axis.beta for axis in axes))
    return omega


def _extents(running: Workers, source: Source, recipe: Recipe) -> list[Extent]:
    """The needs of every usable series that has a non-negative spectrum."""
    recipe = replace(recipe, free_constant=bool(source.settings.self_energy))
    diagonal = [index for index in source.indices() if len(source.elements(index)) == 1]
    calls = ((partial(propose_range, source.axis(index), recipe), source.curves(index)) for index in diagonal)
    return [extent for extent in running.pool.map("propose_range", calls, 1) if extent is not None]


@numerical
def propose_range(axis: Axis, recipe: Recipe, curves: Curves) -> Extent | None:
    """What this series needs; nothing if it is unusable, which its own fit will report."""
    try:
        kept = measured_points([curves], axis)
        curves, axis = curves.select(kept), axis.select(kept)
        return needed_extent(measure(curves, axis, recipe.free_constant)[0], axis, recipe)
    except InputError:
        return None


def _chosen_grid(extents: Sequence[Extent], settings: Settings) -> np.ndarray:
    low, high = common_range(extents)
    chosen = f"omega_max = {high:.4g} was chosen from the data; --omega-max sets it"
    if settings.omega_min is not None:
        low = settings.omega_min
        if low >= high:
            raise InputError(f"--omega-min {low:g} lies above the range of the data's weight, {high:.4g}")
    elif settings.zero_temperature and low < 0:
        chosen += f". The correlator grows, so the range begins at {low:.4g}; --omega-min sets that"
    warnings.warn(chosen, SlepdaskWarning, 5)
    return common_grid(extents, low, high, settings.omega_points)


def _check(omega: np.ndarray, settings: Settings, beta: float) -> None:
    """Refuse a grid that the other settings cannot work on."""
    if settings.even and not is_symmetric(omega):
        raise InputError("an even spectrum needs an omega grid that is symmetric about zero")
    if settings.zero_temperature and -omega[0] * beta > LARGEST_EXPONENT:
        raise InputError(
            f"weight at omega = {omega[0]:g} would grow by exp({-omega[0] * beta:.0f}) over these times, which no "
            f"number can hold; give an --omega-min above {-LARGEST_EXPONENT / beta:.4g}"
        )
    if settings.method == "spm-slepian" and (settings.zero_temperature or beta * np.abs(omega).max() > MAX_BETA_OMEGA):
        raise InputError(f"spm-slepian needs a finite temperature and beta omega_max <= {MAX_BETA_OMEGA:g}")
