"""One file a bin, a rank, a temperature or a parameter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import describe, read
from slepdask.readers.arrays import lazy
from tests.readers.samples import BETA, TAU, lines, long_rows, noisy, pole, write

VALUES = noisy(pole(), bins=12)


def curve(path, values, tau=TAU):
    return write(path, lines(zip(tau, values, strict=False)))


def test_one_file_a_bin_in_the_order_of_their_numbers(tmp_path):
    paths = [curve(tmp_path / f"bin_{n}.dat", values) for n, values in enumerate(VALUES)]
    for given in (tmp_path, tmp_path / "bin_*.dat", paths, [*paths, paths[0]]):
        assert_array_equal(read(given), VALUES)
    curve(paths[-1], VALUES[-1, :9])
    with pytest.warns(SlepdaskWarning, match="bin_11.dat, is cut short"):
        assert_array_equal(read(tmp_path), VALUES[:-1])
    curve(paths[3], VALUES[3], TAU / 2)
    with pytest.raises(InputError, match=r"bin_3.dat: it differs from .*bin_0.dat in its tau values"):
        read(tmp_path)


def test_files_that_may_differ_in_a_parameter_are_not_averaged_in_silence(tmp_path):
    for n, u in enumerate((-2, 0.5, 10)):
        curve(tmp_path / f"U_{u}" / "g.dat", VALUES[n])
        curve(tmp_path / f"run{n}.dat", VALUES[n])
    with pytest.warns(SlepdaskWarning, match="taken as bins of one run; give --stack") as caught:
        read(tmp_path / "run*.dat")
    assert len(caught) == 1
    for stack in ("U", None):
        assert_array_equal(read(tmp_path / "*" / "g.dat", stack=stack).sel(U=[-2, 0.5, 10]), VALUES[:3])
    assert_array_equal(read(tmp_path / "*" / "g.dat", stack="file").sel(file="U_10/g.dat"), VALUES[2])


def test_ranks_with_signs_stay_lazy(tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 500)
    sign = np.linspace(0.98, 1, 12)
    for rank, part in enumerate((slice(5), slice(5, 12))):
        np.savez(tmp_path / f"rank{rank}.npz", g=VALUES[part], tau=TAU, sign=sign[part], beta=BETA)
    g = read(tmp_path / "rank*.npz")
    assert g.data.chunksize == (2, 21)
    assert_array_equal(g.compute(scheduler="synchronous"), VALUES)
    assert_array_equal(g.sign, sign)


def test_small_files_that_are_large_together_stay_lazy(tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 2 * TAU.nbytes)
    for n, values in enumerate(VALUES):
        np.save(tmp_path / f"bin{n}.npy", values)
    g = read(tmp_path, beta=BETA)
    assert g.data.chunksize == (2, 21)
    assert_array_equal(g.compute(scheduler="synchronous"), VALUES)


@pytest.mark.parametrize("layout", ["stated", "paths", "temperatures", "column"])
def test_temperatures_with_their_own_grids_and_bins(tmp_path, layout):
    taus = {2.0: np.arange(21) * 0.1, 4.0: np.arange(14) * (4 / 13), 10.0: np.arange(21) * 0.5}
    runs = {beta: noisy(pole(tau, beta=beta), bins=3 + int(beta)) for beta, tau in taus.items()}
    options = {} if layout == "stated" else {"columns": "bin,tau_index,g", "grid": "with-beta"}
    for n, (beta, values) in enumerate(runs.items()):
        if layout == "stated":
            np.savez(tmp_path / f"run{n}.npz", g=values, tau=taus[beta], beta=beta)
        elif layout != "column":
            write(
                tmp_path / (f"beta{beta:g}.dat" if layout == "paths" else f"T={1 / beta}.dat"), lines(long_rows(values))
            )
    if layout == "column":
        write(tmp_path / "all", lines((beta, *row) for beta, values in runs.items() for row in long_rows(values)))
        options["columns"] = "beta,bin,tau_index,g"
    g = read(tmp_path, stack="temperature" if layout == "temperatures" else None, **options)
    assert g.sizes["tau"] == 21 + 13 + 15  # without the times that they share
    assert "beta" not in g.attrs
    assert "from 5 to 13 bins" in describe(g)
    for beta, values in runs.items():
        series = g.sel(temperature=1 / beta) if layout == "temperatures" else g.sel(beta=beta)
        own = series[: int(series.bin_count), series.measured.values]
        assert series.beta == beta
        assert_allclose(own.tau, taus[beta])
        assert_array_equal(own, values)


def test_files_that_each_hold_several_temperatures(tmp_path):
    for u in (1, 2):
        rows = [
            (beta, t, x) for beta in (2, 4) for t, x in zip(TAU * beta / 4, pole(TAU * beta / 4, u, beta), strict=True)
        ]
        write(tmp_path / f"U{u}.dat", "beta tau G\n" + lines(rows))
    series = read(tmp_path, stack="U", statistics="fermion").sel(U=2, beta=4)
    assert_array_equal(series[series.measured.values], pole(energy=2))


def test_means_keep_their_errors_and_covariances(tmp_path):
    for name, tau in (("a", TAU), ("b", TAU[::2])):
        np.savez(tmp_path / f"{name}.npz", g=pole(tau), tau=tau, error=tau, covariance=np.outer(tau, tau), beta=BETA)
    g = read(tmp_path / "*.npz")
    assert g.attrs["beta"] == BETA
    assert_array_equal(g.error.sel(file="b.npz")[::2], TAU[::2])
    assert_array_equal(g.attrs["covariance"].sel(file="b.npz")[::2, ::2], np.outer(TAU[::2], TAU[::2]))


def test_what_does_not_belong_together(tmp_path):
    for name in ("fermion", "boson"):
        np.savez(tmp_path / f"{name}.npz", g=VALUES, tau=TAU, statistics=name)
    with pytest.raises(InputError, match="in its statistics"):
        read(tmp_path / "*.npz", stack="file")
    with pytest.raises(InputError, match="needs a different one for each file"):
        read(tmp_path / "*.npz", stack="beta")
    with pytest.raises(InputError, match=r"this folder holds boson.npz, fermion.npz"):
        read(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "*.dat")


@pytest.mark.parametrize(("words", "betas"), [(("4p5", "7p5"), [4.5, 7.5]), (("1e2", "2e2"), [100, 200])])
def test_a_number_in_a_path_is_read_to_its_end(tmp_path, words, betas):
    for word in words:
        curve(tmp_path / f"beta{word}.dat", pole())
    assert_array_equal(read(tmp_path, statistics="fermion", stack="beta").beta, betas)
    if "p" in words[0]:
        with pytest.warns(SlepdaskWarning, match="taken as a decimal point"):
            read(tmp_path, statistics="fermion")


def test_series_at_other_temperatures_are_not_more_bins(tmp_path):
    for rank, betas in enumerate(([4, 5], [4, 6])):
        np.savez(tmp_path / f"rank{rank}.npz", g=VALUES.reshape(6, 2, -1), tau=TAU, beta=betas)
    with pytest.raises(InputError, match="in its beta values"):
        read(tmp_path)


@pytest.mark.parametrize("kind", ["jackknife", "bootstrap"])
def test_resampled_means_of_several_runs_are_not_joined_in_silence(tmp_path, kind):
    known = {"tau": TAU, "beta": BETA, "ensemble": kind}
    for seed, rows in enumerate(np.split(VALUES, 2)):
        np.savez(tmp_path / f"seed{seed}.npz", g=rows, **known)
    with pytest.warns(SlepdaskWarning, match=f"{kind} means of 2 files .* errors are wrong"):
        assert_array_equal(read(tmp_path / "seed*.npz"), VALUES)
    assert read(tmp_path / "seed*.npz", stack="file").sizes["file"] == 2
    for sample, row in enumerate(VALUES):  # one mean a file can only be one set
        np.savez(tmp_path / f"sample{sample}.npz", g=row, **known)
    assert_array_equal(read(tmp_path / "sample*.npz"), VALUES)
