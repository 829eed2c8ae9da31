"""Steps that depend on each other, written once and then either taken at once or gathered into a Dask graph."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any, Protocol

Key = tuple[str, int]
FAN_IN = 8  # results that one step of a tree merges


class Steps(Protocol):
    def add(self, name: str, function: Callable[..., Any], *needs: Any) -> Any:
        """Stands for `function(*needs)`, where each of the `needs` is what an earlier `add` returned."""


class AtOnce:
    """Takes each step as it is added."""

    def add(self, name: str, function: Callable[..., Any], *needs: Any) -> Any:
        return function(*needs)


class Graph:
    """Gathers the steps as the `tasks` of a Dask graph, in which each has its name."""

    def __init__(self) -> None:
        self.tasks: dict[Key, tuple[Any, ...]] = {}
        self.token = uuid.uuid4().hex

    def add(self, name: str, function: Callable[..., Any], *needs: Any) -> Key:
        key = (f"{name}-{self.token}", len(self.tasks))
        self.tasks[key] = (function, *needs)
        return key

    def hold(self, name: str, value: Any) -> Key:
        """A value that many steps need, and that is to travel only once. Dask does not look inside it."""
        return self.add(name, _Held(value))


class _Held:
    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value


def merged(steps: Steps, name: str, merge: Callable[..., Any], results: Sequence[Any]) -> Any:
    """All results as one, through a tree of steps that each merge a few neighbours."""
    while len(results) > 1:
        results = [steps.add(name, merge, *results[i : i + FAN_IN]) for i in range(0, len(results), FAN_IN)]
    return results[0]
