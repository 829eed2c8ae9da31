"""The steps `fit`, `scatter` and `write`; `replicates` has a module of its own, and `graph` joins them.

All but `write` act on one batch of series. Each can run twice.
"""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from slepdask.batch.input.cutting import Loaded, groups, members
from slepdask.batch.spectra import scatter
from slepdask.batch.spectra.job import Fits, Job, Replicates
from slepdask.batch.spectra.replicates import remove_scratch, without_rows
from slepdask.cluster.environment import numerical
from slepdask.continuation import fitting
from slepdask.continuation.axis import Axis
from slepdask.continuation.fitting import FittedGroup
from slepdask.continuation.recipe import Setup
from slepdask.continuation.status import Status
from slepdask.errors import InputError, unknown
from slepdask.store import ledger
from slepdask.store.ledger import Solved
from slepdask.store.schema import Values
from slepdask.store.spectra import NAMES
from slepdask.store.tiling import Box, Cell, Position
from slepdask.store.verdicts import verdicts


@numerical
def fit(job: Job, box: Box, wanted: np.ndarray, load: Callable[[Any], Loaded], data: Any) -> Fits:
    """Continue the mean of each group in the box that has a `wanted` series."""
    loaded, schema = load(data), job.schema
    absent = loaded.part.absent()
    values = schema.blank([*schema.scalars, *schema.vectors], wanted.shape)
    fitted, found, each = np.zeros(wanted.shape, bool), [], groups(loaded.part)
    for cells in (members(loaded.part, each.box(position)) for position in each):
        if not any(wanted[cell] for cell in cells):
            continue
        group = _fit_group(job, loaded, cells, absent)
        found.append((cells, group))
        for cell, mean in zip(cells, group.values, strict=True):
            if wanted[cell]:
                fitted[cell] = "status" not in mean
                _enter(values, cell, mean | _derived(job, mean) if fitted[cell] else mean)
    values["verdict"] = verdicts(np.where(fitted, Status.DONE, values["status"]), values["warnings"])
    return Fits(replace(job, bases={}), box, values, found, wanted, fitted)


def _fit_group(job: Job, loaded: Loaded, cells: list[Cell], absent: np.ndarray) -> FittedGroup:
    part, reason = loaded.part, next(filter(None, map(loaded.part.unreadable, cells)), "")
    if not reason and all(absent[cell] for cell in cells):
        return FittedGroup([{"status": int(Status.MISSING)} for _ in cells])
    if any(absent[cell] for cell in cells):
        return _failed(InputError(reason or "the input lacks some elements of this matrix"), cells)
    try:
        own, curves = [part.member(cell, job.omega) for cell in cells], [loaded.curves(cell) for cell in cells]
    except InputError as error:
        if not part.keeps_going:
            raise
        return _failed(error, cells)
    self_energy = bool(part.settings.self_energy)
    return fitting.fit_group(own, curves, recipe=job.recipe, self_energy=self_energy, setup_for=partial(_setup, job))


def _failed(error: InputError, cells: list[Cell]) -> FittedGroup:
    return FittedGroup([fitting.failure(error) for _ in cells])


def _setup(job: Job, axis: Axis) -> Setup:
    return _built_setup(pickle.dumps((axis, job.omega, job.recipe.method, job.bases.get(axis.beta))))


@lru_cache(maxsize=8)
def _built_setup(arguments: bytes) -> Setup:
    return Setup.build(*pickle.loads(arguments))


def _enter(values: Values, cell: Cell, found: Mapping[str, Any]) -> None:
    """A result that this job has no variable for is dropped. One that no job has a variable for is misspelt."""
    for name, value in found.items():
        if name in values:
            values[name][cell] = value
        elif name not in NAMES:
            raise LookupError(unknown("result", name, NAMES))


def _derived(job: Job, mean: Mapping[str, Any]) -> dict[str, Any]:
    """What is linear in the mean's spectrum."""
    found = scatter.linear(job, {name: np.asarray(mean.get(name, 0.0))[None] for name in scatter.stems(job)})
    derived = {"window_weight": found["window"][0]} if "window" in found else {}
    if "self_energy_real" in found:
        derived["self_energy"] = found["self_energy_real"][0] + 1j * found["self_energy_imag"][0]
    return derived


@numerical
def with_scatter(fits: Fits, *solved: Replicates) -> Solved:
    """The step `scatter`, for replicates that are few enough for one task."""
    return completed(fits, without_rows(*solved), scatter.at_once(fits, solved))


def completed(fits: Fits, solved: Replicates, *found: scatter.Found) -> Solved:
    """The batch's results: those of the means, with the scatter and with the status that the replicates give."""
    job, values = fits.job, {name: array.copy() for name, array in fits.values.items()}
    for cell, own in ((cell, own) for some in found for cell, own in some.items() if fits.fitted[cell]):
        band = scatter.widened(job, values["spectrum_lower"][cell], values["spectrum_upper"][cell], own)
        _enter(values, cell, scatter.as_values(job, own) | band | _status(job.samples, own.count))
    for cell, failure in solved.failures.items():
        _enter(values, cell, {variable.name: variable.fill for variable in job.schema.variables} | dict(failure))
    values["verdict"] = verdicts(values["status"], values["warnings"])
    return Solved(fits.box, values, solved.checksums)


def _status(samples: int, converged: int) -> dict[str, Any]:
    if converged == samples:
        return {"converged_samples": converged, "status": Status.DONE}
    message = f"{samples - converged} of {samples} replicates did not converge; the scatter leaves them out"
    return {"converged_samples": converged, "status": Status.REPLICATES_NOT_CONVERGED, "message": message}


def write(job: Job, position: Position, *solved: Solved) -> Values:
    """Write the chunk of each vector, and then their record. Returns the chunk's scalars."""
    assert job.writer is not None
    scalars = ledger.write_chunk(job.writer, position, *solved)
    for batch in solved:
        remove_scratch(job, batch.box)
    return scalars
