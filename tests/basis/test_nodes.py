import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slepdask.basis import SlepianBasis, roots
from slepdask.basis.kernels import kernel, matsubara_kernel
from slepdask.errors import InputError
from tests.basis.reference import REFERENCE, default_basis, gauss, probes, relative_error

BOTH = pytest.mark.parametrize("statistics", ["fermion", "boson"])


@pytest.mark.parametrize(("c", "count"), [(c, int(n)) for c, entry in REFERENCE.items() for n in entry["nodes"]])
def test_match_multi_precision(c, count):
    nodes = default_basis(c).nodes(count)
    np.testing.assert_allclose(nodes.tau - 1, REFERENCE[c]["nodes"][str(count)], rtol=0, atol=1e-10)


@pytest.mark.parametrize(("c", "step"), [(0.025, 1), (5, 1), (50, 1), (200, 5)])
def test_both_root_finders_give_the_right_zeros_at_every_count(c, step):
    functions = default_basis(c).functions
    for n in range(2, len(functions), step):
        low = np.sqrt(max(functions.chi[n], 0)) / c
        dense = roots.colleague_zeros(functions.coefficients[n], n % 2, low)
        assert len(dense) == n // 2
        assert (np.diff(dense) > 1e-5).all()
        np.testing.assert_allclose(roots.bracketed_zeros(functions.coefficients[n], n % 2, low), dense, atol=1e-13)
        np.testing.assert_allclose(functions.values(dense, n + 1)[n], 0, atol=1e-10)


def test_false_zeros_are_noticed():
    with pytest.raises(ArithmeticError):
        roots.zeros(default_basis(200).functions.coefficients[64], 64, low=0)  # without the turning point


def test_small_bandwidth_gives_gauss_legendre_quadrature():
    nodes = SlepianBasis(2, 1e-6).nodes(9)
    x, w = np.polynomial.legendre.leggauss(9)
    np.testing.assert_allclose(nodes.x, x, atol=1e-12)
    np.testing.assert_allclose(nodes.weights, w, atol=1e-12)


@pytest.mark.parametrize("count", [1, 2, 6, 7, "shannon", None, 50])
def test_weights_and_condition_number_belong_to_the_full_matrix(count):
    nodes = SlepianBasis(10, 4).nodes(count)
    matrix = nodes.basis.u(nodes.tau)
    tau, weights = gauss([0, 5, 10], 60)
    assert matrix.shape == (len(nodes),) * 2
    np.testing.assert_allclose(matrix @ nodes.weights, nodes.basis.u(tau) @ weights, atol=1e-11)
    assert nodes.condition_number == pytest.approx(np.linalg.cond(matrix))


def test_an_odd_count_far_below_the_shannon_number_is_truthful_about_its_middle_node():
    centre = next(mode for mode in REFERENCE[200]["modes"] if mode["n"] == 64)["psi"][0]
    nodes = default_basis(200).nodes(65)
    assert nodes.basis.u(1)[64] == pytest.approx(centre, rel=1e-9, abs=0)
    assert nodes.condition_number > 1 / abs(centre) > 1e25
    nodes = SlepianBasis(2, 900, size=5).nodes()
    assert len(nodes.tau) == 5
    with pytest.raises(InputError, match="even count"):
        _ = nodes.weights


@BOTH
@pytest.mark.parametrize("c", [0.005, 1, 20, 500, 5000])
@pytest.mark.slow
def test_default_nodes_rebuild_every_peak_and_its_integral(statistics, c):
    basis = SlepianBasis.restore(2, c, statistics, 1e-12, default_basis(c).functions)
    nodes, (tau, omega) = basis.nodes(), probes(basis, 20)
    values = kernel(statistics, 2, nodes.tau, omega).T
    assert relative_error(nodes.evaluate(values, tau).T, kernel(statistics, 2, tau, omega)) < 1e-11
    safe = np.where(omega == 0, 1e-30, omega)
    np.testing.assert_allclose(
        values @ nodes.weights, np.tanh(safe) / safe if statistics == "fermion" else 1, atol=1e-10
    )
    nu = (2 * np.array([-2, 0, 1, 30, 10**5]) + (statistics == "fermion")) * np.pi / 2
    np.testing.assert_allclose(
        nodes.evaluate_matsubara(values, nu).T, matsubara_kernel(statistics, nu, omega), atol=1e-10
    )


@given(st.floats(-2, 2.5), st.floats(-11, -2), st.sampled_from(["fermion", "boson"]), st.integers(0, 2**32))
def test_the_reported_error_bounds_any_spectrum_and_meets_the_tolerance(log_product, log_eps, statistics, seed):
    basis = SlepianBasis(7, 10**log_product / 7, statistics, 10**log_eps)
    rng, nodes = np.random.default_rng(seed), basis.nodes()
    omega, weights = basis.omega_max * rng.uniform(-1, 1, 3) ** 3, rng.uniform(size=3)
    tau = np.concatenate([[0, 7], rng.uniform(0, 7, 50)])
    exact = kernel(statistics, 7, tau, omega) @ weights
    rebuilt = nodes.evaluate(kernel(statistics, 7, nodes.tau, omega) @ weights, tau)
    assert np.abs(rebuilt - exact).max() / exact[:2].sum() < 1.01 * nodes.error + 1e-14
    assert nodes.error < basis.eps


def test_fit_recovers_complex_coefficients_along_the_last_axis():
    nodes = default_basis(20).nodes()
    coefficients = np.random.default_rng(0).normal(size=(2, 3, len(nodes), 2)) @ [1, 1j]
    np.testing.assert_allclose(nodes.fit(coefficients @ nodes.basis.u(nodes.tau)), coefficients, atol=1e-12)


def test_bad_input_is_named():
    basis = default_basis(5)
    for count in (0, 2.0, "many", 10**6):
        with pytest.raises(InputError, match="from 1 to 5000"):
            basis.nodes(count)
    with pytest.raises(InputError, match="last axis of 4 nodes"):
        basis.nodes(4).fit(np.ones((4, 2)))
    with pytest.raises(InputError, match="finite"):
        basis.nodes(2).fit([1, np.nan])
