"""The doubts that a result can carry, and the words for each."""

import enum


class Flag(enum.IntFlag):
    """The bits of a store's `warnings`. Their values are part of the store format."""

    POOR_FIT = 1
    WEIGHT_AT_EDGE = 2
    AUTOCORRELATED_BINS = 4
    OUTLIER_BINS = 8
    ERRORS_ESTIMATED = 16
    ERRORS_REPAIRED = 32
    ERRORS_TOO_LARGE = 64
    ASSUMED_EVEN = 128
    NO_SIGNAL = 256
    COMPLEX_SPECTRUM = 512
    TAIL_REPLACED = 1024
    SMOOTHED = 2048


ADVICE = {
    Flag.POOR_FIT: "poor fit: no spectrum meets the data within their errors, so bands and bounds are not assured; "
    "check --beta, --statistics and the errors, or raise --omega-max",
    Flag.WEIGHT_AT_EDGE: "weight is piled at the edge of the frequency range; raise --omega-max",
    Flag.AUTOCORRELATED_BINS: "successive bins are correlated, so the errors are too small; merge bins with --rebin, "
    "or drop the warm-up with --skip-bins",
    Flag.OUTLIER_BINS: "some bins lie far from the rest (see `worst_bin`); if they come first, drop them with "
    "--skip-bins, else check the run or merge bins with --rebin",
    Flag.ERRORS_ESTIMATED: "the input has no errors; they were estimated from the curve's roughness, as if its points "
    "were independent. Give bins for bands that can be trusted",
    Flag.ERRORS_REPAIRED: "some errors are zero or NaN; their neighbours' errors were used",
    Flag.ERRORS_TOO_LARGE: "the curve is far smoother than its errors, which are therefore correlated or too large; "
    "give bins or a covariance for bands that can be trusted",
    Flag.ASSUMED_EVEN: "the times stop at beta/2, so the spectrum was taken to be even; give --no-even if it is not",
    Flag.NO_SIGNAL: "the data cannot be told from zero, so the spectrum's shape is the prior's",
    Flag.COMPLEX_SPECTRUM: "G_ij and G_ji differ, so A_ij is complex and only its real part was continued; "
    "rotate the orbitals to a basis in which G is symmetric",
    Flag.TAIL_REPLACED: "the high Matsubara frequencies hold a fitted tail and no measurements, so they were left "
    "out; --matsubara-max sets where the measurements end",
    Flag.SMOOTHED: "the curve was smoothed before it was saved, so its roughness does not show its noise; give the "
    "raw data, bins or --error",
}
