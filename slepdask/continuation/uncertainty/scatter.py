"""The standard deviation and exact quantiles of any number of replicates, given as blocks of rows.

Up to `HELD_ROWS` are taken by `at_once`. More are gone through twice, in runs of blocks that are
independent of each other, so that no step holds them all:

1. `pilot` sorts the first few rows. They give the edges of a histogram of each column.
2. `tally` counts a run's values under each edge, and `add_tallies` adds runs up.
3. `bracket` finds the two edges between which each wanted quantile lies.
4. `collect` keeps a run's values between those edges, and `join` puts runs together.
5. `select` picks the quantiles from what was kept.

How the blocks are divided into runs changes no digit.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from slepdask.continuation import native

HELD_ROWS = 12_288
BATCH_ROWS = 2048  # sorted at once in a tally: enough that searching the edges among them costs less than the sort
PILOT_ROWS = 1024
PILOT_ERRORS = 4  # a quantile that lies further from the pilot's is still exact, but much of its column is collected
BINS_PER_ROOT = 3  # of the number of rows; this balances a tally's size against the number of values collected
SELECTED_PARTS = 16  # in which the collected values are sorted by their bracket
CACHED_VALUES = 2**17  # are gathered from the blocks at once, so that they stay in the cache
Blocks = Iterable[np.ndarray]  # each (rows, columns)


@dataclass(frozen=True)
class Scatter:
    count: int
    std: np.ndarray  # (columns,); NaN for fewer than two rows
    quantiles: np.ndarray  # (probabilities, columns), as `numpy.quantile` defines them


def at_once(blocks: Blocks, columns: int, probabilities: Sequence[float]) -> Scatter:
    """Of blocks that are few enough to be held at once. native/quantiles.c does the work."""
    blocks = list(blocks)
    count = sum(map(len, blocks))
    if count < 2:
        return _no_scatter(count, columns, len(probabilities))
    ranks, fraction = _ranks(probabilities, count)
    wanted = np.unique(ranks)
    std, found = np.empty(columns), np.empty((columns, wanted.size))
    step = native.LANES * math.ceil(CACHED_VALUES / (native.LANES * count))
    for some in (slice(j, j + step) for j in range(0, columns, step)):
        values = np.concatenate([block[:, some] for block in blocks])
        native.call("column_statistics", *values.shape, values, wanted.size, wanted, std[some], found[some])
    low, high = found.T[np.searchsorted(wanted, ranks)]
    return Scatter(count=count, std=std, quantiles=low + (high - low) * fraction[:, None])


def _no_scatter(count: int, columns: int, probabilities: int) -> Scatter:
    return Scatter(count=count, std=np.full(columns, np.nan), quantiles=np.full((probabilities, columns), np.nan))


def _unit(values: np.ndarray) -> float:
    """A power of two near the largest value. In this unit squares neither overflow nor vanish."""
    return math.ldexp(1, math.frexp(np.abs(values).max(initial=0))[1] - 1)


def _ranks(probabilities: Sequence[float], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The ranks (2, probabilities) on either side of each quantile, and how far between them it lies."""
    position = np.multiply(probabilities, count - 1)
    return np.array([np.floor(position), np.ceil(position)], int), position % 1


def _sorted_batches(blocks: Blocks, rows: int, columns: int) -> Iterator[np.ndarray]:
    """So many rows at a time, as a buffer (columns, rows) with each column sorted. The next batch overwrites it."""
    buffer, filled = np.empty((columns, rows)), 0
    for block in blocks:
        while len(block):
            part, block = block[: rows - filled], block[rows - filled :]
            buffer[:, filled : filled + len(part)] = part.T
            filled += len(part)
            if filled == rows:
                buffer.sort(axis=1)
                yield buffer
                filled = 0
    if filled:
        buffer[:, :filled].sort(axis=1)
        yield buffer[:, :filled]


@dataclass(frozen=True)
class Pilot:
    edges: np.ndarray  # (columns, edges), rising from -inf to inf
    origin: np.ndarray  # (columns,): the first row. Sums of deviations from it do not cancel.


def pilot(blocks: Blocks, shape: tuple[int, int], probabilities: Sequence[float]) -> Pilot:
    """From the first run, when all runs together have at most this shape.

    Among m rows, the quantile p of all rows has the rank p m, give or take sqrt(p (1 - p) m). The edges are the
    values near that rank, and some more between them. Any edges give the exact result; these save memory.
    """
    rows, columns = shape
    first = [np.empty((0, columns))]
    for block in blocks:
        first.append(block[:PILOT_ROWS])
        if sum(map(len, first)) >= PILOT_ROWS:
            break
    sample, infinite = np.concatenate(first)[:PILOT_ROWS], np.full((1, columns), np.inf)
    if not len(sample):
        return Pilot(edges=np.concatenate([-infinite, infinite]).T, origin=np.zeros(columns))

    subdivisions = math.ceil(BINS_PER_ROOT * math.sqrt(rows) / len(sample))
    ranks, p = np.arange(0, len(sample), 1 / subdivisions), np.reshape(probabilities, (-1, 1))
    reach = 1 + PILOT_ERRORS * np.sqrt(p * (1 - p) * len(sample))
    ranks = ranks[(np.abs(ranks - p * (len(sample) - 1)) <= reach).any(axis=0)]
    inner = np.transpose([np.interp(ranks, range(len(sample)), np.sort(column)) for column in sample.T])
    return Pilot(edges=np.sort(np.concatenate([-infinite, inner, infinite]).T.copy()), origin=sample[0].copy())


