"""A norm, moments, a constant and a default model for each series."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import slepdask
from slepdask import InputError, SlepdaskWarning
from slepdask.cli import main
from tests.store.stops import solves

job = partial(slepdask.continue_ensemble, method="maxent", omega_points=61, samples=0)


def moment(result, order):
    return (result.spectrum * result.omega_weight * result.omega**order).sum("omega").compute()


@pytest.fixture
def first(g):
    """First moments that the data allow, and that are not their best fit."""
    return moment(job(g), 1) + 0.005


def test_each_series_gets_what_its_label_is_given(g, first):
    norm = xr.DataArray([1.0003, 1.0002, 1.0001, 7], {"k": [2, 1, 0, 9]})
    result = job(g, norm=norm, moments={1: first[::-1]})
    np.testing.assert_allclose(moment(result, 0), [1.0001, 1.0002, 1.0003], atol=1e-6)
    np.testing.assert_allclose(moment(result, 1), first, atol=1e-5)
    alone = job(g.sel(k=1), norm=1.0002, moments={1: first.sel(k=1).item()})
    np.testing.assert_array_equal(result.spectrum.sel(k=1), alone.spectrum)
    np.testing.assert_array_equal(job(g.sel(k=1), norm=norm, moments={1: first}).spectrum, alone.spectrum)


def test_a_store_gives_each_series_its_default_model_and_its_moments(g, tmp_path):
    warm = job(g[:12], store=tmp_path, omega_max=6, omega_points=41).compute()
    result = job(g[:, ::-1], default_model=tmp_path, moments={1: str(tmp_path)})
    for k in 0, 2:
        model, known = (warm.omega.values, warm.spectrum.sel(k=k).values), moment(warm, 1).sel(k=k).item()
        alone = job(g.sel(k=k), default_model=model, moments={1: known})
        np.testing.assert_allclose(result.spectrum.sel(k=k), alone.spectrum, atol=1e-7)
    assert abs(result.spectrum - job(g).spectrum).max() > 1e-3


def test_a_series_that_failed_in_the_store_gets_the_usual_default_model(g):
    model = job(g).spectrum.where(g.k != 1)
    with pytest.warns(SlepdaskWarning, match="no spectrum for k=1"):
        result = job(g, default_model=model)
    np.testing.assert_array_equal(result.spectrum.sel(k=1), job(g.sel(k=1)).spectrum)


def test_each_self_energy_gets_its_constant():
    frequencies, constants = (2 * np.arange(24) + 1) * np.pi / 10, xr.DataArray([2.0, -1.0], {"orbital": ["a", "b"]})
    noise = 1e-2 * np.random.default_rng(0).standard_normal((24, 2, 24, 2)) @ [1, 1j]
    labels = {"orbital": ["a", "b"], "matsubara": frequencies}
    sigma = xr.DataArray(1 / (1j * frequencies - 1 + 0.5j) + noise, labels, ("bin", *labels)) + constants
    result = job(sigma, beta=10, omega_max=12, constant=constants[::-1])
    np.testing.assert_array_equal(result.constant, constants)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"norm": xr.DataArray([1, 1], {"k": [0, 2]})}, "--norm has nothing for k=1"),
        ({"norm": xr.DataArray([1, 0, 1], {"k": [0, 1, 2]})}, "--norm is missing or not positive for k=1"),
        ({"norm": np.ones(3)}, "labels say which series has which"),
        ({"moments": {1: xr.DataArray([1, 1], dims="spin")}}, "--moment 1 varies along 'spin'"),
        ({"moments": {9: xr.DataArray([1, 1, 1], dims="k")}}, "orders 1 to 8, not 9"),
        ({"default_model": "falt"}, "'falt' is none of these"),
    ],
)
def test_what_cannot_be_matched_is_refused(g, settings, message):
    with pytest.raises(InputError, match=message):
        job(g, **settings)


def test_an_update_solves_the_series_whose_moment_has_changed(g, first, tmp_path):
    job(g, moments={1: first}, store=tmp_path)
    first[1] += 0.001
    with pytest.raises(InputError, match="--update"):
        job(g, moments={1: first}, store=tmp_path)
    with solves() as (means, _):
        np.testing.assert_allclose(moment(job(g, moments={1: first}, store=tmp_path, update=True), 1), first, atol=1e-5)
    assert means == [1]


def test_a_job_file_takes_them_from_a_table_and_a_store_beside_it(g, first, tmp_path):
    g.assign_coords(kx=("k", np.pi * np.array([0, 1 / 3, 1]))).rename("g").to_netcdf(
        tmp_path / "g.nc", engine="h5netcdf"
    )
    job(g, store=tmp_path / "warm.zarr")
    rows = zip(["3.141593", "0", "1.047198"], first.values[[2, 0, 1]], strict=True)
    Path(tmp_path, "first.csv").write_text("# by hand\n# kx, moment\n" + "".join(f"{kx}, {m}\n" for kx, m in rows))
    Path(tmp_path, "job.toml").write_text(
        'input = "g.nc"\noutput = "a.zarr"\nmethod = "maxent"\nomega_points = 61\nsamples = 0\nnorm = "1.0"\n'
        'moment = ["1=first.csv"]\ndefault_model = "warm.zarr"\n'
    )
    result = CliRunner().invoke(main, ["run", str(tmp_path / "job.toml")], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    np.testing.assert_allclose(moment(slepdask.open_store(tmp_path / "a.zarr"), 1), first, atol=1e-5)
