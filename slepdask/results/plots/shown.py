"""The series of a figure: their residuals, their traces, and the words that name them and their doubts."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.ensemble import AXES, COLUMN, MOMENTA, ROW
from slepdask.errors import InputError
from slepdask.results.naming import momentum_text
from slepdask.results.opening import doubts
from slepdask.results.plots.canvas import DOUBT_MARKS, label_text
from slepdask.store.attributes import settings_of

# Attributes that a figure gives to the datasets which it draws.
NAME = "figure_name"  # of one among several stores
REMARK = "figure_remark"  # for the foot
TRACED = "figure_traced"

EXACT_POINT = 1e-9  # a relative error below this is rounding, and such a point has no residual
CANCELLED = 1e-3  # of ∫|A|: a smaller weight of an off-diagonal element is stated as zero
NAMED_ORBITALS = 7  # in the remark on a trace
_ADDED = """spectrum spectrum_lower spectrum_upper spectrum_samples self_energy green_real green_imag im_chi
    structure_factor g g_fit g_error chi2 dof""".split()  # noqa: SIM905


def residuals(spectra: xr.Dataset) -> xr.DataArray:
    """(data − fit)/error along `part`: of the real part and, for complex data, of the imaginary part."""
    if "residual" in spectra:  # of a trace
        return spectra["residual"]
    g, fit, error = (spectra[name].compute() for name in ("g", "g_fit", "g_error"))
    difference = g - fit
    parts = [(difference.real, error.real), (difference.imag, error.imag)][: 2 if g.dtype.kind == "c" else 1]
    found = [value / scale.where(~(scale <= EXACT_POINT * abs(g)), np.inf) for value, scale in parts]
    return xr.concat(found, "part").where(fit.notnull())


def data_axis(spectra: xr.Dataset) -> str:
    return next(name for name in AXES if name in spectra.dims)


def has_result(series: xr.Dataset) -> np.ndarray:
    """Which series have numbers to draw."""
    return np.isfinite(series["chi2"].values) if "chi2" in series else series["status"].values == Status.DONE


def each_series(series: xr.Dataset) -> list[dict[str, int]]:
    """The positions of those that have a result."""
    return [dict(zip(map(str, series["status"].dims), at, strict=True)) for at in np.argwhere(has_result(series))]


def diagonal(spectra: xr.Dataset) -> xr.Dataset:
    """Of matrices, the diagonal elements along `orbital`."""
    if not {ROW, COLUMN} <= set(spectra.dims):
        return spectra
    rows, columns = (spectra[dim].values.tolist() for dim in (ROW, COLUMN))
    if not (both := [label for label in rows if label in columns]):
        raise InputError("the chosen rows and columns share no diagonal element; select one element, or whole matrices")
    spectra = spectra.isel({ROW: [rows.index(label) for label in both]})
    pairs = {ROW: np.arange(len(both)), COLUMN: [columns.index(label) for label in both]}
    return spectra.isel({dim: xr.Variable(ROW, positions) for dim, positions in pairs.items()}).drop_vars(COLUMN)


def trace_of(spectra: xr.Dataset, *, replicates: bool) -> xr.Dataset:
    """The sum over `orbital` of the diagonal `spectra`, with the gravest of their doubts.

    The bands for the true spectra and the errors of the data are added too, which errs on the wide side.
    """
    spectra = spectra if replicates else spectra.drop_dims("sample", errors="ignore")
    trace = spectra[[name for name in _ADDED if name in spectra]].sum(ROW, skipna=False).compute()
    status = spectra["status"].compute()
    trace["status"] = status.max(ROW).where((status > Status.PENDING).all(ROW), status.min(ROW))
    trace["verdict"] = spectra["verdict"].max(ROW)
    if "g" in spectra:
        trace["omega_weight"] = spectra["omega_weight"]
        trace["warnings"] = spectra["warnings"].compute().reduce(np.bitwise_or.reduce, ROW)
        trace["residual"] = largest(residuals(spectra), ROW)
    if "spectrum_samples" in trace and "quantile" in spectra.dims:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a failed series has no replicates
            trace["spectrum_quantile"] = trace["spectrum_samples"].quantile(spectra["quantile"].values, "sample")
    labels = [label_text(label) for label in spectra[ROW].values.tolist()]
    summed = f"the orbitals {', '.join(labels)}" if len(labels) <= NAMED_ORBITALS else f"{len(labels)} orbitals"
    return trace.assign_attrs({REMARK: f"summed over {summed}"} | spectra.attrs | {TRACED: True})


def largest(values: xr.DataArray, dim: str) -> xr.DataArray:
    """Along `dim`, the value that is furthest from zero."""
    high, low = values.max(dim, skipna=False), values.min(dim, skipna=False)
    return high.where(high >= -low, low)


def name_of(series: xr.Dataset, dims: Sequence[str]) -> str:
    """The labels of one series along these dimensions, with its momentum in place of an index."""
    words = {dim: f"{'β' if dim == 'beta' else dim} = {label_text(series[dim].values.item())}" for dim in dims}
    momentum = [series[name].values.item() for name in MOMENTA if name in series.coords and not series[name].dims]
    if momentum and "k" in dims:
        words["k"] = f"k = {momentum_text(momentum)}"
    if ROW in words and COLUMN in words:
        del words[COLUMN]
        words[ROW] = f"element ({', '.join(label_text(series[dim].values.item()) for dim in (ROW, COLUMN))})"
    return ", ".join(words.values())


def shared_labels(series: xr.Dataset) -> list[str]:
    """The store's name if there are several, the labels that all of its series share, and β."""
    fixed = [str(name) for name, c in series.coords.items() if not c.dims]
    hidden = {"beta", *((*MOMENTA, "k1", "k2", "k3", "distance", "point", "multiplicity") if "k" in fixed else ())}
    parts = [series.attrs.get(NAME), name_of(series, [name for name in fixed if name not in hidden])]
    if "settings" in series.attrs and settings_of(series)["zero_temperature"]:
        parts.append("T = 0")
    elif (betas := series["beta"].values if "beta" in series.coords else series.attrs.get("beta")) is not None:
        parts.append(f"β = {_span(betas, 4)}")
    return list(filter(None, parts))


