"""SAC's bins and means."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from tests.readers import samples
from tests.readers.samples import BETA, COVARIANCE, TAU, lines, noisy, pole, write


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
    np.save(tmp_path / "errors.npy", np.full(g.size, 1e-3))
    with pytest.warns(SlepdaskWarning, match="G times the header's norm, 2"):
        assert_allclose(read(tmp_path / "t.in", errors=tmp_path / "errors.npy").error, 1e-3)
    half = write(tmp_path / "t.in", samples.sac_mean(TAU[1:11], pole()[1:11], covariance[:10, :10], norm=0.9))
    g = read(half, statistics="boson")
    assert g.even
    assert "norm" not in g.attrs


def test_zero_temperature_is_not_advised_when_it_was_given(tmp_path):
    path = write(tmp_path / "t.in", samples.sac_mean(TAU[1:], np.exp(-TAU[1:]), COVARIANCE[1:, 1:], norm=1, beta=2048))
    with pytest.warns(SlepdaskWarning) as caught:
        read(path)
    assert any("--zero-temperature" in str(warning.message) for warning in caught)
    assert read(path, zero_temperature=True).zero_temperature  # a warning would be an error


def test_a_huge_beta_means_zero_temperature(tmp_path):
    mean = 0.4 * np.exp(-TAU[1:])
    g = read(write(tmp_path / "t.in", samples.sac_mean(TAU[1:], mean, COVARIANCE[1:, 1:], norm=0.4, beta=1e20)))
    assert (g.zero_temperature, g.norm, "beta" in g.attrs) == (True, 0.4, False)
    assert_allclose(g, mean)
    write(tmp_path / "tau.dat", "21 1e20\n" + lines(TAU[:, None]))
    assert read(write(tmp_path / "cor.dat", samples.sac_bins(noisy(pole()), counted=True))).zero_temperature
    cold = write(tmp_path / "g", "# beta = 2048\n" + lines(zip(TAU, pole(), strict=True)))
    assert read(cold, statistics="fermion").beta == 2048
