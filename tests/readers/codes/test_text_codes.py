"""The text files of ALF, SAC, SpM, CQMP Maxent, ACFlow and SmoQyDQMC."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from tests.readers import samples
from tests.readers.samples import BETA, TAU, lines, long_rows, noisy, pole, write

COVARIANCE = 1e-6 * 0.5 ** np.abs(TAU[:, None] - TAU)


def test_sac_bins_of_schumm(tmp_path):
    tau = TAU**2 / BETA
    values = noisy(pole(tau))
    path = write(tmp_path / "cor.dat", samples.sac_bins(values, counted=False))
    with pytest.raises(InputError, match="--grid"):
        read(path)
    write(tmp_path / "tgrid.dat", lines(tau[:, None]))
    assert_array_equal(read(path), values)
    assert_array_equal(read(path).tau, tau)
    with pytest.raises(InputError, match="line 22: the marker"):
        read(path, grid=write(tmp_path / "other", lines(tau[1:, None])))


def test_sac_bins_of_wang(tmp_path):
    values = noisy(pole(TAU[:20], -0.7))
    content = samples.sac_bins(values, counted=True)
    g = read(write(tmp_path / "bins", content), beta=BETA)
    assert_array_equal(g, values)
    assert_allclose(g.tau, TAU[:20])
    write(tmp_path / "tau.dat", "20 4\n" + lines(TAU[:20, None]))
    with pytest.warns(SlepdaskWarning, match="cut short"):
        g = read(write(tmp_path / "bins", content[:-100]))
    assert (g.sizes["bin"], g.beta) == (5, BETA)


def test_sac_mean_rebuilds_the_covariance(tmp_path):
    covariance = COVARIANCE[1:-1, 1:-1]
    g = read(write(tmp_path / "t.in", samples.sac_mean(TAU[1:-1], 2 * pole()[1:-1], covariance, norm=2.0)))
    assert_allclose(g, 2 * pole()[1:-1])
    assert_allclose(g.attrs["covariance"], covariance)
    assert (g.beta, g.norm, g.statistics) == (BETA, 2, "fermion")
    half = write(tmp_path / "t.in", samples.sac_mean(TAU[1:11], pole()[1:11], covariance[:10, :10], norm=0.9))
    g = read(half, statistics="boson")
    assert g.even
    assert "norm" not in g.attrs


def test_spm_third_column_is_no_error(tmp_path):
    values = -noisy(pole())[0]
    g = read(write(tmp_path / "G", "#beta=4\n#omega_max=3\n" + lines(zip(TAU / BETA, values, -pole(), strict=True))))
    assert_array_equal([g.tau, g], [TAU, values])
    assert (g.format, g.omega_max, g.statistics) == ("spm", 3, "fermion")
    assert "error" not in g.coords


def test_spm_parameter_file(tmp_path):
    write(tmp_path / "param.in", 'statistics="boson"\nbeta=4  # not 5\nfilein_G="G.in"\ncolumn=0\n')
    g = read(write(tmp_path / "G.in", lines(pole()[:, None])))
    assert_array_equal([g.tau, g], [TAU, pole()])
    assert g.statistics == "boson"


def test_cqmp_parameter_file(tmp_path):
    times = "".join(f"TAU_{index}={tau}\n" for index, tau in enumerate(TAU))
    write(tmp_path / "in.param", f"BETA=4\nDATASPACE=time\nKERNEL=fermionic\nDATA=G\nCOVARIANCE_MATRIX=cov\n{times}")
    write(tmp_path / "cov", lines(long_rows(COVARIANCE)))
    g = read(write(tmp_path / "G", lines((index, -value, 1e-3) for index, value in enumerate(pole()))))
    assert (g.format, g.beta, g.statistics) == ("cqmp", BETA, "fermion")
    assert_array_equal(g.tau, TAU)
    assert_array_equal(g.attrs["covariance"], COVARIANCE)


def test_acflow_parameter_file(tmp_path):
    write(tmp_path / "ac.toml", '[BASE]\nfinput = "chi.data"\nktype  = "bsymm"\ngrid = "bfreq"\nbeta = 4.0\n')
    nu = 2 * np.pi * np.arange(8) / BETA
    g = read(write(tmp_path / "chi.data", lines((w, -1 / (1 + w**2), 1e-4) for w in nu)))
    assert (g.format, g.beta, g.statistics, g.parts, g.even) == ("acflow", BETA, "boson", "real", True)
    assert_array_equal(g, -1 / (1 + nu**2))


def test_smoqy_means(tmp_path):
    values = noisy(np.broadcast_to(pole(), (2, 3, 21)), bins=4)
    write(tmp_path / "model_summary.toml", "beta = 4.0\ndtau = 0.2\nL_tau = 20\n")
    path = tmp_path / "time-displaced" / "greens" / "greens_momentum_time-displaced_stats.csv"
    g = read(write(path, samples.smoqy_stats(values, [(1, 1), (1, 2), (2, 1), (2, 2)])))
    assert g.dims == ("k", "orbital", "orbital2", "tau")
    assert (g.k_1[5], g.k_2[5]) == (2, 1)
    assert_array_equal(g.sel(k=5, orbital=1, orbital2=2), values[1, 1, 2])
    assert_allclose(g.tau, TAU)
    assert (g.beta, g.statistics, g.error.max()) == (BETA, "fermion", 0.001)
    with pytest.warns(SlepdaskWarning, match="only the diagonal"):
        g = read(write(path, samples.smoqy_stats(values[:3], [(1, 1), (1, 2), (2, 2)])))
    assert_array_equal(g.sel(k=5, orbital=2), values[2, 1, 2])
    with pytest.warns(SlepdaskWarning, match="only R = 0"):
        g = read(write(path, samples.smoqy_stats(values[:1], [(1, 1)]).replace("K_", "R_")))
    assert_array_equal(g, values[0, 0, 0])


def test_smoqy_bins(tmp_path):
    values = noisy(np.broadcast_to(pole(), (2, 21)))
    key = [(1 + k + 2 * t, 1, 1, t, k) for k, t in np.ndindex(2, 21)]
    rows = [(b // 3, 1 + k + 2 * t, 1 + b % 3, x, 0.0, 1 - b / 10, 0.0) for b, k, t, x in long_rows(values)]
    header = "PID INDEX BIN SPIN_Z_REAL SPIN_Z_IMAG SIGN_REAL SIGN_IMAG\n"
    path = write(tmp_path / "spin_z_momentum_time-displaced_bins.csv", header + lines(rows))
    with pytest.raises(InputError, match=r"index_key.csv"):
        read(path, beta=BETA)
    write(tmp_path / "spin_z_momentum_time-displaced_index_key.csv", "INDEX ID_2 ID_1 Tau K_1\n" + lines(key))
    g = read(path, beta=BETA)
    assert_array_equal(g, values)
    assert_array_equal(g.sign, 1 - np.arange(6) / 10)
    assert g.statistics == "boson"
