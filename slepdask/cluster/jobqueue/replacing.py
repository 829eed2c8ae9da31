"""Keeping as many batch jobs as there is work for, and saying why when none of them brings a worker."""

import asyncio
import logging
import math
import time
from dataclasses import dataclass, field
from typing import Any

from distributed.deploy import Adaptive

from slepdask.cluster.jobqueue.job_states import job_states, last_words

GONE_SECONDS = 5.0  # without any of a job's workers, after which it is replaced; a Nanny restarts one sooner
QUIET_SECONDS = 15.0  # without any worker, after which the user is told why
MIN_PAUSE, MAX_PAUSE = 2.0, 60.0  # seconds between two questions to the batch system, whose controller is shared
PAUSE_SHARE = 0.25  # between those limits, the pause is this part of the time that the newest job has waited
MAX_FAILURES = 3  # times in a row that jobs end without a worker, after which no other is expected to do better
TASKS_A_WORKER = 2  # one that runs and one that waits
log = logging.getLogger("slepdask")


@dataclass
class _Watched:
    """What is known of one batch job."""

    submitted: float = field(default_factory=time.monotonic)
    replace_at: float = math.inf  # unless a worker of it is seen before
    state: str = "is not listed by the batch system"
    listed: bool = False


class Replacing(Adaptive):
    """A worker for every two waiting tasks, and a new job for each that was killed, was refused or failed to start.

    Dask's own rule asks for few workers, since a job shows it only a few tasks at a time, and it goes on counting
    a job that has ended as one that will come. `trouble` says why no worker is to be expected any more, or is None.
    """

    def __init__(self, cluster: Any, *, kind: str, maximum: int, **options: Any) -> None:
        self.trouble: str | None = None
        self._kind = kind
        self._cores = len(cluster.new_spec.get("group", [""]))  # only whole jobs come and go
        self._jobs: dict[str, _Watched] = {}
        self._failures, self._last_failure = 0, ""
        self._asked, self._had_worker = -math.inf, time.monotonic()
        self._told: set[str] = set()
        super().__init__(cluster, maximum=maximum // self._cores * self._cores, **options)

    async def target(self) -> int:
        cluster: Any = self.cluster
        submitted = cluster.worker_spec.keys() & cluster.workers.keys()
        self._jobs = {name: self._jobs.get(name) or _Watched() for name in submitted}
        self._note_workers(cluster)
        await self._ask_batch_system(cluster)
        self._explain_waiting(cluster)
        for name, job in list(self._jobs.items()):
            if time.monotonic() > job.replace_at:
                del cluster.worker_spec[name], self._jobs[name]  # the next job may get the same name
                await cluster  # cancels what is left of the job
        waiting = sum(task.state in ("processing", "queued", "no-worker") for task in cluster.scheduler.tasks.values())
        return self._cores * math.ceil(max(waiting / TASKS_A_WORKER, self.minimum) / self._cores)

    def _note_workers(self, cluster: Any) -> None:
        present, now = {str(worker.name) for worker in cluster.scheduler.workers.values()}, time.monotonic()
        for name, job in self._jobs.items():
            is_new = math.isinf(job.replace_at)
            if present.intersection(name + suffix for suffix in cluster.worker_spec[name].get("group", [""])):
                job.replace_at, job.state = now + GONE_SECONDS, "has lost its workers"
                if is_new:
                    self._failures = 0
            elif is_new and (refusal := cluster.workers[name].refusal):  # as at a limit on queued jobs
                job.replace_at, job.state = now + GONE_SECONDS, f"was refused: {refusal}"

    async def _ask_batch_system(self, cluster: Any) -> None:
        """Find the jobs that have ended before any worker of theirs came. The longer they wait, the rarer we ask."""
        now = time.monotonic()
        coming = {cluster.workers[name].job_id: job for name, job in self._jobs.items() if math.isinf(job.replace_at)}
        if not coming:
            return
        shortest_wait = now - max(job.submitted for job in coming.values())
        if now - self._asked < min(max(PAUSE_SHARE * shortest_wait, MIN_PAUSE), MAX_PAUSE):
            return
        self._asked = now
        states = await asyncio.to_thread(job_states, self._kind, list(coming))
        if states is None:
            return
        ended = []
        for number, job in coming.items():
            if number in states:
                job.state, job.listed = f"is {states[number].words}", True
            has_ended = states[number].ended if number in states else job.listed  # or has dropped off the list
            if has_ended:
                ended.append(number)
                # While other workers carry on, jobs that keep failing must not flood the batch system.
                job.replace_at = now + (MAX_PAUSE if self._failures >= MAX_FAILURES else 0)
        if ended:
            folder = cluster.new_spec["options"].get("log_directory")
            cause = last_words(ended[0], folder) or "set `log_directory` in [cluster] to see why"
            self._failures += 1
            self._last_failure = f"job {ended[0]} ended before its worker connected; {cause}"
            self._tell(self._last_failure, once_for="failure")

    def _explain_waiting(self, cluster: Any) -> None:
        if cluster.scheduler.workers or not self._jobs:
            self._had_worker = time.monotonic()
            self._told &= {"failure"}
        elif self._failures >= MAX_FAILURES:
            self.trouble = f"the workers' batch jobs failed {self._failures} times in a row: {self._last_failure}"
        elif time.monotonic() - self._had_worker > QUIET_SECONDS:
            oldest = min(self._jobs.values(), key=lambda job: job.submitted)
            self._tell(f"no worker is here: the oldest batch job {oldest.state}", once_for=oldest.state)

    def _tell(self, message: str, once_for: str) -> None:
        if once_for not in self._told:
            self._told.add(once_for)
            log.warning(message)
