"""The identities of the theory, each checked by quadrature or differentiation that the basis does not use."""

import mpmath
import numpy as np
import pytest
from numpy.polynomial import Chebyshev

from slepdask.basis import SlepianBasis, gauge
from slepdask.errors import InputError
from tests.basis.reference import default_basis, gauss, relative_error

BOTH = pytest.mark.parametrize("statistics", ["fermion", "boson"])
X = Chebyshev([0, 1])


def differential(f, c):
    return ((1 - X**2) * f.deriv()).deriv() + c * c * X**2 * f


@pytest.mark.parametrize("c", [0.5, 5, 20])
def test_the_laplace_transform_commutes_with_the_operator_whose_eigenfunctions_psi_are(c):
    basis, (y, w) = default_basis(c), gauss([-1, 0, 1], 50)

    def transform(f):
        return Chebyshev.interpolate(lambda x: np.exp(-c * np.outer(x, y)) @ (w * f(y)), 60)

    f = Chebyshev(np.random.default_rng(0).normal(size=9))
    assert relative_error(differential(transform(f), c)(y), transform(differential(f, c))(y)) < 1e-9
    for n in range(4):
        psi = Chebyshev.interpolate(lambda x, n=n: basis.psi(x)[n], 60)
        np.testing.assert_allclose(differential(psi, c)(y), basis.chi[n] * psi(y), atol=1e-8)
        assert relative_error(transform(psi)(y), (-1) ** n * np.exp(basis.log_mu[n]) * psi(y)) < 1e-9


@pytest.mark.parametrize("c", [0.025, 5, 50, 200])
def test_bilinear_expansion(c):
    basis, x = default_basis(c), np.linspace(-1, 1, 81)
    mu = (-1.0) ** np.arange(basis.size) * np.exp(basis.log_mu - c)
    np.testing.assert_allclose(basis.psi(x).T * mu @ basis.psi(x), np.exp(-c * np.outer(x, x) - c), rtol=0, atol=1e-11)


@BOTH
@pytest.mark.parametrize("c", [0.3, 20, 200])
def test_generalised_svd_is_orthonormal_in_the_metric(statistics, c):
    basis = SlepianBasis(7, 2 * c / 7, statistics)
    y, w = gauss(np.cos(np.linspace(np.pi, 0, 31)), 40)
    omega, identity = basis.omega_max * y, np.eye(basis.size)
    u, v = basis.u(3.5 * (y + 1)), basis.v(omega)
    np.testing.assert_allclose(u * w @ u.T, identity, atol=1e-11)
    np.testing.assert_allclose(v * w * basis.metric(omega) @ v.T, identity, atol=1e-10)
    sv = basis.sv(omega)
    np.testing.assert_allclose(np.exp(basis.log_s)[:, None] * v, sv, atol=1e-11 * np.abs(sv).max())


@BOTH
@pytest.mark.parametrize("c", [0.3, 5, 20])
def test_sturm_liouville_residual(statistics, c):
    basis, h = SlepianBasis(2, c, statistics), 1e-4
    y = np.linspace(-0.9, 0.9, 37)

    def derivative(f):
        return lambda y: (8 * (f(y + h) - f(y - h)) - f(y + 2 * h) + f(y - 2 * h)) / (12 * h)

    slope = derivative(lambda y: basis.v(c * y))
    flux = derivative(lambda y: (1 - y * y) * basis.metric(c * y) * slope(y))
    residual = flux(y) / basis.metric(c * y) + (basis.potential(c * y) - basis.chi[:, None]) * basis.v(c * y)
    assert np.abs(residual * np.sqrt(basis.metric(c * y))).max() < 1e-7 * (1 + np.abs(basis.chi).max())


@BOTH
def test_metric_and_potential_match_multi_precision_at_both_extremes(statistics):
    c, points = 5000, [1e-30, 1e-9, 1.9e-4, 2.1e-4, 0.01, -1]

    def g(y):
        return mpmath.cosh(c * y) if statistics == "fermion" else mpmath.sinh(c * y) / y

    def potential(y):
        return ((1 - y * y) * mpmath.diff(g, y, 2) - 2 * y * mpmath.diff(g, y)) / g(y) + (c * y) ** 2

    with mpmath.workdps(100):
        exact = np.array([[2 * mpmath.log(g(y)), potential(y)] for y in map(mpmath.mpf, points)], float)
    points[0] = 0
    np.testing.assert_allclose(gauge.log_metric(statistics, c, points), exact[:, 0], atol=1e-14, rtol=1e-14)
    np.testing.assert_allclose(gauge.potential(statistics, c, points), exact[:, 1], rtol=1e-13)
    with pytest.raises(InputError, match="log_metric"):
        gauge.metric(statistics, c, points)
