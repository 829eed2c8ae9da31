import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

from slepdask import InputError
from slepdask.store import lock
from slepdask.store.io.location import Folder
from slepdask.store.lock import HeldLock, Lock, holder


@pytest.fixture
def location(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT", 0.05)
    monkeypatch.setattr(lock, "LEASE", 1.0)
    return Folder(str(tmp_path))


def test_of_many_jobs_at_once_exactly_one_goes_on(location):
    barrier = Barrier(6)

    def attempt(_):
        barrier.wait()
        try:
            with Lock(location):
                barrier.wait()
                return True
        except InputError:
            barrier.wait()
            return False

    with ThreadPoolExecutor(6) as threads:
        assert [sum(threads.map(attempt, range(6))) for _ in range(5)] == [1] * 5


def test_the_lock_of_a_dead_process_is_taken_without_waiting(location, monkeypatch):
    imports = "import os; from slepdask.store import io, lock"
    script = f"{imports}; lock.Lock(io.locate({location.name!r})).__enter__(); os._exit(0)"
    subprocess.run([sys.executable, "-c", script], check=True)
    monkeypatch.delattr(Lock, "_beats")
    assert (len(location.names(lock.LOCKS)), holder(location)) == (1, None)
    with Lock(location):
        assert holder(location)["pid"] == os.getpid()


def test_a_job_on_another_machine_holds_the_store_while_its_heart_beats(location, monkeypatch):
    with Lock(location) as theirs:
        monkeypatch.setattr(lock, "_machine", lambda: "another")
        with pytest.raises(InputError, match="another job"), Lock(location):
            pass
        HeldLock(location, theirs.key).check()


def test_a_silent_job_on_another_machine_loses_the_store_and_its_workers_stop(location):
    theirs = f"{lock.LOCKS}/theirs"
    location.write(theirs, json.dumps({"machine": "another", "host": "node7", "time": time.time() + 1e6}).encode())
    with Lock(location), pytest.raises(InputError, match="taken it over"):
        HeldLock(location, theirs).check()
