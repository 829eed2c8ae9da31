"""A continuation as a dataset of Dask arrays."""

import dask.array as da
import numpy as np

from slepdask.batch.input.source import Source
from slepdask.batch.lazy import Layer, chunks_of, picked
from slepdask.batch.spectra import scatter
from slepdask.batch.spectra.costs import Cost
from slepdask.batch.spectra.graph import add_batch, shares
from slepdask.batch.spectra.job import Fits, Job, Replicates
from slepdask.cluster.graph import Graph
from slepdask.store.ledger import Solved
from slepdask.store.tiling import shape_of

SHARE_SECONDS = 1.0  # of a task `replicates`, unless a batch would then have more than so many:
MOST_SHARES = 4096
AFTER_REPLICATES = ("status", "message", "converged_samples", "spectrum_lower", "spectrum_upper")  # and the scatter


def lazy_spectra(source: Source, job: Job) -> dict[str, da.Array]:
    """Each variable, in chunks of one batch. Only the scatter, the band and the status need the replicates."""
    schema, graph = job.schema, Graph()
    seconds = job.samples * Cost.of(source, job.omega.size).replicate
    shared = shares(job, min(round(seconds / SHARE_SECONDS), MOST_SHARES))
    boxes = {position: schema.batches.box(position) for position in schema.batches}
    batches = {p: add_batch(graph, source, job, box, np.ones(shape_of(box), bool), shared) for p, box in boxes.items()}

    layer, chunks = Layer(graph), chunks_of(schema.batches)
    fits = layer.as_array("fits", {position: batch.fit for position, batch in batches.items()}, chunks)
    results = layer.as_array("results", {position: batch.scatter for position, batch in batches.items()}, chunks)
    arrays = {}
    for variable in (*schema.scalars, *schema.vectors):
        late = variable.name in AFTER_REPLICATES or variable.name.endswith(scatter.SUFFIXES)
        arrays[variable.name] = picked(results if late else fits, variable, schema.sizes, _value)
    if schema.samples:
        tasks = {(*p, i): task for p, batch in batches.items() for i, task in enumerate(batch.replicates)}
        rows = layer.as_array("rows", tasks, (*chunks, tuple(map(job.count, shared))))
        arrays |= {v.name: picked(rows, v, schema.sizes, _rows, skip=1) for v in schema.samples}
    return arrays


def _value(name: str, result: Fits | Solved) -> np.ndarray:
    return result.values[name]


def _rows(name: str, solved: Replicates) -> np.ndarray:
    return np.concatenate([chunk[name] for chunk in solved.rows or ()], axis=-2 if name.startswith("spectrum") else -1)
