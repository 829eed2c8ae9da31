"""Small, large and disturbed jobs: `python -m tests.benchmarks.clusters [--small] [SECTION ...]`.

With `--small` each section runs at a toy size, which shows only that it works.
"""

import multiprocessing
import os
import shutil
import sys
import tarfile
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import slepdask
from slepdask.cluster.connection import connect
from tests.benchmarks import simulation
from tests.benchmarks.measure import at_least, at_most, command, in_turns, peak_bytes, run_sections, timed
from tests.benchmarks.stand_ins import many_series, replace_solves
from tests.cluster.faults import run_with_kills, save_input, values


def _in_new_process(function, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *args).result()


def call(small):
    """One series with 100 replicates, with no client and with a warm one."""
    job = partial(slepdask.continue_ensemble, slepdask.synthetic_ensemble(momenta=1), samples=100)
    with connect(workers=1) as client:
        job(), job(client=client)
        alone, warm = in_turns(2 if small else 9, lambda _: job(), lambda _: job(client=client))
    print(f"no client: {alone:.3f} s; a warm client: {warm:.3f} s")
    yield at_most("one series with no client against a warm client", alone / warm, 1.3)


def _write_with_stand_ins(series, store):
    replace_solves()
    slepdask.continue_ensemble(many_series(series), samples=20, store=store, workers=1)


def files(small):
    """The store is real, and its spectra are random numbers that stand in for the solves."""
    series = 300 if small else 2048
    with tempfile.TemporaryDirectory() as folder:
        _in_new_process(_write_with_stand_ins, series, store := Path(folder, "a.zarr"))
        count = sum(len(names) for _, _, names in os.walk(store))
        planned = [slepdask.plan_ensemble(many_series(n), samples=20).files for n in (series, 100_000)]
        assert planned[0] == count, "the plan counts the files"
        yield at_most(f"files of {series} series with 20 replicates", count, 1000)
        yield at_most("files of 100,000 series with 20 replicates, by the same plan", planned[1], 20_000)

        copy = xr.open_zarr(store)[["spectrum", "spectrum_std"]].drop_encoding().chunk(k=512)
        copy.to_zarr(Path(folder, "copy.zarr"), consolidated=False)
        for words, chunks in ("without Dask", None), ("with Dask", {}):
            ours = xr.open_zarr(store, chunks=chunks)
            theirs = xr.open_zarr(Path(folder, "copy.zarr"), chunks=chunks, consolidated=False)
            seconds = in_turns(
                15,
                lambda i, ours=ours: ours.spectrum.isel(omega=i).values,
                lambda i, theirs=theirs: theirs.spectrum.isel(omega=i).values,
                lambda i, ours=ours: ours.spectrum.isel(k=i).values,
            )
            print(
                "{}: one frequency {:.1f} ms, of the copy {:.1f} ms; one series {:.1f} ms".format(words, *1e3 * seconds)
            )
            yield at_most(
                f"one frequency of all series {words}, against a copy chunked by 512", seconds[0] / seconds[1], 10
            )


def _peak_memory(series, samples):
    """Of this process, which is the client, and of the larger of two workers, in MB."""
    with tempfile.TemporaryDirectory() as folder, connect(workers=2) as client:
        client.run(replace_solves)
        slepdask.continue_ensemble(many_series(series), samples=samples, store=folder, client=client)
        return np.array([peak_bytes(os.getpid()), max(map(peak_bytes, client.run(os.getpid).values()))]) / 1e6


