"""slepdask beside its peers, in one run: `python -m tests.benchmarks [SECTION ...]`. A missed target exits with 1."""

import platform
import sys
from importlib.metadata import version

from threadpoolctl import threadpool_limits

from slepdask.cluster.process import keep_memory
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
    keep_memory()  # as our command does; it halves ana_cont's time
    threadpool_limits(1)
    packages = ("slepdask", "numpy", "ana-cont", "clarabel", "sparse-ir", "pydlr")
    print(f"Python {platform.python_version()}, one BLAS thread;", ", ".join(f"{p} {version(p)}" for p in packages))
    sys.exit(run_sections(SECTIONS))
