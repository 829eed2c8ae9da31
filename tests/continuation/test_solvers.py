from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from slepdask import SlepianBasis
from slepdask.continuation import admm
from slepdask.continuation.estimator import NotConvergedError
from slepdask.continuation.forward import thermal_span
from slepdask.continuation.maxent import Blur, descend
from slepdask.continuation.peak_search import peak_model
from slepdask.continuation.peaks import SHAPES, Peaks, line
from slepdask.continuation.spm import choose_spm
from tests.engine import clarabel_spm, continued, problem_of
from tests.family import peaks_case, random_case


def noisy(problem, count):
    return problem.z + np.random.default_rng(0).standard_normal((count, len(problem.z)))


@pytest.mark.parametrize("seed", range(8))
def test_spm_reaches_clarabels_optimum(seed):
    problem = problem_of(random_case(seed), points=301)
    model, data = choose_spm(problem, thermal_span(problem.axis, problem.omega)).estimator, noisy(problem, 5)
    fit = model.solve(data)
    assert fit.converged.all()
    for x, z in zip(fit.x[:2], data, strict=False):
        assert np.abs(x - clarabel_spm(model, z)).sum() < 1e-4


def test_spm_zeroes_coefficients_and_fits_a_sharp_peak():
    case = peaks_case((1.5, 0.02, 0.8), (-3, 1, 0.2), omega_max=8, beta=8, error=1e-5)
    omega, result = continued(case, case.sample(0), "spm")
    model = result.replicator.estimator
    coefficients = model.span @ (result.spectrum / result.replicator.density / model.root)
    assert result.report["chi2"] < 1.5 * result.report["dof"]
    assert omega[result.spectrum.argmax()] == pytest.approx(1.5, abs=0.05)
    strong = continued(case, case.sample(0), "spm", regularization=1e6)[1]
    sparse = model.span @ (strong.spectrum / strong.replicator.density / model.root)
    assert (np.abs(sparse) < 1e-9).sum() > (np.abs(coefficients) < 1e-9).sum()


def test_a_solve_cut_short_says_so():
    problem = problem_of(random_case(0), points=201)
    model = choose_spm(problem, thermal_span(problem.axis, problem.omega)).estimator
    ridge, z = np.repeat([model.l1, 0], [len(problem.z), len(model.span)]), np.pad(problem.z, (0, len(model.span)))
    data = np.array([z, z * 1.01])
    assert model.newton().solve(model.potential, ridge, data, model.start, max_steps=1).converged.tolist() == [
        True,
        False,
    ]


@pytest.mark.parametrize("blur", [Blur(), Blur(0.2, 0.1)])
def test_maxent_is_stationary_in_the_primal_objective(blur):
    problem = problem_of(peaks_case((-1, 0.4, 1), (2, 0.5, 1), error=1e-3), points=201)
    estimator = list(descend(problem, problem.weights / 10, blur, alpha=7.0))[-1].estimator
    data = noisy(problem, 6)
    solution = estimator.dual(data)
    misfit = solution.slope @ estimator.matrix.T - data
    assert estimator.alpha == 7
    assert solution.converged.all()
    np.testing.assert_allclose(misfit @ estimator.matrix / 7, estimator.log_model - np.log(solution.slope), atol=1e-4)


@pytest.mark.parametrize("shape", range(len(SHAPES)))
def test_lines_have_unit_area_and_the_stated_slope(shape):
    x = np.sinh(np.linspace(-8, 8, 200_001))
    f, slope = line(shape, x)
    assert np.trapezoid(f, x) == pytest.approx(1, abs=1e-2 if SHAPES[shape] == "band" else 2e-3)
    np.testing.assert_allclose(slope, np.gradient(f, x), atol=1e-5)


def test_peaks_reach_the_optimum_of_scipys_least_squares():
    case = peaks_case((-1, 0.4, 1), (2, 0.5, 1))
    problem = problem_of(case)
    model = peak_model(problem, np.interp(problem.omega, case.omega, case.spectrum) * problem.weights)
    start, kinds = np.array([model.standard(0.4, -1.2, 0.3), model.standard(0.6, 1.7, 0.7)]), np.array([[0, 1], [0, 1]])

    def spectrum(theta):
        return model.spectrum(theta.reshape(1, 2, 3), kinds[None])[0]

    best = least_squares(lambda t: np.append(problem.matrix @ spectrum(t) - problem.z, t), start.ravel(), xtol=1e-12)
    fit = Peaks(model, start, kinds).solve(problem.z[None])
    assert fit.converged[0]
    assert np.abs(fit.x[0] - spectrum(best.x)).sum() < 1e-4
    assert fit.log_evidence[0] == pytest.approx(-best.cost - np.linalg.slogdet(best.jac.T @ best.jac)[1] / 2, abs=0.01)


def test_admm_reaches_clarabels_optimum_or_says_that_it_did_not(monkeypatch):
    case = peaks_case((-1, 0.8, 1), (2, 0.7, 1), omega_max=4, beta=3, error=1e-3)
    problem = problem_of(case, points=101)
    span = admm.analytic_span(SlepianBasis(3, 4), problem.omega)
    estimator, data = admm.choose_admm(problem, span).estimator, noisy(problem, 3)
    fit = estimator.solve(data)
    assert fit.converged.all()
    for x, z in zip(fit.x, data, strict=True):
        assert np.abs(x - clarabel_spm(estimator.model, z)).sum() < 1e-4
    assert np.isinf(replace(estimator, start=0 * estimator.start).iterate(data, 25)[1]).all()
    monkeypatch.setattr(admm, "MAX_STEPS", 25)
    with pytest.raises(NotConvergedError, match="25 steps"):
        admm.choose_admm(problem, span)
