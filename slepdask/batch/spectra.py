"""A continuation from start to end: from a labelled ensemble to a lazy dataset, to results in memory, or to a store."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask import limits
from slepdask.basis import SlepianBasis
from slepdask.batch.dispatch import Dispatch
from slepdask.batch.frequencies import choose_grid
from slepdask.batch.gathering import InMemory, InStore
from slepdask.batch.input_series import Source
from slepdask.batch.job import Job
from slepdask.batch.job_size import job_seconds, plan_spectra
from slepdask.batch.progress import Progress
from slepdask.batch.resume import resumed, settle
from slepdask.batch.same_job import SameJob, stored_grid
from slepdask.batch.settings import Settings
from slepdask.batch.spectra_blueprint import input_hash, replicated, spectra_design
from slepdask.batch.spectra_recovery import SPECTRA
from slepdask.cluster.workers import ThisProcess, Workers
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.recipe import Recipe
from slepdask.continuation.uncertainty.bounds import Windows, open_ends
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.store.attributes import read_settings
from slepdask.store.bases import load_basis
from slepdask.store.blueprint import Design
from slepdask.store.location import Location

CALLER = 4  # the stack level of whoever called `continue_ensemble`, from a method here


class Continuation:
    """A job whose input and settings have been checked. `where` has the keywords that choose a cluster."""

    def __init__(
        self,
        g: xr.DataArray,
        settings: Settings,
        bases: str | Path | xr.Dataset | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        if settings.method == "auto" and settings.regularization is not None:
            warnings.warn("--regularization is taken as the alpha of --method maxent", SlepdaskWarning, CALLER)
            settings = settings.model_copy(update={"method": "maxent"})
        self.given, self.source = settings, Source(g, settings)
        self.bases, self.storage_options = bases, storage_options
        self.plan = plan_spectra(self.source)

    def lazily(self, client: Any) -> xr.Dataset:
        """Lazy input is not read to be hashed. Only a choice of the frequencies needs the `client`, or this process."""
        from slepdask.batch.graph import lazy_spectra  # which imports dask.array

        with Workers.for_job(0, client) as workers:
            data_hash = None if self.source.is_lazy else input_hash(ThisProcess(), self.source)
            design, job = self._prepared(workers, data_hash)
        return design.dataset(lazy_spectra(self.source, job))

    def in_memory(self, where: Mapping[str, Any], progress: bool) -> xr.Dataset:
        settings = self.source.settings
        unkept = 0 if settings.keep_samples else 8 * settings.samples * settings.omega_points  # of one series
        limits.check_memory(self.plan.store_size + unkept)
        with Workers.for_job(job_seconds(self.source), **where) as workers:
            design, job = self._prepared(workers, self._hash(workers))
            pool, results = workers.pool, InMemory(job)
            with Progress(progress) as shown:
                Dispatch(self.source, job, results, shown).run(pool)
        texts = {name: values.astype("T") for name, values in results.table.items() if values.dtype == object}
        return design.dataset(results.table | texts)

    def into(self, location: Location, overwrite: bool, where: Mapping[str, Any], progress: bool) -> None:
        """Write or resume the store."""
        settle(location)
        with Workers.for_job(job_seconds(self.source), **where) as workers:
            omega = None if overwrite else stored_grid(location, self.source.settings)
            design, job = self._prepared(workers, self._hash(workers), omega)
            with resumed(workers, location, design, overwrite, SPECTRA) as store:
                if store is not None:
                    block_size = read_settings(store.design.attrs)["block_size"]  # a store keeps its own
                    job = replace(
                        job, schema=store.schema, block_size=block_size, writer=store.writer, is_new=store.is_new
                    )
                    with Progress(progress, store.lock) as shown:
                        pool = workers.pool
                        Dispatch(self.source, job, InStore(store, pool.threads), shown).run(pool)

    def _hash(self, workers: Workers) -> str:
        """Lazy input is read by the workers. Other input is checked here, before any cluster starts."""
        return input_hash(workers.pool if self.source.is_lazy else ThisProcess(), self.source)

    def _prepared(self, workers: Workers, data_hash: str | None, omega: np.ndarray | None = None) -> tuple[Design, Job]:
        """Choose the frequencies, unless they are a store's, and all that depends on them."""
        source, settings = self.source, self.source.settings
        moments = ({} if settings.norm is None else {0: settings.norm}) | settings.moments
        recipe = Recipe(
            method=settings.method, regularization=settings.regularization, moments=moments, even=settings.even
        )
        omega = choose_grid(workers, source, recipe) if omega is None else omega
        recipe = replace(recipe, model=_default_model(settings.default_model, omega))
        if windows := list(settings.windows.values()):
            ends = open_ends(settings.record())
            recipe = replace(recipe, windows=Windows.of(windows, omega, settings.sharp_windows, ends))
        design = spectra_design(source, omega, recipe, data_hash, SameJob(source, self.given, omega, recipe).compare)
        job = Job(
            schema=design.schema,
            recipe=recipe,
            omega=omega,
            statistics=str(settings.statistics),
            seed=settings.seed,
            block_size=settings.block_size,
            quantiles=settings.quantiles,
            replicated=replicated(source),
            bases=self._loaded_bases(float(np.abs(omega).max())),
        )
        return design, job

    def _loaded_bases(self, omega_max: float) -> dict[float, SlepianBasis]:
        """A basis that the user's store lacks is reported now."""
        if self.bases is None:
            return {}
        source = self.source
        if source.settings.zero_temperature:
            raise InputError("the zero-temperature kernel has no Slepian basis; leave out --bases")
        return {
            beta: load_basis(
                self.bases, beta, omega_max, source.settings.statistics, storage_options=self.storage_options
            )
            for beta in {source.axis(index).beta for index in source.indices()}
        }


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
