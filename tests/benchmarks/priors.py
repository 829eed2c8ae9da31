"""How the table of priors is chosen: `python -m tests.benchmarks.priors [GENERATIONS]`, a minute for each.

Rows are picked one at a time, each for lowering the mean logarithm of the error of the average the most, on
synthetic spectra with seeds below those that tests/benchmarks/accuracy.py judges on. Each generation adds random
variations of the picked rows and picks anew. The new rows for prior_table.py are printed.
"""

import sys
from dataclasses import astuple, replace

import numpy as np
from threadpoolctl import threadpool_limits

from slepdask.continuation.methods.auto import TEMPERATURE
from slepdask.continuation.methods.field import FieldModel
from slepdask.continuation.methods.field_priors import LINKS
from slepdask.continuation.methods.knots import Knots
from slepdask.continuation.methods.maxent import pilot_spectrum
from slepdask.continuation.methods.posterior import fit_field
from slepdask.continuation.methods.prior_table import PRIORS
from tests.engine import estimated_problem
from tests.family import random_case
from tests.physical import model_name, physical_case

ROWS, VARIATIONS = 32, 100
LEAST_ERROR = 0.004  # added to each error, so that a few nearly exact fits do not rule the choice
TRANSPORT = 5.0  # the weight of Wasserstein's distance in the error, which sees a weak satellite where L1 does not
CHOICES = {
    "depth": (0, 1, 2),
    "band": (0, 0.5, 0.8, 0.93),
    "link": LINKS,
    "order": (0.5, 1.5),
    "centre": ("zero", "mean", "sides"),
    "edge": (2, 4),
    "tail": (0.5, 1, 3, 8, 30),
    "background": (0, 0.003, 0.02),
}


def varied(prior, rng):
    scaled = [name for name in ("length", "knee", "amplitude", "width", "top", "fall", "dip") if rng.random() < 0.4]
    changes = {name: float(f"{getattr(prior, name) * np.exp(rng.normal(0, 0.35)):.2g}") for name in scaled}
    for name, values in CHOICES.items():
        if rng.random() < (0.3 if name in ("edge", "background") else 0.08):
            changes[name] = values[rng.integers(len(values))]
    prior = replace(prior, **changes)
    top = 0 if prior.link == "exp" else prior.top or 2
    return replace(prior, top=top, band=prior.band if prior.depth else 0)


class Trial:
    """One synthetic ensemble, and the spectra and log evidences that the priors give it."""

    def __init__(self, case, problem):
        self.problem, self.knots = problem, Knots.of(problem, pilot_spectrum(problem))
        self.spread = self.knots.outline.whole.spread
        self.truth = self.compared(np.interp(problem.omega, case.omega, case.spectrum) * problem.weights)
        self.spectra, self.log_evidence = np.empty((0, self.truth.size), "f4"), np.empty(0)

    def compared(self, weights):
        """Numbers whose L1 distance is the error: the weights, and their running sum for the distance of transport."""
        running = np.cumsum(weights) * self.problem.weights * TRANSPORT / self.spread
        return np.append(weights, np.add.reduceat(running, np.arange(0, running.size, 4)))

    def add(self, priors):
        fields = [fit_field(self.problem, model) for model in FieldModel.each(priors, self.knots)]
        scale = self.problem.density * self.problem.weights
        spectra = [self.compared(field.candidate.x * scale if field else 0 * scale) for field in fields]
        self.spectra = np.vstack([self.spectra, spectra], dtype="f4")
        self.log_evidence = np.append(self.log_evidence, [f.candidate.log_posterior if f else -1e9 for f in fields])

    def keep(self, rows):
        self.spectra, self.log_evidence = self.spectra[rows], self.log_evidence[rows]

    def errors_with_each(self, picked):
        """The error of the average of the picked priors and one more, for each one more."""
        weights = np.exp(np.maximum((self.log_evidence - self.log_evidence.max()) / TEMPERATURE, -300))
        held = weights[picked].sum() + 1e-300
        average = (weights[picked] / held).astype("f4") @ self.spectra[picked]
        share, miss = (weights / (weights + held)).astype("f4"), (average - self.truth).astype("f4")
        errors, matter = np.full(share.size, np.abs(miss).sum()), share > 0.01
        errors[matter] = np.abs(miss + share[matter, None] * (self.spectra[matter] - average)).sum(axis=1)
        return errors


def pick(trials):
    picked = []
    while len(picked) < ROWS:
        loss = np.mean([np.log(trial.errors_with_each(picked) + LEAST_ERROR) for trial in trials], axis=0)
        loss[picked] = np.inf
        picked.append(int(loss.argmin()))
    return picked, np.exp(loss.min()) - LEAST_ERROR


def evolve(trials, priors, generations, rng):
    for trial in trials:
        trial.add(priors)
    for generation in range(generations):
        new = [varied(priors[rng.integers(len(priors))], rng) for _ in range(VARIATIONS)]
        for trial in trials:
            trial.add(new)
        picked, error = pick(trials)
        priors = [[*priors, *new][i] for i in picked]
        for trial in trials:
            trial.keep(picked)
        print(f"# generation {generation}: {error:.4f}", *(f"    {astuple(p)}," for p in priors), sep="\n", flush=True)


def main(generations=4):
    # Real simulations are of finite clusters, so those count over twice as often as the other models.
    seeds = [seed for seed in range(1080) if seed < 405 or model_name(seed).startswith("cluster")]
    cases = [(physical_case(seed), seed) for seed in seeds] + [(random_case(seed), seed) for seed in range(64)]
    trials = [Trial(case, estimated_problem(case, case.sample(seed))) for case, seed in cases]
    evolve(trials, PRIORS, int(generations), np.random.default_rng(0))


if __name__ == "__main__":
    threadpool_limits(1)
    main(*sys.argv[1:])
