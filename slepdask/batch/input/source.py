"""A labelled ensemble, checked and laid out as plain arrays without loading what is lazy."""

import copy
import math
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import xarray as xr

from slepdask import limits
from slepdask.batch.input import knowledge
from slepdask.batch.input.meaning import completed, real_part
from slepdask.batch.input.part import GIVEN, Part, Sampling
from slepdask.ensemble import AXES, BIN, COLUMN, MATSUBARA, MIN_POINTS, ROW, TAU, from_array, with_noise
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.settings import Settings
from slepdask.store.spectra import RESERVED

SERIES_BYTES = 2**28  # a larger lazy series has its bins merged piece by piece until it is this small
NOT_LABELS = ("error", "sign", "measured", "bin_count", "constant", "unreadable", BIN)
END_ROUNDING = 1e-6  # a point that misses an end of --tau-range or --matsubara-max by this part of itself is within


class Source(Part):
    """The whole input of a job. `settings` are the user's, completed from the input's attributes.

    `g` is the ensemble as (bin, ..., point), and `points` its axis, both without the points that the user leaves out.
    `labels` are the coordinates that the store takes over.
    """

    def __init__(self, g: xr.DataArray, settings: Settings) -> None:
        g = with_noise(from_array(g), error=settings.error)
        axis_name = _axis_name(g)
        dims = tuple(str(dim) for dim in g.dims if dim not in (BIN, axis_name))
        g = g.transpose(BIN, *dims, axis_name, missing_dims="ignore")
        _check_dimensions(g, dims)
        settings = completed(settings, g, axis_name)

        points = np.asarray(g[axis_name], float)
        sampling = Sampling(axis_name, points, _wanted_points(points, settings), g.attrs.get("parts", "both"))
        arrays = _facts(g, dims) | _covariance(g, dims, sampling)
        if not sampling.wanted.all():
            g = g.isel({axis_name: sampling.wanted})
        if g.dtype.kind == "c" and axis_name != MATSUBARA and not {ROW, COLUMN} <= set(dims):
            g = real_part(g, axis_name, str(settings.ensemble))

        self.g, self.points = g, points[sampling.wanted]
        super().__init__(
            settings=settings,
            sampling=sampling,
            dims=dims,
            entries=tuple(g[dim].values for dim in dims),
            arrays=arrays | _data(g, dims),
            merge=_bins_to_merge(g, settings),
            bins_averaged=g.attrs.get("bins_averaged"),
            keeps_going=bool(g.attrs.get("keep_going")),
        )
        self.labels = _labels(g, dims, {axis_name: self.points})
        self._check_axes()
        self._take_knowledge()

    def _check_axes(self) -> None:
        if self.absent().all():
            reason = next(filter(None, self.arrays.get("unreadable", np.array("")).flat), "no point is `measured`")
            raise InputError(f"no series has any data: {reason}")
        self.axes()

    def _take_knowledge(self) -> None:
        """Lay out what the user has given for each series."""
        known = {}
        for name, given in self.settings.for_each_series.items():
            values = knowledge.for_each_series(name, given, self.g, self.dims)
            known[name] = _laid_out(values, (*self.dims, "omega") if name == knowledge.MODEL else self.dims)
            if name == knowledge.MODEL:
                self.arrays[knowledge.MODEL_OMEGA] = _laid_out(values["omega"], (*self.dims, "omega"))
        if known:
            needed = np.zeros(self.shape, bool)
            for index in self.present():
                needed[index] = self.is_diagonal(index)
            knowledge.check(known, needed, self.name)
        self.arrays |= {GIVEN + name: values for name, values in known.items()}

    def mark_unreadable(self, messages: np.ndarray) -> None:
        """Make the series absent that have a message."""
        self.arrays["unreadable"] = np.where(messages != "", messages, self.arrays.get("unreadable", "")).astype(object)
        self._check_axes()

    def own_its_arrays(self) -> None:
        """For a job that runs later, when the caller may have changed or reused theirs."""
        self.arrays = {k: array.copy() if isinstance(array, np.ndarray) else array for k, array in self.arrays.items()}

    def spread_over(self, labels: xr.Dataset, positions: Mapping[str, np.ndarray]) -> "Source":
        """The input among more series and points. `positions` says where it has each label, and -1 that it has not."""
        spread, gone = copy.copy(self), np.zeros((1,) * len(self.dims), bool)
        spread.labels, spread.points, spread.arrays = labels, labels[self.axis_name].values, dict(self.arrays)
        spread.sampling = replace(self.sampling, stored=np.isin(spread.points, self.points))
        entries = []
        for axis, (dim, own) in enumerate(zip(self.dims, self.entries, strict=True)):
            entries.append(labels[dim].values if dim in labels.coords else np.arange(positions[dim].size))
            if not np.array_equal(positions[dim], np.arange(own.size)):
                along = (*[slice(None)] * axis, np.maximum(positions[dim], 0))
                spread.arrays = {k: v[along] if v.shape[axis] > 1 else v for k, v in spread.arrays.items()}
                gone = gone | (positions[dim] < 0).reshape([-1 if i == axis else 1 for i in range(gone.ndim)])
        spread.entries, spread.arrays["gone"] = tuple(entries), gone
        return spread

    @property
    def is_lazy(self) -> bool:
        return any(dask.is_dask_collection(array) for array in self.arrays.values())

    @property
    def merges_while_reading(self) -> bool:
        """Whether a series is too large to load before its bins are merged."""
        return self.g.chunks is not None and self.merge > 1 and _merge_needed(self.g) > 1

    @property
    def series_bytes(self) -> int:
        """The size of one series' data as a task gets them."""
        is_complex = self.axis_name == MATSUBARA or self.g.dtype.kind == "c"
        size = self.g.shape[-1] * (2 if is_complex else 1)
        return 8 * size * (self.g.sizes.get(BIN, 1) // self.merge + (size if "covariance" in self.arrays else 0))


def _labels(g: xr.DataArray, dims: tuple[str, ...], points: Mapping[str, np.ndarray]) -> xr.Dataset:
    kept = {
        name: xr.Variable(c.dims, np.array(c.values), c.attrs)
        for name, c in g.coords.items()
        if set(c.dims) <= set(dims) and name not in {*RESERVED, *NOT_LABELS} - {"beta"}
        if not (c.dtype == object and c.size and isinstance(c.values.flat[0], tuple))  # a MultiIndex's levels do
    }
    return xr.Dataset(coords={**kept, **points})


def _axis_name(g: xr.DataArray) -> str:
    names = [name for name in AXES if name in g.dims]
    if len(names) != 1 or names[0] not in g.coords:
        raise InputError(
            f"the data need one dimension 'tau', 'matsubara' or 'legendre' with its values; they have {g.dims}"
        )
    if g[names[0]].dtype.kind not in "fiu":
        raise InputError(f"the coordinate {names[0]!r} must hold real numbers, not {g[names[0]].dtype}")
    return names[0]


def _check_dimensions(g: xr.DataArray, dims: tuple[str, ...]) -> None:
    if g.size == 0 or g.dtype.kind not in "fiuc":
        raise InputError(f"the data must be numbers, and are {g.dtype} of shape {g.shape}")
    if taken := RESERVED.intersection(dims):
        raise InputError(f"the store uses the name {taken.pop()!r}; rename that dimension ('bin' for replicates)")
    if ROW in dims and COLUMN in dims and list(g[ROW].values) != list(g[COLUMN].values):
        raise InputError(f"a matrix needs the same labels along {ROW!r} and {COLUMN!r}")
    limits.check("series", math.prod(g.sizes[dim] for dim in dims))
    limits.check("points in a series", g.shape[-1])


def _wanted_points(points: np.ndarray, settings: Settings) -> np.ndarray:
    """Which points `tau_range` or `matsubara_max` leaves."""
    if settings.tau_range is not None:
        option, (low, high) = opt("tau_range"), settings.tau_range
    elif settings.matsubara_max is not None:
        option, low, high = opt("matsubara_max"), -settings.matsubara_max, settings.matsubara_max
    else:
        return np.ones(points.size, bool)
    rounding = END_ROUNDING * np.abs(points)
    wanted = (points + rounding >= low) & (points - rounding <= high)
    if wanted.sum() < MIN_POINTS:
        raise InputError(
            f"{option} leaves {wanted.sum()} of the points from {points.min():g} to {points.max():g}, "
            f"and {MIN_POINTS} are needed; it takes values, not indices"
        )
    return wanted


def _laid_out(array: xr.DataArray, order: tuple[Hashable, ...]) -> Any:
    """The array's data with these axes in this order, those that it lacks being of length 1."""
    if extra := set(array.dims) - set(order):
        raise InputError(f"the coordinate {array.name!r} cannot vary along {extra.pop()!r}")
    data = array.variable.transpose(*order, missing_dims="ignore").data
    return data[(*(slice(None) if dim in array.dims else None for dim in order), ...)]


def _facts(g: xr.DataArray, dims: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The small arrays of a `Part`, which are loaded since the job is planned from them."""
    names = [name for name in ("beta", "bin_count", "constant", "unreadable") if name in g.coords]
    facts = {name: np.asarray(_laid_out(g.coords[name], dims)) for name in names}
    if "measured" in g.coords:
        facts["measured"] = np.asarray(_laid_out(g.coords["measured"], (*dims, g.dims[-1])), bool)
    return facts


def _data(g: xr.DataArray, dims: tuple[str, ...]) -> dict[str, Any]:
    """The values, signs and errors of a `Part`. Bins have no use for errors."""
    arrays = {"values": _laid_out(g, (*dims, BIN, g.dims[-1]))}
    if "sign" in g.coords:
        arrays["sign"] = _laid_out(g.coords["sign"], (*dims, BIN))
    if "error" in g.coords and (g.sizes.get(BIN, 1) == 1 or "bin_count" in g.coords):
        arrays["error"] = _laid_out(g.coords["error"], (*dims, BIN, g.dims[-1]))[..., 0, :]
    return arrays


def _covariance(g: xr.DataArray, dims: tuple[str, ...], sampling: Sampling) -> dict[str, Any]:
    """A mean's covariance at the wanted points, if it has one. It follows any selection that was made of the data."""
    covariance = g.attrs.get("covariance")
    if covariance is None or g.sizes.get(BIN, 1) > 1:
        return {}
    if not isinstance(covariance, xr.DataArray):
        array = np.asarray(covariance)
        covariance = xr.DataArray(array, dims=[*dims[: max(array.ndim - 2, 0)], "point", "point2"][: array.ndim])
    if TAU in covariance.indexes:
        where = covariance.indexes[TAU].get_indexer(sampling.points)
        covariance = covariance[..., where, where] if (where >= 0).all() else covariance[..., :0, :0]
    labelled = [dim for dim in covariance.dims[:-2] if dim in g.coords and dim in covariance.coords]
    covariance = covariance.sel({dim: g[dim].values for dim in labelled})

    wanted = np.tile(sampling.wanted, 2 if sampling.name == MATSUBARA else 1)
    series_match = all(dim in dims and g.sizes[dim] == covariance.sizes[dim] for dim in covariance.dims[:-2])
    if covariance.shape[-2:] != (wanted.size, wanted.size) or not series_match:
        raise InputError(f"the covariance {dict(covariance.sizes)} does not match the data {dict(g.sizes)}")
    if not wanted.all():
        covariance = covariance[..., wanted, wanted]
    return {"covariance": _laid_out(covariance, (*dims, *covariance.dims[-2:]))}


def _merge_needed(g: xr.DataArray) -> int:
    return math.ceil(g.sizes.get(BIN, 1) * g.shape[-1] * g.dtype.itemsize / SERIES_BYTES)


def _bins_to_merge(g: xr.DataArray, settings: Settings) -> int:
    needed = _merge_needed(g)
    if g.chunks is None or settings.ensemble != "bins" or needed <= settings.rebin:
        return settings.rebin
    warnings.warn(f"the series are large, so every {needed} bins are merged as they are read", SlepdaskWarning, 3)
    return needed
