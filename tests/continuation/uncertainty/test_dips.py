import numpy as np
import pytest
from scipy.optimize import nnls

from slepdask.continuation.uncertainty.bounds import FittingSet
from slepdask.continuation.uncertainty.dips import DipTest, extent
from tests.engine import problem_of
from tests.family import Case, peaks_case

FINE = np.linspace(-5, 5, 4001)


def dip_test(case, seed=0, points=151, **constraints):
    problem = problem_of(case, seed, points, **constraints)
    return DipTest(FittingSet.of(problem), problem.omega, (False, False))


@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize(("error", "resolved"), [(1e-5, True), (3e-2, False)])
def test_a_true_dip_is_resolved_only_by_good_data(error, resolved, even):
    case = peaks_case((-0.6, 0.3, 1), (0.6, 0.3, 1), beta=5, error=error)
    assert dip_test(case, even=even).is_resolved(-1.4, 1.4) == resolved


def test_an_even_spectrum_is_tested_alike_on_either_side():
    test = dip_test(peaks_case((-2, 0.3, 1), (0, 0.2, 1), (2, 0.3, 1), error=1e-5), even=True)
    assert [test.is_resolved(*interval) for interval in [(-3, 0.6), (-0.6, 3), (-3, -1), (1, 3)]] == [1, 1, 0, 0]


@pytest.mark.parametrize("bins", [6, 100])
def test_one_maximum_is_never_ruled_out_however_flat_or_sharp(bins):
    for seed, spectrum in enumerate([np.abs(FINE - 0.3) < 2, np.abs(FINE - 0.513) < 2e-3, (FINE > 0) * np.exp(-FINE)]):
        case = Case(FINE, spectrum * 1.0, 10.0, bins=bins, error=1e-5, rho=0.8)
        assert not dip_test(case, seed).is_resolved(-3, 3)


def test_halving_finds_what_trying_every_place_finds():
    test = dip_test(peaks_case((-1, 0.4, 1), (0.7, 0.4, 2), error=1e-3), points=21)
    inside = np.abs(test.omega) <= 2
    places, misfits = np.arange(inside.sum()), []
    for top in places:
        boxes = np.array([(min(end, top) <= places) & (places <= max(end, top)) for end in places])
        columns = np.hstack([test.matrix[:, ~inside], test.cells[:, inside] @ boxes.T])
        misfits.append(nnls(columns, test.z, maxiter=10_000)[1] ** 2)
    for factor in 0.99, 1.01:
        test.limit = factor * min(misfits)
        assert test.is_resolved(-2, 2) == (factor < 1)


def test_two_peaks_extend_to_their_feet_or_to_the_next_minima():
    spectrum = np.array([3, 0, 0.01, 1, 4, 2, 5, 3, 2, 6])
    assert extent(spectrum, left_top=4, right_top=6, first=1, last=8) == (2, 8)
