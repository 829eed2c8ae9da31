"""Close levels or a narrow band, which the data take for one delta peak at their centre although they start below it.

Spreading a peak of weight a at e to the relative width w changes the data by w² c, with c = a e² K''(e)/2. The model's
parameters absorb what they can of that. With its Jacobian J, the data then lose

    chi² = w⁴ c.T (1 + J.T J)^-1 c.

So the probability of a width is its prior times exp(-chi²/2). The more precise the data, the less of it is left.
"""

import numpy as np
from numpy.polynomial.polynomial import polyfit

from slepdask.continuation.grid_error import allowing_for
from slepdask.continuation.methods.edge_priors import Scalar
from slepdask.continuation.methods.edge_search import FittedEdges

ODDS = 0.1  # that a peak has a width at all, which is then equally likely to be anything up to
WIDEST = 0.15  # a wider one is resolved by most data, and left to the models of two peaks or of a continuum
WIDTHS_BELOW = 1.5  # from the centre to the edge: 1 for two equal levels, 1.7 for a flat band, 2 for a semicircle
STENCIL = 6  # nodes of the table that give K''


def lowerings(fit: FittedEdges, side: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """By how much log e may be too high for a side that has a peak, and the odds of each such value against none."""
    widths = WIDEST * (np.arange(count) + 0.5) / count
    chi2 = widths**4 * _chi2_of_unit_width(fit, side)
    return -np.log1p(-WIDTHS_BELOW * widths), ODDS / count * np.exp(-chi2 / 2)


def _chi2_of_unit_width(fit: FittedEdges, side: int) -> float:
    table = fit.model.table
    weight, edge, odds = np.exp(fit.scalars(side)[[Scalar.WEIGHT, Scalar.EDGE, Scalar.FIRST]])
    nearest = np.argsort(np.abs(table.distances - edge))[:STENCIL]
    offsets = table.distances[nearest] - edge
    unit = np.abs(offsets).max()
    taylor = polyfit(offsets / unit, table.columns[side, nearest, : table.z.size], STENCIL - 1)
    change = weight * odds / (1 + odds) * taylor[2] * (edge / unit) ** 2
    left = allowing_for(fit.jacobian.T) @ change  # the freedom of the parameters acts as further noise
    return float(left @ left)
