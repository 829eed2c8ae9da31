"""Do the bounds hold the truth, and do the bands match the real scatter? On random synthetic spectra.

python -m tests.benchmarks.calibration
"""

import numpy as np
import pandas as pd

from slepdask.cluster.connection import connect
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.uncertainty.bounds import FittingSet, Windows
from tests.engine import continued, problem_of
from tests.family import metal_case, random_case


def coverage(seed):
    """One ensemble, with a window around zero, one from zero and one anywhere."""
    case, rng = random_case(seed), np.random.default_rng(seed)
    case.bins = (10, 20, 100, 1000)[seed // 8 % 4]
    problem = problem_of(case, seed)
    windows = case.omega_max * np.array([(-0.1, 0.1), (0, 1), np.sort(rng.uniform(-0.8, 0.8, 2))])
    lower, upper = FittingSet.of(problem).bounds(Windows.of(list(map(tuple, windows)), problem.omega))
    truth = np.array([case.weight(*window) for window in windows])
    held = (lower - 1e-12 <= truth) & (truth <= upper + 1e-12)
    return {"bins": case.bins, "held": held.mean(), "all three held": held.all(), "width": upper - lower}


def scatter(seed, ensembles=24, samples=32):
    """The bands' width over the real scatter, both integrated over omega; the median over ensembles."""
    case = random_case(seed)
    spectra, bands = [], []
    for run in range(ensembles):
        omega, result = continued(case, case.sample([seed, run]))
        spectra.append(result.spectrum)
        bands.append(np.std(result.replicator.replicates(run, range(samples))[0], axis=0, ddof=1))
    weights = quadrature_weights(omega)
    ratios = np.array(bands) @ weights / (np.std(spectra, axis=0, ddof=1) @ weights)
    low, middle, high = np.quantile(ratios, [0.1, 0.5, 0.9])
    return {"seed": seed, "bins": case.bins, "10%": low, "median": middle, "90%": high}


def main():
    problem = problem_of(metal_case())
    for sharp in False, True:
        lower, upper = FittingSet.of(problem).bounds(Windows.of([(-0.4, 0.4), (0, 4)], problem.omega, sharp))
        print(f"metal, {'sharp' if sharp else 'default'} edges: widths {(upper - lower).round(3)}")
    with connect() as client:
        table = pd.DataFrame(client.gather(client.map(coverage, range(2000, 2416))))
        for bins, part in [*table.groupby("bins"), ("all", table)]:
            print(
                f"{bins} bins, {len(part)} ensembles: held {part.held.mean():.1%}, all three at once "
                f"{part['all three held'].mean():.1%}, median width {np.median(list(part.width)):.3f}"
            )
        print(pd.DataFrame(client.gather(client.map(scatter, range(4000, 4016)))).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
