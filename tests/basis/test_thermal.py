import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slepdask.basis import SlepianBasis, ThermalBasis
from slepdask.basis.kernels import kernel
from slepdask.errors import InputError
from tests.basis.reference import gauss, probes, relative_error

BOTH = pytest.mark.parametrize("statistics", ["fermion", "boson"])


@pytest.mark.parametrize(("statistics", "beta"), [("fermion", 0.5), ("fermion", 10), ("fermion", 100), ("boson", 10)])
@pytest.mark.slow
def test_matches_sparse_ir(statistics, beta):
    thermal = SlepianBasis(beta, 4, statistics).thermal()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the peer's own
        import sparse_ir

        bose = sparse_ir.RegularizedBoseKernel(4 * beta) if statistics == "boson" else None
        # Double precision inside the peer is far quicker, and gives the values to 1e-15 of the largest.
        peer_kernel = bose or sparse_ir.LogisticKernel(4 * beta)
        expansion = sparse_ir.compute_sve(peer_kernel, 1e-14, work_dtype=float, n_gauss=16)
        peer = sparse_ir.FiniteTempBasis(statistics[0].upper(), beta, 4, 1e-14, kernel=bose, sve_result=expansion)
        tau, omega = probes(thermal)
        u, v = peer.u(tau)[:4], peer.v(omega)[:4]
    s = peer.s[: thermal.size] * (4**2 if bose else 1)
    assert s[-1] < 1e-11 * s[0]
    np.testing.assert_allclose(thermal.s[: len(s)], s, rtol=0, atol=1e-12 * s[0])
    np.testing.assert_allclose(thermal.u(tau)[:4], u, atol=1e-10)
    np.testing.assert_allclose(thermal.v(omega)[:4], v, atol=1e-10)


@BOTH
@pytest.mark.parametrize("omega_max", [0.002, 8, 2000])
def test_is_an_orthonormal_svd_to_the_last_function(statistics, omega_max):
    basis = ThermalBasis(5, omega_max, statistics)
    tau, tau_weights = gauss(5 * np.sin(np.linspace(0, np.pi / 2, 61)) ** 2, 36)
    edges = omega_max * 2.0 ** np.arange(-14, 1)
    omega, omega_weights = gauss(np.concatenate([-edges[::-1], [0], edges]), 30)
    u, v = basis.u(tau), basis.v(omega)
    np.testing.assert_allclose(u * tau_weights @ u.T, np.eye(basis.size), atol=1e-10)
    np.testing.assert_allclose(v * omega_weights @ v.T, np.eye(basis.size), atol=1e-12)
    exact = kernel(statistics, 5, tau, omega)
    np.testing.assert_allclose(u.T * basis.s @ v, exact, rtol=0, atol=1e-11 * exact.max())
    assert relative_error(u.T @ basis.sv(omega), exact) < 1e-12


@BOTH
def test_is_a_rotation_of_the_slepian_basis(statistics):
    slepian = SlepianBasis(30, 5, statistics)
    thermal = slepian.thermal()
    omega, weights = gauss(np.linspace(-5, 5, 101), 20)
    rotation, s, _ = np.linalg.svd(slepian.sv(omega) * np.sqrt(weights * 30 / 2), full_matrices=False)
    np.testing.assert_allclose(thermal.s, s[: thermal.size], rtol=0, atol=1e-12 * s[0])
    tau = probes(slepian)[0]
    rotated = rotation.T[:10] @ slepian.u(tau) * np.sqrt(2 / 30)
    np.testing.assert_allclose(thermal.u(tau)[:10], rotated * np.sign(rotated[:, -1:]), atol=1e-10)


@given(st.floats(-5.9, 3.3), st.floats(-12, -1), st.sampled_from(["fermion", "boson"]))
def test_basis_and_nodes_meet_the_tolerance(log_product, log_eps, statistics):
    basis = ThermalBasis(3, 10**log_product / 3, statistics, 10**log_eps)
    tau, omega = probes(basis)
    nodes, exact = basis.nodes(), kernel(statistics, 3, tau, omega)
    assert relative_error(basis.u(tau).T @ basis.sv(omega), exact) < basis.eps
    assert relative_error(nodes.evaluate(kernel(statistics, 3, nodes.tau, omega).T, tau).T, exact) < basis.eps


@BOTH
@pytest.mark.parametrize("eps", [1e-12, 1e-13])
def test_nodes_at_the_largest_bandwidth(statistics, eps):
    basis = ThermalBasis(1000, 10, statistics, eps)
    nodes = basis.nodes()
    assert len(np.unique(nodes.tau)) == basis.size < 120
    assert nodes.error < 1e-12
    assert nodes.weights.sum() == pytest.approx(1000, rel=1e-11)
    with pytest.raises(InputError, match="double precision resolves"):
        basis.nodes("shannon")


def test_other_counts_leave_the_basis_alone():
    basis = ThermalBasis(10, 4, eps=1e-6)
    size, nodes = basis.size, basis.nodes(24)
    assert (basis.size, nodes.basis.size) == (size, 24)
    assert nodes.error < nodes.basis.eps < 1e-9
    np.testing.assert_allclose(ThermalBasis(10, 4).u(nodes.tau)[24], 0, atol=1e-11)
