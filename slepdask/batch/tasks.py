"""The steps of a continuation, which are the same in a lazy dataset, in memory and with a store:

    fit ─┬─ replicates ─┬─ bands ─ finish
         └─ replicates ─┘

Each acts on one tile and can run twice. With a store they skip the series and the replicates that it holds.
"""

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from slepdask.batch import bands
from slepdask.batch.job import Fits, Job, Run
from slepdask.batch.replicate_chunks import ReplicateChunks, are_written
from slepdask.batch.tile_input import Loaded, groups, members
from slepdask.cluster.environment import numerical
from slepdask.cluster.steps import AtOnce, Steps, merged
from slepdask.continuation import fitting
from slepdask.continuation.axis import Axis
from slepdask.continuation.fitting import FAILURES, FittedGroup, Member
from slepdask.continuation.recipe import Setup
from slepdask.continuation.status import Status
from slepdask.store import slabs
from slepdask.store.ledger import Record
from slepdask.store.tiling import Box, Cell, Position, inside, shape_of
from slepdask.store.verdicts import verdicts
from slepdask.store.zarr_arrays import Values

HELD_BYTES = 2**26  # of replicates that a task keeps for its own bands rather than read them back


@numerical
def fit(job: Job, tile: Position, loaded: Loaded, only: Position | None = None) -> Fits:
    """Continue the mean of each group in the tile that is not finished, or of the one at the position `only`."""
    box, part = job.schema.tiles.box(tile), loaded.part
    before = None if job.writer is None else slabs.read_part(job.writer, tile)
    values = slabs.blank_part(job.schema, box) if before is None else {k: v.copy() for k, v in before.values.items()}
    live, fitted, each = np.zeros(part.shape, bool), [], groups(part)
    for position in each if only is None else [only]:
        cells = members(part, each.box(position))
        if all(values["status"][cell] != Status.PENDING for cell in cells):
            continue
        group = fitting.fit_group(
            [Member(axis=part.axis(c), measured=part.measured(c), constant=part.constant(c)) for c in cells],
            [loaded.curves(cell) for cell in cells],
            recipe=job.recipe,
            self_energy=bool(part.settings.self_energy),
            setup_for=partial(_setup, job),
        )
        fitted.append((cells, group))
        for cell, found in zip(cells, group.values, strict=True):
            if values["status"][cell] == Status.PENDING:
                live[cell] = "status" not in found
                _enter(values, cell, found | _derived(job, found) if live[cell] else found)
    values["verdict"] = verdicts(np.where(live, Status.DONE, values["status"]), values["warnings"])
    fits = Fits(
        tile=tile,
        box=box,
        values=values,
        groups=fitted,
        live=live,
        chunks={} if before is None else before.chunks,
        has_replicates=before is not None or not job.is_new,
    )
    return _begin(job, fits, before) if are_written(job) else fits


def _setup(job: Job, axis: Axis) -> Setup:
    return _built_setup(pickle.dumps((axis, job.omega, job.recipe.method, job.bases.get(axis.beta))))


@lru_cache(maxsize=8)
def _built_setup(arguments: bytes) -> Setup:
    return Setup.build(*pickle.loads(arguments))


def _enter(values: Values, cell: Cell, found: Mapping[str, Any]) -> None:
    """A result that the store has no variable for is dropped."""
    for name in found.keys() & values.keys():
        values[name][cell] = found[name]


def _derived(job: Job, mean: Mapping[str, Any]) -> dict[str, Any]:
    """What is linear in the mean's spectrum."""
    found = bands.linear(job, {name: np.asarray(mean.get(name, 0.0))[None] for name in bands.stems(job)})
    derived = {"window_weight": found["window"][0]} if "window" in found else {}
    if "self_energy_real" in found:
        derived["self_energy"] = found["self_energy_real"][0] + 1j * found["self_energy_imag"][0]
    return derived


def _begin(job: Job, fits: Fits, before: Record | None) -> Fits:
    """Remove the replicates that another estimator made, and record whose the next ones are."""
    assert job.writer is not None
    if before is None and len(job.spans) == 1:  # its chunks are written once, whole, and then recorded
        return replace(fits, has_replicates=False)
    noted = slabs.blank_part(job.schema, fits.box) if before is None else before.values
    changed = np.any([noted[name] != fits.values[name] for name in slabs.MAKER], axis=0)
    foreign = np.asarray(changed | (fits.values["status"] > Status.DONE) & (noted["status"] == Status.PENDING))
    if foreign.any():
        if fits.has_replicates:
            ReplicateChunks(job, fits.box).forget(foreign)
        slabs.write_part(job.writer, fits.tile, noted | {name: fits.values[name] for name in slabs.MAKER}, fits.chunks)
    return fits


