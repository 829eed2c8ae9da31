"""Do better data ever give a worse spectrum or a worse verdict?

python -m tests.benchmarks.precision [--first SEED] [--spectra N] [--forms bins mean]

Synthetic physical spectra are continued with default settings, as the same noise is scaled from 1e-3 down to 1e-10.
The target is that the mean error never rises by more than 10% in a decade, and that no verdict gets worse. A missed
target exits with 1.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import slepdask
from tests.physical import MODELS, model_name, physical_case

NOISE = 10.0 ** -np.arange(3, 11)
STRIDE = 8  # through the models, so that ten spectra are of all groups
BINS = 50
MOST_RISE = 1.1


def continued(seed, form, noise):
    """The relative L1 error and the verdict, for bins or for their mean with its errors."""
    case = physical_case(seed)
    case.bins, case.error = BINS, noise * case.exact.max()
    if form == "mean":
        case.rho = 0  # errors alone cannot state a correlation
    bins = case.sample(seed)
    given = {"g": bins} if form == "bins" else {"g": bins.mean(axis=0), "error": case.error}
    result = slepdask.continue_ensemble(
        **given, tau=case.tau, beta=case.beta, statistics=case.statistics, samples=0, workers=1
    )
    row = {"form": form, "model": model_name(seed), "noise": f"{noise:.0e}", "verdict": int(result.verdict)}
    return row | {"error": case.distance(result.omega.values, result.spectrum.values)}


def meets_target(table):
    errors, verdicts = (table.pivot_table(name, "model", "noise", sort=False) for name in ("error", "verdict"))
    errors.loc["mean"] = mean = errors.mean(skipna=False)
    rise, worse = (mean.values[1:] / mean.values[:-1]).max(), int((np.diff(verdicts) > 0).sum())
    print(errors.round(3).to_string(), verdicts.astype(int).to_string(), sep="\n\n")
    print(f"{table.form.iloc[0]}: the mean error rises by at most {rise - 1:.1%}; {worse} verdicts get worse\n")
    return rise <= MOST_RISE and not worse


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=300 * len(MODELS))
    parser.add_argument("--spectra", type=int, default=10)
    parser.add_argument("--forms", nargs="*", default=["bins", "mean"])
    options = parser.parse_args()
    threadpool_limits(1)
    warnings.simplefilter("ignore", slepdask.SlepdaskWarning)
    seeds = range(options.first, options.first + STRIDE * options.spectra, STRIDE)
    tables = (pd.DataFrame(continued(s, form, noise) for s in seeds for noise in NOISE) for form in options.forms)
    missed = [table.form.iloc[0] for table in tables if not meets_target(table)]
    sys.exit(f"targets missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
