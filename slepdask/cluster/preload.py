"""Imported by the process from which the command's local workers are forked; see `environment.start_method`."""

import importlib

from slepdask.cluster.environment import build, quick_imports

with quick_imports():
    # The engine reaches SciPy's parts through `scipy.`, so that a client, which needs few, is spared the rest.
    for part in ("linalg", "sparse", "special"):
        importlib.import_module(f"scipy.{part}")
    for name in ("dask.array", "distributed.nanny", "distributed.http.worker.prometheus"):
        importlib.import_module(name)
    for part in ("tasks", "dispatch"):
        importlib.import_module(f"slepdask.batch.{part}")
build()
