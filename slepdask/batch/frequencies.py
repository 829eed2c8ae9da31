"""The grid of real frequencies of a job."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from slepdask.basis import MAX_BETA_OMEGA
from slepdask.batch.input_series import Source
from slepdask.batch.resume import Workers
from slepdask.cluster.environment import numerical
from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves, measure
from slepdask.continuation.grid import default_grid, is_symmetric
from slepdask.continuation.recipe import Recipe
from slepdask.continuation.series import needed_range
from slepdask.errors import InputError, SlepdaskWarning


def choose_grid(running: Workers, source: Source, recipe: Recipe) -> np.ndarray:
    """The user's grid, or the default one for the coldest series."""
    settings, axes = source.settings, [source.axis(index) for index in source.indices()]
    beta, omega_max = max(axis.beta for axis in axes), settings.omega_max
    if settings.omega is not None:
        omega = np.array(settings.omega)
    else:
        if omega_max is None:
            diagonal = [i for i in source.indices() if len(source.elements(i)) == 1]
            calls = (
                (partial(propose_range, source.axis(i), recipe, bool(settings.self_energy)), source.curves(i))
                for i in diagonal
            )
            omega_max = max(running.pool.map("propose_range", calls, 1)) or 10 / beta
            warnings.warn(
                f"omega_max = {omega_max:.4g} was chosen from the data; --omega-max sets it", SlepdaskWarning, 4
            )
        omega = default_grid(beta, omega_max, settings.omega_points, bool(settings.zero_temperature))
    if settings.even and not is_symmetric(omega):
        raise InputError("an even spectrum needs an omega grid that is symmetric about zero")
    if settings.zero_temperature and omega[0] < 0:
        raise InputError("at zero temperature the omega grid cannot hold negative frequencies")
    if settings.method == "spm-slepian" and (settings.zero_temperature or beta * np.abs(omega).max() > MAX_BETA_OMEGA):
        raise InputError(f"spm-slepian needs a finite temperature and beta omega_max <= {MAX_BETA_OMEGA:g}")
    return omega


@numerical
def propose_range(axis: Axis, recipe: Recipe, free_constant: bool, curves: Curves) -> float:
    """The omega_max that this series needs; 0 if it is unusable, which its own fit will report."""
    try:
        return needed_range(measure(curves, axis, free_constant)[0], axis, replace(recipe, free_constant=free_constant))
    except InputError:
        return 0.0
