"""Each warning is raised by a whole job, and each cure that its message names can be followed and helps."""

import re
from dataclasses import dataclass, field

import numpy as np
import pytest
import xarray as xr

from slepdask.continuation.flags import Flag, advice
from slepdask.continuation.uncertainty.verdict import Verdict, causes, verdict_of
from tests.family import exact_kernel
from tests.verdicts.inputs import (
    BETA,
    HARTREE,
    METAL,
    OMEGA,
    STEP,
    continued,
    flags_of,
    from_dyson,
    in_time,
    labelled,
    matsubara,
    mean_of,
    normal,
    resolvent,
)

G = in_time(points=41, bins=100)
EXACT, ERROR = in_time(0, points=41)[0], 1e-4
NOISE, TAU, W = G.values - EXACT.values, G.tau.values, matsubara(100)
IN_FREQUENCY = labelled(resolvent(METAL, W) + 1e-3 * normal(30, 100, 2) @ [1, 1j], "matsubara", W)


@dataclass
class Fault:
    """An input and the options of its job. A cure is further options, with any other input under the key `g`."""

    flag: Flag
    g: xr.DataArray
    cures: list[dict]
    options: dict = field(default_factory=dict)


def bins(values, **attrs):
    return labelled(values, "tau", TAU, **attrs)


def jackknife(g):
    return g.copy(data=(g.values.sum(axis=0) - g.values) / (len(g) - 1))


def correlated():
    return bins(EXACT.values + sum(np.roll(NOISE, lag, axis=0) for lag in range(3)))


def warming_up():
    return bins(G.values[:40] * np.where(np.arange(40) < 3, 1.3, 1)[:, None])


def rough_point():
    g = in_time(bins=100, points=201)
    g[:, 185] += 8e-4
    return g


def rough_frequency():
    g = IN_FREQUENCY.copy()
    g[:, 90] += 1.6e-3
    return g


def with_tail():
    sigma = from_dyson(1e-5, 10, count=100)
    sigma[:, 50:] = HARTREE + 3.1 / (1j * W[50:])
    return sigma


def histogram():
    edges = np.r_[0, (TAU[1:] + TAU[:-1]) / 2, BETA]
    inside = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(10) + 0.5) / 10
    return bins((exact_kernel("fermion", BETA, inside.ravel(), OMEGA) @ METAL).reshape(-1, 10).mean(1) * STEP + NOISE)


def decaying(curve):
    return bins(curve * (1 + 10 * NOISE), zero_temperature=True)


def poles(*positions):
    return bins(exact_kernel("fermion", BETA, TAU, np.array(positions)).mean(axis=1) + NOISE / 3)


def smoothed():
    raw = mean_of(in_time(bins=1, points=201))
    return Fault(Flag.SMOOTHED, raw.copy(data=np.polynomial.Legendre.fit(raw.tau, raw, 30)(raw.tau)), [{"g": raw}])


def anomalous():
    odd = 0.3 * np.sinh(0.9 * (BETA / 2 - TAU)) / np.cosh(0.9 * BETA / 2)
    normal_part = np.cosh(0.9 * (BETA / 2 - TAU)) / np.cosh(0.9 * BETA / 2) / 2
    return Fault(Flag.BOTH_SIGNS, bins(odd + NOISE), [{"g": bins(normal_part + odd + NOISE)}])


def staggered():
    g = decaying(np.exp(-0.8 * TAU) + 0.2 * (-1) ** np.arange(41) * np.exp(-TAU))
    return Fault(Flag.BOTH_SIGNS, g, [{"g": g[:, ::2]}])


