"""How far a job has come: a bar for someone who watches, a line now and then for a log, and numbers for `info`."""

import sys
import time
from contextlib import ExitStack
from typing import Any

from slepdask.store.lock import Lock

LINE_SECONDS = 60.0  # between the lines in a log


class Progress(ExitStack):
    """Shown on standard error if `shown`. The store's `lock`, if there is one, publishes the numbers."""

    def __init__(self, shown: bool, lock: Lock | None = None) -> None:
        super().__init__()
        self._shown, self._lock = shown, lock
        self._numbers: dict[str, Any] = {} if lock is None else lock.progress
        self._bar: Any = None
        self._next_line = time.monotonic() + LINE_SECONDS

    def start(self, done: int, total: int, unit: str) -> None:
        self._numbers.update(done=done, total=total, unit=unit)
        if self._lock is not None:
            self._lock.publish()
        if self._shown and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")):
            from tqdm import tqdm

            self._bar = self.enter_context(
                tqdm(total=total, initial=done, unit=f" {unit}", mininterval=0.5, smoothing=0)
            )

    def advance(self, count: int) -> None:
        count = min(count, self._numbers["total"] - self._numbers["done"])  # work that was lost is done twice
        self._numbers["done"] += count
        if self._bar is not None:
            self._bar.update(count)
        elif self._shown and time.monotonic() > self._next_line:
            print("{done} of {total} {unit}".format(**self._numbers), file=sys.stderr, flush=True)
            self._next_line = time.monotonic() + LINE_SECONDS
