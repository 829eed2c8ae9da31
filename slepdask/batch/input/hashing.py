"""Hashes of the input, by which a job knows its store. Data that cannot be used are refused on the way."""

import hashlib
from dataclasses import dataclass

import numpy as np

from slepdask.batch.input.cutting import Loaded, for_each_series, groups
from slepdask.batch.input.source import Source
from slepdask.cluster.pool import Pool
from slepdask.errors import InputError
from slepdask.store.tiling import Cell

SECONDS = 5e-5  # for each series, and then so many bytes a second:
RATE = 5e8
DIGEST = np.dtype("S16")  # of one series; empty if it is absent


@dataclass(frozen=True)
class Hashes:
    whole: str
    series: np.ndarray  # of DIGEST


@dataclass(frozen=True)
class _Hashed:
    numbers: str
    points: np.ndarray
    facts: str  # on how the numbers are to be read
    digest: bytes


def hashed(pool: Pool, source: Source) -> Hashes:
    """With `keep_going`, a series that is refused is marked as unreadable in the source instead."""
    found = for_each_series(pool, source, "hash", _hash, SECONDS + source.series_bytes / RATE)
    if (refused := _refused(found)).any():  # one file that cannot be read spoils all series in its task
        each = groups(source)
        alone = for_each_series(pool, source, "hash", _hash, boxes=map(each.box, each.marked(refused)))
        found[refused] = alone[refused]
        source.mark_unreadable(np.where(_refused(found), found, ""))
    series = [own if isinstance(own, _Hashed) else None for own in found.flat]
    whole = hashlib.sha256("".join(own.numbers if own else "-" for own in series).encode())
    for own in filter(None, series):
        whole.update(own.points.tobytes() + own.facts.encode())
    digests = np.array([own.digest if own else b"" for own in series], DIGEST)
    return Hashes(whole.hexdigest(), digests.reshape(source.shape))


def _refused(found: np.ndarray) -> np.ndarray:
    return np.array([isinstance(own, str) for own in found.flat]).reshape(found.shape)


def _hash(loaded: Loaded, cell: Cell) -> _Hashed | str:
    """Or the reason why the series cannot be used, if the job is to keep going."""
    part, numbers = loaded.part, hashlib.sha256()
    try:
        curves, axis = loaded.curves(cell), part.axis(cell)
    except InputError as error:
        if not part.keeps_going:
            raise
        return str(error)
    for array in (curves.values, curves.sign, curves.error, curves.covariance):
        numbers.update(b"-" if array is None else np.ascontiguousarray(array).data)
    for name, known in part.known(cell).items():
        numbers.update(name.encode() + known.tobytes())
    facts = repr((axis.beta, axis.parts, part.constant(cell)))
    averaged = None if curves.values.ndim == 2 else curves.bins_averaged
    points = axis.points.astype(np.float32)  # a run's times move by rounding when its axis is joined with others
    digest = hashlib.sha256(numbers.digest() + points.tobytes() + f"{facts} {averaged}".encode()).digest()
    return _Hashed(numbers.hexdigest(), axis.points, facts, digest[: DIGEST.itemsize])
