"""What a job will take, known before it starts and checked against the limits."""

import math
from dataclasses import dataclass

from slepdask import limits
from slepdask.batch.costs import Cost
from slepdask.batch.dispatch import UNSPLIT_SECONDS
from slepdask.batch.input_series import Source
from slepdask.batch.spectra_blueprint import replicated, spectra_schema
from slepdask.batch.tasks import HELD_BYTES
from slepdask.batch.tile_input import groups
from slepdask.cluster.workers import SHORTEST_TASK_SECONDS
from slepdask.continuation.uncertainty.scatter import BATCH_ROWS, HELD_ROWS
from slepdask.store.zarr_arrays import SAMPLE, Schema

METADATA_BYTES = 2000  # of an array, which the root repeats
CHUNK_COPIES = 5  # that exist while a chunk is solved, encoded and written


@dataclass(frozen=True)
class Plan:
    """For a job that starts afresh. Sizes are in bytes; `task_memory` is an estimate, on top of an idle worker's.

    `tasks` counts the pieces of work that can run side by side. A cluster's tasks are sized to it, and join them.
    """

    work: str
    tasks: int
    task_memory: int
    store_size: int
    files: int

    def __str__(self) -> str:
        return (
            f"work             {self.work}\n"
            f"tasks            {self.tasks}\n"
            f"memory per task  about {_size(self.task_memory)}, on top of the worker's own 0.2 GB\n"
            f"store size       about {_size(self.store_size)}\n"
            f"files            {self.files}"
        )

    @classmethod
    def total(cls, plans: list["Plan"]) -> "Plan":
        tasks, size, files = (sum(getattr(p, name) for p in plans) for name in ("tasks", "store_size", "files"))
        return cls(f"{len(plans)} runs", tasks, max(plan.task_memory for plan in plans), size, files)


def fixed_files(schema: Schema, labels: int) -> int:
    """Metadata, labels and the table."""
    return 2 + len(schema.variables) + len(schema.table) + 2 * labels


def job_seconds(source: Source) -> float:
    """About how long the job takes on one core."""
    return len(groups(source)) * Cost.of(source, spectra_schema(source).sizes["omega"]).group


def plan_spectra(source: Source) -> Plan:
    """Raises `InputError` for a job beyond the limits."""
    settings, schema = source.settings, spectra_schema(source)
    sizes, series = schema.sizes, math.prod(source.shape)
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
    labels = len(source.labels().variables) + len(own_labels) + 1  # and omega_weight
    chunks = sum(schema.array(variable).chunk_count for variable in (*schema.bulk, *schema.samples))
    files = chunks + len(schema.slabs) + fixed_files(schema, labels)
    size = sum(schema.array(variable).nbytes + METADATA_BYTES for variable in schema.variables)
    limits.check("files in a store", files)
    limits.check("bytes in a store", size)
    return Plan(
        work=f"{series} series, {settings.samples} replicates each, blocks of {settings.block_size}",
        tasks=len(schema.tiles) * _tasks_in_tile(source, schema),
        task_memory=_task_memory(source, schema),
        store_size=size,
        files=files,
    )


def _tasks_in_tile(source: Source, schema: Schema) -> int:
    seconds = Cost.of(source, schema.sizes["omega"]).group
    spans = math.ceil(source.settings.samples / schema.chunking.lengths[SAMPLE])
    if spans <= 1 or seconds <= UNSPLIT_SECONDS:
        return 1
    return 2 + min(spans, round(seconds / SHORTEST_TASK_SECONDS))  # with the fit and the bands


def _task_memory(source: Source, schema: Schema) -> int:
    """The most that any step needs: the fit, the replicates with their bands, or packing a slab."""
    sizes, samples, cells = schema.sizes, source.settings.samples, schema.tiles.cells
    omega, arrays = sizes["omega"], sum("omega" in variable.dims for variable in replicated(source))
    fit = 4 * cells * source.series_bytes + 8 * omega * (4 * source.points.size + 2000)
    row_bytes = 8 * omega * arrays * cells
    solving = CHUNK_COPIES * row_bytes * min(samples, schema.chunking.lengths[SAMPLE])
    columns = (arrays + (2 if source.settings.self_energy else 0)) * omega + sizes["window"]
    rows = samples if samples <= HELD_ROWS else BATCH_ROWS + 3 * sizes["quantile"] * math.isqrt(samples)
    bands = 8 * columns * rows + min(row_bytes * samples, HELD_BYTES)
    packing = 2 * sum(schema.array(variable).nbytes for variable in schema.bulk) / len(schema.slabs)
    return int(max(fit, solving + bands, packing))


def _size(count: float) -> str:
    power = min(int(math.log10(max(count, 1e3))) // 3, 5)
    return f"{count / 1000**power:.3g} {' kMGTP'[power]}B"
