"""What jobs of spectra and of bases share: find a cluster, open the store, and learn what is left to do."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from typing import Any

from distributed import Client
from tqdm import tqdm

from slepdask.cluster.connection import connect
from slepdask.cluster.pool import Pool, Task
from slepdask.cluster.settings import ClusterSettings
from slepdask.errors import SlepdaskWarning
from slepdask.store import migration
from slepdask.store.blueprint import Design
from slepdask.store.ledger import recorded_cells
from slepdask.store.location import Location
from slepdask.store.writing import OpenStore, check_resumable, open_for_writing

AUDIT_BYTES = 2**27  # that one task reads


class Workers(ExitStack):
    """A job's cluster, which starts only when it is first needed: what can be refused without it is refused at once."""

    def __init__(
        self,
        client: Client | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        cluster: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self._wait = ClusterSettings.chosen(cluster, workers, scheduler).wait
        self._connect = partial(connect, client, workers, scheduler, cluster)

    @cached_property
    def pool(self) -> Pool:
        return Pool(self.enter_context(self._connect()), self._wait)


@contextmanager
def resumed(workers: Workers, location: Location, design: Design, overwrite: bool) -> Iterator[OpenStore | None]:
    """The locked store, with every finished and undamaged cell in its table; None for a finished one of format 1."""
    if migration.is_finished(location, design, check_resumable(location, design, overwrite)):
        yield None
        return
    pool = workers.pool
    with open_for_writing(location, design, overwrite, lambda writer: pool.everywhere(writer.check)) as store:
        _audit(pool, store)
        yield store


def _audit(pool: Pool, store: OpenStore) -> None:
    cell_bytes = sum(a.nbytes for a in store.schema.bulk.values()) // max(store.table["status"].size, 1)
    cells, size = recorded_cells(store.location), min(max(AUDIT_BYTES // cell_bytes, 1), 200)
    damaged: list[str] = []

    def enter(found: list[Any]) -> None:
        for cell, values, keys in found:
            store.enter(cell, values)
            damaged.extend(keys)

    batches = (cells[i : i + size] for i in range(0, len(cells), size))
    pool.run(Task("audit", partial(store.writer.audit, batch), enter) for batch in batches)
    store.save()
    if damaged:
        more = f" and {len(damaged) - 3} more" if len(damaged) > 3 else ""
        listed = ", ".join(sorted(damaged)[:3])
        warnings.warn(f"{store.location}: {listed}{more}: damaged or missing, and made again", SlepdaskWarning, 2)


class Progress(tqdm):
    """A bar on standard error, if it is wanted, whose numbers the store's lock publishes for `slepdask info`."""

    def __init__(self, store: OpenStore, done: int, total: int, unit: str, shown: bool) -> None:
        super().__init__(total=total, initial=done, unit=f" {unit}", disable=not shown, mininterval=0.5, smoothing=0)
        self._published = {} if store.lock is None else store.lock.progress
        self._published.update(done=done, total=total, unit=unit)
        if store.lock is not None:
            store.lock.publish()

    def advance(self, count: int) -> None:
        self._published["done"] += count
        self.update(count)
