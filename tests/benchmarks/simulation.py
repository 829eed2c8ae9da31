"""A simulation of 1000 worker threads on loopback, to see whether the client and the scheduler keep them busy.

The client, the scheduler, the tasks, their graphs and the store's scalars are real. All that a worker does within a
step is replaced by a sleep of the length that the real step takes here, so no results move between workers and no
chunk is written. A real cluster's network and file system may limit it sooner.
"""

import logging
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import slepdask
from slepdask import limits
from slepdask.batch.input import cutting, hashing
from slepdask.batch.spectra import graph, steps
from slepdask.batch.spectra import replicates as replicating
from slepdask.batch.spectra import scatter as scattering
from slepdask.batch.spectra.job import Fits, Replicates
from slepdask.cluster import reading
from slepdask.continuation.uncertainty import scatter
from slepdask.store.tiling import shape_of
from tests.benchmarks.measure import at_least, timed
from tests.benchmarks.stand_ins import many_series

PROCESSES = 4
slept = []  # on each worker


class Lengths(NamedTuple):
    """Seconds of processor time: for each series, or for each replicate."""

    digest: float
    fit: float
    write: float
    replicate: float  # solved and written
    sort: float
    tally: float  # read and counted
    collect: float


def real_lengths(frequencies, samples=2048):
    """From two real jobs in this process, of which one finds its quantiles in two passes."""
    spent, timed_steps = {}, [(hashing, "_hash"), (steps, "fit"), (steps, "write"), (graph, "replicates")]
    timed_steps += [(scattering, "at_once"), (scatter, "tally"), (scatter, "collect")]

    def clocked(name, function):
        def call(*args, **kwargs):
            start, result = time.process_time(), function(*args, **kwargs)
            spent[name] = min(spent.get(name, np.inf), time.process_time() - start)
            return result

        return call

    originals = [(module, name, getattr(module, name)) for module, name in timed_steps]
    originals += [(scatter, "HELD_ROWS", scatter.HELD_ROWS), (replicating, "HELD_BYTES", replicating.HELD_BYTES)]
    try:
        for module, name in timed_steps:
            setattr(module, name, clocked(name, getattr(module, name)))
        for _ in range(2):
            with tempfile.TemporaryDirectory() as folder:
                options = {"samples": samples, "omega_points": frequencies, "store": folder, "workers": 1}
                slepdask.continue_ensemble(many_series(1), **options)
            scatter.HELD_ROWS = replicating.HELD_BYTES = 0
    finally:
        for module, name, value in originals:
            setattr(module, name, value)
    of_replicates = (spent[name] / samples for name in ("replicates", "at_once", "tally", "collect"))
    return Lengths(spent["_hash"], spent["fit"], spent["write"] / 16, *of_replicates)  # most of a write is by chunk


def sleep_instead(lengths):
    """On a worker: replace every step."""

    def sleep(seconds, result=None):
        time.sleep(seconds)
        slept.append(seconds)
        return result

    def hashes(function, load, data):
        results = np.empty(load(data).part.shape, object)
        results.fill(hashing._Hashed("", np.empty(0), "", b"1"))
        return sleep(results.size * lengths.digest, results)

    def fit(job, box, wanted, load, data):
        return sleep(wanted.sum() * lengths.fit, Fits(job, box, {}, [], wanted, wanted))

    def replicates(starts, fits):
        return sleep(fits.wanted.sum() * fits.job.count(starts) * lengths.replicate, Replicates(starts, None))

    def one_pass(function, cell, fits, some, given):
        return sleep(fits.job.count(some.starts) * getattr(lengths, function.__name__))

    def write(job, position, *_):
        shape = shape_of(job.schema.chunks.box(position))
        return sleep(np.prod(shape) * lengths.write, {"status": np.ones(shape, np.int8)})

    cutting._apply, steps.fit, replicating.replicates, steps.write = hashes, fit, replicates, write
    steps.with_scatter = lambda fits, *_: sleep(fits.wanted.sum() * fits.job.samples * lengths.sort)
    steps.completed = lambda *_: None
    scattering._pass, scattering._pilot = one_pass, lambda *_: sleep(0.3)
    scattering._select = lambda *_: sleep(1.0)  # as long as it takes for 1e8 replicates
    scatter.add_tallies = scatter.join = scatter.bracket = lambda *_, **__: sleep(0.1)
    reading.read_on_worker = lambda data: data
    slept.clear()


def _busy(client, threads, text, lengths, g, **options):
    client.run(sleep_instead, lengths)
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        seconds = timed(lambda: slepdask.continue_ensemble(g, client=client, store=Path(folder), **options))[1]
    busy = sum(client.run(_seconds_slept).values()) / (threads * seconds)
    print(
        f"{text}: {seconds:.0f} s, of which the client and the scheduler computed for {time.process_time() - start:.0f}"
    )
    return at_least(f"simulation: share of {threads} threads that is busy on {text}", busy, 0.7)


def _seconds_slept():
    return sum(slept)


def _allowed(what, count):
    """Raise this limit if the job needs that, and say so."""
    limit, cure = limits.LIMITS[what]
    limits.LIMITS[what] = (max(count, limit), cure)
    return " (beyond the usual limit)" if count > limit else ""


def main(small=False):
    """Each job is made so large that it would take 100 s if all threads were always busy."""
    threads, seconds = (40, 5) if small else (1000, 100)
    lengths = real_lengths(501)
    print("real lengths in ms:", ", ".join(f"{name} {1e3 * value:.3g}" for name, value in lengths._asdict().items()))
    quiet = {"distributed.admin.low-level-log-length": 0, "distributed.worker.profile.enabled": False}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    local |= {"silence_logs": logging.CRITICAL}
    with (
        dask.config.set(quiet),
        LocalCluster(n_workers=PROCESSES, threads_per_worker=threads // PROCESSES, memory_limit=0, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        series = round(threads * seconds / (lengths.fit + 1000 * (lengths.replicate + lengths.sort)))
        text = f"{series} series of 1000 replicates" + _allowed("series", series)
        g = many_series(series)
        nothing = da.zeros(g.shape, chunks=(-1, 400, -1))  # lazy, as a large file is, and never looked at
        yield _busy(client, threads, text, lengths, g.copy(data=nothing))

        samples = round(threads * seconds / (lengths.replicate + lengths.tally + lengths.collect), -4)
        text = f"one series of {samples:.3g} replicates" + _allowed("replicates of a series", samples)
        yield _busy(client, threads, text, lengths, many_series(1), samples=int(samples), keep_samples=False)
