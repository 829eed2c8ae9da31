"""The whitener for local noise, against plain regressions of one point at a time."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from slepdask.continuation.data import markov


def running_mean(values, width):
    if width >= len(values):
        return np.broadcast_to(values.mean(axis=0), values.shape)
    return uniform_filter1d(values, width, axis=0, mode="reflect")


def plain_filters(rows, order, pooling):
    """(points, order + 1), from the moments of each point with those before it."""
    points = rows.shape[1]
    lagged = np.stack([rows[:, order - lag : points - lag] for lag in range(order + 1)], axis=-1)
    moments = np.einsum("nja,njb->jab", lagged, lagged)
    pooled = running_mean(moments / np.einsum("jaa->j", moments)[:, None, None], pooling) + 1e-9 * np.eye(order + 1)
    filters = np.eye(1, order + 1).repeat(points, axis=0)
    for j in range(1, points):
        used = slice(1, min(j, order) + 1)
        own = pooled[max(j - order, 0)]
        filters[j, used] = -np.linalg.solve(own[used, used], own[used, 0])
    return filters


def left_over(rows, filters):
    residual = sum(c * np.pad(rows, [(0, 0), (lag, 0)])[:, : rows.shape[1]] for lag, c in enumerate(filters.T))
    return (residual**2 + 1e-6 * rows**2).sum(axis=0)


@pytest.mark.parametrize(
    ("points", "order", "pooling"), [(3, 0, 3), (9, 2, 1), (17, 1, 5), (40, 8, 15), (40, 4, 40), (61, 2, 51)]
)
def test_a_regression_and_its_score_are_the_plain_ones(points, order, pooling):
    noise = np.random.default_rng(points).standard_normal((2, 37, points))
    known, unseen = lfilter([1], [1, -0.9, 0.2], noise) * np.geomspace(1, 1e-3, points)
    widths = sorted({1, min(5, points), points})
    products = (markov._side_by_side(markov._lagged_products(rows)[..., None]) for rows in (known, unseen))
    found = markov._regress(*products, order, pooling, widths)

    filters = plain_filters(known, order, pooling)
    log_variances = [running_mean(np.log(left_over(known, filters)), width) for width in widths]
    sums = [[left_over(unseen, filters) @ np.exp(-logarithm), logarithm.sum()] for logarithm in log_variances]
    for lane in 0, -1:
        np.testing.assert_allclose(found.filters[..., lane].T, filters, atol=1e-9)
        np.testing.assert_allclose(found.innovations[:, lane], left_over(known, filters), rtol=1e-9)
        np.testing.assert_allclose(found.sums[..., lane], sums, rtol=1e-9)


def test_twenty_bins_whiten_an_autoregression():
    impulse = lfilter([1], [1, -1.2, 0.4], np.eye(200))  # each row is the response to one innovation
    rows = np.random.default_rng(0).standard_normal((20, 200)) @ impulse
    whitened = markov.markov_whitener(rows - rows.mean(axis=0)) @ impulse.T
    assert np.abs(whitened @ whitened.T - np.eye(200))[2:, 2:].max() < 0.1


@pytest.mark.parametrize("width", [1, 7, 29, 31])
def test_the_running_mean_is_scipys(width):
    values = np.random.default_rng(0).lognormal(size=30)
    np.testing.assert_allclose(markov.smooth(values, width), running_mean(values, width))
