"""A labelled ensemble, checked and cut into series without loading what is lazy."""

import math
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from slepdask import limits
from slepdask.batch.input_meaning import completed, real_part
from slepdask.batch.settings import Settings
from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves
from slepdask.ensemble import (
    AXES,
    BIN,
    COLUMN,
    LEGENDRE,
    MATSUBARA,
    MIN_POINTS,
    ROW,
    TAU,
    check_axis,
    from_array,
    series_name,
    with_noise,
)
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.store.spectra import RESERVED

Index = tuple[int, ...]
MIN_BINS = 4
SERIES_BYTES = 2**28  # a larger lazy series has its bins merged piece by piece until it is this small
PER_POINT = ("error", "sign", "measured", "bin_count", "constant", "beta")


class Source:
    """The input of a job. `settings` are the user's, completed from the input's attributes."""

    def __init__(self, g: xr.DataArray, settings: Settings) -> None:
        g = with_noise(from_array(g), error=settings.error)
        self.axis_name = _axis_name(g)
        self.dims = tuple(str(d) for d in g.dims if d not in (BIN, self.axis_name))
        self.shape = tuple(g.sizes[d] for d in self.dims)
        self.g = g.transpose(*([BIN] if BIN in g.dims else []), *self.dims, self.axis_name)
        self._check_dimensions()
        self.settings = completed(settings, self.g, self.axis_name)

        # An axis is made from all points of the input, since a histogram's cells depend on their neighbours.
        self._all_points = self.points = np.asarray(g[self.axis_name], float)
        self._all_measured = self.g.coords.get("measured")
        self._covariance = self._aligned_covariance()
        self._wanted = self._wanted_points()
        if not self._wanted.all():
            self._keep_wanted_points()
        if self.g.dtype.kind == "c" and self.axis_name != MATSUBARA and not self.is_matrix:
            self.g = real_part(self.g, self.axis_name, str(self.settings.ensemble))

        self._axis = cache(self._new_axis)
        self._merge = self._bins_to_merge()
        for index in self.indices() if {"beta", "measured"} & set(g.coords) else [(0,) * len(self.dims)]:
            self.axis(index)

    def _check_dimensions(self) -> None:
        g = self.g
        if g.size == 0 or g.dtype.kind not in "fiuc":
            raise InputError(f"the data must be numbers, and are {g.dtype} of shape {g.shape}")
        if taken := RESERVED.intersection(self.dims):
            raise InputError(f"the store uses the name {taken.pop()!r}; rename that dimension ('bin' for replicates)")
        if self.is_matrix and list(g[ROW].values) != list(g[COLUMN].values):
            raise InputError(f"a matrix needs the same labels along {ROW!r} and {COLUMN!r}")
        limits.check("series", math.prod(self.shape))
        limits.check("points in a series", g.sizes[self.axis_name])

    def _wanted_points(self) -> np.ndarray:
        """Which points `tau_range` or `matsubara_max` leaves. One that misses an end by rounding is within it."""
        settings = self.settings
        if settings.tau_range is not None:
            option, (low, high) = "--tau-range", settings.tau_range
        elif settings.matsubara_max is not None:
            option, low, high = "--matsubara-max", -settings.matsubara_max, settings.matsubara_max
        else:
            return np.ones(self.points.size, bool)
        rounding = 1e-6 * np.abs(self.points)
        wanted = ~((self.points + rounding < low) | (self.points - rounding > high))  # NaN stays, to be refused
        if wanted.sum() < MIN_POINTS:
            raise InputError(
                f"{option} leaves {wanted.sum()} of the points from {self.points.min():g} to {self.points.max():g}, "
                f"and {MIN_POINTS} are needed; it takes values, not indices"
            )
        return wanted

    def _keep_wanted_points(self) -> None:
        self.g, self.points = self.g.isel({self.axis_name: self._wanted}), self.points[self._wanted]
        if self._covariance is not None:
            rows = np.flatnonzero(np.tile(self._wanted, 2 if self.axis_name == MATSUBARA else 1))
            self._covariance = self._covariance[..., rows, rows]

    def _aligned_covariance(self) -> xr.DataArray | None:
        covariance = self.g.attrs.get("covariance")
        if covariance is None or self.g.sizes.get(BIN, 1) > 1:
            return None
        size = self.points.size * (2 if self.axis_name == MATSUBARA else 1)
        if not isinstance(covariance, xr.DataArray):
            array = np.asarray(covariance)
            covariance = xr.DataArray(
                array, dims=[*self.dims[: max(array.ndim - 2, 0)], "point", "point2"][: array.ndim]
            )
        labels = {d: self.g[d].values for d in covariance.dims[:-2] if d in self.g.coords and d in covariance.coords}
        if TAU in covariance.indexes:  # follow a selection of times
            where = covariance.indexes[TAU].get_indexer(self.points)
            covariance = covariance[..., where, where] if (where >= 0).all() else covariance[..., :0, :0]
        covariance = covariance.sel(labels)
        leading = dict(list(covariance.sizes.items())[:-2])
        if covariance.shape[-2:] != (size, size) or any(self.g.sizes.get(d) != n for d, n in leading.items()):
            raise InputError(f"the covariance {dict(covariance.sizes)} does not match the data {dict(self.g.sizes)}")
        return covariance

    def _bins_to_merge(self) -> int:
        bins, rebin = self.g.sizes.get(BIN, 1), self.settings.rebin
        needed = int(np.ceil(bins * self.points.size * self.g.dtype.itemsize / SERIES_BYTES))
        if self.g.chunks is None or self.settings.ensemble != "bins" or needed <= rebin:
            return rebin
        warnings.warn(f"the series are large, so every {needed} bins are merged as they are read", SlepdaskWarning, 2)
        return needed

    @property
    def is_lazy(self) -> bool:
        return any(dask.is_dask_collection(part) for part in (self.g, self._covariance))

    @property
    def series_bytes(self) -> int:
        """The size of one series' data as a task gets them."""
        size = self.points.size * (2 if self.axis_name == MATSUBARA else 1)
        return 8 * size * (self.g.sizes.get(BIN, 1) // self._merge + (0 if self._covariance is None else size))

    @property
    def is_matrix(self) -> bool:
        return ROW in self.dims and COLUMN in self.dims

    def indices(self) -> Iterator[Index]:
        return np.ndindex(self.shape)

    def name(self, index: Index) -> str:
        return series_name(self.g, dict(zip(self.dims, index, strict=True)))

    def labels(self) -> xr.Dataset:
        """The coordinates that the store takes over."""
        kept = {
            name: xr.Variable(c.dims, c.values, c.attrs)
            for name, c in self.g.coords.items()
            if set(c.dims) <= set(self.dims) and name not in {*RESERVED, *PER_POINT, BIN} - {"beta"}
            if not (c.dtype == object and c.size and isinstance(c.values.flat[0], tuple))  # a MultiIndex's levels do
        }
        return xr.Dataset(coords=kept | {self.axis_name: self.points})

    def _at(self, array: Any, index: Index) -> Any:
        """The part of a coordinate that belongs to one series; None for a missing one."""
        if array is None:
            return None
        variable = array.variable.isel(dict(zip(self.dims, index, strict=True)), missing_dims="ignore")
        return variable.data

    def measured(self, index: Index) -> np.ndarray:
        """Which points of the common axis this series has."""
        mask = self._at(self.g.coords.get("measured"), index)
        return np.ones(self.points.size, bool) if mask is None else np.asarray(mask, bool)

    def axis(self, index: Index) -> Axis:
        """The series' axis: one and the same object for all series that share it."""
        beta, mask = self._at(self.g.coords.get("beta"), index), self._at(self._all_measured, index)
        return self._axis(
            self.settings.beta if beta is None else float(beta),
            None if mask is None else np.asarray(mask, bool).tobytes(),
        )

    def _new_axis(self, beta: float | None, mask: bytes | None) -> Axis:
        settings = self.settings
        assert settings.statistics is not None
        measured = slice(None) if mask is None else np.frombuffer(mask, bool)
        points, wanted = self._all_points[measured], self._wanted[measured]
        if wanted.sum() < MIN_POINTS:
            raise InputError(f"a series has {wanted.sum()} values of {self.axis_name}, and needs at least {MIN_POINTS}")
        beta = float(points[-1]) if settings.zero_temperature or beta is None else beta
        axis = Axis(
            points=check_axis(self.axis_name, points, beta, settings.statistics),
            beta=beta,
            statistics=settings.statistics,
            matsubara=self.axis_name == MATSUBARA,
            legendre=self.axis_name == LEGENDRE,
            zero_temperature=bool(settings.zero_temperature),
            parts=self.g.attrs.get("parts", "both"),
        )
        axis = axis.as_histogram() if settings.histogram else axis
        return axis if wanted.all() else axis.select(wanted)

    def elements(self, index: Index) -> list[Index]:
        """The series that this one's spectrum is made from: itself, or ii, jj, ij and ji."""
        if not self.is_matrix:
            return [index]
        row, column = self.dims.index(ROW), self.dims.index(COLUMN)
        i, j = index[row], index[column]
        pairs = [(i, i)] if i == j else [(i, i), (j, j), (i, j), (j, i)]
        return [tuple({row: a, column: b}.get(n, k) for n, k in enumerate(index)) for a, b in pairs]

    def constant(self, index: Index) -> float | None:
        """The known constant of a self-energy; None if it is to be fitted, as off the diagonal it always is."""
        if not self.settings.self_energy:
            return 0.0
        if len(self.elements(index)) > 1:
            return None
        if self.settings.constant is not None:
            return self.settings.constant
        stated = self._at(self.g.coords.get("constant"), index)
        return None if stated is None else float(np.real(stated))

    def curves(self, index: Index) -> Curves:
        """One series. If the input is lazy, so are its arrays."""
        coords, mask = self.g.coords, self.measured(index)
        where, values = slice(None) if mask.all() else np.flatnonzero(mask), self._at(self.g, index)
        is_complex = self.axis_name == MATSUBARA or self.g.dtype.kind == "c"
        values = (values if mask.all() else values[..., where]).astype(complex if is_complex else float, copy=False)
        parts: dict[str, Any] = {
            "values": values,
            "kind": self.settings.ensemble,
            "bins_averaged": self.g.attrs.get("bins_averaged"),
            "error_floor": self.settings.error_floor,
        }
        count = self._at(coords.get("bin_count"), index)
        count = self.g.sizes.get(BIN, 1) if count is None else int(count)
        sign = self._at(coords.get("sign"), index)
        if count > 1:
            parts |= {
                "values": self._binned(values, count),
                "sign": None if sign is None else self._binned(sign, count),
            }
        else:
            values = values[0] if BIN in self.g.dims else values
            parts["values"] = values if sign is None else values / np.ravel(sign)[0]
            if (error := self._at(coords.get("error"), index)) is not None:
                parts["error"] = (np.ones(mask.size) * error).reshape(-1, mask.size)[0][where]
            if (covariance := self._at(self._covariance, index)) is not None:
                rows = np.flatnonzero(np.tile(mask, len(covariance) // mask.size))
                parts["covariance"] = covariance[rows][:, rows]
        return Curves(**parts)

    def _binned(self, array: Any, count: int) -> Any:
        skip, merge = self.settings.skip_bins, self._merge
        bins = max(count - skip, 0) // merge
        if bins < MIN_BINS:
            raise InputError(
                f"{bins} bins are too few to estimate the noise: {MIN_BINS} are needed. "
                "Skip or merge fewer, or give the mean with its errors"
            )
        if array.ndim == 0:
            return np.full(bins, array)
        if bins * merge < len(array):
            array = array[count - bins * merge : count]  # a remainder is taken from the start, nearest the warm-up
        if merge == 1:
            return array
        if isinstance(array, da.Array):
            return da.coarsen(np.mean, array, {0: merge})
        return array.reshape(bins, merge, *array.shape[1:]).mean(axis=1)


def _axis_name(g: xr.DataArray) -> str:
    names = [name for name in AXES if name in g.dims]
    if len(names) != 1 or names[0] not in g.coords:
        raise InputError(
            f"the data need one dimension 'tau', 'matsubara' or 'legendre' with its values; they have {g.dims}"
        )
    return names[0]