HALF = bins((G.values + G.values[:, ::-1]) / 2)[:, :21]
HOLES = np.where(np.arange(41) == 7, 0, ERROR)
FAULTS = {
    "narrow range": Fault(
        Flag.WEIGHT_AT_EDGE, G, [{"omega_max": 6, "omega_min": -6}], {"omega_max": 2.5, "omega_min": -2.5}
    ),
    "correlated": Fault(Flag.AUTOCORRELATED_BINS, correlated(), [{"rebin": 10}]),
    "correlated jackknife": Fault(
        Flag.AUTOCORRELATED_BINS, jackknife(correlated()), [{"rebin": 10}], {"ensemble": "jackknife"}
    ),
    "drift": Fault(
        Flag.AUTOCORRELATED_BINS, bins(G.values + 2e-3 * (np.arange(100) < 40)[:, None]), [{"skip_bins": 40}]
    ),
    "warm-up": Fault(Flag.OUTLIER_BINS, warming_up(), [{"skip_bins": 3}]),
    "jackknife warm-up": Fault(
        Flag.OUTLIER_BINS, jackknife(warming_up()), [{"skip_bins": 3}], {"ensemble": "jackknife"}
    ),
    "no errors": Fault(Flag.ERRORS_ESTIMATED, mean_of(G), [{"error": ERROR}, {"g": G}]),
    "a zero error": Fault(Flag.ERRORS_REPAIRED, mean_of(G), [{"error_floor": ERROR}], {"error": HOLES}),
    "large errors": Fault(Flag.ERRORS_TOO_LARGE, mean_of(G), [{"error": ERROR}], {"error": 10 * ERROR}),
    "small errors": Fault(Flag.ERRORS_TOO_SMALL, mean_of(G), [{"error_floor": ERROR}], {"error": ERROR / 4}),
    "jackknife as bins": Fault(
        Flag.ERRORS_TOO_SMALL, jackknife(G), [{"ensemble": "jackknife"}, {"error_floor": ERROR}]
    ),
    "half the times": Fault(Flag.ASSUMED_EVEN, HALF, [{"even": False, "norm": 1}]),
    "noise alone": Fault(
        Flag.NO_SIGNAL, bins(1e-4 * EXACT.values + NOISE), [{"g": bins(1e-4 * EXACT.values + NOISE / 100)}]
    ),
    "complex": Fault(Flag.COMPLEX_SPECTRUM, bins(G.values * (1 + 0.3j)), [{"g": G}]),
    "fitted tail": Fault(Flag.TAIL_REPLACED, with_tail(), [{"matsubara_max": 25}]),
    "noisy tail": Fault(Flag.NOISY_TAIL, from_dyson(1e-3, 10, count=150), [{"matsubara_max": 25}]),
    "smoothed": smoothed(),
    "histogram": Fault(Flag.HISTOGRAM, histogram(), [{"histogram": True}]),
    "spikes": Fault(Flag.HEAVY_TAILS, bins(EXACT.values + 1e-4 * np.exp(2500 * NOISE)), [{"g": G}]),
    "copies": Fault(Flag.REPEATED_BINS, xr.concat([G[:20]] * 2, "bin"), [{"g": G[:20]}]),
    "short times": Fault(
        Flag.SHORT_TIMES,
        bins(np.exp(-0.5 * TAU) + NOISE, beta=30.0),
        [{"norm": 1}, {"zero_temperature": True}],
        {"even": False},
    ),
    "large beta": Fault(Flag.SHORT_TIMES, G, [{"beta": BETA}], {"beta": 11}),
    "conjugated": Fault(
        Flag.NOT_CAUSAL, from_dyson(1e-5, 10, count=60).conj(), [{"g": from_dyson(1e-5, 10, count=60)}]
    ),
    "rough point": Fault(Flag.MISSES_DATA, rough_point(), [{"tau_range": (0, 9)}, {"error_floor": 3e-4}]),
    "rough frequency": Fault(Flag.MISSES_DATA, rough_frequency(), [{"matsubara_max": 50}]),
    "far weight": Fault(
        Flag.ARTEFACT_REMOVED, bins(G.values + 0.05 * (TAU == 0)), [{"omega_max": 60}], {"omega_max": 6}
    ),
    "growing": Fault(Flag.GROWING, decaying(np.exp(0.3 * TAU)), [{"omega_min": -2}], {"omega_max": 4}),
    "coarse grid": Fault(
        Flag.COARSE_GRID,
        poles(-1.03, 0.52),
        [{"omega_points": 201}],
        {"omega_max": 5, "omega_points": 11},
    ),
    "constant": Fault(
        Flag.CONSTANT_LEFT,
        IN_FREQUENCY.copy(data=IN_FREQUENCY.values + 1),
        [{"self_energy": True}, {"constant": 1}],
        {"omega_max": 6},
    ),
    "wrong constant": Fault(Flag.CONSTANT_LEFT, from_dyson(1e-5, 10, count=60), [{"constant": None}], {"constant": 1}),
    "stored constant": Fault(
        Flag.CONSTANT_REFITTED, from_dyson(1e-5, 10, count=60).assign_coords(constant=1), [{"constant": HARTREE}]
    ),
    "anomalous": anomalous(),
    "staggered": staggered(),
    "wavy": Fault(Flag.POOR_FIT, bins(G.values + 1e-3 * np.sin(1.5 * TAU)), [{"error_floor": 2e-3}]),
}


