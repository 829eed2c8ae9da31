"""`continue_ensemble`: from a labelled ensemble to a store of spectra."""

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client

from slepdask.basis import MAX_BETA_OMEGA, SlepianBasis
from slepdask.batch import graph, tasks
from slepdask.batch.cluster import check_workers, connect
from slepdask.batch.settings import Settings
from slepdask.batch.source import Source
from slepdask.continuation.axis import Axis
from slepdask.continuation.bounds import Windows
from slepdask.continuation.grid import default_grid, is_symmetric, quadrature_weights
from slepdask.continuation.series import Recipe
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.store import layout, spectra
from slepdask.store.bases import load_basis
from slepdask.store.report import complaints


def continue_ensemble(
    g: xr.DataArray,
    *,
    store: str | Path | None = None,
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    error: xr.DataArray | np.ndarray | float | None = None,
    covariance: xr.DataArray | np.ndarray | None = None,
    sign: xr.DataArray | np.ndarray | None = None,
    bases: str | Path | xr.Dataset | None = None,
    **options: Any,
) -> xr.Dataset:
    """Continue every series of `g`, and replicates of each, to real frequency.

    `g` has dimensions (bin, ..., tau) or (bin, ..., matsubara), or no `bin` if it is a mean; see
    `slepdask.ensemble`. `error`, `covariance` and `sign` replace those that it carries. `options` are
    the fields of `slepdask.batch.settings.Settings`, such as `beta`, `omega_max` and `samples`.

    With `store`, workers write the results there and the dataset returned is lazy; the same call again
    resumes. Without, they are gathered in memory. The work runs on `client`, on `scheduler`, on the
    active client, or else on `workers` local processes. `bases` is a store from `build_bases`.

    Bad input raises `InputError`. A series that fails is marked in `status`, with a warning.
    """
    source = Source(_with_noise(g, error, covariance, sign), Settings.of(options))
    settings = source.settings
    if store is not None:
        layout.check_destination(store)
    if settings.method == "auto" and settings.regularization is not None:
        warnings.warn("--regularization is taken as the alpha of --method maxent", SlepdaskWarning, 2)
        settings = settings.model_copy(update={"method": "maxent"})
    moments = ({} if settings.norm is None else {0: settings.norm}) | settings.moments
    recipe = Recipe(settings.method, settings.regularization, moments, settings.even)
    names = [(index, (source.name(index),)) for index in source.indices()]
    digests = [] if source.is_lazy else [tasks.digest(source.curves(index), *name) for index, name in names]

    with connect(client, workers, scheduler) as client:
        check_workers(client, None)
        digests = digests or list(graph.map_series(client, source, tasks.digest, names))
        omega = _grid(client, source, recipe)
        windows = (
            Windows.of(list(settings.windows.values()), omega, settings.sharp_windows) if settings.windows else None
        )
        recipe = replace(recipe, model=_default_model(settings.default_model, omega), windows=windows)
        basis_for = _bases(bases, source, omega)
        target, variables = _open(store, source, settings, omega, recipe, digests, overwrite)
        path = target if isinstance(target, str) else None
        check_workers(client, path)

        status = layout.read_array(target, "status")
        # An off-diagonal element is solved once, together with its transpose.
        pairs = {index: source.elements(index)[-2:] for index in source.indices()}
        todo = [
            i for i, pair in pairs.items() if i == min(pair) and any(status[j] != spectra.Status.DONE for j in pair)
        ]
        size = layout.chunk_length(target, "spectrum_samples", -2) or settings.block_size
        blocks = [(start, min(start + size, settings.samples)) for start in range(0, settings.samples, size)]
        job = tasks.Job(recipe, omega, settings.seed, settings.quantiles, variables, path)
        graph.run_series(client, source, job, target, todo, blocks, basis_for, progress)

    result = layout.finish(target)
    for complaint in complaints(result if path is None else layout.open_store(path)):
        warnings.warn(complaint, SlepdaskWarning, 2)
    return result


def _with_noise(g: xr.DataArray, error: Any, covariance: Any, sign: Any) -> xr.DataArray:
    try:
        if error is not None:
            error = error if isinstance(error, xr.DataArray) else g.copy(data=np.broadcast_to(error, g.shape))
            g = g.assign_coords(error=xr.align(g, error, join="exact")[1].variable)
        if sign is not None:
            g = g.assign_coords(sign=sign.variable if isinstance(sign, xr.DataArray) else ("bin", np.asarray(sign)))
    except ValueError as mismatch:
        raise InputError(f"`error` or `sign` does not match the data: {mismatch}") from None
    if (error is not None or covariance is not None) and g.sizes.get("bin", 1) > 1:
        raise InputError("bins carry their own errors; `error` and `covariance` are for a mean")
    if error is not None or covariance is not None:
        g = g.assign_attrs(covariance=covariance)
    return g


