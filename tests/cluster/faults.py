"""Jobs that are killed at random moments, until they finish."""

import contextlib
import os
import signal
import time

import numpy as np
import psutil
import xarray as xr

import slepdask
from slepdask.store.attributes import with_settings
from slepdask.store.opening import store_attributes
from slepdask.store.replacement import SUCCESSOR
from tests.cluster.services import SLEPDASK, family, started, until


def values(store):
    """As plain xarray reads them, with the settings as slepdask gives them."""
    found = xr.open_zarr(store).compute()
    return found.assign_attrs(with_settings(found.attrs))


def assert_no_false_result(store, reference):
    """Whatever can be read from an unfinished store is either blank or final, and a cell that is done is whole."""
    attrs = store_attributes(store) or {}
    if any(attrs.get(name) != reference.attrs[name] for name in ("fingerprint", "format_version")):
        return  # it is being made, or is still the store that the job is to replace
    found = values(store)
    done = found["status"] == 1
    for name, variable in found.data_vars.items():
        blank = (
            variable.isnull() if variable.dtype.kind in "fc" else variable == ("" if variable.dtype.kind in "OT" else 0)
        )
        assert ((variable == reference[name]) | (blank & (~done | reference[name].isnull()))).all(), name


def files_written(store):
    """How many files the store holds, metadata included."""
    return sum(len(files) for folder, _, files in os.walk(store) if not folder.endswith(("locks", "partial")))


def blocks_written(store):
    """The chunks of replicates, without the metadata beside them, each with its inode, which a rewrite changes."""
    return {file.name: file.stat().st_ino for file in store.glob("spectrum_samples/c.*")}


def workers_of(job):
    """The processes that run tasks: those below the client that listen on a port."""
    found = []
    for process in family(job)[1:]:
        with contextlib.suppress(psutil.NoSuchProcess):
            found += [process] * any(c.status == psutil.CONN_LISTEN for c in process.net_connections("inet"))
    return found


@contextlib.contextmanager
def held_still(job):
    """The job and its workers. On a busy machine a short job would otherwise end while its victim is looked for."""

    def send(number):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(job.pid, number)

    send(signal.SIGSTOP)
    try:
        yield
    finally:
        send(signal.SIGCONT)


def run_with_kills(arguments, store, reference, victims, random, spread):
    """Run the command until it finishes, with a SIGKILL for each of `victims` in turn. Returns those that struck.

    A victim is "worker", "client" (which leaves its workers behind), "job" (all at once) or "start" (the whole job,
    while it starts). Each falls within `spread` seconds after the store has next changed. One that falls
    while the store is being rewritten, for growth or from an earlier format, is returned as "job, rewriting" and so on.
    """
    victims, struck = list(victims), []
    while True:
        with started([*SLEPDASK, *arguments, "-o", store], store.with_suffix(".log")) as job:
            while victims and job.poll() is None:
                before = files_written(store)
                if victims[0] == "start":
                    time.sleep(random.uniform(0, 2))
                else:
                    until(lambda: files_written(store) != before or job.poll() is not None)  # noqa: B023
                    time.sleep(random.uniform(0, spread))
                with held_still(job):
                    workers = workers_of(job)
                    if job.poll() is not None or (victims[0] == "worker" and not workers):
                        continue
                    victim = victims.pop(0)
                    struck.append(victim + ", rewriting" * (store / SUCCESSOR).exists())
                    with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
                        if victim == "worker":
                            workers[random.integers(len(workers))].kill()
                            continue
                        job.kill() if victim == "client" else os.killpg(job.pid, signal.SIGKILL)
                job.wait()
                psutil.wait_procs(workers, timeout=1)
            if job.wait(300) == 0:
                break
            assert job.returncode == -signal.SIGKILL, store.with_suffix(".log").read_text()
        assert_no_false_result(store, reference)
    xr.testing.assert_identical(values(store), reference)
    assert slepdask.verify_store(store) == []
    assert "damaged" not in store.with_suffix(".log").read_text()
    return struck


def save_input(path, momenta=3, bins=24):
    g = slepdask.synthetic_ensemble(momenta=momenta, bins=bins, error=1e-3)
    np.savez(path, g=g.values, tau=g.tau, beta=10, omega_max=5, statistics="fermion")
    return path
