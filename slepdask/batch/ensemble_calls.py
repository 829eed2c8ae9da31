"""`continue_ensemble` and `plan_ensemble`, with every option spelt out."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from slepdask.batch.input_series import Source
from slepdask.batch.job_size import Plan, plan_spectra
from slepdask.batch.keywords import hints_at_keywords, refuse_with_lazy
from slepdask.batch.settings import Settings
from slepdask.batch.spectra import Continuation
from slepdask.ensemble import from_array, with_noise
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.store.location import Location
from slepdask.store.opening import open_store
from slepdask.store.report import complaints

if TYPE_CHECKING:
    from distributed import Client

Interval = str | Sequence[float]  # "LO:HI", or the two numbers
Window = Interval | Callable[[np.ndarray], np.ndarray]
WindowList = Window | Sequence[Window] | Mapping[str, Window]


@hints_at_keywords
def continue_ensemble(
    g: xr.DataArray | ArrayLike,
    *,
    tau: ArrayLike | None = None,
    matsubara: ArrayLike | None = None,
    beta: float | None = None,
    statistics: str | None = None,
    zero_temperature: bool | None = None,
    self_energy: bool | None = None,
    histogram: bool | None = None,
    ensemble: str | None = None,
    error: xr.DataArray | np.ndarray | float | None = None,
    covariance: xr.DataArray | np.ndarray | None = None,
    sign: xr.DataArray | np.ndarray | None = None,
    error_floor: float | None = None,
    skip_bins: int = 0,
    rebin: int = 1,
    tau_range: Interval | None = None,
    matsubara_max: float | None = None,
    omega_max: float | None = None,
    omega_min: float | None = None,
    omega_points: int = 501,
    omega: ArrayLike | None = None,
    method: str = "auto",
    regularization: float | None = None,
    default_model: Any = "moments",
    norm: float | None = None,
    moments: Mapping[int, float] | None = None,
    even: bool | None = None,
    constant: float | None = None,
    samples: int = 1000,
    seed: int = 0,
    quantiles: Sequence[float] | None = None,
    keep_samples: bool = True,
    block_size: int = 256,
    windows: WindowList | None = None,
    window: WindowList | None = None,
    sharp_windows: bool = False,
    bases: str | Path | xr.Dataset | None = None,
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
    """Continue every series of an ensemble, and replicates of each, to real frequency.

    An option that is None is taken from the attributes of `g`, or else follows from the data.

    Parameters
    ----------
    g : xarray.DataArray or array
        Bins with the dimensions (bin, ..., point), or a mean without `bin`. The last dimension of a DataArray is
        `tau`, `matsubara` or `legendre`; ``help("slepdask.ensemble")`` says what else it can carry. It may be backed
        by Dask.
    tau, matsubara : array, optional
        The imaginary times or the Matsubara frequencies of a plain array.
    beta : float, optional
        The inverse temperature.
    statistics : {"fermion", "boson"}, optional
        Which kernel joins the spectrum to the data.
    zero_temperature : bool, optional
        The kernel is exp(-tau omega), as for projective QMC.
    self_energy : bool, optional
        The data are a self-energy, or another function with a constant part.
    histogram : bool, optional
        Each value is the average over its cell in tau.
    ensemble : {"bins", "bootstrap", "jackknife"}, optional
        What the entries along `bin` are.
    error, covariance : array or DataArray, optional
        The noise of a mean, in place of any that it carries. One number serves as the error of all points.
    sign : array or DataArray, optional
        The average sign of each bin. A DataArray is matched to the data by its labels. If it has other labels than
        they, it is matched by position, with a warning.
    error_floor : float, optional
        No point has an error below this.
    skip_bins : int
        Drop so many bins from the start, as warm-up.
    rebin : int
        Merge so many successive bins into one.
    tau_range : "LO:HI" or (float, float), optional
        Use only these times.
    matsubara_max : float, optional
        Use only the frequencies up to this one.
    omega_max, omega_min : float, optional
        The range of real frequencies. By default the lower end is ``-omega_max``, or 0 at zero temperature.
    omega_points : int
        The number of real frequencies.
    omega : array, optional
        A grid of your own, in place of the last three options.
    method : str
        "auto" averages over many models by their evidence. The others are "maxent", "dyson", "spm" and "spm-slepian".
    regularization : float, optional
        A fixed alpha for "maxent", or lambda for "spm".
    default_model : "moments", "flat", a function of omega, or a pair (omega, values)
        The prior's spectrum.
    norm : float, optional
        The total weight, if it is known.
    moments : mapping from int to float, optional
        Known moments, by their order.
    even : bool, optional
        Whether the spectrum is an even function.
    constant : float, optional
        The constant part of a self-energy, if it is known.
    samples : int
        The number of replicates of each series. With a `store`, a larger number solves only the new ones.
    seed : int
        Of the replicates.
    quantiles : sequence of float, optional
        The probabilities of `spectrum_quantile`; by default 0.025, 0.16, 0.5, 0.84 and 0.975.
    keep_samples : bool
        Whether the result has the spectrum of every replicate.
    block_size : int
        How many replicates are solved at once. It changes only the rounding.
    windows : list or mapping, optional
        Windows whose weight is to be bounded. Each is "LO:HI", a pair of numbers, or a function of omega.
    window : optional
        Another name for `windows`, as on the command line.
    sharp_windows : bool
        Whether the edges of a window are jumps, and not ramps over one step of the grid.
    bases : str, Path or Dataset, optional
        A result of `build_bases`, from which the Slepian bases are taken.
    store : str or Path, optional
        A folder or a URL to write to. The same call again resumes. Without one, the results are gathered in memory.
    storage_options : mapping, optional
        For the file system behind a URL.
    overwrite : bool
        Replace the slepdask store that is there.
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
    arguments = locals()
    job = Continuation(*_job(arguments), bases, storage_options)
    if not compute:
        refuse_with_lazy(arguments)
        return job.lazily(client)
    where = {"client": client, "workers": workers, "scheduler": scheduler, "cluster": cluster}
    if store is None:
        spectra = job.in_memory(where, progress)
    else:
        location = Location.of(store, storage_options)
        job.into(location, overwrite, where, progress)
        spectra = open_store(location)
    for complaint in complaints(spectra):
        warnings.warn(complaint, SlepdaskWarning, 3)
    return spectra if store is None else open_store(location, chunks={})


