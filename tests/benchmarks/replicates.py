"""The cost of one more replicate. Drawing it is left out on every side."""

import numpy as np
import pandas as pd
from scipy.stats import gmean

from slepdask.continuation import native
from slepdask.continuation.data.measurement import Bins
from tests.benchmarks.ensembles import synthetic
from tests.benchmarks.measure import at_least, in_turns, timed
from tests.benchmarks.peers import AnaCont
from tests.engine import ClarabelSpm, axis_and_grid, continued
from tests.physical import MODELS

OURS, THEIRS = 1024, 4  # replicates
METHODS = ("auto", "maxent", "spm")


def measure(ensemble):
    """The milliseconds that each solver takes for a replicate, and the GFLOP/s that ours reach."""
    times, rates = {}, {}
    for method in METHODS:
        replicator = continued(ensemble.case, ensemble.bins, method)[1].replicator
        drawn, before = replicator.compressed.draw(0, range(OURS)), native.multiply_adds
        seconds = timed(replicator.solve, drawn)[1]
        times[method], rates[method] = 1e3 * seconds / OURS, 2e-9 * (native.multiply_adds - before) / seconds
    clarabel, z = ClarabelSpm(replicator.estimator, None), drawn[:THEIRS, :-1] + replicator.offset
    times["Clarabel"] = 1e3 * timed(lambda: list(map(clarabel.solve, z)))[1] / THEIRS
    ana_cont = AnaCont(ensemble, ensemble.bins, axis_and_grid(ensemble.case)[1])
    ana_cont.chi2kink()
    curves = Bins.of(ensemble.bins).draw(0, range(THEIRS))
    times["ana_cont"] = 1e3 * timed(lambda: list(map(ana_cont.warm, curves)))[1] / THEIRS
    return times, rates


def main():
    times, rates = map(pd.DataFrame, zip(*map(measure, synthetic(len(MODELS))), strict=True))
    square = np.ones((1500, 1500))
    rate = 2e-9 * len(square) ** 3 / in_turns(5, lambda _: square @ square)[0]
    typical = times.agg(gmean)
    table = {"ms": typical, "ms at worst": times.max(), "share of the product rate": rates.agg(gmean) / rate}
    print(pd.DataFrame(table).round(3).to_string(), f"\nOne core multiplies matrices at {rate:.0f} GFLOP/s.")
    yield at_least("maxent against ana_cont's warm solve", typical["ana_cont"] / typical["maxent"], 200)
    yield at_least("spm against Clarabel", typical["Clarabel"] / typical["spm"], 50)
