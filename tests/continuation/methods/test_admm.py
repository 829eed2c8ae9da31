import numpy as np
import pytest

from slepdask import SlepianBasis
from slepdask.continuation.methods.admm import Admm, analytic_span, choose_admm
from tests.engine import clarabel_spm, problem_of
from tests.family import Case, peaks_case, random_case


def estimator_of(case, points):
    problem = problem_of(case, points=points)
    span = analytic_span(SlepianBasis(case.beta, case.omega_max, case.statistics), problem.omega)
    return problem, choose_admm(problem, span).estimator


@pytest.mark.parametrize(("seed", "c"), list(enumerate([2, 20, 50, 200, 200])))
def test_the_mean_and_its_replicates_reach_clarabels_optimum(seed, c):
    shape = random_case(seed)
    case = Case(shape.omega, shape.spectrum, 2 * c / shape.omega_max, points=max(101, 2 * c), error=shape.error)
    problem, estimator = estimator_of(case, 201)
    data = problem.z + np.random.default_rng(0).standard_normal((4, len(problem.z))) * [[0], [1], [1], [1]]
    fit = estimator.solve(data)
    assert fit.converged.all()
    for x, z in zip(fit.x[:2], data, strict=False):
        assert np.abs(x - clarabel_spm(estimator.model, z)).sum() < 1e-4


def test_admm_alone_tends_to_the_optimum_and_to_its_multipliers():
    problem, estimator = estimator_of(peaks_case((-1, 0.8, 1), (2, 0.7, 1), omega_max=4, beta=3, error=1e-3), 101)
    model, z = estimator.model, problem.z[None]
    state, a = Admm(model, 0 * estimator.start).iterate(z, 20_000)
    assert np.abs(a[0] * model.root - clarabel_spm(model, problem.z)).sum() < 1e-4
    np.testing.assert_allclose(estimator.duals(z, state, a)[0], model.start, atol=1e-2)
