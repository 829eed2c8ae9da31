import shutil
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr

from slepdask.basis import SlepianBasis, spheroidal
from slepdask.batch.bases.calls import build_bases
from slepdask.batch.bases.pairs import Pair, group_by_bandwidth
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.store import bases as schema
from slepdask.store.bases import describe_bases, load_basis

GRID = {"beta": [20, 10], "omega_max": [2, 4, 0.5]}


@contextmanager
def watched(client, fail_at=None):
    """Yield a list that ends up holding every c that the workers solved. The solve fails at `fail_at`."""

    def install():
        real, seen = spheroidal.solve_to_tolerance, []

        def solve(c, eps):
            seen.append(c)
            if c == fail_at:
                raise np.linalg.LinAlgError("no convergence")
            return real(c, eps)

        solve.real, solve.seen = real, seen
        spheroidal.solve_to_tolerance = solve

    def remove():
        solve = spheroidal.solve_to_tolerance
        spheroidal.solve_to_tolerance = solve.real
        return solve.seen

    solved = []
    client.run(install)
    try:
        yield solved
    finally:
        solved += sorted(c for seen in client.run(remove).values() for c in seen)


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("bases") / "bases.zarr"
    build_bases(**GRID, statistics="boson", eps=1e-9, store=path, client=client)
    return path


def test_plain_xarray_answers_for_every_pair(store):
    bases = xr.open_zarr(store)
    assert all("long_name" in variable.attrs for variable in bases.variables.values())
    bases = bases.load()
    for beta in GRID["beta"]:
        for omega_max in GRID["omega_max"]:
            pair, fresh = bases.sel(beta=beta, omega_max=omega_max), SlepianBasis(beta, omega_max, eps=1e-9)
            assert (pair["status"], pair["size"]) == (schema.DONE, fresh.size)
            assert pair.shannon_number == pytest.approx(beta * omega_max / np.pi)
            np.testing.assert_array_equal(pair.chi.dropna("n"), fresh.chi)
            np.testing.assert_array_equal(pair.log_mu.dropna("n"), fresh.log_mu)
            np.testing.assert_allclose(pair.node_tau.dropna("node"), fresh.nodes().tau, rtol=1e-13)
            np.testing.assert_allclose(pair.node_weight.dropna("node"), fresh.nodes().weights, rtol=1e-12)


@pytest.mark.parametrize("form", [str, xr.open_zarr, lambda path: xr.open_zarr(path).sel(beta=10).load()])
def test_a_restored_basis_equals_a_fresh_one_without_a_solve(store, form, monkeypatch):
    fresh = SlepianBasis(10, 4, "boson", 1e-9)
    monkeypatch.delattr(spheroidal, "solve")
    basis = load_basis(form(store), 10, 4)
    assert (repr(basis), basis.eps) == (repr(fresh), fresh.eps)
    for name in ("u", "v", "sv"):
        np.testing.assert_array_equal(getattr(basis, name)([0, 1.5, 4]), getattr(fresh, name)([0, 1.5, 4]))
    np.testing.assert_array_equal(basis.nodes().weights, fresh.nodes().weights)
    assert load_basis(form(store), 10, 4, "fermion").statistics == "fermion"


def test_a_list_of_pairs_in_memory(client):
    bases = build_bases(pairs=[(10, 4), (200, 9), (10, 4), (3, 1)], client=client)
    assert (bases["status"] == schema.DONE).sum() == 3
    assert bases.sel(beta=10, omega_max=9)["status"] == schema.NOT_REQUESTED
    np.testing.assert_array_equal(load_basis(bases, 200, 9).u([7]), SlepianBasis(200, 9).u([7]))  # several chunks
    assert "3 done\n" in describe_bases(bases)
    for beta in (10, 11):
        with pytest.raises(InputError, match=f"slepdask basis --beta {beta} --omega-max 9"):
            load_basis(bases, beta, 9)


def test_a_failure_spoils_no_other_pair_and_is_all_that_a_second_run_solves(client, tmp_path):
    path = tmp_path / "bases.zarr"
    with watched(client, fail_at=10) as solved, pytest.warns(SlepdaskWarning, match="1 of 6 pairs.*no convergence"):
        bases = build_bases(**GRID, store=path, client=client)
    assert solved == [2.5, 5, 10, 20, 40]  # c = 20 occurs twice
    assert "5 done, 1 failed" in describe_bases(bases)
    assert "failed     beta = 10, omega_max = 2" in describe_bases(bases)
    with pytest.raises(InputError, match="failed; run its sweep again"):
        load_basis(path, 10, 2)
    with watched(client) as solved:
        bases = build_bases(**GRID, store=path, client=client)
    assert solved == [10]
    assert (bases["status"] == schema.DONE).all()
    with pytest.raises(InputError, match="--overwrite"):
        build_bases(**GRID, eps=1e-6, store=path, client=client)
    assert build_bases(1, 1, store=path, client=client, overwrite=True)["size"].shape == (1, 1)


def test_an_interrupted_sweep_keeps_what_it_finished(client, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("slepdask.batch.progress.Progress.advance", interrupt)
        build_bases([1, 2, 3], 1, store=tmp_path, client=client)
    assert "1 done, 2 pending" in describe_bases(xr.open_zarr(tmp_path, consolidated=False, chunks=None))
    assert (build_bases([1, 2, 3], 1, store=tmp_path, client=client)["status"] == schema.DONE).all()


def test_a_pair_made_again_rounds_as_it_did_among_others_of_its_bandwidth(client, tmp_path):
    sweep = {"pairs": [(3, 7), (7, 3)], "store": tmp_path, "client": client}
    first = build_bases(**sweep).load()
    (tmp_path / "_ledger/records/c.1.0").unlink()
    xr.testing.assert_identical(build_bases(**sweep).load(), first)


def test_groups_come_costliest_first_and_ignore_rounding():
    pairs = [Pair(b, w, (0, 0)) for b, w in [(3, 0.1), (5, 5), (1, 0.3), (1, 0.3000001)]]
    assert [[pair.beta for pair in group] for group in group_by_bandwidth(pairs)] == [[5], [1], [3, 1]]


@pytest.mark.parametrize("content", [None, b"not a chunk"])
def test_a_damaged_chunk_is_noticed(store, tmp_path, content):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    chunk = copy / "coefficients/c.0.0.0.0"
    chunk.unlink() if content is None else chunk.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load_basis(copy, 10, 0.5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"beta": [1, 0], "omega_max": 1}, "beta must be a finite number above 0"),
        ({"beta": [1, np.nan], "omega_max": 1}, "above 0, not nan"),
        ({"beta": [1, 2000], "omega_max": [1, 6]}, "limit of 10000"),
        ({"beta": [], "omega_max": 1}, "at least 1 pair"),
        ({"beta": [1]}, "either both"),
        ({"beta": 1, "omega_max": 1, "pairs": [(1, 1)]}, "either both"),
        ({"pairs": [1, 2]}, r"must be \(beta, omega_max\)"),
        ({"pairs": [(1 + i / 1e3,) * 2 for i in range(4000)]}, "limit is 10000000"),
        ({"beta": np.arange(900, 1000), "omega_max": 10}, "give a store"),
    ],
)
def test_bad_sweeps_are_refused_before_a_cluster_starts(settings, message, monkeypatch):
    monkeypatch.delattr("slepdask.cluster.workers.Workers.pool")
    with pytest.raises(InputError, match=message):
        build_bases(**settings)
