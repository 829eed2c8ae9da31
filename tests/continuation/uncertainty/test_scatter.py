import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slepdask.continuation.uncertainty import scatter


def in_passes(runs, shape, probabilities):
    """`runs` are functions that give blocks."""
    pilot = scatter.pilot(runs[0](), shape, probabilities)
    total = scatter.add_tallies(*(scatter.tally(run(), pilot) for run in runs))
    brackets = scatter.bracket(pilot, total, probabilities)
    return scatter.select(brackets, scatter.join(*(scatter.collect(run(), brackets) for run in runs)))


def both_ways(blocks, shape, probabilities, cut=1):
    runs = [lambda: blocks[:cut], lambda: blocks[cut:]]
    return scatter.at_once(blocks, shape[1], probabilities), in_passes(runs, shape, probabilities)


@given(st.integers(2, 400), st.integers(1, 40), st.integers(0, 300), st.lists(st.floats(0, 1), min_size=1, max_size=4))
def test_bands_equal_numpys_whatever_the_order_and_the_ties(rows, block, dropped, probabilities):
    x = np.random.default_rng(rows).standard_normal(rows)
    data = np.column_stack([x, np.sort(x), -np.sort(x), np.maximum(x, 0), np.round(x), 0 * x, 1e6 + x])
    blocks = [data[i : i + block] for i in range(0, rows, block)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scatter, "BATCH_ROWS", 16)
        ways = both_ways(blocks, (rows + dropped, 7), probabilities)
    for found in ways:
        assert found.count == rows
        np.testing.assert_allclose(found.quantiles, np.quantile(data, probabilities, axis=0), rtol=1e-14, atol=1e-14)
        np.testing.assert_allclose(found.std, data.std(axis=0, ddof=1), rtol=1e-8)


def test_many_rows_over_many_decades_have_numpys_quantiles():
    x = np.random.default_rng(0).standard_normal((9000, 11))
    data = np.hstack([np.exp(30 * x), np.maximum(x, 0) ** 9, 1 + 1e-15 * x, x**5])
    found = scatter.at_once(np.array_split(data, 7), 44, [0, 0.025, 0.5, 0.975, 1])
    np.testing.assert_allclose(found.quantiles, np.quantile(data, [0, 0.025, 0.5, 0.975, 1], axis=0), rtol=1e-13)


def test_the_division_into_runs_changes_no_digit():
    blocks = list(np.random.default_rng(0).lognormal(size=(60, 7, 50)))
    first, *others = (both_ways(blocks, (420, 50), [0.1, 0.5], cut)[1] for cut in (1, 17, 59))
    for other in others:
        np.testing.assert_array_equal(other.std, first.std)
        np.testing.assert_array_equal(other.quantiles, first.quantiles)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_any_unit_will_do(unit):
    data = np.random.default_rng(0).standard_normal((4, 10, 3))
    for found in both_ways(list(unit * data), (40, 3), [0.5]):
        np.testing.assert_allclose(found.std, unit * data.reshape(40, 3).std(axis=0, ddof=1))


@pytest.mark.parametrize("rows", [0, 1])
def test_fewer_than_two_rows_have_no_bands(rows):
    for found in both_ways([np.ones((rows, 3))], (5, 3), [0.5]):
        assert found.count == rows
        assert np.isnan(found.std).all()
        assert np.isnan(found.quantiles).all()


def test_many_rows_are_never_held_at_once():
    def blocks():
        return (np.random.default_rng(i).standard_normal((1000, 20)) for i in range(200))

    tracemalloc.start()
    found = in_passes([blocks], (200_000, 20), [0.16, 0.5])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found.quantiles, np.quantile(np.vstack(list(blocks())), [0.16, 0.5], axis=0), atol=1e-14)
    assert peak < 0.1 * 8 * 200_000 * 20
