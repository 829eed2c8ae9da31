"""The error of each method with default settings, and how well the band holds the truth.

python -m tests.benchmarks.accuracy            on 64 ensembles of tests/left_out.py, beside ana_cont and ALPS
python -m tests.benchmarks.accuracy CASES      on so many of `ensembles`, whose models the priors were chosen on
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
from tests.benchmarks.peers import AnaCont, alps_maxent
from tests.engine import axis_and_grid, continued
from tests.family import KINDS, random_case
from tests.left_out import left_out_case

METHODS = ("auto", "dyson", "maxent", "spm")
PEERS = ("ana_cont", "ALPS")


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
    theirs = AnaCont(ensemble, ensemble.bins, omega).chi2kink(), alps_maxent(ensemble, omega)
    return row | {peer: case.distance(omega, spectrum) for peer, spectrum in zip(PEERS, theirs, strict=True)}


def left_out():
    for seed in range(64):
        name, case = left_out_case(seed)
        yield Ensemble.of(name, case, case.sample(seed))


def lines():
    for seed in range(FIRST_SEED, FIRST_SEED + 96):
        case = random_case(seed)
        yield Ensemble.of(KINDS[seed % len(KINDS)], case, case.sample(seed))


def main(argument=None):
    ensembles = left_out() if argument is None else lines() if argument == "--lines" else synthetic(int(argument))
    with get_context("spawn").Pool(initializer=threadpool_limits, initargs=(1,)) as pool:
        table = pd.DataFrame(pool.imap(judged, ensembles))
    errors = dict.fromkeys([*METHODS, *PEERS], lambda values: gmean(values.dropna()))
    summary = errors | {"held": "mean", "half width": "median"}
    parts = [table.groupby("model", sort=False), table.assign(model="all").groupby("model")]
    print(pd.concat([part.agg(summary) for part in parts]).round(3).to_string())
    for name, theirs in {**table[list(PEERS)], "the better peer": table[list(PEERS)].min(axis=1)}.items():
        ratios = (table.auto / theirs).dropna()
        larger = f"the larger in {(ratios > 1).mean():.0%} of the cases"
        print(f"auto's error over that of {name}: {gmean(ratios):.2f}, at most {ratios.max():.2f}, and {larger}")
    print("not converged:", table[list(errors)].isna().sum().to_dict())


if __name__ == "__main__":
    main(*sys.argv[1:])
