"""A sweep of bases as a dataset of Dask arrays."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from slepdask import limits
from slepdask.batch.bases.pairs import Pair, group_by_bandwidth
from slepdask.batch.bases.steps import Solved, solve
from slepdask.batch.lazy import Layer, chunks_of, picked
from slepdask.cluster.graph import Graph
from slepdask.store.design import Design
from slepdask.store.ledger import PENDING
from slepdask.store.schema import Schema, Variable
from slepdask.store.tiling import view


def lazy_bases(design: Design, wanted: Sequence[Pair]) -> dict[str, da.Array]:
    """Each variable, in chunks of one pair. Pairs of one bandwidth share their step `solve`."""
    schema, graph = design.schema, Graph()
    limits.check("cells in a lazy grid of beta and omega_max", len(schema.chunks))
    tasks = dict.fromkeys(schema.chunks, graph.add("not-requested", dict))
    for group in group_by_bandwidth(wanted):
        solved = graph.add("solve", partial(solve, group[0], design.attrs["statistics"], design.attrs["eps"]))
        tasks |= {pair.cell: graph.add("stretch", partial(_of_pair, pair), solved) for pair in group}
    pairs = Layer(graph).as_array("pairs", tasks, chunks_of(schema.chunks))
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
        view(block, tuple(slice(0, length) for length in (1, 1, *np.shape(pair[name]))))[...] = pair[name]
    return block
