"""Runs side by side: one ensemble with a dimension for each of their parameters.

Every array of a run is placed on the union of the runs' points, and padded to the most bins. Arrays as large as the
data become Dask arrays, with tasks of their own for each run, unless all runs are in memory and small together.
"""

import itertools
import math
import uuid
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN
from slepdask.errors import opt
from slepdask.readers import combine, limits
from slepdask.readers.arrays import lazy
from slepdask.readers.last_steps import labelled_covariance
from slepdask.readers.request import Request

LARGE = ("g", "error", "covariance")  # the arrays that may stay on disk
LARGE_TOGETHER = 8  # files that fill more chunks than this stay on disk, however small each is
_SAME_POINT = 1e-12  # of the largest: points of two grids that are this close differ by rounding
_PAIR = ("point", "point2")  # the last axes of a covariance
_BLANK = {"measured": False, "bin_count": 0, "covariance": 0}  # where there are no data; other arrays have NaN
Place = tuple[int, ...]  # of a run, along the parameters


@dataclass(frozen=True)
class Field:
    """One array of a run. `values` has a shape and a type, and gives NumPy's or Dask's array for a box of slices."""

    dims: tuple[Hashable, ...]
    values: Any


@dataclass(frozen=True)
class Run:
    """A finished ensemble, taken apart so that a thousand can be held at once."""

    request: Request
    traits: Mapping[str, str]
    labels: Mapping[Hashable, xr.Variable]  # the coordinates that all runs share
    points: np.ndarray
    fields: Mapping[str, Field]  # the data as "g", the covariance, and the coordinates that each series has
    attrs: Mapping[str, Any]

    @classmethod
    def of(cls, request: Request, g: xr.DataArray) -> Self:
        fields, labels = {"g": Field(g.dims, g.data)}, {}
        for name, variable in g.coords.variables.items():
            if name in combine.PER_SERIES and name not in g.dims:
                fields[str(name)] = Field(variable.dims, variable.data if name in LARGE else variable.values)
            elif not {BIN, g.dims[-1]} & set(variable.dims):
                labels[name] = variable
        attrs = dict(g.attrs)
        if (covariance := attrs.pop("covariance", None)) is not None:
            fields["covariance"] = Field((*covariance.dims[:-2], *_PAIR), covariance.data)
        traits = combine.traits(request, g, same_axis=False)
        return cls(request, traits, labels, g[g.dims[-1]].to_numpy(), fields, attrs)

    @property
    def sizes(self) -> dict[Hashable, int]:
        """Those of the data, with the axis last."""
        return dict(zip(self.fields["g"].dims, self.fields["g"].values.shape, strict=True))


