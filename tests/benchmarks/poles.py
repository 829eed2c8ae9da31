"""The method `rational`: beside SciPy's AAA without noise, on random sums of poles, and on noisy continua.

python -m tests.benchmarks.poles [aaa] [lines] [continua]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.interpolate import AAA
from threadpoolctl import threadpool_limits

from slepdask.continuation.axis import Axis, unstack
from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.rational.pole_kernel import PoleKernel
from tests.benchmarks.measure import at_least, at_most, run_sections, timed
from tests.family import default_grid
from tests.matrices import fit_matrix
from tests.physical import MODELS, model_name, physical_case

FIRST_SEED = 3000  # no constant was set on these
DOUBTS = Flag.POLES_UNRESOLVED | Flag.POLES_NOT_CAUSAL | Flag.POOR_FIT
TOLERANCES = (1e-13, 1e-14, 1e-15)  # of AAA, which is judged by the one that serves it best over all spectra
NOISE = (1e-3, 1e-4, 1e-6, 1e-8, 1e-10)


def frequencies(beta, count):
    return Axis((2 * np.arange(count) + 1) * np.pi / beta, beta, matsubara=True)


def rational(data, axis, omega, error=None):
    stated = None if error is None else np.full((1, 1, data.shape[-1]), error)
    return fit_matrix(data[..., None, None, :], axis, omega=omega, error=stated, method="rational").values[0]


def distance(spectrum, omega, case):
    """The relative L1 error."""
    true, widths = np.interp(omega, case.omega, case.spectrum, 0, 0), quadrature_weights(omega)
    return np.abs(spectrum - true) @ widths / (true @ widths)


def beside_aaa():
    """Each physical model once, as a fermion's spectrum at 200 frequencies. Both are cut off at zero."""
    rows = {}
    for seed in range(FIRST_SEED, FIRST_SEED + len(MODELS)):
        case = physical_case(seed)
        axis, omega = frequencies(case.beta, 200), default_grid(case.beta, case.omega_max, 501)
        g = unstack(axis.kernel(case.omega) @ (case.spectrum * quadrature_weights(case.omega)))
        values, seconds = timed(rational, g, axis, omega)
        row = {"ours": distance(values["spectrum"], omega, case), "seconds": seconds}
        for tolerance in TOLERANCES:
            with warnings.catch_warnings(action="ignore"):
                peer = AAA(1j * axis.points, g, rtol=tolerance)
            row[tolerance] = distance(np.maximum(-peer(omega + 0j).imag / np.pi, 0), omega, case)
        rows[model_name(seed)] = row
    table = pd.DataFrame(rows).T
    means = np.exp(np.log(table).mean())
    best = means[list(TOLERANCES)].idxmin()
    ratios = table.ours / table[best]
    print(table.rename(columns=str).to_string(float_format="%.4f"), "\ngeometric means:", means.round(4).to_dict())
    print(f"over AAA at {best:g}: from {ratios.min():.2f} to {ratios.max():.2f}, {(ratios > 1.2).sum()} above 1.2")
    yield at_most("error without noise, over AAA's", means.ours / means[best], 1.2)


def random_lines(seed):
    """One to six δ peaks and Lorentzians within ±3, at least 0.25 apart, in tau or in frequency."""
    rng = np.random.default_rng([17, seed])
    count, beta, error = rng.integers(1, 7), rng.choice([10.0, 40.0]), NOISE[seed % len(NOISE)]
    at = np.sort(rng.uniform(-3, 3 - 0.25 * (count - 1), count)) + 0.25 * np.arange(count)
    widths = 10 ** rng.uniform(-2, -0.5, count) * (rng.uniform(size=count) < rng.choice([0, 0.5, 1]))
    axis = Axis(np.linspace(0, beta, 121), beta) if seed % 2 else frequencies(beta, 100)
    g = PoleKernel.of(axis, 0.0).at(at - 1j * widths).real @ rng.dirichlet(np.full(count, 3))
    g += error * rng.standard_normal(g.size)
    values, seconds = timed(rational, unstack(g) if axis.matsubara else g, axis, default_grid(beta, 8, 301), error)
    is_right = np.count_nonzero(~np.isnan(values["pole_position"])) == count
    deviations = (values["pole_position"][:count] - at) / values["pole_position_std"][:count] if is_right else []
    trusted = not values["warnings"] & DOUBTS
    return {"noise": error, "trusted": trusted, "right count": is_right, "seconds": seconds, "deviations": deviations}


def lines(cases=150):
    table = pd.DataFrame([random_lines(seed) for seed in range(FIRST_SEED, FIRST_SEED + cases)])
    print(table.drop(columns="deviations").groupby("noise").mean().round(2))
    trusted = table[table.trusted]
    deviations = np.abs(np.concatenate(trusted.deviations.tolist()))
    print(f"{len(trusted)} fits raise no doubt, and {trusted['right count'].sum()} of them have the right count")
    yield at_least("share of their positions within two errors", (deviations < 2).mean(), 0.9)
    yield at_least("share of them with the right count", trusted["right count"].mean(), 0.9)


def continua():
    """The physical models with the noise and the bins of QMC, for which the method is not meant."""
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + 2 * len(MODELS)):
        case = physical_case(seed)
        axis, omega = Axis(case.tau, case.beta, case.statistics), default_grid(case.beta, case.omega_max, 501)
        values = rational(case.sample(seed), axis, omega)
        rows.append({"trusted": not values["warnings"] & DOUBTS, "error": distance(values["spectrum"], omega, case)})
    table = pd.DataFrame(rows)
    print(table.groupby("trusted").error.agg(["count", "median", "max"]).round(3))
    yield at_most("share with an error above 0.3 and no doubt", (table.trusted & (table.error > 0.3)).mean(), 0.05)


if __name__ == "__main__":
    threadpool_limits(1)
    sys.exit(run_sections({"aaa": beside_aaa, "lines": lines, "continua": continua}))
