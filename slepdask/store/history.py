"""How a store came to be. It lies in the ledger, so that the same job gives the same dataset however it was started."""

import json
from dataclasses import asdict, dataclass

import xarray as xr

from slepdask.store.io.chunks import seal, unseal
from slepdask.store.io.location import LEDGER, Location

HISTORY = f"{LEDGER}/history"


@dataclass(frozen=True)
class History:
    command: str  # or the call from Python; without credentials
    warnings: list[str]  # those that were given while the input was read and checked

    def as_file(self) -> bytes:
        return seal(json.dumps(asdict(self)).encode())


def read_history(location: Location) -> History | None:
    data = unseal(location.read(HISTORY))
    return None if data is None else History(**json.loads(data))


def history_of(dataset: xr.Dataset) -> History | None:
    """That of a store which `open_store` has opened. Results in memory and stores of earlier releases have none."""
    return dataset.encoding.get("history")
