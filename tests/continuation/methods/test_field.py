"""The smooth fields, against a plain NumPy model of their equations and SciPy's least squares."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from slepdask.continuation.methods.field import REPLICATE_TOLERANCE, TOLERANCE, FieldModel
from slepdask.continuation.methods.field_priors import FieldPrior, linked, markov_chain
from slepdask.continuation.methods.forecast import Forecast
from slepdask.continuation.methods.knots import Knots
from slepdask.continuation.methods.maxent import pilot_spectrum
from tests.engine import problem_of
from tests.family import peaks_case

SMOOTH = FieldPrior(
    depth=0,
    band=0,
    link="exp",
    order=1.5,
    length=1,
    knee=0.5,
    amplitude=1,
    centre="mean",
    width=1.5,
    edge=2,
    tail=3,
    top=0,
    fall=2,
    dip=0.3,
    background=0.01,
)
FORMS = [(0, 0, "exp"), (0, 0, "root"), (1, 0, "softplus"), (1, 0.8, "logistic"), (2, 0, "exp"), (2, 0.5, "root")]


@pytest.fixture(scope="module")
def problem():
    return problem_of(peaks_case((-1, 0.8, 1), (1.2, 0.7, 0.6), omega_max=8, error=1e-3), points=801)


def model_of(problem, **changes):
    return FieldModel.each([replace(SMOOTH, **changes)], Knots.of(problem, pilot_spectrum(problem)))[0]


def plain(model, theta):
    """The density on the grid, and G as a function of z and Delta(z)."""
    (mean, first, second, own, background), trends = model.arrays.chain, model.arrays.trends
    n, count = mean.size, model.knots.areas.size
    deviation = np.linalg.solve(np.eye(n) - np.diag(first[1:], -1) - np.diag(second[2:], -2), own * theta[:n])
    scalars = model.arrays.scalars[0] + model.arrays.scalars[1] * theta[n + len(trends) :][:8]
    (height, weight, floor, width, coupling), levels = np.exp(scalars[:5]), scalars[5:7]
    field = mean + deviation + theta[n : n + len(trends)] @ trends
    density = height * (linked(model.prior.link, field) + floor * background)
    width *= model.prior.band > 0

    def green(z, delta):
        inner = z - levels[model.prior.depth - 1] - delta
        g = 2 / (inner + np.sqrt(inner - width) * np.sqrt(inner + width))
        return weight * (g if model.prior.depth == 1 else 1 / (z - levels[0] - coupling * g))

    return density[:count] @ model.knots.splines.values, green, weight


def predicted(problem, model, theta):
    density, green, weight = plain(model, theta)
    if not model.prior.depth:
        return problem.matrix @ (density * problem.weights)
    z = 1j * model.knots.poles.frequencies
    g = green(z, (density * problem.weights / (z[:, None] - problem.omega)).sum(axis=1))
    return np.concatenate([g.real, g.imag, [weight]]) @ model.knots.poles.kernel[:, : problem.z.size]


@pytest.mark.parametrize(("depth", "band", "link"), FORMS)
def test_a_fit_is_scipys_optimum_with_laplaces_evidence(problem, depth, band, link):
    model = model_of(problem, depth=depth, band=band, link=link, top=0 if link == "exp" else 2)
    fit = model.fit(problem.z[None])
    best = least_squares(lambda t: np.append(predicted(problem, model, t) - problem.z, t), fit.theta[0], max_nfev=3)
    curvature = best.jac.T @ best.jac
    assert fit.converged[0]
    assert ((best.x - fit.theta[0]) ** 2).sum() < TOLERANCE
    assert fit.log_evidence[0] == pytest.approx(-best.cost - np.linalg.slogdet(curvature)[1] / 2, abs=0.1)
    assert fit.freedom == pytest.approx(best.x.size - np.trace(np.linalg.inv(curvature)), abs=0.05)
    # On the real axis the spectrum is the same function, so it gives the same data.
    on_grid = problem.matrix @ model.images(fit.theta)[0]
    assert np.abs((on_grid - predicted(problem, model, fit.theta[0])) / problem.gains).max() < 3e-3


@pytest.mark.parametrize(("depth", "band", "link"), FORMS)
def test_replicates_from_a_forecast_end_where_fits_from_the_priors_mean_do(depth, band, link):
    problem = problem_of(peaks_case((-1, 0.8, 1), (1.2, 0.7, 0.6), omega_max=8, error=1e-5), points=201)
    model = model_of(problem, depth=depth, band=band, link=link, top=0 if link == "exp" else 2)
    warm = model.starting_from(model.fit(problem.z[None])).for_replicates(problem.z)
    z = problem.z + np.random.default_rng(0).standard_normal((12, problem.z.size))
    found, alone = warm.fit(z), [model.fit(row[None]) for row in z]
    assert warm.forecast is not None
    assert found.converged.all()
    distances = ((found.theta - np.vstack([fit.theta for fit in alone])) ** 2).sum(axis=1)
    assert np.median(distances) < REPLICATE_TOLERANCE
    assert np.median(np.abs(found.log_evidence - [fit.log_evidence[0] for fit in alone])) < 0.1
    np.testing.assert_allclose(warm.fit(z[::-1]).theta[::-1], found.theta, atol=1e-6)  # no row depends on another


def test_a_forecast_is_exact_for_a_quadratic_response():
    random = np.random.default_rng(0)
    jacobian, z, bend = (
        np.eye(6, 5) * [1e5, 2, 1, 0.5, 1e-5],
        random.standard_normal(5),
        random.standard_normal((3, 3, 6)),
    )

    def fit(rows):
        y = (rows - z)[:, 1:4]
        return 1 + y @ bend[0] + np.einsum("ri,rj,ijp->rp", y, y, bend)

    rows = z + random.standard_normal((20, 5))
    np.testing.assert_allclose(Forecast.of(z, np.ones(6), jacobian, fit)(rows), fit(rows), atol=1e-4)
    assert Forecast.of(z, np.ones(6), jacobian, lambda rows: None) is None


def test_the_variance_is_that_of_draws_from_laplaces_posterior(problem):
    model = model_of(problem, depth=1)
    fit = model.fit(problem.z[None])
    root = np.linalg.cholesky(np.linalg.inv(np.eye(len(fit.jacobian)) + fit.jacobian @ fit.jacobian.T))
    small = 1e-3 * np.random.default_rng(0).standard_normal((2000, len(root))) @ root.T
    np.testing.assert_allclose(model.images(fit.theta + small).std(axis=0) / 1e-3, model.variance(fit) ** 0.5, rtol=0.1)


@pytest.mark.parametrize("damping", [1e-1, 1e-2, 1e-3, 1e-6])
def test_a_peak_narrower_than_a_step_keeps_its_weight_and_place(problem, damping):
    model = model_of(problem, depth=1, background=0)
    means, deviations = model.arrays.scalars
    theta = np.zeros((1, model.arrays.parameters))
    theta[0, -12] = np.log(damping) / deviations[0]
    x = model.images(theta)[0]
    assert x.sum() == pytest.approx(np.exp(means[1]), rel=0.01)
    assert np.average(problem.omega, weights=x) == pytest.approx(means[5], abs=1e-3)


@pytest.mark.parametrize(("order", "reach"), [(0.5, 30), (1.5, 2)])
def test_the_chain_has_materns_covariance(order, reach):
    t = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.3, 30))
    first, second, own = markov_chain(t, order)
    factor = np.linalg.solve(np.eye(30) - np.diag(first[1:], -1) - np.diag(second[2:], -2), np.diag(own))
    distance = np.abs(t - t[:, None])
    expected = np.exp(-distance) if order == 0.5 else (1 + 3**0.5 * distance) * np.exp(-(3**0.5) * distance)
    near = np.abs(np.arange(30) - np.arange(30)[:, None]) <= reach
    np.testing.assert_allclose((factor @ factor.T)[near], expected[near], atol=1e-10)


def test_a_fit_that_cannot_be_made_says_so(problem):
    model = model_of(problem, depth=1)
    best = model.fit(problem.z[None]).log_evidence
    assert not model.fit(problem.z[None], best + 50).converged[0]
    assert not model.solve(problem.z[None] * np.nan).converged[0]
