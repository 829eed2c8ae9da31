"""Relative L1 errors of each method with default settings.

python -m tests.benchmarks.accuracy            on 96 random synthetic spectra that no constant was set on
python -m tests.benchmarks.accuracy FOLDER     on each NAME.npz there, against NAME.truth.npz (omega, spectrum)
python -m tests.benchmarks.accuracy --slepian  spm-slepian beside spm, against c
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

from slepdask.cluster.connection import connect
from slepdask.continuation.methods.estimator import NotConvergedError
from tests.engine import continued
from tests.family import KINDS, Case, random_case

METHODS = ("auto", "maxent", "spm")
FIRST_SEED = 1000  # the constants of the methods were set on seeds below 320


def error(case, bins, method):
    try:
        omega, result = continued(case, bins, method)
    except NotConvergedError:
        return np.nan
    return case.distance(omega, result.spectrum)


def on_family(seed):
    case = random_case(seed)
    return {"kind": KINDS[seed % len(KINDS)]} | {m: error(case, case.sample(seed), m) for m in METHODS}


def on_file(path):
    data, truth = np.load(path), np.load(path.with_suffix(".truth.npz"))
    case = Case(
        truth["omega"], truth["spectrum"], float(data["beta"]), data["tau"].size, statistics=str(data["statistics"])
    )
    return {"kind": path.stem} | {m: error(case, data["g"], m) for m in METHODS}


def at_bandwidth(c, seed):
    shape = random_case(seed)
    case = Case(shape.omega, shape.spectrum, 2 * c / shape.omega_max, points=201, error=1e-4)
    return {"c": c} | {m: error(case, case.sample(seed), m) for m in ("spm-slepian", "spm")}


def main(argument=None):
    with connect() as client:
        if argument == "--slepian":
            jobs = [client.submit(at_bandwidth, c, FIRST_SEED + s) for c in (2, 5, 20, 50, 200) for s in range(8)]
            table = pd.DataFrame(client.gather(jobs))
            converged = table.groupby("c")["spm-slepian"].count().rename("converged of 8")
            print(table.dropna().groupby("c").agg(gmean).join(converged, how="outer").round(3))
            return
        if argument:
            jobs = client.map(
                on_file, sorted(p for p in Path(argument).resolve().glob("*.npz") if ".truth" not in p.name)
            )
        else:
            jobs = client.map(on_family, range(FIRST_SEED, FIRST_SEED + 96))
        table = pd.DataFrame(client.gather(jobs)).set_index("kind")
    print(pd.concat([table.groupby("kind", sort=False).agg(gmean), table.agg(gmean).to_frame("all").T]).round(3))


if __name__ == "__main__":
    main(*sys.argv[1:])
