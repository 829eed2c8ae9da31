"""Several files as more bins of the same series, and what files must share to be combined at all."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import BIN, doubt_about_joining
from slepdask.errors import InputError, opt
from slepdask.readers import agreement
from slepdask.readers.arrays import lazy
from slepdask.readers.request import Request

PER_SERIES = ("error", "sign", "constant", "beta", "measured", "bin_count")
_MEANINGS = ("quantity", "even", "zero_temperature", "histogram", "parts", "ensemble")
_CONCAT: dict[str, Any] = {"data_vars": "all", "coords": "minimal", "compat": "override", "join": "override"}
# Files whose means disagree are refused, and no option overrules that. So the test must hardly ever fire by chance,
# and it allows for errors that are too small: those of short runs by this factor, and stated ones by far more.
_CHANCE = 1e-4
_MARGIN, _MARGIN_OF_STATED_ERRORS = 1.5, 10
_BINS_COMPARED = 1000  # of a file that stays on disk


def traits(request: Request, g: xr.DataArray, *, same_axis: bool) -> dict[str, str]:
    """What files must share, as hashes, by the name that a message gives it. Bins share more than series do."""
    free = {BIN} if same_axis else {BIN, g.dims[-1]}
    found: dict[str, Any] = {
        "dimensions": [(dim, None if dim in free else size) for dim, size in g.sizes.items() if dim != BIN],
        "statistics": request.statistics,
    }
    if same_axis:
        found["beta"] = request.beta and f"{request.beta:.7g}"
    else:
        found["kind of data (bins or a mean)"] = BIN in g.dims, "covariance" in g.attrs
        found |= {name: name in g.coords for name in ("constant", "beta")}
    found |= {name: g.attrs.get(name) or None for name in _MEANINGS}
    for name, labels in g.coords.variables.items():
        is_label = name not in PER_SERIES or name in g.dims or (same_axis and name == "beta")
        if is_label and not free & set(labels.dims):
            values = labels.values.round(8) + 0.0 if labels.dtype.kind in "fiu" else labels.values
            found[f"{name} values"] = values.tolist()
    return {name: hashlib.sha256(str(value).encode()).hexdigest()[:16] for name, value in found.items()}


def mismatch(
    request: Request, own: Mapping[str, str], other: Request, theirs: Mapping[str, str], cure: str
) -> InputError:
    """The error for a file whose traits are not those of another."""
    name = next(name for name in {**theirs, **own} if own.get(name) != theirs.get(name))
    return request.error(f"it differs from {other.path} in its {name}; {cure}")


def as_bins(requests: list[Request], parts: list[xr.DataArray]) -> xr.DataArray:
    """Join what the readers found, before its axis is resolved, so that all bins count as evidence for it."""
    if len(parts) > 2 and BIN not in parts[-1].dims and parts[-1].size < parts[0].size == parts[-2].size:
        requests[0].warn(f"the last bin, {requests[-1].path.name}, is cut short and was dropped")
        requests, parts = requests[:-1], parts[:-1]
    first = traits(requests[0], parts[0], same_axis=True)
    for request, g in zip(requests, parts, strict=True):
        if (own := traits(request, g, same_axis=True)) != first:
            raise mismatch(
                request, own, requests[0], first, f"leave it out, or keep the files apart with {opt('stack', 'file')}"
            )
        if "bin_count" in g.coords:
            raise request.error(
                "its series differ in their number of bins, so no more can be added; read it separately"
            )
    _check_means(requests, parts)
    signed = any("sign" in g.coords for g in parts)
    datasets = []
    for g in parts:
        g = g.drop_vars([BIN, "error"], errors="ignore")
        g = g if BIN in g.dims else g.expand_dims(BIN)
        sign = {"sign": g["sign"].variable if "sign" in g.coords else (BIN, np.ones(g.shape[0]))} if signed else {}
        datasets.append(xr.Dataset({"g": g.drop_vars("sign", errors="ignore"), **sign}))
    g = xr.concat(datasets, BIN, **_CONCAT).set_coords(list(sign))["g"]
    g.attrs = {key: value for key, value in parts[0].attrs.items() if key not in ("covariance", "bins_averaged")}
    if any(part.sizes.get(BIN, 1) > 1 for part in parts):
        g.attrs["runs_joined"] = len(parts)
    if doubt := doubt_about_joining(g, g.attrs.get("ensemble")):
        requests[0].warn(doubt)
    return g.chunk(lazy.chunks(g.dims, g.shape, g.dims[-1], g.dtype.itemsize)) if g.chunks else g


def _check_means(requests: Sequence[Request], parts: Sequence[xr.DataArray]) -> None:
    """Refuse files whose means differ by more than the scatter of their bins, or their stated errors, allow."""
    sets = [[i] for i in range(len(parts))]
    has_scatter = any(g.sizes.get(BIN, 1) > 1 for g in parts)
    if not has_scatter:  # single curves scatter within their folders, which can be compared
        folders = positions_by_key([request.path.parent for request in requests])
        if has_scatter := 1 < len(folders) < len(parts):
            sets = folders
    if len(sets) < 2 or not (has_scatter or all("error" in g.coords for g in parts)):
        return
    if any(g.chunks for g in parts):
        corner = dict.fromkeys(parts[0].dims[:-1], slice(1)) | {BIN: slice(_BINS_COMPARED)}
        parts = [g.isel(corner, missing_dims="ignore").compute(scheduler="synchronous") for g in parts]
    members = [[parts[i] for i in positions] for positions in sets]
    distances, limit = _distances(members, has_scatter)
    # One sign for a whole file has an unknown error, so it is enough that the values agree as they stand.
    if distances.max() > limit and all("sign" in g.coords and not g["sign"].values.var() for g in parts):
        unsigned = [[g.drop_vars("sign") for g in own] for own in members]
        distances = np.minimum(distances, _distances(unsigned, has_scatter)[0])
    if distances.max() > limit:
        names = [requests[own[0]].path.parent if len(own) > 1 else requests[own[0]].path for own in sets]
        worst = int(distances.argmax())
        rest = names[1 - worst] if len(sets) == 2 else f"the other {len(parts) - len(sets[worst])} files"
        raise InputError(
            f"{names[worst]}: its mean differs from that of {rest} by {distances.max():.0f} errors, so they are not "
            f"bins of one run; give {opt('stack')} with the parameter in which they differ, or {opt('stack', 'file')}"
        )


def _distances(sets: Sequence[Sequence[xr.DataArray]], has_scatter: bool) -> tuple[np.ndarray, float]:
    """By how many errors the mean of each set of files differs from that of the rest, and by how many it may."""
    kind = sets[0][0].attrs.get("ensemble", "bins")
    rows = (np.concatenate([_rows(g, kind) for g in files]) for files in sets)
    if has_scatter:
        runs = [agreement.Scatter.of(agreement.contrasts(own)) for own in rows]
        counts, means = np.array([run.rows for run in runs]), np.array([run.mean for run in runs])
        (variances, freedom), margin = agreement.variances_of_means(runs, kind), _MARGIN
    else:
        counts, means = np.ones(len(sets)), np.concatenate(list(rows))
        errors = np.abs([g["error"].variable.set_dims(g.sizes).values for (g,) in sets]).reshape(means.shape)
        variances, freedom, margin = np.where(errors > 0, errors**2, np.inf), np.inf, _MARGIN_OF_STATED_ERRORS
    counts = counts.reshape(-1, *[1] * (means.ndim - 1))
    others = counts.sum() - counts
    mean_of_others = ((counts * means).sum(axis=0) - counts * means) / others
    variance_of_others = ((counts**2 * variances).sum(axis=0) - counts**2 * variances) / others**2
    distances = agreement.in_errors(means - mean_of_others, variances + variance_of_others, np.abs(means).max())
    return distances.reshape(len(sets), -1).max(axis=1), margin * agreement.limit(distances.size, freedom, _CHANCE)


def _rows(g: xr.DataArray, kind: str) -> np.ndarray:
    """The values with an axis of bins first, and free of their sign."""
    sizes = {BIN: 1, **g.sizes}
    values = g.variable.set_dims(sizes).values
    if "sign" not in g.coords:
        return values
    return agreement.ratio_rows(values, g["sign"].variable.set_dims(sizes).values, kind)


def positions_by_key(keys: Sequence[Hashable]) -> list[list[int]]:
    """The positions of each key, in the order in which the keys first appear."""
    groups: dict[Hashable, list[int]] = {}
    for position, key in enumerate(keys):
        groups.setdefault(key, []).append(position)
    return list(groups.values())
