"""Stores of synthetic data that earlier releases wrote, with their input, and with their values as .npz.

format1.tar.xz is from version 0.1.0, and has finished `spectra` and `bases`. format2.tar.xz is from 0.2.0. It also has
`unfinished`, the job of `spectra` stopped part-way through the blocks of its second series, and `sigma`, two complex
matrices stopped within the second. format3.tar.xz is from 0.3.0. Its `unfinished` has its first series in a part and
nowhere else. `growing` and `exchanging` were stopped on their way from 10 to 14 replicates: while the successor was
being written, and while it moved in.
"""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import slepdask
from slepdask import InputError, SlepdaskWarning
from tests.store.stops import solves, stopped, turning_points

pytestmark = pytest.mark.filterwarnings("ignore::slepdask.SlepdaskWarning")  # the grids are tiny
SETTINGS = {
    1: {"method": "spm", "samples": 6, "block_size": 4, "omega_points": 21, "windows": ["-5:0"]},
    2: {"samples": 6, "block_size": 2, "omega_points": 41, "windows": ["-5:0"]},
    3: {"samples": 10, "block_size": 2, "omega_points": 41, "windows": ["-5:0"]},
}
all_formats = pytest.mark.parametrize("version", [1, 2, 3])


@pytest.fixture
def old(tmp_path, version):
    with tarfile.open(Path(__file__).with_name(f"format{version}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.fixture
def job(old, version):
    def run(name, g=None, **more):
        if name == "bases":
            return slepdask.build_bases(
                store=old / "bases.zarr", **{"beta": [1, 2], "omega_max": 1, "eps": 1e-6} | more
            )
        g = slepdask.read(old / "g.npz") if g is None else g
        return slepdask.continue_ensemble(g, store=old / f"{name}.zarr", **SETTINGS[version] | more)

    return run


def assert_kept(store, expected, where=...):
    """Every value that the earlier release wrote for these cells is there, to the last digit."""
    with np.load(expected) as arrays:
        for name, values in arrays.items():
            cells = where if store[name].dims[: store["status"].ndim] == store["status"].dims else ...
            found = np.array(store[name].values.tolist())
            np.testing.assert_array_equal(found[cells], values[cells], err_msg=name)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@all_formats
@pytest.mark.parametrize("name", ["spectra", "bases"])
def test_a_finished_store_opens_whole_and_its_job_leaves_it_alone(old, name, job):
    before = contents(old)
    assert_kept(slepdask.open_store(old / f"{name}.zarr"), old / f"{name}.npz")
    assert_kept(job(name), old / f"{name}.npz")
    with pytest.raises(InputError, match=r"settings: (seed was 0 and is now 1|eps was 1e-06 and is now 1e-07)\. "):
        job(name, **{"seed": 1} if name == "spectra" else {"eps": 1e-7})
    assert contents(old) == before


@all_formats
def test_what_reads_stores_reads_these(old):
    assert slepdask.load_basis(old / "bases.zarr", 2, 1).size == 7
    np.testing.assert_allclose(slepdask.moments(old / "spectra.zarr").moment.sel(order=0), 1, atol=0.01)
    slepdask.open_store(old / "spectra.zarr").to_netcdf(old / "a.nc", engine="h5netcdf")


@pytest.mark.parametrize("version", [2])
def test_the_verdict_follows_from_the_warnings(old):
    assert slepdask.open_store(old / "unfinished.zarr").verdict.values.tolist() == [1, 0, 0]
    assert slepdask.open_store(old / "sigma.zarr").verdict.values.ravel().tolist() == [3, 3, 3, 3, 3, 0, 0, 0]


@pytest.mark.parametrize("version", [1])
@pytest.mark.parametrize("name", ["spectra", "bases"])
def test_an_unfinished_store_of_format_1_is_finished(old, name, job):
    zarr.open_array(old / f"{name}.zarr/status")[1] = 0
    store = job(name)
    assert_kept(store, old / f"{name}.npz", 0)
    assert (store["status"] == 1).all()
    assert name == "bases" or store.estimator.values.tolist() == ["0.1.0", slepdask.__version__]
    assert slepdask.verify_store(old / f"{name}.zarr") == []


@pytest.mark.parametrize("version", [2])
def test_finished_series_are_kept_and_the_others_are_made_by_this_release_on_the_stored_grid(old, job):
    g = slepdask.read(old / "g.npz").assign_coords(kx=("series", [0, 1, 2]))  # a label that 0.2.0 did not read
    assert_kept(slepdask.open_store(old / "unfinished.zarr"), old / "unfinished.npz")
    with solves() as (means, _):
        store = job("unfinished", g).compute()
    assert means == [1, 1]
    assert_kept(store, old / "unfinished.npz", 0)
    assert store.estimator.values.tolist() == ["0.2.0", slepdask.__version__, slepdask.__version__]
    assert store.verdict[0] == 1
    assert store.spectrum_lower[0].isnull().all()
    fresh = slepdask.continue_ensemble(g, omega=store.omega.values, samples=6, block_size=2)
    np.testing.assert_allclose(store.spectrum_samples[1:], fresh.spectrum_samples[1:], atol=1e-9)
    xr.testing.assert_identical(job("unfinished", g).compute(), store)
    assert xr.open_zarr(old / "unfinished.zarr").attrs["format_version"] == 3


@pytest.mark.parametrize("version", [2])
def test_what_the_input_newly_states_is_no_other_job_but_what_the_user_gives_is(old, job):
    g = slepdask.read(old / "g.npz")
    with pytest.raises(InputError, match="histogram was None and is now True"):
        job("spectra", g, histogram=True)
    assert_kept(job("spectra", g.assign_attrs(histogram=True)), old / "spectra.npz")


@pytest.mark.parametrize("version", [2])
def test_the_finished_elements_of_a_matrix_are_kept(old):
    with np.load(old / "sigma_input.npz") as data:
        labels = {"spin": ["up", "down"], "orbital": [0, 1], "orbital2": [0, 1], "matsubara": data["matsubara"]}
        sigma = xr.DataArray(data["sigma"], dims=("bin", *labels), coords=labels)
    settings = {"beta": 10, "statistics": "fermion", "self_energy": True, "omega_max": 4, "omega_points": 21}
    finished = slepdask.open_store(old / "sigma.zarr").status.values == 1
    store = slepdask.continue_ensemble(sigma, store=old / "sigma.zarr", method="spm", samples=4, **settings).compute()
    assert_kept(store, old / "sigma.npz", finished)
    assert (store.status == 1).all()
    np.testing.assert_array_equal(store.estimator == "0.2.0", finished)
    assert slepdask.verify_store(old / "sigma.zarr") == []


@pytest.mark.parametrize("version", [2])
def test_a_damaged_series_of_a_finished_store_is_made_again(old, job):
    (old / "spectra.zarr/spectrum/c.1.0").unlink()
    with pytest.warns(SlepdaskWarning, match="spectrum/c.1.0: damaged or missing"):
        store = job("spectra")
    assert_kept(store, old / "spectra.npz", [0, 2])
    assert store.spectrum.notnull().all()


@all_formats
@pytest.mark.slow
def test_an_earlier_store_grows(old, job):
    xr.testing.assert_allclose(job("bases", beta=[1, 1.5, 2]), slepdask.build_bases([1, 1.5, 2], 1, eps=1e-6))
    with pytest.warns(SlepdaskWarning, match="solved again from the start: another release"):
        store = job("spectra", samples=12)
    assert (store.converged_samples == 12).all()
    assert (store.estimator == slepdask.__version__).all()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.slow
def test_a_migration_that_is_stopped_at_any_step_loses_nothing(old, job):
    (old / "unfinished.zarr/notes.txt").write_text("precious")
    shutil.copytree(old / "unfinished.zarr", old / "start.zarr")
    with stopped(after=np.inf) as changes:
        expected = job("unfinished").compute()
    for after in turning_points(changes, most=3):
        shutil.copytree(old / "start.zarr", old / f"{after}.zarr")
        with stopped(after):
            job(after)
        xr.testing.assert_identical(job(after).compute(), expected)
        assert (old / f"{after}.zarr/notes.txt").exists()


@pytest.mark.parametrize("version", [3])
def test_a_series_that_lies_only_in_a_part_is_kept(old, job):
    assert slepdask.open_store(old / "unfinished.zarr").status.values.tolist() == [0, 0, 0]
    assert slepdask.verify_store(old / "unfinished.zarr") == []
    with solves() as (means, _):
        store = job("unfinished").compute()
    assert means == [1, 1]
    assert_kept(store, old / "spectra.npz", 0)
    assert store.estimator.values.tolist() == ["0.3.0", slepdask.__version__, slepdask.__version__]
    assert (store.converged_samples == 10).all()
    assert slepdask.verify_store(old / "unfinished.zarr") == []
    assert not (old / "unfinished.zarr/_ledger/parts").exists()


@pytest.mark.parametrize("version", [3])
@pytest.mark.parametrize("name", ["growing", "exchanging"])
@pytest.mark.slow
def test_a_store_that_was_killed_while_it_grew_resumes(old, job, name):
    if name == "growing":
        assert_kept(slepdask.open_store(old / "growing.zarr"), old / "spectra.npz")
    store = job(name, samples=14).compute()
    fresh = slepdask.continue_ensemble(slepdask.read(old / "g.npz"), **SETTINGS[3] | {"samples": 14})
    xr.testing.assert_allclose(store, fresh, atol=1e-5)
    assert slepdask.verify_store(old / f"{name}.zarr") == []


@pytest.mark.parametrize("version", [3])
def test_a_new_store_has_the_variables_coordinates_and_attributes_of_the_released_one(old, job):
    job("new")
    released, new = xr.open_zarr(old / "spectra.zarr"), xr.open_zarr(old / "new.zarr")
    assert new.coords.keys() == released.coords.keys()
    assert {(k, v.dims, v.dtype) for k, v in released.items()} <= {(k, v.dims, v.dtype) for k, v in new.items()}
    assert new.attrs == released.attrs | {"slepdask_version": slepdask.__version__}


@all_formats
def test_an_update_tells_by_the_stored_means_what_has_changed(old, job):
    g = slepdask.read(old / "g.npz")
    g[:, 1] *= 1.01
    with solves() as (means, _):
        store = job("spectra", g, update=True).compute()
    assert means == [1]
    assert_kept(store, old / "spectra.npz", 0)
    np.testing.assert_allclose(store.g[1], g[:, 1].mean("bin"))
