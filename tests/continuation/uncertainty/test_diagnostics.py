"""Each fault is named as the likeliest cause, and the cure that its advice gives makes the series sound."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from slepdask.continuation.data.measurement import Bins, Gaussian
from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import sinh_grid
from slepdask.continuation.uncertainty.verdict import Verdict
from tests.continuation.automatic import FINE, TWO_PEAKS, automatic, frequencies, ground_state, noisy, times
from tests.family import default_grid

AXIS, OMEGA = times(), default_grid(10, 5, 81)
CURVE = AXIS.kernel(FINE) @ TWO_PEAKS
BINS = noisy(CURVE, 1e-4, bins=200)


def with_errors(mean, error):
    return Gaussian.of(mean, sparse.diags_array(np.broadcast_to(error, mean.shape), format="csr"))


def changed(where, by):
    bins = BINS.copy()
    bins[where] += by
    return bins


# Each gives the arguments of `automatic` with the fault, and after its cure.
def narrow_range():
    return (BINS, AXIS, default_grid(10, 2.1, 81)), (BINS, AXIS, OMEGA)


def far_too_narrow_range():
    return (BINS, AXIS, default_grid(10, 0.5, 81)), (BINS, AXIS, OMEGA)


def correlated_bins():
    bins = CURVE + 2 * np.array([(BINS - CURVE)[max(0, i - 3) : i + 1].mean(axis=0) for i in range(200)])
    return (bins, AXIS, OMEGA), (bins.reshape(10, 20, -1).mean(axis=1), AXIS, OMEGA)


def repeated_bins():
    return (np.vstack([BINS[:20], BINS[:20]]), AXIS, OMEGA), (BINS[:20], AXIS, OMEGA)


def warm_up():
    bins = changed(np.s_[:4], np.outer([0.2, 0.1, 0.05, 0.02], np.ones(AXIS.size)))
    return (bins, AXIS, OMEGA), (bins[4:], AXIS, OMEGA)


def faulty_bin():
    bins = changed(117, 0.5 * CURVE)
    return (bins, AXIS, OMEGA), (np.delete(bins, 117, axis=0), AXIS, OMEGA)


def beta_too_large():
    return (BINS, replace(AXIS, beta=11.0), OMEGA), (BINS, AXIS, OMEGA)


def beta_slightly_too_large_with_a_sum_rule():
    bins = np.column_stack([BINS[:, :-1], 1 - BINS[:, 0]])
    return (bins, replace(AXIS, beta=10.2), OMEGA), (bins, AXIS, OMEGA)


def errors_too_small():
    return (with_errors(BINS.mean(axis=0), 4e-5), AXIS, OMEGA), (with_errors(BINS.mean(axis=0), 1e-4), AXIS, OMEGA)


def errors_without_their_correlations():
    root = np.linalg.cholesky(0.95 ** np.abs(np.subtract.outer(range(41), range(41))))
    bins = CURVE + (BINS - CURVE) @ root.T
    return (with_errors(bins.mean(axis=0), 1e-4), AXIS, OMEGA), (bins, AXIS, OMEGA)


def stray_end_point():
    bins, inner = changed(np.s_[:, 0], -0.05), AXIS.points > 0
    return (bins, AXIS, OMEGA), (bins[:, inner], AXIS.select(inner), OMEGA)


def stray_inner_point():
    axis = times(points=201)
    bins, kept = noisy(axis.kernel(FINE) @ TWO_PEAKS, 1e-4, bins=100), axis.points < 9
    bins[:, 185] += 8e-4
    return (bins, axis, OMEGA), (bins[:, kept], axis.select(kept), OMEGA)


def growing():
    axis = ground_state(np.linspace(0, 4, 41))
    bins = noisy(axis.kernel(FINE) @ TWO_PEAKS, 1e-3)
    return (bins, axis, sinh_grid(0, 5, 81, 0.1)), (bins, axis, sinh_grid(-3, 5, 81, 0.1))


def coarse_grid():
    bins = noisy(AXIS.kernel(np.array([-1.03, 0.52])) @ [0.5, 0.5], 3e-5)
    return (bins, AXIS, default_grid(10, 5, 11)), (bins, AXIS, default_grid(10, 5, 501))


def constant_left():
    axis = frequencies()
    bins = noisy(axis.kernel(FINE) @ TWO_PEAKS, 1e-4)
    return (bins + axis.constant(), axis, OMEGA), (bins, axis, OMEGA)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (narrow_range, Flag.WEIGHT_AT_EDGE),
        (far_too_narrow_range, Flag.WEIGHT_AT_EDGE),
        (correlated_bins, Flag.AUTOCORRELATED_BINS),
        (repeated_bins, Flag.REPEATED_BINS),
        (warm_up, Flag.OUTLIER_BINS),
        (faulty_bin, Flag.OUTLIER_BINS),
        (beta_too_large, Flag.SHORT_TIMES),
        (beta_slightly_too_large_with_a_sum_rule, Flag.SHORT_TIMES),
        (errors_too_small, Flag.ERRORS_TOO_SMALL),
        (errors_without_their_correlations, Flag.ERRORS_TOO_LARGE),
        (stray_end_point, Flag.STRAY_END_POINT),
        (stray_inner_point, Flag.MISSES_DATA),
        (growing, Flag.GROWING),
        (coarse_grid, Flag.COARSE_GRID),
        (constant_left, Flag.CONSTANT_LEFT),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_fault_is_named_and_its_cure_works(fault, cause):
    spoiled, cured = (automatic(*arguments) for arguments in fault())
    assert spoiled.cause == cause
    assert spoiled.verdict > Verdict.SOUND
    assert not cured.flags & ~Flag.BAND_INCOMPLETE  # which is a note on delta peaks


def test_a_few_outliers_that_change_nothing_are_counted_and_are_no_doubt():
    result = automatic(changed((17, 30), 20 * BINS[:, 30].std()), AXIS, OMEGA)
    assert (result.report["outlier_bins"], result.report["worst_bin"]) == (1, 17)
    assert result.verdict == Verdict.SOUND


def test_a_last_slice_that_is_missing_is_no_doubt():
    assert not automatic(BINS[:, :-1], replace(AXIS, points=AXIS.points[:-1]), OMEGA).flags


def test_a_conjugated_self_energy_is_not_negated_in_silence():
    axis = frequencies()
    real, imag = np.split(noisy(axis.kernel(FINE) @ TWO_PEAKS + 3 * axis.constant(), 1e-4), 2, axis=1)
    wrong, right = (
        automatic(np.hstack([real, sign * imag]), axis, OMEGA, free_constant=True, self_energy=True) for sign in (-1, 1)
    )
    assert (wrong.cause, wrong.verdict) == (Flag.NOT_CAUSAL, Verdict.UNRELIABLE)
    assert not right.flags


def test_noise_and_rounding_have_no_signal_and_a_correlator_in_small_units_has():
    rng = np.random.default_rng(0)
    terms = rng.uniform(1, 2, (50, AXIS.size, 6)) * (1 + np.arange(AXIS.size) % 3)[:, None]
    rounding = np.abs(terms.sum(axis=2) - terms[..., ::-1].sum(axis=2))  # zero but for rounding, and biased
    assert Bins.of(rounding).mean.sum() > 10 * np.linalg.norm(Bins.of(rounding).error())
    for bins in BINS - CURVE, rounding:
        assert automatic(bins, AXIS, OMEGA).flags == Flag.NO_SIGNAL
    assert not automatic(1e-15 * BINS, AXIS, OMEGA).flags


def test_too_much_regularisation_is_a_poor_fit():
    assert automatic(BINS, AXIS, OMEGA, regularization=1e7).cause == Flag.POOR_FIT


def test_errors_that_are_a_little_too_large_are_no_doubt_unless_the_noise_is_correlated():
    axis = frequencies(points=200)
    white = np.random.default_rng(0).standard_normal(axis.size + 1)
    for noise, flags in (white[1:], Flag(0)), ((white[1:] + white[:-1]) / np.sqrt(2), Flag.ERRORS_TOO_LARGE):
        mean = axis.kernel(FINE) @ TWO_PEAKS + 1e-4 * noise
        assert automatic(with_errors(mean, 1.4e-4), axis, OMEGA).flags == flags
