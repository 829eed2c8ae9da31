"""The store that a continuation wants: its arrays, its labels, and all that makes it this job's."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from slepdask.batch.input.source import Source
from slepdask.batch.spectra import costs
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.rational.search import MOST_POLES
from slepdask.continuation.recipe import Recipe
from slepdask.errors import InputError, opt
from slepdask.store import spectra
from slepdask.store.design import Comparison, Design
from slepdask.store.identity import DATA, DIMENSIONS, GRID, LABELS, MODEL, WINDOWS, summary
from slepdask.store.io.location import Location
from slepdask.store.schema import SAMPLE, Schema, Variable


def _features(source: Source) -> set[str]:
    settings = source.settings
    wanted = {
        source.axis_name: True,
        settings.method: True,
        "complex": source.is_matrix and source.g.dtype.kind == "c",
        "samples": settings.keep_samples and settings.samples > 0,
        "scatter": settings.samples > 1,
        "windows": settings.windows,
        "self_energy": settings.self_energy,
    }
    return {name for name, on in wanted.items() if on}


def replicated(source: Source) -> list[Variable]:
    """The arrays of replicates that this job solves, whether it keeps them or not."""
    return [variable for variable in spectra.variables(_features(source) | {"samples"}) if SAMPLE in variable.dims]


def spectra_schema(source: Source, frequencies: int | None = None) -> Schema:
    """The arrays of this job's store."""
    settings = source.settings
    variables = spectra.variables(_features(source))
    if spectra.POLE in source.dims and any(spectra.POLE in variable.dims for variable in variables):
        raise InputError(f"{opt('method', settings.method)} uses the name {spectra.POLE!r}; rename that dimension")
    sizes = {spectra.POLE: MOST_POLES, **spectra.FIXED_SIZES}
    sizes |= zip(source.dims, source.shape, strict=True)
    sizes |= {
        source.axis_name: source.points.size,
        "omega": frequencies or (settings.omega_points if settings.omega is None else len(settings.omega)),
        SAMPLE: settings.samples,
        "quantile": len(settings.quantiles),
        "window": len(settings.windows),
    }
    return Schema(spectra.KIND, variables, source.dims, sizes, costs.chunking(source, variables, sizes))


def spectra_design(
    source: Source,
    omega: np.ndarray,
    recipe: Recipe,
    data_hash: str | None,
    compare: Callable[[Mapping[str, Any], Location, Mapping[str, Any]], Comparison],
) -> Design:
    """This job's store. `compare` gets the job's identity, and then what `Design.compare` gets."""
    schema, labels, settings = spectra_schema(source, omega.size), source.labels, source.settings
    axis = source.axis(next(source.one_for_each_axis()))
    assert settings.statistics is not None
    attrs: dict[str, Any] = {
        "settings": settings.record(),
        "seed": settings.seed,
        "statistics": settings.statistics,
        "omega_max": np.abs(omega).max(),
        "kernel": spectra.kernel_convention(
            settings.statistics, axis.matsubara, axis.zero_temperature, legendre=axis.legendre, histogram=axis.histogram
        ),
        "input_hash": data_hash,
        "beta": settings.beta,
    }
    if (vectors := source.g.attrs.get("reciprocal_vectors")) is not None:
        attrs["reciprocal_vectors"] = np.ravel(vectors)  # NetCDF holds only flat lists
    identity = attrs["settings"] | {
        "block_size": None,
        DATA: data_hash,
        "bins_averaged": source.g.attrs.get("bins_averaged"),
        DIMENSIONS: list(zip(source.dims, source.shape, strict=True)),
        **{f"{LABELS}{name}": summary(v.values) for name, v in labels.variables.items()},
        GRID: summary(omega, computed=True),
        MODEL: summary(recipe.model, computed=True),
        WINDOWS: summary(None if recipe.windows is None else recipe.windows.cells, computed=True),
    }
    return Design(
        schema=schema,
        labels=_coordinates(source, schema, labels, omega),
        attrs={name: value for name, value in attrs.items() if value is not None},
        identity=identity,
        compare=partial(compare, identity),
    )


def _coordinates(source: Source, schema: Schema, labels: xr.Dataset, omega: np.ndarray) -> xr.Dataset:
    settings = source.settings
    own = {
        "omega": omega,
        SAMPLE: np.arange(settings.samples if settings.keep_samples else 0),
        "quantile": np.array(settings.quantiles),
        "window": np.array(list(settings.windows), object),
    }
    used = {dim for variable in schema.variables for dim in variable.dims}
    coords = labels.copy().assign_coords({dim: values for dim, values in own.items() if dim in used})
    coords = coords.assign_coords(omega_weight=("omega", quadrature_weights(omega)))
    for name, variable in coords.variables.items():
        variable.attrs = {"long_name": spectra.LONG_NAMES.get(str(name), name)} | variable.attrs
    return coords
