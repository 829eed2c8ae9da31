"""Verdicts and bounds on real ALF bins of small Hubbard clusters, beside their exact spectra."""

import warnings

import numpy as np
import pandas as pd

import slepdask
from slepdask.continuation.uncertainty.bounds import Windows
from slepdask.continuation.uncertainty.verdict import Verdict

RUNS = ("ring_half", "ring_dilute", "ring_projective", "ladder_2orb")
OBSERVABLES = ("Green", "SpinZ", "Den", "SpinXY")
ROUNDING = 1e-9  # of the exact weights


def score(folder, continue_ensemble, windows, runs=RUNS):
    """A row for each series: whether it is sound, and whether its bounds miss the exact weight of any window."""
    rows = []
    for run in runs:
        exact = np.load(folder / run / "exact_poles.npz")
        for observable in OBSERVABLES:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", slepdask.SlepdaskWarning)
                g = slepdask.read(folder / run / "data.h5", dataset=f"{observable}_tau")
                result = continue_ensemble(g, windows=windows, samples=0)
            edges = Windows.of(windows, result.omega.values, open_ends=(True, True))
            for k, *orbitals in np.ndindex(result.verdict.shape):
                key = f"trotter_{observable.replace('XY', 'Z')}_k{k}"  # the two are equal by symmetry
                poles, weights = exact[f"{key}_omega"], exact[f"{key}_weight"][:, *(orbitals or (0, 0))].real
                truth = np.array([np.interp(poles, edges.omega, values) @ weights for values in edges.values])
                lower, upper = (result[f"window_{side}"].values[k, *orbitals] for side in ("lower", "upper"))
                held = (lower - ROUNDING <= truth) & (truth <= upper + ROUNDING)
                sound = result.verdict.values[k, *orbitals] == Verdict.SOUND
                rows.append({"run": run, "observable": observable, "k": k, "sound": sound, "missed": not held.all()})
    return pd.DataFrame(rows)


def shares(table):
    """The three figures that the verdict is held to."""
    transverse = table.observable == "SpinXY"
    return {
        "sound series that miss": table[table.sound].missed.mean(),
        "SpinXY series that miss and are sound": (table.missed & table.sound)[transverse].sum(),
        "other series that are sound": table[~transverse].sound.mean(),
    }
