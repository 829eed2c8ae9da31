"""The kernels of histograms and of Legendre coefficients, against quadrature in high precision."""

import mpmath as mp
import numpy as np
import pytest

from slepdask.continuation.axis import Axis, stack

BETA = 40.0


def exact_kernel(statistics, tau, omega):
    omega = mp.mpf(omega)
    if statistics == "fermion":
        return mp.exp(-tau * omega) / (1 + mp.exp(-BETA * omega))
    return omega * mp.exp(-tau * omega) / -mp.expm1(-BETA * omega) if omega else 1 / mp.mpf(BETA)


@pytest.mark.parametrize("statistics", ["fermion", "boson"])
def test_a_histograms_kernel_is_the_average_over_each_cell(statistics):
    omega = np.array([-300, -2, 0, 1e-9, 0.3, 25])
    found = Axis(np.linspace(0, BETA, 101), BETA, statistics).as_histogram().kernel(omega)
    for row, cell in (0, (0, 0.2)), (1, (0.2, 0.6)), (100, (39.8, 40)):
        exact = [mp.quad(lambda t, w=w: exact_kernel(statistics, t, w), cell) / (cell[1] - cell[0]) for w in omega]
        np.testing.assert_allclose(found[row], np.array(exact, float), rtol=1e-9, atol=1e-25)


def test_cells_about_midpoints_are_whole_and_survive_a_selection():
    axis = Axis(np.array([0.5, 1.5, 2.5, 3.5]), 4.0).as_histogram()
    np.testing.assert_allclose(axis.cells, [[0, 1, 2, 3], [1, 2, 3, 4]])
    np.testing.assert_allclose(axis.select(np.array([True, False, True, False])).cells, [[0, 2], [1, 3]])


def test_cells_at_zero_temperature_reach_past_the_last_time_and_take_negative_frequencies():
    axis = Axis(np.array([0.0, 1, 2]), 2.0, zero_temperature=True).as_histogram()
    np.testing.assert_allclose(axis.kernel(np.array([-1.0]))[:, 0], np.diff(np.exp([0, 0.5, 1.5, 2.5])) / [0.5, 1, 1])


@pytest.mark.parametrize("statistics", ["fermion", "boson"])
@pytest.mark.parametrize(("order", "omega"), [(0, 0), (3, 0), (1, 1e-7), (4, -0.2), (15, 1), (15, -1), (60, 5e3)])
def test_the_legendre_kernel_is_the_projection_of_the_kernel_in_time(statistics, order, omega):
    def integrand(tau):
        return mp.legendre(order, 2 * tau / BETA - 1) * exact_kernel(statistics, tau, omega)

    with mp.workdps(30):
        pieces = [0, 0.002, 0.02, BETA] if omega > 100 else [0, BETA]
        exact = float(mp.sqrt(2 * order + 1) * mp.quad(integrand, pieces, method="gauss-legendre"))
    found = Axis(np.arange(61.0), BETA, statistics, legendre=True).kernel(np.array([float(omega)]))[order, 0]
    assert found == pytest.approx(exact, rel=1e-10, abs=1e-25)


@pytest.mark.parametrize("constant", [0, -50, 50])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_bosons_sign_does_not_depend_on_its_constant(sign, constant):
    nu = 2 * np.pi / BETA * np.arange(50)
    axis = Axis(nu, BETA, "boson", matsubara=True)
    assert axis.orientation(stack(constant + sign * 2 / (2 - 1j * nu))) == sign


def test_leaving_out_late_times_does_not_make_a_spectrum_even():
    tau = np.linspace(0, BETA, 41)
    assert Axis(tau[:21], BETA).ends_halfway
    assert not Axis(tau, BETA).select(tau < 15).ends_halfway
