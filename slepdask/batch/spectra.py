"""`continue_ensemble`: from a labelled ensemble to a store of spectra."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client

from slepdask import limits
from slepdask.batch import fitting, graph
from slepdask.batch.frequencies import choose_grid
from slepdask.batch.input_series import Source
from slepdask.batch.job_size import Plan, plan_spectra
from slepdask.batch.resume import Workers, resumed
from slepdask.batch.settings import Settings
from slepdask.batch.spectra_blueprint import spectra_design
from slepdask.batch.tasks import Job
from slepdask.continuation.axis import Axis
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.uncertainty.bounds import Windows
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.store import opening, spectra
from slepdask.store.bases import load_basis
from slepdask.store.location import Location, Memory
from slepdask.store.report import complaints


def continue_ensemble(
    g: xr.DataArray,
    *,
    store: str | Path | None = None,
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Mapping[str, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = False,
    error: xr.DataArray | np.ndarray | float | None = None,
    covariance: xr.DataArray | np.ndarray | None = None,
    sign: xr.DataArray | np.ndarray | None = None,
    bases: str | Path | xr.Dataset | None = None,
    **options: Any,
) -> xr.Dataset:
    """Continue every series of `g`, and replicates of each, to real frequency.

    `g` has dimensions (bin, ..., tau) or (bin, ..., matsubara), or no `bin` if it is a mean; see
    `slepdask.ensemble`. `error`, `covariance` and `sign` replace those that it carries. `options` are
    the fields of `slepdask.batch.settings.Settings`, such as `beta`, `omega_max` and `samples`.

    With `store`, a folder or a URL opened with `storage_options`, workers write the results there and the
    dataset returned is lazy; the same call again resumes. Without, they are gathered in memory. The work runs
    on `client`, on `scheduler`, on the `cluster` that a job file's [cluster] table would describe, on the
    active client, or else on `workers` local processes. `bases` is a store from `build_bases`.

    Bad input raises `InputError`. A series that fails is marked in `status`, with a warning.
    """
    location = Location.of(store, storage_options)
    running = Workers(client, workers, scheduler, cluster)
    g = _with_noise(g, error, covariance, sign)
    result = write_spectra(g, options, location, running, overwrite, progress, bases, storage_options)
    return result.load() if store is None else opening.open_store(location, chunks={})


def write_spectra(
    g: xr.DataArray,
    options: Mapping[str, Any],
    location: Location,
    running: Workers,
    overwrite: bool,
    progress: bool,
    bases: str | Path | xr.Dataset | None,
    storage_options: Mapping[str, Any] | None,
) -> xr.Dataset:
    """The work of `continue_ensemble`. The store comes back opened once, without Dask, as the command needs it."""
    source = Source(g, Settings.of(options))
    settings = source.settings
    plan = plan_spectra(source)
    if isinstance(location, Memory):
        unkept = 0 if settings.keep_samples else 8 * settings.samples * settings.omega_points  # of one series
        limits.check_memory(plan.store_size + unkept)
    opening.check_destination(location)
    if settings.method == "auto" and settings.regularization is not None:
        warnings.warn("--regularization is taken as the alpha of --method maxent", SlepdaskWarning, 3)
        settings = settings.model_copy(update={"method": "maxent"})
    moments = ({} if settings.norm is None else {0: settings.norm}) | settings.moments
    recipe = Recipe(settings.method, settings.regularization, moments, settings.even)

    with running:
        digests = _digests(running, source)
        omega = choose_grid(running, source, recipe)
        omega = omega if overwrite else _as_stored(location, omega)
        windows = (
            Windows.of(list(settings.windows.values()), omega, settings.sharp_windows) if settings.windows else None
        )
        recipe = replace(recipe, model=_default_model(settings.default_model, omega), windows=windows)
        setup_for = _setups(bases, storage_options, source, omega, recipe.method)
        with resumed(running, location, spectra_design(source, settings, omega, recipe, digests), overwrite) as target:
            if target is not None:
                block_size, table = target.schema.chunks["sample"], frozenset(target.table)
                job = Job(
                    recipe, omega, settings.seed, settings.samples, block_size, settings.quantiles, table, target.writer
                )
                graph.run_series(running.pool, source, job, target, setup_for, progress)

    result = opening.open_store(location)
    for complaint in complaints(result):
        warnings.warn(complaint, SlepdaskWarning, 3)
    return result


def plan_ensemble(g: xr.DataArray, **options: Any) -> Plan:
    """The tasks, memory per task, store size and file count of `continue_ensemble` with these settings."""
    return plan_spectra(Source(g, Settings.of(options)))


def _digests(running: Workers, source: Source) -> list[str]:
    """The hash of each series, which is checked on the way. Lazy input is read by the workers, 32 MiB a task."""
    calls = ((partial(fitting.digest, source.name(index)), source.curves(index)) for index in source.indices())
    if not source.is_lazy:
        return [digest(curves) for digest, curves in calls]
    return running.pool.map("digest", calls, min(max(2**25 // source.series_bytes, 1), 64))


def _with_noise(g: xr.DataArray, error: Any, covariance: Any, sign: Any) -> xr.DataArray:
    try:
        if error is not None:
            error = error if isinstance(error, xr.DataArray) else g.copy(data=np.broadcast_to(error, g.shape))
            g = g.assign_coords(error=xr.align(g, error, join="exact")[1].variable)
        if sign is not None:
            g = g.assign_coords(sign=sign.variable if isinstance(sign, xr.DataArray) else ("bin", np.asarray(sign)))
    except ValueError as mismatch:
        raise InputError(f"`error` or `sign` does not match the data: {mismatch}") from None
    if (error is not None or covariance is not None) and g.sizes.get("bin", 1) > 1:
        raise InputError("bins carry their own errors; `error` and `covariance` are for a mean")
    if error is not None or covariance is not None:
        g = g.assign_attrs(covariance=covariance)
    return g


def _as_stored(location: Location, omega: np.ndarray) -> np.ndarray:
    """The grid of the store that is being resumed, if it differs from this one only by another machine's rounding."""
    try:
        stored = opening.open_store(location, spectra.KIND)["omega"].values
    except InputError:
        return omega
    return stored if stored.shape == omega.shape and np.allclose(stored, omega, rtol=1e-9, atol=0) else omega


