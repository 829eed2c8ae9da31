"""Whole jobs on physical spectra and real bins, from the command to the closed store, beside ana_cont."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from slepdask.continuation.data.measurement import Bins
from tests.benchmarks.ensembles import real, synthetic
from tests.benchmarks.measure import at_least, at_most, command, in_turns, timed
from tests.benchmarks.peers import AnaCont
from tests.engine import continued
from tests.family import default_grid
from tests.physical import MODELS

STEP = 3  # every third model is timed


def job(folder, samples, workers=1):
    options = ("--samples", samples, "--workers", workers, "--overwrite")
    command("continue", folder / "g.npz", "-o", folder / "out.zarr", *options)


def peer(ensemble, bins):
    return AnaCont(ensemble, bins, default_grid(ensemble.beta, ensemble.omega_max, 501))


def compared(measure):
    """Print the rows that `measure(ensemble, folder)` gives, and return the synthetic ones' mean ratio."""
    with tempfile.TemporaryDirectory() as folder:
        rows = {e.name: measure(e, Path(folder)) for e in synthetic(len(MODELS), STEP)}
        ratios = [row["ratio"] for row in rows.values()]
        rows["geometric mean"] = pd.DataFrame(rows.values()).agg(gmean).to_dict()
        rows |= {e.name: measure(e, Path(folder)) for e in real()}
    print(pd.DataFrame(rows).T.round(3).to_string(), f"\nthe worst ratio is {min(ratios):.4g}")
    return gmean(ratios)


def one_series(samples=10_000, theirs=4):
    def measure(ensemble, folder):
        ensemble.save(folder / "g.npz")
        solver, curves = peer(ensemble, ensemble.bins), Bins.of(ensemble.bins).draw(0, range(theirs))
        ours, solves = in_turns(1, lambda _: job(folder, samples), lambda _: list(map(solver.chi2kink, curves)))
        return {"job, s": ours, "chi2kink, s": solves / theirs, "ratio": solves / theirs * samples / ours}

    print(f"One series with {samples} replicates. ana_cont is set up once, and its time scaled up from {theirs}.")
    yield at_least("the default job against chi2kink for each replicate", compared(measure), 1000)


def many_series(series=256, samples=100, theirs=6):
    def measure(ensemble, folder):
        g = ensemble.save(folder / "g.npz", series)
        solvers, setting_up = timed(lambda: [peer(ensemble, g[:, i]) for i in range(theirs)])
        ours, solves = in_turns(1, lambda _: job(folder, samples), lambda _: [s.chi2kink() for s in solvers])
        ours, whole = ours / series, (setting_up + solves) / theirs
        return {
            "series, s": ours,
            "chi2kink, s": whole,
            "ratio": whole / ours,
            "without set-up": solves / theirs / ours,
        }

    print(f"{series} series with {samples} replicates. Each has errors of its own, so ana_cont is set up for each.")
    yield at_least("a series against one chi2kink solve with its set-up", compared(measure), 5)


def _bare(ensemble, count):
    with threadpool_limits(1):
        replicator = continued(ensemble.case, ensemble.bins)[1].replicator
        return timed(lambda: [len(replicator.replicates(seed, range(256))) for seed in range(count)])[1]


def two_workers(series=48, samples=10_000):
    ensemble = next(synthetic(1))
    with tempfile.TemporaryDirectory() as name:
        ensemble.save((folder := Path(name)) / "g.npz", series)
        one, two = (timed(job, folder, samples, workers)[1] for workers in (1, 2))
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        bare = partial(_bare, ensemble)
        list(pool.map(bare, [1, 1]))
        alone, together = pool.submit(bare, 200).result(), np.mean(list(pool.map(bare, [200, 200])))
    print(f"{series} series of {samples} replicates: {one:.0f} s on one worker, {two:.0f} s on two")
    print(f"two processes of the bare solver are {2 * alone / together:.2f} times as fast as one on this machine")
    yield at_least("two workers against one", one / two, 1.8)


def start():
    quickstart = Path(__file__).parents[2] / "jobs" / "quickstart.toml"
    with tempfile.TemporaryDirectory() as folder:
        seconds = in_turns(
            3, lambda _: command("--help"), lambda _: command("run", quickstart, "--overwrite", cwd=folder)
        )
    print(f"--help: {seconds[0]:.2f} s; the quickstart: {seconds[1]:.1f} s")
    yield at_most("seconds for --help", seconds[0], 0.3)
    yield at_most("seconds for the quickstart", seconds[1], 20)