def common_labels(layers: Sequence[xr.Dataset]) -> list[str]:
    return [label for label in shared_labels(layers[0]) if all(label in shared_labels(other) for other in layers)]


def own_labels(layer: xr.Dataset, layers: Sequence[xr.Dataset]) -> list[str]:
    """What tells one of the datasets in a panel from the others."""
    return [label for label in shared_labels(layer) if label not in common_labels(layers)]


def weight_label(layers: Sequence[xr.Dataset]) -> str:
    """The range of ∫A dω."""
    weights, sizes = (
        np.concatenate([xr.dot(part(layer["spectrum"]), layer["omega_weight"]).values.ravel() for layer in layers])
        for part in (np.real, np.abs)
    )
    weights = np.where(np.abs(weights) < CANCELLED * sizes, 0, weights)
    return f"weight {_span(weights, 3)}" if np.isfinite(weights).any() else ""


def _span(values: np.ndarray, digits: int) -> str:
    ends = (f"{end:.{digits}g}".replace("-", "−") for end in (np.nanmin(values), np.nanmax(values)))
    return " to ".join(dict.fromkeys(ends))


def doubt_notes(drawn: Sequence[xr.Dataset], subject: str = "series") -> list[str]:
    """A line for each verdict short of sound, with its mark and its causes, and one for the series without a result."""

    def flat(name: str, default: int) -> np.ndarray:
        return np.concatenate([np.ravel(one.get(name, xr.full_like(one["verdict"], default))) for one in drawn])

    verdict, flags, status = flat("verdict", Verdict.SOUND), flat("warnings", 0), flat("status", Status.DONE)
    total, notes = np.count_nonzero(status != Status.MISSING), []
    for level in (Verdict.UNRELIABLE, Verdict.DOUBTFUL):
        if (which := (verdict == level) & (status == Status.DONE)).any():
            count = f"{which.sum()} of {total} {subject}" if total > 1 else f"The {subject} is"
            notes.append(f"{DOUBT_MARKS[level]} {count} {level.name.lower()}: {doubts(flags[which])}".rstrip(": "))
    if failed := np.count_nonzero(status > Status.DONE):
        notes.append(f"{DOUBT_MARKS[Verdict.UNRELIABLE]} {failed} series failed")
    if pending := np.count_nonzero(status == Status.PENDING):
        notes.append(f"{pending} series pending")
    return notes
