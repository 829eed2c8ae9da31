import json
import os
import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, get_worker
from distributed.diagnostics.plugin import WorkerPlugin

import slepdask
from slepdask import InputError, SlepdaskWarning
from slepdask.cluster.connection import local_cluster
from slepdask.continuation.status import Status

DESIGNED = {
    "spectrum": ("k", "omega"),
    "spectrum_samples": ("k", "sample", "omega"),
    "spectrum_std": ("k", "omega"),
    "spectrum_quantile": ("k", "quantile", "omega"),
    "omega_weight": ("omega",),
    **dict.fromkeys(["g", "g_error", "g_fit"], ("k", "tau")),
    **dict.fromkeys(["chi2", "dof", "regularization", "method", "status"], ("k",)),
    **dict.fromkeys(["window_weight", "window_lower", "window_upper"], ("k", "window")),
}


def test_plain_xarray_opens_the_store_quietly(run, g, tmp_path):
    g = g.assign_coords(k=["Γ", "X", "M"], kx=("k", [0, 1.5, 3]))
    run(g, store=tmp_path / "a.zarr", windows=["-5:0", np.tanh], seed=4)
    store = xr.open_zarr(tmp_path / "a.zarr", chunks=None)
    assert {name: store[name].dims for name in DESIGNED} == DESIGNED
    assert all("long_name" in variable.attrs for variable in store.variables.values())
    assert {"format_version", "slepdask_version", "settings", "kernel", "input_hash"} <= set(store.attrs)
    assert store.attrs["seed"] == 4
    json.dumps(store.attrs, allow_nan=False)
    one = store.sel(k="X")
    assert (one.kx, one.status, one.converged_samples) == (1.5, 1, 12)
    assert (one.spectrum * one.omega_weight).sum() == pytest.approx(1, abs=5e-3)
    assert one.window_weight.sel(window="f1") == pytest.approx(
        float((one.spectrum * one.omega_weight) @ np.tanh(one.omega))
    )
    np.testing.assert_allclose(store.g, g.mean("bin"))
    np.testing.assert_allclose(store.spectrum_std, store.spectrum_samples.std("sample", ddof=1))
    assert (abs(store.g - store.g_fit) < 4 * store.g_error).all()


@pytest.mark.parametrize("method", ["auto", "spm"])
@pytest.mark.slow
def test_workers_blocks_and_neighbours_change_nothing(run, g, tmp_path, method):
    whole = run(g[:, 1:], method=method)
    with local_cluster(1) as cluster, Client(cluster):  # the active client is found
        part = run(
            g.sel(k=2), method=method, client=None, block_size=5, samples=11, store=tmp_path / "a.zarr"
        ).compute()
    np.testing.assert_allclose(part.spectrum, whole.spectrum.sel(k=2), atol=1e-8)
    np.testing.assert_allclose(part.spectrum_samples, whole.spectrum_samples.sel(k=2)[:11], atol=1e-6)


def test_samples_can_be_left_out_and_bands_stay(run, g):
    lean, full = run(g, keep_samples=False), run(g)
    assert "spectrum_samples" not in lean
    xr.testing.assert_allclose(lean.spectrum_quantile, full.spectrum_quantile)
    assert "spectrum_std" not in run(g, samples=0)


def test_lazy_input_is_read_on_the_workers_only(run, g):
    def on_worker(block):
        get_worker()  # raises on the client
        return block

    lazy = g.copy(data=da.from_array(g.values, chunks=(8, 1, -1)).map_blocks(on_worker, meta=np.empty((0, 0, 0))))
    xr.testing.assert_allclose(
        run(lazy, rebin=2, skip_bins=1).spectrum_samples, run(g, rebin=2, skip_bins=1).spectrum_samples
    )


def test_input_may_lie_in_the_clusters_memory(run, g, client):
    held = g.copy(data=client.persist(da.from_array(g.values, chunks=(8, 1, -1))))
    xr.testing.assert_identical(run(held), run(g))


