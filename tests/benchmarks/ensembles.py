"""The ensembles that speed and accuracy are measured on.

By default they are synthetic, from the physical models of tests/physical.py. SLEPDASK_CASES names a folder to take
instead, with NAME.npz (g, tau, beta, statistics) and NAME.truth.npz (omega, spectrum) for each.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import slepdask
from tests.family import Case
from tests.physical import model_name, physical_case

FIRST_SEED = 1350  # no constant was set on these; a multiple of the number of models
HUBBARD = Path(__file__).parents[3] / "shared" / "data" / "alf" / "Hubbard_SU2_Square" / "Green_tau"


@dataclass
class Ensemble:
    name: str
    bins: np.ndarray  # (bins, times)
    tau: np.ndarray
    beta: float
    omega_max: float
    statistics: str
    case: Case | None = None  # with the true spectrum

    @classmethod
    def of(cls, name, case, bins):
        return cls(name, bins, case.tau, case.beta, case.omega_max, case.statistics, case)

    def save(self, path, series=1):
        """A file of so many series: this one, and others whose bins deviate from the centre with random signs."""
        centre = self.case.exact if self.case else self.bins.mean(axis=0)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.bins), series, 1))
        signs[:, 0] = 1
        g = centre + signs * (self.bins - centre)[:, None]
        np.savez(path, g=g, tau=self.tau, beta=self.beta, omega_max=self.omega_max, statistics=self.statistics)
        return g


def synthetic(count, step=1):
    """So many of the physical models in turn, or every file of the folder; of either, every `step`-th."""
    if folder := os.environ.get("SLEPDASK_CASES"):
        paths = sorted(path for path in Path(folder).glob("*.npz") if ".truth" not in path.name)
        yield from map(_of_file, paths[::step])
        return
    for seed in range(FIRST_SEED, FIRST_SEED + count, step):
        case = physical_case(seed)
        yield Ensemble.of(model_name(seed), case, case.sample(seed))


def _of_file(path):
    data, truth = np.load(path), np.load(path.with_suffix(".truth.npz"))
    statistics = str(data["statistics"])
    case = Case(truth["omega"], truth["spectrum"], float(data["beta"]), data["tau"].size, statistics=statistics)
    return Ensemble.of(path.stem, case, data["g"])


def real():
    """One momentum of ALF's Hubbard run, if the public data are there."""
    if not HUBBARD.exists():
        print(f"skipped: the real bins of {HUBBARD.name} are not in ../shared/data")
        return
    g = slepdask.read(HUBBARD)
    yield Ensemble("real Hubbard bins", g.values[:, 0], g.tau.values, g.attrs["beta"], 10.0, "fermion")
