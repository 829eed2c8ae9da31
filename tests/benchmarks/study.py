"""A whole study: `python -m tests.benchmarks.study [files] [stars]`. A missed target exits with 1."""

import multiprocessing
import os
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from distributed import Client

import slepdask
from slepdask.cluster.connection import local_cluster
from tests.benchmarks.measure import at_least, at_most, peak_bytes, run_sections, timed
from tests.readers.samples import noisy, pole

BETAS, BINS, TIMES = range(1, 11), 500, 41
HALF_FILLED = Path(__file__).parents[3] / "shared/data/alf_2d/half_beta4/data.h5"
WINDOWS = ["-12:-3", "-3:-1", "-1:1", "1:3", "3:12"]


def write_runs(folder, count):
    """Synthetic runs, with one series each and a number of bins that differs."""
    for number in range(count):
        u, beta = number // len(BETAS), BETAS[number % len(BETAS)]
        tau = np.linspace(0, beta, TIMES)
        values = noisy(pole(tau, u / 50, beta) / 2 + pole(tau, -1, beta) / 2, BINS - number % 7, 3e-2, number)
        (path := folder / f"U{u}/beta{beta}/g.npz").parent.mkdir(parents=True)
        np.savez(path, g=values, tau=tau, statistics="fermion")


def whole_job(folder):
    """In a fresh process: how often it opens a run's file itself, its peak memory, and the series that are done."""
    opened = []
    sys.addaudithook(lambda event, args: event == "open" and str(args[0]).endswith("g.npz") and opened.append(1))
    warnings.simplefilter("ignore", slepdask.SlepdaskWarning)
    with local_cluster(2) as cluster, Client(cluster) as client:
        g = slepdask.read(folder / "U*/beta*/g.npz", stack="U,beta", client=client)
        options = {"method": "spm", "samples": 0, "omega_max": 5, "omega_points": 101}
        store = slepdask.continue_ensemble(g, store=folder / "out.zarr", client=client, **options)
        return len(opened), peak_bytes(os.getpid()), int((store.status == 1).sum())


def files():
    print("files  input MB  opened by the client  client's peak MB  seconds")
    peaks, opened = [], 0
    for count in (100, 1000):
        with (
            tempfile.TemporaryDirectory() as name,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        ):
            write_runs(folder := Path(name), count)
            size = sum(path.stat().st_size for path in folder.rglob("g.npz"))
            (own, peak, done), seconds = timed(lambda: pool.submit(whole_job, folder).result())
        assert done == count
        print(f"{count:5}{size / 1e6:10.0f}{own:22}{peak / 1e6:18.0f}{seconds:9.1f}", flush=True)
        peaks.append(peak)
        opened += own
    yield at_most("files that the client opens", opened, 0)
    yield at_most("the client's peak memory with 1000 files over that with 100", peaks[1] / peaks[0], 1.2)


def stars():
    """A real run of the half-filled Hubbard model on 4 x 4 sites, averaged over its stars and not."""
    g = slepdask.read(HALF_FILLED)
    averaged = slepdask.average(g, "symmetry")
    with warnings.catch_warnings(action="ignore", category=slepdask.SlepdaskWarning):
        options = {"omega_max": 12, "samples": 200, "windows": WINDOWS, "workers": 1}
        single, star = (slepdask.continue_ensemble(data, **options) for data in (g, averaged))

    def invariants(spectra):
        return np.sort(np.abs([spectra.kx, spectra.ky]).round(6), axis=0).T.tolist()

    theirs = star.isel(k=[invariants(star).index(pair) for pair in invariants(single)]).assign_coords(k=single.k)
    overlaps = (theirs.window_lower <= single.window_upper) & (single.window_lower <= theirs.window_upper)
    yield star.sizes["k"] == 6, f"stars: {star.sizes['k']} (target: 6)"
    yield at_least(f"share of {overlaps.size} bounds that overlap their star's", float(overlaps.mean()), 1)
    for name in ("window_std", "spectrum_std"):
        yield at_most(
            f"the stars' mean {name} over their members'", float(theirs[name].mean() / single[name].mean()), 1
        )


if __name__ == "__main__":
    sys.exit(run_sections({"files": files, "stars": stars}))
