"""The peers, each set up once and started warm where it can be."""

import warnings

import numpy as np

from slepdask.continuation.grid import quadrature_weights


class AnaCont:
    """Maximum entropy with a flat model and the errors of these bins. It works in units of beta."""

    def __init__(self, case, bins, omega):
        np.trapz = np.trapezoid  # which NumPy has dropped
        from ana_cont.solvers import MaxentSolverSVD

        self.beta, error = case.beta, bins.std(axis=0, ddof=1) / np.sqrt(len(bins))
        model = np.full(omega.size, 1 / (case.beta * quadrature_weights(omega).sum()))
        axes = case.tau / case.beta, omega * case.beta
        self.solver = MaxentSolverSVD(*axes, bins.mean(axis=0), "time_fermionic", model, error, verbose=False)

    def _take(self, g):
        """Replace the data, and keep the decomposition."""
        s = self.solver
        s.im_data, s.Evi = g, s.Xi_svd * (s.U_svd.T @ (s.E * g))

    def chi2kink(self, g):
        """Its usual solve, which chooses alpha."""
        self._take(g)
        with warnings.catch_warnings(action="ignore"):
            self.last = self.solver.solve(alpha_determination="chi2kink")[0]
        return self.last.A_opt * self.beta

    def warm(self, g):
        """At the alpha of the last `chi2kink`, from its solution."""
        self._take(g)
        return self.solver.maxent_optimization(self.last.alpha, self.last.u_opt.copy()).A_opt * self.beta


class Admm:
    """admmsolver on the objective of `spm`, from the mean's solution, multipliers and factorisation."""

    STEPS = 1000  # for a replicate; the mean gets five times as many

    def __init__(self, model, z):
        from admmsolver.matrix import identity
        from admmsolver.objectivefunc import L1Regularizer, LeastSquares, NonNegativePenalty
        from admmsolver.optimizer import EqualityCondition, Model, SimpleOptimizer

        (count, n), root = model.span.shape, np.sqrt(model.ridge)
        self.root, self.data = model.root, np.concatenate([z, np.zeros(n + count)])
        squares = LeastSquares(0.5, np.vstack([model.matrix, root * np.eye(n), root * model.span]), self.data)
        links = [
            EqualityCondition(0, 1, model.span, identity(count)),
            EqualityCondition(0, 2, identity(n), identity(n)),
        ]
        problem = Model([squares, L1Regularizer(model.l1, count), NonNegativePenalty(n)], links)
        self.optimizer = SimpleOptimizer(problem, mu=model.ridge, max_mu=1e9)
        self.optimizer.solve(5 * self.STEPS, rtol=1e-6)

    def solve(self, z):
        self.data[: z.size] = z
        self.optimizer.solve(self.STEPS, rtol=1e-6, interval_update_mu=self.STEPS)
        return self.optimizer.x[2].real * self.root
