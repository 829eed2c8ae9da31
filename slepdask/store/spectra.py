"""The schema of a store of spectra."""

from dataclasses import replace
from typing import Any

from slepdask.continuation.flags import Flag
from slepdask.continuation.methods.estimator import SCAN_STEPS
from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty import record
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.ensemble import LEGENDRE, MATSUBARA, TAU
from slepdask.store.schema import Variable

KIND = "spectra"
RECORD, RECORD_DIM = "fitting_set", "fitting_set_entry"  # laid out by `uncertainty.record`
FIXED_SIZES = {"scan": SCAN_STEPS, RECORD_DIM: record.SIZE}
OWN_DIMS = ("omega", "sample", "quantile", "window", *FIXED_SIZES)
POLE = "pole"  # a dimension of the method `rational` alone, so that other jobs' input may have one


def _meanings(kind: type[Verdict | Status]) -> dict[str, Any]:
    """The negative value comes last, so that the meanings of the others can be looked up by position."""
    members = sorted(kind, key=lambda member: member < 0)
    return {"flag_values": [int(m) for m in members], "flag_meanings": " ".join(m.name.lower() for m in members)}


_WARNINGS = {"flag_masks": [int(f) for f in Flag], "flag_meanings": " ".join(str(f.name).lower() for f in Flag)}
_VERDICTS, _STATUS = (_meanings(kind) for kind in (Verdict, Status))
_OMEGA, _BAND, _SAMPLES = ("omega",), ("quantile", "omega"), ("sample", "omega")
_DATA = {"g": "mean of the data", "g_error": "standard error of g", "g_fit": "fit to g"}

