"""Plain arrays become labelled ensembles."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from slepdask import InputError, SlepdaskWarning
from slepdask.ensemble import from_array, with_noise

TAU = np.linspace(0, 2, 5)


@pytest.mark.parametrize(
    ("shape", "dims"),
    [
        ((5,), ("tau",)),
        ((8, 5), ("bin", "tau")),
        ((8, 3, 5), ("bin", "series", "tau")),
        ((8, 3, 2, 5), ("bin", "series0", "series1", "tau")),
    ],
)
def test_the_first_axis_is_the_bins_and_the_last_the_points(shape, dims):
    values = np.random.default_rng(0).random(shape)
    for array in values, values.tolist(), da.from_array(values):
        xr.testing.assert_equal(from_array(array, tau=TAU), xr.DataArray(values, {"tau": TAU}, dims))


def test_frequencies_may_be_given_as_imaginary_numbers():
    np.testing.assert_array_equal(from_array(np.ones(5, complex), matsubara=1j * TAU).matsubara, TAU)


def test_masked_values_are_not_used():
    assert from_array(np.ma.masked_equal([1, 2, 3, 4, 5], 3), tau=TAU).isnull().sum() == 1


@pytest.mark.parametrize(
    ("array", "points", "message"),
    [
        (np.ones((8, 5)), {}, "give `tau` or `matsubara`"),
        (np.ones((8, 5)), {"tau": TAU, "matsubara": TAU}, "not both"),
        (np.ones((5, 8)), {"tau": TAU}, "move the axis"),
        (np.ones((8, 4)), {"tau": TAU}, r"5 values, and the data \(bin, ..., tau\) are \(8, 4\)"),
        (np.ones((8, 5)), {"tau": 0.1}, "one list of real numbers"),
        ([[1, 2], [3]], {"tau": TAU}, "differ in length"),
        ({"g": 1}, {"tau": TAU}, "array of numbers"),
        ("bins.dat", {}, "slepdask.read"),
        (xr.Dataset({"g": ("tau", TAU)}), {}, "one of its variables: g"),
        (xr.DataArray(TAU, {"tau": TAU}), {"tau": TAU}, "for plain arrays"),
    ],
)
def test_what_cannot_be_labelled_is_refused_for_its_cause(array, points, message):
    with pytest.raises(InputError, match=message):
        from_array(array, **points)


def test_a_labelled_sign_is_matched_by_its_labels_or_else_by_position():
    g = xr.DataArray(np.ones((2, 3, 5)), {"bin": [0, 1], "U": [2, 4, 6], "tau": TAU})
    sign = xr.DataArray([[0.9, 0.5, 0.3], [0.8, 0.4, 0.2]], {"bin": [0, 1], "U": [2, 4, 6]})
    for given in sign, sign.sel(bin=[1, 0], U=[4, 6, 2]), sign.drop_vars("U"):
        np.testing.assert_array_equal(with_noise(g, sign=given).sign, sign)
    with pytest.warns(SlepdaskWarning, match="other labels along 'bin'"):
        np.testing.assert_array_equal(with_noise(g, sign=sign.assign_coords(bin=[1, 2])).sign, sign)
    with pytest.raises(InputError, match="does not match the data"):
        with_noise(g, sign=sign.sel(U=[2, 4]))
