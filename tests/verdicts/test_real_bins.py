"""Real determinant QMC of the Hubbard model, where symmetries and sum rules say what must come out."""

import numpy as np
import pytest

import slepdask
from slepdask.continuation.flags import Flag
from slepdask.continuation.uncertainty.verdict import Verdict
from tests.verdicts.inputs import continued, flags_of, weight_of

pytestmark = pytest.mark.filterwarnings("ignore::slepdask.SlepdaskWarning")
GAMMA, CORNER = 5, 15  # along k


@pytest.fixture
def alf(data):
    return lambda run, name="Green": slepdask.read(data / "alf_2d" / run / "data.h5", dataset=f"{name}_tau")


def test_free_electrons_have_their_exact_poles(alf):
    g = alf("free_bilayer").sel(k=[GAMMA, 13])
    result = continued(g)
    assert (result.verdict == Verdict.SOUND).all()
    found = slepdask.peak_positions(result.isel(orbital=0, orbital2=0), count=2).position
    band = (-2 * np.cos(g.kx) - 2 * np.cos(g.ky)).values
    np.testing.assert_allclose(found, band[:, None] - 0.3 + [-1.5, 1.5], atol=0.05)


@pytest.mark.parametrize(
    ("run", "name", "k", "pole", "weight"),
    [("attractive", "Pair", CORNER, 1, 0.3621), ("half_beta4", "SpinZ", GAMMA, 0, 1.041)],
)
def test_an_exact_mode_with_a_noisy_amplitude(alf, run, name, k, pole, weight):
    result = continued(alf(run, name).sel(k=k), omega_max=10, omega_points=200)
    assert result.verdict == Verdict.SOUND
    assert weight_of(result) == pytest.approx(weight, rel=0.02)
    assert abs(result.spectrum.idxmax() - pole) < 0.05


def test_the_rounding_of_a_conserved_quantity_has_no_say_in_the_range(alf):
    result = continued(alf("projective", "SpinZ").sel(k=[GAMMA, CORNER]), method="maxent")
    assert result.omega[0] == 0
    assert flags_of(result.sel(k=GAMMA)) == Flag.NO_SIGNAL


def test_merging_bins_keeps_a_weak_signal(alf):
    result = continued(alf("half_beta8", "SpinZ").sel(k=GAMMA), rebin=2, method="maxent")
    assert not flags_of(result) & (Flag.NO_SIGNAL | Flag.AUTOCORRELATED_BINS)


def test_the_bounds_on_a_moment_are_of_use_on_a_chosen_range(alf):
    result = continued(alf("doped").sel(k=GAMMA), method="maxent")
    bounds = slepdask.window_bounds(result, [lambda omega: omega])
    assert -4.5 < bounds.window_lower < -3.33 < bounds.window_upper < -2.5
