"""The mean over groups of series along one dimension, with all that an ensemble carries beside its values."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, COLUMN, MATSUBARA, MULTIPLICITY, ROW, UNREADABLE
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers.agreement import ratio_rows


def warn(message: str) -> None:
    warnings.warn(message, SlepdaskWarning, stacklevel=5)


@dataclass(frozen=True)
class Groups:
    """The group of each series along a dimension. They are numbered from 0."""

    dim: str
    numbers: np.ndarray

    def reduce(self, operation: np.ufunc, variable: xr.Variable) -> xr.Variable:
        """The operation, such as `np.add`, over the members of each group. Only a sum may be lazy."""
        members = [np.flatnonzero(self.numbers == group) for group in range(self.numbers.max() + 1)]
        axis = variable.get_axis_num(self.dim)

        def of_each(array: np.ndarray) -> np.ndarray:
            return np.stack([operation.reduce(array.take(at, axis), axis) for at in members], axis)

        data: Any = variable.data
        if variable.chunks is None:
            return xr.Variable(variable.dims, of_each(data))
        if len(variable.chunks[axis]) == 1:  # as for each run of a study, which then stays one task
            chunks = (*variable.chunks[:axis], (len(members),), *variable.chunks[axis + 1 :])
            return xr.Variable(variable.dims, data.map_blocks(of_each, chunks=chunks, meta=data._meta))
        return xr.Variable(variable.dims, np.stack([np.take(data, at, axis).sum(axis) for at in members], axis))


def diagonal(g: xr.DataArray) -> xr.DataArray:
    """The diagonal of a matrix along `orbital`. Outside frequency it is real."""
    if g[ROW].values.tolist() != g[COLUMN].values.tolist():
        raise InputError(f"a matrix needs the same labels along {ROW!r} and {COLUMN!r}")

    def of(array: xr.DataArray) -> xr.DataArray:
        elements = [array.isel({ROW: [i], COLUMN: i}, drop=True, missing_dims="ignore") for i in range(g.sizes[ROW])]
        return xr.concat(elements, ROW, coords="minimal", compat="override", join="override")

    covariance = g.attrs.get("covariance")
    g = of(g)
    if g.dtype.kind == "c" and MATSUBARA not in g.dims:
        g = g.copy(data=g.data.real)
        g = g.assign_coords({name: g[name].variable.real for name in ("error", "sign") if name in g.coords})
    if isinstance(covariance, xr.DataArray) and ROW in covariance.dims:
        return g.assign_attrs(covariance=of(covariance))
    return g


def group_means(g: xr.DataArray, dim: str, groups: np.ndarray, kind: str) -> xr.DataArray:
    """The ensemble with one entry along `dim` for each group. `groups` numbers them from 0, and `kind` is the rows'.

    The mean is Σ w_i g_i with w_i = m_i/Σ m, where m is the multiplicity of a series, or 0 if it was not run. Without
    bins its variance is Σ w_i² var_i. Labels along `dim` are dropped.
    """
    if "beta" in g.coords and dim in g["beta"].dims:
        g = _at_one_beta(g, dim)
    if "sign" in g.coords and dim in g["sign"].dims:
        g = without_sign(g, kind)
    grouped = Groups(dim, groups)
    present = g["measured"].variable.any(g.dims[-1:]) if "measured" in g.coords else xr.Variable((), True)
    counts = xr.Variable(dim, g[MULTIPLICITY].values if _varies(g, MULTIPLICITY, dim) else np.ones(g.sizes[dim]))
    counts = counts * present if dim in present.dims else counts
    totals = grouped.reduce(np.add, counts)
    weights = counts / totals.where(totals > 0).isel({dim: groups})

    def summed(variable: xr.Variable, power: int = 1) -> xr.Variable:
        terms = variable * weights**power
        return grouped.reduce(np.add, terms.where(weights != 0, 0) if (weights == 0).any() else terms)

    coords: dict[Hashable, Any] = {name: c.variable for name, c in g.coords.items() if dim not in c.dims}
    coords |= _common_extent(g, grouped, present)
    if _varies(g, "constant", dim):
        coords["constant"] = summed(g["constant"].variable)
    attrs = dict(g.attrs)
    if g.sizes.get(BIN, 1) == 1 and ("error" in g.coords or attrs.get("covariance") is not None):
        warn(
            f"these are means without bins, so their errors are added as if those along {dim} were independent; "
            "the bins would show their correlation"
        )
    if "error" in g.coords:
        error = g["error"].variable
        coords["error"] = np.sqrt(summed(error.real**2, 2))
        if error.dtype.kind == "c":
            coords["error"] = coords["error"] + 1j * np.sqrt(summed(error.imag**2, 2))
    if attrs.get("covariance") is not None:
        covariance = _covariance(g)
        last = covariance.dims[-2:]
        labels = {name: c for name, c in covariance.coords.items() if dim not in c.dims}
        attrs["covariance"] = xr.DataArray(summed(covariance.variable, 2).transpose(..., *last), labels)
    return xr.DataArray(summed(g.variable), coords, name=g.name, attrs=attrs)


def _varies(g: xr.DataArray, name: str, dim: str) -> bool:
    return name in g.coords and dim in g[name].dims


def _at_one_beta(g: xr.DataArray, dim: str) -> xr.DataArray:
    beta = g["beta"].variable.to_base_variable()
    lowest, highest = (beta.reduce(extreme.reduce, dim) for extreme in (np.fmin, np.fmax))
    if (highest > lowest).any():
        raise InputError(f"the series along {dim} differ in beta, so their mean has no spectrum; keep them apart")
    return g.drop_vars("beta").assign_coords(beta=highest)


def without_sign(g: xr.DataArray, kind: str) -> xr.DataArray:
    """The ensemble of <O s>/<s>, for series that have different signs s."""
    sign = g["sign"].variable
    if BIN not in g.dims or BIN not in sign.dims:
        return g.drop_vars("sign").copy(data=(g.variable / sign).transpose(*g.dims).data)
    order = [dim for dim in g.dims if dim in sign.dims]
    signs = sign.transpose(*order).data[tuple(slice(None) if dim in order else None for dim in g.dims)]
    own = np.isfinite(signs)  # the other bins are padding
    with np.errstate(invalid="ignore", divide="ignore"):
        rows = ratio_rows(np.where(own, g.data, 0), np.where(own, signs, 0), kind, own.sum(axis=0))
    return g.drop_vars("sign").copy(data=np.where(own, rows, np.nan))


def _common_extent(g: xr.DataArray, groups: Groups, present: xr.Variable) -> dict[Hashable, xr.Variable]:
    """The points and the bins that all members of a group have, and the fault of any that cannot be read."""
    dim = groups.dim
    coords: dict[Hashable, xr.Variable] = {}
    absent = ~present & present.any(dim) if dim in present.dims else xr.Variable((), False)
    if _varies(g, "measured", dim):
        own = g["measured"].variable
        any_has = groups.reduce(np.logical_or, own)
        coords["measured"] = groups.reduce(np.logical_and, own | ~present) & any_has
        if (any_has != coords["measured"]).any():
            warn(f"the series along {dim} differ in their points, and only those that all have are kept")
    if _varies(g, "bin_count", dim):
        count = g["bin_count"].variable
        fewest, most = groups.reduce(np.minimum, count.where(count > 0, g.sizes[BIN])), groups.reduce(np.maximum, count)
        coords["bin_count"] = fewest.where(most > 0, 0)
        if (most > fewest).any():
            warn(f"the series along {dim} differ in their number of bins, and only as many as all have are kept")
    if _varies(g, UNREADABLE, dim):
        faults = g[UNREADABLE].variable.astype(object)
        coords[UNREADABLE] = groups.reduce(np.maximum, faults)  # any message, if there is one
        coords["measured"] = coords["measured"] & (coords[UNREADABLE] == "")
        absent = absent & (faults == "")
    if absent.any():
        warn(f"some series along {dim} were not run, and each mean is over those that were")
    return coords


def _covariance(g: xr.DataArray) -> xr.DataArray:
    """The covariance of the series that `g` has. As an attribute, it has not followed a selection."""
    covariance = g.attrs["covariance"]
    if not isinstance(covariance, xr.DataArray):
        series = [dim for dim in g.dims[:-1] if dim != BIN][: max(np.ndim(covariance) - 2, 0)]
        return xr.DataArray(covariance, dims=[*series, "point", "point2"])
    labelled = [dim for dim in covariance.dims[:-2] if dim in g.coords and dim in covariance.coords]
    return covariance.sel({dim: g[dim].values for dim in labelled})
