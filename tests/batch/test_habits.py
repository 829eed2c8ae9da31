"""What users of Dask and xarray do without thinking."""

from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.utils import key_split
from distributed import Client, LocalCluster, get_client, get_task_stream, wait

import slepdask
from slepdask import SlepdaskWarning
from tests.store.stops import solves

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at .* is not recognized")
job = partial(slepdask.continue_ensemble, method="spm", omega_points=31, samples=4)


def weights(result):
    return (result.spectrum * result.omega_weight).sum("omega").values


@pytest.fixture
def one_thread():
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(processes=False, protocol="tcp", **options) as cluster, Client(cluster) as client:
        yield client


def test_the_task_stream_has_the_named_steps(g, client, tmp_path):
    with get_task_stream(client) as stream:
        job(g, client=client, store=tmp_path)
    assert {"fit", "replicates", "scatter", "write"} <= {key_split(task["key"]) for task in stream.data}


def test_a_job_in_this_process_runs_the_same_graph(g, tmp_path):
    names = set()
    with Callback(pretask=lambda key, *_: names.add(key_split(key))):
        job(g, store=tmp_path, workers=1)
    assert {"fit", "replicates", "scatter", "write"} <= names


def test_a_lazy_job_keeps_the_values_that_it_was_given(g):
    buffer, jobs = g[:, :1].copy(deep=True), []
    for factor in 1, 2, 3:
        buffer.values[:] = factor * g.values[:, :1]
        jobs.append(job(buffer, compute=False))
    found = [weights(result) for result in dask.compute(*jobs, scheduler="sync")]
    np.testing.assert_allclose(np.ravel(found), [1, 2, 3], rtol=0.02)


def test_a_store_that_was_rewritten_is_read_anew(g, tmp_path, one_thread):
    wait(old := job(g, store=tmp_path, workers=1).persist())
    new = job(g.copy(data=3 * g.values), store=tmp_path, overwrite=True, workers=1).persist()
    np.testing.assert_allclose(weights(new), 3 * weights(old), rtol=1e-6)


def test_saving_a_lazy_dataset_waits_for_compute_and_fits_each_mean_once(g, tmp_path):
    with solves() as (means, _), dask.config.set(scheduler="sync"):
        saving = job(g, compute=False).to_zarr(tmp_path, compute=False)
        assert means == []
        saving.compute()
    assert means == [1, 1, 1]
    xr.testing.assert_equal(xr.open_zarr(tmp_path).compute(), job(g))


@pytest.mark.parametrize("samples", [4, 8])
def test_what_the_user_adds_to_a_store_stays(g, tmp_path, samples):
    g = g.assign_coords(kx=("k", [0, 1.5, 3]))
    job(g, store=tmp_path)
    xr.Dataset({"mine": ("k", [1.0, 2, 3])}, attrs={"note": "U = 4"}).to_zarr(tmp_path, mode="a")
    opened = slepdask.open_store(tmp_path)
    assert (opened.attrs["seed"], opened.attrs["note"], "kx" in opened.coords) == (0, "U = 4", True)
    for store in job(g, store=tmp_path, samples=samples), xr.open_zarr(tmp_path):
        assert (store.mine.values.tolist(), store.attrs["note"], store.sample.size) == ([1, 2, 3], "U = 4", samples)
        assert {"kx", "omega_weight"} <= store.coords.keys()


def test_an_added_variable_that_no_longer_fits_does_not_keep_the_store_from_opening(g, tmp_path):
    job(g[:, :2], store=tmp_path)
    xr.Dataset({"mine": ("k", [1.0, 2])}).to_zarr(tmp_path, mode="a")
    with pytest.warns(SlepdaskWarning, match="your variable mine"):
        assert job(g, store=tmp_path, update=True).k.size == 3
    assert (tmp_path / "mine/zarr.json").exists()


def test_results_can_be_filtered(g, tmp_path):
    for result in job(g), job(g, compute=False), job(g, store=tmp_path), slepdask.open_store(tmp_path):
        kept = result.where(result.k > 0, drop=True).compute()
        assert (kept.k.values.tolist(), kept.estimator.values.tolist()) == ([1, 2], [slepdask.__version__] * 2)


def test_one_window_may_be_a_pair(g):
    assert job(g[:, 0], windows=(-1, 1)).window.values.tolist() == ["-1:1"]


def test_persisted_input_is_fetched_for_a_job_in_this_process(g, one_thread):
    xr.testing.assert_identical(job(g.chunk(k=1).persist(), workers=1), job(g, workers=1))


def test_a_job_that_is_itself_a_task_does_not_wait_for_its_own_thread(g, one_thread):
    alone = one_thread.submit(job, g[:, 0]).result(timeout=100)
    on_the_cluster = one_thread.submit(lambda: job(g[:, 0], client=get_client())).result(timeout=100)
    assert (alone.status, on_the_cluster.status) == (1, 1)


def test_dask_computes_a_derived_dataset_as_xarray_does(g, tmp_path):
    job(g[:, 0], store=tmp_path, statistics="boson", omega_max=5)
    spectra = slepdask.open_store(tmp_path, chunks={})
    linear = slepdask.green_function, slepdask.susceptibility, slepdask.structure_factor, slepdask.moments
    for derive in *linear, slepdask.peak_positions, slepdask.gaps, partial(slepdask.window_bounds, windows=(-1, 1)):
        (together,) = dask.compute(derive(spectra), scheduler="synchronous")
        xr.testing.assert_identical(together, derive(spectra.compute()))
