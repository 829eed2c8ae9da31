"""From stores to panels: which series share their axes, and whether they are curves there or a map."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from slepdask.ensemble import COLUMN, ROW
from slepdask.errors import InputError, opt
from slepdask.results.naming import is_present
from slepdask.results.opening import series_dims
from slepdask.results.plots.layout import SOURCE_DOUBT, View
from slepdask.results.plots.momenta import column_dim
from slepdask.results.plots.shown import diagonal, trace_of
from slepdask.results.selection import selectable

STORE = "store"  # for --panels: one for each store
CURVES = 4  # more series than this make a map
MOST_SINGLE_CURVES = 7  # of the diagonal of one matrix, which may be an f shell, or of stores with one series each
MOST_BY_DEFAULT, MOST_PANELS = 12, 64


class Panel(NamedTuple):
    """Series from one or more stores, each store's in a dataset of their own. A map has one such layer."""

    layers: list[xr.Dataset]
    as_curves: bool


def count(series: xr.Dataset) -> int:
    return int(is_present(series).sum())


def requested_groups(layers: list[xr.Dataset], names: Sequence[str]) -> list[list[xr.Dataset]]:
    """`--panels`: the layers of each combination of labels. Of matrices, `orbital` alone means the diagonal."""
    if ROW in names and COLUMN not in names:
        layers = [diagonal(layer) for layer in layers]
    groups = [layers]
    for name in names:
        if name == STORE and not any(STORE in layer.dims for layer in layers):
            groups = [[layer] for group in groups for layer in group]
            continue
        if lacking := [layer for layer in layers if name not in layer.coords]:
            known = ", ".join(selectable(lacking[0])) or "nothing"
            raise InputError(f"{opt('panels', name)}: the series run over {known}")
        groups = [part for group in groups for part in _by_label(group, name)]
        if len(groups) > MOST_PANELS:
            raise InputError(
                f"{opt('panels', name)} makes more than {MOST_PANELS} panels; choose some with {opt('select')}"
            )
    return groups


def _by_label(layers: list[xr.Dataset], name: str) -> list[list[xr.Dataset]]:
    groups: dict[Any, list[xr.Dataset]] = {}
    for layer in layers:
        if layer[name].dims and name not in selectable(layer):
            raise InputError(f"{opt('panels', name)}: the series run over {', '.join(selectable(layer)) or 'nothing'}")
        places: dict[Any, list[int]] = {}
        for place, label in enumerate(np.atleast_1d(layer[name].values).tolist()):
            places.setdefault(round(label, 9) if isinstance(label, float) else label, []).append(place)
        for label, at in places.items():
            part = layer.isel({dim: at if len(at) > 1 else at[0] for dim in layer[name].dims})
            if "status" not in part or count(part):
                groups.setdefault(label, []).append(part)
    return list(groups.values())


def along_one_dimension(series: xr.Dataset, most: int = MOST_BY_DEFAULT) -> list[xr.Dataset]:
    """The series at each label of the dimensions that a map does not run along; or all, if those are too many."""
    dims = series_dims(series)
    others = [dim for dim in dims if dim != column_dim(series, dims)]
    if math.prod(series.sizes[dim] for dim in others) > most:
        return [series]
    places = itertools.product(*(range(series.sizes[dim]) for dim in others))
    parts = (series.isel(dict(zip(others, place, strict=True))) for place in places)
    return [_with_momenta(part) for part in parts if count(part)]


def _with_momenta(series: xr.Dataset) -> xr.Dataset:
    """Of lattices that were joined, a smaller one is filled up with series that have no momentum."""
    if "kx" not in series.coords or series["kx"].ndim != 1:
        return series
    return series.isel({series["kx"].dims[0]: np.flatnonzero(series["kx"].notnull())})


def panels_of(layers: list[xr.Dataset], view: View, *, traces: bool = True) -> list[Panel]:
    """One panel of curves if the series are few, and else panels for each store and for each label but the momentum."""
    chosen = [_chosen(layer, view) if traces else (layer, _are_few(count(layer), view)) for layer in layers]
    counts = [count(layer) for layer, _ in chosen]
    fit_together = len(layers) == 1 or sum(counts) <= (MOST_SINGLE_CURVES if max(counts) == 1 else CURVES)
    if fit_together and all(few for _, few in chosen):
        return [Panel([layer for layer, _ in chosen], as_curves=True)]
    panels = []
    for layer, few in chosen:
        parts = [layer] if few else along_one_dimension(layer)
        panels += [Panel([part], few or _are_few(part["status"].size, view)) for part in parts]
    return panels


def _are_few(number: int, view: View) -> bool:
    return number <= CURVES and not view.over_momenta


def _chosen(series: xr.Dataset, view: View) -> tuple[xr.Dataset, bool]:
    """The series themselves, or the diagonal of matrices, or their traces; and whether these make curves."""
    dims, few = series_dims(series), _are_few(count(series), view)
    has_diagonal = ROW in dims and (COLUMN in dims or COLUMN not in series.coords)  # and is not a matrix' column
    if view.trace and not has_diagonal and SOURCE_DOUBT not in series.attrs:  # lattice spectra are traces already
        raise InputError(f"{opt('trace', True)} needs series along `orbital`, or whole matrices")
    if not has_diagonal or (few and not view.trace):
        return series, few
    present, orbital_dims = is_present(series), [dim for dim in (ROW, COLUMN) if dim in dims]
    if not view.trace and (present.any(orbital_dims) != present.all(orbital_dims)).any():
        return series, few  # single elements were picked, by their verdict
    series = diagonal(series)
    matrices = int(is_present(series).any(ROW).sum())
    if matrices == 1 and not view.trace and not view.over_momenta:
        return series, series.sizes[ROW] <= MOST_SINGLE_CURVES
    length = series.sizes[column_dim(series, others)] if (others := [d for d in dims if d not in orbital_dims]) else 1
    return trace_of(series, replicates=_are_few(min(matrices, length), view)), _are_few(matrices, view)
