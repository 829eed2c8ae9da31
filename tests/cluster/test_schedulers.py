import contextlib
import os
import shutil
import socket
import ssl
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import slepdask
from slepdask import InputError, SlepdaskWarning
from slepdask.readers.arrays import lazy
from tests.cluster.faults import blocks_written, values
from tests.cluster.services import SLEPDASK, DaskCluster, certificates, family, listening, started, until

QUICK = {"method": "spm", "samples": 40, "block_size": 4, "omega_points": 61}


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.slow
def test_a_scheduler_and_two_workers(folder, shell, client, tls):
    g = slepdask.read(folder / "bins.npz")
    with DaskCluster(folder, certificates(folder / "tls") if tls else ()) as cluster:
        workers = [cluster.worker(), cluster.worker()]
        cluster.wait_for(2)
        if tls:
            shell("run", folder / "scheduler.toml")
            expected = slepdask.continue_ensemble(g, client=client)
        else:
            slepdask.continue_ensemble(g, store=folder / "spectra.zarr", scheduler=cluster.address, **QUICK)
            expected = slepdask.continue_ensemble(g, client=client, **QUICK)
        xr.testing.assert_identical(values(folder / "spectra.zarr"), expected)
        assert listening(p for process in (cluster.scheduler, *workers) for p in family(process)) == {"127.0.0.1"}
        if not tls:
            return
        certificates(folder / "other")
        stranger = {"tls_cert": folder / "other/cert.pem", "tls_key": folder / "other/key.pem"}
        for given in ({}, {"tls_ca_file": folder / "tls/ca.pem", **stranger}):
            with pytest.raises(InputError, match=r"cannot reach the scheduler at tls://.*--tls-cert"):
                slepdask.continue_ensemble(
                    g, store=folder / "no.zarr", scheduler=cluster.address, cluster=given | {"timeout": 1}
                )
        host, port = cluster.address.removeprefix("tls://").split(":")
        trusting = ssl.create_default_context(cafile=folder / "tls/ca.pem")
        trusting.check_hostname = False
        connection = socket.create_connection((host, int(port)), 10)
        with contextlib.suppress(ssl.SSLError, ConnectionError), trusting.wrap_socket(connection) as anonymous:
            assert anonymous.recv(1) == b""  # an accepted client is greeted
        until(
            lambda: "did not return a certificate" in (folder / "scheduler.log").read_text().replace("_", " ").lower()
        )
        assert not (folder / "no.zarr").exists()


@pytest.mark.slow
def test_a_worker_with_other_code_is_refused_before_the_store_is_made(folder):
    other = shutil.copytree(Path(slepdask.__file__).parent, folder / "other" / "slepdask")
    with (other / "errors.py").open("a") as file:
        file.write("# edited\n")
    g = slepdask.read(folder / "bins.npz")
    with DaskCluster(folder) as cluster:
        with pytest.raises(InputError, match="no worker came within"):
            slepdask.continue_ensemble(g, scheduler=cluster.address, cluster={"wait": 0.2})
        cluster.worker(env=os.environ | {"PYTHONPATH": str(other.parent)})
        with pytest.raises(InputError, match=r"a worker on .* has slepdask 0\..*; install slepdask 0\."):
            slepdask.continue_ensemble(g, store=folder / "a.zarr", cluster={"scheduler_file": cluster.file})
    assert not (folder / "a.zarr").exists()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.slow
def test_workers_need_the_store_but_not_the_input(folder, client, monkeypatch):
    """The worker has another, empty file system at `private`."""
    (private := folder / "private").mkdir()
    hidden = ["unshare", "--mount", "sh", "-c", f'mount -t tmpfs none {private} && exec "$@"', "sh"]
    if shutil.which("unshare") is None or subprocess.run([*hidden, "true"], capture_output=True).returncode:
        pytest.skip("hiding a folder from a worker needs a mount namespace")
    g = slepdask.read(shutil.copy(folder / "bins.npz", private))
    g.to_dataset(name="g").to_zarr(private / "bins.zarr")  # whose missing chunks would read as NaN
    expected = slepdask.continue_ensemble(g, client=client, store=private / "old.zarr", **QUICK).compute()
    monkeypatch.setattr(lazy, "CHUNK_BYTES", g[:, 0].nbytes)
    with DaskCluster(folder) as cluster:
        cluster.worker(before=hidden)
        for name in ("bins.npz", "bins.zarr"):
            with pytest.warns(SlepdaskWarning, match="the client reads it"):
                found = slepdask.continue_ensemble(
                    slepdask.read(private / name), store=folder / f"{name}.zarr", scheduler=cluster.address, **QUICK
                )
            np.testing.assert_array_equal(found.spectrum_samples, expected.spectrum_samples)
        with pytest.raises(InputError, match="not on a file system that all workers share"):
            slepdask.continue_ensemble(g, store=private / "old.zarr", scheduler=cluster.address, overwrite=True)
    xr.testing.assert_identical(values(private / "old.zarr"), expected)


@pytest.mark.slow
def test_a_killed_scheduler_ends_the_job_and_another_resumes_it(folder, client):
    store, settings = folder / "a.zarr", {"method": "spm", "samples": 1500, "block_size": 5, "omega_points": 61}
    command = [*SLEPDASK, "continue", folder / "bins.npz", "-o", store]
    command += [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    with DaskCluster(folder) as cluster:
        cluster.worker()
        with started([*command, "--scheduler-file", cluster.file], folder / "log") as job:
            until(lambda: len(blocks_written(store)) >= 5)
            cluster.scheduler.kill()
            assert job.wait(60) == 1
    assert "the connection to the scheduler was lost" in (folder / "log").read_text()
    assert "Traceback" not in (folder / "log").read_text()
    g = slepdask.read(folder / "bins.npz")
    resumed = slepdask.continue_ensemble(g, store=store, client=client, **settings)
    xr.testing.assert_identical(resumed.compute(), slepdask.continue_ensemble(g, client=client, **settings))
