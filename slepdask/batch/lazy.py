"""The results of a graph as Dask arrays."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from slepdask.cluster.graph import DaskTask, Graph, Task
from slepdask.cluster.reading import is_lazy
from slepdask.store.schema import Variable
from slepdask.store.tiling import Position, Tiling

Chunks = tuple[tuple[int, ...], ...]


def chunks_of(tiling: Tiling) -> Chunks:
    return da.core.normalize_chunks(tiling.size, tiling.shape)


class Layer:
    """A graph as one layer, with the graphs of the Dask arrays in its tasks' data."""

    def __init__(self, graph: Graph) -> None:
        inputs: dict[Any, Any] = {}

        def head(_: int, task: Task) -> DaskTask:
            if not is_lazy(task.data):
                return (task.call if task.data is None else partial(task.call, task.data),)
            data = dask.delayed(task.data)
            inputs.update(data.__dask_graph__())
            return task.call, data.key

        tasks, self._keys = graph.for_dask(head)
        self._tasks = inputs | tasks
        self._token = self._keys[0][0].rpartition("-")[2]

    def as_array(self, name: str, tasks: Mapping[Position, int], chunks: Chunks) -> da.Array:
        """An array whose blocks are the results of these tasks, whatever those are."""
        steps, name = f"steps-{self._token}", f"{name}-{self._token}"
        layers: dict[str, Any] = {
            steps: self._tasks,
            name: {(name, *position): self._keys[task] for position, task in tasks.items()},
        }
        graph = HighLevelGraph(layers, {steps: set(), name: {steps}})
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), object))


def picked(
    results: da.Array, variable: Variable, sizes: Mapping[str, int], pick: Callable[..., np.ndarray], skip: int = 0
) -> da.Array:
    """The variable, of which `pick(name, result)` gives each block. `results` has the first `skip` of its own axes."""
    further = {results.ndim + i: sizes[dim] for i, dim in enumerate(variable.dims[skip:])}
    axes = tuple(range(results.ndim))
    return da.blockwise(
        partial(pick, variable.name),
        (*axes, *further),
        results,
        axes,
        new_axes=further,
        align_arrays=False,
        name=f"{variable.name}-{results.name.rpartition('-')[2]}",
        meta=variable.blank((0,) * (results.ndim + len(further))),
    )
