import os
import socket
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import dask
import dask_jobqueue  # noqa: F401  # whose defaults must be in Dask's configuration before a test changes it
import psutil
import pytest
import xarray as xr

import slepdask
from slepdask import InputError
from slepdask.cluster import queues
from slepdask.cluster.jobqueue import replacing
from slepdask.cluster.jobqueue.job_states import job_states
from slepdask.cluster.settings import ClusterSettings
from tests.cluster import services
from tests.cluster.faults import blocks_written, values
from tests.cluster.services import SLEPDASK, family, listening, started, until

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture(scope="module")
def slurm():
    if reason := services.slurm_is_missing():
        (pytest.fail if os.environ.get("SLEPDASK_NEEDS_SLURM") else pytest.skip)(reason)
    with services.slurm() as running:
        yield running


@pytest.mark.slow
def test_slurm_workers_come_are_killed_and_are_replaced(slurm, folder, client):
    env, ask, daemons = slurm
    job_file, store = folder / "slurm.toml", folder / "spectra.zarr"
    long_enough = job_file.read_text().replace("samples = 2000", "samples = 12000")  # to be scaled and killed
    job_file.write_text("block_size = 64\n" + long_enough + 'host = "127.0.0.1"\n')
    with started([*SLEPDASK, "run", job_file], folder / "log", env=env, cwd=folder.parent) as job:
        until(lambda: len(blocks_written(store)) >= 2 or job.poll() is not None)
        first = until(lambda: jobs if len(jobs := ask("squeue", "-h", "-o", "%i")) == 2 else job.poll())
        workers = [
            p for p in psutil.process_iter(["cmdline"]) if "tls://127.0.0.1" in " ".join(p.info["cmdline"] or [])
        ]
        assert workers, (folder / "log").read_text()
        assert listening(p for process in (job, *daemons, *workers) for p in family(process)) == {"127.0.0.1"}
        ask("scancel", "--full", "--signal=KILL", *first)
        assert job.wait(120) == 0, (folder / "log").read_text()
    assert len(list((folder / "logs").glob("*.err"))) > 2
    until(lambda: not ask("squeue", "-h"))
    samples = tomllib.loads(job_file.read_text())["samples"]
    g = slepdask.read(folder / "bins.npz")
    xr.testing.assert_identical(
        values(store), slepdask.continue_ensemble(g, client=client, samples=samples, block_size=64)
    )


@pytest.mark.slow
def test_a_job_that_slurm_refuses_is_reported(slurm, folder, shell):
    (folder / "site.toml").write_text('[cluster]\nkind = "slurm"\nworkers = 1\nqueue = "nowhere"\nhost = "127.0.0.1"\n')
    line = ["continue", folder / "bins.npz", "-o", "a.zarr", "--cluster", folder / "site.toml"]
    assert "invalid partition" in shell(*line, env=slurm[0], status=2).stderr


def site_job(folder, *keys):
    """The command for a small job on one Slurm worker, with these further keys in its [cluster]."""
    table = ["[cluster]", 'kind = "slurm"', "workers = 1", 'log_directory = "logs"', *keys]
    (folder / "site.toml").write_text("\n".join(table))
    return ["basis", "--pairs", "1:1", "-o", "a.zarr", "--cluster", folder / "site.toml"]


@pytest.mark.slow
def test_a_job_that_ends_before_its_worker_connects_is_replaced_on_a_site_with_an_interface(slurm, folder, shell):
    (folder / "jobqueue.yaml").write_text("jobqueue:\n  slurm:\n    interface: lo\n")
    once = f"mkdir {folder}/tried 2>/dev/null && {{ echo bad node >&2; exit 3; }}"
    line = site_job(folder, f'job_script_prologue = ["{once}"]')
    result = shell(*line, env=slurm[0] | {"DASK_CONFIG": str(folder / "jobqueue.yaml")})
    assert "1 done" in result.stdout
    assert "ends with 'bad node'" in " ".join(result.stderr.split())


@pytest.mark.slow
def test_jobs_that_never_bring_a_worker_end_the_wait(slurm, folder, shell):
    line = site_job(folder, 'host = "127.0.0.1"', 'python = "/absent/python"')
    error = shell(*line, env=slurm[0], status=1).stderr.splitlines()[-1]
    assert "failed 3 times in a row" in error
    assert "/absent/python: No such file" in error


