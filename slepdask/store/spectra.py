"""The schema of a store of spectra."""

import enum
from collections.abc import Mapping

from slepdask.continuation.flags import Flag
from slepdask.ensemble import MATSUBARA, TAU
from slepdask.store.zarr_arrays import Schema, Variable, flags

KIND = "spectra"
SCAN_STEPS = 40
OWN_DIMS = ("omega", "sample", "quantile", "window", "scan")


class Status(enum.IntEnum):
    """The values of `status`, which are part of the store format."""

    PENDING = 0
    DONE = 1
    NOT_CONVERGED = 2
    REPLICATES_NOT_CONVERGED = 3
    UNUSABLE_DATA = 4
    NUMERICAL_ERROR = 5


_WARNINGS = {"flag_masks": [int(f) for f in Flag], "flag_meanings": " ".join(str(f.name).lower() for f in Flag)}
_OMEGA, _BAND = ("omega",), ("quantile", "omega")

# Each variable, with the features that a job must have for it to exist.
SCHEMA: list[tuple[str, Variable]] = [
    ("", Variable("spectrum", _OMEGA, "best estimate of the spectrum")),
    ("samples", Variable("spectrum_samples", ("sample", "omega"), "spectrum of each replicate")),
    ("scatter", Variable("spectrum_std", _OMEGA, "standard deviation of the spectrum over the replicates")),
    ("scatter", Variable("spectrum_quantile", _BAND, "quantiles of the spectrum over the replicates")),
    *[
        (axis, Variable(name, (axis,), text, dtype))
        for axis, dtype in ((TAU, "float64"), (MATSUBARA, "complex128"))
        for name, text in (("g", "mean of the data"), ("g_error", "standard error of g"), ("g_fit", "fit to g"))
    ],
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
    *[
        ("self_energy scatter", Variable(f"self_energy_{part}_{name}", dims, f"{text} of the {words} part"))
        for part, words in (("real", "self-energy's real"), ("imag", "self-energy's imaginary"))
        for name, dims, text in (("std", _OMEGA, "standard deviation"), ("quantile", _BAND, "quantiles"))
    ],
    ("", Variable("warnings", (), "doubts about the result", "int32", _WARNINGS)),
    ("", Variable("message", (), "why the series failed", "str")),
    ("", Variable("status", (), "state of the series", "int8", flags([s.name.lower() for s in Status]))),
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
}
RESERVED = {*OWN_DIMS, "omega_weight", *(variable.name for _, variable in SCHEMA)}


def schema(features: set[str], leading: tuple[str, ...], sizes: Mapping[str, int], block_size: int) -> Schema:
    """The arrays of a job with these features. Spectra are not compressed: their digits are as good as random."""
    variables = [variable for needs, variable in SCHEMA if set(needs.split()) <= features]
    sizes, bulk = {**sizes, "scan": SCAN_STEPS}, frozenset({"omega", TAU, MATSUBARA})
    return Schema(KIND, variables, leading, sizes, {"sample": block_size}, bulk, compressed=False)


def kernel_convention(statistics: str, matsubara: bool, zero_temperature: bool) -> str:
    """How the stored spectrum gives the data, up to the data's overall sign."""
    if zero_temperature:
        return "G(tau) = integral over omega >= 0 of A(omega) exp(-tau omega)"
    if statistics == "fermion":
        kernel = "/ (i w_n - omega)" if matsubara else "exp(-tau omega) / (1 + exp(-beta omega))"
    else:
        kernel = "omega / (omega - i nu_n)" if matsubara else "omega exp(-tau omega) / (1 - exp(-beta omega))"
    return f"G = integral of A(omega) {kernel}"
