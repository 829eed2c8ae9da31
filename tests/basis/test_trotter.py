import itertools

import numpy as np
import pytest

from slepdask.basis import SlepianBasis, ThermalBasis
from slepdask.basis.kernels import kernel, matsubara_kernel
from slepdask.errors import InputError
from tests.basis.reference import probes, relative_error


@pytest.mark.parametrize("statistics", ["fermion", "boson"])
@pytest.mark.parametrize(("beta", "omega_max", "dtau"), [(8, 10, 0.05), (100, 50, 0.125), (2, 5, 0.5), (1, 0.1, 1)])
def test_chosen_slices_give_all_the_others(statistics, beta, omega_max, dtau):
    basis = ThermalBasis(beta, omega_max, statistics, 1e-10)
    slices, omega = basis.slices(dtau), probes(basis)[1]
    grid = np.arange(round(beta / dtau) + 1) * dtau
    exact = kernel(statistics, beta, grid, omega)
    assert (np.diff(slices.index) > 0).all()
    assert len(slices) <= basis.size + 2
    np.testing.assert_allclose(slices.tau, slices.index * dtau)
    assert relative_error(slices.evaluate(exact[slices.index].T, grid).T, exact) < 1e-10
    assert slices.error < 1e-10
    assert 0.999 < slices.condition_number < 100


def test_a_fine_grid_gives_the_integral_and_matsubara_values_and_a_coarse_one_says_it_cannot():
    basis = SlepianBasis(8, 10)
    slices, omega, nu = basis.slices(0.05), np.array([-7, 0.3, 10]), np.array([1, -3, 99]) * np.pi / 8
    values = kernel("fermion", 8, slices.tau, omega).T
    np.testing.assert_allclose(values @ slices.weights, np.tanh(4 * omega) / omega, atol=1e-11)
    np.testing.assert_allclose(
        slices.evaluate_matsubara(values, nu).T, matsubara_kernel("fermion", nu, omega), atol=1e-11
    )
    assert basis.slices(1).error_anywhere() > 0.01


def test_the_choice_is_near_the_best_of_all_subsets():
    basis = ThermalBasis(6, 4)
    slices = basis.slices(0.5, 6)
    exact = kernel("fermion", 6, slices.grid, np.linspace(-4, 4, 41))
    exact /= exact.max(axis=0)

    def error(rows):
        return np.abs(exact @ np.linalg.pinv(exact[list(rows)]) @ exact[list(rows)] - exact).max()

    errors = np.array([error(rows) for rows in itertools.combinations(range(13), 6)])
    assert (errors < error(slices.index)).mean() < 0.05


def test_any_count_gives_distinct_slices():
    basis = SlepianBasis(8, 10)
    for count in (1, 26, 60, 81):
        assert len(np.unique(basis.slices(0.1, count).index)) == count
    assert len(basis.slices(0.1, "shannon")) == 26
    assert basis.slices(0.1, 60).error < 1e-12


@pytest.mark.parametrize(
    ("dtau", "count", "message"),
    [(0.3, None, "does not divide"), (0, None, "above 0"), (1e-9, None, "limit of 50000"), (1, 10, "only 9 times")],
)
def test_bad_grids_are_named(dtau, count, message):
    with pytest.raises(InputError, match=message):
        ThermalBasis(8, 1).slices(dtau, count)
