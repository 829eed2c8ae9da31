"""What solvers add is taken out with a note, and honest data are left alone."""

import numpy as np
import pytest
import xarray as xr

import slepdask
from slepdask.continuation.flags import Flag
from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict
from tests.family import exact_kernel, gauss
from tests.verdicts.inputs import (
    BANDS,
    BETA,
    HARTREE,
    METAL,
    OMEGA,
    STEP,
    continued,
    distance,
    flags_of,
    from_dyson,
    in_time,
    labelled,
    mean_of,
    normal,
    weight_of,
)


@pytest.mark.parametrize("bins", [1, 12])
def test_a_self_energy_whose_tail_is_lost_in_noise_keeps_its_sign_and_its_constant(bins):
    result = continued(from_dyson(1e-3, bins, count=1000))
    assert flags_of(result) & ~Flag.ERRORS_ESTIMATED == Flag.NOISY_TAIL
    assert result.constant == pytest.approx(HARTREE, abs=0.06)
    assert weight_of(result) == pytest.approx(3, rel=0.05)
    assert distance(result, BANDS) < 0.3


@pytest.mark.parametrize(("weight", "bins"), [(0.999, 20), (1.002, 20), (0.99, 1), (1.02, 1)])
def test_the_linear_term_that_a_wrong_weight_of_g_leaves_is_taken_out(weight, bins):
    sigma = from_dyson(1e-5, bins, weight)
    result = continued(sigma)
    assert flags_of(result) & ~Flag.ERRORS_ESTIMATED == Flag.ARTEFACT_REMOVED
    assert weight_of(result) == pytest.approx(3 / weight, rel=0.01)
    assert distance(result, BANDS) < 0.1
    assert abs((result.g_fit - result.g).mean()) < 0.2 * abs(1 - weight) * sigma.matsubara.mean()


def test_a_satellite_whose_shape_shows_is_no_linear_term():
    sigma = from_dyson(1e-5, 20)
    result = continued(sigma + 2 / (1j * sigma.matsubara - 25), self_energy=True, beta=BETA)
    assert Flag.ARTEFACT_REMOVED not in flags_of(result)
    assert weight_of(result) == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize("bins", [1, 12])
@pytest.mark.parametrize(("stored", "note"), [(HARTREE, Flag(0)), (0.8, Flag.CONSTANT_REFITTED)])
def test_a_stored_constant_is_used_unless_the_data_contradict_it(stored, note, bins):
    result = continued(from_dyson(1e-5, bins, count=100).assign_coords(constant=stored))
    assert flags_of(result) & ~Flag.ERRORS_ESTIMATED == note
    assert result.constant == pytest.approx(HARTREE, abs=2e-3 if note else 0)
    assert distance(result, BANDS) < 0.1


@pytest.fixture(scope="module")
def distance_without_a_fault():
    return distance(continued(in_time()), METAL)


@pytest.mark.parametrize(("first", "last"), [(0.04, 0), (-0.04, 0), (0, 0.03), (0.03, -0.03)])
def test_a_stray_end_point_is_left_out(first, last, distance_without_a_fault):
    g = in_time()
    g[:, [0, -1]] += [first, last]
    result = continued(g)
    assert (flags_of(result), result.verdict) == (Flag.ARTEFACT_REMOVED, Verdict.SOUND)
    assert np.isnan(result.g.values[[0, -1]]).tolist() == [first != 0, last != 0]
    assert weight_of(result) == pytest.approx(1, abs=5e-3)
    assert distance(result, METAL) < 1.1 * distance_without_a_fault


@pytest.mark.parametrize("stray", [{0: 0.02, 1: 0.02}, {-1: -0.05, -2: -0.01}, {0: -0.1, 1: -0.02, -2: 0.02, -1: 0.02}])
def test_a_stray_point_next_to_one_is_left_out_too(stray):
    g = in_time()
    g[:, list(stray)] += list(stray.values())
    result = continued(g)
    assert (flags_of(result), result.verdict) == (Flag.ARTEFACT_REMOVED, Verdict.SOUND)
    assert np.isnan(result.g.values[list(stray)]).all()
    assert np.isfinite(result.g.values[3:-3]).all()
    assert weight_of(result) == pytest.approx(1, abs=0.01)