@pytest.mark.slow
def test_a_job_that_stays_in_the_queue_says_why(slurm, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", slurm[0]["SLURM_CONF"])
    monkeypatch.setattr(replacing, "QUIET_SECONDS", 0)
    monkeypatch.setattr(replacing.log, "warning", (said := []).append)
    monkeypatch.chdir(tmp_path)
    table = {"kind": "slurm", "workers": 1, "host": "127.0.0.1", "tls": False}
    table |= {"min_workers": 1, "job_extra_directives": ["--hold"]}
    with queues.queued_cluster(ClusterSettings.of(table)) as cluster:
        until(lambda: "is PENDING (JobHeld" in "".join(said))
        assert cluster.trouble() is None


@pytest.mark.parametrize(
    ("kind", "program", "output", "complaint", "expected"),
    [
        ("slurm", "squeue", "", "slurm_load_jobs error: Invalid job id specified", {}),
        ("slurm", "squeue", "", "slurm_load_jobs error: Socket timed out", None),
        (
            "pbs",
            "qstat",
            "Job id Name User Time Use S Queue\n7.head slepdask ann 0 Q short\n8.head slepdask ann 00:00:01 C short",
            "qstat: Unknown Job Id 9.head",
            {"7": ("Q", False), "8": ("C", True)},
        ),
        (
            "lsf",
            "bjobs",
            "JOBID USER STAT QUEUE FROM_HOST\n7 ann PEND short head\n8 ann EXIT short head",
            "Job <9> is not found",
            {"7": ("PEND", False), "8": ("EXIT", True)},
        ),
    ],
)
def test_answers_of_batch_systems_are_understood(kind, program, output, complaint, expected, tmp_path, monkeypatch):
    (tmp_path / program).write_text(f"#!/bin/sh\necho '{output}'\necho '{complaint}' >&2\nexit 1\n")
    (tmp_path / program).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert job_states(kind, ["7", "8", "9"]) == expected


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({}, "--interface ib0"),
        ({"interface": "eth1"}, "--interface eth1"),
        ({"jobqueue": {"interface": "eth2"}}, "--interface eth2"),
        ({"host": "10.0.0.1"}, "--host $("),
        ({"worker_extra_args": ["--host $(hostname)"]}, "--host $(hostname)"),
    ],
)
def test_a_worker_is_told_once_where_to_listen(table, expected):
    with dask.config.set({"jobqueue.slurm.interface": "ib0"}):
        script = queues.job_script(ClusterSettings.of({"kind": "slurm", "workers": 1} | table))
    assert expected in script
    assert script.count("--host") + script.count("--interface") == 1


def test_a_worker_gets_the_sites_arguments_and_then_the_jobs():
    with dask.config.set({"jobqueue.slurm.worker-extra-args": ["--worker-port 9000:9100", "--interface ib1"]}):
        table = {"kind": "slurm", "workers": 1, "worker_extra_args": ["--no-nanny"]}
        script = queues.job_script(ClusterSettings.of(table))
    assert "--worker-port 9000:9100 --interface ib1 --no-nanny" in script
    assert "--host" not in script


@pytest.mark.slow
def test_the_batch_script_runs_a_job_file(slurm, folder):
    env, ask, _ = slurm
    path = f"PATH={Path(sys.executable).parent}:{env['PATH']}"
    ask("sbatch", f"--chdir={folder}", f"--export=ALL,{path}", str(DEPLOY / "slurm.sbatch"), "basis_sweep.toml")
    until(lambda: not ask("squeue", "-h"))
    assert "15 done" in next(folder.glob("slurm-*.out")).read_text()


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH -t 01:30:00", "#SBATCH -p short", "#SBATCH -A qmc", "#SBATCH --cpus-per-task=4"]),
        ("pbs", ["#PBS -l walltime=01:30:00", "#PBS -q short", "#PBS -A qmc", "ncpus=4"]),
        ("lsf", ["#BSUB -W 01:30", "#BSUB -q short", '#BSUB -P "qmc"', "#BSUB -n 4"]),
    ],
)
def test_job_scripts(kind, directives):
    table = {"kind": kind, "workers": 8, "cores": 4, "walltime": "90m", "queue": "short", "account": "qmc"}
    script = queues.job_script(ClusterSettings.of(table | {"jobqueue": {"use_stdin": True} if kind == "lsf" else {}}))
    for text in (*directives, "--nthreads 1", "--nworkers 4", "--lifetime 4860s"):
        assert text in script


@pytest.mark.parametrize(
    ("addresses", "expected"), [(["127.0.0.1", "8.8.4.4", "10.1.2.3"], "10.1.2.3"), (["127.0.0.1", "8.8.4.4"], None)]
)
def test_the_scheduler_never_chooses_a_public_address(monkeypatch, addresses, expected):
    interfaces = {f"eth{i}": [SimpleNamespace(family=socket.AF_INET, address=a)] for i, a in enumerate(addresses)}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: interfaces)
    if expected is None:
        with pytest.raises(InputError, match="set `interface`"):
            queues.private_address()
    else:
        assert queues.private_address() == expected


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "slurm"}, "needs `workers`"),
        ({"kind": "slurm", "workers": 2, "walltime": "1:30"}, "HH:MM:SS"),
        ({"kind": "slurm", "workers": 2, "memory": "4"}, "give a unit"),
        ({"kind": "slurm", "workers": 2, "waltime": 60}, "did you mean 'walltime'"),
        ({"queue": "short"}, "set kind"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "only one of"),
        ({"tls_ca_file": __file__}, "needs both"),
        ({"tls_ca_file": __file__, "tls_cert": "absent.pem"}, "absent.pem cannot be read"),
        ({"tls_ca_file": __file__, "tls_cert": __file__, "scheduler": "tcp://127.0.0.1:1"}, "starts with tls://"),
    ],
)
def test_bad_cluster_settings(table, message):
    with pytest.raises(InputError, match=message):
        ClusterSettings.of(table)
