"""One series continued as a job with default settings does it: on a grid that follows the data, with open bounds."""

from types import SimpleNamespace

import numpy as np

from slepdask.continuation.axis import Axis, stack
from slepdask.continuation.data.measurement import Bins
from slepdask.continuation.extent import common_grid, common_range, needed_extent, on_wide_grid
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.series import continue_series
from slepdask.continuation.uncertainty.bounds import Windows
from slepdask.continuation.uncertainty.verdict import causes, verdict_of
from tests.family import gauss

FINE = np.linspace(-6, 6, 1201)
TWO_PEAKS = gauss(FINE, (-1, 0.3, 0.4), (1.5, 0.4, 0.6)) * quadrature_weights(FINE)  # weights on FINE


def times(beta=10.0, points=41, **options):
    return Axis(np.linspace(0, beta, points), beta, **options)


def ground_state(tau):
    return Axis(tau, tau[-1], zero_temperature=True)


def frequencies(statistics="fermion", beta=20.0, points=60):
    odd = statistics == "fermion"
    return Axis(np.pi / beta * (2 * np.arange(points) + odd), beta, statistics, matsubara=True)


def noisy(curve, error, bins=30, seed=0):
    """Bins whose mean has this error."""
    curve = stack(curve) if np.iscomplexobj(curve) else curve
    return curve + error * np.sqrt(bins) * np.random.default_rng(seed).standard_normal((bins, curve.size))


def automatic(data, axis, omega=None, windows=(), points=201, method="maxent", **options):
    """`data` are bins or a measurement. A given grid `omega` also limits the bounds."""
    measurement = Bins.of(data) if isinstance(data, np.ndarray) else data
    ends = (False, False)
    if omega is None:
        extents = [needed_extent(on_wide_grid(measurement, axis, Recipe(**options)))]
        omega, ends = common_grid(extents, *common_range(extents), points), (not axis.zero_temperature, True)
    result = continue_series(measurement, Setup.build(axis, omega, method), Recipe(method, **options))
    return SimpleNamespace(
        **vars(result),
        bounds=result.fitting_set.bounds(Windows.of(windows, omega, open_ends=ends)),
        omega=omega,
        weights=result.spectrum * quadrature_weights(omega),
        verdict=verdict_of(result.flags),
        cause=next(iter(causes(result.flags)), None),
    )
