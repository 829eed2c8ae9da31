"""The peers, each set up once and started warm where it can be."""

import contextlib
import os
import tempfile
import warnings

import h5py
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


# From a lower alpha its solver does not converge for minutes. Other grids, or a lower end, gain it nothing.
ALPS_SETTINGS = {"ALPHA_MAX": 1e6, "ALPHA_MIN": 0.1, "N_ALPHA": 35, "MAX_IT": 200, "FREQUENCY_GRID": "quadratic"}


def alps_maxent(ensemble, omega):
    """ALPS' maximum entropy, by Bryan's average over alpha, with a flat model. On `omega`; NaN if it fails."""
    from pyalps.maxent import AnalyticContinuation

    bins, boson = ensemble.bins, ensemble.statistics == "boson"
    mean, error = bins.mean(axis=0), bins.std(axis=0, ddof=1) / np.sqrt(len(bins))
    norm = np.trapezoid(mean, ensemble.tau) if boson else mean[0] + mean[-1]
    given = ALPS_SETTINGS | {"BETA": ensemble.beta, "OMEGA_MAX": float(omega[-1]), "NFREQ": omega.size, "NORM": norm}
    given |= {"NDAT": mean.size, "DATASPACE": "time", "KERNEL": f"{ensemble.statistics}ic", "DEFAULT_MODEL": "flat"}
    given |= {"PARTICLE_HOLE_SYMMETRY": False, "TEXT_OUTPUT": False}
    for i, values in enumerate(zip(ensemble.tau, mean if boson else -mean, error, strict=True)):
        given |= {f"{name}_{i}": float(value) for name, value in zip(("TAU", "X", "SIGMA"), values, strict=True)}
    # It writes a file into the working directory, whatever BASENAME is.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), _silence():
        try:
            AnalyticContinuation(given | {"BASENAME": f"{folder}/a"})
        except RuntimeError:
            return np.full(omega.size, np.nan)
        with h5py.File(f"{folder}/a.out.h5") as file:
            own, spectrum = file["spectrum/omega"][:], file["spectrum/average"][:]
    return np.interp(omega, own, spectrum * norm / np.trapezoid(spectrum, own))


@contextlib.contextmanager
def _silence():
    """Of what compiled code prints."""
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    with open(os.devnull, "w") as nowhere:
        for stream in saved:
            os.dup2(nowhere.fileno(), stream)
    try:
        yield
    finally:
        for stream, copy in saved.items():
            os.dup2(copy, stream)
            os.close(copy)
