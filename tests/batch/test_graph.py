"""Lazy datasets, and that every way of running a job gives the same numbers."""

import subprocess
import sys
from functools import partial

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.utils import key_split

import slepdask
from slepdask import InputError
from slepdask.batch.bases import steps as basis_steps
from tests.store.stops import solves

here = partial(slepdask.continue_ensemble, method="spm", omega_points=31, samples=12)


@pytest.mark.parametrize("sorted_rows", [12_288, 5])
@pytest.mark.slow
def test_lazy_in_process_and_distributed_runs_give_the_same_numbers(g, client, tmp_path, monkeypatch, sorted_rows):
    monkeypatch.setattr("slepdask.continuation.uncertainty.scatter.HELD_ROWS", sorted_rows)
    job = partial(here, g[:, :2], samples=30, block_size=4, windows=["-1:1"])
    expected = job()
    np.testing.assert_allclose(expected.spectrum_std, expected.spectrum_samples.std("sample", ddof=1), atol=1e-14)
    monkeypatch.setattr("slepdask.batch.spectra.costs.REPLICATE_SECONDS", 3.0)  # so that every series is split
    lazy = job(compute=False)
    for found in (
        lazy.compute(scheduler="sync"),
        lazy.compute(scheduler="threads"),
        lazy.compute(scheduler=client),
        job(client=client),
        job(client=client, store=tmp_path / "distributed").compute(),
        job(workers=1, store=tmp_path / "here").compute(),
    ):
        xr.testing.assert_identical(found, expected)


def test_series_that_share_a_tile_give_the_same_numbers(g, client, tmp_path, monkeypatch):
    g = xr.concat([g, 2 * g], "spin").transpose("bin", "k", "spin", "tau")
    expected = here(g)
    monkeypatch.setattr("slepdask.batch.spectra.costs.FEW_CHUNKS", 2)
    monkeypatch.setattr("slepdask.batch.spectra.costs.VECTOR_SERIES", 4)
    for found in here(g, compute=False), here(g, client=client), here(g, client=client, store=tmp_path):
        xr.testing.assert_equal(found.compute(), expected)
    files = sum(file.is_file() for file in tmp_path.rglob("*"))
    assert files == slepdask.plan_ensemble(g, method="spm", omega_points=31, samples=12).files


def test_a_selection_computes_only_what_it_needs(g):
    with solves() as (means, replicates):
        lazy = here(g, compute=False)
        assert (means, replicates) == ([], [])
        (lazy.spectrum * lazy.omega_weight).sel(k=1).sum().compute(scheduler="sync")
        assert (means, replicates) == ([1], [])
        lazy[["spectrum_std", "spectrum_samples", "chi2"]].sel(k=2).compute(scheduler="sync")
        assert (means, replicates) == ([1, 1], list(range(12)))
    assert {"fit", "replicates", "scatter"} <= set(map(key_split, lazy.__dask_graph__()))


def test_lazy_input_is_part_of_the_graph(g):
    read = []

    def reading(block, block_id):
        read.append(block_id[1])
        return block

    g[3, 2, 5] = np.nan
    data = da.from_array(g.values, chunks=(-1, 1, -1)).map_blocks(reading, meta=np.empty((0, 0, 0)))
    lazy = here(g.copy(data=data), compute=False)
    assert read == []
    xr.testing.assert_equal(lazy.sel(k=1).compute(scheduler="sync"), here(g.sel(k=1)))
    assert read == [1]
    with pytest.raises(InputError, match="NaN or infinity in the data of k=2"):
        lazy.spectrum.compute(scheduler="sync")


def test_lazy_bases_equal_built_ones_and_solve_only_the_pair_that_is_asked_for(monkeypatch):
    pairs, solved, basis = [(2, 1), (1, 2), (10, 3)], [], basis_steps.SlepianBasis
    lazy = slepdask.build_bases(pairs=pairs, compute=False)
    xr.testing.assert_identical(lazy.compute(), slepdask.build_bases(pairs=pairs).load())
    monkeypatch.setattr(basis_steps, "SlepianBasis", lambda *args: solved.append(args[:2]) or basis(*args))
    assert slepdask.load_basis(lazy, 10, 3).size == basis(10, 3).size
    assert solved == [(10, 3)]


@pytest.mark.parametrize("keyword", [{"store": "a.zarr"}, {"workers": 2}])
def test_a_lazy_dataset_has_no_store_and_starts_no_cluster(g, keyword):
    with pytest.raises(InputError, match="compute=False"):
        here(g, compute=False, **keyword)


@pytest.mark.slow
def test_a_small_job_runs_in_this_process_and_writes_no_bar_into_a_log(tmp_path):
    script = (
        "import sys, slepdask\n"
        "g = slepdask.synthetic_ensemble(momenta=1)\n"
        f"slepdask.continue_ensemble(g, method='spm', samples=2, store={str(tmp_path)!r}, progress=True)\n"
        "print('distributed' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (result.stdout, result.stderr) == ("False\n", "")


def test_large_jobs_make_few_files(g):
    def files(series, samples):
        many = xr.DataArray(np.broadcast_to(g[:, :1], (24, series, g.tau.size)), dims=g.dims, attrs=g.attrs)
        return slepdask.plan_ensemble(many.assign_coords(tau=g.tau), samples=samples).files

    assert files(2048, 20) <= 1000
    assert max(files(100_000, 20), files(100_000, 1000)) <= 20_000
