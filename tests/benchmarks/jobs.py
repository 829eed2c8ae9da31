"""Whole jobs on synthetic metals, from the command to the closed store."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client
from threadpoolctl import threadpool_limits

import slepdask
from slepdask.cluster.connection import local_cluster
from slepdask.cluster.environment import keep_freed_memory
from slepdask.continuation.data.measurement import Bins
from tests.benchmarks.measure import at_least, at_most, command, in_turns, timed
from tests.benchmarks.peers import AnaCont
from tests.engine import axis_and_grid, continued
from tests.family import metal_case


def save(case, folder, series):
    """A file with so many independent ensembles of the case; the first is returned too."""
    g = np.stack([case.sample(seed) for seed in range(1, series + 1)], axis=1)
    np.savez(folder / "g.npz", g=g, tau=case.tau, beta=case.beta, omega_max=case.omega_max, statistics="fermion")
    return g[:, 0].copy()


def job(folder, samples):
    command(
        "continue", folder / "g.npz", "-o", folder / "out.zarr", "--samples", samples, "--workers", 1, "--overwrite"
    )


def errors(case, folder, peers):
    with xr.open_zarr(folder / "out.zarr") as store:
        omega, ours = store.omega.values, store.spectrum.values[: len(peers)]
    return [np.mean([case.distance(omega, spectrum) for spectrum in side]) for side in (ours, peers)]


def one_series(samples=10_000, theirs=4):
    metal = metal_case()
    with tempfile.TemporaryDirectory() as name:
        bins = save(metal, folder := Path(name), 1)
        peer, curves = AnaCont(metal, bins, axis_and_grid(metal)[1]), Bins.of(bins).draw(0, range(7 * theirs))
        job(folder, 2)
        ours, solves = in_turns(7, lambda _: job(folder, samples), lambda i: list(map(peer.chi2kink, curves[i::7])))
        found = errors(metal, folder, [peer.chi2kink(bins.mean(axis=0))])
    print(f"slepdask: {ours:.2f} s for {samples} replicates; L1 error of the spectrum {found[0]:.3f}")
    print(f"ana_cont: {solves / theirs:.3f} s a chi2kink solve, set up once; L1 error {found[1]:.3f}")
    print(f"Its time is scaled up from {len(curves)} replicates.")
    yield at_least("the default job against chi2kink for each replicate", solves / theirs * samples / ours, 1000)


def many_series(series=256, samples=100, theirs=5):
    metal, spectra, solving = metal_case(), [], []
    omega = axis_and_grid(metal)[1]
    ensembles = [metal.sample(seed) for seed in range(1, 3 * theirs + 1)]

    def peer(i):
        for bins in ensembles[i * theirs :][:theirs]:  # each series has errors of its own, so a set-up of its own
            spectrum, seconds = timed(AnaCont(metal, bins, omega).chi2kink, bins.mean(axis=0))
            spectra.append(spectrum), solving.append(seconds)

    with tempfile.TemporaryDirectory() as name:
        save(metal, folder := Path(name), series)
        ours, whole = in_turns(3, lambda _: job(folder, samples), peer) / [series, theirs]
        found = errors(metal, folder, spectra)
    print(f"slepdask: {ours:.3f} s a series with {samples} replicates, on one worker; L1 error {found[0]:.3f}")
    print(f"ana_cont: {whole:.3f} s a series, {np.median(solving):.3f} s without its set-up; L1 error {found[1]:.3f}")
    yield at_least("a series against one chi2kink solve with its set-up", whole / ours, 5)


def _clock_the_engine():
    """On a worker: add up the time in means, replicates and their statistics. All else counts as overhead."""
    from slepdask.batch import fitting, tasks

    def clocked(function, sign=1):
        def call(*args):
            start = time.perf_counter()
            result = function(*args)
            tasks.engine_seconds += sign * (time.perf_counter() - start)
            return result

        return call

    tasks.engine_seconds = 0
    tasks.fit_mean, fitting.Fitted.replicates = clocked(tasks.fit_mean), clocked(fitting.Fitted.replicates)
    tasks.bands, tasks._Blocks.load = clocked(tasks.bands), clocked(tasks._Blocks.load, -1)  # `bands` calls `load`


def _bare(count):
    keep_freed_memory()
    with threadpool_limits(1):
        replicator = continued(metal := metal_case(), metal.sample(1))[1].replicator
        return timed(lambda: [len(replicator.replicates(seed, range(256))) for seed in range(count)])[1]


def two_workers(series=72, samples=10_000):
    def run(workers):
        with local_cluster(workers) as cluster, Client(cluster) as client:
            client.run(_clock_the_engine)
            slepdask.continue_ensemble(g, store=folder / f"{workers}.zarr", samples=samples, client=client)
            return sum(client.run(lambda: __import__("slepdask.batch.tasks").batch.tasks.engine_seconds).values())

    with tempfile.TemporaryDirectory() as name:
        save(metal_case(), folder := Path(name), series)
        g = slepdask.read(folder / "g.npz")
        (engine_one, one), (engine_two, two) = timed(run, 1), timed(run, 2)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(_bare, [1, 1]))
        alone, together = pool.submit(_bare, 200).result(), np.mean(list(pool.map(_bare, [200, 200])))
    print(f"{series} series of {samples} replicates, from the start: {one:.0f} s on one worker, {two:.0f} s on two")
    print(f"outside the numerics: {1 - engine_one / one:.1%} and {1 - engine_two / two / 2:.1%} of the workers' time")
    print(f"two processes of the bare solver are {2 * alone / together:.2f} times as fast as one on this machine")
    yield at_least("two workers against one", one / two, 1.8)
    yield at_most(
        "the share of Dask, the store and all else", max(1 - engine_one / one, 1 - engine_two / two / 2), 0.15
    )


def start():
    quickstart = Path(__file__).parents[2] / "jobs" / "quickstart.toml"
    with tempfile.TemporaryDirectory() as folder:
        seconds = in_turns(
            5, lambda _: command("--help"), lambda _: command("run", quickstart, "--overwrite", cwd=folder)
        )
    print(f"--help: {seconds[0]:.2f} s; the quickstart: {seconds[1]:.1f} s")
    yield at_most("seconds for --help", seconds[0], 0.3)
    yield at_most("seconds for the quickstart", seconds[1], 20)
