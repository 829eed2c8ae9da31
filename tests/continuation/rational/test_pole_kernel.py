from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad_vec

from slepdask.continuation.axis import Axis
from slepdask.continuation.grid import quadrature_weights, sinh_grid
from slepdask.continuation.rational.on_grid import spectrum_of
from slepdask.continuation.rational.pole_kernel import PoleKernel

TIMES = Axis(np.linspace(0, 10, 11), 10.0)
THERMAL = {
    f"{name}, {statistics}": replace(axis, statistics=statistics)
    for statistics, shift in (("fermion", 1), ("boson", 0))
    for name, axis in {
        "times": TIMES,
        "histogram": TIMES.as_histogram(),
        "Legendre": Axis(np.arange(12.0), 10.0, legendre=True),
        "frequencies": Axis((2 * np.arange(-3, 8) + shift) * np.pi / 10, 10.0, matsubara=True),
    }.items()
}
AXES = THERMAL | {"zero temperature": replace(TIMES, zero_temperature=True)}
# A damped oscillator, whose spectrum falls as omega^-4, and so has finite data on every axis.
POLES, RESIDUES = np.array([1.2 - 0.3j, -1.2 - 0.3j]), np.array([1 + 0.25j, 1 - 0.25j])


def oscillator(omega):
    return -(RESIDUES / (omega - POLES)).sum().imag / np.pi


@pytest.mark.parametrize("axis", AXES.values(), ids=AXES)
def test_a_delta_peak_has_the_data_of_the_real_kernel(axis):
    at = np.array([0, 0.01, 0.7, 20] if axis.zero_temperature else [-30, -1, 0, 0.01, 0.7, 20])
    assert PoleKernel.of(axis, 0.0).at(at + 0j).real == pytest.approx(axis.kernel(at), abs=2e-13)


@pytest.mark.parametrize("axis", AXES.values(), ids=AXES)
def test_broad_poles_have_the_data_of_their_spectrum_by_quadrature(axis):
    def integrand(u):
        return axis.kernel(np.sinh([u]))[:, 0] * oscillator(np.sinh(u)) * np.cosh(u)

    integral = quad_vec(integrand, 0 if axis.zero_temperature else -12, 12, epsabs=1e-9, points=[-1, 0, 1])[0]
    assert (PoleKernel.of(axis, 0.0).at(POLES, True) @ RESIDUES).real == pytest.approx(integral, abs=1e-8)


@pytest.mark.parametrize("derivative", [1, 2])
def test_the_derivatives_are_those_of_differences(derivative):
    kernel = PoleKernel.of(TIMES, 0.0, powers=3)
    kernel.matrix[:, 1:3] = 0.5
    above, below = (kernel.at(POLES + step, True, derivative - 1) for step in (1e-5, -1e-5))
    assert kernel.at(POLES, True, derivative) == pytest.approx((above - below) / 2e-5, abs=1e-7)


@pytest.mark.parametrize("axis", THERMAL.values(), ids=THERMAL)
def test_the_mirrored_kernel_is_that_of_the_mirrored_poles(axis):
    kernel = PoleKernel.of(axis, 0.0)
    assert kernel.mirrored().at(POLES, True) == pytest.approx(kernel.at(-POLES.conj(), True).conj(), abs=1e-12)


@pytest.mark.parametrize("position", [-4.0, -1.234, 0.0, 4.0])
def test_a_delta_peak_keeps_its_weight_and_its_position_on_the_grid(position):
    omega = sinh_grid(-4, 4, 101, 0.04)
    weights = spectrum_of(np.array([position + 0j]), np.array([[0.7]]), omega)[0] * quadrature_weights(omega)
    assert (weights.sum(), weights @ omega) == pytest.approx((0.7, 0.7 * position), abs=1e-9)
    assert np.count_nonzero(np.abs(weights) > 1e-9) <= 2


@pytest.mark.parametrize("width", [1e-4, 0.03, 0.3])
def test_a_lorentzian_of_any_width_has_its_weight_on_the_grid(width):
    omega = np.linspace(-4, 4, 101)
    weight = spectrum_of(np.array([0.33 - 1j * width]), np.ones((1, 1)), omega)[0] @ quadrature_weights(omega)
    assert weight == pytest.approx(np.ptp(np.arctan((omega - 0.33) / width)) / np.pi, abs=1e-5)
