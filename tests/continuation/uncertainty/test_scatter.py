import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slepdask.continuation.uncertainty import scatter as module
from slepdask.continuation.uncertainty.scatter import bands


@given(st.integers(2, 400), st.integers(1, 40), st.integers(0, 300), st.lists(st.floats(0, 1), min_size=1, max_size=4))
def test_bands_equal_numpys_whatever_the_order_and_the_ties(rows, block, dropped, probabilities):
    x = np.random.default_rng(rows).standard_normal(rows)
    data = np.column_stack([x, np.sort(x), -np.sort(x), np.maximum(x, 0), np.round(x), 0 * x, 1e6 + x])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "SLAB", 16)
        found = bands(lambda: (data[i : i + block] for i in range(0, rows, block)), (rows + dropped, 7), probabilities)
    assert found.count == rows
    np.testing.assert_allclose(found.quantiles, np.quantile(data, probabilities, axis=0), rtol=1e-14, atol=1e-14)
    np.testing.assert_allclose(found.std, data.std(axis=0, ddof=1), rtol=1e-8)


def test_one_row_has_no_bands():
    assert np.isnan(bands(lambda: [np.ones((1, 3))], (5, 3), [0.5]).std).all()


def test_many_rows_are_never_held_at_once():
    def blocks():
        return (np.random.default_rng(i).standard_normal((1000, 20)) for i in range(200))

    tracemalloc.start()
    found = bands(blocks, (200_000, 20), [0.16, 0.5])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found.quantiles, np.quantile(np.vstack(list(blocks())), [0.16, 0.5], axis=0), atol=1e-14)
    assert peak < 0.1 * 8 * 200_000 * 20
