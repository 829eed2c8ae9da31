"""The `[cluster]` table of a job file, which is also the `cluster=` of the batch calls."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from dask.utils import parse_bytes, parse_timedelta
from pydantic import Field, field_validator, model_validator

from slepdask import limits
from slepdask.errors import InputError, opt
from slepdask.options import Options, Positive

_LEAST_MEMORY = 2e8  # bytes, which a worker takes for its imports alone
_TLS = ("tls_ca_file", "tls_cert", "tls_key")
_ANY_KIND = {"kind", "workers", "scheduler", "scheduler_file", "timeout", "wait", *_TLS}


class ClusterSettings(Options):
    """With nothing set: the active client, or else this machine."""

    kind: Literal["local", "slurm", "pbs", "lsf"] = "local"
    workers: int | None = None  # on a batch system, the most at a time
    scheduler: str | None = None
    scheduler_file: Path | None = None
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    timeout: Positive | None = None  # seconds to reach a scheduler; by default Dask's, 30
    wait: Positive | None = None  # seconds without any worker; by default no limit

    # For a batch system. The names that dask-jobqueue has too mean what they mean there.
    min_workers: int = Field(0, ge=0)
    cores: int = Field(1, ge=1)
    memory: str | None = None
    walltime: Positive = 3600  # seconds
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    host: str | None = None
    tls: bool = True
    python: str | None = None
    local_directory: str | None = None
    log_directory: str | None = None
    shared_temp_directory: str | None = None
    job_extra_directives: list[str] | None = None
    job_directives_skip: list[str] | None = None
    job_script_prologue: list[str] | None = None
    worker_extra_args: list[str] = Field([])
    jobqueue: dict[str, Any] = Field({})  # any other keyword of dask-jobqueue's cluster

    @classmethod
    def called(cls, name: str) -> str:
        """Most of them have no flag, and are keys of the table."""
        return opt(name) if name in ("workers", "scheduler", "scheduler_file", *_TLS) else f"{name} ="

    @classmethod
    def chosen(cls, cluster: Mapping[str, Any] | None, workers: int | None, scheduler: str | None) -> Self:
        """From the keywords of a batch call."""
        given = {"workers": workers, "scheduler": scheduler}
        return cls.of({**(cluster or {}), **{name: value for name, value in given.items() if value is not None}})

    @property
    def named(self) -> set[str]:
        """The settings that were given, and that choose a cluster."""
        return self.model_fields_set - {"wait", "timeout"}

    @field_validator("walltime", "timeout", "wait", mode="before")
    @classmethod
    def _seconds(cls, value: Any) -> Any:
        try:
            if isinstance(value, str) and ":" in value:
                hours, minutes, seconds = map(int, value.split(":"))
                return 3600 * hours + 60 * minutes + seconds
            return parse_timedelta(value) if isinstance(value, str) else value
        except (ValueError, KeyError, IndexError):
            raise InputError(f"a time is seconds, HH:MM:SS, or a text such as '90m' or '4h', not {value!r}") from None

    @field_validator("memory")
    @classmethod
    def _bytes(cls, value: str | None) -> str | None:
        if value is not None and parse_bytes(value) < _LEAST_MEMORY:
            raise InputError(f"memory = {value!r} is too little for a worker; give a unit, as in '4GB'")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_workers()
        if self.interface and self.host:
            raise InputError("give only one of interface and host")
        self._check_certificates()
        return self

    def _check_workers(self) -> None:
        is_queued = self.kind != "local"
        starts_workers = is_queued or self.workers is not None
        if sum([starts_workers, self.scheduler is not None, self.scheduler_file is not None]) > 1:
            raise InputError(
                f"give only one of {opt('workers')} or a batch system, {opt('scheduler')} and {opt('scheduler_file')}"
            )
        if self.workers is not None and self.workers < 1:
            raise InputError(f"{opt('workers')} must be at least 1, not {self.workers}")
        if not is_queued:
            limits.check("local workers", self.workers or 0)
            if stray := sorted(self.model_fields_set - _ANY_KIND):
                raise InputError(f"{stray[0]} belongs to a batch system; set kind to slurm, pbs or lsf")
        elif self.workers is None or self.workers < max(self.min_workers, self.cores):
            raise InputError(f"{self.kind} needs `workers`, the most at a time, no fewer than cores and min_workers")

    def _check_certificates(self) -> None:
        files = [file for name in _TLS if (file := getattr(self, name))]
        if not files:
            return
        if not (self.tls_ca_file and self.tls_cert and self.tls):
            raise InputError(
                f"TLS needs both {opt('tls_ca_file')} and {opt('tls_cert')}, with the key in it or in {opt('tls_key')}"
            )
        if missing := [file for file in files if not os.access(file, os.R_OK)]:
            raise InputError(f"the TLS file {missing[0]} cannot be read")
        if self.scheduler is not None and "://" in self.scheduler and not self.scheduler.startswith("tls://"):
            raise InputError(f"with certificates the address starts with tls://, unlike {self.scheduler}")

    def security(self) -> Any:
        """Dask's `Security` for the given certificates, or None."""
        from distributed.security import Security

        if self.tls_cert is None:
            return None
        ca, cert, key = (file and str(file.absolute()) for file in (self.tls_ca_file, self.tls_cert, self.tls_key))
        own_files: dict[str, Any] = {}
        for role in ("client", "scheduler", "worker"):
            own_files |= {f"tls_{role}_cert": cert, f"tls_{role}_key": key}
        return Security(require_encryption=True, tls_ca_file=ca, **own_files)

    def __str__(self) -> str:
        if self.kind != "local":
            return f"{self.kind}, {self.min_workers} to {self.workers} workers in jobs of {self.cores} cores"
        if self.scheduler or self.scheduler_file:
            return f"the scheduler {'at' if self.scheduler else 'in'} {self.scheduler or self.scheduler_file}"
        return f"{self.workers} local workers" if self.workers else "this machine"
