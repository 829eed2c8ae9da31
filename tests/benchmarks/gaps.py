"""Gaps and sharp edges: `python -m tests.benchmarks.gaps [intervals] [crowded] [gapless] [band] [speed]`.

The spectra are synthetic, from tests/gapped.py and tests/physical.py. A missed target exits with 1.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import slepdask
from slepdask.continuation.data.measurement import Bins
from slepdask.continuation.recipe import Recipe, Setup
from slepdask.continuation.series import continue_series
from tests.benchmarks.ensembles import FIRST_SEED
from tests.benchmarks.measure import at_least, at_most, in_turns, run_sections
from tests.gapped import CROWDED, DEVELOPED_ON, GAPLESS, HELD_OUT, gapped_case
from tests.physical import MODELS, model_name, physical_case

# These have real gaps for some of their parameters.
MAY_BE_GAPPED = ("spinons", "cluster, A(k)", "cluster, response")


def continued(case, method="auto"):
    axis = case.axis
    temperature = {"zero_temperature": True} if axis.zero_temperature else {"beta": axis.beta}
    options = {"tau": axis.points, "statistics": axis.statistics, **temperature}
    return slepdask.continue_ensemble(case.bins, method=method, samples=0, **options)


def sides_of(case):
    """A row for each side that has weight, from a store that `auto` made."""
    results = {method: continued(case, method) for method in ("auto", "threshold")}
    errors = {name: case.error(r.omega.values, (r.spectrum * r.omega_weight).values) for name, r in results.items()}
    found = slepdask.gaps(results["auto"])
    for side, (gap, pole) in enumerate(zip(case.gaps, case.poles, strict=True)):
        if not np.isnan(gap) and not (side and results["auto"].even):
            own = {name: float(array[side]) for name, array in found.drop_vars("verdict").items()}
            yield errors | {
                "model": case.name,
                "shown": own["gap_lower"] > 0,
                "off": abs(own["gap"] / gap - 1),
                "width": (own["gap_upper"] - own["gap_lower"]) / gap,
                "too high": own["gap_lower"] / gap - 1,
                "gap held": own["gap_lower"] <= gap <= own["gap_upper"],
                "weight held": own["pole_weight_lower"] <= pole <= own["pole_weight_upper"],
            }


def intervals():
    columns = {"auto": gmean, "threshold": gmean, "off": "median", "width": "median"}
    columns |= dict.fromkeys(["shown", "gap held", "weight held"], "mean")
    for name, models in {"developed on": DEVELOPED_ON, "held out": HELD_OUT}.items():
        cases = (gapped_case(FIRST_SEED + i, models) for i in range(10 * len(models)))
        table = pd.DataFrame([row for case in cases for row in sides_of(case)])
        total = table.assign(model=name).groupby("model").agg(columns)
        print(pd.concat([table.groupby("model").agg(columns), total]).round(3).to_string(), end="\n\n")
        yield at_least(f"intervals of the gap that hold, {name}", total["gap held"].item(), 0.9)
        yield at_least(f"intervals of the weight that hold, {name}", total["weight held"].item(), 0.9)


def crowded():
    """No target: these are chosen to be what the prior takes for rare."""
    cases = (gapped_case(FIRST_SEED + i, CROWDED) for i in range(100))
    table = pd.DataFrame([row for case in cases for row in sides_of(case)])
    columns = {"gap held": "mean", "weight held": "mean", "too high": "max"}
    print(table.groupby("model").agg(columns).round(3))
    return []


def gapless():
    results = [(case.name, continued(case)) for case in (gapped_case(FIRST_SEED + i, GAPLESS) for i in range(60))]
    for seed in range(FIRST_SEED, FIRST_SEED + 4 * len(MODELS)):
        if model_name(seed) not in MAY_BE_GAPPED:
            case = physical_case(seed)
            options = {"tau": case.tau, "beta": case.beta, "statistics": case.statistics, "samples": 0}
            results.append((model_name(seed), slepdask.continue_ensemble(case.sample(seed), **options)))
    claimed = [name for name, result in results if result.gapped or (slepdask.gaps(result).gap_lower > 0).any()]
    print(f"a gap is claimed for {len(claimed)} of {len(results)}: {claimed}")
    yield at_most("gaps claimed for gapless spectra", len(claimed), 0)


def band():
    """The band was set on none of the held-out models. Broadened, they have narrow peaks, steep edges and cusps."""
    rows = []
    for i in range(60):
        case = gapped_case(FIRST_SEED + i, HELD_OUT, zero_temperature=False, damping=(0.05, 0.1, 0.2)[i % 3])
        result = continued(case)
        limits = (result[name].values for name in ("omega", "spectrum_lower", "spectrum_upper"))
        rows.append({"model": case.name, "held": case.held(*limits)})
    table = pd.DataFrame(rows)
    print(table.groupby("model").mean().round(3))
    yield at_least("weight in the band of auto, held-out models", table.held.mean(), 0.92)

    held = []
    for i in range(50):
        case = gapped_case(FIRST_SEED + i, HELD_OUT)
        result = continued(case, "threshold")
        lines = (result.spectrum * result.delta_share).values
        limits = (result[name].values - lines for name in ("spectrum_lower", "spectrum_upper"))
        held.append(case.without_poles().held(result.omega.values, *limits))
    yield at_least("weight of the continuum in the band of threshold, held-out models", np.mean(held), 0.92)


def speed():
    ratios = []
    for i in range(3 * len(DEVELOPED_ON + HELD_OUT + GAPLESS)):
        case = gapped_case(FIRST_SEED + i, DEVELOPED_ON + HELD_OUT + GAPLESS)
        result = continued(case)
        fit = partial(continue_series, Bins.of(case.bins), Setup.build(case.axis, result.omega.values, "auto"))
        mean, of_gaps = in_turns(3, lambda _, f=fit: f(Recipe("auto")), lambda _, r=result: slepdask.gaps(r))
        replicates = np.nan
        if "threshold" not in result.method.item():  # or else the two methods have the same replicates
            solvers = (partial(fit(Recipe(m)).replicator.replicates, indices=range(200)) for m in ("auto", "threshold"))
            replicates = np.divide(*in_turns(3, *solvers)[::-1])
        ratios.append((of_gaps / mean, replicates))
    of_gaps, replicates = gmean(ratios, nan_policy="omit")
    yield at_most("gaps over auto's fit of a mean", of_gaps, 3)
    yield at_most("a replicate of threshold over one of auto", replicates, 5)


SECTIONS = {"intervals": intervals, "crowded": crowded, "gapless": gapless, "band": band, "speed": speed}

if __name__ == "__main__":
    threadpool_limits(1)
    warnings.simplefilter("ignore", slepdask.SlepdaskWarning)
    sys.exit(run_sections(SECTIONS))