def memory(small):
    """From 1e5 to 1e6 spectra, all kept, with their quantiles. Random numbers stand in for the solves."""
    spectra = (13_000, 26_000) if small else (100_000, 1_000_000)
    for name, sizes in {
        "replicates": [(1, n) for n in spectra],
        "series": [(n // 1000, 1000) for n in spectra],
    }.items():
        found = [_in_new_process(_peak_memory, *size) for size in sizes]
        for size, peaks in zip(sizes, found, strict=True):
            print("{} x {}: client {:.0f} MB, worker {:.0f} MB".format(*size, *peaks))
        yield at_most(f"more {name}, peak memory of client or worker", max(found[1] / found[0]), 1.3)


def update(small):
    """A tree of runs with 16 momenta each, in which one run gains bins. Default settings, by the command."""
    runs, g = 10 if small else 100, slepdask.synthetic_ensemble(momenta=2 if small else 16, bins=60)
    with tempfile.TemporaryDirectory() as name:

        def save(run, bins):
            (folder := Path(name, f"U{run}")).mkdir(exist_ok=True)
            values = g.values[:bins] * (1 + run / 100)
            np.savez(folder / "g.npz", g=values, tau=g.tau, beta=10, omega_max=5, statistics="fermion")

        for run in range(runs):
            save(run, 50)
        line = ["continue", f"{name}/U*/g.npz", "--stack", "U", "-o", f"{name}/a.zarr", "--update"]
        whole = timed(command, *line)[1]
        save(runs // 2, 60)
        one = timed(command, *line)[1]
    print(f"{runs} runs: {whole:.1f} s; one of them again: {one:.1f} s")
    yield at_most(f"updating one run of {runs}, against the whole job", one / whole, 0.1)


def _disturbed_jobs(folder):
    """For each kind: the store that it starts from, if any, its command, and whom to kill."""
    data = save_input(folder / "g.npz", momenta=6)
    with tarfile.open(Path(__file__).parents[1] / "store" / "format2.tar.xz") as archive:
        archive.extractall(folder / "old", filter="data")
    spectra = ["continue", data, "--method=spm", "--omega-points=101", "--block-size=50", "--window=-5:0"]
    command(*spectra, "--samples=500", "-o", folder / "few.zarr")
    command("basis", "--beta=2:150:75", "--omega-max=2", "-o", folder / "some.zarr")
    with np.load(data) as arrays:
        np.savez(folder / "fewer.npz", **dict(arrays) | {"g": arrays["g"][:, :3] * [[1], [1.01], [1]]})
    command(spectra[0], folder / "fewer.npz", *spectra[2:], "--samples=4000", "-o", folder / "outdated.zarr")
    bases = ["basis", "--beta=1:150:150", "--omega-max=2,3"]
    old = ["continue", folder / "old/g.npz", "--samples=6", "--omega-points=41", "--window=-5:0"]
    anyone, the_process = ["worker"] * 4 + ["job", "client"], ["job", "job", "job", "start"]
    return {
        "spectra": (None, [*spectra, "--samples=20000", "--workers=2"], anyone),
        "unkept": (None, [*spectra, "--samples=8000", "--no-keep-samples", "--workers=2"], anyone),
        "bases": (None, [*bases, "--workers=2"], anyone),
        "more replicates": (folder / "few.zarr", [*spectra, "--samples=2000", "--workers=1"], the_process),
        "update": (folder / "outdated.zarr", [*spectra, "--samples=4000", "--update", "--workers=2"], anyone),
        "more pairs": (folder / "some.zarr", [*bases, "--workers=2"], anyone),
        "migration": (folder / "old/unfinished.zarr", [*old, "--workers=1"], the_process),
    }


def kills(small):
    """SIGKILL for workers, clients and whole jobs at random moments. Every store must equal an undisturbed run's."""
    random, struck, stores = np.random.default_rng(0), Counter(), 0
    wanted, each = (7, 1) if small else (100, 15)
    with tempfile.TemporaryDirectory() as name:
        jobs, references = _disturbed_jobs(folder := Path(name)), {}

        def copy(start, store):
            return store if start is None else shutil.copytree(start, store)

        def rewriting():
            return sum(count for victim, count in struck.items() if "rewriting" in victim)

        # Whether a kill falls within a rewrite is chance, so those jobs go on until enough have.
        while struck.total() < wanted or (rewriting() < wanted // 10 and stores < 4 * len(jobs)):
            kinds = [kind for kind, (start, *_) in jobs.items() if start or struck.total() < wanted]
            kind = kinds[stores % len(kinds)]
            start, line, victims = jobs[kind]
            if kind not in references:
                command(*line, "-o", copy(start, folder / f"{kind}.zarr"))
                references[kind] = values(folder / f"{kind}.zarr")
            chosen = random.choice(victims, each).tolist()
            store = copy(start, folder / f"{stores}.zarr")
            struck.update(run_with_kills(line, store, references[kind], chosen, random, spread=0.2))
            stores += 1
    print(f"{stores} stores are identical to undisturbed ones, after these kills: {dict(struck)}")
    yield at_least("kills", struck.total(), wanted)
    yield at_least("of them while a store grew, was updated or changed its format", rewriting(), wanted // 10)


if __name__ == "__main__":
    if is_small := "--small" in sys.argv:
        sys.argv.remove("--small")
    sections = {"call": call, "files": files, "memory": memory, "update": update}
    sections |= {"simulation": simulation.main, "kills": kills}
    sys.exit(run_sections({name: partial(section, is_small) for name, section in sections.items()}))
