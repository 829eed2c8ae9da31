"""What a job will take, known before it starts and checked against the limits."""

import math
from dataclasses import dataclass

from slepdask import limits
from slepdask.batch.input_series import Source
from slepdask.batch.spectra_blueprint import spectra_schema
from slepdask.batch.tasks import TASK_BLOCKS
from slepdask.continuation.uncertainty.scatter import SLAB
from slepdask.ensemble import ROW
from slepdask.store.zarr_arrays import Schema


@dataclass(frozen=True)
class Plan:
    """For a job that starts afresh. Sizes are in bytes; `task_memory` is an estimate, on top of an idle worker's."""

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
    return 2 + len(schema.bulk) + 2 * (len(schema.table) + labels)


def plan_spectra(source: Source) -> Plan:
    """Raises `InputError` for a job beyond the limits."""
    settings, schema = source.settings, spectra_schema(source)
    sizes, series, points = schema.sizes, math.prod(source.shape), source.points.size
    omega, samples = sizes["omega"], settings.samples
    block_bytes, blocks = 8 * omega * min(settings.block_size, samples), -(-samples // settings.block_size)
    for what, count in (
        ("replicates of a series", samples),
        ("frequencies", omega),
        ("points times frequencies", points * omega),
        ("windows", sizes["window"]),
        ("quantiles", sizes["quantile"]),
        ("bytes in a block", block_bytes),
    ):
        limits.check(what, count)
    arrays = [*schema.bulk.values(), *schema.table.values()]
    own_labels = {d for array in arrays for d in array.variable.dims} - {"scan", source.axis_name}
    labels = len(source.labels().variables) + len(own_labels) + 1
    files = sum(a.chunk_count for a in schema.bulk.values()) + series + fixed_files(schema, labels)
    size = sum(a.nbytes for a in arrays) + series * (1500 + 50 * blocks)
    limits.check("files in a store", files)
    limits.check("bytes in a store", size)

    solved = series * (sizes[ROW] + 1) // (2 * sizes[ROW]) if source.is_matrix else series
    each = 1 if blocks <= TASK_BLOCKS else 2 + math.ceil(blocks / TASK_BLOCKS)
    mean = source.series_bytes * (16 if source.is_matrix else 4) + 8 * omega * (4 * points + 2000)
    columns = (3 if settings.self_energy else 1) * omega + sizes["window"]
    held = samples if samples <= 3 * SLAB else 3.5 * SLAB + 3 * sizes["quantile"] * samples / SLAB
    memory = max(mean, 6 * block_bytes + 8 * columns * held)
    return Plan(
        f"{series} series, {samples} replicates each, blocks of {settings.block_size}",
        solved * each,
        int(memory),
        size,
        files,
    )


def _size(count: float) -> str:
    power = min(int(math.log10(max(count, 1e3))) // 3, 5)
    return f"{count / 1000**power:.3g} {' kMGTP'[power]}B"
