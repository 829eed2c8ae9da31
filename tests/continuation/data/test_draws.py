"""A replicate's data are the same to the last bit in any block, since a long fit magnifies their rounding."""

import numpy as np
import pytest

from slepdask.continuation.data.measurement import Bins, Bootstrap, Gaussian

RNG = np.random.default_rng(0)
ROWS, SIGN = RNG.standard_normal((50, 30)), RNG.uniform(0.5, 1, 50)
MEASUREMENTS = [Bins.of(ROWS), Bins.of(ROWS, SIGN), Bootstrap.of(ROWS), Gaussian(ROWS[0], (ROWS.T,), (0,))]


@pytest.mark.parametrize("measurement", MEASUREMENTS, ids=["bins", "signed bins", "bootstrap", "gaussian"])
def test_a_draw_does_not_depend_on_its_block(measurement):
    compressed = measurement.transform(np.cos(np.arange(9 * 30)).reshape(9, 30))
    alone = np.vstack([compressed.draw(1, [index]) for index in range(70)])
    np.testing.assert_array_equal(compressed.draw(1, range(70)), alone)