def _grid(client: Client, source: Source, recipe: Recipe) -> np.ndarray:
    """The user's grid, or the default one for the coldest series."""
    settings, axes = source.settings, [source.axis(index) for index in source.indices()]
    beta, omega_max = max(axis.beta for axis in axes), settings.omega_max
    if settings.omega is not None:
        omega = np.array(settings.omega)
    else:
        if omega_max is None:
            diagonal = [i for i in source.indices() if len(source.elements(i)) == 1]
            arguments = [(i, (source.axis(i), recipe, bool(settings.self_energy))) for i in diagonal]
            omega_max = max(graph.map_series(client, source, tasks.propose_range, arguments)) or 10 / beta
            warnings.warn(
                f"omega_max = {omega_max:.4g} was chosen from the data; --omega-max sets it", SlepdaskWarning, 3
            )
        omega = default_grid(beta, omega_max, settings.omega_points, bool(settings.zero_temperature))
    if settings.even and not is_symmetric(omega):
        raise InputError("an even spectrum needs an omega grid that is symmetric about zero")
    if settings.zero_temperature and omega[0] < 0:
        raise InputError("at zero temperature the omega grid cannot hold negative frequencies")
    if settings.method == "spm-slepian" and (settings.zero_temperature or beta * np.abs(omega).max() > MAX_BETA_OMEGA):
        raise InputError(f"spm-slepian needs a finite temperature and beta omega_max <= {MAX_BETA_OMEGA:g}")
    return omega


def _default_model(model: Any, omega: np.ndarray) -> np.ndarray | None:
    """The default model's weight at each frequency; None where it is matched to the data."""
    if isinstance(model, str):
        return quadrature_weights(omega) if model == "flat" else None
    if callable(model):
        density = np.broadcast_to(np.asarray(model(omega), float), omega.shape)
    else:
        try:
            at, values = np.array((model["omega"], model) if isinstance(model, xr.DataArray) else model, float)
            order = np.argsort(at)
            density = np.interp(omega, at[order], values[order], left=0, right=0)
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError("a default model is a function of omega or a pair (omega, values)") from None
    if not np.isfinite(density).all() or density.min() < 0 or density.max() == 0:
        raise InputError("the default model must be finite, non-negative, and somewhere positive in the omega range")
    return quadrature_weights(omega) * np.maximum(density, 1e-10 * density.max())


def _bases(bases: Any, source: Source, omega: np.ndarray) -> Callable[[Axis], SlepianBasis | None]:
    """How to get an axis' basis from a store. A missing one is reported now, before any work."""
    if bases is None:
        return lambda axis: None
    if source.settings.zero_temperature:
        raise InputError("the zero-temperature kernel has no Slepian basis; leave out --bases")
    load = partial(load_basis, bases, omega_max=float(np.abs(omega).max()), statistics=source.settings.statistics)
    found = {beta: load(beta) for beta in {source.axis(index).beta for index in source.indices()}}
    return lambda axis: found[axis.beta]


def _open(
    store: str | Path | None,
    source: Source,
    settings: Settings,
    omega: np.ndarray,
    recipe: Recipe,
    digests: list[str],
    overwrite: bool,
) -> tuple[layout.Target, frozenset[str]]:
    """Create the store, or find the one that this job began. Returns it and its variables' names."""
    wanted = {
        source.axis_name: True,
        "samples": settings.keep_samples and settings.samples > 0,
        "scatter": settings.samples > 1,
        "windows": settings.windows,
        "self_energy": settings.self_energy,
    }
    variables = spectra.variables({feature for feature, on in wanted.items() if on})
    own = {
        "omega": omega,
        "sample": np.arange(settings.samples),
        "quantile": np.array(settings.quantiles),
        "window": np.array(list(settings.windows), object),
    }
    coords = source.labels().assign_coords({d: v for d, v in own.items() if any(d in x.dims for x in variables)})
    coords["omega_weight"] = ("omega", quadrature_weights(omega))
    for name, variable in coords.variables.items():
        variable.attrs = {"long_name": spectra.LONG_NAMES.get(str(name), name)} | variable.attrs

    axes = [source.axis(index) for index in source.indices()]
    hasher = hashlib.sha256("".join(digests).encode())
    for index, axis in zip(source.indices(), axes, strict=True):
        hasher.update(axis.points.tobytes() + repr((axis.beta, axis.parts, source.constant(index))).encode())
    assert settings.statistics is not None
    attrs = {
        "settings": settings.record(),
        "seed": settings.seed,
        "statistics": settings.statistics,
        "omega_max": np.abs(omega).max(),
        "kernel": spectra.kernel_convention(settings.statistics, axes[0].matsubara, axes[0].zero_temperature),
        "input_hash": hasher.hexdigest(),
    } | ({} if settings.beta is None else {"beta": settings.beta})
    identity = [
        attrs | {"settings": attrs["settings"] | {"block_size": None}},
        {name: repr(v.values.tolist()) for name, v in coords.variables.items()},
        [recipe.model, recipe.windows and recipe.windows.values, source.g.attrs.get("bins_averaged")],
    ]
    target = layout.open_or_create(
        store,
        kind=spectra.KIND,
        identity=layout.fingerprint(identity),
        variables=variables,
        leading=source.dims,
        sizes={str(d): n for d, n in {**source.g.sizes, **coords.sizes, "scan": spectra.SCAN_STEPS}.items()},
        chunks=dict.fromkeys(source.dims, 1) | {"sample": settings.block_size},
        coords=coords,
        attrs=attrs,
        overwrite=overwrite,
    )
    return target, frozenset(variable.name for variable in variables)