def stacked(runs: Mapping[Place, Run], parameters: Mapping[str, Sequence]) -> xr.DataArray:
    """The runs at their places along the labels of these parameters. Where there is none, nothing is `measured`."""
    first, shape = next(iter(runs.values())), tuple(len(labels) for labels in parameters.values())
    _check_alike(list(runs.values()), parameters)
    union, positions = _common_axis(runs)
    *_, axis = first.sizes
    sizes = first.sizes | {axis: union.size}
    if BIN in sizes:
        sizes[BIN] = max(run.sizes[BIN] for run in runs.values())
    if "covariance" in first.fields:  # in frequency it has two halves, for the real and the imaginary parts
        sizes |= dict.fromkeys(_PAIR, union.size * first.fields["covariance"].values.shape[-1] // first.points.size)
    grid = _Grid(dict(zip(parameters, shape, strict=True)), sizes, axis, positions)

    arrays = {name: grid.variable(first.request, name, fields) for name, fields in _fields(runs, grid).items()}
    covariance = arrays.pop("covariance", None)
    g = xr.DataArray(arrays.pop("g"), {**parameters, **first.labels, axis: union, **arrays}, name="g")
    g.attrs = _shared_attributes(list(runs.values()))
    if "beta" in parameters:
        g.attrs.pop("beta", None)
    elif len({run.request.beta for run in runs.values()}) > 1:
        g.coords["beta"] = _betas(runs, grid.parameters)
    if covariance is not None:
        g.attrs["covariance"] = labelled_covariance(g, covariance.data)
    return g


def _check_alike(runs: Sequence[Run], parameters: Mapping[str, Sequence]) -> None:
    first = runs[0]
    for run in runs:
        if run.traits != first.traits:
            raise combine.mismatch(run.request, run.traits, first.request, first.traits, "read it separately")
    for name in parameters:
        if name in (*first.labels, *first.fields, *first.sizes):
            raise first.request.error(f"it already has a {name}; choose another name with {opt('stack')}")
    betas = [run.request.beta for run in runs]
    if any(betas) and None in betas:
        raise runs[betas.index(None)].request.error(
            f"it does not state beta, although others do; put beta in the paths and give {opt('stack', 'beta')}"
        )


def _common_axis(runs: Mapping[Place, Run]) -> tuple[np.ndarray, dict[Place, np.ndarray]]:
    """The union of the runs' points, and where those of each run lie in it."""
    grids = {run.points.tobytes(): run for run in runs.values()}
    points = np.unique(np.concatenate([run.points for run in grids.values()]))
    union = points[np.append(True, np.diff(points) > _SAME_POINT * np.abs(points).max())]
    positions = {key: np.searchsorted(union, run.points, side="right") - 1 for key, run in grids.items()}
    for key, run in grids.items():
        if (np.diff(positions[key]) <= 0).any():
            raise run.request.error(f"its {list(run.sizes)[-1]} values do not increase; sort them")
    return union, {place: positions[run.points.tobytes()] for place, run in runs.items()}


def _fields(runs: Mapping[Place, Run], grid: "_Grid") -> dict[str, dict[Place, Field]]:
    """Each array that the ensemble needs, as each run has it or implies it."""
    names = dict.fromkeys(name for run in runs.values() for name in run.fields)
    has_gaps = len(runs) < math.prod(grid.parameters.values())
    if has_gaps or any(run.points.size < grid.sizes[grid.axis] for run in runs.values()):
        names["measured"] = None
    if any(run.sizes.get(BIN) != grid.sizes.get(BIN) for run in runs.values()):
        names["bin_count"] = None

    def field(run: Run, name: str) -> Field | None:
        if name in run.fields:
            return run.fields[name]
        if name == "bin_count":
            return Field((), np.array(run.sizes[BIN]))
        if name == "measured":
            return Field((grid.axis,), np.ones(run.points.size, bool))
        if name == "sign":
            return Field((BIN,), np.ones(run.sizes[BIN])) if BIN in run.sizes else Field((), np.array(1.0))
        return None

    return {name: {place: found for place, run in runs.items() if (found := field(run, name))} for name in names}


def _betas(runs: Mapping[Place, Run], parameters: Mapping[str, int]) -> xr.Variable:
    """Along the one parameter that settles beta, if there is one, and else along all."""
    betas = np.full(list(parameters.values()), np.nan)
    for place, run in runs.items():
        betas[place] = run.request.beta
    for position, name in enumerate(parameters):
        rows = np.moveaxis(betas, position, 0).reshape(parameters[name], -1)
        if np.array_equal(highest := np.fmax.reduce(rows, axis=1), np.fmin.reduce(rows, axis=1), equal_nan=True):
            return xr.Variable(name, highest)
    return xr.Variable(list(parameters), betas)


def _shared_attributes(runs: Sequence[Run]) -> dict[str, Any]:
    attrs = {}
    for name in dict.fromkeys(name for run in runs for name in run.attrs):
        values = [run.attrs.get(name) for run in runs]
        if all(value == values[0] for value in values):
            attrs[name] = values[0]
        elif name in ("bins_averaged", "omega_max"):  # the cautious choice
            attrs[name] = (min if name == "bins_averaged" else max)(value for value in values if value is not None)
        elif name == "omega_min":  # where a file states none, it is the mirror of omega_max
            attrs[name] = min(run.attrs.get(name, -run.attrs.get("omega_max", 0)) for run in runs)
        elif name == "norm":
            runs[0].request.warn(
                "the files state different norms, so none is imposed; read them separately to use them"
            )
    return attrs


@dataclass(frozen=True)
class _Grid:
    """The dimensions of the ensemble: the parameters, and those of a run once it is padded."""

    parameters: Mapping[str, int]
    sizes: Mapping[Hashable, int]
    axis: Hashable
    positions: Mapping[Place, np.ndarray]  # of each run's points, along the axis

    def variable(self, request: Request, name: str, fields: Mapping[Place, Field]) -> xr.Variable:
        """One array of all runs. It lacks the dimensions that none of theirs has, so a mean over those keeps it."""
        sizes = {dim: size for dim, size in self.sizes.items() if any(dim in field.dims for field in fields.values())}
        blank = _BLANK.get(name, np.nan)
        dtype = np.result_type(blank, *{field.values.dtype for field in fields.values()})
        empty = _Padded(sizes, dtype, blank)
        padded = {
            place: replace(empty, field=field, positions=self._positions(place, sizes))
            for place, field in fields.items()
        }
        shape = (*self.parameters.values(), *sizes.values())
        on_disk = not all(isinstance(field.values, np.ndarray) for field in fields.values())
        is_large = math.prod(shape) * dtype.itemsize > LARGE_TOGETHER * lazy.CHUNK_BYTES
        if name in LARGE and (on_disk or is_large):
            values = self._on_demand(padded, empty)
        else:
            limits.check(request, "bytes to load at once", math.prod(shape) * dtype.itemsize)
            values = np.full(shape, blank, dtype)
            for place, run in padded.items():
                values[place] = run.read({dim: slice(0, size) for dim, size in sizes.items()})
        return xr.Variable((*self.parameters, *sizes), values).transpose(BIN, ..., missing_dims="ignore")

    def _positions(self, place: Place, sizes: Mapping[Hashable, int]) -> dict[Hashable, np.ndarray]:
        own, points = self.positions[place], self.sizes[self.axis]
        if _PAIR[0] not in sizes:
            return {self.axis: own}
        return dict.fromkeys(_PAIR, np.concatenate([own + start for start in range(0, sizes[_PAIR[0]], points)]))

    def _on_demand(self, padded: Mapping[Place, "_Padded"], empty: "_Padded") -> Any:
        """A Dask array with one layer of tasks, so that cutting a run out of it does not depend on the others."""
        import dask.array as da  # slow to import, and small input does without it

        sizes, name = empty.sizes, f"read-{uuid.uuid4().hex}"
        is_pair = _PAIR[0] in sizes
        last, itemsize = (
            (_PAIR[1], empty.dtype.itemsize * sizes[_PAIR[0]]) if is_pair else (self.axis, empty.dtype.itemsize)
        )
        cut = {dim: size for dim, size in sizes.items() if dim != _PAIR[0]}
        steps = {**sizes, **lazy.chunks(list(cut), list(cut.values()), last, itemsize)}
        slices = [
            [slice(i, min(i + steps[dim], size)) for i in range(0, size, steps[dim])] for dim, size in sizes.items()
        ]
        boxes = {
            index: {dim: pieces[i] for dim, pieces, i in zip(sizes, slices, index, strict=True)}
            for index in np.ndindex(*map(len, slices))
        }
        graph = {
            (name, *place, *index): (partial(padded.get(place, empty).read, box, len(place)),)
            for place, (index, box) in itertools.product(np.ndindex(*self.parameters.values()), boxes.items())
        }
        chunks = [(1,) * size for size in self.parameters.values()]
        chunks += [tuple(piece.stop - piece.start for piece in pieces) for pieces in slices]
        return da.Array(graph, name, tuple(chunks), meta=np.empty((0,) * len(chunks), empty.dtype))


@dataclass(frozen=True)
class _Padded:
    """One array of one run as it lies in the ensemble. Without a `field` it is blank."""

    sizes: Mapping[Hashable, int]
    dtype: np.dtype
    blank: Any
    field: Field | None = None
    positions: Mapping[Hashable, np.ndarray] | None = None  # along the dimensions of points, which are never cut

    def read(self, box: Mapping[Hashable, slice], leading: int = 0) -> np.ndarray:
        """A box of it, after so many `leading` axes of length 1."""
        result = np.full([piece.stop - piece.start for piece in box.values()], self.blank, self.dtype)
        if self.field is not None and self.positions is not None:
            dims = self.field.dims
            own = self.field.values[(*(slice(None) if dim in self.positions else box[dim] for dim in dims), ...)]
            own = own if isinstance(own, np.ndarray) else own.compute(scheduler="synchronous")
            sizes = dict(zip(box, result.shape, strict=True)) | dict(zip(dims, own.shape, strict=True))
            where = [self.positions[dim] if dim in self.positions and dim in dims else range(sizes[dim]) for dim in box]
            order = [dims.index(dim) for dim in box if dim in dims]
            values = own.transpose(order).reshape([sizes[dim] if dim in dims else 1 for dim in box])
            result[np.ix_(*where)] = values
        return result[(None,) * leading]
