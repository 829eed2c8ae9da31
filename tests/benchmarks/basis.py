"""Basis, nodes and weights beside sparse-ir and pydlr, on one core.

The targets compare with sparse-ir's basis and τ sampling at eps = 1e-10. The table compares at equal accuracy:
each library gets the loosest of its own tolerances at which G of every δ peak, rebuilt from its nodes, is within
1e-10.
"""

import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from slepdask.basis import SlepianBasis, ThermalBasis
from slepdask.basis.kernels import kernel
from tests.benchmarks.measure import peak_bytes

ACCURACY = 1e-10
TOLERANCES = 10.0 ** -np.arange(8, 14.1, 0.25)
PRODUCTS = (40, 400, 10_000)  # β ω_max, with β = 1
SPEED_TARGETS = {400: 50, 10_000: 5}
MEMORY_TARGET = 2e9


def timed(build, *arguments):
    """The result and the best CPU time of up to five builds, within about four seconds."""
    times = []
    while len(times) < 5 and sum(times) < 4:
        start = time.process_time()
        result = build(*arguments)
        times.append(time.process_time() - start)
    return result, min(times)


def error(product, tau, evaluate):
    """The worst error of `evaluate(values (nodes, peaks), times)`, relative to each peak's largest G."""
    times = np.sin(np.linspace(0, np.pi / 2, 601)) ** 2
    omega = product * np.geomspace(1e-5, 1, 100)
    omega = np.concatenate([-omega, [0], omega])
    exact = kernel("fermion", 1, times, omega)
    return (np.abs(evaluate(kernel("fermion", 1, tau, omega), times) - exact) / exact.max(axis=0)).max()


def build_ours(kind, product, eps):
    nodes = kind(1, product, eps=eps).nodes()
    return nodes, nodes.weights


def ours(kind, product):
    """Size and time. Our tolerance is this very error, so there is nothing to search for."""
    (nodes, _), seconds = timed(build_ours, kind, product, ACCURACY)
    if error(product, nodes.tau, lambda values, times: nodes.evaluate(values.T, times).T) > ACCURACY:
        raise SystemExit(f"{kind.__name__} misses its tolerance at {product}")
    return len(nodes), seconds


def sparse_ir_row(product):
    """The time is that at eps = 1e-10; the sizes are cut from the same expansion, which favours the peer."""
    import sparse_ir

    def build(eps, expansion=None):
        basis = sparse_ir.FiniteTempBasis("F", 1, product, eps, sve_result=expansion)
        return basis, sparse_ir.TauSampling(basis)

    (first, _), seconds = timed(build, ACCURACY)
    for eps in TOLERANCES:
        basis, sampling = build(eps, first.sve_result)
        if error(product, sampling.tau, lambda g, t, b=basis, s=sampling: b.u(t).T @ s.fit(g, axis=0)) <= ACCURACY:
            return basis.size, seconds
    return "not reached", seconds


def pydlr_row(product):
    import pydlr

    def evaluate(dlr):
        return lambda g, t: dlr.eval_dlr_tau(dlr.dlr_from_tau(g)[:, :, None], t, 1)[:, :, 0]

    for eps in TOLERANCES[4:]:
        dlr = pydlr.dlr(lamb=product, eps=eps)
        if error(product, dlr.get_tau(1), evaluate(dlr)) <= ACCURACY:
            return len(dlr), timed(pydlr.dlr, product, eps)[1]
    return "not reached", float("nan")


def peak_memory(product):
    """Bytes that a fresh process needs for the default basis, its nodes and weights."""
    build_ours(SlepianBasis, product, 1e-12)
    return peak_bytes(os.getpid())


def main():
    warnings.filterwarnings("ignore", module="sparse_ir|pydlr")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        memory = pool.submit(peak_memory, max(PRODUCTS)).result()
    verdicts = [(memory < MEMORY_TARGET, f"peak memory at {max(PRODUCTS)}: {memory / 1e9:.2f} GB (target: under 2)")]
    print("| βω_max | Slepian | time | thermal | time | sparse-ir | time | pydlr | time |")
    print("|---:" * 9 + "|")
    for product in PRODUCTS:
        rows = [ours(SlepianBasis, product), ours(ThermalBasis, product), sparse_ir_row(product), pydlr_row(product)]
        print(f"| {product} | " + " | ".join(f"{size} | {seconds:.2g} s" for size, seconds in rows) + " |", flush=True)
        if product in SPEED_TARGETS:
            target, ratio = SPEED_TARGETS[product], rows[2][1] / timed(build_ours, SlepianBasis, product, 1e-12)[1]
            text = f"default Slepian basis at {product}: {ratio:.1f} times faster than sparse-ir (target: {target})"
            verdicts.append((ratio >= target, text))
    return verdicts