# Each variable, with the features that a job must have for it to exist:
#   tau, matsubara, legendre    the axis of the data
#   samples, scatter            the replicates are kept; there are at least two
#   complex                     the series are the elements of matrices whose data are complex
#   windows, self_energy        as in the job's settings
#   the name of a method        the job's method
SCHEMA: list[tuple[str, Variable]] = [
    ("", Variable("spectrum", _OMEGA, "best estimate of the spectrum")),
    ("", Variable("spectrum_lower", _OMEGA, "lower edge of a 95% band for the true spectrum")),
    ("", Variable("spectrum_upper", _OMEGA, "upper edge of a 95% band for the true spectrum")),
    ("samples", Variable("spectrum_samples", _SAMPLES, "spectrum of each replicate")),
    ("scatter", Variable("spectrum_std", _OMEGA, "standard deviation of the spectrum over the replicates")),
    ("scatter", Variable("spectrum_quantile", _BAND, "quantiles of the spectrum over the replicates")),
    ("complex", Variable("spectrum_imag", _OMEGA, "imaginary part of the spectrum, of which `spectrum` is the real")),
    ("complex samples", Variable("spectrum_imag_samples", _SAMPLES, "spectrum_imag of each replicate")),
    ("complex scatter", Variable("spectrum_imag_std", _OMEGA, "standard deviation of spectrum_imag")),
    ("complex scatter", Variable("spectrum_imag_quantile", _BAND, "quantiles of spectrum_imag")),
    *[(axis, Variable(name, (axis,), text)) for axis in (TAU, MATSUBARA, LEGENDRE) for name, text in _DATA.items()],
    ("", Variable("chi2", (), "chi-squared of the fit")),
    ("", Variable("dof", (), "degrees of freedom of chi2: independent data less fitted numbers")),
    ("", Variable("regularization", (), "lambda, or the most probable alpha")),
    ("", Variable("method", (), "the estimator and its leading models", "str")),
    ("", Variable("even", (), "1 if the spectrum was fitted as an even function", "int8")),
    ("", Variable("scan_regularization", ("scan",), "regularisations tried")),
    ("", Variable("scan_chi2", ("scan",), "chi-squared at each regularisation tried")),
    ("", Variable("covariance_rank", (), "directions of the data that carry independent noise", "int32")),
    ("", Variable("compressed_size", (), "directions that a spectrum can move, and that are fitted", "int32")),
    ("", Variable("significant_coefficients", (), "fitted directions more than 3 errors from zero", "int32")),
    ("", Variable("error_inflation", (), "factor by which errors were enlarged since no spectrum fitted")),
    ("", Variable("autocorrelation", (), "correlation of successive bins; NaN without bins")),
    ("", Variable("outlier_bins", (), "number of bins far from the rest", "int32")),
    ("", Variable("worst_bin", (), "position of the furthest bin, after skipping and merging", "int32")),
    ("", Variable("converged_samples", (), "number of replicates whose solve converged", "int32")),
    ("windows", Variable("window_weight", ("window",), "weight of the spectrum in the window")),
    ("windows scatter", Variable("window_std", ("window",), "standard deviation of window_weight")),
    ("windows", Variable("window_lower", ("window",), "95% lower bound on the weight in the window")),
    ("windows", Variable("window_upper", ("window",), "95% upper bound on the weight in the window")),
    ("self_energy", Variable("self_energy", _OMEGA, "retarded self-energy, with its constant", "complex128")),
    ("self_energy", Variable("constant", (), "constant part of the self-energy")),
    ("self_energy scatter", Variable("constant_std", (), "standard deviation of the constant")),
    ("self_energy samples", Variable("constant_samples", ("sample",), "constant of each replicate")),
    ("self_energy complex samples", Variable("constant_imag_samples", ("sample",), "constant_imag of each replicate")),
    ("self_energy complex", Variable("constant_imag", (), "imaginary part of the constant")),
    ("self_energy complex scatter", Variable("constant_imag_std", (), "standard deviation of constant_imag")),
    *[
        ("self_energy scatter", Variable(f"self_energy_{part}_{name}", dims, f"{text} of the {words} part"))
        for part, words in (("real", "self-energy's real"), ("imag", "self-energy's imaginary"))
        for name, dims, text in (("std", _OMEGA, "standard deviation"), ("quantile", _BAND, "quantiles"))
    ],
    ("", Variable("delta_share", _OMEGA, "share of the spectrum that belongs to a delta peak on an edge")),
    ("", Variable("gapped", (), "1 if the data show a gap; tested by auto and threshold", "int8")),
    *[
        (needs, Variable(f"pole_{name}{suffix}", (POLE,), words + text))
        for needs, name, text in (
            ("rational", "position", "the frequency of a pole"),
            ("rational", "width", "the half width of a pole at half maximum"),
            ("rational", "weight", "the weight of a pole"),
            ("rational", "skew", "the imaginary part of a pole's residue"),
            ("rational complex", "weight_imag", "pole_weight of spectrum_imag"),
            ("rational complex", "skew_imag", "pole_skew of spectrum_imag"),
        )
        for suffix, words in (("", ""), ("_std", "standard deviation of "))
    ],
    ("rational", Variable("pole_resolved", (POLE,), "1 if the data tell the pole from its neighbours, else 0")),
    ("", Variable(RECORD, (RECORD_DIM,), "the compressed data, packed, for new windows and for dips")),
    ("", Variable("estimator", (), "the release whose estimator made the series", "str")),
    ("", Variable("verdict", (), "whether the result can be trusted", "int8", _VERDICTS)),
    ("", Variable("warnings", (), "doubts about the result", "int32", _WARNINGS)),
    ("", Variable("message", (), "why the series failed", "str")),
    ("", Variable("status", (), "state of the series", "int8", _STATUS)),
]
LONG_NAMES = {
    "omega": "real frequency",
    "omega_weight": "quadrature weight",
    "sample": "index of the replicate",
    "quantile": "probability",
    "window": "frequency window",
    "beta": "inverse temperature",
    TAU: "imaginary time",
    MATSUBARA: "Matsubara frequency",
    LEGENDRE: "order of the Legendre coefficient",
}
NAMES = {variable.name for _, variable in SCHEMA}
RESERVED = {*OWN_DIMS, "omega_weight", *NAMES}


def variables(features: set[str]) -> list[Variable]:
    """The variables of a job with these features."""
    chosen = [variable for needs, variable in SCHEMA if set(needs.split()) <= features]
    if features.isdisjoint({MATSUBARA, "complex"}):
        return chosen
    return [replace(v, dtype="complex128") if v.name in _DATA else v for v in chosen]


def describe(name: str) -> dict[str, str]:
    """The attributes that say what a variable of the table is."""
    return next({"long_name": variable.long_name} for _, variable in SCHEMA if variable.name == name)


def kernel_convention(
    statistics: str, matsubara: bool, zero_temperature: bool, *, legendre: bool = False, histogram: bool = False
) -> str:
    """How the stored spectrum gives the data, up to the data's overall sign."""
    if zero_temperature:
        formula = "G(tau) = integral of A(omega) exp(-tau omega)"
    elif statistics == "fermion":
        kernel = "/ (i w_n - omega)" if matsubara else "exp(-tau omega) / (1 + exp(-beta omega))"
        formula = f"G = integral of A(omega) {kernel}"
    else:
        kernel = "omega / (omega - i nu_n)" if matsubara else "omega exp(-tau omega) / (1 - exp(-beta omega))"
        formula = f"G = integral of A(omega) {kernel}"
    if legendre:
        return f"G_l = sqrt(2l+1) integral of P_l(2 tau/beta - 1) G dtau, where {formula}"
    return f"{formula}, averaged over each cell in tau" if histogram else formula
