import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import least_squares, nnls
from scipy.special import softmax

from slepdask.continuation import native
from slepdask.continuation.forward import thermal_span
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.methods import averaging
from slepdask.continuation.methods.maxent import Blur, descend
from slepdask.continuation.methods.peak_search import peak_model
from slepdask.continuation.methods.peaks import SHAPES, TOLERANCE, Peaks
from slepdask.continuation.methods.spm import choose_spm
from slepdask.continuation.nonnegative import best_fit
from tests.engine import clarabel_spm, continued, problem_of
from tests.family import default_grid, peaks_case, random_case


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
    data = np.array([problem.z, problem.z * 1.01])
    assert model.dual().solve(data, model.l1, model.start, max_steps=1).converged.tolist() == [True, False]
    assert not model.solve(data * np.nan).converged.any()


@pytest.mark.parametrize("blur", [Blur(), Blur(0.2, 0.1)])
def test_maxent_is_stationary_in_the_primal_objective_and_has_laplaces_evidence(blur):
    problem = problem_of(peaks_case((-1, 0.4, 1), (2, 0.5, 1), error=1e-3), points=201)
    (estimator,) = descend(problem, problem.weights / 10, blur, alpha=7.0).estimators
    data, matrix, log_model = noisy(problem, 6), estimator.dual.matrix, estimator.dual.low
    solution = estimator.dual.solve(data, estimator.alpha, estimator.start)
    h, misfit = solution.slope, solution.slope @ matrix.T - data
    assert estimator.alpha == 7
    assert solution.converged.all()
    np.testing.assert_allclose(misfit @ matrix / 7, log_model - np.log(h), atol=1e-4)
    entropy = (h - np.exp(log_model) - h * (np.log(h) - log_model)).sum(axis=1)
    curvature = 1 + np.linalg.svd(matrix * np.sqrt(h[:, None]), compute_uv=False) ** 2 / 7
    expected = 7 * entropy - (misfit**2).sum(axis=1) / 2 - np.log(curvature).sum(axis=1) / 2
    np.testing.assert_allclose(solution.log_evidence, expected, atol=1e-3)
    np.testing.assert_allclose(solution.freedom, (1 - 1 / curvature).sum(axis=1), atol=1e-3)


@pytest.mark.parametrize("blur", [Blur(1e-4), Blur(0.05), Blur(0.2, 0.3)])
def test_a_blur_is_made_of_gaussians(blur):
    omega = default_grid(30, 5, 202)
    weights = quadrature_weights(omega)
    first = (cells := blur.on(omega, weights)).first
    centres = (np.add.reduceat(weights * omega, first) / np.add.reduceat(weights, first))[:, None]
    expected = softmax(
        np.log(weights) - (omega - centres) ** 2 / (2 * blur.width**2 + 2 * (blur.growth * centres) ** 2), 1
    )
    np.testing.assert_allclose(cells.images(np.eye(first.size)), expected, rtol=1e-12, atol=1e-16)
    np.testing.assert_allclose(cells.columns(np.eye(omega.size)).T, expected, rtol=1e-12, atol=1e-16)


