"""Do the bounds of sound series hold the truth, and do the bands match the real scatter?

python -m tests.benchmarks.calibration [bounds] [alf] [scatter] [edges] [--ensembles N] [--data FOLDER]

A missed target exits with 1. `alf` needs the folder `alf_exact` of real bins with exact spectra.
"""

import argparse
import sys
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import slepdask
from slepdask.cluster.connection import connect
from slepdask.continuation.data.measurement import Bins
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.series import prepare_series
from slepdask.continuation.uncertainty.bounds import FittingSet, Windows
from slepdask.continuation.uncertainty.verdict import Verdict, verdict_of
from tests import alf_exact
from tests.benchmarks.ensembles import FIRST_SEED
from tests.engine import axis_and_grid, continued, problem_of
from tests.family import metal_case, random_case
from tests.noise_laws import LAWS, sample
from tests.physical import MODELS, physical_case

ALF_WINDOWS = list(combinations([-np.inf, -2, 0, 1, 2, 4, 6, np.inf], 2))


def coverage(seed):
    """One spectrum under each law of noise, with a window around zero, one from zero and one anywhere.

    Every other spectrum is three delta peaks. These are the hard case, since they are extreme spectra themselves.
    """
    case, rng = random_case(seed // 2), np.random.default_rng(seed)
    case.bins = (10, 20, 100, 1000)[seed // 16 % 4]
    axis, omega = axis_and_grid(case)
    intervals = case.omega_max * np.array([(-0.1, 0.1), (0, 1), np.sort(rng.uniform(-0.8, 0.8, 2))])
    windows, setup = Windows.of(list(map(tuple, intervals)), omega), Setup.build(axis, omega, "maxent")
    poles, weights = case.omega, case.spectrum * quadrature_weights(case.omega)
    if seed % 2:
        poles, weights = case.omega_max * rng.uniform(-0.6, 0.6, 3), rng.dirichlet([2, 2, 2])
        case.exact = axis.kernel(poles) @ weights
    truth = np.array([np.interp(poles, windows.omega, values) @ weights for values in windows.values])

    rows = []
    for law in LAWS:
        prepared = prepare_series(Bins.of(sample(case, law, seed)), setup, Recipe())
        lower, upper = prepared.fitting_set.bounds(windows)
        held = ((lower - 1e-9 <= truth) & (truth <= upper + 1e-9)).all()
        sound = verdict_of(prepared.flags) == Verdict.SOUND
        rows.append({"law": law, "bins": case.bins, "sound": sound, "held": held, "width": np.median(upper - lower)})
    return rows


def scatter(seed, ensembles=24, samples=32):
    """The bands' width over the real scatter, both integrated over omega; the median over ensembles."""
    case = physical_case(seed)
    spectra, bands = [], []
    for run in range(ensembles):
        omega, result = continued(case, case.sample([seed, run]))
        spectra.append(result.spectrum)
        bands.append(np.std(result.replicator.replicates(run, range(samples))[0], axis=0, ddof=1))
    weights = quadrature_weights(omega)
    ratios = np.array(bands) @ weights / (np.std(spectra, axis=0, ddof=1) @ weights)
    low, middle, high = np.quantile(ratios, [0.1, 0.5, 0.9])
    return {"seed": seed, "bins": case.bins, "10%": low, "median": middle, "90%": high}


def bounds_section(client, options):
    ensembles = client.gather(client.map(coverage, range(4096, 4096 + options.ensembles)))
    table = pd.DataFrame([row for rows in ensembles for row in rows])
    table["held if sound"] = table.held.astype(float).where(table.sound)
    columns = {"sound": "mean", "held if sound": "mean", "held": "mean", "width": "median"}
    by_law = table.groupby("law").agg(columns)
    print(table.groupby(["law", "bins"]).agg(columns).round(3), by_law.round(3), sep="\n\n")
    return by_law["held if sound"].min() >= 0.95 and by_law.sound["gaussian"] >= 0.95


def alf_section(client, options):
    table = alf_exact.score(options.data, partial(slepdask.continue_ensemble, client=client), ALF_WINDOWS)
    table["sound and missed"] = table.sound & table.missed
    counts = table.groupby("observable")[["sound", "missed", "sound and missed"]].sum()
    shares = alf_exact.shares(table)
    print(counts.assign(series=table.groupby("observable").size()), table[table.missed], pd.Series(shares), sep="\n\n")
    missing, transverse, sound = shares.values()
    return missing <= 0.05 and transverse == 0 and sound >= 0.8


def scatter_section(client, options):
    table = pd.DataFrame(client.gather(client.map(scatter, range(FIRST_SEED, FIRST_SEED + 3 * len(MODELS)))))
    print(
        table.round(2).to_string(index=False),
        table["median"].describe(percentiles=[0.1, 0.5, 0.9]).round(2),
        sep="\n\n",
    )
    return True


def edges_section(client, options):
    problem = problem_of(metal_case())
    for sharp in False, True:
        lower, upper = FittingSet.of(problem).bounds(Windows.of([(-0.4, 0.4), (0, 4)], problem.omega, sharp))
        print(f"metal, {'sharp' if sharp else 'default'} edges: widths {(upper - lower).round(3)}")
    return True


SECTIONS = {"bounds": bounds_section, "alf": alf_section, "scatter": scatter_section, "edges": edges_section}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS))
    parser.add_argument("--ensembles", type=int, default=256)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[3] / "shared" / "data" / "alf_exact")
    options = parser.parse_args()
    with connect() as client:
        missed = [name for name in options.sections if not SECTIONS[name](client, options)]
    sys.exit(f"targets missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
