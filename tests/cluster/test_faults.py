import os
import re
import resource
import signal

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import slepdask
from slepdask import InputError, StoreError
from slepdask.cli import main
from tests.cluster.faults import assert_no_false_result, blocks_written, run_with_kills, values
from tests.cluster.services import SLEPDASK, started, until

SETTINGS = {"method": "spm", "samples": 4000, "block_size": 20, "omega_points": 61}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in SETTINGS.items()]


@pytest.fixture
def job(folder, client):
    return lambda **more: slepdask.continue_ensemble(
        slepdask.read(folder / "bins.npz"), client=client, **SETTINGS | more
    )


@pytest.mark.slow
def test_spectra_survive_kills(folder, job):
    command, victims = ["continue", folder / "bins.npz", *FLAGS, "--workers=2"], ["worker", "job", "client", "worker"]
    assert run_with_kills(command, folder / "a.zarr", job(), victims, np.random.default_rng(0), 0.03) == victims


@pytest.mark.slow
def test_bases_survive_kills(folder, client):
    reference = slepdask.build_bases(np.arange(1, 61), 3, client=client).load()
    command, victims = ["basis", "--beta=1:60:60", "--omega-max=3", "--workers=2"], ["job", "worker"]
    assert run_with_kills(command, folder / "a.zarr", reference, victims, np.random.default_rng(0), 0.03) == victims


@pytest.mark.slow
def test_a_running_job_shows_its_progress_keeps_others_out_and_stops_on_ctrl_c(folder, job):
    store = folder / "a.zarr"
    with started(
        [*SLEPDASK, "continue", folder / "bins.npz", *FLAGS, "--workers=1", "-o", store], folder / "log"
    ) as first:
        until(lambda: len(blocks_written(store)) >= 10)
        first.send_signal(signal.SIGSTOP)
        paused = blocks_written(store)
        shown = CliRunner().invoke(main, ["info", str(store)]).stdout
        assert re.search(f"running: process {first.pid} on .*, \\d+ of 12003 spectra", shown)
        with pytest.raises(InputError, match=f"another job \\(process {first.pid}"):
            job(store=store, overwrite=True)
        os.killpg(first.pid, signal.SIGINT)  # as a terminal does; sent first, so that the job cannot finish before it
        first.send_signal(signal.SIGCONT)
        assert first.wait(60) == 1
    assert (folder / "log").read_text().endswith("interrupted; the same command resumes a job\n")
    assert "Traceback" not in (folder / "log").read_text()
    assert "running: process" not in CliRunner().invoke(main, ["info", str(store)]).stdout
    interrupted = blocks_written(store)
    xr.testing.assert_identical(job(store=store).compute(), job())
    assert paused.items() <= interrupted.items()  # the interruption lost no block
    assert interrupted.items() < blocks_written(store).items()  # the second job added blocks, and solved none again


@pytest.mark.slow
def test_a_full_disk_stops_the_job_and_loses_nothing(folder, job, client):
    def allow(size):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    small = {"method": "maxent", "samples": 40, "block_size": 4, "quantiles": np.linspace(0, 1, 300)}
    client.run(allow, 250_000)  # the replicates fit, and the quantiles do not
    try:
        with pytest.raises(StoreError, match="File too large; mend that, and the same command resumes"):
            job(store=folder / "a.zarr", **small)
    finally:
        client.run(allow, resource.RLIM_INFINITY)
    assert_no_false_result(folder / "a.zarr", reference := job(**small))
    assert values(folder / "a.zarr").spectrum_samples.notnull().any()
    xr.testing.assert_identical(job(store=folder / "a.zarr", **small).compute(), reference)
