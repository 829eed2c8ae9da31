"""The results of a job as Dask arrays, whose graph holds the job's steps."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from slepdask import limits
from slepdask.batch import bands, hashing, tasks
from slepdask.batch.basis_tasks import Solved, solve
from slepdask.batch.costs import Cost
from slepdask.batch.dispatch import for_box, split
from slepdask.batch.input_series import Source
from slepdask.batch.job import Fits, Job, Run
from slepdask.batch.pairs import Pair, group_by_bandwidth
from slepdask.batch.tile_input import Loaded, cut
from slepdask.cluster.steps import Graph, Key
from slepdask.store.blueprint import Design
from slepdask.store.earlier import copy_into
from slepdask.store.ledger import PENDING
from slepdask.store.tiling import Position, Tiling
from slepdask.store.zarr_arrays import Schema, Values, Variable

RUN_SECONDS = 1.0  # of a step `replicates`, unless there would be more than so many in a tile:
MOST_RUNS = 4096
AFTER_REPLICATES = ("status", "message", "converged_samples")  # and the bands


def lazy_spectra(source: Source, job: Job) -> dict[str, da.Array]:
    """Each variable, in chunks of one tile. Only the bands, the replicates and their status need any replicates."""
    schema, graph, inputs = job.schema, Graph(), []
    seconds = job.samples * Cost.of(source, job.omega.size).replicate
    runs = split(job.spans, min(round(seconds / RUN_SECONDS), MOST_RUNS))
    held_job = graph.hold("job", job)
    fitted, solved, finished = (dict[Position, Key]() for _ in range(3))
    for tile in schema.tiles:
        load, data = cut(source, box := schema.tiles.box(tile))
        if source.is_lazy:
            inputs.append(dask.delayed(data))
        own = for_box(job, source, box)
        needs = held_job if own is job else graph.hold("job", own)
        data_key = inputs[-1].key if source.is_lazy else graph.hold("input", data)
        fitted[tile] = graph.add("fit", partial(_checked_fit, tile, load), needs, data_key)
        of_tile, finished[tile] = tasks.add_steps(graph, job, tile, (held_job, fitted[tile]), runs)
        solved |= {(*tile, i): run for i, run in enumerate(of_tile)}

    steps = Layer(graph, inputs)
    chunks = chunks_of(schema.tiles)
    fits, results = steps.as_array("fits", fitted, chunks), steps.as_array("results", finished, chunks)
    arrays = {}
    for variable in (*schema.table, *schema.bulk):
        late = variable.name in AFTER_REPLICATES or variable.name.endswith(bands.SUFFIXES)
        arrays[variable.name] = picked(results if late else fits, variable, schema.sizes, _value)
    if schema.samples:
        lengths = tuple(job.span(spans[-1]).stop - spans[0] for spans in runs)
        blocks = steps.as_array("runs", solved, (*chunks, lengths))
        arrays |= {v.name: picked(blocks, v, schema.sizes, _rows, skip=1) for v in schema.samples}
    return arrays


def _checked_fit(tile: Position, load: Callable[[Any], Loaded], job: Job, data: Any) -> Fits:
    """Lazy input has not been looked at before."""
    loaded = load(data)
    for cell in loaded.part.indices():
        hashing.digest(loaded.part.name(cell), loaded.curves(cell))
    return tasks.fit(job, tile, loaded)


def _value(name: str, result: Fits | Values) -> np.ndarray:
    return (result.values if isinstance(result, Fits) else result)[name]


def _rows(name: str, run: Run) -> np.ndarray:
    blocks = [block[name] for block in run.blocks or ()]
    return np.concatenate(blocks, axis=-2 if name.startswith("spectrum") else -1)


def lazy_bases(design: Design, wanted: Sequence[Pair]) -> dict[str, da.Array]:
    """Each variable, in chunks of one pair. Pairs of one bandwidth share their step `solve`."""
    schema, graph = design.schema, Graph()
    limits.check("cells in a lazy grid of beta and omega_max", len(schema.tiles))
    keys = dict.fromkeys(schema.tiles, graph.hold("not-requested", {}))
    for group in group_by_bandwidth(wanted):
        solved = graph.add("solve", partial(solve, group[0], design.attrs["statistics"], design.attrs["eps"]))
        keys |= {pair.cell: graph.add("stretch", partial(_of_pair, pair), solved) for pair in group}
    pairs = Layer(graph, []).as_array("pairs", keys, chunks_of(schema.tiles))
    arrays = {v.name: picked(pairs, v, schema.sizes, partial(_padded, schema, v)) for v in schema.variables}
    requested = design.initial["status"] == PENDING
    return arrays | {
        "status": da.where(requested, arrays["status"], design.initial["status"].astype(arrays["status"].dtype)),
        "shannon_number": da.from_array(design.initial["shannon_number"]),
    }


def _of_pair(pair: Pair, solved: Solved) -> dict[str, Any]:
    return solved.scalars | solved.of(pair)


def _padded(schema: Schema, variable: Variable, name: str, pair: Mapping[str, Any]) -> np.ndarray:
    block = schema.blank([variable], (1, 1))[name]
    if name in pair:
        copy_into(block, np.asarray(pair[name])[None, None])
    return block


def chunks_of(tiling: Tiling) -> tuple[tuple[int, ...], ...]:
    return da.core.normalize_chunks(tiling.size, tiling.shape)


class Layer:
    """A graph of steps as one layer, with the graphs of the Dask collections that they need."""

    def __init__(self, graph: Graph, needed: list[Any]) -> None:
        self.token, tasks = graph.token, dict[Any, Any](graph.tasks)
        for collection in needed:
            tasks.update(collection.__dask_graph__())
        self.name, self.tasks = f"steps-{self.token}", tasks

    def as_array(self, name: str, keys: Mapping[Position, Key], chunks: tuple[tuple[int, ...], ...]) -> da.Array:
        """An array whose blocks are the results of these steps, whatever those are."""
        name = f"{name}-{self.token}"
        layers = {self.name: self.tasks, name: {(name, *position): key for position, key in keys.items()}}
        graph = HighLevelGraph(layers, {self.name: set(), name: {self.name}})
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
