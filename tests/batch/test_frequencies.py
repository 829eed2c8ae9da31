import numpy as np
import pytest

import slepdask
from slepdask import InputError, SlepdaskWarning
from slepdask.continuation.uncertainty.verdict import Verdict
from tests import alf_exact
from tests.continuation.automatic import noisy

TAU = np.linspace(0, 4, 21)
QUICK = {"method": "spm", "samples": 0, "omega_points": 101}


def ground_state(poles, **options):
    bins = noisy(np.exp(-np.outer(TAU, poles)).mean(axis=1), 1e-3)
    return slepdask.continue_ensemble(bins, tau=TAU, zero_temperature=True, statistics="fermion", **QUICK, **options)


def test_a_growing_correlator_gets_negative_frequencies_and_is_told_so():
    with pytest.warns(SlepdaskWarning, match="The correlator grows"):
        result = ground_state([-0.5, 1.5], windows=["-2:0", "40:50"])
    assert result.verdict == Verdict.SOUND
    assert result.window_lower[0] < 0.5 < result.window_upper[0] < 0.55
    assert 0 < result.window_upper[1] < 0.02


def test_the_users_ends_are_kept_and_limit_the_windows():
    assert ground_state([-0.5, 1.5], omega_min=-2, omega_max=4).omega.values[[0, -1]].tolist() == [-2, 4]
    with pytest.raises(InputError, match="outside the range"):
        ground_state([1.5], omega_max=4, windows=["5:6"])


@pytest.mark.filterwarnings("ignore:.*chosen from the data")
@pytest.mark.parametrize(("omega_min", "words"), [(30, "lies above the range"), (-100, "no number can hold")])
def test_a_lower_end_that_cannot_work_is_refused(omega_min, words):
    with pytest.raises(InputError, match=words):
        ground_state([1.5], omega_min=omega_min)


def test_the_bounds_of_sound_series_hold_on_real_bins(data):
    def quick(g, **options):
        return slepdask.continue_ensemble(g, **QUICK | options)

    table = alf_exact.score(data / "alf_exact", quick, [(-np.inf, np.inf), (0, 1), (0, 4)], ["ring_half"])
    assert not (table.sound & table.missed).any()
    assert not table[table.observable == "SpinXY"].sound.any()
    assert table[table.observable != "SpinXY"].sound.mean() >= 0.8
