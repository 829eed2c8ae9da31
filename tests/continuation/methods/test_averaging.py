"""The kernels that average models, against the same sums in plain NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest

from slepdask.continuation.methods.averaging import TRIMMED, Candidate, Family, trimmed_mean
from slepdask.continuation.methods.estimator import Fit
from slepdask.continuation.methods.posterior import GRID_ERROR, _chi2_on_the_grid
from tests.engine import problem_of
from tests.family import metal_case


@pytest.mark.parametrize("count", [1, 2, 17])
def test_the_trimmed_mean_is_that_of_the_middle_of_a_sorted_sample(count):
    rng = np.random.default_rng(count)
    x = rng.integers(4, size=(count, 21)).astype(float)  # with many ties
    copies = 1 + rng.multinomial(100 - count, np.full(count, 1 / count))
    candidates = [Candidate(None, row, 0.0, np.log(n), 0.0) for row, n in zip(x, copies, strict=True)]
    cut = round(100 * TRIMMED)
    expected = np.sort(x.repeat(copies, axis=0), axis=0)[cut:-cut].mean(axis=0)
    np.testing.assert_allclose(trimmed_mean(candidates, 1.0), expected, atol=1e-12)


def test_a_family_weighs_the_members_that_converge_by_their_evidence():
    rng = np.random.default_rng(0)
    x, evidence = rng.random((3, 4, 11)), rng.random((3, 4))
    converged = np.array([[1, 0, 0, 1], [1, 1, 0, 0], [1, 1, 1, 1]], bool)
    fits = map(Fit, x.copy(), converged, np.ones(3), np.log(evidence))
    members = [SimpleNamespace(solve=lambda z, floor, fit=fit: fit) for fit in fits]
    found = Family(members, np.full(3, 1 / 3), np.zeros(3), temperature=1.0).solve(np.zeros((4, 2)))
    weights = evidence * converged
    np.testing.assert_allclose(found.x, np.einsum("kb,kbj->bj", weights / weights.sum(axis=0), x))


def test_the_misfit_on_the_grid_is_the_least_over_small_changes():
    problem = problem_of(metal_case(), points=101)
    x = np.full(101, 1 / 101)
    movable = np.vstack([problem.matrix * GRID_ERROR * np.sqrt(x), np.eye(101)])
    _, (least,), *_ = np.linalg.lstsq(movable, np.append(problem.z - problem.matrix @ x, np.zeros(101)))
    assert _chi2_on_the_grid(problem, x) == pytest.approx(least, rel=1e-7)
