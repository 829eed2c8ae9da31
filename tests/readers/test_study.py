"""A tree of runs: several parameters, runs that are missing or damaged, and too many to hold."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import describe, read, runs
from slepdask.readers.arrays import lazy
from tests.readers.samples import BETA, TAU, alf_bins, lines, long_rows, noisy, pole, write

SHAPES = {(4, 8): (6, 9), (4, 10): (8, 11), (6, 10): (5, 21)}  # the bins and the times of each U and beta


def values_of(u, beta, bins, times, seed=0):
    return noisy(np.array([pole(np.linspace(0, beta, times), u / 4 + k, beta) for k in range(2)]), bins, seed=seed)


def as_table(folder, values, beta):
    tau = np.linspace(0, beta, values.shape[-1])
    write(folder / "g.dat", "bin k tau g\n" + lines((b, k, tau[i], x) for b, k, i, x in long_rows(values)))


def as_npz(folder, values, beta):
    folder.mkdir(parents=True, exist_ok=True)
    np.savez(
        folder / "g.npz", g=values, tau=np.linspace(0, beta, values.shape[-1]), dims=["bin", "k", "tau"], beta=beta
    )


def as_alf(folder, values, beta):
    ones, dtau = np.ones(len(values)), beta / (values.shape[-1] - 1)
    write(
        folder / "Green_tau", alf_bins(values[..., None, None], ones, 0 * ones[:, None], [(0.0, 0.0), (1.0, 0.0)], dtau)
    )


def tree(root, save=as_table):
    expected = {point: values_of(*point, *shape) for point, shape in SHAPES.items()}
    for (u, beta), values in expected.items():
        save(root / f"U{u}" / f"beta{beta}", values, beta)
    return expected


def own(g, **labels):
    """A run without its padding."""
    run = g.sel(labels).compute(scheduler="synchronous")
    bins = {"bin": slice(int(run.bin_count))} if "bin_count" in run.coords else {}
    return run.isel(bins).isel(tau=run.measured.values)


@pytest.mark.parametrize("many", [False, True])
@pytest.mark.parametrize("save", [as_table, as_npz, as_alf])
def test_two_parameters_with_a_missing_combination(tmp_path, monkeypatch, save, many):
    monkeypatch.setattr(runs, "MANY", 2 if many else 64)
    expected = tree(tmp_path, save)
    g = read(tmp_path / "U*/beta*/*", stack="U,beta")
    assert g.dims == ("bin", "U", "beta", "k", "tau")
    assert bool(g.chunks) == many
    for (u, beta), values in expected.items():
        assert_array_equal(own(g, U=u, beta=beta), values)
        assert_allclose(own(g, U=u, beta=beta).tau, np.linspace(0, beta, values.shape[-1]))
    assert not g.measured.sel(U=6, beta=8).any()
    assert "1 of the 4 combinations were not run" in describe(g)
    assert {"measured", "bin_count"} <= set(g.mean("k").coords)


def test_the_paths_alone_suggest_the_parameters(tmp_path):
    tree(tmp_path)
    xr.testing.assert_equal(read(tmp_path), read(tmp_path / "*/*/g.dat", stack=["U", "beta"]))
    assert read(tmp_path, stack="file").beta.values.tolist() == [8, 10, 10]
    assert read(tmp_path / "U*/beta10", beta=10).U.values.tolist() == [4, 6]
    assert read(tmp_path / "U4/beta8", stack="beta,U").shape == (6, 1, 1, 2, 9)
    assert read(tmp_path / "U4/beta8", stack="beta").attrs["beta"] == 8
    with pytest.raises(InputError, match="no number after mu"):
        read(tmp_path, stack="U,mu")
    with pytest.raises(InputError, match="leave out --beta"):
        read(tmp_path, stack="U,beta", beta=8)


def test_a_fraction_without_a_name_is_no_count_of_bins(tmp_path):
    for u in (0.5, 1):
        as_npz(tmp_path / str(u), values_of(4, 8, 4, 9), 8)
    assert read(tmp_path).file.values.tolist() == ["0.5/g.npz", "1/g.npz"]


def test_signed_parameters_temperatures_and_seeds(tmp_path):
    for mu in (-0.5, 1):
        for beta in (2, 4):
            for seed in range(2):
                as_table(tmp_path / f"mu{mu}_T={1 / beta}_seed{seed}", values_of(mu, beta, 3, 9, seed), beta)
    g = read(tmp_path, stack="mu,temperature")
    assert (g.mu.values.tolist(), g.beta.values.tolist()) == ([-0.5, 1], [4, 2])
    assert_array_equal(own(g, mu=-0.5, temperature=0.25)[3:], values_of(-0.5, 4, 3, 9, seed=1))
    assert read(tmp_path, stack="mu,temperature,seed").sizes["bin"] == 3
    with pytest.raises(InputError, match="in mu too; give --stack temperature,seed,mu"):
        read(tmp_path, stack="temperature,seed")


def test_beta_that_only_the_files_state(tmp_path):
    for n, (u, beta) in enumerate(SHAPES):
        as_npz(tmp_path / "b3" / f"U{u}" / f"run{n}", values_of(u, beta, 4, 9), beta)
    assert_array_equal(own(read(tmp_path, stack="U,beta"), U=4, beta=10), values_of(4, 10, 4, 9))


@pytest.mark.parametrize("stack", [None, "bin"])
@pytest.mark.parametrize("stays_lazy", [False, True])
def test_files_whose_means_disagree_are_never_bins(tmp_path, monkeypatch, stack, stays_lazy):
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 1000 if stays_lazy else lazy.CHUNK_BYTES)
    for seed in range(5):
        curve = pole(energy=0.7 + 0.002 * (seed == 3))
        np.savez(tmp_path / f"seed{seed}.npz", g=noisy(curve, bins=20, seed=seed), tau=TAU, beta=BETA)
    with pytest.raises(InputError, match=r"seed3.npz: its mean differs from that of the other 4 files"):
        read(tmp_path, stack=stack)


def test_folders_of_single_curves_are_compared(tmp_path):
    for folder, energy in ("metal", 0.7), ("insulator", 0.71):
        for n, values in enumerate(noisy(pole(energy=energy), seed=len(folder))):
            write(tmp_path / folder / f"bin{n}.dat", lines(zip(TAU, values, strict=True)))
    with pytest.raises(InputError, match="its mean differs from that of"):
        read(tmp_path / "*/*.dat", stack="bin")


def test_pieces_of_a_correlated_chain_are_still_bins(tmp_path):
    rng = np.random.default_rng(0)
    chain = np.zeros((240, TAU.size))
    for step in range(1, len(chain)):
        chain[step] = 0.8 * chain[step - 1] + rng.standard_t(3, TAU.size)
    for rank, part in enumerate(np.split(pole() + 1e-4 * chain, 12)):
        np.savez(tmp_path / f"rank{rank}.npz", g=part, tau=TAU, beta=BETA)
    assert read(tmp_path).sizes["bin"] == 240


@pytest.mark.parametrize("many", [False, True])
def test_a_file_that_cannot_be_read_fails_alone(tmp_path, monkeypatch, many):
    monkeypatch.setattr(runs, "MANY", 2 if many else 64)
    expected = tree(tmp_path)
    write(tmp_path / "U2/beta8/g.dat", b"\x89HDF\r\n\x1a\n and no more")
    as_table(tmp_path / "U2/beta10", values_of(2, 10, 4, 9)[:, :1], 10)  # it lacks a momentum
    (tmp_path / "U8/beta8").mkdir(parents=True)
    with pytest.raises(InputError, match="U8/beta8: this folder holds nothing"):
        read(tmp_path, stack="U,beta")
    with pytest.warns(SlepdaskWarning, match="its series are not solved") as caught:
        g = read(tmp_path, stack="U,beta", keep_going=True)
    assert len(caught) == 3
    assert (g.unreadable != "").values.tolist() == [[True, True], [False, False], [False, False], [True, False]]
    assert "U2/beta8/g.dat" in g.unreadable.sel(U=2, beta=8).item()
    assert g.measured.any("tau").values.tolist() == [[False, False], [True, True], [False, True], [False, False]]
    assert_array_equal(own(g, U=6, beta=10), expected[6, 10])


def test_a_damaged_run_has_its_place_if_all_share_their_beta(tmp_path):
    tree(tmp_path, as_npz)
    write(tmp_path / "U4/beta10/g.npz", b"PK\x03\x04")
    with pytest.warns(SlepdaskWarning, match="its series are not solved"):
        g = read(tmp_path / "U*/beta10", stack="U,beta", keep_going=True)
    assert (g.unreadable != "").values.tolist() == [[True], [False]]


def test_a_damaged_rank_loses_only_its_own_bins(tmp_path):
    for rank in range(3):
        np.savez(tmp_path / f"rank{rank}.npz", g=noisy(pole(), seed=rank), tau=TAU, beta=BETA)
    write(tmp_path / "rank0.npz", b"PK\x03\x04")
    with pytest.warns(SlepdaskWarning, match=r"rank0.npz: its bins are left out"):
        assert read(tmp_path, keep_going=True).sizes["bin"] == 12


def test_many_runs_are_read_on_the_workers_as_they_were_first_seen(tmp_path, monkeypatch, client):
    monkeypatch.setattr(runs, "MANY", 2)
    monkeypatch.setattr(runs, "read_file", None)  # in this process only
    monkeypatch.chdir(tmp_path)
    expected = tree(tmp_path)
    g = read("U*/beta*/g.dat", stack="U,beta", client=client)
    as_table(tmp_path / "U4/beta8", values_of(4, 8, 9, 9), 8)  # three more bins
    as_table(tmp_path / "U4/beta10", 2 * expected[4, 10], 10)
    assert_array_equal(own(g.sel(U=4, beta=8).compute(scheduler=client)), expected[4, 8])
    with pytest.raises(InputError, match=r"beta10/g.dat: it has changed"):
        g.sel(U=4, beta=10).compute(scheduler=client)


@pytest.mark.parametrize("chunk_bytes", [2**25, 600])
def test_many_means_keep_their_errors_and_covariances_on_disk(tmp_path, monkeypatch, chunk_bytes):
    monkeypatch.setattr(runs, "MANY", 1)
    monkeypatch.setattr(lazy, "CHUNK_BYTES", chunk_bytes)
    for u, tau in ((1, TAU), (2, TAU[::2])):
        known = {"error": [tau, 2 * tau], "covariance": [np.outer(tau, tau), np.eye(tau.size)], "dims": ["k", "tau"]}
        np.savez(tmp_path / f"U{u}.npz", g=[pole(tau), pole(tau, 2)], tau=tau, beta=BETA, **known)
    g = read(tmp_path, stack="U")
    assert g.error.chunks
    assert_array_equal(own(g, U=2, k=1).error, 2 * TAU[::2])
    assert_array_equal(g.attrs["covariance"].sel(U=2)[0, ::2, ::2], np.outer(TAU[::2], TAU[::2]))


def test_large_runs_are_read_in_pieces(tmp_path, monkeypatch):
    expected = tree(tmp_path, as_npz)
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 800)
    g = read(tmp_path, stack="U,beta")
    assert g.data.chunksize[:-1] == (4, 1, 1, 1)
    for (u, beta), values in expected.items():
        assert_array_equal(own(g, U=u, beta=beta), values)
