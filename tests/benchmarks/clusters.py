"""Large and disturbed jobs: `python -m tests.benchmarks.clusters [growth | scheduler | kills]`."""

import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from slepdask.cluster.connection import connect
from slepdask.cluster.pool import Pool, Task
from tests.benchmarks.jobs import save
from tests.benchmarks.measure import at_least, at_most, command, peak_bytes, run_sections, timed
from tests.cluster.faults import run_with_kills, save_input, values, workers_of
from tests.cluster.services import SLEPDASK, started
from tests.family import metal_case


def _watched(folder, samples):
    """Seconds, and the peak memory of the client and of the largest worker."""
    line = [*SLEPDASK, "continue", folder / "g.npz", "-o", folder / "out.zarr", "--samples", samples, "--workers", 2]
    start, client, worker, workers = time.perf_counter(), 0, 0, []
    with started(line, folder / "log") as job:
        while job.poll() is None:
            workers = workers if len(workers) == 2 else workers_of(job)
            client, worker = max(client, peak_bytes(job.pid)), max([worker, *(peak_bytes(w.pid) for w in workers)])
            time.sleep(0.05)
        assert job.returncode == 0, (folder / "log").read_text()
    return np.array([time.perf_counter() - start, client / 1e6, worker / 1e6])


def growth():
    """From 1e5 to 1e6 spectra of the default method, all kept, with their quantiles."""
    for name, sizes in {"replicates": [(1, 10**5), (1, 10**6)], "series": [(100, 1000), (1000, 1000)]}.items():
        found = []
        for series, samples in sizes:
            with tempfile.TemporaryDirectory() as folder:
                case = metal_case()
                case.bins = 1000 if series == 1 else 200
                save(case, Path(folder), series)
                found.append(_watched(Path(folder), samples))
            print(f"{series} x {samples}:", "{:.1f} s; client {:.0f} MB, worker {:.0f} MB".format(*found[-1]))
        seconds, *memory = found[1] / found[0]
        yield at_most(f"ten times the {name}, time", seconds, 11)
        yield at_most(f"ten times the {name}, peak memory of client or worker", max(memory), 1.3)


def scheduler(count=2000):
    """CPU time of the process with the client and the scheduler, for tasks that carry data and do nothing."""
    with connect(workers=2) as client:
        pool = Pool(client)
        for size in (0, 400_000, 3_200_000):
            tasks = (Task("idle", partial(len, bytes(size)), lambda _: None) for _ in range(count))
            before = sum(psutil.Process().cpu_times()[:2])
            wall = timed(pool.run, tasks)[1] / count
            cost = (sum(psutil.Process().cpu_times()[:2]) - before) / count
            print(f"{size / 1e6:g} MB a task: {1e3 * cost:.2f} ms of CPU, {1e3 * wall:.2f} ms on the clock")
    return []


def kills(stores=6, each=7):
    """Kill workers, clients and whole jobs at random moments; every store must equal an undisturbed run's."""
    random, struck = np.random.default_rng(0), Counter()
    with tempfile.TemporaryDirectory() as name:
        data = save_input((folder := Path(name)) / "g.npz", momenta=6)
        spectra = ["continue", data, "--samples=4000", "--block-size=50", "--window=-5:0"]
        jobs = [spectra, [*spectra, "--no-keep-samples"], ["basis", "--beta=1:150:150", "--omega-max=2,3"]]
        for i, job in enumerate(jobs):
            command(*job, "-o", folder / f"reference{i}.zarr")
        for n in range(stores):
            i, victims = n % len(jobs), random.choice(["worker", "worker", "job", "client", "start"], each).tolist()
            reference = values(folder / f"reference{i}.zarr")
            struck.update(
                run_with_kills([*jobs[i], "--workers=2"], folder / f"{n}.zarr", reference, victims, random, 0.4)
            )
    print(f"{stores} stores are identical to undisturbed ones, after these kills: {dict(struck)}")
    yield at_least("kills", struck.total(), 30)


if __name__ == "__main__":
    sys.exit(run_sections({"growth": growth, "scheduler": scheduler, "kills": kills}))
