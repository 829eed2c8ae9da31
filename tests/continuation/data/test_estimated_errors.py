"""Errors that are estimated, enlarged or raised to a floor, against the noise that was put in."""

import numpy as np
import pytest

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves, measure
from slepdask.continuation.data.estimated_errors import estimate_errors
from slepdask.continuation.flags import Flag
from tests.family import exact_kernel, gauss

OMEGA = np.linspace(-6, 6, 601)
WEIGHTS = gauss(OMEGA, (0, 0.25, 0.3), (-2, 0.6, 0.35), (2.5, 0.7, 0.35)) * 0.02
BETA, TAU = 10.0, np.linspace(0, 10, 301)
TIMES = Axis(TAU, BETA)
G = exact_kernel("fermion", BETA, TAU, OMEGA) @ WEIGHTS
LEGENDRE = np.linalg.qr(np.polynomial.legendre.legvander(2 * TAU / BETA - 1, 34))[0]


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def estimated(values, axis=TIMES, free_constant=False, **given):
    measurement, flags = measure(Curves(values, **given), axis, free_constant)
    return measurement.error(), flags


@pytest.mark.parametrize("seed", range(3))
def test_a_smoothed_curve_gets_the_errors_of_the_raw_one(seed):
    smoothed = LEGENDRE @ LEGENDRE.T @ (G + 1e-3 * normal(301, seed=seed))
    error, flags = estimated(smoothed)
    assert flags == Flag.ERRORS_ESTIMATED | Flag.SMOOTHED
    assert 0.5e-3 < np.median(error) < 2e-3  # some twenty numbers show the noise; the residual itself is near 0.2e-3


def test_the_stated_errors_of_a_smoothed_curve_grow_unless_they_are_the_raw_ones():
    smoothed = LEGENDRE @ LEGENDRE.T @ (G + 1e-3 * normal(301))
    pointwise = 1e-3 * np.linalg.norm(LEGENDRE, axis=1)
    error, flags = estimated(smoothed, error=pointwise)
    assert flags == Flag.SMOOTHED
    assert 0.5e-3 < np.median(error) < 2e-3
    np.testing.assert_allclose(estimated(smoothed, error=np.full(301, 1e-3))[0], 1e-3)


def test_a_misfit_is_not_hidden_as_smoothing():
    error, flags = estimated(G + 0.01 * np.sin(3 * TAU), error=np.full(301, 1e-5))
    assert flags == 0
    np.testing.assert_allclose(error, 1e-5)


@pytest.mark.parametrize("noise", [0, 1e-4 * normal(301), 1e-5 * normal(301).cumsum()], ids=["none", "white", "walk"])
def test_honest_curves_are_not_smoothed(noise):
    assert estimated(G + noise)[1] == Flag.ERRORS_ESTIMATED
    assert estimated(G + noise, error=np.full(301, 1e-4))[1] == 0


@pytest.mark.parametrize("offset", [-8, 8])
def test_an_odd_end_point_takes_its_distance_as_its_error(offset):
    noise = normal(301)
    noise[[0, -1]] = offset, 0.5
    error, _ = estimated(G + 1e-2 * noise)
    assert 5e-2 < error[0] < 12e-2
    assert error[-1] < 1.5e-2


@pytest.mark.parametrize(("count", "half_filled"), [(30, False), (300, False), (300, True)])
def test_a_self_energys_errors_grow_with_the_frequency(count, half_filled):
    w = np.pi / BETA * (2 * np.arange(count) + 1)
    true_error = 1e-5 * (20 + w**2)
    sigma = 1 / (1j * w[:, None] - OMEGA) @ WEIGHTS + true_error * (normal(count, 2) @ [1, 1j])
    if half_filled:
        sigma = 1j * sigma.imag
    error, flags = estimated(2 + sigma, Axis(w, BETA, matsubara=True), free_constant=True)
    assert flags == Flag.ERRORS_ESTIMATED
    assert np.median(np.abs(np.log(error[count:] / true_error))) < 0.25
    assert np.abs(np.log(error[count:] / true_error)).max() < np.log(3)


def test_a_correlator_that_grows_at_zero_temperature_gets_its_errors():
    curve = 0.1 * np.exp(0.4 * TAU) + np.exp(-TAU)
    error, _ = estimated(curve + 1e-3 * normal(301), Axis(TAU, BETA, zero_temperature=True))
    assert np.median(error) == pytest.approx(1e-3, rel=0.2)


def test_legendre_coefficients_share_one_error():
    axis = Axis(np.arange(60.0), BETA, legendre=True)
    error, flags = estimated(axis.kernel(OMEGA) @ WEIGHTS + 1e-3 * normal(60), axis)
    assert flags == Flag.ERRORS_ESTIMATED
    np.testing.assert_allclose(error, 1e-3, rtol=0.3)


@pytest.mark.parametrize("kind", ["bins", "bootstrap", "jackknife", "error", "covariance"])
def test_a_floor_raises_the_small_errors_and_nothing_else(kind):
    size = np.geomspace(1e-6, 1e-2, 301)
    if kind in ("error", "covariance"):
        given = {"values": G + size * normal(301), kind: size if kind == "error" else np.diag(size**2)}
    else:
        given = {"values": G + size * normal(12, 301), "kind": kind}
    (plain, _), (raised, _) = (measure(Curves(**given, error_floor=floor), TIMES) for floor in (None, 1e-4))
    np.testing.assert_array_equal(raised.mean, plain.mean)
    np.testing.assert_allclose(raised.error(), np.maximum(plain.error(), 1e-4))


@pytest.mark.parametrize("count", [3, 8, 35])
@pytest.mark.parametrize("name", ["tau", "cold", "legendre", "fermion", "boson"])
def test_any_short_curve_gets_finite_errors(name, count):
    n = np.arange(count, dtype=float)
    axis = {
        "tau": Axis(n, count - 1.0).as_histogram(),
        "cold": Axis(n, count - 1.0, zero_temperature=True),
        "legendre": Axis(n, BETA, legendre=True),
        "fermion": Axis((2 * n + 1) * np.pi / BETA, BETA, matsubara=True, parts="imag"),
        "boson": Axis(2 * n * np.pi / BETA, BETA, "boson", matsubara=True),
    }[name]
    for values in normal(count), np.ones(count), 1e200 * np.exp(-n), 1e-200 * np.exp(n):
        error, _ = estimate_errors(np.resize(values, axis.size), axis, free_constant=name == "boson")
        assert ((error > 0) & np.isfinite(error)).all()
