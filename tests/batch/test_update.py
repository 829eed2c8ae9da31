import shutil
from functools import partial

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import slepdask
from slepdask import InputError, SlepdaskWarning
from slepdask.cli import main
from slepdask.store.history import history_of
from tests.store.stops import solves, stopped, turning_points


def job(g, **settings):
    return slepdask.continue_ensemble(g, **{"method": "spm", "omega_points": 31, "samples": 6} | settings).compute()


def assert_same(first, second):
    xr.testing.assert_identical(first.drop_attrs(deep=False), second.drop_attrs(deep=False))


@pytest.mark.parametrize("chunks", ["shared", "apart"])
def test_new_and_changed_series_are_solved_and_the_store_equals_a_fresh_one(g, tmp_path, monkeypatch, chunks):
    monkeypatch.setattr("slepdask.batch.spectra.costs.FEW_CHUNKS", 1 if chunks == "shared" else 256)
    job(g[:, 1:], store=tmp_path / "a")
    g[:, 2] = g.values[::-1, 2]  # the same mean, and other replicates
    with pytest.raises(InputError, match=r"the input's data changed.*Give --update"):
        job(g, store=tmp_path / "a")
    with solves() as (means, _):
        updated = job(g, store=tmp_path / "a", update=True)
        xr.testing.assert_identical(job(g, store=tmp_path / "a"), updated)
    assert means == [1, 1]
    xr.testing.assert_identical(updated, job(g, store=tmp_path / "fresh"))
    assert slepdask.verify_store(tmp_path / "a") == []


def test_replicates_that_are_kept_are_linked_and_not_copied(g, tmp_path):
    job(g[:, 1:], store=tmp_path)
    file = (tmp_path / "spectrum_samples/c.0.0.0").stat().st_ino
    job(g, store=tmp_path, update=True)
    assert (tmp_path / "spectrum_samples/c.1.0.0").stat().st_ino == file


def test_an_update_stays_on_the_frequencies_of_the_store(g, tmp_path):
    del g.attrs["omega_max"]
    with pytest.warns(SlepdaskWarning, match="was chosen from the data"):
        omega = job(g[:, :1], store=tmp_path).omega.values
    assert_same(job(g[:, :2], store=tmp_path, update=True), job(g[:, :2], omega=omega))


@pytest.mark.parametrize("labels", [[0, 1, 2], ["b", "a", "c"]])
@pytest.mark.slow
def test_a_result_whose_input_has_gone_is_kept_with_its_labels_and_times(g, tmp_path, labels):
    g = g.assign_coords(k=labels, kx=("k", [0.1, 0.2, 0.3]), name=("k", ["x", "y", "z"]))
    before, coarse = job(g[:, :2], store=tmp_path), g[:, 1:, ::2]
    for _ in range(2):
        after = job(coarse, store=tmp_path, update=True)
        assert_same(after.isel(k=0), before.isel(k=0))
        assert_same(after.isel(k=[1, 2], tau=slice(None, None, 2)), job(coarse))
    with solves() as (means, _):
        job(xr.concat([g[:, :1], g[:, 1:]], "k"), store=tmp_path, update=True)
    assert means == [1, 1]  # the first has come back as it was


def test_one_more_temperature_makes_beta_a_dimension(g, tmp_path):
    before = job(g[:, :2], store=tmp_path)
    del g.attrs["beta"]
    both = xr.concat([g[:, :2], g[:, :2]], xr.DataArray([10.0, 10.0001], dims="beta"), combine_attrs="override")
    with solves() as (means, _):
        after = job(both, store=tmp_path, update=True)
    assert means == [1, 1]
    assert_same(after.isel(beta=0, drop=True), before)


def test_other_settings_and_other_dimensions_are_refused(g, tmp_path):
    job(g, store=tmp_path)
    with pytest.raises(InputError, match=r"settings: seed was 0 and is now 1\. Choose"):
        job(2 * g, store=tmp_path, update=True, seed=1)
    with pytest.raises(InputError, match="its dimensions are k, tau, and those of the input are q, tau"):
        job(g.rename(k="q"), store=tmp_path, update=True)
    with pytest.raises(InputError, match="give only one"):
        job(g, store=tmp_path, update=True, overwrite=True)


