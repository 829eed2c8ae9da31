import numpy as np
import pytest
import xarray as xr
from scipy.signal import find_peaks
from scipy.special import wofz

import slepdask
from slepdask.results.derived.peaks import maxima
from tests.family import gauss, peaks_case


@pytest.fixture(scope="module")
def stores(run, tmp_path_factory):
    paths = {}
    for statistics in "fermion", "boson":
        case = peaks_case((-1.5, 0.5, 0.6), (1, 0.3, 0.4), statistics=statistics, error=1e-5)
        g = xr.DataArray(case.sample(0)[:, None], {"k": [7], "tau": case.tau}, ("bin", "k", "tau"))
        paths[statistics] = tmp_path_factory.mktemp(statistics) / "a.zarr"
        run(
            g,
            beta=10,
            omega_max=5,
            statistics=statistics,
            method="auto",
            samples=40,
            omega_points=301,
            store=paths[statistics],
        )
    return paths


def test_moments_and_peaks_are_right_within_their_errors(stores):
    moments = slepdask.moments(stores["fermion"]).sel(k=7).compute()
    assert (abs(moments.moment - [1, -0.5, 1.936]) < 4 * moments.moment_std).all()
    assert moments.moment_std.max() < 1e-3
    peaks = slepdask.peak_positions(xr.open_zarr(stores["fermion"]), count=3).sel(k=7).compute()
    np.testing.assert_allclose(peaks.position, [-1.5, 1, np.nan], atol=0.01)
    assert 0 < peaks.position_std[0] < 0.01
    assert peaks.found[1] == 1


def test_maxima_are_scipys():
    for values in np.random.default_rng(0).integers(5, size=(50, 30)) * 1.0:
        tops, properties = find_peaks(values, prominence=0)
        np.testing.assert_array_equal(maxima(values), [tops, properties["prominences"]])


def test_only_a_sound_series_with_its_record_has_resolved_peaks(stores):
    store = xr.open_zarr(stores["fermion"]).sel(k=7)
    assert slepdask.peak_positions(store, count=3).resolved.values.tolist() == [True, False, False]
    assert list(slepdask.peak_positions(store.drop_dims("sample"))) == ["position", "resolved"]
    assert slepdask.peak_positions(store.sel(omega=slice(-3, 3))).resolved[0]
    for other in (
        store.drop_vars("fitting_set"),
        store.assign(verdict=2),
        store.assign(fitting_set=np.nan * store.fitting_set),
    ):
        peaks = slepdask.peak_positions(other, count=2)
        assert peaks.position.notnull().all()
        assert not peaks.resolved.any()


def test_green_function(stores):
    green = slepdask.green_function(stores["fermion"]).sel(k=7).compute()
    omega = green.omega.values
    exact = sum(
        -1j * a * np.sqrt(np.pi / 2) / s * wofz((omega - m) / (s * 2**0.5))
        for m, s, a in ((-1.5, 0.5, 0.6), (1, 0.3, 0.4))
    )
    np.testing.assert_allclose(green.green_real + 1j * green.green_imag, exact, atol=0.02)
    assert (green.green_real_std > 0).all()


def test_bosonic_quantities(stores):
    store = xr.open_zarr(stores["boson"]).sel(k=7).compute()
    im_chi = slepdask.susceptibility(store).im_chi
    np.testing.assert_allclose(
        im_chi, np.pi * store.omega * gauss(store.omega, (-1.5, 0.5, 0.6), (1, 0.3, 0.4)), atol=0.03
    )
    np.testing.assert_allclose(slepdask.green_function(store).green_imag, im_chi, atol=1e-12)
    laplace = (
        slepdask.structure_factor(store).structure_factor * store.omega_weight * np.exp(-store.tau * store.omega)
    ).sum("omega")
    np.testing.assert_allclose(laplace, store.g_fit, atol=1e-9)


def test_what_cannot_be_derived_is_refused(stores):
    with pytest.raises(slepdask.InputError, match="bosons"):
        slepdask.structure_factor(stores["fermion"])
    with pytest.raises(slepdask.InputError, match="replicates"):
        slepdask.moments(xr.open_zarr(stores["fermion"]).drop_dims("sample"))


def test_an_integral_over_some_of_the_frequencies_is_not_passed_off_as_the_whole(stores):
    store = slepdask.open_store(stores["fermion"]).sel(k=7)
    occupied = store.sel(omega=slice(None, 0))
    assert slepdask.moments(occupied).moment.sel(order=0) == pytest.approx(0.6, abs=0.01)
    with pytest.warns(slepdask.SlepdaskWarning, match="frequencies were left out"):
        slepdask.moments(store.isel(omega=slice(None, None, 2)))
    with pytest.warns(slepdask.SlepdaskWarning, match="only the selected frequencies"):
        slepdask.green_function(occupied)
    assert slepdask.green_function(store.drop_vars("omega_weight")).equals(
        slepdask.green_function(store).drop_vars("omega_weight")
    )
