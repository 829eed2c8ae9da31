"""The step `replicates`: solve some chunks of a batch's replicates, but for those that the store already holds.

A row of NaN is a replicate that is still to be solved, or that did not converge. Replicates that the store does not
keep are handed on, or if they are too many for that, lie in its scratch folder until their series is written.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from slepdask.batch.spectra.job import Fits, Job, Replicates
from slepdask.cluster.environment import numerical
from slepdask.continuation import fitting
from slepdask.continuation.fitting import FAILURES, FittedGroup
from slepdask.store.io import chunks
from slepdask.store.io.chunks import Checksums
from slepdask.store.ledger import SCRATCH, Writer
from slepdask.store.schema import Values
from slepdask.store.tiling import Box, Cell, box_of

HELD_BYTES = 2**26  # of a batch's replicates, up to which they are handed on and not read back from the store
# A stored replicate is this estimator's if it comes out the same to this part of its peak. Solving it in another block
# changes it far less. Another release, or rounding that has tipped the choice of the models, changes it far more.
SAME_ESTIMATOR = 1e-6


def series_bytes(job: Job) -> int:
    """The size of all replicates of one series."""
    return 8 * job.samples * sum(job.omega.size if "omega" in variable.dims else 1 for variable in job.replicated)


def _writer(job: Job) -> Writer:
    assert job.writer is not None
    return job.writer if job.schema.samples else replace(job.writer, location=job.writer.location.below(SCRATCH))


def _read(job: Job, box: Box, start: int) -> tuple[Values, Checksums]:
    chunk, checksums, location = Values(), Checksums(), _writer(job).location
    for variable in job.replicated:
        chunk[variable.name], found = chunks.read(location, job.schema.array(variable), (*box, job.chunk_from(start)))
        checksums |= found
    return chunk, checksums


def read_chunk(fits: Fits, start: int, cell: Cell) -> Values:
    """One series' replicates from this one on."""
    box = box_of([side.start + i for side, i in zip(fits.box, cell, strict=True)])
    return {name: rows[(0,) * len(cell)] for name, rows in _read(fits.job, box, start)[0].items()}


def remove_scratch(job: Job, box: Box) -> None:
    """Remove what these series, which have been written, left in the scratch folder."""
    if job.schema.samples or not job.samples or not (writer := _writer(job)).location.names():
        return
    arrays = [job.schema.array(variable) for variable in job.replicated]
    writer.remove(*(array.key(position) for array in arrays for position in array.tiling.within(array.completed(box))))


@numerical
def replicates(starts: range, fits: Fits) -> Replicates:
    job, rows, checksums, failures = fits.job, [], Checksums(), dict[Cell, Any]()
    are_held = job.writer is None or fits.wanted.size * series_bytes(job) <= HELD_BYTES
    are_stored = job.writer is not None and (bool(job.schema.samples) or not are_held)
    for start in starts:
        indices = range(job.samples)[job.chunk_from(start)]
        chunk, found = _read(job, fits.box, start) if are_stored else (_blank(fits, len(indices)), {})
        changed = False
        for cells, group in fits.groups:
            own = {member: cell for member, cell in enumerate(cells) if fits.wanted[cell]}
            try:
                changed |= _drop_foreign(job, group, own, chunk, indices)
                changed |= _solve_missing(job, group, {m: c for m, c in own.items() if fits.fitted[c]}, chunk, indices)
            except FAILURES as error:
                failures |= {cell: fitting.failure(error) for cell in cells if fits.fitted[cell]}
        if are_stored and changed:
            for variable in job.replicated:
                found |= _writer(job).write(variable, (*fits.box, job.chunk_from(start)), chunk[variable.name])
        checksums |= found if job.schema.samples else {}
        rows += [chunk] if are_held else []
    return Replicates(starts, rows if are_held else None, checksums, failures)


def _blank(fits: Fits, count: int) -> Values:
    shape, frequencies = (*fits.wanted.shape, count), fits.job.omega.size
    return {v.name: v.blank((*shape, frequencies) if "omega" in v.dims else shape) for v in fits.job.replicated}


def _drop_foreign(job: Job, group: FittedGroup, cells: dict[int, Cell], chunk: Values, indices: range) -> bool:
    """Blank the stored replicates of these members if another estimator made them, and return whether one did.

    Replicates of two estimators must not be mixed. To tell, the first stored one is solved again.
    """
    stored, foreign, solved = chunk["spectrum_samples"], False, dict[int, np.ndarray]()
    for member, cell in cells.items():
        if (present := np.flatnonzero(~np.isnan(stored[cell][:, 0]))).size == 0:
            continue
        first = int(present[0])
        if first not in solved and group.blocks:
            solved[first] = group.replicates(job.seed, indices[first : first + 1])[0][:, 0].real
        difference = np.abs(solved[first][member] - stored[cell][first]).max() if group.blocks else np.nan
        if not difference <= SAME_ESTIMATOR * np.abs(stored[cell][first]).max():
            foreign = True
            for rows in chunk.values():
                rows[cell] = np.nan
    return foreign


def _solve_missing(job: Job, group: FittedGroup, cells: dict[int, Cell], chunk: Values, indices: range) -> bool:
    """Fill in these members' rows that are NaN, block by block, and return whether there were any."""
    missing = np.zeros((len(group.values), len(indices)), bool)
    for member, cell in cells.items():
        for rows in chunk.values():
            missing[member] |= np.isnan(rows[cell].reshape(len(indices), -1)[:, 0])
    for start in range(0, len(indices), job.block_size):
        wanted = start + np.flatnonzero(missing[:, start : start + job.block_size].any(axis=0))
        if wanted.size:
            block = slice(int(wanted[0]), int(wanted[-1]) + 1)
            spectra, constants = group.replicates(job.seed, indices[block])
            for name, rows in chunk.items():
                solved = spectra if name.startswith("spectrum") else constants
                solved = solved.imag if "imag" in name else solved.real
                for member, cell in cells.items():
                    where = slice(None) if missing[member, block].all() else missing[member, block]
                    rows[cell][block][where] = solved[member][where]
    return bool(missing.any())


def without_rows(*solved: Replicates) -> Replicates:
    """The checksums and failures of all these. Of several failures of a series, the first counts."""
    checksums = {key: found for some in solved for key, found in some.checksums.items()}
    failures = {cell: failure for some in reversed(solved) for cell, failure in some.failures.items()}
    return Replicates(range(0), (), checksums, failures)
