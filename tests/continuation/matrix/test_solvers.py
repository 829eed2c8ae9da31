import numpy as np
import pytest
import scipy

from slepdask.continuation.matrix import entropy, equations
from slepdask.continuation.matrix.congruence import Congruence
from slepdask.continuation.matrix.equations import Equations, Jacobian
from slepdask.continuation.matrix.hermitian import Components, principal_axes
from tests.matrices import least_eigenvalue, rotated, unitary

BOTH = pytest.mark.parametrize("is_complex", [False, True])


@BOTH
def test_commuting_matrices_are_made_diagonal(is_complex):
    diagonal = np.eye(5)[..., None] * np.random.default_rng(0).normal(size=(5, 3))
    matrices = rotated(unitary(5, 1, is_complex), diagonal)
    axes = principal_axes(matrices)
    np.testing.assert_allclose(axes.conj().T @ axes, np.eye(5), atol=1e-12)
    assert np.abs(rotated(axes.conj().T, matrices)[~np.eye(5, dtype=bool)]).max() < 1e-8


def small_problem(is_complex, orbitals=2):
    rng, components = np.random.default_rng(0), Components(orbitals, is_complex)
    kernels = [10 * rng.normal(size=(2 + c % 2, 5)) for c in range(len(components))]
    system, diagonal = Equations.of(components, kernels), rng.uniform(0.05, 0.2, (orbitals, 5))
    near = np.eye(orbitals)[..., None] * diagonal + 0.02 * components.matrices(rng.normal(size=(len(components), 5)))
    return system, diagonal, system.data(near), rng.uniform(1, 5, len(components))


@BOTH
@pytest.mark.parametrize("max_coupled", [equations.MAX_COUPLED, 1])
def test_the_dual_solution_minimises_the_primal_objective(is_complex, max_coupled, monkeypatch):
    monkeypatch.setattr(equations, "MAX_COUPLED", max_coupled)
    system, diagonal, y, alpha = small_problem(is_complex)
    prior = np.log(diagonal).T[..., None] * np.eye(2)

    def logarithms(parameters):
        return prior + np.moveaxis(system.components.matrices(parameters.reshape(-1, 5)), -1, 0)

    def objective(parameters):
        x = scipy.linalg.expm(logarithms(parameters))
        relative_entropy = np.trace(x @ (logarithms(parameters) - prior) - x, axis1=1, axis2=2).real.sum()
        return relative_entropy + ((system.data(np.moveaxis(x, 0, -1)) - y) ** 2).sum(axis=1) @ (0.5 / alpha)

    best = scipy.optimize.minimize(objective, np.zeros(5 * len(y))).x
    solution, _ = entropy.nearest_fit(system, diagonal, y, alpha, np.full(len(y), np.inf))
    np.testing.assert_allclose(np.moveaxis(solution.power(), -1, 0), scipy.linalg.expm(logarithms(best)), atol=2e-4)


@BOTH
def test_the_jacobian_is_the_derivative(is_complex):
    system, diagonal, y, _ = small_problem(is_complex, orbitals=3)
    dual, rng = entropy._Dual(system, np.log(diagonal).T, y), np.random.default_rng(1)
    at, step = 0.03 * rng.normal(size=(2, *y.shape))
    ahead, behind = (system.data(dual.at(at + h * step).power()) for h in (1e-5, -1e-5))
    solution = dual.at(at)
    response = entropy.logarithmic_mean(solution.exponents[:, :, None], solution.exponents[:, None])
    inverse = Jacobian(system, solution.vectors, response).inverse(2.0)
    np.testing.assert_allclose(inverse.times((ahead - behind) / 2e-5 + 2 * step), step, atol=1e-7)


@pytest.mark.parametrize("max_coupled", [equations.MAX_COUPLED, 1])
def test_a_replicate_is_positive_and_fits_however_far_it_starts_and_whatever_its_batch(max_coupled, monkeypatch):
    monkeypatch.setattr(equations, "MAX_COUPLED", max_coupled)
    system, diagonal, y, alpha = small_problem(True)
    system = Equations(system.components, 1e4 * system.kernels)
    solution, _ = entropy.nearest_fit(system, diagonal, 1e4 * y, alpha, np.full(len(y), np.inf))
    congruence, rng = Congruence(system, alpha, diagonal, solution.power(0.5)), np.random.default_rng(2)
    diagonals = diagonal[:, None] * np.exp(rng.normal(size=(2, 6, 5)) * np.linspace(0, 1.5, 6)[:, None])
    diagonals[:, 1] = np.nan
    shifts = rng.normal(size=(4, 6, 3)) * (y != 0)[:, None]

    x, usable = congruence.replicates(diagonals, shifts), [0, 2, 3, 4, 5]
    assert np.isnan(x[:, :, 1]).all()
    assert least_eigenvalue(x[:, :, usable]) > -1e-14
    assert np.abs(system.data(x) - system.data(congruence.mean)[:, None] - shifts)[:, usable].max() < 1
    np.testing.assert_allclose(congruence.replicates(diagonals[:, 3:4], shifts[:, 3:4]), x[:, :, 3:4], atol=1e-12)
