"""What a figure shows of a store: its series or their traces, reduced to the few arrays that are drawn."""

import re
import textwrap
import warnings

import numpy as np
import xarray as xr

from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.ensemble import AXES, COLUMN, MOMENTA, ROW
from slepdask.errors import InputError
from slepdask.results.naming import in_units_of_pi
from slepdask.results.opening import doubts, verdicts
from slepdask.results.plots.canvas import DOUBT_MARKS, label_text
from slepdask.store.attributes import settings_of

EXACT_POINT = 1e-9  # a relative error below this is rounding, and such a point has no residual
CANCELLED = 1e-3  # of ∫|A|: a smaller weight of an off-diagonal element is stated as zero
_CURVE_VARIABLES = ("spectrum_", "self_energy", "scan_", "regularization")


def shown_of(spectra: xr.Dataset, *, curves: bool) -> xr.Dataset:
    """`spectrum`, `residual` (part, ..., points), `verdict`, `failed`, the fit's numbers and, for curves, the bands."""
    names = ["spectrum", "omega_weight", "chi2", "dof", "warnings", "significant_coefficients"]
    if curves:
        names += [str(n) for n in spectra if str(n).startswith(_CURVE_VARIABLES) and "sample" not in spectra[n].dims]
    shown = spectra[names].compute()
    shown["verdict"], shown["failed"] = verdicts(spectra), spectra["status"].compute() != Status.DONE
    shown["residual"] = _residuals(spectra)
    if curves and COLUMN in shown.coords:
        # Only older stores have a scan off the diagonal. It is that of one of the two fits that add up to `chi2`.
        shown["scan_chi2"] = shown["scan_chi2"] * (1 + (spectra[ROW] != spectra[COLUMN]))
    return shown.assign_attrs(spectra.attrs, quantity=_quantity(spectra))


def _residuals(spectra: xr.Dataset) -> xr.DataArray:
    """(data − fit)/error, of the real part and, for complex data, of the imaginary part."""
    g, fit, error = (spectra[name].compute() for name in ("g", "g_fit", "g_error"))
    difference = g - fit
    parts = [(difference.real, error.real), (difference.imag, error.imag)][: 2 if g.dtype.kind == "c" else 1]
    residuals = [value / scale.where(~(scale <= EXACT_POINT * abs(g)), np.inf) for value, scale in parts]
    return xr.concat(residuals, "part").where(fit.notnull())


def _quantity(spectra: xr.Dataset) -> str:
    if "self_energy" in spectra:
        return r"-\mathrm{Im}\,\Sigma(\omega)/\pi"
    thermal_boson = spectra.attrs["statistics"] == "boson" and not settings_of(spectra)["zero_temperature"]
    return r"\mathrm{Im}\,\chi(\omega)/\pi\omega" if thermal_boson else r"A(\omega)"


def data_axis(shown: xr.Dataset) -> str:
    return next(name for name in AXES if name in shown.dims)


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


def trace_of(shown: xr.Dataset, spectra: xr.Dataset) -> xr.Dataset:
    """The sum over `orbital` of what is shown of the diagonal `spectra`, with the gravest of their doubts.

    The bands for the true spectra are added too, which errs on the wide side.
    """
    added = ("spectrum", "spectrum_lower", "spectrum_upper", "self_energy", "chi2", "dof", "significant_coefficients")
    trace = shown[[name for name in added if name in shown]].sum(ROW, skipna=False)
    trace["omega_weight"] = shown["omega_weight"]
    trace["verdict"], trace["failed"] = shown["verdict"].max(ROW), shown["failed"].any(ROW)
    trace["warnings"] = shown["warnings"].reduce(np.bitwise_or.reduce, ROW)
    trace["residual"] = largest(shown["residual"], ROW)
    if "spectrum_quantile" in shown and "spectrum_samples" in spectra and "self_energy" not in shown:
        samples = spectra["spectrum_samples"].sum(ROW, skipna=False).compute()
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a failed series has no replicates
            trace["spectrum_quantile"] = samples.quantile(shown["quantile"].values, "sample")
    quantity = re.sub(r"A|\\Sigma|\\chi", r"\\mathrm{Tr}\\,\g<0>", shown.attrs["quantity"])
    return trace.assign_attrs(shown.attrs, quantity=quantity)


def largest(residuals: xr.DataArray, dim: str) -> xr.DataArray:
    """Along `dim`, the value that is furthest from zero."""
    high, low = residuals.max(dim, skipna=False), residuals.min(dim, skipna=False)
    return high.where(high >= -low, low)


def name_of(series: xr.Dataset, dims: list[str]) -> str:
    """The labels of one series along these dimensions, with its momentum in place of an index."""
    words = [f"{dim} = {label_text(series[dim].values.item())}" for dim in dims]
    momentum = [series[name].values.item() for name in MOMENTA if name in series.coords and not series[name].dims]
    if momentum and "k" in dims:
        words[dims.index("k")] = f"k = ({', '.join(map(in_units_of_pi, momentum))})"
    return ", ".join(words)


def heading(shown: xr.Dataset, with_weight: bool = True) -> str:
    """The labels that all series share, β and the weight."""
    fixed = [str(name) for name, c in shown.coords.items() if not c.dims]
    hidden = {"beta", *((*MOMENTA, "k1", "k2", "k3", "distance", "point") if "k" in fixed else ())}
    parts = [name_of(shown, [name for name in fixed if name not in hidden])]
    if "settings" in shown.attrs and settings_of(shown)["zero_temperature"]:
        parts.append("T = 0")
    elif (betas := shown["beta"].values if "beta" in shown.coords else shown.attrs.get("beta")) is not None:
        parts.append(f"β = {_span(betas, 4)}")
    if with_weight:
        weights, sizes = (xr.dot(a, shown["omega_weight"]).values for a in (shown["spectrum"], abs(shown["spectrum"])))
        parts.append(f"weight {_span(np.where(np.abs(weights) < CANCELLED * sizes, 0, weights), 3)}")
    return ", ".join(filter(None, parts))


def _span(values: np.ndarray, digits: int) -> str:
    ends = (f"{end:.{digits}g}".replace("-", "−") for end in (np.nanmin(values), np.nanmax(values)))
    return " to ".join(dict.fromkeys(ends))


def doubt_notes(shown: xr.Dataset, subject: str = "series") -> list[str]:
    """A line for each verdict short of sound, with its mark and its causes, and one for the series without a result."""
    verdict, notes = shown["verdict"].values, []
    for level in (Verdict.UNRELIABLE, Verdict.DOUBTFUL):
        if (which := verdict == level).any():
            count = f"{which.sum()} of {which.size} {subject}" if which.size > 1 else f"The {subject} is"
            notes.append(
                f"{DOUBT_MARKS[level]} {count} {level.name.lower()}: {doubts(shown['warnings'].values[which])}"
            )
    if "failed" in shown and (failed := int(shown["failed"].sum())):
        notes.append(f"{failed} series failed or pending")
    return [textwrap.fill(note, 95) for note in notes]
