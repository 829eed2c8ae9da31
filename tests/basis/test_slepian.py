import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slepdask.basis import SlepianBasis, legendre
from slepdask.basis.kernels import kernel, matsubara_kernel
from slepdask.errors import InputError
from tests.basis.reference import REFERENCE, default_basis, probes, relative_error

STATISTICS = st.sampled_from(["fermion", "boson"])


@pytest.mark.parametrize("c", REFERENCE)
def test_matches_multi_precision(c):
    points, modes = np.array(REFERENCE[c]["points"]), REFERENCE[c]["modes"]
    exact = {key: np.array([mode[key] for mode in modes]) for key in modes[0]}
    n = exact["n"]
    basis = default_basis(c) if default_basis(c).size > n[-1] else SlepianBasis(2, c, size=n[-1] + 1)
    np.testing.assert_allclose(basis.chi[n], exact["chi"], rtol=1e-13, atol=1e-13 * max(1, c * c))
    np.testing.assert_allclose(basis.log_mu[n], exact["log_abs_mu"], rtol=0, atol=1e-7)
    assert relative_error(basis.psi(points)[n].T, exact["psi"].T) < 1e-10
    np.testing.assert_allclose(basis.sv(c * points)[n], exact["sv_fermion"], rtol=0, atol=1e-12)


@pytest.mark.parametrize("c", [20, 50, 200, 500])
def test_v_keeps_its_digits_where_psi_or_sv_is_rounding(c):
    points, modes = np.array(REFERENCE[c]["points"]), REFERENCE[c]["modes"]
    v = SlepianBasis(2, c, size=modes[-1]["n"] + 1).v(c * points)
    for mode in modes:
        exact = mode["sign_mu"] * np.array(mode["psi"]) / np.cosh(c * points)
        assert relative_error(v[mode["n"]], exact) < 1e-9


@pytest.mark.parametrize("statistics", ["fermion", "boson"])
@pytest.mark.parametrize("c", [0.005, *REFERENCE])
def test_kernel_is_rebuilt_at_the_default_tolerance(c, statistics):
    basis = SlepianBasis.restore(2, c, statistics, 1e-12, default_basis(c).functions)
    tau, omega = probes(basis, 25)
    assert relative_error(basis.u(tau).T @ basis.sv(omega), kernel(statistics, 2, tau, omega)) < 1e-11
    assert np.isfinite(basis.v(omega)).all()


@given(st.floats(-3, 3), st.floats(-5.9, 2.7), st.floats(-12, -1), STATISTICS)
def test_size_meets_the_tolerance_without_waste(log_beta, log_product, log_eps, statistics):
    beta, eps = 10**log_beta, 10**log_eps
    basis = SlepianBasis(beta, 10**log_product / beta, statistics, eps)
    tau, omega = probes(basis)
    u, sv, exact = basis.u(tau), basis.sv(omega), kernel(statistics, beta, tau, omega)
    assert relative_error(u.T @ sv, exact) < eps < relative_error(u[:-4].T @ sv[:-4], exact)


def test_a_given_size_reports_its_error():
    basis = SlepianBasis(10, 4, size=20)
    tau, omega = probes(basis)
    error = relative_error(basis.u(tau).T @ basis.sv(omega), kernel("fermion", 10, tau, omega))
    assert basis.size == len(basis.chi) == 20
    assert basis.eps / 10 < error < basis.eps


@pytest.mark.parametrize(("statistics", "offset"), [("fermion", 1), ("boson", 0)])
@pytest.mark.parametrize("omega_max", [0.01, 4, 150])
def test_matsubara_functions_rebuild_the_matsubara_kernel(statistics, offset, omega_max):
    slepian = SlepianBasis(7, omega_max, statistics)
    nu = (2 * np.r_[-3:40, 40:400:7, 10**4, -(10**6)] + offset) * np.pi / 7
    omega = probes(slepian)[1]
    for basis in (slepian, slepian.thermal()):
        assert (
            relative_error(basis.u_matsubara(nu).T @ basis.sv(omega), matsubara_kernel(statistics, nu, omega)) < 1e-11
        )
    with pytest.raises(InputError, match=f"not a {statistics}ic Matsubara frequency"):
        slepian.u_matsubara(nu + np.pi / 7)


def test_shapes_follow_the_points_and_blocks_change_nothing(monkeypatch):
    basis = default_basis(20)
    for function in (basis.psi, basis.u, basis.v, basis.sv, basis.thermal().v):
        assert function(0).shape[1:] == ()
        assert function([]).shape[1:] == (0,)
        assert function(np.zeros((2, 3))).shape[1:] == (2, 3)
    tau = np.linspace(0, 2, 50)
    whole = basis.u(tau)
    monkeypatch.setattr(legendre, "_BLOCK", 500)
    np.testing.assert_allclose(basis.psi(tau - 1), whole, atol=1e-13)


def test_bases_survive_pickling():
    for basis in (default_basis(5), default_basis(5).thermal()):
        copy = pickle.loads(pickle.dumps(basis))
        np.testing.assert_array_equal(copy.v([-1, 2]), basis.v([-1, 2]))
        np.testing.assert_array_equal(copy.nodes().weights, basis.nodes().weights)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"beta": 0}, "beta must be a finite number above 0"),
        ({"beta": -1}, "above 0"),
        ({"beta": np.nan}, "above 0"),
        ({"beta": "10"}, "above 0"),
        ({"beta": [1, 2]}, "above 0"),
        ({"omega_max": np.inf}, "omega_max must be"),
        ({"omega_max": 1000.1}, "limit of 10000"),
        ({"omega_max": 1e-9}, "limit of 1e-06"),
        ({"eps": 1e-20}, "between 1e-15 and 0.1"),
        ({"size": 0}, "from 1 to 5000"),
        ({"size": 2.5}, "whole number"),
        ({"statistics": "F"}, "'fermion' or 'boson'"),
    ],
)
def test_bad_settings_name_the_limit(settings, message):
    with pytest.raises(InputError, match=message):
        SlepianBasis(**{"beta": 10, "omega_max": 4} | settings)


def test_points_outside_the_window_are_refused():
    basis = default_basis(5)
    for function, point in ((basis.psi, 1.01), (basis.u, -0.1), (basis.sv, 5.1), (basis.v, np.nan)):
        with pytest.raises(InputError, match="must"):
            function([point])
