"""The error of each method with default settings, and how well the band holds the truth.

python -m tests.benchmarks.accuracy [CASES]    on so many ensembles of `ensembles`, beside ana_cont
python -m tests.benchmarks.accuracy --lines    on 96 synthetic spectra of tests/family.py, half of them simple lines
"""

import sys
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.methods.estimator import NotConvergedError
from tests.benchmarks.ensembles import FIRST_SEED, Ensemble, synthetic
from tests.benchmarks.peers import AnaCont
from tests.engine import axis_and_grid, continued
from tests.family import KINDS, random_case

METHODS = ("auto", "dyson", "maxent", "spm")


def judged(ensemble):
    """Relative L1 errors, and for `auto` the share of the true weight in its band and the band's width."""
    case, row = ensemble.case, {"model": ensemble.name}
    omega = axis_and_grid(case)[1]
    truth, weights = np.interp(omega, case.omega, case.spectrum), quadrature_weights(omega)
    for method in METHODS:
        try:
            result = continued(case, ensemble.bins, method)[1]
        except NotConvergedError:
            continue
        row[method] = case.distance(omega, result.spectrum)
        if method == "auto":
            lower, upper = result.band
            row["held"] = np.average((lower <= truth) & (truth <= upper), weights=truth * weights)
            row["half width"] = (upper - lower) @ weights / 2 / (np.abs(result.spectrum - truth) @ weights)
    return row | {"ana_cont": case.distance(omega, AnaCont(ensemble, ensemble.bins, omega).chi2kink())}


def lines():
    for seed in range(FIRST_SEED, FIRST_SEED + 96):
        case = random_case(seed)
        yield Ensemble.of(KINDS[seed % len(KINDS)], case, case.sample(seed))


def main(argument="216"):
    with get_context("spawn").Pool(initializer=threadpool_limits, initargs=(1,)) as pool:
        table = pd.DataFrame(pool.imap(judged, lines() if argument == "--lines" else synthetic(int(argument))))
    errors = dict.fromkeys([*METHODS, "ana_cont"], lambda values: gmean(values.dropna()))
    summary = errors | {"held": "mean", "half width": "median"}
    parts = [table.groupby("model", sort=False), table.assign(model="all").groupby("model")]
    print(pd.concat([part.agg(summary) for part in parts]).round(3).to_string())
    ratios = (table.auto / table.ana_cont).dropna()
    print(f"auto's error over ana_cont's: {gmean(ratios):.2f}, at most {ratios.max():.2f}")
    print(f"auto's is the larger in {(ratios > 1).mean():.0%} of the cases")
    print("not converged:", table[list(errors)].isna().sum().to_dict())


if __name__ == "__main__":
    main(*sys.argv[1:])
