"""Sweeps of Slepian bases over (β, ω_max): one Dask task for each distinct bandwidth c."""

import itertools
import time
import warnings
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from distributed import Client, Future, KilledWorker, as_completed
from numpy.typing import ArrayLike
from tqdm import tqdm

from slepdask.basis import SlepianBasis, spheroidal
from slepdask.basis.checks import check_eps, check_positive, check_statistics, check_window
from slepdask.batch.cluster import check_workers, connect, thread_count
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.store import bases as schema
from slepdask.store import layout
from slepdask.store.bases import Record

MAX_PAIRS = 100_000
MAX_CELLS = 10_000_000  # of the grid that the distinct β and ω_max of a list of pairs span
MAX_IN_MEMORY = 2e9  # bytes of a sweep without a store
_SAVE_SECONDS = 5.0


class Pair(NamedTuple):
    beta: float
    omega_max: float
    cell: tuple[int, int]

    @property
    def c(self) -> float:
        return self.beta * self.omega_max / 2


class Outcome(NamedTuple):
    """What a task reports for its group of pairs."""

    scalars: Record
    vectors: Record | None = None  # of the first pair, if there is no store that the worker could write to
    failure: str | None = None


def build_bases(
    beta: ArrayLike | None = None,
    omega_max: ArrayLike | None = None,
    *,
    pairs: Iterable[Sequence[float]] | None = None,
    statistics: str = "fermion",
    eps: float = 1e-12,
    store: str | Path | None = None,
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Build the basis, nodes and weights for every `beta` with every `omega_max`, or for a list of `pairs`.

    The result is indexed by `beta` and `omega_max` in both cases, and `load_basis` restores a basis from it.
    With a `store`, workers write to that Zarr folder, and the same call again does only what is missing or
    failed. A pair that fails is flagged in `status`, with a warning, and the others are finished.
    """
    statistics, eps = check_statistics(statistics), check_eps(eps)
    betas, omegas, wanted = _grid(_windows(beta, omega_max, pairs))
    if store is None:
        _check_memory(wanted, eps)
    else:
        layout.check_destination(store)
    requested = np.zeros((len(betas), len(omegas)), bool)
    requested[tuple(np.transpose([pair.cell for pair in wanted]))] = True
    with connect(client, workers, scheduler) as client:
        target = schema.open_or_create(
            store, betas, omegas, requested, statistics=statistics, eps=eps, overwrite=overwrite
        )
        path = target if isinstance(target, str) else None
        check_workers(client, path)
        scalars = {variable.name: layout.read_array(target, variable.name) for variable in schema.SCALARS}
        missing = [pair for pair in wanted if scalars["status"][pair.cell] != schema.DONE]
        with (
            tqdm(total=len(wanted), initial=len(wanted) - len(missing), unit="pair", disable=not progress) as bar,
            closing(_outcomes(client, group_by_bandwidth(missing), statistics, eps, path)) as outcomes,
        ):
            failures = _collect(outcomes, target, scalars, bar)
    if failures:
        count = int((scalars["status"] == schema.FAILED).sum())
        message = f"{count} of {len(wanted)} pairs failed: " + "; ".join(failures[:3])
        warnings.warn(message, SlepdaskWarning, stacklevel=2)
    if path is not None:
        layout.finish(path)
    return xr.open_zarr(target, consolidated=False, chunks=None)  # read on demand: most of the grid is padding


def group_by_bandwidth(pairs: Iterable[Pair]) -> list[list[Pair]]:
    """Pairs whose c agree but for rounding, the costliest group first, so that no long task is left for the end."""
    groups: list[list[Pair]] = []
    for pair in sorted(pairs, key=lambda pair: -pair.c):
        if groups and pair.c >= groups[-1][0].c * (1 - 1e-15):
            groups[-1].append(pair)
        else:
            groups.append([pair])
    return groups


def solve_group(group: list[Pair], statistics: str, eps: float, path: str | None) -> Outcome:
    """The task: solve once, and write the vectors of every pair. Running it twice does no harm."""
    try:
        basis = SlepianBasis(group[0].beta, group[0].omega_max, statistics, eps)
        vectors = schema.vector_record(basis)
    except Exception as error:  # whatever it is, it concerns this bandwidth alone; a failed write ends the sweep
        return _failed(f"{type(error).__name__}: {error}")
    if path is not None:
        _write_group(path, group, vectors)
    return Outcome(schema.scalar_record(basis), vectors if path is None else None)


def _failed(reason: str) -> Outcome:
    return Outcome({"status": schema.FAILED}, failure=reason)


def _write_group(target: layout.Target, group: list[Pair], vectors: Record) -> None:
    for pair in group:
        schema.write_vectors(target, pair.cell, schema.stretched(vectors, pair.beta / group[0].beta))


def _outcomes(
    client: Client, groups: list[list[Pair]], statistics: str, eps: float, path: str | None
) -> Generator[tuple[list[Pair], Outcome], None, None]:
    """Run the groups in order, with a bounded number in flight.

    Dask blames every task that a dying worker held. Those it gives up on get one more try, each alone.
    """
    waiting, suspects = iter(groups), []
    running: dict[Future, list[Pair]] = {}
    finished = as_completed(loop=client.loop)

    def submit(group: list[Pair]) -> Future:
        future = client.submit(solve_group, group, statistics, eps, path, pure=False, priority=group[0].c)
        running[future] = group
        return future

    def top_up() -> None:
        room = max(0, 2 * thread_count(client) + 2 - len(running))
        finished.update(submit(group) for group in itertools.islice(waiting, room))

    try:
        top_up()
        for future in finished:
            group = running.pop(future)
            top_up()
            try:
                yield group, future.result()
            except KilledWorker:
                suspects.append(group)
        for group in suspects:
            try:
                yield group, submit(group).result()
            except KilledWorker:
                yield group, _failed("its workers died, perhaps for lack of memory")
    finally:
        client.cancel(list(running))


def _collect(
    outcomes: Iterator[tuple[list[Pair], Outcome]], target: layout.Target, scalars: Record, bar: tqdm
) -> list[str]:
    """Enter the outcomes in `scalars`, save those now and then and on any exit, and return the failures."""
    failures, saved = [], time.monotonic()
    try:
        for group, outcome in outcomes:
            if outcome.vectors is not None:
                _write_group(target, group, outcome.vectors)
            if outcome.failure is not None:
                failures.append(f"beta = {group[0].beta:g}, omega_max = {group[0].omega_max:g} ({outcome.failure})")
            for pair, (name, value) in itertools.product(group, outcome.scalars.items()):
                scalars[name][pair.cell] = value
            bar.update(len(group))
            if time.monotonic() - saved > _SAVE_SECONDS:
                layout.write(target, (slice(None),), scalars)
                saved = time.monotonic()
    finally:
        layout.write(target, (slice(None),), scalars)
    return failures


def _windows(
    beta: ArrayLike | None, omega_max: ArrayLike | None, pairs: Iterable[Sequence[float]] | None
) -> set[tuple[float, float]]:
    """The distinct pairs asked for, each checked."""
    if (beta is None) != (omega_max is None) or (beta is None) == (pairs is None):
        raise InputError("give either both beta and omega_max, or a list of pairs")
    if pairs is None:
        axes = (
            sorted({check_positive(name, value) for value in np.ravel(np.asarray(values, dtype=object))})
            for name, values in (("beta", beta), ("omega_max", omega_max))
        )
        pairs = itertools.product(*axes)
    listed = list(itertools.islice(pairs, MAX_PAIRS + 1))
    if not 1 <= len(listed) <= MAX_PAIRS:
        raise InputError(f"a sweep needs at least 1 pair, and the limit is {MAX_PAIRS}")
    for pair in listed:
        if np.shape(np.asarray(pair, dtype=object)) != (2,):
            raise InputError(f"each of the pairs must be (beta, omega_max), not {pair!r}")
    return {check_window(*pair) for pair in listed}


def _grid(windows: set[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray, list[Pair]]:
    """The two axes, and each pair with its place on them."""
    listed = sorted(windows)
    (betas, rows), (omegas, columns) = (np.unique(axis, return_inverse=True) for axis in np.transpose(listed))
    if len(betas) * len(omegas) > MAX_CELLS:
        raise InputError(
            f"the pairs span a grid of {len(betas)} x {len(omegas)} cells, and the limit is {MAX_CELLS}; "
            "split them between stores"
        )
    return betas, omegas, [Pair(b, w, (int(i), int(j))) for (b, w), i, j in zip(listed, rows, columns, strict=True)]


def _check_memory(pairs: list[Pair], eps: float) -> None:
    needed = sum(8 * spheroidal.count_bound(pair.c, eps) * (0.55 * pair.c + 40) for pair in pairs)
    if needed > MAX_IN_MEMORY:
        raise InputError(
            f"these bases take about {needed / 1e9:.1f} GB, and the limit in memory is {MAX_IN_MEMORY / 1e9:g} GB; "
            "give a store"
        )
