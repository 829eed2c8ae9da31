"""What a worker process should be: its environment, and the same slepdask as the client's."""

import hashlib
from functools import cache
from pathlib import Path

from slepdask.version import __version__

# Dask's default makes glibc hand every freed work array back to the system, and page faults then take
# a third of the run.
WORKER_ENVIRONMENT = {
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    **dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"),
}


@cache
def build() -> str:
    """The version with a hash of the source, since two checkouts can differ under one version."""
    package, hasher = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(file for file in package.rglob("[!.]*") if file.suffix in (".py", ".c", ".h")):
        hasher.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({hasher.hexdigest()[:8]})"
