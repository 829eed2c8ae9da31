"""Data that resolve more than the grid, or have no noise at all, are not blamed for it."""

import numpy as np
import pytest

import slepdask
from slepdask.continuation.flags import Flag
from slepdask.continuation.uncertainty.verdict import Verdict
from tests.family import exact_kernel
from tests.verdicts.inputs import (
    BETA,
    METAL,
    OMEGA,
    continued,
    distance,
    flags_of,
    in_time,
    labelled,
    matsubara,
    mean_of,
    normal,
    resolvent,
    weight_of,
)

TAU = np.linspace(0, BETA, 61)
POLES, WEIGHTS = np.array([-2.3, -0.71, 0.52, 1.9]), np.array([0.2, 0.3, 0.35, 0.15])
KERNEL = exact_kernel("fermion", BETA, TAU, POLES)
WINDOWS = [(-3, -1.5), (-1.5, 0), (0, 1.2), (1.2, 3)]


def assert_sound_poles(result):
    assert result.verdict == Verdict.SOUND
    np.testing.assert_allclose(result.window_weight, WEIGHTS, atol=2e-3)
    assert (result.window_lower - 1e-9 <= WEIGHTS).all()
    assert (result.window_upper + 1e-9 >= WEIGHTS).all()
    np.testing.assert_allclose(slepdask.peak_positions(result, count=4).position, POLES, atol=0.03)


@pytest.mark.parametrize(("noise", "error"), [(1e-7, 1e-7), (1e-11, 1e-11), (0, 1e-6)])
def test_poles_between_the_grids_frequencies_are_sound(noise, error):
    g = labelled(KERNEL @ WEIGHTS + noise * normal(61), "tau", TAU)
    assert_sound_poles(continued(g, error=error, windows=WINDOWS))


def test_so_they_are_in_frequency():
    w = matsubara(80)
    g = (WEIGHTS / (1j * w[:, None] - POLES)).sum(axis=1) + 1e-8 * normal(80, 2) @ [1, 1j]
    assert_sound_poles(continued(labelled(g, "matsubara", w), error=1e-8, windows=WINDOWS))


def test_bins_that_are_equal_to_rounding_are_exact_unless_they_are_copies_of_a_noisy_curve():
    bins = KERNEL @ WEIGHTS + 1e-16 * normal(5, 61)
    assert_sound_poles(continued(labelled(bins, "tau", TAU), windows=WINDOWS))
    copies = continued(labelled(bins + 1e-4 * normal(61), "tau", TAU), method="maxent")
    assert Flag.ERRORS_ESTIMATED in flags_of(copies)


def test_a_precise_matrix_of_poles_is_sound():
    vectors, noise = normal(4, 2), 1e-7 * normal(2, 2, 61) / 2
    g = np.einsum("tp,pi,pj->ijt", KERNEL, vectors, vectors) + noise + noise.transpose(1, 0, 2)
    result = continued(labelled(g, "tau", TAU), error=1e-7)
    assert (result.verdict == Verdict.SOUND).all()
    np.testing.assert_allclose(weight_of(result), vectors.T @ vectors, atol=1e-4)


@pytest.mark.parametrize("pole", [0.0, 1.03])
def test_bins_that_differ_in_one_amplitude_alone_give_its_mean(pole):
    amplitudes = 0.4 + 0.01 * normal(40, 1)
    bins = amplitudes * exact_kernel("boson", BETA, TAU, np.array([pole]))[:, 0]
    result = continued(labelled(bins, "tau", TAU, statistics="boson"), omega_max=8, omega_points=200)
    assert result.verdict == Verdict.SOUND
    assert weight_of(result) == pytest.approx(amplitudes.mean(), abs=3e-3)
    assert abs(result.spectrum.idxmax() - pole) < 0.05


def test_a_smooth_spectrum_gains_from_less_noise_and_stays_sound():
    results = [continued(mean_of(in_time(error, bins=1)), error=error) for error in (1e-3, 1e-8)]
    results.append(continued(in_time(1e-10)))
    assert not any(map(flags_of, results))
    noisy, *precise = (distance(result, METAL) for result in results)
    assert max(precise) < noisy / 10


def test_peaks_with_long_tails_gain_from_less_noise_and_stay_sound():
    w, truth = matsubara(80), sum(0.05 / np.pi / ((OMEGA - at) ** 2 + 0.01) for at in (-1.3, 0.2))
    noisy, precise, exact = (
        continued(labelled(resolvent(truth, w) + error * normal(80, 2) @ [1, 1j], "matsubara", w), error=error or None)
        for error in (1e-3, 1e-8, 0)
    )
    assert noisy.verdict == precise.verdict == Verdict.SOUND
    assert flags_of(exact) == Flag.ERRORS_ESTIMATED
    assert max(distance(precise, truth), distance(exact, truth)) < distance(noisy, truth) / 2


@pytest.mark.parametrize("noise", [1e-5, 1e-7])
def test_mixed_orbitals_with_poles_between_the_grids_frequencies_are_sound(noise):
    own = np.array([exact_kernel("fermion", BETA, TAU, scale * POLES[1:]) @ WEIGHTS[1:] for scale in (1, -1.2)])
    axes = np.array([[0.8, 0.6], [-0.6, 0.8]])
    values = np.einsum("ia,at,ja->ijt", axes, own, axes) + noise * normal(100, 2, 2, 61)
    result = continued(labelled(values, "tau", TAU))
    assert (result.verdict == Verdict.SOUND).all()
    above = (result.spectrum * result.omega_weight).sel(omega=slice(0, None)).sum("omega")
    np.testing.assert_allclose(above, axes * [0.5, 0.3] @ axes.T, atol=1e-3)
