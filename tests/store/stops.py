"""Jobs in this process that are stopped, as by a kill, at a chosen change to their store."""

import itertools
import threading
from contextlib import contextmanager, suppress

import pytest

from slepdask.continuation import fitting
from slepdask.store.io.location import Folder


class Killed(BaseException):
    pass


def interrupt(*_):
    raise KeyboardInterrupt


@contextmanager
def stopped(after):
    """Lets so many files be written, moved or removed, and then none. Yields a list that gets each file's key."""
    changes, guard = [], threading.Lock()

    def counted(key):
        with guard:
            if "locks" not in key:
                if len(changes) >= after:
                    raise Killed
                changes.append(key)

    write, remove_files, move_files = Folder.write, Folder.remove_files, Folder.move_files
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Folder, "write", lambda self, key, data: counted(key) or write(self, key, data))
        patch.setattr(Folder, "remove_files", lambda self, keys: [counted(k) or remove_files(self, [k]) for k in keys])
        patch.setattr(Folder, "move_files", lambda self, to: [counted(k) or move_files(self, {k: to[k]}) for k in to])
        with suppress(Killed):
            yield changes


def turning_points(changes, most):
    """Some of the moments at which the kind of file changes, spread over the whole job."""

    def kind(key):
        return key.rpartition("/")[0] if key.startswith("_ledger") and "successor" not in key else key.count("/")

    points = [i for i, (a, b) in enumerate(itertools.pairwise(map(kind, changes)), 1) if a != b]
    return points[:: -(-len(points) // most)]


@contextmanager
def solves():
    """Yields the lists of all means that are fitted in this process, by their size, and of all replicates' indices."""
    means, replicates = [], []
    fit_group, replicate = fitting.fit_group, fitting.FittedGroup.replicates
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "fit_group", lambda m, *a, **k: means.append(len(m)) or fit_group(m, *a, **k))
        patch.setattr(fitting.FittedGroup, "replicates", lambda f, s, i: replicates.extend(i) or replicate(f, s, i))
        yield means, replicates
