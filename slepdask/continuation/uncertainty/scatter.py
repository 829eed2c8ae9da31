"""The standard deviation and exact quantiles of any number of replicates, in memory that hardly grows with it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

SLAB = 4096  # replicates held at once; up to three times as many are simply sorted


@dataclass(frozen=True)
class Bands:
    count: int
    std: np.ndarray  # (columns,); NaN for fewer than two rows
    quantiles: np.ndarray  # (probabilities, columns), as `numpy.quantile` defines them


def bands(blocks: Callable[[], Iterable[np.ndarray]], shape: tuple[int, int], probabilities: Sequence[float]) -> Bands:
    """Of the rows in `blocks()`, which together have at most this shape. Many rows are gone through twice.

    The first slab's sorted values are the edges of a histogram of each column. The first pass fills that, which
    tells in which bin each wanted rank lies; the second keeps only the values in those bins.
    """
    columns, size = shape[1], shape[0] if shape[0] <= 3 * SLAB else SLAB
    count, mean, squares = 0, np.zeros(columns), np.zeros(columns)
    edges = below = np.empty((columns, 0))
    for slab in _slabs(blocks(), columns, size):
        slab.sort(axis=1)
        if not count:
            edges = slab if size == shape[0] else slab.copy()
            below = np.zeros(edges.shape if size < shape[0] else 0, np.int32)
        for j in range(len(below)):
            below[j] += np.searchsorted(slab[j], edges[j])
        n, shift = slab.shape[1], slab.mean(axis=1) - mean
        squares += shift**2 * (count * n / (count + n))
        for rows in (slice(j, j + 32) for j in range(0, columns, 32)):  # a few at a time, to stay in the cache
            squares[rows] += n * slab[rows].var(axis=1)
        count += n
        mean += shift * (n / count)
    if count < 2:
        return Bands(count, np.full(columns, np.nan), np.full((len(probabilities), columns), np.nan))
    position = np.multiply(probabilities, count - 1)
    ranks = np.concatenate([np.floor(position), np.ceil(position)]).astype(int)
    ordered = edges[:, ranks].T if count == edges.shape[1] else _select(blocks(), edges, below, count, ranks)
    low, high = np.split(ordered, 2)
    return Bands(count, np.sqrt(squares / (count - 1)), low + (high - low) * (position % 1)[:, None])


def _slabs(blocks: Iterable[np.ndarray], columns: int, size: int) -> Iterator[np.ndarray]:
    """The rows as columns of one buffer (columns, size), which each slab overwrites."""
    buffer, filled = np.empty((columns, size)), 0
    for block in blocks:
        while len(block):
            part, block = block[: size - filled], block[size - filled :]
            buffer[:, filled : filled + len(part)] = part.T
            filled += len(part)
            if filled == size:
                yield buffer
                filled = 0
    if filled:
        yield buffer[:, :filled]


def _select(
    blocks: Iterable[np.ndarray], edges: np.ndarray, below: np.ndarray, count: int, ranks: np.ndarray
) -> np.ndarray:
    """The values of these ranks, (ranks, columns). `below` counts the values under each edge."""
    columns, last = np.arange(len(edges)), edges.shape[1] - 1
    above = np.array([np.searchsorted(row, ranks, side="right") for row in below]).T  # the edge above each rank
    low = np.where(above > 0, edges[columns, np.maximum(above - 1, 0)], -np.inf)
    high = np.where(above <= last, edges[columns, np.minimum(above, last)], np.inf)
    # Counted down from the top of its bin, a rank is among the kept values or else one of the ties with `low`.
    depth = np.where(above <= last, below[columns, np.minimum(above, last)], count) - ranks[:, None]
    bins = [{(a, b): bytearray() for a, b in zip(low[:, j], high[:, j], strict=True)} for j in columns]
    for slab in _slabs(blocks, len(edges), edges.shape[1]):
        slab.sort(axis=1)
        for row, kept in zip(slab, bins, strict=True):
            for (a, b), values in kept.items():
                values += row[row.searchsorted(a, "right") : row.searchsorted(b)].tobytes()
    result = low.copy()
    for (i, j), down in np.ndenumerate(depth):
        ordered = np.sort(np.frombuffer(bins[j][low[i, j], high[i, j]]))
        if down <= ordered.size:
            result[i, j] = ordered[-down]
    return result
