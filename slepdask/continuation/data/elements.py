"""The elements of a matrix-valued function, as signed sums of series with non-negative spectra.

G in the rotated orbitals (i ± j)/sqrt(2) is G± = (G_ii + G_jj)/2 ± (G_ij + G_ji)/2. Both spectra are
non-negative, and Re A_ij = (A+ - A-)/2. Their replicates come from the same draws, so shared noise cancels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves, measure
from slepdask.continuation.data.measurement import Gaussian, Measurement, combine
from slepdask.continuation.flags import Flag


@dataclass(frozen=True)
class Element:
    """The data of one stored series, and the terms whose continuations add up to its spectrum."""

    mean: np.ndarray
    error: np.ndarray
    terms: list[tuple[float, Measurement]]
    flags: Flag


def element(curves: Sequence[Curves], axis: Axis, free_constant: bool) -> Element:
    """From one diagonal series, or from the four series ii, jj, ij and ji."""
    if len(curves) == 1:
        measurement, flags = measure(curves[0], axis, free_constant)
        return Element(measurement.mean, measurement.error(), [(1.0, measurement)], flags)

    stated = curves[0].values.ndim == 1 and all(c.has_errors or not c.values.any() for c in curves)
    parts = [measure(c, axis, free_constant) for c in curves] if stated else []

    def mix(*coefficients: float) -> tuple[Measurement, Flag]:
        if stated:
            pairs = zip(coefficients, parts, curves, strict=True)
            terms = [(c, m) for c, (m, _), source in pairs if isinstance(m, Gaussian) and source.has_errors]
            return combine(terms) if terms else parts[0][0], parts[0][1] | parts[1][1]
        values = np.tensordot(coefficients, [c.values for c in curves], 1)
        return measure(replace(curves[0], values=values, error=None, covariance=None), axis, free_constant)

    (plus, flags), (minus, _) = mix(0.5, 0.5, 0.5, 0.5), mix(0.5, 0.5, -0.5, -0.5)
    if Flag.ERRORS_ESTIMATED in flags:  # the estimate needs a non-negative spectrum, which A_ij is not
        error = np.hypot(plus.error(), minus.error()) / 2
    else:
        error = mix(0, 0, 0.5, 0.5)[0].error()
    skew = curves[2].values - curves[3].values
    if np.sum(np.abs(skew if skew.ndim == 1 else skew.mean(axis=0)) ** 2) > 36 * np.sum(plus.error() ** 2):
        flags |= Flag.COMPLEX_SPECTRUM
    return Element((plus.mean - minus.mean) / 2, error, [(0.5, plus), (-0.5, minus)], flags)
