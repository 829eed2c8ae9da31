import mpmath
import numpy as np
import pytest

from slepdask.basis.kernels import kernel, matsubara_kernel
from slepdask.errors import InputError
from tests.basis.reference import gauss


@pytest.mark.parametrize("statistics", ["fermion", "boson"])
def test_kernel_matches_its_definition_where_doubles_would_overflow_or_cancel(statistics):
    beta, tau, omega = 100, [0, 0.01, 50, 99.99, 100], [-1e4, -3, -1e-12, 1e-15, 0.02, 9, 1e4]

    def exact(t, w):
        t, w = mpmath.mpf(t), mpmath.mpf(w)
        factor = 1 / (1 + mpmath.exp(-beta * w)) if statistics == "fermion" else w / (1 - mpmath.exp(-beta * w))
        return float(factor * mpmath.exp(-t * w))

    with mpmath.workdps(50):
        expected = [[exact(t, w) for w in omega] for t in tau]
    np.testing.assert_allclose(kernel(statistics, beta, tau, omega), expected, rtol=1e-12)


def test_bosonic_limits_at_zero_frequency():
    np.testing.assert_allclose(kernel("boson", 8, [0, 3, 8], [0]), 1 / 8, rtol=1e-15)
    np.testing.assert_array_equal(matsubara_kernel("boson", [0, 1], [0, 1e-300])[:, 0], [1, 0])


@pytest.mark.parametrize(("statistics", "offset", "sign"), [("fermion", 1, -1), ("boson", 0, 1)])
def test_matsubara_kernel_is_the_fourier_transform(statistics, offset, sign):
    beta, omega = 3.0, [-4, -0.3, 0, 2]
    nu = (2 * np.arange(-3, 4) + offset) * np.pi / beta
    tau, weights = gauss(np.linspace(0, beta, 7), 16)
    transform = (np.exp(1j * np.outer(nu, tau)) * weights) @ kernel(statistics, beta, tau, omega)
    np.testing.assert_allclose(matsubara_kernel(statistics, nu, omega), sign * transform, atol=1e-13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kernel("anyon", 1, [0], [0]), "'fermion' or 'boson'"),
        (lambda: kernel("fermion", 1, [1.1], [0]), "tau must lie between 0 and 1"),
        (lambda: kernel("fermion", 1, [0], [np.nan]), "omega must be finite"),
        (lambda: matsubara_kernel("fermion", [1j], [0]), "real numbers"),
        (lambda: matsubara_kernel("fermion", [0], [0]), "not a fermionic"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
