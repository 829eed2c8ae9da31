"""How many of the dips that the estimate shows are resolved, if they are true and if they are false?

python -m tests.benchmarks.dips [CASES]
"""

import sys
from itertools import pairwise

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from slepdask.continuation.axis import Axis
from slepdask.results.derived.peaks import find_peaks, resolved_dips
from tests.benchmarks.measure import at_least, at_most, timed
from tests.family import default_grid
from tests.matrices import fit_matrix
from tests.physical import physical_case

FIRST_SEED = 2000  # no constant was set on these
TRUE_DEPTH = 0.02  # of the lower of the two maxima beside it; a shallower dip in the truth counts as none
SEARCH = {"count": 4, "prominence": 0.05}


def depth(truth):
    """That of the deepest dip."""
    lower_side = np.minimum(np.maximum.accumulate(truth), np.maximum.accumulate(truth[::-1])[::-1])
    return ((lower_side - truth) / np.maximum(lower_side, 0.01 * truth.max())).max()


def continued(seed, method, bins=None):
    case = physical_case(seed)
    case.bins = bins or case.bins
    axis, omega = Axis(case.tau, case.beta, case.statistics), default_grid(case.beta, case.omega_max, 501)
    return case, omega, fit_matrix(case.sample(seed)[:, None, None], axis, omega=omega, method=method).values[0]


def dips(case, omega, values):
    """A row for each dip. It is true if the truth has one between the half heights outside the two peaks."""
    if "status" in values:
        return []
    spectrum, rows = values["spectrum"], []
    arguments = (spectrum, values["fitting_set"], values["verdict"])
    resolved, seconds = timed(lambda: resolved_dips(*arguments, omega=omega, ends=(False, False), **SEARCH))
    for (left, right), found in zip(pairwise(find_peaks(spectrum, **SEARCH)), resolved, strict=False):
        low = left.first + np.flatnonzero(spectrum[left.first :] >= spectrum[left.top] / 2)[0]
        high = np.flatnonzero(spectrum[: right.last + 1] >= spectrum[right.top] / 2)[-1]
        truth = case.spectrum[(omega[max(low - 1, 0)] <= case.omega) & (case.omega <= omega[high:][:2][-1])]
        rows.append({"true": depth(truth) > TRUE_DEPTH, "resolved": found, "seconds": seconds})
    return rows


def main(cases=150):
    """The default job, and for more false dips `spm`, which ripples, on as few as 10 bins."""
    targets = []
    for method, bins in ("auto", None), ("spm", 10):
        seeds = range(FIRST_SEED, FIRST_SEED + cases)
        table = pd.DataFrame([row for seed in seeds for row in dips(*continued(seed, method, bins))])
        true, false = table.resolved[table.true], table.resolved[~table.true]
        print(
            f"{method}, {bins or '20 to 1000'} bins: resolved {true.sum()} of {true.size} true dips and "
            f"{false.sum()} of {false.size} false ones; median {1e3 * table.seconds.median():.0f} ms a series"
        )
        targets.append(at_most(f"{method}, false dips resolved", false.sum() / max(false.size, 1), 0.02))
        if method == "auto":
            targets.append(at_least("auto, true dips resolved", true.mean(), 0.5))
    for met, text in targets:
        print("met   " if met else "MISSED", text)
    return int(not all(met for met, _ in targets))


if __name__ == "__main__":
    threadpool_limits(1)
    sys.exit(main(*map(int, sys.argv[1:])))
