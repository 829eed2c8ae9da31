import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from slepdask import InputError, SlepianBasis
from slepdask.continuation.axis import Axis
from slepdask.continuation.data.measurement import Bins, Gaussian
from slepdask.continuation.forward import Forward, thermal_span
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.series import continue_series
from tests.engine import axis_and_grid, compressed
from tests.family import default_grid, exact_kernel, gauss, peaks_case

GRIDS = {
    "uniform": np.linspace(0, 1, 81),
    "without beta": np.linspace(0, 1, 80, endpoint=False),
    "half": np.linspace(0, 0.5, 61),
    "uneven": np.sort(np.random.default_rng(0).uniform(0, 1, 90)),
}


@pytest.mark.parametrize("statistics", ["fermion", "boson"])
@pytest.mark.parametrize("grid", GRIDS)
def test_the_basis_and_the_closed_form_give_one_spectrum(grid, statistics):
    axis, omega = Axis(10 * GRIDS[grid], 10.0, statistics), default_grid(10, 4, 151)
    kernel = exact_kernel(statistics, 10, axis.points, omega)
    exact = kernel @ (gauss(omega, (-1, 0.4, 0.5), (1, 0.4, 0.5)) * quadrature_weights(omega))
    bins = Bins.of(exact + 1e-3 * np.random.default_rng(0).standard_normal((50, exact.size)))
    spectra = []
    for forward in Forward.slepian(axis, omega, SlepianBasis(10, 4, statistics)), Forward.closed_form(axis, omega):
        np.testing.assert_allclose(forward.left @ forward.right, kernel, atol=1e-11)
        spectra.append(continue_series(bins, Setup(forward, thermal_span(axis, omega)), Recipe("spm")).spectrum)
    assert np.trapezoid(np.abs(spectra[0] - spectra[1]), omega) < 1e-6


@pytest.mark.parametrize(("beta", "points"), [(10, 6), (1e4, 50), (1e-3, 20)])
def test_few_points_and_extreme_ranges_take_the_closed_form(beta, points):
    axis, omega = Axis(np.linspace(0, beta, points), beta), default_grid(beta, 4, 101)
    forward = Forward.build(axis, omega)
    np.testing.assert_allclose(
        forward.left @ forward.right, exact_kernel("fermion", beta, axis.points, omega), atol=1e-12
    )


def test_the_penalty_acts_on_the_thermal_basis():
    omega = default_grid(10, 4, 4001)
    v = SlepianBasis(10, 4).thermal().v(omega) * np.sqrt(quadrature_weights(omega))
    span = thermal_span(Axis(np.linspace(0, 10, 3), 10.0), omega)
    np.testing.assert_allclose(np.abs(np.sum(span * v[: len(span)], axis=1)), 1, atol=1e-3)


def test_compression_keeps_the_chi2_of_the_full_data():
    case = peaks_case((-1, 0.4, 1), (2, 0.5, 1))
    axis, omega = axis_and_grid(case, 201)
    mean = case.sample(0).mean(0)
    problem = compressed(Gaussian.of(mean, sparse.eye_array(mean.size, format="csr") * 1e-4), axis, omega)
    weights = np.interp(omega, case.omega, case.spectrum) * problem.weights
    full = np.sum((axis.kernel(omega) @ weights - mean) ** 2) / 1e-8
    assert len(problem.z) < 25
    assert problem.chi2(weights / problem.norm) + problem.outside[0] == pytest.approx(full, abs=0.5)


def test_moments_that_no_spectrum_has_are_refused():
    case = peaks_case((0, 1, 1))
    with pytest.raises(InputError, match="norm and moments"):
        compressed(Bins.of(case.sample(0)), *axis_and_grid(case, 101), moments={0: 1, 1: 2, 2: 1})


@given(st.floats(1e-2, 1e5), st.floats(1e-2, 1e2), st.integers(101, 1000), st.booleans())
def test_the_default_grid_resolves_the_temperature(beta, omega_max, points, positive):
    omega = default_grid(beta, omega_max, points, positive)
    assert omega[[0, -1]].tolist() == [0 if positive else -omega_max, omega_max]
    assert 0 < np.diff(omega).min() < 0.5 / beta
    assert quadrature_weights(omega).sum() == pytest.approx(np.ptp(omega))


@pytest.mark.parametrize("error", [1e-4, 1e-9, 1e-11])
def test_the_misfit_outside_the_kernels_reach_is_right_however_small_the_errors(error):
    axis, omega = Axis(np.linspace(0, 10, 200), 10.0), default_grid(10, 5, 101)
    exact = axis.kernel(omega) @ (gauss(omega, (-1, 0.5, 1)) * quadrature_weights(omega))
    bins = exact + error * np.sqrt(50) * np.random.default_rng(0).standard_normal((50, 200))
    zigzag = 3 * error * (-1) ** np.arange(200)  # which no spectrum gives
    for offset, expected in (0, 1), (zigzag, 10):
        outside = compressed(Bins.of(bins + offset), axis, omega).outside
        assert outside.chi2 / outside.directions == pytest.approx(expected, rel=0.3)


def test_a_free_constant_may_take_the_only_number_that_has_noise():
    axis, omega = Axis(np.pi / 5 * np.arange(6), 10.0, "boson", matsubara=True), default_grid(10, 5, 101)
    x = gauss(omega, (1, 0.5, 1)) * quadrature_weights(omega)
    bins = np.tile(axis.kernel(omega) @ x + 0.3 * axis.constant(), (20, 1))
    bins[:, 0] += 1e-3 * np.random.default_rng(0).standard_normal(20)
    problem = compressed(Bins.of(bins), axis, omega, free_constant=True)
    assert problem.chi2(x / problem.norm) < 10