@pytest.mark.parametrize("name", FAULTS)
def test_the_cause_is_named_first_and_each_cure_helps(name):
    fault = FAULTS[name]
    job = {"g": fault.g, "method": "maxent", "omega_points": 101} | fault.options
    before = flags_of(continued(**job))
    assert causes(before)[0] == fault.flag
    for cure in fault.cures:
        after = flags_of(continued(**job | cure))
        assert fault.flag not in after
        assert verdict_of(after) <= min(verdict_of(before), Verdict.DOUBTFUL)
        assert verdict_of(after & ~Flag.ERRORS_ESTIMATED) == Verdict.SOUND


def test_every_warning_is_tried_with_the_options_that_it_names():
    of_methods = Flag.POLES_NOT_CAUSAL | Flag.POLES_UNRESOLVED | Flag.BAND_INCOMPLETE  # tested with these
    # A stray end point is taken out by a job, and is named by the continuation of one series alone.
    for flag in ~(of_methods | Flag.STRAY_END_POINT):
        tried = {option for fault in FAULTS.values() if fault.flag == flag for cure in fault.cures for option in cure}
        named = {option.replace("-", "_") for option in re.findall(r"--(?:no-)?([a-z-]+)", advice(flag))}
        assert tried, flag
        assert named - UNTRIED.get(flag, set()) <= tried, flag


UNTRIED = {
    Flag.POOR_FIT: {"beta", "statistics"},  # are to be checked, not changed
    Flag.COARSE_GRID: {"omega_max"},  # eleven points are too few on any range
}


def test_a_fit_that_contradicts_the_data_is_never_called_plausible():
    result = continued(poles(-1.03, 0.52), omega_max=5, omega_points=11, method="maxent")
    assert result.error_inflation > 1
    assert result.verdict == Verdict.UNRELIABLE


@pytest.mark.parametrize("seed", range(3))
def test_a_few_points_with_almost_fully_correlated_errors_are_a_doubt(seed):
    tau = np.arange(12) / 24
    exact = 0.2 * np.cosh(2 * (tau - 0.25))
    g = exact * (1 + 0.015 * normal(1, seed=seed)) + 1e-4 * normal(12, seed=seed + 5)
    g[1:] = (g[1:] + g[:0:-1]) / 2
    result = continued(labelled(g, "tau", tau, beta=0.5, statistics="boson"), error=0.015 * exact, method="maxent")
    assert flags_of(result) == Flag.ERRORS_TOO_LARGE


def test_a_gross_misfit_of_a_curve_without_errors_is_not_taken_for_noise():
    result = continued(mean_of(anomalous().g), method="maxent")
    assert causes(flags_of(result))[0] == Flag.BOTH_SIGNS