def test_a_bosons_first_point_that_was_averaged_over_its_jump_is_left_out():
    truth = gauss(OMEGA, (1.2, 0.3, 0.5), (-2, 0.4, 0.1))
    g = in_time(1e-4, spectrum=truth, statistics="boson")
    g[:, 0] = (g[:, 0] + g[:, -1]) / 2
    result = continued(g[:, :-1])
    assert flags_of(result) == Flag.ARTEFACT_REMOVED
    assert distance(result, truth) < 0.05


def test_weight_that_only_the_ends_of_sparse_times_show_is_kept():
    truth = gauss(OMEGA, (0, 0.1, 0.4), (-5, 0.4, 0.3), (5, 0.4, 0.3))
    result = continued(in_time(3e-3, points=9, spectrum=truth))
    assert Flag.ARTEFACT_REMOVED not in flags_of(result)
    assert weight_of(result) == pytest.approx(1, abs=0.01)


def test_the_elements_of_a_matrix_lose_a_stray_end_point_together():
    g, mixing, noise = in_time(0, points=41), np.array([[1, 0.3], [0.3, 1]]), 5e-4 * normal(30, 2, 2, 41)
    values = mixing[..., None] * (g[0] + 0.05 * (g.tau == 0)).values + noise + noise.transpose(0, 2, 1, 3)
    result = continued(labelled(values, "tau", g.tau.values), method="maxent")
    assert (result.warnings == Flag.ARTEFACT_REMOVED).all()
    np.testing.assert_allclose(weight_of(result), mixing, atol=0.02)


@pytest.mark.parametrize("form", [lambda g: g, mean_of], ids=["bins", "curve"])
def test_a_jump_that_was_enforced_on_a_short_legendre_series_is_taken_out(form):
    beta, order = 40.0, np.arange(18)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    curve = exact_kernel("fermion", beta, beta / 2 * (nodes + 1), OMEGA) @ METAL * STEP
    raw = np.sqrt(2 * order + 1) * beta / 2 * ((weights * curve) @ np.polynomial.legendre.legvander(nodes, 17))
    raw = raw + 1e-3 * normal(30, 18)
    ends = (1 + (-1) ** order) * np.sqrt(2 * order + 1) / beta
    enforced = raw + np.outer(1 - raw @ ends, ends) / (ends @ ends)
    plain, mended = (continued(form(labelled(-g, "legendre", order, beta=beta))) for g in (raw, enforced))
    assert flags_of(mended) ^ flags_of(plain) == Flag.ARTEFACT_REMOVED
    assert weight_of(mended) == pytest.approx(1, abs=0.03)
    assert distance(mended, METAL) < distance(plain, METAL) + 0.1


def test_blocks_that_are_zero_by_symmetry_are_no_failure():
    spins = xr.DataArray(np.eye(2), {"spin": ["up", "down"], "spin2": ["up", "down"]})
    g = in_time(points=21)
    result = continued((g * spins).assign_attrs(g.attrs), method="maxent", samples=4)
    assert (result.status == Status.DONE).all()
    assert (result.verdict == Verdict.SOUND).all()
    np.testing.assert_allclose(weight_of(result), spins, atol=0.01)


def test_a_large_imaginary_part_is_a_doubt_in_an_array_and_in_a_file(tmp_path):
    g = in_time(points=21)
    np.savez(tmp_path / "g.npz", g=g.values * (1 + 0.4j), tau=g.tau.values, **g.attrs)
    with pytest.warns(slepdask.SlepdaskWarning, match="only the real part"):
        from_file = slepdask.read(tmp_path / "g.npz")
    real = continued(g, method="maxent")
    for source in g.copy(data=g.values * (1 + 0.4j)), from_file:
        result = continued(source, method="maxent")
        assert flags_of(result) == Flag.COMPLEX_SPECTRUM
        np.testing.assert_allclose(result.spectrum, real.spectrum, atol=1e-6)
