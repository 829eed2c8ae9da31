"""slepdask beside its peers, in one run: `python -m tests.benchmarks [SECTION ...]`. Exits with 1 on a missed target."""

import os
import platform
import sys
from importlib.metadata import version

from slepdask.batch.environment import WORKER_ENVIRONMENT
from tests.benchmarks import basis, jobs, replicates
from tests.benchmarks.measure import run_sections

SECTIONS = {
    "replicates": replicates.main,
    "job": jobs.one_series,
    "series": jobs.many_series,
    "workers": jobs.two_workers,
    "start": jobs.start,
    "basis": basis.main,
}

if __name__ == "__main__":
    if not WORKER_ENVIRONMENT.items() <= os.environ.items():  # our workers' allocator settings halve ana_cont's time
        os.execve(sys.executable, sys.orig_argv, os.environ | WORKER_ENVIRONMENT)
    packages = ("slepdask", "numpy", "ana-cont", "clarabel", "admmsolver", "sparse-ir", "pydlr")
    print(f"Python {platform.python_version()}, one BLAS thread;", ", ".join(f"{p} {version(p)}" for p in packages))
    sys.exit(run_sections(SECTIONS))
