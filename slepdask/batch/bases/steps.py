"""The tasks of a sweep of bases: `solve`, and `copy` for what an earlier sweep has finished."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from slepdask.basis import SlepianBasis
from slepdask.batch.bases.pairs import Pair, group_by_bandwidth
from slepdask.batch.progress import Progress
from slepdask.batch.resume.taking_up import finished_scalars
from slepdask.cluster.environment import numerical
from slepdask.cluster.graph import Graph
from slepdask.cluster.pool import Pool
from slepdask.errors import SlepdaskWarning
from slepdask.store import bases as schema
from slepdask.store import earlier
from slepdask.store.bases import Values
from slepdask.store.io.location import Memory
from slepdask.store.ledger import Record, Writer
from slepdask.store.tiling import box_of
from slepdask.store.writing import OpenStore

PAIR_SECONDS = 0.01  # to write one
ONE_SECOND_BANDWIDTH = 1000  # the c whose solve takes about a second; the time goes with the square of c
COPIED_PAIRS = 32  # in one task


@dataclass(frozen=True)
class Solved:
    """The basis of one bandwidth, or the reason why there is none."""

    beta: float
    scalars: Values
    vectors: Values
    failure: str | None = None

    def of(self, pair: Pair) -> Values:
        """The vectors of a pair with this bandwidth."""
        return self.vectors and schema.stretched(self.vectors, pair.beta / self.beta)


@numerical
def solve(pair: Pair, statistics: str, eps: float) -> Solved:
    try:
        basis = SlepianBasis(pair.beta, pair.omega_max, statistics, eps)
        return Solved(pair.beta, schema.scalar_record(basis), schema.vector_record(basis))
    except Exception as error:  # whatever it is, it concerns this bandwidth alone
        return Solved(pair.beta, {"status": schema.FAILED}, {}, f"{type(error).__name__}: {error}")


def seconds(group: Sequence[Pair]) -> float:
    """About how long the pairs of one bandwidth take."""
    return (group[0].c / ONE_SECOND_BANDWIDTH) ** 2 + PAIR_SECONDS * (1 + len(group))


def _write(writer: Writer, cell: tuple[int, int], scalars: Values, vectors: Values) -> None:
    chunks = writer.write_vectors(box_of(cell), {name: v[None, None] for name, v in vectors.items()}) if vectors else {}
    writer.commit(cell, Record(scalars, chunks))


Group = tuple[Pair, list[Pair]]  # the pair that is solved, and those of its bandwidth that are missing


def solve_groups(groups: Sequence[Group], statistics: str, eps: float, writer: Writer | None) -> list[Solved]:
    """The task. With a `writer` it writes the pairs, and returns no vectors. Running it twice does no harm."""
    results = []
    for first, pairs in groups:
        solved = solve(first, statistics, eps)
        if writer is not None:
            for pair in pairs:
                _write(writer, pair.cell, solved.scalars, solved.of(pair))
            solved = Solved(solved.beta, solved.scalars, {}, solved.failure)
        results.append(solved)
    return results


def solve_missing(pool: Pool, store: OpenStore, wanted: Sequence[Pair], progress: Progress) -> None:
    """A pair that fails, or that kills its worker, is marked as failed."""
    missing = {pair for pair in wanted if store.scalars["status"][pair.cell] != schema.DONE}
    # The first pair of a bandwidth is solved even if it is not missing, so that the others round as they did before.
    groups = [(whole[0], [pair for pair in whole if pair in missing]) for whole in group_by_bandwidth(wanted)]
    groups = [group for group in groups if group[1]]
    in_memory, failures = isinstance(store.location, Memory), []
    call = partial(
        solve_groups,
        statistics=store.design.attrs["statistics"],
        eps=store.design.attrs["eps"],
        writer=None if in_memory else store.writer,
    )

    def enter(batch: Sequence[Group], results: Sequence[Solved]) -> None:
        for (_, pairs), solved in zip(batch, results, strict=True):
            if solved.failure is not None:
                failures.append(f"beta = {pairs[0].beta:g}, omega_max = {pairs[0].omega_max:g} ({solved.failure})")
            for pair in pairs:
                if in_memory:
                    _write(store.writer, pair.cell, solved.scalars, solved.of(pair))
                store.enter(box_of(pair.cell), solved.scalars)
            progress.advance(len(pairs))

    def solve_all(batches: Iterable[list[Group]]) -> list[Group]:
        """Returns the groups of the batches that were lost."""
        lost = []
        for graph, results in pool.compute(Graph.of("solve", partial(call, batch), subject=batch) for batch in batches):
            if results is None:
                lost += graph.subject
            else:
                enter(graph.subject, results[0])
        return lost

    progress.start(len(wanted) - len(missing), len(wanted), "pairs")
    suspects = solve_all(_batches(groups, pool.piece_seconds(sum(seconds(pairs) for _, pairs in groups))))
    for group in solve_all([group] for group in suspects):
        enter([group], [Solved(0, {"status": schema.FAILED}, {}, "its workers died, perhaps for lack of memory")])
    if failures:
        count = int((store.scalars["status"] == schema.FAILED).sum())
        warnings.warn(f"{count} of {len(wanted)} pairs failed: " + "; ".join(failures[:3]), SlepdaskWarning, 4)


def _batches(groups: Sequence[Group], limit: float) -> Iterator[list[Group]]:
    """Successive groups that together take up to so many seconds, or a single one that takes longer."""
    batch, total = list[Group](), 0.0
    for group in groups:
        if batch and total + seconds(group[1]) > limit:
            yield batch
            batch, total = [], 0.0
        batch.append(group)
        total += seconds(group[1])
    if batch:
        yield batch


def copy_finished(pool: Pool, old: earlier.Reader, store: OpenStore) -> None:
    """Keep each finished pair, at its place in the new grid."""
    labels, scalars = store.design.labels, finished_scalars(pool, old, store.schema)
    rows, columns = (labels[dim].values.searchsorted(old.whole(dim)).tolist() for dim in schema.GRID)
    del scalars["shannon_number"]  # the design's
    calls = [
        partial(_copy_pair, old, store.writer, (i, j), (rows[i], columns[j]), {k: v[i, j] for k, v in scalars.items()})
        for i, j in np.argwhere(scalars["status"] == schema.DONE).tolist()
        if store.scalars["status"][rows[i], columns[j]] != schema.DONE
    ]
    for cell, copied in pool.map("copy", calls, COPIED_PAIRS):
        store.enter(box_of(cell), copied)


def _copy_pair(
    old: earlier.Reader, writer: Writer, before: tuple[int, int], cell: tuple[int, int], scalars: Values
) -> tuple[tuple[int, int], Values]:
    lengths = {"n": scalars["size"], "node": scalars["size"], "row": scalars["size"] + 1, "term": scalars["terms"]}
    vectors = {
        v.name: old.read(v.name, [*(np.array([i]) for i in before), *(np.arange(lengths[dim]) for dim in v.dims)])[0, 0]
        for v in writer.schema.vectors
    }
    _write(writer, cell, scalars, vectors)
    return cell, scalars
