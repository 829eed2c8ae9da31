"""`build_bases` and `plan_bases`: sweeps of Slepian bases over (β, ω_max), with one solve for each bandwidth c."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from slepdask import limits
from slepdask.basis.checks import check_eps, check_statistics
from slepdask.batch import PRELOAD
from slepdask.batch.bases import steps
from slepdask.batch.bases.pairs import Pair, distinct_pairs, group_by_bandwidth, on_grid
from slepdask.batch.keywords import hints_at_keywords, refuse_with_lazy
from slepdask.batch.plan import Plan, fixed_files
from slepdask.batch.progress import Progress
from slepdask.batch.resume.taking_up import resumed, settle
from slepdask.cluster.workers import Workers
from slepdask.store import bases as schema
from slepdask.store import opening
from slepdask.store.design import Design
from slepdask.store.io import locate
from slepdask.store.io.location import Memory

if TYPE_CHECKING:
    from distributed import Client

MAX_IN_MEMORY = 2e9  # bytes of a sweep without a store
FILES_OF_A_PAIR = 5  # beside its coefficients: four vectors and its record


@hints_at_keywords
def build_bases(
    beta: ArrayLike | None = None,
    omega_max: ArrayLike | None = None,
    *,
    pairs: Iterable[Sequence[float]] | None = None,
    statistics: str = "fermion",
    eps: float = 1e-12,
    store: str | Path | None = None,
    storage_options: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    compute: bool = True,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Build the Slepian basis, with its nodes and weights, for many pairs of beta and omega_max.

    Parameters
    ----------
    beta, omega_max : float or array, optional
        Every `beta` is taken with every `omega_max`.
    pairs : iterable of (beta, omega_max), optional
        The pairs themselves, in place of those two.
    statistics : {"fermion", "boson"}
        The kernel that `load_basis` assumes by default.
    eps : float
        The tolerance of the kernel, which sets the size of each basis.
    store : str or Path, optional
        A folder or a URL to write to. The same call again does only what is missing or has failed, and so does a
        call with further pairs.
    storage_options, overwrite, client, workers, scheduler, cluster, progress
        As for `continue_ensemble`.
    compute : bool
        If False, solve nothing yet, and return a dataset of Dask arrays.

    Returns
    -------
    xarray.Dataset
        Indexed by `beta` and `omega_max`, also for a list of pairs. A pair that fails is marked in `status`, with a
        warning, and the others are finished. `load_basis` restores a basis from it.

    Examples
    --------
    >>> import slepdask
    >>> slepdask.build_bases([5, 10], 2)["shannon_number"].values.round(1)
    array([[3.2],
           [6.4]])
    """
    where = {"workers": workers, "scheduler": scheduler, "cluster": cluster}
    wanted, design = _sweep(beta, omega_max, pairs, statistics, eps)
    if not compute:
        from slepdask.batch.bases.lazy import lazy_bases  # which imports dask.array

        refuse_with_lazy(store, where)
        return design.dataset(lazy_bases(design, wanted))
    if store is None:
        limits.check_memory(sum(pair.nbytes(eps) for pair in wanted), MAX_IN_MEMORY)
    location = Memory() if store is None else locate(store, storage_options)
    settle(location)
    seconds = sum(map(steps.seconds, group_by_bandwidth(wanted)))
    with (
        Workers.for_job(seconds, PRELOAD, client, **where) as running,
        resumed(running, location, design, overwrite, steps.copy_finished) as target,
    ):
        if target is not None:
            with Progress(progress, target.lock) as shown:
                steps.solve_missing(running.pool, target, wanted, shown)
    return opening.open_store(location)  # read on demand: most of the grid is padding


@hints_at_keywords
def plan_bases(
    beta: ArrayLike | None = None,
    omega_max: ArrayLike | None = None,
    *,
    pairs: Iterable[Sequence[float]] | None = None,
    statistics: str = "fermion",
    eps: float = 1e-12,
) -> Plan:
    """What `build_bases` would take. Nothing is solved or written.

    Parameters
    ----------
    beta, omega_max, pairs, statistics, eps
        As for `build_bases`.

    Returns
    -------
    Plan
        With `tasks`, `task_memory`, `store_size` (both in bytes) and `files`. It prints as ``--dry-run`` does.

    Examples
    --------
    >>> import slepdask
    >>> slepdask.plan_bases([5, 10], [2, 4]).tasks  # two of the four pairs have the same bandwidth
    3
    """
    wanted, design = _sweep(beta, omega_max, pairs, statistics, eps)
    sizes = [pair.nbytes(eps) for pair in wanted]
    extents = np.minimum([pair.extent(eps) for pair in wanted], [design.schema.sizes[d] for d in ("row", "term")])
    coefficients = int(np.ceil(extents / schema.CHUNK).prod(axis=1).sum())
    return Plan(
        work=f"{len(wanted)} pairs",
        tasks=len(group_by_bandwidth(wanted)),
        task_memory=int(8 * max(sizes) + 1e7),
        store_size=int(sum(sizes) + 3e4),
        files=coefficients + FILES_OF_A_PAIR * len(wanted) + fixed_files(design.schema, len(design.labels.variables)),
    )


def _sweep(
    beta: ArrayLike | None,
    omega_max: ArrayLike | None,
    pairs: Iterable[Sequence[float]] | None,
    statistics: str,
    eps: float,
) -> tuple[list[Pair], Design]:
    statistics, eps = check_statistics(statistics), check_eps(eps)
    betas, omegas, wanted = on_grid(distinct_pairs(beta, omega_max, pairs))
    requested = np.zeros((len(betas), len(omegas)), bool)
    requested[tuple(np.transpose([pair.cell for pair in wanted]))] = True
    return wanted, schema.design(betas, omegas, requested, statistics, eps)
