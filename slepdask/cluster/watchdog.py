"""Saying why a job stands still, and ending a wait that cannot end by itself."""

import logging
import time

from distributed import Client

from slepdask.errors import ClusterError, InputError

FIRST_NOTICE_SECONDS = 60.0  # without a finished task; each further notice comes after twice as long
log = logging.getLogger("slepdask")


class Watchdog:
    """Watches a cluster while the client waits for a task to end. `wait` limits the time without any worker."""

    def __init__(self, client: Client, wait: float | None) -> None:
        self.client, self.wait = client, wait
        self._had_workers = False
        self.begin()

    def begin(self) -> None:
        """A new wait starts."""
        self._start = self._last_worker = time.monotonic()
        self._notice_after = FIRST_NOTICE_SECONDS

    def check(self, threads: int) -> None:
        """To be called every second or so, with the number of the workers' threads."""
        now = time.monotonic()
        if threads:
            self._had_workers, self._last_worker = True, now
        elif (reason := self._trouble()) is not None:
            raise ClusterError(reason)
        elif self.wait is not None and now - self._last_worker > self.wait:
            if self._had_workers:
                raise ClusterError(f"all workers left, and none came within {self.wait:g} s; the same command resumes")
            raise InputError(f"no worker came within {self.wait:g} s; see the workers' logs")
        if now - self._start > self._notice_after:
            log.warning("no task has ended for %.0f s: %s", now - self._start, self._reason(threads))
            self._notice_after *= 2

    def _trouble(self) -> str | None:
        """Why no worker will come. Only a cluster that slepdask has started knows."""
        return getattr(self.client.cluster, "trouble", lambda: None)()

    def _reason(self, threads: int) -> str:
        if not threads:
            return "the cluster has no worker. `wait` in the cluster's settings limits this wait"
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        paused = sum(worker.get("status") == "paused" for worker in workers)
        if paused:
            return f"{paused} of {len(workers)} workers are paused for lack of memory; give them more"
        busy = sum(map(len, self.client.processing().values()))
        return f"{len(workers)} workers are at work on {busy} tasks, which on a shared scheduler may be other jobs'"