def test_a_series_too_large_for_memory_has_its_bins_merged(run, g, monkeypatch):
    monkeypatch.setattr("slepdask.batch.input.source.SERIES_BYTES", g[:, 0].nbytes // 3)
    with pytest.warns(SlepdaskWarning, match="every 3 bins are merged"):
        merged = run(g.chunk(bin=5))
    xr.testing.assert_allclose(merged.spectrum, run(g.coarsen(bin=3).mean()).spectrum, atol=1e-7)


def test_the_same_job_resumes_and_another_is_refused(run, g, tmp_path):
    path = tmp_path / "a.zarr"
    first = run(g, store=path, block_size=5).compute()
    (path / "spectrum_samples/c.1.0.0").unlink()
    finished = (path / "spectrum_samples/c.0.0.0").stat().st_ino
    with pytest.warns(SlepdaskWarning, match="damaged or missing"):
        xr.testing.assert_identical(run(g, store=path, block_size=7).compute(), first)
    assert (path / "spectrum_samples/c.0.0.0").stat().st_ino == finished  # a finished series is left alone
    for other, options in (g, {"seed": 1}), (g * 1.001, {}), (g.assign_coords(k=[5, 6, 7]), {}):
        with pytest.raises(InputError, match="--overwrite"):
            run(other, store=path, **options)
    assert run(g, store=path, seed=1, overwrite=True).attrs["seed"] == 1


@pytest.mark.parametrize("foreign", ["folder", "zarr", "file"])
def test_what_is_not_our_store_is_never_overwritten(run, g, tmp_path, foreign):
    path = tmp_path / "a.zarr"
    if foreign == "zarr":
        zarr.open_group(path, mode="w")
    if foreign == "folder":
        path.mkdir()
    kept = path if foreign == "file" else path / "thesis.txt"
    kept.write_text("precious")
    with pytest.raises(InputError, match="not a slepdask store"):
        run(g, store=path, overwrite=True)
    assert kept.read_text() == "precious"


def test_a_failing_series_is_flagged_and_spoils_no_other(run, g):
    g[:, 1] = 0
    with pytest.warns(SlepdaskWarning, match="k=1: unusable data: .* all zero"):
        result = run(g)
    assert result.status.values.tolist() == [Status.DONE, Status.UNUSABLE_DATA, Status.DONE]
    assert result.verdict.values.tolist() == [1, 3, 1]
    assert np.isnan(result.spectrum.values).any(axis=1).tolist() == [False, True, False]


@pytest.mark.slow
def test_a_series_that_kills_its_worker_stays_pending_until_the_next_run(run, g, tmp_path, monkeypatch):
    monkeypatch.setattr("slepdask.batch.spectra.costs.FEW_CHUNKS", 1)  # all series share a task and their chunks
    fatal = g.values[0, 1, 0]

    class Poison(WorkerPlugin):
        def setup(self, worker):
            from slepdask.continuation import fitting

            fit = fitting.fit_group
            fitting.fit_group = lambda m, c, **more: os._exit(1) if c[0].values[0, 0] == fatal else fit(m, c, **more)

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(1) as cluster,
        Client(cluster) as own,
    ):
        own.register_plugin(Poison())
        with pytest.warns(SlepdaskWarning, match="k=1: pending: run the same job again"):
            broken = run(g, client=own, store=tmp_path / "a.zarr").compute()
    assert broken.status.values.tolist() == [Status.DONE, Status.PENDING, Status.DONE]
    xr.testing.assert_allclose(run(g, store=tmp_path / "a.zarr").spectrum_samples.compute(), run(g).spectrum_samples)


def test_the_local_cluster_is_on_loopback_with_one_blas_thread(client):
    scheduler = client.cluster.scheduler
    assert scheduler.address.startswith("tcp://127.0.0.1:")
    assert {s.getsockname()[0] for s in scheduler.http_server._sockets.values()} == {"127.0.0.1"}
    hosts = client.run(lambda dask_worker: [s.getsockname()[0] for s in dask_worker.http_server._sockets.values()])
    assert list(hosts.values()) == [["127.0.0.1"]] * 2
    assert set(client.run(lambda: os.environ["OPENBLAS_NUM_THREADS"]).values()) == {"1"}


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import slepdask\n"
        "g = slepdask.synthetic_ensemble(momenta=1)\n"
        "print(slepdask.continue_ensemble(g, method='spm', samples=2, workers=2).status.item())\n"
    )
    assert subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120).stdout == "1\n"


def test_bases_come_from_a_store(run, g, client, tmp_path):
    slepdask.build_bases(beta=[10], omega_max=[5], store=tmp_path / "b.zarr", client=client)
    xr.testing.assert_allclose(run(g, bases=tmp_path / "b.zarr").spectrum, run(g).spectrum, atol=1e-7)
    with pytest.raises(InputError, match="6"):
        run(g, bases=tmp_path / "b.zarr", omega_max=6)


@pytest.mark.filterwarnings("ignore::slepdask.SlepdaskWarning")
def test_the_band_holds_the_scatter_whichever_quantiles_are_stored(run, g):
    alone, with_scatter = run(g, samples=0), run(g, samples=60, quantiles=[0.5])
    low, high = with_scatter.spectrum_samples.quantile([0.025, 0.975], "sample").values
    assert (high > alone.spectrum_upper).any()
    np.testing.assert_allclose(with_scatter.spectrum_lower, np.minimum(alone.spectrum_lower, low), atol=1e-14)
    np.testing.assert_allclose(with_scatter.spectrum_upper, np.maximum(alone.spectrum_upper, high), atol=1e-14)
    np.testing.assert_allclose(with_scatter.spectrum_quantile[:, 0], with_scatter.spectrum_samples.median("sample"))
