"""What a continuation will take, known before it starts and checked against the limits."""

import math

import numpy as np

from slepdask import limits
from slepdask.batch.input.cutting import groups
from slepdask.batch.input.source import Source
from slepdask.batch.plan import Plan, fixed_files
from slepdask.batch.spectra.costs import UNSPLIT_SECONDS, Cost
from slepdask.batch.spectra.design import replicated, spectra_schema
from slepdask.batch.spectra.replicates import HELD_BYTES
from slepdask.cluster.pool import SHORTEST_TASK_SECONDS
from slepdask.continuation.uncertainty.scatter import BATCH_ROWS, HELD_ROWS
from slepdask.store.schema import SAMPLE, Schema

NOTES = 2  # files in the ledger: the history, and the series' hashes
METADATA_BYTES = 2000  # of an array, which the root repeats
CHUNK_COPIES = 5  # that exist while a chunk is solved, encoded and written


def job_seconds(source: Source) -> float:
    """About how long the job takes on one core."""
    present = len(groups(source)) * float(np.mean(~source.absent()))
    return present * Cost.of(source, spectra_schema(source).sizes["omega"]).group


def plan_spectra(source: Source) -> Plan:
    """Raises `InputError` for a job beyond the limits."""
    settings, schema = source.settings, spectra_schema(source)
    sizes, series = schema.sizes, int((~source.absent()).sum())
    for what, count in (
        ("replicates of a series", settings.samples),
        ("frequencies", sizes["omega"]),
        ("points times frequencies", source.points.size * sizes["omega"]),
        ("windows", sizes["window"]),
        ("quantiles", sizes["quantile"]),
        ("bytes in a block", 8 * sizes["omega"] * min(settings.block_size, settings.samples)),
    ):
        limits.check(what, count)
    own_labels = {d for v in schema.variables for d in v.dims} & {"omega", SAMPLE, "quantile", "window"}
    labels = len(source.labels.variables) + len(own_labels) + 1  # and omega_weight
    chunks = sum(len(schema.array(variable).tiling) for variable in (*schema.vectors, *schema.samples))
    files = chunks + len(schema.chunks) + NOTES + fixed_files(schema, labels)
    size = sum(schema.array(variable).nbytes + METADATA_BYTES for variable in schema.variables)
    limits.check("files in a store", files)
    limits.check("bytes in a store", size)
    return Plan(
        work=f"{series} series, {settings.samples} replicates each, blocks of {settings.block_size}",
        tasks=len(schema.batches) * _pieces_of_a_batch(source, schema),
        task_memory=_task_memory(source, schema),
        store_size=size,
        files=files,
    )


def _pieces_of_a_batch(source: Source, schema: Schema) -> int:
    seconds = Cost.of(source, schema.sizes["omega"]).group
    chunks = math.ceil(source.settings.samples / schema.chunking.lengths[SAMPLE])
    if chunks <= 1 or seconds <= UNSPLIT_SECONDS:
        return 1
    return 2 + min(chunks, round(seconds / SHORTEST_TASK_SECONDS))  # with the fit and the scatter


def _task_memory(source: Source, schema: Schema) -> int:
    """The most that any step needs: the fit, the replicates with their scatter, or writing a chunk."""
    sizes, samples, cells = schema.sizes, source.settings.samples, schema.batches.cells
    omega, arrays = sizes["omega"], sum("omega" in variable.dims for variable in replicated(source))
    fit = 4 * cells * source.series_bytes + 8 * omega * (4 * source.points.size + 2000)
    row_bytes = 8 * omega * arrays * cells
    solving = CHUNK_COPIES * row_bytes * min(samples, schema.chunking.lengths[SAMPLE])
    columns = (arrays + (2 if source.settings.self_energy else 0)) * omega + sizes["window"]
    rows = samples if samples <= HELD_ROWS else BATCH_ROWS + 3 * sizes["quantile"] * math.isqrt(samples)
    scatter = 8 * columns * rows + min(row_bytes * samples, HELD_BYTES)
    writing = 3 * sum(schema.array(variable).nbytes for variable in schema.vectors) / len(schema.chunks)
    return int(max(fit, solving + scatter, writing))
