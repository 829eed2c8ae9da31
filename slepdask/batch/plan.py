"""What a job will take, known before it starts."""

import math
from dataclasses import dataclass

from slepdask.store.schema import Schema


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
    update: str = ""  # what an update does to the store that is there, in lines for people

    def __str__(self) -> str:
        return (
            f"work             {self.work}\n"
            f"tasks            {self.tasks}\n"
            f"memory per task  about {_size(self.task_memory)}, on top of the worker's own 0.2 GB\n"
            f"store size       about {_size(self.store_size)}\n"
            f"files            {self.files}\n{self.update}"
        ).rstrip()

    @classmethod
    def total(cls, plans: list["Plan"]) -> "Plan":
        tasks, size, files = (sum(getattr(p, name) for p in plans) for name in ("tasks", "store_size", "files"))
        return cls(f"{len(plans)} runs", tasks, max(plan.task_memory for plan in plans), size, files)


def fixed_files(schema: Schema, labels: int) -> int:
    """Metadata, labels and scalars."""
    return 2 + len(schema.variables) + len(schema.scalars) + 2 * labels


def _size(count: float) -> str:
    power = min(int(math.log10(max(count, 1e3))) // 3, 5)
    return f"{count / 1000**power:.3g} {' kMGTP'[power]}B"
