"""Workers from Slurm, PBS or LSF through dask-jobqueue, as many as there is work for."""

import ipaddress
import logging
import math
import os
import shutil
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil
from distributed.core import Status
from distributed.deploy import Adaptive

from slepdask.cluster.settings import ClusterSettings
from slepdask.errors import InputError

GONE_SECONDS = 5.0  # without any of a job's workers, after which it is replaced; a Nanny restarts one sooner
_PASSED_ON = (
    "queue interface python local_directory log_directory job_extra_directives job_directives_skip job_script_prologue"
)


def job_options(settings: ClusterSettings, host: str) -> tuple[Any, dict[str, Any]]:
    """dask-jobqueue's class for the batch system, and the keywords that describe one of its jobs.

    Left alone, a worker would listen on every interface. It takes the one that leads to the scheduler's `host`.
    """
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(f"{settings.kind} needs dask-jobqueue; install slepdask's `queue` extra") from None
    minutes = math.ceil(settings.walltime / 60)
    options: dict[str, Any] = {name: getattr(settings, name) for name in _PASSED_ON.split()}
    options |= {
        "cores": settings.cores,
        "processes": settings.cores,
        "memory": settings.memory or f"{2 * settings.cores}GB",
        "walltime": f"{minutes // 60:02}:{minutes % 60:02}" + ("" if settings.kind == "lsf" else ":00"),
        "project" if settings.kind == "lsf" else "account": settings.account,
        "job_name": "slepdask",
        # Workers leave by themselves before the batch system kills them, and not all at once.
        "worker_extra_args": [
            f"--lifetime {0.9 * settings.walltime:.0f}s --lifetime-stagger {0.04 * settings.walltime:.0f}s",
            "--no-dashboard --dashboard-address 127.0.0.1:0",
            *settings.worker_extra_args,
        ],
    }
    if not (settings.interface or {"--host", "--interface"}.intersection(settings.worker_extra_args)):
        own = f's = socket.socket(type=socket.SOCK_DGRAM); s.connect(("{host}", 9)); print(s.getsockname()[0])'
        options["worker_extra_args"] += ["--host", f"$({settings.python or sys.executable} -c 'import socket; {own}')"]
    return getattr(dask_jobqueue, f"{settings.kind.upper()}Cluster"), options | settings.jobqueue


def job_script(settings: ClusterSettings) -> str:
    """What would be submitted for each job, but for the scheduler's address and the certificates."""
    cluster_class, options = job_options(settings, settings.host or "HOST")
    try:
        return str(cluster_class.job_cls("SCHEDULER", name="NAME", **options).job_script())
    except (TypeError, ValueError) as error:
        raise InputError(f"dask-jobqueue refuses the cluster's settings: {error}") from None


@contextmanager
def queued_cluster(settings: ClusterSettings) -> Iterator[Any]:
    """A scheduler in this process, on a private address, whose first job has been accepted."""
    job_script(settings)
    command = job_options(settings, "")[0].job_cls.submit_command.split()[0]
    if shutil.which(command) is None:
        raise InputError(f"there is no `{command}` here; start the job on a login node of the {settings.kind} cluster")
    host = "" if settings.interface else settings.host or private_address()
    listening = {"host": host} if host else {"interface": settings.interface}
    cluster_class, options = job_options(settings, host)
    with cluster_class(
        **options,
        job_cls=_tolerant(cluster_class.job_cls),
        security=(settings.security() or True) if settings.tls else None,
        shared_temp_directory=settings.shared_temp_directory or os.getcwd(),
        scheduler_options=listening | {"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    ) as cluster:
        if refusal := cluster.sync(_submit_one, cluster):
            raise InputError(f"{command} refused the workers' job: {refusal}")
        cluster.adapt(Replacing, minimum=settings.min_workers, maximum=settings.workers, interval="1s", wait_count=20)
        yield cluster


def _tolerant(job_class: Any) -> Any:
    class Job(job_class):
        """A refusal is kept and not raised, which would leave the cluster unable to close."""

        refusal = ""

        async def start(self) -> None:
            try:
                await super().start()
            except RuntimeError as error:
                self.refusal, self.status = " ".join(str(error).rpartition("stderr:")[2].split()) or "?", Status.running

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed

    return Job


async def _submit_one(cluster: Any) -> str:
    cluster.worker_spec.update(cluster.new_worker_spec())
    await cluster
    return "".join(job.refusal for job in cluster.workers.values())


def private_address() -> str:
    """This machine's address on a private network: that of its name if it is one."""
    own = [a.address for found in psutil.net_if_addrs().values() for a in found if a.family == socket.AF_INET]
    private = [
        a for a in own if (ip := ipaddress.ip_address(a)).is_private and not (ip.is_loopback or ip.is_link_local)
    ]
    if len(private) > 1:
        with suppress(OSError):
            private = [named] if (named := socket.gethostbyname(socket.gethostname())) in private else private
    if len(private) != 1:
        raise InputError(
            f"this machine has {len(private)} private addresses, so it is not clear where the workers are to reach "
            f"it; set `interface` (one of {', '.join(psutil.net_if_addrs())}) or `host` in [cluster]"
        )
    return private[0]


class Replacing(Adaptive):
    """A worker for every two waiting tasks, and a new job for each that was killed or refused.

    Dask's own rule asks for few workers, since a job shows it only a few tasks at a time, and it goes on counting
    a killed job as one that will come.
    """

    def __init__(self, cluster: Any, **options: Any) -> None:
        self._last_seen: dict[str, float] = {}
        self._cores = len(cluster.new_spec.get("group", [""]))  # only whole jobs come and go
        super().__init__(cluster, **options | {"maximum": options["maximum"] // self._cores * self._cores})

    async def target(self) -> int:
        cluster: Any = self.cluster
        present, now = {str(worker.name) for worker in cluster.scheduler.workers.values()}, time.monotonic()
        for name, spec in list(cluster.worker_spec.items()):
            if present.intersection(name + suffix for suffix in spec.get("group", [""])):
                self._last_seen[name] = now
            elif name in cluster.workers and cluster.workers[name].refusal and name not in self._last_seen:
                self._last_seen[name] = now  # refused, as at a limit on queued jobs
            elif now - self._last_seen.get(name, now) > GONE_SECONDS:
                del cluster.worker_spec[name], self._last_seen[name]
                await cluster  # cancels what is left of the job
        self._last_seen = {name: seen for name, seen in self._last_seen.items() if name in cluster.worker_spec}
        waiting = sum(task.state in ("processing", "queued", "no-worker") for task in cluster.scheduler.tasks.values())
        return self._cores * math.ceil(max(waiting / 2, self.minimum) / self._cores)
