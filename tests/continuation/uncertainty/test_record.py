import numpy as np
import pytest

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves, measure
from slepdask.continuation.grid import extended, quadrature_weights, refined
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.series import prepare_series
from slepdask.continuation.uncertainty import record
from slepdask.continuation.uncertainty.bounds import Windows
from tests.family import default_grid, gauss

TIMES = np.linspace(0, 20, 401)
CASES = {
    "few times": (Axis(TIMES[::8], 20.0), {}),
    "times": (Axis(TIMES, 20.0), {"moments": {0: 1.0, 1: 1.5}}),
    "histogram": (Axis(TIMES, 20.0).as_histogram(), {}),
    "boson": (Axis(TIMES, 20.0, "boson"), {}),
    "matsubara": (Axis((2 * np.arange(-150, 150) + 1) * np.pi / 20, 20.0, matsubara=True), {"free_constant": True}),
    "legendre": (Axis(np.arange(120.0), 20.0, legendre=True), {}),
    "decades": (Axis(TIMES, 20.0, zero_temperature=True), {}),
}


def fitting_set(axis, **recipe):
    omega = default_grid(axis.beta, 5, 151, axis.zero_temperature)
    exact = axis.kernel(omega) @ (gauss(omega, (1.5, 0.1, 1)) * quadrature_weights(omega))
    error = 1e-4 * exact if axis.zero_temperature else np.full(axis.size, 1e-5)
    values = exact + error * np.random.default_rng(0).normal(size=axis.size)
    if axis.matsubara:
        values, error = np.reshape(values, (2, -1)).T @ [1, 1j], error[: axis.points.size]
    measurement, _ = measure(Curves(values, error=error), axis)
    return omega, prepare_series(measurement, Setup.build(axis, omega, "auto"), Recipe(**recipe)).fitting_set


@pytest.mark.parametrize("name", CASES)
def test_a_record_gives_the_sets_matrix_and_bounds(name):
    axis, recipe = CASES[name]
    omega, original = fitting_set(axis, **recipe)
    packed = record.pack([(1.0, original)], omega)
    [(_, restored)] = record.unpack(packed)
    assert np.isfinite(packed).sum() < 3000

    ends = (not axis.zero_temperature, True)
    everywhere = refined(extended(omega, *ends), 3)
    np.testing.assert_allclose(restored.matrix_at(everywhere), original.matrix_at(everywhere), rtol=1e-6, atol=1e-2)
    windows = Windows.of([(0, 1.5), (3, 9)], omega, open_ends=ends)
    np.testing.assert_allclose(record.bounds(packed, windows), original.bounds(windows), rtol=1e-4, atol=1e-6)


def test_terms_add_up_with_their_signs_and_a_blank_record_has_no_bounds():
    omega, one = fitting_set(CASES["few times"][0])
    windows = Windows.of([(0, 1.5)], omega)
    lower, upper = one.bounds(windows)
    difference = record.bounds(record.pack([(0.5, one), (-0.5, one)], omega), windows)
    np.testing.assert_allclose(difference, [(lower - upper) / 2, (upper - lower) / 2])
    assert not record.bounds(record.pack([], omega), windows).any()
    assert np.isnan(record.bounds(np.full(record.SIZE, np.nan), windows)).all()


def test_a_set_that_does_not_fit_in_loses_its_weakest_rows_and_only_widens(monkeypatch):
    omega, whole = fitting_set(CASES["few times"][0])
    monkeypatch.setattr(record, "SIZE", 400)
    packed, windows = record.pack([(1.0, whole)], omega), Windows.of([(1, 2)], omega)
    np.testing.assert_array_equal(record.unpack(packed)[0][1].z, whole.z[:5])
    (lower, upper), (exact_lower, exact_upper) = record.bounds(packed, windows), whole.bounds(windows)
    assert lower < exact_lower < exact_upper <= upper
