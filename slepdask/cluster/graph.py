"""A Dask graph of named tasks, before it is known where they will run."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from slepdask.errors import InputError

FAN_IN = 8  # results that one task of a tree merges
Key = tuple[str, int]  # as Dask knows a task
DaskTask = tuple[Any, ...]  # a function, and the keys of its arguments


class Task(NamedTuple):
    """`call` with the results of the tasks at the positions `needs`, or else with `data`.

    The data may hold Dask arrays, which are computed first. The task must be safe to run twice.
    """

    name: str
    call: Callable[..., Any]
    needs: tuple[int, ...] = ()
    data: Any = None


@dataclass
class Graph:
    """Its result is the list of the results of its `outputs`, the last of which ends after all other tasks."""

    subject: Any = None  # by which its maker knows it again
    tasks: list[Task] = field(default_factory=list)
    outputs: list[int] = field(default_factory=list)
    work: dict[int, int] = field(default_factory=dict)  # the tasks that run side by side, each with its progress

    @classmethod
    def of(cls, name: str, call: Callable[..., Any], data: Any = None, subject: Any = None) -> "Graph":
        """The graph of a single task."""
        return cls(subject, [Task(name, call, data=data)], outputs=[0])

    def add(self, name: str, call: Callable[..., Any], *needs: int, data: Any = None) -> int:
        """Returns the position of the new task."""
        self.tasks.append(Task(name, call, needs, data))
        return len(self.tasks) - 1

    def add_tree(self, name: str, merge: Callable[..., Any], results: Sequence[int]) -> int:
        """Merge all results into one, by tasks that each take a few neighbours."""
        while len(results) > 1:
            results = [self.add(name, merge, *results[i : i + FAN_IN]) for i in range(0, len(results), FAN_IN)]
        return results[0]

    def for_dask(self, head: Callable[[int, Task], DaskTask]) -> tuple[dict[Key, DaskTask], list[Key]]:
        """The graph as Dask takes it, and the key of each task. `head` gives a task's function and first arguments.

        The keys are new each time, since a scheduler may still remember those of a first attempt as failed.
        """
        token = uuid.uuid4().hex
        keys = [(f"{task.name}-{token}", position) for position, task in enumerate(self.tasks)]
        tasks = {keys[i]: (*head(i, task), *(keys[need] for need in task.needs)) for i, task in enumerate(self.tasks)}
        return tasks, keys


def call_with(call: Callable[..., Any], data: Any, read: Callable[[Any], Any]) -> Any:
    """`call(read(data))`. If the data are refused as they are read, it gets that error instead, and may raise it."""
    try:
        loaded = read(data)
    except InputError as error:
        loaded = error
    return call(loaded)
