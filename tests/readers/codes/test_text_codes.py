"""The text files of ALF, SAC, SpM, CQMP Maxent, ACFlow and SmoQyDQMC."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from tests.readers import samples
from tests.readers.samples import BETA, TAU, lines, long_rows, noisy, pole, write

MOMENTA = [(3.14, 0.0), (0.0, 0.0)]
MATRICES = noisy(pole()[:, None, None] * np.array([[1, 0.2], [0.3, 1]]) * np.ones((2, 1, 1, 1)))
ALF = samples.alf_bins(MATRICES, np.ones(6), np.zeros((6, 2)), MOMENTA)
COVARIANCE = 1e-6 * 0.5 ** np.abs(TAU[:, None] - TAU)


def test_alf_bins(tmp_path):
    g = read(write(tmp_path / "Green_tau", ALF))
    assert g.dims == ("bin", "k", "orbital", "orbital2", "tau")
    assert_array_equal(g, np.moveaxis(MATRICES, 2, -1))
    assert_allclose(g.tau, TAU)
    assert_array_equal(g.kx, [3.14, 0])
    assert (g.format, g.beta, g.statistics) == ("alf", BETA, "fermion")


@pytest.mark.parametrize("signed", [False, True])
def test_alf_background_leaves_the_connected_function(tmp_path, signed):
    sign = np.linspace(0.5, 0.9, 6) if signed else np.ones(6)
    back = noisy(np.array([1.0, 0.5]), noise=0.1) * sign[:, None]
    g = read(write(tmp_path / "Den_tau", samples.alf_bins(MATRICES, sign, back, MOMENTA)))
    expected = MATRICES.mean(axis=0) / sign.mean()
    expected[1] -= 2 * np.outer(back.mean(axis=0), back.mean(axis=0)) / sign.mean() ** 2
    assert_allclose(g.mean("bin") / g.sign.mean(), np.moveaxis(expected, 1, -1), atol=1e-14)
    assert g.statistics == "boson"


def test_alf_channel(tmp_path):
    write(tmp_path / "X_tau_info", " Observable: X_tau\n    Channel: PH\n")
    assert read(write(tmp_path / "X_tau", ALF)).statistics == "boson"
    write(tmp_path / "Green_tau_info", "Channel: T0\n")
    assert read(write(tmp_path / "Green_tau", ALF)).zero_temperature


def test_alf_damage(tmp_path):
    with pytest.warns(SlepdaskWarning, match="cut short and was dropped; 5 remain"):
        assert read(write(tmp_path / "Green_tau", ALF[:-1000])).sizes["bin"] == 5
    rows = ALF.splitlines(keepends=True)
    with pytest.raises(InputError, match=r"line 262: .* lines were lost"):
        read(write(tmp_path / "Green_tau", "".join(rows[:200] + rows[201:])))
    with pytest.raises(InputError, match="line 201: 'NaN' is not a finite number"):
        read(write(tmp_path / "Green_tau", "".join([*rows[:200], "(NaN, 0.0)\n", *rows[201:]])))


def test_alf_mean_of_a_symmetric_channel_with_covariance(tmp_path):
    rows = [(11, 30, BETA, 1, "PH"), *zip(TAU[:11], pole(), [1e-3] * 11, strict=False)]
    write(tmp_path / "SpinZ_0.00_0.00" / "g_dat", lines(rows) + lines(COVARIANCE[:11, :11].reshape(-1, 1)))
    g = read(tmp_path / "SpinZ_0.00_0.00")
    assert (g.beta, g.statistics, g.even, g.bins_averaged) == (BETA, "boson", True, 30)
    assert_array_equal(g, pole()[:11])
    assert_array_equal(g.attrs["covariance"], COVARIANCE[:11, :11])
    with pytest.raises(InputError, match="announces 11 rows"):
        read(write(tmp_path / "g_dat", lines(rows[:-1])))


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
