"""Time and memory of reading large text files: ``python -m tests.benchmarks.reading [MEGABYTES ...]``.

Each file is written to a temporary folder and read in a fresh process. Reading is linear if the ratio of the time
per byte to that of the smallest file stays near 1. Peak memory is that of the whole process, imports included.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from slepdask.readers import read
from tests.readers.samples import alf_bins, lines, long_rows, noisy, pole

CELLS, SLICES, DTAU = 16, 201, 0.02
ONE_BIN = noisy(pole(DTAU * np.arange(SLICES)), bins=CELLS)
# For each layout, the text of a bin with @ for its number, and the options that read it.
LAYOUTS = {
    "columns": (
        lines((("@", *row) for row in long_rows(ONE_BIN)), spell="{:.12f}".format),
        {"columns": "bin,k,tau_index,g", "dtau": DTAU},
    ),
    "alf": (alf_bins(ONE_BIN[None, ..., None, None], [1.0], [[0.0]], [(0.1 * k, 0.0) for k in range(CELLS)], DTAU), {}),
}


def write(path, template, size):
    bins = 0
    with path.open("w") as file:
        while file.tell() < size:
            file.write(template.replace("@", str(bins)))
            bins += 1
    return bins


def measure(path, options):
    start = time.perf_counter()
    g = read(path, statistics="fermion", **options)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return g.shape, seconds, peak


def main(megabytes):
    print("layout        MB  seconds   ns/byte  ratio  peak MB  peak/file")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bins"
        for name, (template, options) in LAYOUTS.items():
            rates = []
            for size in sorted(megabytes):
                bins = write(path, template, size * 1e6)
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    shape, seconds, peak = pool.submit(measure, path, options).result()
                assert shape == (bins, CELLS, SLICES)
                length = path.stat().st_size
                rates.append(1e9 * seconds / length)
                print(
                    f"{name:8}{length / 1e6:8.0f}{seconds:9.1f}{rates[-1]:10.1f}{rates[-1] / rates[0]:7.2f}"
                    f"{peak / 1e6:9.0f}{peak / length:11.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    main([float(size) for size in sys.argv[1:]] or [10, 100, 1000])
