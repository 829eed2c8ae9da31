"""The peers, each set up once and started warm where it can be."""

import contextlib
import warnings

import numpy as np

# As it comes, chi2kink scans down to alpha = 1e-3. On physical spectra its solver often stalls down there for many
# seconds, and the result is no better. So it is run at its best, with a scan that ends sooner.
BEST_END = 1.0


class AnaCont:
    """Maximum entropy with a flat model and the errors of these bins.

    It works in units of beta, and for bosons on the half of the grid with omega >= 0.
    """

    def __init__(self, ensemble, bins, omega):
        np.trapz = np.trapezoid  # which NumPy has dropped
        from ana_cont.solvers import MaxentSolverSVD

        self.beta, self.boson = ensemble.beta, ensemble.statistics == "boson"
        self.points = omega.size
        self.mean, error = bins.mean(axis=0), bins.std(axis=0, ddof=1) / np.sqrt(len(bins))
        scaled = self.beta * (omega[omega >= 0] if self.boson else omega)
        weight = self.mean.mean() if self.boson else self.mean[0] + self.mean[-1]
        model, kernel = np.full(scaled.size, weight / np.ptp(scaled)), f"time_{ensemble.statistics}ic"
        with warnings.catch_warnings(action="ignore"):
            self.solver = MaxentSolverSVD(
                ensemble.tau / self.beta, scaled, self.mean, kernel, model, error, verbose=False
            )

    def _take(self, g):
        """Replace the data, and keep the decomposition."""
        s = self.solver
        s.im_data, s.Evi = g, s.Xi_svd * (s.U_svd.T @ (s.E * g))

    def _spectrum(self, solution):
        a = solution.A_opt * self.beta
        return np.concatenate([a[:0:-1], a]) * self.beta / 2 if self.boson else a

    def chi2kink(self, g=None):
        """Its usual solve, which chooses alpha; by default of the mean. NaN if it finds no kink."""
        self._take(self.mean if g is None else g)
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(None):
            try:
                self.last = self.solver.solve(alpha_determination="chi2kink", alpha_end=BEST_END)[0]
            except RuntimeError:
                return np.full(self.points, np.nan)
        return self._spectrum(self.last)

    def warm(self, g):
        """At the alpha of the last `chi2kink`, from its solution."""
        self._take(g)
        with warnings.catch_warnings(action="ignore"):
            return self._spectrum(self.solver.maxent_optimization(self.last.alpha, self.last.u_opt.copy()))
