import pickle
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import slepdask
from slepdask import InputError, SlepdaskWarning
from slepdask.batch.spectra import steps
from slepdask.cli import main
from slepdask.continuation import fitting
from slepdask.store.attributes import settings_of
from tests.store.stops import interrupt

SETTINGS = {"samples": 30, "block_size": 4, "omega_points": 31}
BLOCK = "spectrum_samples/c.1.2.0"


def flip(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


DAMAGE = {
    "flipped": flip,
    "cut": lambda file: file.write_bytes(file.read_bytes()[:9]),
    "emptied": lambda file: file.write_bytes(b""),
    "removed": lambda file: file.unlink(),
}


@pytest.fixture(scope="module")
def whole(run, tmp_path_factory):
    g, path = slepdask.synthetic_ensemble(momenta=2, bins=24, error=1e-3), tmp_path_factory.mktemp("whole") / "a.zarr"
    return g, path, run(g, store=path, **SETTINGS).compute()


@pytest.fixture
def store(whole, tmp_path):
    return shutil.copytree(whole[1], tmp_path / "a.zarr")


def blocks(store):
    return {file.name: file.stat().st_ino for file in store.glob("spectrum_samples/c.*")}


@pytest.mark.parametrize(
    ("key", "how"),
    [
        *((BLOCK, how) for how in DAMAGE),
        ("spectrum/c.0.0", "removed"),
        ("omega/c/0", "flipped"),
        ("status/c.0", "removed"),
    ],
)
def test_damage_is_an_error_and_the_job_mends_only_that(run, whole, store, key, how):
    before = blocks(store)
    DAMAGE[how](store / key)
    with pytest.raises(InputError, match=f"{key} is missing or changed"):
        slepdask.open_store(store).load()
    shown = CliRunner().invoke(main, ["info", str(store)])
    assert shown.exit_code in (1, 2)
    assert key in shown.output
    with warnings.catch_warnings(record=True, action="always") as caught:
        xr.testing.assert_identical(run(whole[0], store=store, **SETTINGS).compute(), whole[2])
    assert [key in str(warning.message) for warning in caught] == [True] * (not key.startswith("status"))
    assert {name for name, inode in blocks(store).items() if inode != before[name]} <= {key.partition("/")[2]}


def test_plain_xarray_refuses_a_changed_chunk_too(store):
    flip(store / BLOCK)
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(store).spectrum_samples.load()


def test_a_chunk_in_the_wrong_place_and_a_damaged_record_are_found(run, whole, store):
    shutil.copy(store / "spectrum_samples/c.1.1.0", store / BLOCK)
    assert slepdask.verify_store(store) == [BLOCK]
    flip(store / "_ledger/records/c.0")
    assert slepdask.verify_store(store) == ["_ledger/records/c.0"]
    with pytest.warns(SlepdaskWarning, match="records/c.0: damaged or missing"):
        xr.testing.assert_identical(run(whole[0], store=store, **SETTINGS).compute(), whole[2])
    (store / "_ledger/records/c.0").unlink()
    assert slepdask.verify_store(store) == ["_ledger/records/c.0"]


def test_blocks_of_another_estimator_are_not_mixed_in(run, whole, tmp_path, monkeypatch):
    fit_group = fitting.fit_group

    def as_on_another_processor(*args, recipe, **more):
        return fit_group(*args, recipe=replace(recipe, regularization=1e3), **more)

    with monkeypatch.context() as patch:
        patch.setattr(fitting, "fit_group", as_on_another_processor)
        patch.setattr(steps, "write", interrupt)
        with pytest.raises(KeyboardInterrupt):
            run(whole[0], store=tmp_path, client=None, **SETTINGS)
    assert xr.open_zarr(tmp_path).spectrum_samples[0].notnull().all()
    xr.testing.assert_identical(run(whole[0], store=tmp_path, **SETTINGS).compute(), whole[2])


def test_overwriting_keeps_the_users_own_files(run, whole, store):
    own = [store / "notes.txt", store / "spectrum_samples/README", store / "figures/a.png"]
    for file in own:
        file.parent.mkdir(exist_ok=True)
        file.write_text("precious")
    assert "spectrum_samples" not in run(whole[0], store=store, overwrite=True, keep_samples=False)
    assert [file.read_text() for file in own] == ["precious"] * 3
    assert list((store / "spectrum_samples").iterdir()) == [own[1]]
    assert not (store / "sample").exists()


def test_a_store_whose_root_is_damaged_is_left_alone(run, whole, store):
    DAMAGE["cut"](store / "zarr.json")
    with pytest.raises(InputError, match=r"zarr\.json is damaged"):
        run(whole[0], store=store, **SETTINGS)
    assert (store / BLOCK).exists()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda g: g, {"seed": 1, "rebin": 2}, "seed was 0 and is now 1; rebin was 1 and is now 2"),
        (lambda g: g * 1.001, {}, "settings: the input's data changed. "),
        (lambda g: g.assign_coords(k=[5, 6]), {}, "settings: the labels of k changed. "),
        (lambda g: g, {"windows": [np.tanh]}, "the windows' functions changed"),
    ],
)
def test_what_differs_is_named(run, whole, change, options, message):
    with pytest.raises(InputError, match=message):
        run(change(whole[0]), store=whole[1], **SETTINGS, **options)


def test_blocks_that_are_not_kept_leave_nothing_behind(run, whole, tmp_path):
    lean = run(whole[0], store=tmp_path / "a.zarr", keep_samples=False, **SETTINGS).compute()
    xr.testing.assert_equal(lean.spectrum_quantile, whole[2].spectrum_quantile)
    assert not (tmp_path / "a.zarr/_ledger/scratch").exists()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_results_can_be_pickled_and_saved_by_xarray_and_a_copy_is_not_damaged(whole, client, tmp_path):
    store = pickle.loads(pickle.dumps(slepdask.open_store(whole[1])))
    store.isel(k=[0]).drop_encoding().to_zarr(tmp_path / "copy.zarr")
    assert "1 of 1 series done" in CliRunner().invoke(main, ["info", str(tmp_path / "copy.zarr")]).stdout
    xr.testing.assert_equal(slepdask.open_store(tmp_path / "copy.zarr").load(), whole[2].isel(k=[0]))
    slepdask.build_bases(2, 1, client=client).to_netcdf(tmp_path / "bases.nc", engine="h5netcdf")


@pytest.mark.parametrize("opener", [xr.open_zarr, slepdask.open_store])
def test_attributes_survive_netcdf(whole, tmp_path, opener):
    opener(whole[1]).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    copy = xr.load_dataset(tmp_path / "a.nc", engine="h5netcdf")
    xr.testing.assert_equal(copy, whole[2])
    assert copy.attrs | {"settings": settings_of(copy)} == whole[2].attrs
    assert isinstance(whole[2].attrs["settings"], dict)
