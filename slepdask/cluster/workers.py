"""Where a job runs: in this process, or on a cluster that starts only when it is first needed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from dask.system import CPU_COUNT

from slepdask.cluster.environment import active_client, is_in_a_task
from slepdask.cluster.pool import Pool, ThisProcess

if TYPE_CHECKING:
    from distributed import Client

    from slepdask.cluster.settings import ClusterSettings

START_SECONDS = 2.5  # to start and stop local workers


class Workers(ExitStack):
    """A choice of cluster. It starts when `pool` is first used, so what can be refused without it is refused at once.

    Inside `with`, several jobs can share it.
    """

    def __init__(
        self,
        client: "Client | None" = None,
        workers: int | None = None,
        scheduler: str | None = None,
        cluster: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self._client = client
        named = {"workers": workers, "scheduler": scheduler}
        self._given = {**(cluster or {}), **{name: value for name, value in named.items() if value is not None}}
        if self._given not in ({}, {"workers": 1}):  # these need no check, whose import takes its time
            self._settings()
        self._seconds, self._preload = 0.0, tuple[str, ...]()
        self._cluster: Pool | None = None

    @classmethod
    @contextmanager
    def for_job(
        cls, seconds: float, preload: Sequence[str], client: "Client | Workers | None" = None, **choice: Any
    ) -> Iterator["Workers"]:
        """Those for a job that takes about so long on one core. A `client` may be `Workers` that jobs share.

        Local workers import the modules `preload` once for all of them.
        """
        with ExitStack() as stack:
            workers = client if isinstance(client, Workers) else stack.enter_context(cls(client, **choice))
            workers._preload = tuple(preload)
            workers.expect(seconds)
            yield workers

    def _settings(self) -> "ClusterSettings":
        from slepdask.cluster.settings import ClusterSettings

        return ClusterSettings.of(self._given)

    def expect(self, seconds: float) -> None:
        """The work that is left takes about so long on one core."""
        self._seconds = seconds

    def client_for(self, seconds: float) -> "Client | None":
        """For work outside the pool that takes about so long on one core; None if it is to stay in this process."""
        self.expect(seconds)
        return getattr(self.pool, "client", None)

    @property
    def pool(self) -> Pool:
        if self._cluster is None:
            if self._stays_here():
                return ThisProcess()
            from distributed import rejoin, secede  # these imports take their time

            from slepdask.cluster.client import ClientPool
            from slepdask.cluster.connection import connect

            client = self.enter_context(connect(self._client, cluster=self._given, preload=self._preload))
            if is_in_a_task():  # the job's own tasks may need the thread in which it waits for them
                secede()
                self.callback(rejoin)
            settings = self._settings()
            self._cluster = ClientPool(client, settings.wait, settings.workers or 0)
        return self._cluster

    def _stays_here(self) -> bool:
        """With one local worker. With no cluster named: in a Dask task, or if workers would not pay for their start."""
        named = {name: value for name, value in self._given.items() if name not in ("wait", "timeout")}
        if self._client is not None:
            return False
        if named:
            return named in ({"workers": 1}, {"workers": 1, "kind": "local"})
        return is_in_a_task() or (active_client() is None and self._seconds * (1 - 1 / CPU_COUNT) < START_SECONDS)
