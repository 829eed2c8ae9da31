"""From the flags of a series to one word on whether to believe it, and to the likeliest reason why not.

The verdict is a function of the flags alone, so that a store which holds only `warnings` has one too.
"""

import enum

from slepdask.continuation.flags import Flag


class Verdict(enum.IntEnum):
    """The values of a store's `verdict`, which are part of the store format."""

    MISSING = -1  # the input has no such series
    PENDING = 0
    SOUND = 1  # the bounds can be quoted
    DOUBTFUL = 2  # the spectrum is plausible, but the bounds rest on something that could not be confirmed
    UNRELIABLE = 3  # the result contradicts the data, or the data say nothing about it


# What each flag makes of a series, in the order in which to suspect them: a fault of the input explains a misfit,
# and a misfit with a known cure explains the bare symptom.
SEVERITY = {
    Flag.NO_SIGNAL: Verdict.UNRELIABLE,
    Flag.NOT_CAUSAL: Verdict.UNRELIABLE,
    Flag.POLES_NOT_CAUSAL: Verdict.UNRELIABLE,
    Flag.REPEATED_BINS: Verdict.UNRELIABLE,
    Flag.SHORT_TIMES: Verdict.DOUBTFUL,
    Flag.OUTLIER_BINS: Verdict.DOUBTFUL,
    Flag.HEAVY_TAILS: Verdict.DOUBTFUL,
    Flag.AUTOCORRELATED_BINS: Verdict.DOUBTFUL,
    Flag.GROWING: Verdict.UNRELIABLE,
    Flag.CONSTANT_LEFT: Verdict.UNRELIABLE,
    Flag.BOTH_SIGNS: Verdict.UNRELIABLE,
    Flag.STRAY_END_POINT: Verdict.DOUBTFUL,
    Flag.WEIGHT_AT_EDGE: Verdict.DOUBTFUL,
    Flag.COARSE_GRID: Verdict.DOUBTFUL,
    Flag.ERRORS_TOO_SMALL: Verdict.DOUBTFUL,
    Flag.POOR_FIT: Verdict.UNRELIABLE,
    Flag.MISSES_DATA: Verdict.DOUBTFUL,
    Flag.ERRORS_TOO_LARGE: Verdict.DOUBTFUL,
    Flag.SMOOTHED: Verdict.DOUBTFUL,
    Flag.ERRORS_ESTIMATED: Verdict.DOUBTFUL,
    Flag.COMPLEX_SPECTRUM: Verdict.DOUBTFUL,
    Flag.POLES_UNRESOLVED: Verdict.DOUBTFUL,
    # These are notes, which leave the bounds as good as they were.
    Flag.BAND_INCOMPLETE: Verdict.SOUND,
    Flag.ARTEFACT_REMOVED: Verdict.SOUND,
    Flag.CONSTANT_REFITTED: Verdict.SOUND,
    Flag.NOISY_TAIL: Verdict.SOUND,
    Flag.ASSUMED_EVEN: Verdict.SOUND,
    Flag.TAIL_REPLACED: Verdict.SOUND,
    Flag.HISTOGRAM: Verdict.SOUND,
    Flag.ERRORS_REPAIRED: Verdict.SOUND,
}


def verdict_of(flags: Flag) -> Verdict:
    """The verdict on a series that was continued: that of its gravest flag, or sound if it has none."""
    return max((verdict for flag, verdict in SEVERITY.items() if flags & flag), default=Verdict.SOUND)


def causes(flags: Flag) -> list[Flag]:
    """The flags that are set, the likeliest cause of the verdict first. `flags.advice` has their words and cures."""
    return [flag for flag in SEVERITY if flags & flag]
