"""A continuation from start to end: from a labelled ensemble to a lazy dataset, to results in memory, or to a store."""

import logging
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from slepdask import limits
from slepdask.basis import SlepianBasis
from slepdask.batch import PRELOAD
from slepdask.batch.input.frequencies import choose_grid
from slepdask.batch.input.hashing import Hashes, hashed
from slepdask.batch.input.knowledge import model_weights
from slepdask.batch.input.source import Source
from slepdask.batch.progress import Progress
from slepdask.batch.resume.copying import Copier
from slepdask.batch.resume.same_job import SameJob, stored_grid
from slepdask.batch.resume.taking_up import begun, compared, resumed, settle
from slepdask.batch.resume.update import Update, digests_file
from slepdask.batch.spectra.design import replicated, spectra_design
from slepdask.batch.spectra.graph import Solver, still_wanted
from slepdask.batch.spectra.job import Job
from slepdask.batch.spectra.size import job_seconds, plan_spectra
from slepdask.cluster.pool import Pool, ThisProcess
from slepdask.cluster.workers import Workers
from slepdask.continuation.recipe import Recipe
from slepdask.continuation.uncertainty.bounds import Windows, open_ends
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.settings import Settings
from slepdask.store.attributes import read_settings
from slepdask.store.bases import load_basis
from slepdask.store.design import Design
from slepdask.store.history import HISTORY, History
from slepdask.store.io.location import Location
from slepdask.store.spectra import KIND

CALLER = 4  # the stack level of whoever called `continue_ensemble`, from a method here
log = logging.getLogger("slepdask")


@dataclass(frozen=True)
class _Prepared:
    source: Source
    design: Design
    job: Job
    update: Update | None = None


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
            warnings.warn(
                f"{opt('regularization')} is taken as the alpha of {opt('method', 'maxent')}", SlepdaskWarning, CALLER
            )
            settings = replace(settings, method="maxent")
        self.given, self.source = settings, Source(g, settings)
        self.bases, self.storage_options = bases, storage_options
        self.plan = plan_spectra(self.source)

    def lazily(self, client: Any) -> xr.Dataset:
        """Lazy input is not read to be hashed. Only a choice of the frequencies needs the `client`, or this process."""
        from slepdask.batch.spectra.lazy import lazy_spectra  # which imports dask.array

        self.source.own_its_arrays()
        with Workers.for_job(0, PRELOAD, client) as workers:
            prepared = self._prepared(workers, self.source, None if self.source.is_lazy else self._hashes(workers))
        return prepared.design.dataset(lazy_spectra(self.source, prepared.job))

    def in_memory(self, where: Mapping[str, Any], progress: bool) -> xr.Dataset:
        source, settings = self.source, self.source.settings
        unkept = 0 if settings.keep_samples else 8 * settings.samples * settings.omega_points  # of one series
        limits.check_memory(self.plan.store_size + unkept)
        with Workers.for_job(job_seconds(source), PRELOAD, **where) as workers:
            prepared = self._prepared(workers, source, self._hashes(workers))
            pool, everything = workers.pool, np.ones(source.shape, bool)
            with Progress(progress) as shown:
                return prepared.design.dataset(Solver(pool, source, prepared.job, everything, shown).in_memory())

    def into(
        self,
        location: Location,
        where: Mapping[str, Any],
        history: History,
        *,
        overwrite: bool,
        update: bool,
        progress: bool,
    ) -> None:
        """Write, resume or update the store."""
        settle(location)
        with Workers.for_job(job_seconds(self.source), PRELOAD, **where) as workers:
            prepared = self._for_store(workers, location, overwrite, update)
            source, design, copier = prepared.source, prepared.design, Copier()
            if prepared.update is not None:
                log.info("%s", prepared.update)
                copier = prepared.update.copier
            design = replace(design, notes={**design.notes, HISTORY: history.as_file()})
            with resumed(workers, location, design, overwrite, copier) as store:
                if store is not None:
                    block_size = read_settings(store.design.attrs)["block_size"]  # a store keeps its own
                    job = replace(prepared.job, schema=store.schema, block_size=block_size, writer=store.writer)
                    wanted = still_wanted(source, store.scalars["status"])
                    with Progress(progress, store.lock) as shown:
                        Solver(workers.pool, source, job, wanted, shown).into(store)

    def planned_update(self, location: Location) -> Update | None:
        """What `into` would do to the store that is there. The input is read here, and nothing is written."""
        if begun(location, KIND, overwrite=False) is None:
            return None
        with Workers.for_job(0, PRELOAD, workers=1) as workers:
            prepared = self._for_store(workers, location, overwrite=False, update=True)
        compared(location, prepared.design, overwrite=False)
        return prepared.update

    def _for_store(self, workers: Workers, location: Location, overwrite: bool, update: bool) -> _Prepared:
        if overwrite and update:
            raise InputError(
                f"{opt('update', True)} keeps the store's results and {opt('overwrite', True)} drops them; give only "
                "one"
            )
        old, hashes = begun(location, KIND, overwrite), self._hashes(workers)
        omega = None if old is None else stored_grid(location, self.source.settings)
        if old is None or not update:
            return self._prepared(workers, self.source, hashes, omega)
        changes = Update.of(self._reading(workers), self.source, hashes, location)
        workers.expect(job_seconds(self.source) * changes.share_to_solve(self.source.settings, old))
        prepared = self._prepared(
            workers, changes.source, replace(hashes, series=changes.digests), omega, old["fingerprint"]
        )
        return replace(prepared, update=changes)

    def _reading(self, workers: Workers) -> Pool:
        """Lazy input is read by the workers. Other input is checked here, before any cluster starts."""
        return workers.pool if self.source.is_lazy else ThisProcess()

    def _hashes(self, workers: Workers) -> Hashes:
        return hashed(self._reading(workers), self.source)

    def _prepared(
        self,
        workers: Workers,
        source: Source,
        hashes: Hashes | None,
        omega: np.ndarray | None = None,
        updated: str | None = None,
    ) -> _Prepared:
        """Choose the frequencies, unless they are a store's, and all that depends on them.

        `updated` is the fingerprint of the store that the source is an update of.
        """
        settings = source.settings
        moments = ({} if settings.norm is None else {0: settings.norm}) | settings.moments
        recipe = Recipe(
            method=settings.method, regularization=settings.regularization, moments=moments, even=settings.even
        )
        omega = choose_grid(workers, source, recipe) if omega is None else omega
        recipe = replace(recipe, model=model_weights(settings.default_model, omega))
        if windows := list(settings.windows.values()):
            ends = open_ends(settings.record())
            recipe = replace(recipe, windows=Windows.of(windows, omega, settings.sharp_windows, ends))
        same_job = SameJob(source, self.given, omega, recipe.model, updated)
        design = spectra_design(source, omega, recipe, hashes.whole if hashes else None, same_job.compare)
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
        return _Prepared(source, replace(design, notes=digests_file(hashes.series)) if hashes else design, job)

    def _loaded_bases(self, omega_max: float) -> dict[float, SlepianBasis]:
        """A basis that the user's store lacks is reported now."""
        if self.bases is None:
            return {}
        settings = self.source.settings
        if settings.zero_temperature:
            raise InputError(f"the zero-temperature kernel has no Slepian basis; leave out {opt('bases')}")
        return {
            beta: load_basis(self.bases, beta, omega_max, settings.statistics, storage_options=self.storage_options)
            for beta in {axis.beta for axis in self.source.axes()}
        }