@dataclass(frozen=True)
class Tally:
    below: np.ndarray  # (columns, edges): how many values lie under each edge; under the last, all
    sums: np.ndarray  # (2, columns): of the deviations from the pilot's origin and of their squares, in its unit
    rounding: np.ndarray  # what `sums` lost, so that their total does not depend on the order of the additions


def tally(blocks: Blocks, start: Pilot) -> Tally:
    (columns, edges), unit = start.edges.shape, _unit(start.origin)
    below = np.zeros((columns, edges), np.int32)
    sums, rounding = np.zeros((2, 2, columns))

    def summed() -> Blocks:
        for block in blocks:
            deviation = (block - start.origin) / unit
            _add_exactly(sums, rounding, np.array([deviation.sum(axis=0), (deviation**2).sum(axis=0)]))
            yield block

    for batch in _sorted_batches(summed(), max(BATCH_ROWS, edges), columns):
        for j in range(columns):
            below[j] += batch[j].searchsorted(start.edges[j])
    return Tally(below=_narrowed(below), sums=sums, rounding=rounding)


def _narrowed(counts: np.ndarray) -> np.ndarray:
    """In as few bytes as hold them, since many tallies wait to be added."""
    return counts.astype(np.min_scalar_type(counts.max(initial=0)))


def add_tallies(*tallies: Tally) -> Tally:
    below = np.zeros(tallies[0].below.shape, np.int32)
    sums, rounding = np.zeros_like(tallies[0].sums), np.zeros_like(tallies[0].sums)
    for one in tallies:
        below += one.below
        _add_exactly(sums, rounding, one.sums)
        rounding += one.rounding
    return Tally(below=_narrowed(below), sums=sums, rounding=rounding)


def _add_exactly(sums: np.ndarray, rounding: np.ndarray, terms: np.ndarray) -> None:
    """Add the terms to `sums`, and what that addition loses to `rounding` (Knuth's two-sum)."""
    total = sums + terms
    share = total - sums
    rounding += (sums - (total - share)) + (terms - share)
    sums[...] = total


@dataclass(frozen=True)
class Brackets:
    """Each quantile lies between two ranks, whose values are at least `low` and less than `high`."""

    count: int
    std: np.ndarray
    low: np.ndarray  # (probabilities, columns)
    high: np.ndarray
    depth: np.ndarray  # (2, probabilities, columns): of the two ranks, counted down from `high` and starting at 1
    fraction: np.ndarray  # (probabilities,)


def bracket(start: Pilot, total: Tally, probabilities: Sequence[float]) -> Brackets | Scatter:
    """From the tally of all runs. Fewer than two rows have no brackets, and get their blank result at once."""
    count, columns = int(total.below[0, -1]), np.arange(len(start.edges))
    if count < 2:
        return _no_scatter(count, columns.size, len(probabilities))
    first, second = total.sums + total.rounding
    std = _unit(start.origin) * np.sqrt(np.maximum(second - first**2 / count, 0) / (count - 1))
    ranks, fraction = _ranks(probabilities, count)
    edge_above = np.stack([below.searchsorted(ranks, side="right") for below in total.below], axis=-1)
    return Brackets(
        count=count,
        std=std,
        low=start.edges[columns, edge_above[0] - 1],
        high=start.edges[columns, edge_above[1]],
        depth=total.below[columns, edge_above[1]].astype(int) - ranks[:, :, None],
        fraction=fraction,
    )


@dataclass(frozen=True)
class Collected:
    values: np.ndarray
    brackets: np.ndarray  # for each value, the flat index of its (probability, column)


def collect(blocks: Blocks, brackets: Brackets | Scatter) -> Collected:
    """The values strictly within the brackets. Those equal to `low`, which may be most of a column, are not needed."""
    found = [Collected(np.empty(0), np.empty(0, np.uint8))]
    if isinstance(brackets, Brackets):
        columns, index_type = brackets.low.shape[1], np.min_scalar_type(brackets.low.size)
        for block in blocks:
            for i, (low, high) in enumerate(zip(brackets.low, brackets.high, strict=True)):
                within = np.flatnonzero((low < block) & (block < high))
                found.append(Collected(block.take(within), (i * columns + within % columns).astype(index_type)))
    return join(*found)


def join(*parts: Collected) -> Collected:
    return Collected(np.concatenate([p.values for p in parts]), np.concatenate([p.brackets for p in parts]))


def _by_bracket(collected: Collected, count: int) -> Iterator[np.ndarray]:
    """The values of each bracket in turn. Sorting all of them at once would take three times their memory."""
    step = math.ceil(count / SELECTED_PARTS)
    for first in range(0, count, step):
        last = min(first + step, count) - 1
        wanted = (first <= collected.brackets) & (collected.brackets <= last)
        owners = collected.brackets[wanted] - first
        ends = np.cumsum(np.bincount(owners, minlength=last + 1 - first))
        yield from np.split(collected.values[wanted][np.argsort(owners, kind="stable")], ends[:-1])


def select(brackets: Brackets | Scatter, collected: Collected) -> Scatter:
    """From what all runs collected. A rank that lies deeper than those values is one of the ties with `low`."""
    if isinstance(brackets, Scatter):
        return brackets
    grouped = _by_bracket(collected, brackets.low.size)
    found = np.empty(brackets.depth.shape)
    for index, values in zip(np.ndindex(brackets.low.shape), grouped, strict=True):
        ordered = np.append(brackets.low[index], np.sort(values))
        found[:, *index] = ordered[-np.minimum(brackets.depth[:, *index], ordered.size)]
    low, high = found
    return Scatter(count=brackets.count, std=brackets.std, quantiles=low + (high - low) * brackets.fraction[:, None])