LINES = {
    "gaussian": stats.norm.pdf,
    "lorentzian": stats.cauchy.pdf,
    "band": lambda x: np.sqrt(0.03 * np.logaddexp(0, (1 - x * x / 4) / 0.03)) / np.pi,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_peaks_have_their_shape_and_reach_the_optimum_of_scipys_least_squares(shape):
    case = peaks_case((-1, 0.4, 1), (2, 0.5, 1), error=1e-4 if shape == "gaussian" else 3e-3)
    problem = problem_of(case)
    model = peak_model(problem, np.interp(problem.omega, case.omega, case.spectrum) * problem.weights)
    start = model.standard(np.array([[0.4, -1.2, 0.3], [0.6, 1.7, 0.7]]))
    kinds = np.array([[SHAPES.index(shape), 1], [0, 1]])

    def spectrum(theta):
        weight, position, width = model.physical(theta.reshape(2, 3), 1).T[..., None]
        width = np.sqrt(width**2 + model.step[0] ** 2 + (model.step[1] * position) ** 2)
        x = (problem.omega - position) / width
        return (weight / width * [LINES[shape](x[0]), LINES["gaussian"](x[1])]).sum(axis=0) * problem.weights

    theta, fit = model.fit(problem.z[None], start[None], kinds[None], 150)
    np.testing.assert_allclose(fit.x[0], spectrum(theta), rtol=1e-12, atol=1e-14)
    best = least_squares(lambda t: np.append(problem.matrix @ spectrum(t) - problem.z, t), theta.ravel(), xtol=1e-12)
    curvature = best.jac.T @ best.jac
    assert fit.converged[0]
    assert problem.chi2(fit.x[0]) + (theta**2).sum() - 2 * best.cost < TOLERANCE
    assert shape != "gaussian" or np.abs(fit.x[0] - spectrum(best.x)).sum() < 1e-4
    assert fit.log_evidence[0] == pytest.approx(-best.cost - np.linalg.slogdet(curvature)[1] / 2, abs=0.01)
    assert fit.freedom == pytest.approx(6 - np.trace(np.linalg.inv(curvature)), abs=0.01)
    assert not Peaks(model, start, kinds).solve(problem.z[None], fit.log_evidence + 1e3).converged[0]


@pytest.mark.parametrize("seed", range(4))
def test_giving_up_negligible_fits_leaves_the_bands(seed, monkeypatch):
    case = random_case(seed)
    replicator = continued(case, case.sample(seed))[1].replicator
    quick = replicator.replicates(0, range(100))[0]
    monkeypatch.setattr(averaging, "NEGLIGIBLE", 1e-300)
    full = replicator.replicates(0, range(100))[0]
    assert np.abs(quick.std(axis=0) - full.std(axis=0)).sum() < 0.03 * full.std(axis=0).sum()


@pytest.mark.parametrize("seed", range(12))
def test_the_best_nonnegative_fit_is_scipys(seed):
    problem, random = problem_of(random_case(seed)), np.random.default_rng(seed)
    plain = random.standard_normal((seed + 1, 7))
    for matrix, z in (problem.matrix, problem.z), (np.hstack([plain, plain[:, :2]]), random.standard_normal(seed + 1)):
        x, chi2 = best_fit(matrix, z)
        assert x.min() >= 0
        assert chi2 == pytest.approx(((matrix @ x - z) ** 2).sum(), rel=1e-6, abs=1e-9)
        assert chi2 == pytest.approx(nnls(matrix, z, maxiter=10**5)[1] ** 2, rel=1e-6, abs=1e-9)
        for guess in x, np.roll(x, 1), random.random(x.size) < 0.5:
            assert best_fit(matrix, z, like=guess)[1] == pytest.approx(chi2, rel=1e-6, abs=1e-9)


def test_kernels_from_other_sources_are_refused(tmp_path, monkeypatch):
    folder = shutil.copytree(Path(native.__file__).parent, tmp_path / "native")
    monkeypatch.setattr(native, "__file__", str(folder / "__init__.py"))
    assert native._load.__wrapped__("portable").widest_build() >= 0
    with (folder / "simd.h").open("a") as header:
        header.write("/* changed */")
    with pytest.raises(ImportError, match="other sources"):
        native._load.__wrapped__("portable")


@pytest.mark.slow
def test_the_command_says_in_one_line_that_its_kernels_are_stale(tmp_path):
    package = shutil.copytree(Path(native.__file__).parents[2], tmp_path / "slepdask")
    with (package / "continuation/native/simd.h").open("a") as header:
        header.write("/* changed */")
    command = [sys.executable, "-m", "slepdask", "continue", "--synthetic", "--samples=2", "-o", "a.zarr"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert result.returncode == 2
    assert "Traceback" not in result.stderr
    assert "compiled from other sources; run `pip install -e .` again" in result.stderr.splitlines()[-1]


def means_and_replicates(replicators):
    """Of five cases: the spectrum that this process fits, and a replicate that it solves from the given fit."""
    means = [continued(case, case.sample(0), points=101)[1] for case in map(random_case, range(5))]
    replicators = replicators or [mean.replicator for mean in means]
    return replicators, [mean.spectrum for mean in means], [one.replicates(0, [1])[0][0] for one in replicators]


@pytest.mark.slow
def test_the_portable_build_agrees():
    """Rounding can lead the search for a mean's lines to another minimum, so only most of the means must agree."""
    script = (
        "import pickle, sys; from tests.continuation.methods.test_solvers import means_and_replicates; "
        "pickle.dump(means_and_replicates(pickle.load(sys.stdin.buffer))[1:], sys.stdout.buffer)"
    )
    replicators, means, replicates = means_and_replicates(None)
    env, top = os.environ | {"SLEPDASK_KERNELS": "portable"}, Path(__file__).parents[3]
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(replicators), env=env, cwd=top)
    portable_means, portable_replicates = pickle.loads(printed)
    np.testing.assert_allclose(portable_replicates, replicates, atol=1e-6)
    assert np.median(np.abs(np.subtract(portable_means, means)).max(axis=1)) < 1e-6
