"""Short ways into the numerical engine, and Clarabel as an independent convex solver."""

import clarabel
import numpy as np
from scipy import sparse

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.measurement import Bins
from slepdask.continuation.data.noise import noise_model
from slepdask.continuation.forward import Forward
from slepdask.continuation.problem import Constraints, compress
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.series import continue_series
from slepdask.continuation.uncertainty.diagnostics import looks_even
from tests.family import default_grid


def axis_and_grid(case, points=501):
    return Axis(case.tau, case.beta, case.statistics), default_grid(case.beta, case.omega_max, points)


def compressed(measurement, axis, omega, **constraints):
    noise = noise_model(measurement, axis)
    return compress(measurement.mean, noise, Forward.build(axis, omega), Constraints(**constraints))


def problem_of(case, seed=0, points=501, **constraints):
    return compressed(Bins.of(case.sample(seed)), *axis_and_grid(case, points), **constraints)


def continued(case, bins, method="auto", points=501, **recipe):
    """The grid and the result for these bins, or this measurement."""
    axis, omega = axis_and_grid(case, points)
    measurement = Bins.of(bins) if isinstance(bins, np.ndarray) else bins
    return omega, continue_series(measurement, Setup.build(axis, omega, method), Recipe(method, **recipe))


def clarabel_solver(p, q, a, b, cones, tolerance):
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False  # a presolved problem takes no new data
    if tolerance:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    return clarabel.DefaultSolver(sparse.csc_matrix(p), q, sparse.csc_matrix(a), b, cones, settings)


def solved(solver):
    solution = solver.solve()
    assert str(solution.status) in ("Solved", "AlmostSolved"), solution.status
    return np.array(solution.x)


def clarabel_solve(*problem):
    return solved(clarabel_solver(*problem))


class ClarabelSpm:
    """Finds the weights that minimise the objective of `model`, set up once."""

    def __init__(self, model, tolerance=1e-12):
        self.root, self.solver = model.root, clarabel_solver(*_spm_problem(model), tolerance)
        self.rest = np.zeros(model.root.size + 3 * len(model.span))

    def solve(self, z):
        self.solver.update(b=np.concatenate([z, self.rest]))
        return solved(self.solver)[: self.root.size] * self.root


def clarabel_spm(model, z):
    return ClarabelSpm(model).solve(z)


def _spm_problem(model):
    """The unknowns are a, the residual, rho and |rho|."""
    (size, n), count = model.matrix.shape, len(model.span)
    p = sparse.diags(np.repeat([model.ridge, 1, model.ridge, 0], [n, size, count, count]))
    q = np.repeat([0, model.l1], [n + size + count, count])
    one = sparse.eye(count)
    a = sparse.bmat(
        [
            [sparse.csc_matrix(model.matrix), -sparse.eye(size), None, None],
            [sparse.csc_matrix(model.span), None, -one, None],
            [-sparse.eye(n), None, None, None],
            [None, None, one, -one],
            [None, None, -one, -one],
        ]
    )
    cones = [clarabel.ZeroConeT(size + count), clarabel.NonnegativeConeT(n + 2 * count)]
    return p, q, a, np.zeros(a.shape[0]), cones


def estimated_problem(case, bins):
    """The problem as `auto` solves it, which is even if the data look so."""
    problem = compressed(Bins.of(bins), *axis_and_grid(case))
    return compressed(Bins.of(bins), *axis_and_grid(case), even=True) if looks_even(problem) else problem
