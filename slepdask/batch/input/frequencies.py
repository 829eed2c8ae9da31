"""The grid of real frequencies of a job."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from slepdask.basis import MAX_BETA_OMEGA
from slepdask.batch.input.cutting import Loaded, for_each_series
from slepdask.batch.input.source import Source
from slepdask.cluster.environment import numerical
from slepdask.cluster.workers import Workers
from slepdask.continuation.data.elements import MatrixCurves
from slepdask.continuation.extent import Extent, common_grid, common_range, series_extent
from slepdask.continuation.fitting import FAILURES
from slepdask.continuation.grid import TIME_STEP, is_symmetric, longest_time, sinh_grid
from slepdask.continuation.recipe import Recipe
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.settings import Settings
from slepdask.store.tiling import Cell

LARGEST_EXPONENT = 300.0  # of the kernel at zero temperature, so that its square is a number
LAST_RESORT = 10.0  # omega_max times the longest time, if no series can be used; each will fail with its own reason


def choose_grid(workers: Workers, source: Source, recipe: Recipe) -> np.ndarray:
    """The user's grid, or one over the user's range, or one that follows the data."""
    settings = source.settings
    time, beta = np.max([(longest_time(axis), axis.beta) for axis in source.axes()], axis=0)
    if settings.omega is not None:
        omega = np.array(settings.omega)
    elif settings.omega_max is None and (extents := _extents(workers, source, recipe)):
        omega = _chosen_grid(extents, settings)
    else:
        high = settings.omega_max or max(settings.omega_min or 0, 0) + LAST_RESORT / time
        low = 0.0 if settings.zero_temperature else -high
        low = low if settings.omega_min is None else settings.omega_min
        omega = sinh_grid(low, high, settings.omega_points, TIME_STEP / time)
    _check(omega, settings, beta)
    return omega


def _extents(workers: Workers, source: Source, recipe: Recipe) -> list[Extent]:
    """The needs of every usable series that has a non-negative spectrum."""
    recipe = replace(recipe, free_constant=bool(source.settings.self_energy))
    found = for_each_series(workers.pool, source, "propose_range", partial(propose_range, recipe))
    return [extent for extent in found.flat if extent is not None]


@numerical
def propose_range(recipe: Recipe, loaded: Loaded, cell: Cell) -> Extent | None:
    """What this series needs. Nothing if it lies off a matrix's diagonal, or is unusable, which its fit will report."""
    if not loaded.part.is_diagonal(cell):
        return None
    try:
        curves, axis = loaded.curves(cell), loaded.part.axis(cell)
        recipe = replace(recipe, moments=recipe.moments | loaded.part.moments(cell))
        curves = MatrixCurves.of([curves], axis).diagonal(0)  # its real part, if it is of a complex matrix in tau
        return series_extent(curves, axis, recipe)
    except FAILURES:
        return None


def _chosen_grid(extents: Sequence[Extent], settings: Settings) -> np.ndarray:
    low, high = common_range(extents)
    chosen = f"omega_max = {high:.4g} was chosen from the data; {opt('omega_max')} sets it"
    if settings.omega_min is not None:
        low = settings.omega_min
        if low >= high:
            raise InputError(f"{opt('omega_min', low)} lies above the range of the data's weight, {high:.4g}")
    elif settings.zero_temperature and low < 0:
        chosen += f". The correlator grows, so the range begins at {low:.4g}; {opt('omega_min')} sets that"
    warnings.warn(chosen, SlepdaskWarning, 7)
    return common_grid(extents, low, high, settings.omega_points)


def _check(omega: np.ndarray, settings: Settings, beta: float) -> None:
    """Refuse a grid that the other settings cannot work on."""
    if settings.even and not is_symmetric(omega):
        raise InputError("an even spectrum needs an omega grid that is symmetric about zero")
    if settings.zero_temperature and -omega[0] * beta > LARGEST_EXPONENT:
        raise InputError(
            f"weight at omega = {omega[0]:g} would grow by exp({-omega[0] * beta:.0f}) over these times, which no "
            f"number can hold; give an {opt('omega_min')} above {-LARGEST_EXPONENT / beta:.4g}"
        )
    if settings.method == "spm-slepian" and (settings.zero_temperature or beta * np.abs(omega).max() > MAX_BETA_OMEGA):
        raise InputError(f"spm-slepian needs a finite temperature and beta omega_max <= {MAX_BETA_OMEGA:g}")
