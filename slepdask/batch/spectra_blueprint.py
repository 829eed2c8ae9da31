"""The store that a continuation wants: its arrays, its labels, and all that makes it this job's."""

import hashlib
from typing import Any

import numpy as np

from slepdask.batch.input_series import Source
from slepdask.batch.settings import Settings
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.recipe import Recipe
from slepdask.store import spectra
from slepdask.store.blueprint import Design, fingerprint, summary
from slepdask.store.zarr_arrays import Schema


def spectra_schema(source: Source) -> Schema:
    """The arrays of this job's store."""
    settings = source.settings
    wanted = {
        source.axis_name: True,
        "samples": settings.keep_samples and settings.samples > 0,
        "scatter": settings.samples > 1,
        "windows": settings.windows,
        "self_energy": settings.self_energy,
    }
    sizes = {str(d): n for d, n in source.g.sizes.items()} | {
        "omega": settings.omega_points if settings.omega is None else len(settings.omega),
        "sample": settings.samples,
        "quantile": len(settings.quantiles),
        "window": len(settings.windows),
    }
    return spectra.schema({name for name, on in wanted.items() if on}, source.dims, sizes, settings.block_size)


def spectra_design(source: Source, settings: Settings, omega: np.ndarray, recipe: Recipe, digests: list[str]) -> Design:
    """This job's store. `digests` are the hashes of its series."""
    schema, labels = spectra_schema(source), source.labels()
    own = {
        "omega": omega,
        "sample": np.arange(settings.samples if settings.keep_samples else 0),
        "quantile": np.array(settings.quantiles),
        "window": np.array(list(settings.windows), object),
    }
    coords = labels.assign_coords({d: v for d, v in own.items() if any(d in x.dims for x in schema.variables)})
    coords["omega_weight"] = ("omega", quadrature_weights(omega))
    for name, variable in coords.variables.items():
        variable.attrs = {"long_name": spectra.LONG_NAMES.get(str(name), name)} | variable.attrs

    axes = [source.axis(index) for index in source.indices()]
    hasher = hashlib.sha256("".join(digests).encode())
    for index, axis in zip(source.indices(), axes, strict=True):
        hasher.update(axis.points.tobytes() + repr((axis.beta, axis.parts, source.constant(index))).encode())
    assert settings.statistics is not None
    attrs: dict[str, Any] = {
        "settings": settings.record(),
        "seed": settings.seed,
        "statistics": settings.statistics,
        "omega_max": np.abs(omega).max(),
        "kernel": spectra.kernel_convention(settings.statistics, axes[0].matsubara, axes[0].zero_temperature),
        "input_hash": hasher.hexdigest(),
    } | ({} if settings.beta is None else {"beta": settings.beta})
    unblocked, averaged = attrs["settings"] | {"block_size": None}, source.g.attrs.get("bins_averaged")
    functions = [recipe.model, None if recipe.windows is None else recipe.windows.values]
    identity = unblocked | {
        "the input's data": attrs["input_hash"],
        "bins_averaged": averaged,
        "the input's dimensions": list(zip(source.dims, source.shape, strict=True)),
        **{f"the labels of {name}": summary(v.values) for name, v in labels.variables.items()},
        "the omega grid": summary(omega, computed=True),
        "the default model": summary(functions[0], computed=True),
        "the windows' functions": summary(functions[1], computed=True),
    }

    def first_fingerprint() -> str:
        listed = {name: repr(v.values.tolist()) for name, v in coords.variables.items()}
        return fingerprint([attrs | {"settings": unblocked}, listed, [*functions, averaged]])

    return Design(schema, coords, attrs, identity, first_fingerprint)
