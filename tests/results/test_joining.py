"""Several stores as one dataset."""

import tarfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import slepdask
from slepdask.continuation.grid import quadrature_weights, sinh_grid
from slepdask.errors import InputError
from slepdask.results.joining import frequencies, on_one_grid
from slepdask.results.stores import open_store
from tests.readers.samples import noisy, pole

RUNS = {(4, 5): 5, (4, 10): 6, (6, 10): 8}  # omega_max for each U and beta


def solve(beta=10, momenta=2, **options):
    tau = np.linspace(0, beta, 21)
    values = noisy(
        np.array([pole(tau, k + 0.5, beta) + pole(tau, -1, beta) for k in range(momenta)]), bins=24, noise=1e-2
    )
    attrs = {"beta": beta, "statistics": "fermion"}
    g = xr.DataArray(values, {"k": range(momenta), "tau": tau}, ("bin", "k", "tau"), attrs=attrs)
    options = {"method": "spm", "samples": 3, "omega_points": 61, "omega_max": 5, "workers": 1} | options
    with warnings.catch_warnings(action="ignore", category=slepdask.SlepdaskWarning):  # the verdicts do not matter here
        return slepdask.continue_ensemble(g, **options)


def weight(spectra, name="spectrum"):
    return (spectra[name] * spectra.omega_weight).sum("omega", skipna=False)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    for (u, beta), omega_max in RUNS.items():
        solve(beta, omega_max=omega_max, store=folder / f"U{u}" / f"beta{beta}.zarr")
    return folder


def test_a_tree_of_stores_keeps_every_weight(sweep):
    joined = open_store(sweep)
    assert joined.status.sizes == {"U": 2, "beta": 2, "k": 2}
    for u, beta in RUNS:
        own, part = open_store(sweep / f"U{u}/beta{beta}.zarr"), joined.sel(U=u, beta=beta)
        for name in ("spectrum", "spectrum_samples"):
            assert_allclose(weight(part, name), weight(own, name), rtol=1e-12)
        assert_array_equal(part.g.sel(tau=own.tau), own.g)
        assert part.chi2[1].item() == own.chi2[1].item()
    absent = joined.sel(U=6, beta=5)
    assert (absent.status == -1).all()
    assert (absent.verdict == -1).all()
    assert absent.spectrum.isnull().all()
    assert "beta" not in joined.attrs
    xr.testing.assert_equal(open_store(sweep / "U*/beta*.zarr", chunks={}).compute(), joined.compute())


def test_derived_quantities_are_those_of_each_store(sweep):
    own = open_store(sweep / "U4/beta5.zarr")
    together = slepdask.moments(sweep).compute(scheduler="synchronous").sel(U=4, beta=5)
    assert_allclose(together.moment.sel(order=[0, 1]), slepdask.moments(own).moment.sel(order=[0, 1]), atol=2e-3)
    bounds = [slepdask.window_bounds(sweep, ["-9:9"]).sel(U=4, beta=5), slepdask.window_bounds(own, ["-9:9"])]
    assert_allclose(bounds[0].window_lower, bounds[1].window_lower, atol=1e-3)
    assert_allclose(bounds[0].window_upper, bounds[1].window_upper, atol=1e-3)


def test_one_store_opens_as_it_is(sweep):
    for given in (sweep / "U6", [sweep / "U6/beta10.zarr"]):
        xr.testing.assert_identical(open_store(given), open_store(sweep / "U6/beta10.zarr"))
    with pytest.raises(InputError, match="does not exist"):
        open_store([sweep / "U6", sweep / "U8"])


def test_a_setting_is_a_dimension_and_a_shared_grid_stays():
    stores = [solve(regularization=value) for value in (100, 1)]
    joined = open_store(stores)
    assert joined.regularization.values.tolist() == [1, 100]
    assert_array_equal(joined.spectrum.sel(regularization=100), stores[0].spectrum)
    assert_array_equal(joined.chosen_regularization.sel(regularization=1), stores[1].regularization)
    assert joined.attrs["beta"] == 10


def test_stores_with_other_series_and_replicates(sweep):
    both = open_store(sweep / "U4")
    joined = open_store([both, solve(20, momenta=3, samples=0)])
    assert joined.beta.values.tolist() == [5, 10, 20]
    assert (joined.status == -1).values.tolist() == [[False, False, True]] * 2 + [[False] * 3]
    assert joined.spectrum_samples.sel(beta=20).isnull().all()
    assert_allclose(weight(joined).sel(beta=[5, 10], k=[0, 1]), weight(both), rtol=1e-12)


def test_selected_series_and_twins(sweep):
    store = open_store(sweep / "U4/beta5.zarr")
    assert_array_equal(open_store([store.sel(k=1), store.sel(k=0)]).spectrum, store.spectrum)
    assert_array_equal(open_store([store.sel(k=[1]), store.sel(k=[0])]).spectrum, store.spectrum)
    assert open_store([store, store]).status.dims == ("store", "k")
    with pytest.raises(InputError, match=r"differs from .* in its statistics"):
        open_store([store, store.assign_attrs(settings=store.settings | {"statistics": "boson"})])


def test_stores_of_earlier_formats(tmp_path):
    for version in (1, 2):
        with tarfile.open(Path(__file__).parents[1] / f"store/format{version}.tar.xz") as archive:
            archive.extractall(tmp_path / str(version), filter="data")
    paths = [tmp_path / version / "spectra.zarr" for version in "12"]
    joined = open_store(paths).load()
    own = np.concatenate([weight(open_store(path)).values.ravel() for path in paths])
    assert_allclose(np.sort(weight(joined).values[joined.status == 1]), np.sort(own), rtol=1e-12)
    with pytest.raises(InputError, match="is no store of spectra"):
        open_store(tmp_path / "1")


def test_what_xarray_has_concatenated(sweep):
    stores = [open_store(path).drop_dims("tau") for path in (sweep / "U4/beta10.zarr", sweep / "U4/beta5.zarr")]
    mended = on_one_grid(xr.concat(stores, "beta", data_vars="all", coords="different", compat="equals", join="outer"))
    assert_allclose(weight(mended), [weight(store) for store in stores], rtol=1e-12)


@pytest.mark.parametrize("at", [0, 17, 50, 100])
def test_a_peak_on_one_point_keeps_its_weight_and_place(at):
    own, other = sinh_grid(-3, 3, 101, 0.01), sinh_grid(0, 40, 75, 0.2)
    common = frequencies.common_grid([own, other])
    spectrum = np.eye(own.size)[at] / quadrature_weights(own)[at]
    masses = (frequencies.regridding(own, common) @ spectrum) * quadrature_weights(common)
    corners = own[[max(at - 1, 0), at, min(at + 1, own.size - 1)]]
    assert masses.min() >= 0
    assert_allclose([masses.sum(), masses @ common], [1, corners.mean()], atol=1e-12)  # a triangle's centre of mass
