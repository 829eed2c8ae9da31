import errno
import os
from pathlib import Path

import pytest

from slepdask import StoreError
from slepdask.store.io import locate
from slepdask.store.io import location as module
from slepdask.store.io.location import Folder
from slepdask.store.lock import Lock


@pytest.mark.parametrize("scheme", ["", "local://"])
@pytest.mark.parametrize("name", ["run[1]", "run*"])
def test_a_name_is_never_taken_for_a_glob(tmp_path, scheme, name):
    own, other = (locate(f"{scheme}{tmp_path}/{folder}") for folder in (name, "run1"))
    for location in own, other:
        for key in "a/b/c", "a/d", "e":
            location.write(key, b"data")
    own.remove("a")
    own.remove("e")
    own.remove("absent")
    assert set(own.names()) <= {"_ledger"}
    assert [other.read(key) for key in ("a/b/c", "a/d", "e")] == [b"data"] * 3


def stale(function, times):
    failures = iter(range(times))

    def call(*args):
        if next(failures, None) is not None:
            raise OSError(errno.ESTALE, "Stale file handle")
        return function(*args)

    return call


def test_a_stale_handle_is_tried_again(tmp_path, monkeypatch):
    location = Folder(str(tmp_path))
    monkeypatch.setattr(module, "STALE_PAUSES", (0, 0, 0))
    monkeypatch.setattr(os, "listdir", stale(os.listdir, 2))
    monkeypatch.setattr(Path, "read_bytes", stale(Path.read_bytes, 2))
    with Lock(location) as lock:
        assert location.read(lock.key)
    monkeypatch.setattr(Path, "read_bytes", stale(Path.read_bytes, 3))
    with pytest.raises(StoreError, match="stay stale"):
        location.read(lock.key)
