"""Real QMC files, against what physics says of them."""

import numpy as np
import pytest
from scipy.special import ellipkm1

import slepdask
from slepdask.batch.input.source import Source
from slepdask.continuation.axis import Axis
from slepdask.continuation.data.tails import measured_points
from slepdask.continuation.flags import Flag
from slepdask.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::slepdask.SlepdaskWarning")


def check_hubbard(result, weight, band, within_scatter=True):
    moments = slepdask.moments(result, (0, 1))
    (norm, first), error = moments.moment.values.T, moments.moment_std.values[:, 1]
    assert (result.status == 1).all()
    assert not (result.warnings & Flag.POOR_FIT).any()
    np.testing.assert_allclose(norm / weight, 1, atol=0.05)
    np.testing.assert_allclose(first / weight, band, atol=0.6)
    assert not within_scatter or (np.abs(first / weight - band) < 4 * error / weight + 1e-9).all()
    bounds = slepdask.window_bounds(result, [lambda omega: omega / weight]).squeeze("window")
    assert ((bounds.window_lower - 1e-9 < band) & (band < bounds.window_upper + 1e-9)).all()
    # Particle-hole symmetry, A(k, omega) = A(k + (pi, pi), -omega): the bounds of mirrored windows overlap.
    for k, partner in (band.argmin(), band.argmax()), (band.argmax(), band.argmin()):
        assert result.window_lower[k, 0] <= result.window_upper[partner, 1]


@pytest.mark.parametrize("bins", [10, 20])
def test_attractive_hubbard_model(run, data, bins):
    g = slepdask.read(data / "wang_attractive/gf.bins.out", columns="bin,k,tau_index,g", beta=8)
    result = run(g[-bins:], omega_max=10, method="auto", samples=30, omega_points=201, windows=["-10:-1", "1:10"])
    # Ten bins do not show the weak satellites, whose absence biases a first moment. Only the bounds allow for that.
    check_hubbard(result, 1, np.array([-4, -2, 0, -2, 0, 2, 0, 2, 4]), within_scatter=bins > 10)


def test_alf_hubbard_model(run, data):
    g = slepdask.read(data / "alf/Hubbard_SU2_Square/Green_tau")
    result = run(g, omega_max=10, method="auto", samples=30, omega_points=201, windows=["-10:-1", "1:10"])
    check_hubbard(result, 2, -2 * (np.cos(g.kx) + np.cos(g.ky)).values)


def test_alf_spin_correlations_with_a_conserved_momentum(run, data):
    result = run(
        slepdask.read(data / "alf/Hubbard_SU2_Square/SpinXY_tau"), omega_max=12, method="maxent", omega_points=201
    )
    assert (result.status == 1).all()
    assert not (result.warnings & Flag.POOR_FIT).any()


def test_a_thousand_bins_with_a_singular_covariance_and_an_outlier(run, data):
    result = run(slepdask.read(data / "wang_sac/corr.dat"), omega_max=10, method="auto")
    assert result.outlier_bins > 0
    assert (result.warnings, result.even) == (0, 1)  # the outlier changes nothing
    assert result.spectrum @ result.omega_weight == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "spm"])
@pytest.mark.parametrize(("statistics", "own_error"), [("fermion", 0.090), ("boson", 0.032)])
@pytest.mark.slow
def test_no_worse_than_spm_on_its_own_samples(run, data, statistics, own_error, method):
    folder = data / "spm_synthetic" / statistics
    result = run(slepdask.read(folder / "Gtau.in", statistics=statistics), method=method, omega_points=501, samples=0)
    omega, truth = np.loadtxt(folder / "Gtau.in.dos").T
    found = np.interp(omega, result.omega, result.spectrum) * (omega if statistics == "boson" else 1)
    assert np.abs(found - truth).sum() / truth.sum() <= own_error


def test_the_square_lattice_from_time_and_from_frequency(run, data):
    omega, spectra = np.linspace(-5, 5, 4000), []
    exact = np.where(np.abs(omega) < 4, ellipkm1(omega**2 / 16), 0) / (2 * np.pi**2)
    for name in "Gtau", "G_im":
        g = slepdask.read(data / "cqmp/U0" / name, format="cqmp", beta=8)
        result = run(g, omega_max=5, method="auto", omega_points=301, samples=0)
        spectra.append(np.interp(omega, result.omega, result.spectrum))
        assert np.trapezoid(np.abs(spectra[-1] - exact), omega) < 0.12
    assert np.trapezoid(np.abs(spectra[0] - spectra[1]), omega) < 0.08


def test_a_real_self_energy_has_its_hartree_term_and_sum_rule(run, data):
    folder = data / "ana_cont/square_U2_b5"
    sigma = slepdask.read(
        folder / "siw.npy", beta=5, statistics="fermion", grid="matsubara", errors=folder / "siw_err.npy"
    )
    result = run(sigma, self_energy=True, omega_max=12, method="maxent")
    assert result.constant == pytest.approx(np.load(folder / "hartree.npy").item(), abs=1e-3)
    assert result.spectrum @ result.omega_weight == pytest.approx(2**2 / 4, abs=0.01)  # U² n (1 - n)


def test_only_the_self_energy_with_a_fitted_tail_is_cut(data):
    worm = data / "w2dynamics/12GPa_d0.00_beta20/DMFT_STEP4.hdf5"
    plain = {"statistics": "fermion", "grid": "matsubara"}
    honest = [
        slepdask.read(worm, dataset="giw-full"),
        slepdask.read(worm, dataset="siw-full"),
        slepdask.read(data / "cqmp/U2/Gomegain"),
        slepdask.read(data / "cqmp/U2/Selfenergy"),
        slepdask.read(data / "ana_cont/square_U2_b5/giw.npy", beta=5, **plain),
        slepdask.read(data / "ana_cont/svo/siw.npy", beta=38, **plain),
        slepdask.read(data / "triqs_cthyb/aim_solution.h5", dataset="G_iw"),
    ]

    def left_out(g):
        source = Source(g.compute(), Settings())
        return {(~measured_points([source.curves(i)], source.axis(i))).sum() for i in source.present()}

    assert [left_out(g) for g in honest] == [{0}] * len(honest)
    assert left_out(slepdask.read(data / "triqs_maxent/Sr2RuO4_b37.h5")) == {2 * (1025 - 26)}


def test_a_solvers_legendre_coefficients_reproduce_its_histogram(run, data):
    archive = data / "triqs_cthyb/aim_solution.h5"
    histogram = slepdask.read(archive, dataset="G_tau/up").squeeze()
    result = run(slepdask.read(archive, dataset="G_l/up").squeeze(), omega_max=5, method="maxent", samples=0)
    kernel = Axis(histogram.tau.values, 50.0).as_histogram().kernel(result.omega.values)
    residual = (histogram + kernel @ (result.spectrum * result.omega_weight).values).values[1:].reshape(50, -1)
    assert np.abs(residual.mean(axis=1) / residual.std(axis=1) * np.sqrt(200)).max() < 4
