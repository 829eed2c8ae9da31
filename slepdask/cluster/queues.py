"""Workers from Slurm, PBS or LSF through dask-jobqueue, as many as there is work for."""

import ipaddress
import logging
import math
import os
import re
import shutil
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
import psutil
from distributed.core import Status
from distributed.utils import get_ip_interface

from slepdask.cluster.jobqueue.replacing import Replacing
from slepdask.cluster.settings import ClusterSettings
from slepdask.errors import InputError

# Workers leave by themselves before the batch system kills them, and not all at once. Both are shares of the wall time.
LIFETIME, LIFETIME_STAGGER = 0.9, 0.04
GIGABYTES_A_CORE = 2
IDLE_SECONDS = 20  # after which a worker without work is given up
_PASSED_ON = "queue python local_directory log_directory job_extra_directives job_directives_skip job_script_prologue"


def job_options(settings: ClusterSettings, host: str) -> tuple[Any, dict[str, Any]]:
    """dask-jobqueue's class for the batch system, and the keywords that describe one of its jobs.

    `host` is the scheduler's address.
    """
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(f"{settings.kind} needs dask-jobqueue; install slepdask's `queue` extra") from None
    minutes = math.ceil(settings.walltime / 60)
    interface, host_arguments = _where_workers_listen(settings, host)
    options: dict[str, Any] = {name: getattr(settings, name) for name in _PASSED_ON.split()}
    options |= {
        "cores": settings.cores,
        "processes": settings.cores,
        "memory": settings.memory or f"{GIGABYTES_A_CORE * settings.cores}GB",
        "walltime": f"{minutes // 60:02}:{minutes % 60:02}" + ("" if settings.kind == "lsf" else ":00"),
        "project" if settings.kind == "lsf" else "account": settings.account,
        "job_name": "slepdask",
        "interface": interface,
        "worker_extra_args": [
            f"--lifetime {LIFETIME * settings.walltime:.0f}s",
            f"--lifetime-stagger {LIFETIME_STAGGER * settings.walltime:.0f}s",
            "--no-dashboard --dashboard-address 127.0.0.1:0",
            *_worker_arguments(settings),
            *host_arguments,
        ],
    }
    return getattr(dask_jobqueue, f"{settings.kind.upper()}Cluster"), options | settings.jobqueue


def _site(settings: ClusterSettings, key: str) -> Any:
    """What the site's or the user's jobqueue.yaml sets."""
    return dask.config.get(f"jobqueue.{settings.jobqueue.get('config_name', settings.kind)}.{key}", None)


def _worker_arguments(settings: ClusterSettings) -> list[str]:
    """The site's, and then the job's. Of a flag that is given twice, a worker takes the last."""
    return [*(_site(settings, "worker-extra-args") or ()), *settings.worker_extra_args]


def _where_workers_listen(settings: ClusterSettings, host: str) -> tuple[str, list[str]]:
    """The workers' interface, or else their arguments for an address: a worker that is given both does not start.

    An empty interface keeps dask-jobqueue from taking the site's. Left alone, a worker would listen on every
    interface, so it takes the one that leads to the scheduler's `host`.
    """
    if re.search(r"--(host|interface)\b", " ".join(_worker_arguments(settings))):
        return "", []
    own_choice = settings.interface or settings.jobqueue.get("interface")
    if interface := own_choice or (None if settings.host else _site(settings, "interface")):
        return interface, []
    route = f's = socket.socket(type=socket.SOCK_DGRAM); s.connect(("{host}", 9)); print(s.getsockname()[0])'
    return "", ["--host", f"$({settings.python or sys.executable} -c 'import socket; {route}')"]


def scheduler_address(settings: ClusterSettings) -> str:
    """Where the scheduler listens: as the job says, or else as the site does, or else on a private address."""
    site = _site(settings, "scheduler-options") or {}
    of_workers = settings.jobqueue.get("interface") or _site(settings, "interface")
    choices = [
        (settings.host, settings.interface),
        (site.get("host"), site.get("interface")),
        (None, of_workers if of_workers in psutil.net_if_addrs() else None),  # a login node may lack it
    ]
    for host, interface in choices:
        if host or interface:
            try:
                return str(host or get_ip_interface(interface))
            except ValueError as error:
                raise InputError(f"the scheduler cannot listen there: {error}") from None
    return private_address()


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
    host = scheduler_address(settings)
    cluster_class, options = job_options(settings, host)
    with cluster_class(
        **options,
        job_cls=_tolerant(cluster_class.job_cls),
        security=(settings.security() or True) if settings.tls else None,
        shared_temp_directory=settings.shared_temp_directory or os.getcwd(),
        scheduler_options={"host": host, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    ) as cluster:
        if refusal := cluster.sync(_submit_one, cluster):
            raise InputError(f"{command} refused the workers' job: {refusal}")
        limits = {"minimum": settings.min_workers, "maximum": settings.workers}
        replacing = cluster.adapt(Replacing, kind=settings.kind, interval="1s", wait_count=IDLE_SECONDS, **limits)
        cluster.trouble = lambda: replacing.trouble
        yield cluster


def _tolerant(job_class: Any) -> Any:
    class Job(job_class):
        """A refusal is kept and not raised, which would leave the cluster unable to close."""

        refusal = ""

        async def start(self) -> None:
            try:
                await super().start()
            except RuntimeError as error:
                self.refusal = " ".join(str(error).rpartition("stderr:")[2].split()) or "no reason was given"
                self.status = Status.running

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
    own = [entry for entries in psutil.net_if_addrs().values() for entry in entries if entry.family == socket.AF_INET]
    addresses = [ipaddress.ip_address(entry.address) for entry in own]
    private = [str(ip) for ip in addresses if ip.is_private and not (ip.is_loopback or ip.is_link_local)]
    if len(private) > 1:
        with suppress(OSError):
            if (named := socket.gethostbyname(socket.gethostname())) in private:
                return named
    if len(private) != 1:
        raise InputError(
            f"this machine has {len(private)} private addresses, so it is not clear where the workers are to reach "
            f"it; set `interface` (one of {', '.join(psutil.net_if_addrs())}) or `host` in [cluster]"
        )
    return private[0]
