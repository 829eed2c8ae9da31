"""One tile's replicates in the store. A row of NaN is a replicate that is still to be solved, or did not converge.

Replicates that the store does not keep lie in its scratch folder until their series is finished, in arrays of the
same form. They are not written at all if the tile has a single span, since it is then solved in one go.
"""

from dataclasses import replace

import numpy as np

from slepdask.batch.job import Job
from slepdask.store.ledger import SCRATCH, Writer
from slepdask.store.tiling import Box, Cell, inside
from slepdask.store.zarr_arrays import Values
from slepdask.store.zarr_io import Checksums, read_chunks


def are_written(job: Job) -> bool:
    return job.writer is not None and job.samples > 0 and (bool(job.schema.samples) or len(job.spans) > 1)


class ReplicateChunks:
    """For a job whose replicates `are_written`. It notes the checksums of the kept chunks that pass."""

    def __init__(self, job: Job, box: Box) -> None:
        assert job.writer is not None
        self.job, self.box, self.are_kept = job, box, bool(job.schema.samples)
        self.writer: Writer = job.writer
        if not self.are_kept:
            self.writer = replace(job.writer, location=job.writer.location.below(SCRATCH))
        self._checksums: Checksums = {}

    @property
    def checksums(self) -> Checksums:
        return self._checksums if self.are_kept else {}

    def read(self, first: int, cell: Cell | None = None) -> Values:
        """The span that starts with this replicate, of the whole tile or of one cell."""
        cells = self.box if cell is None else tuple(side.start + i for side, i in zip(self.box, cell, strict=True))
        block, region = {}, (*cells, self.job.span(first))
        for variable in self.job.replicated:
            block[variable.name], found = read_chunks(self.writer.location, self.job.schema.array(variable), region)
            self._checksums |= found
        return block

    def write(self, first: int, block: Values) -> None:
        for variable in self.job.replicated:
            self._checksums |= self.writer.write(variable, (*self.box, self.job.span(first)), block[variable.name])

    def forget(self, cells: np.ndarray) -> None:
        """Remove the replicates of these cells (a mask)."""
        schema, boxes = self.job.schema, self.job.schema.sample_boxes
        if boxes.cells > 1 and not cells.all():  # they share their chunks with cells that stay
            for first in self.job.spans:
                block = self.read(first)
                for rows in block.values():
                    rows[cells] = np.nan
                self.write(first, block)
            return
        positions = [p for p in boxes.within(self.box) if cells[inside(self.box, boxes.box(p))].all()]
        arrays, spans = map(schema.array, self.job.replicated), range(len(self.job.spans))
        self.writer.remove(*(array.key((*p, span)) for array in arrays for p in positions for span in spans))
