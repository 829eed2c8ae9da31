"""Real servers on loopback, started and stopped by the tests: Dask's, Slurm's and an S3 server."""

import contextlib
import datetime
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

SLEPDASK = [sys.executable, "-m", "slepdask"]
SLURM_PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")


def until(condition, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {condition}"
        time.sleep(0.02)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def family(process):
    """A process and its descendants."""
    try:
        return [parent := psutil.Process(process.pid), *parent.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []


def listening(processes):
    """The addresses on which these processes accept connections."""
    found = set()
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            found |= {c.laddr.ip for c in process.net_connections("inet") if c.status == psutil.CONN_LISTEN}
    return found


def _interruptible():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell ignores it in a background job


@contextlib.contextmanager
def started(command, log, **options):
    """A process in a group of its own, which is killed whole afterwards."""
    with Path(log).open("ab") as output:
        process = subprocess.Popen(
            list(map(str, command)),
            stdout=output,
            stderr=output,
            start_new_session=True,
            preexec_fn=_interruptible,
            **options,
        )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def certificates(folder):
    """Write ca.pem, cert.pem and key.pem of a self-signed certificate, and return them as command-line options."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "slepdask-test")])
    day = datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), now - day, now + day)
    pem = builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
    secret = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    folder.mkdir()
    for file, content in (("ca", pem), ("cert", pem), ("key", secret)):
        (folder / f"{file}.pem").write_bytes(content)
    return ["--tls-ca-file", folder / "ca.pem", "--tls-cert", folder / "cert.pem", "--tls-key", folder / "key.pem"]


class DaskCluster(contextlib.ExitStack):
    """`dask scheduler`, which writes scheduler.json into the folder, and any number of `dask worker`."""

    def __init__(self, folder, tls=()):
        super().__init__()
        self.folder, self.tls, self.file = folder, tls, folder / "scheduler.json"
        self.file.unlink(missing_ok=True)
        self.scheduler = self._start("scheduler", "--port", 0, "--protocol", "tls" if tls else "tcp")

    def _start(self, role, *options, before=(), **process):
        command = [*before, sys.executable, "-m", "dask", role, "--host", "127.0.0.1", "--scheduler-file", self.file]
        command += ["--dashboard-address", "127.0.0.1:0", "--no-dashboard", *self.tls, *options]
        return self.enter_context(started(command, self.folder / f"{role}.log", cwd=self.folder, **process))

    def worker(self, **options):
        self.address  # noqa: B018
        return self._start("worker", "--nthreads", 1, "--protocol", "tls" if self.tls else "tcp", **options)

    def wait_for(self, workers):
        until(lambda: (self.folder / "scheduler.log").read_text().count("Starting worker compute stream") >= workers)

    @property
    def address(self):
        until(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
        return json.loads(self.file.read_text())["address"]


@contextlib.contextmanager
def s3_server(folder):
    """moto's server. Yields the environment that leads a client to it, and to nothing else."""
    port = free_port()
    with started([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], folder / "moto.log") as server:
        until(lambda: listening(family(server)))
        yield {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": "test-key-id",
            "AWS_SECRET_ACCESS_KEY": "test-secret-from-the-environment",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }


def slurm_is_missing():
    """Why a private Slurm cannot be started here, or None."""
    if absent := [name for name in SLURM_PROGRAMS if shutil.which(name) is None]:
        return f"Slurm is not installed: no {absent[0]}"
    return None if os.geteuid() == 0 else "a private slurmd must be started by root"


@contextlib.contextmanager
def slurm():
    """A one-node Slurm with its own munge. Yields the environment for its commands, and the daemons."""
    with tempfile.TemporaryDirectory(prefix="slurm") as name, contextlib.ExitStack() as stack:
        folder, host = Path(name), socket.gethostname().split(".")[0]
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(os.urandom(128))
        settings = {
            "ClusterName": "test",
            "SlurmctldHost": f"{host}(127.0.0.1)",
            "SlurmctldPort": free_port(),
            "SlurmdPort": free_port(),
            "SlurmUser": "root",
            "AuthInfo": f"socket={folder}/socket",
            "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
            "ProctrackType": "proctrack/linuxproc",
            "TaskPlugin": "task/none",
            "MpiDefault": "none",
            "SelectType": "select/cons_tres",
            "SelectTypeParameters": "CR_CPU",
            "SlurmdParameters": "config_overrides",
            "SchedulerParameters": "batch_sched_delay=0,sched_min_interval=0",
            "StateSaveLocation": folder,
            "SlurmdSpoolDir": folder,
            "SlurmctldPidFile": folder / "slurmctld.pid",
            "SlurmdPidFile": folder / "slurmd.pid",
            "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000",
            "PartitionName": "main Nodes=ALL Default=YES State=UP",
        }
        (folder / "slurm.conf").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        env = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}
        munge = [f"--{o}={folder / o.removesuffix('-file')}" for o in ("key-file", "socket", "pid-file", "seed-file")]
        stack.enter_context(started(["munged", "--foreground", "--force", *munge], folder / "log"))
        until((folder / "socket").exists)
        daemons = [stack.enter_context(started([d, "-D"], folder / "log", env=env)) for d in ("slurmctld", "slurmd")]

        def ask(*command):
            return subprocess.run(command, env=env, capture_output=True, text=True, timeout=30).stdout.split()

        until(lambda: ask("sinfo", "-h", "-o", "%T") == ["idle"])
        try:
            yield env, ask, daemons
        finally:
            ask("scancel", "--full", "--signal=KILL", "--user=root")
            until(lambda: not ask("squeue", "-h"))
