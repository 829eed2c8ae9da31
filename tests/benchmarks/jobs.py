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
    """Into a new store, which stays until the folder goes, so that removing it is not timed."""
    output = Path(tempfile.mkdtemp(dir=folder)) / "out.zarr"
    command("continue", folder / "g.npz", "-o", output, "--samples", samples, "--workers", workers)


def peer(ensemble, bins):
    return AnaCont(ensemble, bins, default_grid(ensemble.beta, ensemble.omega_max, 501))


def compared(measure):
    """Print the rows that `measure(ensemble, folder)` gives. Returns the synthetic ones' means, and the real ones."""

    def row(ensemble):
        with tempfile.TemporaryDirectory() as folder:
            return measure(ensemble, Path(folder))

    table = pd.DataFrame({e.name: row(e) for e in synthetic(len(MODELS), STEP)}).T
    means, worst = table.agg(gmean), table.filter(like="ratio").min()
    of_real = {e.name: row(e) for e in real()}
    others = pd.DataFrame({"geometric mean": means, "the worst ratio": worst} | of_real)
    print(pd.concat([table, others.T]).round(3).to_string(na_rep=""))
    return means, of_real


def one_series(samples=10_000, rounds=5):
    def measure(ensemble, folder):
        ensemble.save(folder / "g.npz")
        solver, curves = peer(ensemble, ensemble.bins), Bins.of(ensemble.bins).draw(0, range(rounds))
        ours, theirs = in_turns(rounds, lambda _: job(folder, samples), lambda i: solver.chi2kink(curves[i]))
        return {"job, s": ours, "chi2kink, s": theirs, "ratio": samples * theirs / ours}

    print(f"One series with {samples} replicates. ana_cont is set up once, and its median time is scaled up.")
    means, others = compared(measure)
    yield at_least("the default job against chi2kink at its best for each replicate", means["ratio"], 1000)
    for name, row in others.items():
        yield at_least(f"the same on {name}", row["ratio"], 500)


def many_series(series=256, samples=100, rounds=3):
    def measure(ensemble, folder):
        g = ensemble.save(folder / "g.npz", series)

        def three_solves(turn):
            return [peer(ensemble, g[:, i]).chi2kink() for i in range(3 * turn, 3 * turn + 3)]

        ours, theirs = in_turns(rounds, lambda _: job(folder, samples), three_solves) / [series, 3]
        return {"series, s": ours, "chi2kink, s": theirs, "ratio": theirs / ours}

    print(f"{series} series with {samples} replicates. Each has errors of its own, so ana_cont is set up for each.")
    yield at_least("a series against one chi2kink solve with its set-up", compared(measure)[0]["ratio"], 5)


def _bare(ensemble, count):
    with threadpool_limits(1):
        replicator = continued(ensemble.case, ensemble.bins)[1].replicator
        return timed(lambda: [len(replicator.replicates(seed, range(256))) for seed in range(count)])[1]


def two_workers(series=64, samples=10_000, rounds=3):
    ensemble = next(synthetic(1))

    def seconds(workers):
        with tempfile.TemporaryDirectory() as name:  # each store has gigabytes
            ensemble.save((folder := Path(name)) / "g.npz", series)
            return timed(job, folder, samples, workers)[1]

    times = np.array([[seconds(1), seconds(2)] for _ in range(rounds)])
    one, two = np.median(times, axis=0)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        bare = partial(_bare, ensemble)
        list(pool.map(bare, [1, 1]))
        alone, together = pool.submit(bare, 200).result(), np.mean(list(pool.map(bare, [200, 200])))
    print(f"{series} series of {samples} replicates: {one:.0f} s on one worker, {two:.0f} s on two")
    print("the rounds' ratios:", (times[:, 0] / times[:, 1]).round(2))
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
