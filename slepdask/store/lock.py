"""One job at a time in a store, on any file system, with no clocks to agree.

A job writes a lock file of its own and then lists the locks; it goes on only if it is alone. It rewrites the
file every few seconds. A lock is dead if its process has gone from this machine or, for one from another
machine, if it stays the same for LEASE seconds. Workers look for their job's lock before they write.
"""

import contextlib
import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from slepdask.errors import InputError, StoreError
from slepdask.store.io.location import LEDGER, Location

LOCKS = f"{LEDGER}/locks"
BEAT = 2.0  # seconds
LEASE = 30.0
log = logging.getLogger("slepdask")


@dataclass(frozen=True)
class HeldLock:
    """A job's lock, as its workers know it."""

    location: Location
    key: str

    def check(self) -> None:
        """Stop a worker that sees another store under this name, or that has outlived its job."""
        if self.location.read(self.key) is None:
            raise InputError(
                f"a worker does not see this job's lock in {self.location}: the store is not on a file system "
                "that all workers share, or another job has taken it over"
            )


class Lock:
    """Held inside `with`. Whatever is put in `progress` is published with the next beat."""

    def __init__(self, location: Location) -> None:
        self.location, self.key = location, f"{LOCKS}/{uuid.uuid4().hex}"
        self.held = HeldLock(location, self.key)
        self.progress: dict[str, Any] = {}
        self._owner = {
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "born": _birth(psutil.Process()),
        }
        self._stop = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="slepdask-lock", daemon=True)

    def __enter__(self) -> "Lock":
        for _ in range(20):
            self._clear_the_dead()
            self._write()
            if [key for key, _ in _locks(self.location)] == [self.key]:
                self._heart.start()
                return self
            self.location.remove(self.key)  # two jobs came at once
            time.sleep(random.uniform(0, 0.3))
        raise StoreError(f"cannot lock {self.location}: other jobs keep starting on it")

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._heart.join()
        with contextlib.suppress(OSError):  # a lock left behind dies with this process
            self.location.remove(self.key)

    def _write(self) -> None:
        self.location.write(self.key, json.dumps(self._owner | self.progress | {"time": time.time()}).encode())

    def _beat(self) -> None:
        while not self._stop.wait(BEAT):
            self.publish()

    def publish(self) -> None:
        """Renew the lock now, unless it was taken over while this process was suspended."""
        with contextlib.suppress(OSError):  # the job's own writes will report it
            if self.location.read(self.key) is not None:
                self._write()

    def _clear_the_dead(self) -> None:
        for key, owner in _locks(self.location):
            if _runs_here(owner) if owner.get("machine") == self._owner["machine"] else self._beats(key, owner):
                raise InputError(
                    f"{self.location} is being written by another job (process {owner.get('pid')} on "
                    f"{owner.get('host')}); wait for it or stop it. `slepdask info` shows its progress"
                )
            self.location.remove(key)

    def _beats(self, key: str, owner: dict[str, Any]) -> bool:
        log.warning(
            "waiting up to %.0f s to see if the job on %s still runs", LEASE, owner.get("host", "another machine")
        )
        deadline = time.monotonic() + LEASE
        while (now := _read(self.location, key)) == owner and time.monotonic() < deadline:
            time.sleep(BEAT / 4)
        return now is not None and now != owner


def holder(location: Location) -> dict[str, Any] | None:
    """The lock of a job that seems to run. This does not wait, so for another machine it trusts the clocks."""
    for _, owner in _locks(location):
        if _runs_here(owner) if owner.get("machine") == _machine() else time.time() - owner.get("time", 0) < LEASE:
            return owner
    return None


def _locks(location: Location) -> Iterator[tuple[str, dict[str, Any]]]:
    for name in location.names(LOCKS):
        if (owner := _read(location, f"{LOCKS}/{name}")) is not None:
            yield f"{LOCKS}/{name}", owner


def _read(location: Location, key: str) -> dict[str, Any] | None:
    data = location.read(key)
    try:
        return None if data is None else dict(json.loads(data))
    except ValueError:  # cut short by a crash
        return {}


def _machine() -> str:
    """What two processes must share to see each other's numbers. Containers share a kernel but not those."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return socket.gethostname()


def _birth(process: psutil.Process) -> float:
    """Seconds after boot, which setting the clock does not change."""
    return float(process.create_time() - psutil.boot_time())


def _runs_here(owner: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(owner["pid"])
        return abs(_birth(process) - owner["born"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True
