"""A simulation of 1000 worker threads on loopback, to see whether the client and the scheduler keep them busy.

The client, the scheduler, the tasks, their graphs and the store's table are real. All that a worker does within a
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
from slepdask.batch.job import Fits, Run

import slepdask
from slepdask import limits
from slepdask.batch import bands, tasks, tile_input
from slepdask.cluster import pool
from slepdask.continuation import fitting
from slepdask.continuation.uncertainty import scatter
from slepdask.store import slabs
from slepdask.store.tiling import shape_of
from tests.benchmarks.measure import at_least, timed
from tests.benchmarks.stand_ins import many_series

PROCESSES = 4
slept = []  # on each worker


class Lengths(NamedTuple):
    """Seconds of processor time: for each series, or for each replicate."""

    digest: float
    fit: float
    pack: float
    replicate: float  # solved and written
    sort: float
    tally: float  # read and counted
    collect: float


def real_lengths(frequencies, samples=2048):
    """From two real jobs in this process, of which one finds its bands in two passes."""
    spent, steps = {}, [(fitting, "digest"), (tasks, "fit"), (slabs, "pack"), (tasks, "replicates")]
    steps += [(bands, "at_once"), (scatter, "tally"), (scatter, "collect")]

    def clocked(name, function):
        def call(*args, **kwargs):
            start, result = time.process_time(), function(*args, **kwargs)
            spent[name] = min(spent.get(name, np.inf), time.process_time() - start)
            return result

        return call

    originals = [(module, name, getattr(module, name)) for module, name in steps]
    originals += [(scatter, "HELD_ROWS", scatter.HELD_ROWS), (tasks, "HELD_BYTES", tasks.HELD_BYTES)]
    try:
        for module, name in steps:
            setattr(module, name, clocked(name, getattr(module, name)))
        for _ in range(2):
            with tempfile.TemporaryDirectory() as folder:
                options = {"samples": samples, "omega_points": frequencies, "store": folder, "workers": 1}
                slepdask.continue_ensemble(many_series(1), **options)
            scatter.HELD_ROWS = tasks.HELD_BYTES = 0
    finally:
        for module, name, value in originals:
            setattr(module, name, value)
    of_replicates = (spent[name] / samples for name in ("replicates", "at_once", "tally", "collect"))
    return Lengths(spent["digest"], spent["fit"], spent["pack"] / 16, *of_replicates)  # most of a pack is by chunk


def sleep_instead(lengths):
    """On a worker: replace every step."""

    def sleep(seconds, result=None):
        time.sleep(seconds)
        slept.append(seconds)
        return result

    def rows(job, spans):
        return job.span(spans[-1]).stop - spans[0]

    def digests(function, load, data):
        shape = load(data).part.shape
        results = np.empty(shape, object)
        results.fill(("", (np.empty(0), "")))
        return sleep(results.size * lengths.digest, results)

    def whole_tiles(job, box, tiles, only, load, data):
        series = sum(np.prod(shape_of(job.schema.tiles.box(tile))) for tile in tiles)
        each = lengths.fit + job.samples * (lengths.replicate + lengths.sort)
        return sleep(series * each, [({}, None)] * len(tiles))

    def fit(job, tile, loaded):
        return sleep(lengths.fit, Fits(tile, job.schema.tiles.box(tile), {}, [], np.ones(1, bool), {}, False))

    def one_pass(function, cell, job, fits, run, given):
        return sleep(rows(job, run.spans) * getattr(lengths, function.__name__))

    def pack(writer, slab):
        shape = shape_of(writer.schema.slabs.box(slab))
        return sleep(np.prod(shape) * lengths.pack, {"status": np.ones(shape, np.int8)})

    tile_input._apply, tasks.continue_tiles, tasks.fit, slabs.pack = digests, whole_tiles, fit, pack
    tasks.replicates = lambda spans, job, *_, **__: sleep(rows(job, spans) * lengths.replicate, Run(spans, None))
    bands._pass, bands._pilot = one_pass, lambda cell, job, *_: sleep(0.3)
    bands._select = lambda *_: sleep(1.0)  # as long as it takes for 1e8 replicates
    scatter.add_tallies = scatter.join = scatter.bracket = lambda *_, **__: sleep(0.1)
    pool._read_and_call = lambda call, inputs: call(*inputs)
    tasks.finish = lambda *_: {}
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
    return at_least(f"simulation: share of {threads} threads that is busy on {text}", busy, 0.8)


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
