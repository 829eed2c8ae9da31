"""The cost of one more replicate of a synthetic metal. Drawing the replicate is left out on every side."""

import numpy as np

from slepdask.continuation import native
from slepdask.continuation.data.measurement import Bins
from tests.benchmarks.measure import at_least, in_turns, timed
from tests.benchmarks.peers import Admm, AnaCont
from tests.engine import ClarabelSpm, continued
from tests.family import metal_case

OURS, THEIRS, ROUNDS = 1024, 4, 15  # replicates in a round


def main():
    metal = metal_case()
    bins = metal.sample(1)
    omega = continued(metal, bins, "spm")[0]
    ours = {method: continued(metal, bins, method)[1].replicator for method in ("maxent", "spm", "auto")}
    drawn = {m: r.compressed.draw(0, range(OURS)) for m, r in ours.items()}
    curves, spm = Bins.of(bins).draw(0, range(THEIRS * ROUNDS)), ours["spm"]
    z = drawn["spm"][:, :-1] + spm.offset
    ana_cont, clarabel = AnaCont(metal, bins, omega), ClarabelSpm(spm.estimator, None)
    ana_cont.chi2kink(bins.mean(axis=0))
    spectra, work = {"ana_cont": [], "Clarabel": []}, {}

    def our_round(method):
        def solve(_):
            before = native.multiply_adds
            spectra[method] = ours[method].solve(drawn[method])[0][: len(curves)]
            work[method] = 2 * (native.multiply_adds - before)

        return solve

    square = np.ones((1500, 1500))
    *seconds, product = in_turns(
        ROUNDS,
        *map(our_round, ours),
        lambda i: spectra["ana_cont"].extend(map(ana_cont.warm, curves[i * THEIRS :][:THEIRS])),
        lambda i: spectra["Clarabel"].extend(clarabel.solve(row) * spm.density for row in z[i * THEIRS :][:THEIRS]),
        lambda _: square @ square,
    )
    each = dict(zip([*ours, "ana_cont", "Clarabel"], np.divide(seconds, [OURS] * 3 + [THEIRS] * 2), strict=True))
    admm = Admm(spm.estimator, spm.compressed.mean[:-1] + spm.offset)
    spectra["admmsolver"], took = timed(lambda: [admm.solve(row) * spm.density for row in z[:THEIRS]])
    each["admmsolver"] = took / THEIRS

    rate = 2 * len(square) ** 3 / product
    print(
        "| Solver | A replicate | L1 error | From `spm` | Share of the matrix-product rate |\n|---|---:|---:|---:|---:|"
    )
    for name, found in spectra.items():
        error = np.mean([metal.distance(omega, spectrum) for spectrum in found])
        apart = np.trapezoid(np.abs(found - spectra["spm"][: len(found)]), omega).max()
        share = f"{work[name] / OURS / each[name] / rate:.0%}" if name in work else ""
        print(f"| {name} | {1e3 * each[name]:.3g} ms | {error:.3f} | {apart:.0e} | {share} |")
    print(f"\nOne core multiplies matrices at {rate / 1e9:.0f} GFLOP/s.")
    print(f"spm is {each['admmsolver'] / each['spm']:.0f} times faster than at most {Admm.STEPS} steps of admmsolver.")
    yield at_least("maxent against ana_cont's warm solve", each["ana_cont"] / each["maxent"], 200)
    yield at_least("spm against Clarabel", each["Clarabel"] / each["spm"], 50)
