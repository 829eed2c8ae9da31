import shutil

import numpy as np
import pytest
import xarray as xr

import slepdask
from slepdask import InputError, SlepdaskWarning
from slepdask.batch.bases import steps as basis_steps
from slepdask.batch.spectra import steps
from tests.cluster.faults import assert_no_false_result
from tests.store.stops import interrupt, solves, stopped, turning_points


def run(g, **settings):
    return slepdask.continue_ensemble(g, **{"method": "spm", "omega_points": 31, "block_size": 4} | settings).compute()


def new_ones(replicates, stored):
    """Without the first of each block that is stored, which may be solved again to tell whose it is."""
    return sorted(i for i in replicates if i >= stored or i % 4)


@pytest.fixture
def g(g):
    return g[:, :2]


@pytest.mark.parametrize(("before", "after"), [(0, 3), (8, 24)])
def test_more_replicates_solve_only_the_new_ones_and_equal_a_fresh_store(g, tmp_path, before, after):
    run(g, store=tmp_path / "grown", samples=before, windows=["-1:1"])
    with solves() as (_, replicates):
        grown = run(g, store=tmp_path / "grown", samples=after, windows=["-1:1"])
    assert new_ones(replicates, before) == sorted([*range(before, after)] * 2)
    xr.testing.assert_identical(grown, run(g, store=tmp_path / "fresh", samples=after, windows=["-1:1"]))
    assert slepdask.verify_store(tmp_path / "grown") == []
    with pytest.raises(InputError, match=f"samples was {after} and is now {before}"):
        run(g, store=tmp_path / "grown", samples=before, windows=["-1:1"])


def test_a_self_energy_grows_from_within_a_block(tmp_path):
    frequencies = (2 * np.arange(16) + 1) * np.pi / 10
    noise = 1e-2 * np.random.default_rng(0).standard_normal((24, 16, 2)) @ [1, 1j]
    sigma = 2 + 1 / (1j * frequencies - 1) + noise
    settings = {"matsubara": frequencies, "beta": 10, "self_energy": True, "omega_max": 4}
    run(sigma, store=tmp_path, samples=3, **settings)
    with solves() as (_, replicates):
        grown = run(sigma, store=tmp_path, samples=7, **settings)
    assert replicates == [0, 3, 4, 5, 6]
    xr.testing.assert_allclose(grown, run(sigma, samples=7, **settings), atol=1e-7)


def test_an_unfinished_store_grows_too(g, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(steps, "write", interrupt)
        with pytest.raises(KeyboardInterrupt):
            run(g, store=tmp_path, samples=20)
    with solves() as (_, replicates):
        grown = run(g, store=tmp_path, samples=24)
    assert new_ones(replicates, 20) == sorted([*range(20, 24)] * 2)
    xr.testing.assert_identical(grown, run(g, samples=24))


def test_replicates_that_were_not_kept_are_solved_again(g, tmp_path):
    run(g, store=tmp_path, samples=4, keep_samples=False)
    with pytest.warns(SlepdaskWarning, match="2 finished series are solved again .* not kept"):
        grown = run(g, store=tmp_path, samples=24, keep_samples=False)
    xr.testing.assert_identical(grown, run(g, samples=24, keep_samples=False))


@pytest.mark.parametrize(("shared", "before", "after"), [(True, 4, 8), (False, None, 20)])
@pytest.mark.slow
def test_a_job_that_is_stopped_at_any_step_loses_nothing(g, tmp_path, monkeypatch, shared, before, after):
    monkeypatch.setattr("slepdask.batch.spectra.costs.FEW_CHUNKS", 1 if shared else 256)
    monkeypatch.setattr("slepdask.batch.spectra.costs.VECTOR_SERIES", 256 if shared else 1)
    (tmp_path / "start").mkdir()
    if before is not None:
        run(g, store=tmp_path / "start", samples=before)
    with stopped(after=np.inf) as changes:
        expected = run(g, store=shutil.copytree(tmp_path / "start", tmp_path / "whole"), samples=after)
    for count in turning_points(changes, most=3):
        store = shutil.copytree(tmp_path / "start", tmp_path / str(count))
        with stopped(count):
            run(g, store=store, samples=after)
        assert_no_false_result(store, expected)
        with solves() as (_, replicates):
            xr.testing.assert_identical(run(g, store=store, samples=after), expected)
        assert [i for i in replicates if i < (before or 0) and i % 4] == []
        assert slepdask.verify_store(store) == []


def test_more_pairs_solve_only_the_new_bases_and_equal_a_fresh_store(tmp_path, monkeypatch):
    first, more = [(2, 1), (10, 3)], [(1, 7), (5, 2), (40, 3)]  # before, between and after, and with more functions
    slepdask.build_bases(pairs=first, store=tmp_path)
    fresh, solved, solve = slepdask.build_bases(pairs=first + more).load(), [], basis_steps.solve
    monkeypatch.setattr(basis_steps, "solve", lambda pair, *rest: solved.append(pair[:2]) or solve(pair, *rest))
    xr.testing.assert_identical(slepdask.build_bases(pairs=first + more, store=tmp_path).load(), fresh)
    assert sorted(solved) == more
    assert slepdask.verify_store(tmp_path) == []
    with pytest.raises(InputError, match="the pair 2:1 is left out"):
        slepdask.build_bases(pairs=more, store=tmp_path)
