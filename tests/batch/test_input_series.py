"""What a job makes of its input before anything is fitted."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr

from slepdask import InputError, SlepdaskWarning, plan_ensemble
from slepdask.batch.input.source import Source
from slepdask.settings import ALWAYS_RECORDED, Settings


def source(g, **options):
    return Source(g, Settings.of(options))


def in_frequency(g):
    return (g + 0j).rename(tau="matsubara").assign_coords(matsubara=np.pi / 10 * np.arange(-99, 103, 2))


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (None, {"tau_range": "3"}, "--tau-range takes LO:HI"),
        (None, {"tau_range": "4:2"}, "empty"),
        (None, {"tau_range": (20, 80)}, "leaves 0 of the points from 0 to 10"),
        (None, {"matsubara_max": 20}, "--matsubara-max is for data along 'matsubara'"),
        (in_frequency, {"histogram": True}, "--histogram is for data along 'tau'"),
        (None, {"omega_min": 3, "omega_max": 2}, "must lie below"),
        (None, {"omega_min": -1, "omega": np.linspace(-3, 3, 20)}, "leave out --omega-min"),
        (None, {"error": 1e-3}, "bins carry their own errors"),
        (None, {"error_floor": 0}, "greater than 0"),
        (None, {"statistics": "boson", "constant": 1}, "Matsubara"),
        (None, {"method": "dyson", "regularization": 1}, "takes no --regularization"),
        (lambda g: g.rename(tau="legendre"), {}, "whole numbers"),
        (lambda g: g.assign_coords(tau=g.tau.astype(str)), {}, "real numbers"),
        (lambda g: g.assign_coords(sign=("tau", np.ones(101))), {}, "'sign' cannot vary along 'tau'"),
    ],
)
def test_settings_that_do_not_suit_the_data_are_refused(g, spoil, options, message):
    with pytest.raises(InputError, match=message):
        source(spoil(g) if spoil else g, **options)


def test_statistics_are_not_guessed_in_silence(g):
    with pytest.warns(SlepdaskWarning, match="taken to be fermionic"):
        assert source(g.drop_attrs(), beta=10).settings.statistics == "fermion"
    assert source(in_frequency(g).drop_attrs(), beta=10).settings.statistics == "fermion"


def test_settings_that_older_stores_lack_are_recorded_only_if_set():
    assert set(Settings(histogram=False, error=1).record()) == set(ALWAYS_RECORDED.split())
    record = Settings.of({"omega_min": 0, "tau_range": "1:2"}).record()
    assert (record["omega_min"], record["tau_range"]) == (0, [1, 2])


def test_a_range_of_times_cuts_the_data_their_covariance_and_a_histograms_cells(g):
    covariance = np.cov(g[:, 0].T)
    cut = source(g.mean("bin").assign_attrs(g.attrs, covariance=covariance), tau_range="0.3:7", histogram=True)
    np.testing.assert_array_equal(cut.labels.tau, g.tau[3:71])
    np.testing.assert_allclose(cut.curves((1,)).values, g[:, 1, 3:71].mean("bin"))
    np.testing.assert_array_equal(cut.curves((1,)).covariance, covariance[3:71, 3:71])
    np.testing.assert_allclose(cut.axis((1,)).cells[:, [0, -1]], [[0.25, 6.95], [0.35, 7.05]])


def test_a_largest_frequency_cuts_both_signs(g):
    points = source(in_frequency(g), matsubara_max=np.pi).axis((0,)).points
    np.testing.assert_allclose(points, np.pi / 10 * np.arange(-9, 10, 2))


@pytest.mark.parametrize("form", ["bins", "lazy", "mean", "errors"])
def test_an_imaginary_part_is_dropped_if_it_is_noise_and_else_refused(g, form):
    def shaped(imaginary):
        noise = 5e-3 * np.random.default_rng(0).standard_normal(g.shape)
        full = (g + 1j * (imaginary * g * (g.k == 2) + noise)).assign_attrs(g.attrs)
        mean = full.mean("bin", keep_attrs=True)
        return {"bins": full, "lazy": full.chunk(), "mean": mean, "errors": mean.assign_coords(error=1e-3 + 1e-3j)}[
            form
        ]

    with pytest.warns(SlepdaskWarning, match="only noise"):
        curves = source(shaped(0)).curves((2,))
    np.testing.assert_allclose(np.asarray(curves.values), g[:, 2] if form in ("bins", "lazy") else g[:, 2].mean("bin"))
    assert not np.iscomplexobj(curves.error)
    with pytest.raises(InputError, match="k=2 is complex"):
        source(shaped(2))


def test_a_part_holds_its_own_series_and_no_others(g):
    many = g.expand_dims(site=50, axis=1).chunk().assign_coords(sign=("bin", np.linspace(0.5, 1, 24)))
    whole = source(many, rebin=2, skip_bins=3)
    part = whole.part((slice(7, 9), slice(1, 3)))
    sent = pickle.dumps(part.with_arrays(dask.compute(part.arrays)[0]))
    assert len(sent) < 1.2 * many[:, 7:9, 1:3].nbytes
    loaded = pickle.loads(sent)
    assert (loaded.shape, loaded.name((1, 0))) == ((2, 2), "site=8, k=1")
    curves = loaded.curves((1, 0))
    np.testing.assert_allclose(curves.values, g[4:, 1].coarsen(bin=2).mean())
    np.testing.assert_allclose(curves.sign, many.sign[4:].coarsen(bin=2).mean())


def test_the_series_of_a_matrix_stay_complex(g):
    phases = xr.DataArray([[1, 0.1j], [-0.1j, 1]], dims=("orbital", "orbital2"))
    curves = source((g * phases).assign_attrs(g.attrs)).curves((0, 0, 1))
    np.testing.assert_allclose(curves.values, 0.1j * g[:, 0])


def test_the_grid_may_be_as_large_as_the_manual_says(g):
    assert plan_ensemble(g, omega_points=100_000, samples=10).store_size > 8 * 100_000 * 10
    with pytest.raises(InputError, match="too many frequencies"):
        plan_ensemble(g, omega_points=100_001, samples=10)