@hints_at_keywords
def plan_ensemble(
    g: xr.DataArray | ArrayLike,
    *,
    tau: ArrayLike | None = None,
    matsubara: ArrayLike | None = None,
    beta: float | None = None,
    statistics: str | None = None,
    zero_temperature: bool | None = None,
    self_energy: bool | None = None,
    histogram: bool | None = None,
    ensemble: str | None = None,
    error: xr.DataArray | np.ndarray | float | None = None,
    covariance: xr.DataArray | np.ndarray | None = None,
    sign: xr.DataArray | np.ndarray | None = None,
    error_floor: float | None = None,
    skip_bins: int = 0,
    rebin: int = 1,
    tau_range: Interval | None = None,
    matsubara_max: float | None = None,
    omega_max: float | None = None,
    omega_min: float | None = None,
    omega_points: int = 501,
    omega: ArrayLike | None = None,
    method: str = "auto",
    regularization: float | None = None,
    default_model: Any = "moments",
    norm: float | None = None,
    moments: Mapping[int, float] | None = None,
    even: bool | None = None,
    constant: float | None = None,
    samples: int = 1000,
    seed: int = 0,
    quantiles: Sequence[float] | None = None,
    keep_samples: bool = True,
    block_size: int = 256,
    windows: WindowList | None = None,
    window: WindowList | None = None,
    sharp_windows: bool = False,
) -> Plan:
    """What `continue_ensemble` would take with these options. Nothing is solved or written.

    Parameters
    ----------
    g : xarray.DataArray or array
        The ensemble.
    tau, matsubara, beta, statistics, zero_temperature, self_energy, histogram, ensemble, error, covariance, sign
        As for `continue_ensemble`.
    error_floor, skip_bins, rebin, tau_range, matsubara_max, omega_max, omega_min, omega_points, omega, method
        As for `continue_ensemble`.
    regularization, default_model, norm, moments, even, constant, samples, seed, quantiles, keep_samples
        As for `continue_ensemble`.
    block_size, windows, window, sharp_windows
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
    return plan_spectra(Source(*_job(locals())))


def _job(arguments: Mapping[str, Any]) -> tuple[xr.DataArray, Settings]:
    """The labelled ensemble and the settings that the arguments of either call amount to."""
    g = from_array(arguments["g"], tau=arguments["tau"], matsubara=arguments["matsubara"])
    g = with_noise(g, error=arguments["error"], covariance=arguments["covariance"], sign=arguments["sign"])
    if arguments["window"] is not None and arguments["windows"] is not None:
        raise InputError("give either `windows` or `window`, which mean the same")
    names = [name for name in (*Settings.model_fields, "window") if name != "error"]
    return g, Settings.of({name: arguments[name] for name in names if arguments[name] is not None})
