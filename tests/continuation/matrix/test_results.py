"""What each element of a continued matrix is told."""

import numpy as np
import pytest

from slepdask.continuation.flags import Flag
from tests.matrices import TIMES, WEIGHTS, exact_data, fit_matrix, gathered, levels, noisy_bins


def test_an_element_has_signal_although_a_combination_of_its_orbitals_has_none():
    one_level = levels(np.ones((2, 1)) / np.sqrt(2), [1.0])
    fitted = fit_matrix(noisy_bins(exact_data(one_level, TIMES)))
    assert gathered(fitted, "spectrum")[0, 1] @ WEIGHTS == pytest.approx(0.5, abs=1e-3)
    assert not (gathered(fitted, "warnings") & Flag.NO_SIGNAL).any()
