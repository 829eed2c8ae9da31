"""Replaced tails and histograms are found where they are, and nowhere else."""

import numpy as np
import pytest
from scipy.special import spherical_jn

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves
from slepdask.continuation.data.tails import measured_points
from slepdask.continuation.flags import Flag
from slepdask.continuation.forward import Forward
from slepdask.continuation.solver_output import as_measured
from tests.family import default_grid, exact_kernel, gauss

OMEGA = np.linspace(-6, 6, 601)
WEIGHTS = gauss(OMEGA, (0, 0.25, 0.3), (-2, 0.6, 0.35), (2.5, 0.7, 0.35)) * 0.02
BETA = 20.0
W = np.pi / BETA * (2 * np.arange(600) + 1)
G = 1 / (1j * W[:, None] - OMEGA) @ WEIGHTS
FREQUENCIES = Axis(W, BETA, matsubara=True)


def noise(rng, *rows):
    return rng.standard_normal((*rows, W.size, 2)) @ [1, 1j]


def with_tail(start, *rows, blend=0):
    measured = 1 + G + 1e-4 * (1 + W**2) * noise(np.random.default_rng(start), *rows)
    share = np.clip((np.arange(W.size) - start + 1) / (blend + 1), 0, 1)
    return (1 - share) * measured + share * (1 + 1.05 / (1j * W - 0.2))


def kept(values, axis=FREQUENCIES, **given):
    return measured_points([Curves(values, **given)], axis).sum()


@pytest.mark.parametrize("start", [16, 30, 128, 550])
def test_a_tail_is_cut_where_it_starts(start):
    values = with_tail(start)
    both_signs = Axis(np.r_[-W[::-1], W], BETA, matsubara=True)
    for count in (
        kept(values),
        kept(values.round(7), error=np.full(W.size, 1e-3)),
        kept(1e200 * with_tail(start, 10)),
        kept(np.where(np.arange(W.size) < start, values, 0)),
        kept(np.r_[values[::-1].conj(), values], both_signs) / 2,
    ):
        assert start - 3 <= count <= start


def test_a_tail_that_is_blended_in_or_thinned_out_is_cut():
    assert 40 <= kept(with_tail(40, blend=20)) <= 60
    sparse = np.unique(np.r_[:60, np.geomspace(60, 599, 30).astype(int)])
    assert 57 <= kept(with_tail(60)[sparse], Axis(W[sparse], BETA, matsubara=True)) <= 60


HONEST = {
    "level": lambda rng: G + 1e-4 * noise(rng),
    "falling": lambda rng: G + 1e-3 * G**2 * noise(rng),
    "growing": lambda rng: G + 1e-4 * (1 + W**2) * noise(rng),
    "spikes": lambda rng: G + 1e-4j * rng.standard_t(1.5, W.size),
    "free of noise": lambda rng: G * rng.uniform(),
    "rounded": lambda rng: G.round(rng.integers(2, 12)),
    "single precision": lambda rng: (G * rng.uniform()).astype("complex64"),
}


@pytest.mark.parametrize("kind", HONEST)
def test_honest_data_have_no_tail(kind):
    assert all(kept(HONEST[kind](np.random.default_rng(seed))) == W.size for seed in range(25))


@pytest.mark.parametrize("count", [40, 80])
def test_the_transform_of_a_legendre_series_is_kept_and_the_self_energy_made_from_it_is_cut(count):
    order, n = np.arange(count), np.arange(W.size)[:, None]
    transform = (-1) ** n * 1j ** (order + 1) * np.sqrt(2 * order + 1) * spherical_jn(order, W[:, None] * BETA / 2)
    smoothed = G + transform @ np.random.default_rng(0).normal(0, 1e-4, count)
    read = as_measured([Curves(smoothed)], FREQUENCIES)
    assert (read.kept.all(), read.flags) == (True, Flag.SMOOTHED)
    assert count / np.pi < kept(1j * W - 1 / smoothed) < count


def test_a_better_estimator_at_high_frequencies_is_no_tail_if_its_errors_say_so():
    error = np.where(np.arange(W.size) < 80, 1e-3, 1e-6)
    assert kept(G + error * noise(np.random.default_rng(0)), error=error) == W.size


def test_zeros_that_pad_legendre_coefficients_are_left_out():
    axis = Axis(np.arange(40.0), BETA, legendre=True)
    values = axis.kernel(OMEGA) @ WEIGHTS
    assert kept(values * (axis.points < 25), axis) == 25
    assert kept(values * (axis.points % 2 == 0), axis) == 40


@pytest.fixture(scope="module")
def times():
    """The axis and its kernel for 201 times, and G at them and averaged over their cells."""
    tau = np.linspace(0, BETA, 201)
    edges = np.r_[0, (tau[1:] + tau[:-1]) / 2, BETA]
    nodes, weights = np.polynomial.legendre.leggauss(5)
    inside = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    averages = (exact_kernel("fermion", BETA, inside.ravel(), OMEGA) @ WEIGHTS).reshape(-1, 5) @ weights / 2
    axis = Axis(tau, BETA, may_be_histogram=True)
    return (
        (axis, Forward.build(axis, default_grid(BETA, 6, 101))),
        exact_kernel("fermion", BETA, tau, OMEGA) @ WEIGHTS,
        averages,
    )


def test_half_cells_give_a_histogram_away(times):
    setup, points, averages = times
    error = np.full(201, 3e-4)
    for seed in range(10):
        scatter = error * np.random.default_rng(seed).standard_normal((16, 201))
        assert as_measured([Curves(points + scatter[0], error=error)], *setup).flags == 0
        assert as_measured([Curves(averages + 4 * scatter)], *setup).flags == Flag.HISTOGRAM
    read = as_measured([Curves(-averages + scatter[0], error=error)], *setup)
    np.testing.assert_allclose(read.axis.kernel(OMEGA) @ WEIGHTS, averages, rtol=1e-8)


@pytest.mark.parametrize("offset", [-0.1, -0.005, 0.05])
def test_one_odd_end_is_no_histogram(times, offset):
    setup, points, _ = times
    values = points + offset * (np.arange(201) == 0)
    assert as_measured([Curves(values, error=np.full(201, 3e-4))], *setup).flags == 0