@pytest.mark.slow
def test_an_update_that_is_stopped_at_any_step_loses_nothing(g, tmp_path):
    before = job(g[:, :2], store=tmp_path / "start")
    update = partial(job, g[:, 1:], update=True)
    with stopped(after=np.inf) as changes:
        expected = update(store=shutil.copytree(tmp_path / "start", tmp_path / "whole"))
    for count in turning_points(changes, most=5):
        store = shutil.copytree(tmp_path / "start", tmp_path / str(count))
        with stopped(count):
            update(store=store)
        if b"replacing" not in (store / "zarr.json").read_bytes():
            assert_same(slepdask.open_store(store).isel(k=[0, 1]).compute(), before)
        xr.testing.assert_identical(update(store=store), expected)
        assert slepdask.verify_store(store) == []


def test_a_series_that_was_not_run_is_missing_until_it_comes(g, tmp_path):
    sparse = g.assign_coords(measured=(g.k != 1) & (g.tau >= 0))
    for result in job(sparse), job(sparse, compute=False), job(sparse.chunk(k=1), store=tmp_path):
        assert (result.status.values.tolist(), result.verdict.values.tolist()) == ([1, -1, 1], [1, -1, 1])
    with solves() as (means, _):
        assert_same(job(g, store=tmp_path, update=True), job(g))
    assert means == [1, 1, 1, 1]  # one for the update, and three for the fresh job


def test_a_series_that_cannot_be_used_fails_alone_if_the_job_is_to_keep_going(g, tmp_path):
    def reading(block, block_id):
        if block_id[1] == 0:
            raise InputError("a.h5: cut short")
        return block

    expected = job(g[:, 2])
    g[3, 1, 4] = np.nan
    lazy = g.copy(data=g.chunk(k=1).data.map_blocks(reading, meta=np.empty((0, 0, 0))))
    with pytest.raises(InputError, match="cut short"):
        job(lazy)
    with pytest.warns(SlepdaskWarning, match="unusable data"):
        result = job(lazy.assign_attrs(keep_going=True), store=tmp_path)
    assert [message[:15] for message in result.message.values] == ["a.h5: cut short", "NaN or infinity", ""]
    assert_same(result.sel(k=2), expected)


def test_a_dry_run_says_what_an_update_will_do_and_the_store_knows_its_command(g, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(g, *more):
        g.to_netcdf("g.nc", engine="h5netcdf")
        line = ["continue", "g.nc", "-o", "a.zarr", "--method", "spm", "--omega-points", "31", "--samples", "0", *more]
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return " ".join(result.stdout.split())

    del g.attrs["omega_max"]
    command(g[:, :2].rename("g"))
    history = history_of(slepdask.open_store("a.zarr"))
    assert history.command == "slepdask continue g.nc --output a.zarr --omega-points 31 --method spm --samples 0"
    assert any("was chosen from the data" in warning for warning in history.warnings)
    files = {file: file.read_bytes() for file in tmp_path.glob("a.zarr/**/*") if file.is_file()}
    said = command(g[:, 1:].rename("g"), "--update", "--dry-run")
    assert "1 series new, to be solved: k=2 1 series unchanged 1 series kept, though their input has gone: k=0" in said
    assert files == {file: file.read_bytes() for file in tmp_path.glob("a.zarr/**/*") if file.is_file()}


@pytest.mark.parametrize("name", ["U", "beta"])
def test_a_study_of_one_run_has_no_dimension_until_a_second_comes(g, tmp_path, name):
    def add_run(value):
        (folder := tmp_path / f"{name}{value}").mkdir()
        beta = value if name == "beta" else 10
        arrays = {"g": g.values[:, 0], "tau": g.tau.values * beta / 10, "beta": beta}
        np.savez(folder / "g.npz", **arrays, omega_max=5, statistics="fermion")
        return job(slepdask.read(tmp_path / f"{name}*/g.npz", stack=name), store=tmp_path / "out.zarr", update=True)

    first = add_run(10)
    assert (first.status.dims, first.attrs["beta"]) == ((), 10)
    with solves() as (means, _):
        both = add_run(9)
    assert (means, both[name].values.tolist()) == ([1], [9, 10])
    np.testing.assert_array_equal(both.spectrum_samples.sel({name: 10}), first.spectrum_samples)