def _default_model(model: Any, omega: np.ndarray) -> np.ndarray | None:
    """The default model's weight at each frequency; None where it is matched to the data."""
    if isinstance(model, str):
        return quadrature_weights(omega) if model == "flat" else None
    if callable(model):
        density = np.broadcast_to(np.asarray(model(omega), float), omega.shape)
    else:
        try:
            at, values = np.array((model["omega"], model) if isinstance(model, xr.DataArray) else model, float)
            order = np.argsort(at)
            density = np.interp(omega, at[order], values[order], left=0, right=0)
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError("a default model is a function of omega or a pair (omega, values)") from None
    if not np.isfinite(density).all() or density.min() < 0 or density.max() == 0:
        raise InputError("the default model must be finite, non-negative, and somewhere positive in the omega range")
    return quadrature_weights(omega) * np.maximum(density, 1e-10 * density.max())


def _setups(
    bases: Any, storage_options: Mapping[str, Any] | None, source: Source, omega: np.ndarray, method: str
) -> Callable[[Axis], Setup | None]:
    """An axis' set-up from a store of bases, or None to leave it to the workers. A missing basis is reported now."""
    if bases is None:
        return lambda axis: None
    if source.settings.zero_temperature:
        raise InputError("the zero-temperature kernel has no Slepian basis; leave out --bases")
    axes = {id(axis): axis for axis in map(source.axis, source.indices())}
    found = {
        beta: load_basis(
            bases, beta, float(np.abs(omega).max()), source.settings.statistics, storage_options=storage_options
        )
        for beta in {axis.beta for axis in axes.values()}
    }
    build = lru_cache(64)(lambda key: Setup.build(axes[key], omega, method, found[axes[key].beta]))
    return lambda axis: build(id(axis))
