"""Sweeps of Slepian bases over (β, ω_max): one Dask task for each distinct bandwidth c."""

import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from distributed import Client
from numpy.typing import ArrayLike

from slepdask import limits
from slepdask.basis import SlepianBasis, spheroidal
from slepdask.basis.checks import check_eps, check_positive, check_statistics, check_window
from slepdask.batch.job_size import Plan, fixed_files
from slepdask.batch.resume import Progress, Workers, resumed
from slepdask.cluster.environment import numerical
from slepdask.cluster.pool import Pool, Task
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.store import bases as schema
from slepdask.store import opening
from slepdask.store.bases import Values
from slepdask.store.blueprint import Design
from slepdask.store.ledger import Record, Writer
from slepdask.store.location import Location
from slepdask.store.writing import OpenStore

MAX_IN_MEMORY = 2e9  # bytes of a sweep without a store
_PAIRS = "pairs of beta and omega_max"


class Pair(NamedTuple):
    beta: float
    omega_max: float
    cell: tuple[int, int]

    @property
    def c(self) -> float:
        return self.beta * self.omega_max / 2


class Outcome(NamedTuple):
    """What a task reports for its group of pairs."""

    scalars: Values
    files: dict[str, bytes]  # if there is no store that the worker could write to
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
    cluster: Mapping[str, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Build the basis, nodes and weights for every `beta` with every `omega_max`, or for a list of `pairs`.

    The result is indexed by `beta` and `omega_max` in both cases, and `load_basis` restores a basis from it.
    With a `store`, a folder or a URL, workers write there, and the same call again does only what is missing or
    failed. A pair that fails is flagged in `status`, with a warning, and the others are finished. The keywords
    from `store` on are those of `continue_ensemble`.
    """
    wanted, design = _sweep(beta, omega_max, pairs, statistics, eps)
    if store is None:
        limits.check_memory(sum(_basis_bytes(pair.c, eps) for pair in wanted), MAX_IN_MEMORY)
    location = Location.of(store, storage_options)
    with (
        Workers(client, workers, scheduler, cluster) as running,
        resumed(running, location, design, overwrite) as target,
    ):
        if target is not None:
            _solve_missing(running.pool, target, wanted, design.attrs["statistics"], design.attrs["eps"], progress)
    return opening.open_store(location)  # read on demand: most of the grid is padding


def plan_bases(
    beta: ArrayLike | None = None,
    omega_max: ArrayLike | None = None,
    *,
    pairs: Iterable[Sequence[float]] | None = None,
    statistics: str = "fermion",
    eps: float = 1e-12,
) -> Plan:
    """The tasks, memory per task, store size and file count of `build_bases`."""
    wanted, design = _sweep(beta, omega_max, pairs, statistics, eps)
    groups, sizes = group_by_bandwidth(wanted), [_basis_bytes(pair.c, eps) for pair in wanted]
    rows, terms = design.schema.bulk["coefficients"].chunks[-2:]
    extents = np.array([_extent(pair.c, eps) for pair in wanted])
    chunks = np.ceil(np.minimum(extents, [design.schema.sizes["row"], design.schema.sizes["term"]]) / [rows, terms])
    files = int(chunks.prod(axis=1).sum()) + 5 * len(wanted) + fixed_files(design.schema, 3)
    return Plan(f"{len(wanted)} pairs", len(groups), int(8 * max(sizes) + 1e7), int(sum(sizes) + 3e4), files)


def _sweep(
    beta: ArrayLike | None,
    omega_max: ArrayLike | None,
    pairs: Iterable[Sequence[float]] | None,
    statistics: str,
    eps: float,
) -> tuple[list[Pair], Design]:
    statistics, eps = check_statistics(statistics), check_eps(eps)
    betas, omegas, wanted = _grid(_windows(beta, omega_max, pairs))
    requested = np.zeros((len(betas), len(omegas)), bool)
    requested[tuple(np.transpose([pair.cell for pair in wanted]))] = True
    return wanted, schema.design(betas, omegas, requested, statistics, eps)


def group_by_bandwidth(pairs: Iterable[Pair]) -> list[list[Pair]]:
    """Pairs whose c agree but for rounding, the costliest group first, so that no long task is left for the end."""
    groups: list[list[Pair]] = []
    for pair in sorted(pairs, key=lambda pair: -pair.c):
        if groups and pair.c >= groups[-1][0].c * (1 - 1e-15):
            groups[-1].append(pair)
        else:
            groups.append([pair])
    return groups


@numerical
def solve_group(solved: Pair, group: list[Pair], statistics: str, eps: float, writer: Writer) -> Outcome:
    """The task: solve for one pair, and write those of the same c from it. Running it twice does no harm."""
    writer, failure = writer.with_files({}), None
    try:
        basis = SlepianBasis(solved.beta, solved.omega_max, statistics, eps)
        scalars, vectors = schema.scalar_record(basis), schema.vector_record(basis)
    except Exception as error:  # whatever it is, it concerns this bandwidth alone; a failed write ends the sweep
        scalars, failure = {"status": schema.FAILED}, f"{type(error).__name__}: {error}"
    for pair in group:
        chunks = {} if failure else writer.write(pair.cell, schema.stretched(vectors, pair.beta / solved.beta))
        writer.commit(pair.cell, Record(scalars, chunks))
    return Outcome(scalars, writer.files, failure)


def _solve_missing(pool: Pool, store: OpenStore, wanted: list[Pair], statistics: str, eps: float, shown: bool) -> None:
    missing = {pair for pair in wanted if store.table["status"][pair.cell] != schema.DONE}
    failures = []

    def enter(group: list[Pair], outcome: Outcome) -> None:
        if outcome.failure is not None:
            failures.append(f"beta = {group[0].beta:g}, omega_max = {group[0].omega_max:g} ({outcome.failure})")
        for pair in group:
            store.enter(pair.cell, outcome.scalars, outcome.files if pair is group[0] else None)
        progress.advance(len(group))

    def task(whole: list[Pair]) -> Task:
        group = [pair for pair in whole if pair in missing]  # the first of all is solved, to round as the last run did
        died = Outcome({"status": schema.FAILED}, {}, "its workers died, perhaps for lack of memory")
        call = partial(solve_group, whole[0], group, statistics, eps, store.writer)
        return Task("solve_group", call, partial(enter, group), lost=partial(enter, group, died))

    with Progress(store, len(wanted) - len(missing), len(wanted), "pairs", shown) as progress:
        pool.run(task(group) for group in group_by_bandwidth(wanted) if missing.intersection(group))
    if failures:
        count = int((store.table["status"] == schema.FAILED).sum())
        warnings.warn(f"{count} of {len(wanted)} pairs failed: " + "; ".join(failures[:3]), SlepdaskWarning, 3)


def _windows(
    beta: ArrayLike | None, omega_max: ArrayLike | None, pairs: Iterable[Sequence[float]] | None
) -> set[tuple[float, float]]:
    """The distinct pairs asked for, each checked."""
    if (beta is None) != (omega_max is None) or (beta is None) == (pairs is None):
        raise InputError("give either both beta and omega_max, or a list of pairs")
    if pairs is None:
        betas, omegas = (
            sorted({check_positive(name, value) for value in np.ravel(np.asarray(values, dtype=object))})
            for name, values in (("beta", beta), ("omega_max", omega_max))
        )
        limits.check(_PAIRS, len(betas) * len(omegas))
        pairs = itertools.product(betas, omegas)
    listed = list(itertools.islice(pairs, int(limits.LIMITS[_PAIRS][0]) + 1))
    limits.check(_PAIRS, len(listed))
    if not listed:
        raise InputError("a sweep needs at least 1 pair")
    for pair in listed:
        if np.shape(np.asarray(pair, dtype=object)) != (2,):
            raise InputError(f"each of the pairs must be (beta, omega_max), not {pair!r}")
    return {check_window(*pair) for pair in listed}


def _grid(windows: set[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray, list[Pair]]:
    """The two axes, and each pair with its place on them."""
    listed = sorted(windows)
    (betas, rows), (omegas, columns) = (np.unique(axis, return_inverse=True) for axis in np.transpose(listed))
    limits.check("cells in the grid of beta and omega_max", len(betas) * len(omegas))
    return betas, omegas, [Pair(b, w, (int(i), int(j))) for (b, w), i, j in zip(listed, rows, columns, strict=True)]


def _extent(c: float, eps: float) -> tuple[int, float]:
    """About how many functions a basis has, and how many Legendre terms each."""
    return spheroidal.count_bound(c, eps), 0.55 * c + 40


def _basis_bytes(c: float, eps: float) -> float:
    functions, terms = _extent(c, eps)
    return 8 * functions * terms
