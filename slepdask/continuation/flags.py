"""The doubts that a result can carry, and the words for each."""

import enum

from slepdask.errors import opt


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
    HISTOGRAM = 4096
    HEAVY_TAILS = 8192
    REPEATED_BINS = 16384
    SHORT_TIMES = 32768
    NOT_CAUSAL = 65536
    ERRORS_TOO_SMALL = 131072
    MISSES_DATA = 262144
    STRAY_END_POINT = 524288
    GROWING = 1048576
    COARSE_GRID = 2097152
    CONSTANT_LEFT = 4194304
    ARTEFACT_REMOVED = 8388608
    NOISY_TAIL = 16777216
    CONSTANT_REFITTED = 33554432
    BOTH_SIGNS = 67108864
    POLES_NOT_CAUSAL = 134217728
    POLES_UNRESOLVED = 268435456
    BAND_INCOMPLETE = 536870912


def advice(flag: Flag) -> str:
    """The cause, a semicolon, and the cure."""
    words = {
        Flag.POOR_FIT: (
            "poor fit: no spectrum meets the data within their errors, so bands and bounds are not assured; cure any "
            f"other warning first, or else check {opt('beta')} and {opt('statistics')}, or raise the errors with "
            f"{opt('error_floor')}"
        ),
        Flag.WEIGHT_AT_EDGE: (
            f"weight is piled at the edge of the frequency range; raise {opt('omega_max')}, or lower {opt('omega_min')}"
        ),
        Flag.AUTOCORRELATED_BINS: (
            f"successive bins are correlated, so the errors are too small; merge bins with {opt('rebin')}, or drop "
            f"the warm-up with {opt('skip_bins')}"
        ),
        Flag.OUTLIER_BINS: (
            "some bins lie far from the rest and may change the result (see `worst_bin`); if they come first, drop "
            f"them with {opt('skip_bins')}, else check the run and remove a bin that is faulty"
        ),
        Flag.ERRORS_ESTIMATED: (
            "the input has no errors, so they were estimated from the curve's roughness, as if its points were "
            f"independent; give independent runs as bins, or the error of a single curve with {opt('error')}"
        ),
        Flag.ERRORS_REPAIRED: (
            f"some errors are zero or NaN, and their neighbours' errors were used; {opt('error_floor')} sets a least "
            "error instead"
        ),
        Flag.ERRORS_TOO_LARGE: (
            "the curve is smoother than its errors allow, so they are correlated or too large; give the bins or "
            f"their true covariance, or a smaller {opt('error')} if the noise is independent"
        ),
        Flag.ASSUMED_EVEN: (
            f"the times stop at beta/2, so the spectrum was taken to be even; give {opt('even', False)} if it is not"
        ),
        Flag.NO_SIGNAL: (
            "no signal: the data cannot be told from zero, or are zero to rounding, so the spectrum's shape means "
            "nothing; run longer, unless a symmetry makes the series vanish"
        ),
        Flag.COMPLEX_SPECTRUM: (
            "G_ij and the conjugate of G_ji differ beyond their errors, and only the part that they share was "
            "continued, which for a single series is its real part; give the whole matrix, with any imaginary part"
        ),
        Flag.TAIL_REPLACED: (
            "the high frequencies hold a fitted tail, not measurements, and were left out (`g` is NaN there); in "
            f"frequency, {opt('matsubara_max')} cuts earlier"
        ),
        Flag.SMOOTHED: (
            "the curve was smoothed or its noise is strongly correlated, so its errors were set from the few "
            "independent numbers that it holds; give bins or the raw measurement for bounds that can be trusted"
        ),
        Flag.HISTOGRAM: (
            "the end points show that the values are averages over cells in tau, and they were fitted so; "
            f"{opt('histogram', True)} or {opt('histogram', False)} settles it"
        ),
        Flag.HEAVY_TAILS: (
            "the bins have heavy tails: single bins hold much of the variance, so rarer ones may be missing from the "
            "mean, and the bounds may not hold; measure an equivalent observable with less variance, or run much "
            "longer, since merging bins does not help"
        ),
        Flag.REPEATED_BINS: (
            "some bins are exact copies of others, so the errors are too small; give each bin once, and check that "
            "no file is listed twice and that no two runs share a seed"
        ),
        Flag.SHORT_TIMES: (
            "the times stop short of beta, so the weight at negative frequencies is extrapolated; check "
            f"{opt('beta')}, which may be too large, or give the total weight with {opt('norm')}, or "
            f"{opt('zero_temperature', True)} for a ground state"
        ),
        Flag.NOT_CAUSAL: (
            "Im Sigma is positive at positive frequencies, which no causal self-energy is, and -Sigma was continued; "
            "if the input is conjugated, the spectrum is mirrored and the constant negated, so conjugate it back"
        ),
        Flag.ERRORS_TOO_SMALL: (
            "the data scatter about every smooth curve by more than their errors; if the rows are jackknife or "
            f"bootstrap means, say so with {opt('ensemble')}, and otherwise raise the errors with {opt('error_floor')}"
        ),
        Flag.MISSES_DATA: (
            "the best fit misses the plain mean by many errors, at single points or in their sum; compare `g_fit` "
            f"with `g`, and raise the errors with {opt('error_floor')}, or leave out faulty times with "
            f"{opt('tau_range')} or frequencies with {opt('matsubara_max')}"
        ),
        Flag.STRAY_END_POINT: (
            "the first or the last time disagrees with all the others, as an equal-time measurement or weight far "
            f"beyond the range makes it; leave it out with {opt('tau_range')}, or raise {opt('omega_max')} a lot"
        ),
        Flag.GROWING: (
            "the correlator has a part that grows, which needs weight below the frequency range; give a lower "
            f"{opt('omega_min')}, which may be negative"
        ),
        Flag.COARSE_GRID: (
            "the data resolve more than the frequency grid, so their errors were enlarged; raise "
            f"{opt('omega_points')}, or leave out {opt('omega_max')} so that the grid follows the data"
        ),
        Flag.CONSTANT_LEFT: (
            f"the data hold a constant that no spectrum gives; fit it with {opt('self_energy', True)} alone, or give "
            f"the right one with {opt('constant')}"
        ),
        Flag.ARTEFACT_REMOVED: (
            "the fit leaves out what only a pole at infinity could give: a stray end point in tau (`g` is NaN "
            "there), a term linear in i omega, or a jump enforced on Legendre coefficients; if there is real weight "
            f"far out, give an {opt('omega_max')} that holds it"
        ),
        Flag.NOISY_TAIL: (
            "the noise of the high frequencies exceeds the whole signal, and they were left out (`g` is NaN there); "
            f"{opt('matsubara_max')} cuts earlier"
        ),
        Flag.CONSTANT_REFITTED: (
            f"the data contradict the constant that was stored with them, so it was fitted; {opt('constant')} sets it"
        ),
        Flag.BOTH_SIGNS: (
            "the data need weight of both signs, as an off-diagonal, anomalous or staggered correlator does; "
            "continue the whole matrix, or a combination whose spectrum is positive, or every second time of a "
            "staggered one"
        ),
        Flag.POLES_NOT_CAUSAL: (
            "the rational fit is not causal: it has negative weight, which was cut from the spectrum; check the data "
            f"and their errors, or use {opt('method', 'auto')}"
        ),
        Flag.POLES_UNRESOLVED: (
            "the data are too noisy to single out poles, so those of the fit may stand for a continuum or for "
            f"several levels; use {opt('method', 'auto')}, or give more precise data"
        ),
        Flag.BAND_INCOMPLETE: (
            "the spectrum may have a sharp edge or delta peaks, which the band does not allow for; quote window "
            "bounds or slepdask gaps, not the band"
        ),
    }
    return words[flag]
