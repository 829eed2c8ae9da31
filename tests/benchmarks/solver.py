"""The cost of a replicate on one core, against Clarabel on the objective of `spm`.

python -m tests.benchmarks.solver
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from tests.engine import clarabel_spm, continued
from tests.family import metal_case


def timed(function, *args):
    start = time.perf_counter()
    return function(*args), time.perf_counter() - start


def main():
    metal = metal_case()
    bins = metal.sample(1)
    replicator = continued(metal, bins, "spm")[1].replicator
    data = replicator.compressed.draw(0, range(20))[:, :-1] + replicator.offset
    reference = np.median([timed(clarabel_spm, replicator.estimator, z, None)[1] for z in data])
    exact = np.array([clarabel_spm(replicator.estimator, z) for z in data])
    distance = np.abs(replicator.estimator.solve(data).x - exact).sum(axis=1).max()
    print(f"Clarabel: {1e3 * reference:.1f} ms a replicate; spm is at most {distance:.1e} (L1) from it")
    for method in ("spm", "maxent", "auto"):
        (_, result), once = timed(continued, metal, bins, method)
        each = timed(result.replicator.replicates, 0, range(1024))[1] / 1024
        print(f"{method}: {once:.2f} s a series, {1e3 * each:.2f} ms a replicate ({reference / each:.0f}× Clarabel)")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
