"""Computing the Dask arrays in a task's data."""

import sys
from typing import Any

import dask
from dask.base import unpack_collections
from dask.local import get_sync


class UnreachableError(Exception):
    """A worker does not see the files of the input."""


def is_lazy(data: Any) -> bool:
    return data is not None and bool(unpack_collections(data)[0])


def client_holding(data: Any) -> Any:
    """The client in whose cluster the data were persisted, or None. This is slow for a large input."""
    if "distributed" not in sys.modules:
        return None
    from distributed import futures_of

    return next((future.client for future in futures_of(unpack_collections(data)[0])), None)


def read_here(data: Any, holder: Any = None) -> Any:
    """In this thread, or else from the cluster of the client that holds them."""
    return dask.compute(data, scheduler=holder or get_sync)[0]


def read_on_worker(data: Any) -> Any:
    """Of data whose graph the client has already cut down to what they need."""
    try:
        return dask.compute(data, scheduler=get_sync, optimize_graph=False)[0]
    except OSError as error:
        raise UnreachableError(str(error)) from None