@numerical
def replicates(spans: range, job: Job, fits: Fits, hold: bool = False) -> Run:
    """Solve what is missing of these spans. The result holds them if they are not written, or if asked to `hold`."""
    stored = ReplicateChunks(job, fits.box) if are_written(job) else None
    blocks, failures = [], dict[Cell, Any]()
    for first in spans:
        span = job.span(first)
        if stored is not None and fits.has_replicates:
            block = stored.read(first)
        else:
            shape = (*fits.live.shape, span.stop - first)
            block = {v.name: v.blank((*shape, *[job.omega.size] * ("omega" in v.dims))) for v in job.replicated}
        solved = False
        for cells, group in fits.groups:
            try:
                solved |= _solve_missing(job, group, cells, fits.live, block, span)
            except FAILURES as error:
                failures |= {cell: fitting.failure(error) for cell in cells if fits.live[cell]}
        if stored is not None and solved:
            stored.write(first, block)
        if stored is None or hold:
            blocks.append(block)
    return Run(
        spans=spans,
        blocks=blocks if stored is None or hold else None,
        chunks={} if stored is None else stored.checksums,
        failures=failures,
    )


def _solve_missing(
    job: Job, group: FittedGroup, cells: list[Cell], live: np.ndarray, block: Values, span: slice
) -> bool:
    """Fill in the group's rows of the block that are NaN, and return whether there were any."""
    missing = np.zeros((len(cells), span.stop - span.start), bool)
    for i, cell in enumerate(cells):
        for rows in block.values() if live[cell] else ():
            missing[i] |= np.isnan(rows[cell].reshape(missing.shape[1], -1)[:, 0])
    for start in range(0, missing.shape[1], job.block_size):
        wanted = start + np.flatnonzero(missing[:, start : start + job.block_size].any(axis=0))
        if wanted.size:
            batch = slice(int(wanted[0]), int(wanted[-1]) + 1)
            spectra, constants = group.replicates(job.seed, range(span.start, span.stop)[batch])
            for name, rows in block.items():
                solved = spectra if name.startswith("spectrum") else constants
                solved = solved.imag if "imag" in name else solved.real
                for i, cell in enumerate(cells):
                    where = slice(None) if missing[i, batch].all() else missing[i, batch]
                    rows[cell][batch][where] = solved[i][where]
    return bool(missing.any())


def _receipt(*runs: Run) -> Run:
    """The checksums and failures of several runs, without their replicates."""
    chunks = {key: found for run in runs for key, found in run.chunks.items()}
    failures = {cell: failure for run in reversed(runs) for cell, failure in run.failures.items()}
    return Run(spans=range(0), blocks=(), chunks=chunks, failures=failures)


def finish(job: Job, fits: Fits, receipt: Run, *found: bands.Found) -> Values:
    """The tile's table and bulk. With a store they go into its ledger instead, and nothing is returned."""
    values = {name: array.copy() for name, array in fits.values.items()}
    for cell, scatter in ((cell, scatter) for some in found for cell, scatter in some.items() if fits.live[cell]):
        _enter(values, cell, bands.as_values(job, scatter) | _status(job.samples, scatter.count))
    for cell, failure in receipt.failures.items():
        _enter(values, cell, {variable.name: variable.fill for variable in job.schema.variables} | dict(failure))
    values["verdict"] = verdicts(values["status"], values["warnings"])
    if job.writer is None:
        return values
    recorded = slabs.read_part(job.writer, fits.tile)
    if recorded is None or (recorded.values["status"] == Status.PENDING).any():  # or else this has run before
        slabs.write_part(job.writer, fits.tile, values, fits.chunks | receipt.chunks)
    if are_written(job) and not job.schema.samples:
        ReplicateChunks(job, fits.box).forget(np.asarray(values["status"] != Status.PENDING))
    return {}


def _status(samples: int, converged: int) -> dict[str, Any]:
    if converged == samples:
        return {"converged_samples": converged, "status": Status.DONE}
    message = f"{samples - converged} of {samples} replicates did not converge; the bands leave them out"
    return {"converged_samples": converged, "status": Status.REPLICATES_NOT_CONVERGED, "message": message}


def add_steps(
    steps: Steps, job: Job, tile: Position, shared: Sequence[Any], runs: Sequence[range], hold: bool = False
) -> tuple[list[Any], Any]:
    """Add all steps after the fit. `shared` stands for the job and the fits. Returns the `Run`s and the last step."""
    solved = [steps.add("replicates", partial(replicates, spans, hold=hold), *shared) for spans in runs]
    receipt = merged(steps, "receipts", _receipt, solved)
    found = bands.add_bands(steps, job, shape_of(job.schema.tiles.box(tile)), shared, solved, receipt)
    return solved, steps.add("finish", finish, *shared, receipt, *found)


@numerical
def continue_tiles(
    job: Job, box: Box, tiles: Sequence[Position], only: Position | None, load: Callable[[Any], Loaded], data: Any
) -> list[tuple[Values, Run | None]]:
    """One task that takes all steps for these tiles in a box of the input. Returns what no store has taken."""
    loaded, results = load(data), []
    hold = 8 * job.schema.tiles.cells * job.samples * job.omega.size * len(job.replicated) <= HELD_BYTES
    for tile in tiles:
        fits = fit(job, tile, loaded.within(inside(box, job.schema.tiles.box(tile))), only)
        (run,), values = add_steps(AtOnce(), job, tile, (job, fits), [job.spans], hold)
        results.append((values, run if job.writer is None and job.schema.samples else None))
    return results
