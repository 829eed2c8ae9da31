"""Imported by the process from which the command's local workers are forked; see `environment.prestart`."""

import importlib

from slepdask.batch.environment import build, quick_imports

with quick_imports():
    for name in ("distributed.nanny", "distributed.http.worker.prometheus", "slepdask.batch.tasks"):
        importlib.import_module(name)
build()
