"""What impurity solvers write gives the right spectrum through a whole job, and says what was done."""

import numpy as np
import pytest
import xarray as xr

from slepdask import SlepdaskWarning
from slepdask.continuation.flags import Flag
from tests.family import exact_kernel, gauss

OMEGA = np.linspace(-6, 6, 601)
TRUTH = gauss(OMEGA, (0, 0.25, 0.3), (-2, 0.6, 0.35), (2.5, 0.7, 0.35))
WEIGHTS = TRUTH * 0.02
BETA = 20.0


@pytest.fixture
def solve(run):
    def solve(values, axis, points, **options):
        g = xr.DataArray(values, {axis: points}, ("bin", axis)[-values.ndim :])
        defaults = {"beta": BETA, "statistics": "fermion", "omega_max": 6, "omega_points": 201, "samples": 0}
        return run(g, **defaults | {"method": "auto"} | options)

    return solve


def distance(result):
    return np.abs(np.interp(OMEGA, result.omega, result.spectrum) - TRUTH).sum() * 0.02


def in_time(tau, statistics="fermion"):
    return exact_kernel(statistics, BETA, tau, OMEGA) @ WEIGHTS


def normal(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def test_a_histogram_gives_its_weight_whether_it_is_declared_or_recognised(solve):
    tau = np.linspace(0, BETA, 201)
    edges = np.r_[0, (tau[1:] + tau[:-1]) / 2, BETA]
    inside = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(20) + 0.5) / 20
    values = -in_time(inside.ravel()).reshape(-1, 20).mean(axis=1) + 1e-4 * normal(201)
    declared = solve(values, "tau", tau, error=1e-4, histogram=True)
    with pytest.warns(SlepdaskWarning, match="averages over cells"):
        recognised = solve(values, "tau", tau, error=1e-4)
    assert (declared.warnings, recognised.warnings) == (0, Flag.HISTOGRAM)
    assert declared.spectrum @ declared.omega_weight == pytest.approx(1, abs=1e-3)
    assert distance(declared) < 0.12
    np.testing.assert_allclose(recognised.spectrum, declared.spectrum, atol=1e-6)


@pytest.mark.parametrize("statistics", ["fermion", "boson"])
def test_legendre_coefficients_give_the_spectrum(solve, statistics):
    nodes, weights = np.polynomial.legendre.leggauss(120)
    order, curve = np.arange(50), in_time(BETA / 2 * (nodes + 1), statistics)
    exact = np.sqrt(2 * order + 1) * BETA / 2 * ((weights * curve) @ np.polynomial.legendre.legvander(nodes, 49))
    result = solve(-exact + 3e-4 * normal(30, 50), "legendre", order, statistics=statistics)
    assert result.warnings == 0
    assert distance(result) < 0.12
    np.testing.assert_allclose(result.g_fit, -exact, atol=3e-4)


def test_a_replaced_tail_gives_the_result_of_the_measured_frequencies(solve):
    w = np.pi / BETA * (2 * np.arange(800) + 1)
    error = 5e-4 + 1e-6 * w**2
    sigma = 1 + 1 / (1j * w[:, None] - OMEGA) @ WEIGHTS + error * (normal(800, 2) @ [1, 1j])
    sigma[128:] = 1 + 1.1 / (1j * w[128:])
    with pytest.warns(SlepdaskWarning, match="tail"):
        whole = solve(sigma, "matsubara", w, error=error, self_energy=True)
    last = whole.g.dropna("matsubara").matsubara[-1].item()
    cut = solve(sigma, "matsubara", w, error=error, self_energy=True, matsubara_max=last)
    assert w[125] <= last <= w[127]
    assert whole.spectrum @ whole.omega_weight == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(whole.spectrum, cut.spectrum, atol=1e-6)


def test_a_smoothed_curve_is_as_good_as_the_raw_one(solve):
    tau = np.linspace(0, BETA, 401)
    raw = -in_time(tau) + 1e-3 * normal(401)
    with pytest.warns(SlepdaskWarning):
        smoothed = solve(np.polynomial.Legendre.fit(tau, raw, 39)(tau), "tau", tau)
    assert smoothed.warnings == Flag.SMOOTHED | Flag.ERRORS_ESTIMATED
    assert distance(smoothed) < 1.5 * distance(solve(raw, "tau", tau, error=1e-3))


@pytest.mark.parametrize("given", [{"self_energy": True}, {"constant": -7}])
def test_a_boson_may_have_a_constant(solve, given):
    nu = 2 * np.pi / BETA * np.arange(100)
    chi = np.r_[1, (OMEGA / (OMEGA - 1j * nu[1:, None])) @ WEIGHTS]
    result = solve(chi - 7 + 1e-4 * normal(30, 100, 2) @ [1, 1j], "matsubara", nu, statistics="boson", **given)
    assert result.constant == pytest.approx(-7, abs=1e-4)
    assert distance(result) < 0.12
