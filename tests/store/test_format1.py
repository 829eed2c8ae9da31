"""format1.tar.xz holds two stores of synthetic data written by version 0.1.0, their input, and their values as .npz."""

import contextlib
import tarfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import slepdask
from slepdask import InputError, SlepdaskWarning
from slepdask.store.location import Folder

pytestmark = pytest.mark.filterwarnings("ignore:.*weight is piled at the edge")  # the grid is tiny
SETTINGS = {"method": "spm", "samples": 6, "block_size": 4, "omega_points": 21, "windows": ["-5:0"]}


@pytest.fixture
def old(tmp_path):
    with tarfile.open(Path(__file__).with_name("format1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.fixture(params=["spectra", "bases"])
def kind(request):
    return request.param


@pytest.fixture
def job(old, kind, client):
    if kind == "bases":
        return lambda **more: slepdask.build_bases(
            [1, 2], 1, store=old / "bases.zarr", client=client, **{"eps": 1e-6} | more
        )
    g = slepdask.read(old / "g.npz")
    return lambda **more: slepdask.continue_ensemble(g, store=old / "spectra.zarr", client=client, **SETTINGS | more)


def assert_whole(store, expected, rtol=0):
    with np.load(expected) as arrays:
        assert set(store.variables) == set(arrays)
        for name, values in arrays.items():
            if values.dtype.kind == "U":
                assert store[name].values.tolist() == values.tolist()
            else:
                np.testing.assert_allclose(store[name], values, rtol=rtol, atol=rtol, err_msg=name)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_finished_store_opens_whole_and_its_job_leaves_it_alone(old, kind, job):
    before = contents(old)
    assert_whole(slepdask.open_store(old / f"{kind}.zarr"), old / f"{kind}.npz")
    assert_whole(job(), old / f"{kind}.npz")
    with pytest.raises(InputError, match=r"was (0 and is now 1|1e-06 and is now 1e-07)"):
        job(**{"seed": 1} if kind == "spectra" else {"eps": 1e-7})
    assert contents(old) == before


def test_what_reads_stores_reads_these(old):
    assert slepdask.load_basis(old / "bases.zarr", 2, 1).size == 7
    np.testing.assert_allclose(slepdask.moments(old / "spectra.zarr").moment.sel(order=0), 1, atol=0.01)


@pytest.mark.parametrize("killed_at", [None, 2, 3, 4, 8, 40])
def test_an_unfinished_store_is_migrated_and_finished(old, kind, job, monkeypatch, killed_at):
    store = old / f"{kind}.zarr"
    zarr.open_array(store / "status")[1] = 0
    kept = {file: data for file, data in contents(store).items() if "/c/0/" in str(file) and "scan" not in str(file)}
    kept = {file: data for file, data in kept.items() if file.parts[len(store.parts)] in ("spectrum_samples", "chi")}
    if killed_at is not None:
        write, count = Folder.write, iter(range(killed_at))

        def dying(self, key, data):
            if next(count, None) is None:
                raise KeyboardInterrupt
            write(self, key, data)

        with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
            patch.setattr(Folder, "write", dying)
            job()
    with warnings.catch_warnings():
        if killed_at:
            warnings.filterwarnings("ignore", ".*was damaged", SlepdaskWarning)
        job()
    assert_whole(xr.open_zarr(store), old / f"{kind}.npz", rtol=1e-5)
    assert xr.open_zarr(store).attrs["format_version"] == 2
    assert kept
    assert {file: file.read_bytes() for file in kept} == kept
    assert slepdask.verify_store(store) == []
