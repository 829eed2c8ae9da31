"""`continue_ensemble` and `plan_ensemble`. Their settings are declared in `slepdask.settings`."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from slepdask.batch.input.source import Source
from slepdask.batch.keywords import hints_at_keywords, refuse_with_lazy, spelling_out
from slepdask.batch.plan import Plan
from slepdask.batch.spectra.continuation import Continuation
from slepdask.batch.spectra.size import plan_spectra
from slepdask.continuation.flags import Flag
from slepdask.ensemble import from_array, with_noise
from slepdask.errors import InputError, SlepdaskWarning, noting_warnings, opt
from slepdask.results.complaints import complaints
from slepdask.settings import Settings
from slepdask.store.history import History
from slepdask.store.io import locate
from slepdask.store.opening import open_store

if TYPE_CHECKING:
    from distributed import Client

# Most gapped spectra have this note, and a program that treats warnings as errors is not to stop at a sound one.
ONLY_IN_THE_RESULT = Flag.BAND_INCOMPLETE


@hints_at_keywords
@spelling_out(Settings)
def continue_ensemble(
    g: xr.DataArray | ArrayLike,
    *,
    tau: ArrayLike | None = None,
    matsubara: ArrayLike | None = None,
    covariance: xr.DataArray | np.ndarray | None = None,
    sign: xr.DataArray | np.ndarray | None = None,
    window: Any = None,
    bases: str | Path | xr.Dataset | None = None,
    store: str | Path | None = None,
    storage_options: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    update: bool = False,
    compute: bool = True,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Mapping[str, Any] | None = None,
    progress: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Continue every series of an ensemble, and replicates of each, to real frequency.

    An option that is None is taken from the attributes of `g`, or else follows from the data.

    Parameters
    ----------
    g : xarray.DataArray or array
        Bins with the dimensions (bin, ..., point), or a mean without `bin`. The last dimension of a DataArray is
        `tau`, `matsubara` or `legendre`; ``help("slepdask.ensemble")`` says what else it can carry. It may be backed
        by Dask.
    **settings
    tau, matsubara : array, optional
        The imaginary times or the Matsubara frequencies of a plain array.
    covariance : array or DataArray, optional
        The covariance of a mean, in place of any noise that it carries.
    sign : array or DataArray, optional
        The average sign of each bin. A DataArray is matched to the data by its labels. If it has other labels than
        they, it is matched by position, with a warning.
    window : optional
        Another name for `windows`, as on the command line.
    bases : str, Path or Dataset, optional
        A result of `build_bases`, from which the Slepian bases are taken.
    store : str or Path, optional
        A folder or a URL to write to. The same call again resumes. Without one, the results are gathered in memory.
    storage_options : mapping, optional
        For the file system behind a URL.
    overwrite : bool
        Replace the slepdask store that is there.
    update : bool
        Bring the store up to date with `g`: solve the series that are new or whose data have changed, on the store's
        frequencies, and keep all others, even those that `g` no longer has.
    compute : bool
        If False, solve nothing yet, and return a dataset of Dask arrays. Without `omega_max` or `omega` the data are
        read now, to choose the frequencies.
    client : distributed.Client, optional
        The cluster to run on. By default that is the active client's. Without any, a small job runs in this process,
        and a large one on a local worker for each core.
    workers : int, optional
        The number of local worker processes; with 1 the job runs in this process.
    scheduler : str, optional
        The address of a running scheduler.
    cluster : mapping, optional
        What a job file's [cluster] table would hold, as for a batch system.
    progress : bool
        Show a bar in a terminal or a notebook, or else a line every minute.

    Returns
    -------
    xarray.Dataset
        `spectrum`, its bands, the `verdict` on each series and more, along the dimensions of `g` and `omega`. With a
        `store` its variables are Dask arrays that read from there. A series that fails is marked in `status`.

    Raises
    ------
    InputError
        If the data or the settings cannot be used, or if the store is that of another job.

    Examples
    --------
    >>> import slepdask
    >>> g = slepdask.synthetic_ensemble(momenta=2)
    >>> spectra = slepdask.continue_ensemble(g, samples=20, windows=["-1:1"])
    >>> (spectra.spectrum * spectra.omega_weight).sum("omega").values.round(2)
    array([1., 1.])
    >>> lazy = slepdask.continue_ensemble(g, compute=False)
    >>> lazy.spectrum.isel(k=0).compute().shape  # fits one mean, and solves no replicate
    (501,)
    """
    where = {"client": client, "workers": workers, "scheduler": scheduler, "cluster": cluster}
    if update and store is None:
        raise InputError(f"{opt('update', True)} needs the `store` that it is to bring up to date")
    with noting_warnings() as given:
        given += getattr(g, "attrs", {}).get("warnings", ())
        job = Continuation(*_job(g, tau, matsubara, covariance, sign, window, settings), bases, storage_options)
        if not compute:
            refuse_with_lazy(store, where)
            return job.lazily(client)
        if store is None:
            spectra = job.in_memory(where, progress)
        else:
            location, history = locate(store, storage_options), History(_call(settings), given)
            job.into(location, where, history, overwrite=overwrite, update=update, progress=progress)
            spectra = open_store(location)
    for complaint in complaints(spectra, leaving_out=ONLY_IN_THE_RESULT):
        warnings.warn(complaint, SlepdaskWarning, 3)
    return spectra if store is None else open_store(location, chunks={})


def _call(settings: Mapping[str, Any]) -> str:
    """The call, for the store's history. A value that is long or is no plain data stands as an ellipsis."""

    def shown(value: Any) -> str:
        text = repr(value) if isinstance(value, str | int | float | list | tuple | dict | None) else "..."
        return text if len(text) <= 60 and "<" not in text and "://" not in text else "..."

    return f"slepdask.continue_ensemble({', '.join(['g', *(f'{k}={shown(v)}' for k, v in settings.items())])})"


@hints_at_keywords
@spelling_out(Settings)
def plan_ensemble(
    g: xr.DataArray | ArrayLike,
    *,
    tau: ArrayLike | None = None,
    matsubara: ArrayLike | None = None,
    covariance: xr.DataArray | np.ndarray | None = None,
    sign: xr.DataArray | np.ndarray | None = None,
    window: Any = None,
    **settings: Any,
) -> Plan:
    """What `continue_ensemble` would take with these options. Nothing is solved or written.

    Parameters
    ----------
    g : xarray.DataArray or array
        The ensemble.
    **settings
    tau, matsubara, covariance, sign, window
        As for `continue_ensemble`.

    Returns
    -------
    Plan
        With `tasks`, `task_memory`, `store_size` (both in bytes) and `files`. It prints as ``--dry-run`` does.

    Examples
    --------
    >>> import slepdask
    >>> slepdask.plan_ensemble(slepdask.synthetic_ensemble(momenta=4), samples=200).work
    '4 series, 200 replicates each, blocks of 256'
    """
    return plan_spectra(Source(*_job(g, tau, matsubara, covariance, sign, window, settings)))


def _job(
    g: Any, tau: Any, matsubara: Any, covariance: Any, sign: Any, window: Any, settings: Mapping[str, Any]
) -> tuple[xr.DataArray, Settings]:
    """The labelled ensemble and the settings that the arguments of either call amount to."""
    given = {name: value for name, value in settings.items() if value is not None}
    if window is not None:
        if "windows" in given:
            raise InputError("give either `windows` or `window`, which mean the same")
        given["windows"] = window
    g = from_array(g, tau=tau, matsubara=matsubara)
    return with_noise(g, error=given.pop("error", None), covariance=covariance, sign=sign), Settings.of(given)
