"""The steps of a sweep of bases, its tasks, and taking up a store that an earlier sweep began."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from slepdask.basis import SlepianBasis
from slepdask.batch.pairs import Pair, group_by_bandwidth
from slepdask.batch.progress import Progress
from slepdask.batch.resume import Recovery, survey
from slepdask.cluster.environment import numerical
from slepdask.cluster.workers import Pool, Task
from slepdask.errors import SlepdaskWarning
from slepdask.store import bases as schema
from slepdask.store.bases import Values
from slepdask.store.earlier import Earlier
from slepdask.store.ledger import Finding, Record, Writer, record_key
from slepdask.store.location import Memory
from slepdask.store.tiling import box_of
from slepdask.store.writing import OpenStore

PAIR_SECONDS = 0.01  # to write one
ONE_SECOND_BANDWIDTH = 1000  # the c whose solve takes about a second; the time goes with the square of c
CARRIED_PAIRS = 32  # in one task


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
    chunks = writer.write_bulk(box_of(cell), {name: v[None, None] for name, v in vectors.items()}) if vectors else {}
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
    missing = {pair for pair in wanted if store.table["status"][pair.cell] != schema.DONE}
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

    def lost(batch: Sequence[Group]) -> list[Task]:
        if len(batch) > 1:
            return [task([group]) for group in batch]
        enter(batch, [Solved(0, {"status": schema.FAILED}, {}, "its workers died, perhaps for lack of memory")])
        return []

    def task(batch: Sequence[Group]) -> Task:
        return Task("solve", partial(call, batch), partial(enter, batch), lost=partial(lost, batch))

    progress.start(len(wanted) - len(missing), len(wanted), "pairs")
    pool.run(map(task, _batches(groups, pool.task_seconds(sum(seconds(pairs) for _, pairs in groups)))))
    if failures:
        count = int((store.table["status"] == schema.FAILED).sum())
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


def _audit(pool: Pool, store: OpenStore, findings: list[Finding]) -> list[str]:
    for found in findings:
        if found.damaged:
            store.writer.remove(record_key(found.position), *found.damaged)
        else:
            store.enter(box_of(found.position), found.values)
    return [key for found in findings for key in found.damaged]


def _carry(pool: Pool, earlier: Earlier, store: OpenStore, grown: bool) -> None:
    """Keep each finished pair, at its place in the new grid."""
    old_axes = [earlier.read(name) if grown else store.design.labels[name].values for name in schema.GRID]
    places = [store.design.labels[name].values.searchsorted(a) for name, a in zip(schema.GRID, old_axes, strict=True)]
    table = store.schema.blank(store.schema.table, tuple(map(len, old_axes)))
    survey(pool, earlier, store.design, table)
    del table["shannon_number"]  # the design's

    calls = []
    for i, j in np.argwhere(table["status"] == schema.DONE).tolist():
        cell, scalars = (int(places[0][i]), int(places[1][j])), {name: values[i, j] for name, values in table.items()}
        calls.append((partial(_carry_pair, earlier, store.writer, (i, j), cell), scalars))
    for cell, scalars in pool.map("carry", calls, CARRIED_PAIRS):
        store.enter(box_of(cell), scalars)


def _carry_pair(
    earlier: Earlier, writer: Writer, old: tuple[int, int], cell: tuple[int, int], scalars: Values
) -> tuple[tuple[int, int], Values]:
    lengths = {"n": scalars["size"], "node": scalars["size"], "row": scalars["size"] + 1, "term": scalars["terms"]}
    vectors = {
        v.name: earlier.read(v.name, (*box_of(old), *(slice(int(lengths[dim])) for dim in v.dims)))[0, 0]
        for v in writer.schema.bulk
    }
    _write(writer, cell, scalars, vectors)
    return cell, scalars


BASES = Recovery(carry=_carry, audit=_audit)
