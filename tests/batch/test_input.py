import numpy as np
import pytest
import xarray as xr

import slepdask
from slepdask import InputError, SlepdaskWarning
from tests.family import exact_kernel, gauss, peaks_case

OMEGA = np.linspace(-5, 5, 2001)
STEP = OMEGA[1] - OMEGA[0]
TRUTH = gauss(OMEGA, (-1.5, 0.5, 0.6), (1, 0.3, 0.4))


def distance(result, truth=TRUTH):
    return np.abs(np.interp(OMEGA, result.omega, result.spectrum) - truth).sum() * STEP


def with_noise(exact, dims, coords, error=1e-4, bins=40):
    noise = np.random.default_rng(0).standard_normal((2, bins, *exact.shape)) * error * np.sqrt(bins)
    values = exact + noise[0] + (1j * noise[1] if np.iscomplexobj(exact) else 0)
    return xr.DataArray(
        values,
        coords,
        ("bin", *dims),
        attrs={"beta": 10.0, "omega_max": 5.0} | ({"statistics": "fermion"} if "tau" in dims else {}),
    )


def fermionic(n):
    frequencies = (2 * n + 1) * np.pi / 10
    return frequencies, STEP / (1j * frequencies[:, None] - OMEGA)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda g: g.where(g.tau != g.tau[7]), {}, "NaN or infinity in the data of k=0, at bin 0, point 7"),
        (lambda g: g.where(g.tau != g.tau[7]).chunk(), {}, "NaN"),
        (lambda g: g.isel(tau=[0, 2, 1, 3]), {}, "not sorted"),
        (lambda g: g.drop_attrs(), {"beta": 5, "statistics": "fermion"}, "beyond beta"),
        (lambda g: g.drop_attrs(), {}, "beta is missing"),
        (lambda g: g.drop_vars("tau"), {}, "dimension 'tau'"),
        (lambda g: g.values, {}, "DataArray"),
        (lambda g: g[:3], {}, "too few"),
        (lambda g: g.rename(bin="sample"), {}, "rename"),
        (lambda g: g * 1j, {}, "complex"),
        (lambda g: g.rename(tau="matsubara") + 0j, {}, "Matsubara frequency"),
        (lambda g: g, {"samples": -1}, "--samples -1"),
        (lambda g: g, {"omega_max": np.nan}, "finite"),
        (lambda g: g, {"smaples": 3}, "unknown setting 'smaples'"),
        (lambda g: g, {"windows": ["2:1"]}, "empty"),
        (lambda g: g, {"windows": ["2-1"]}, "LO:HI"),
        (lambda g: g, {"omega": np.linspace(0, 5, 50), "even": True}, "symmetric"),
        (lambda g: g, {"method": "maxent", "default_model": np.negative}, "non-negative"),
        (lambda g: g, {"self_energy": True}, "Matsubara"),
        (lambda g: g, {"error": 1e-3}, "bins carry their own errors"),
        (lambda g: g[0], {"error": -1e-3}, "negative"),
        (lambda g: g[0], {"covariance": np.eye(7)}, "does not match"),
        (lambda g: g, {"ensemble": "bootstrap", "rebin": 2}, "bins themselves"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(run, g, tmp_path, spoil, options, message):
    with pytest.raises(InputError, match=message):
        run(spoil(g), store=tmp_path / "a.zarr", **options)
    assert not (tmp_path / "a.zarr").exists()


def test_jackknife_sign_and_axis_order_give_the_bins_result(run, g):
    plain = run(g)
    jackknife = (g.sum("bin") - g) / (g.sizes["bin"] - 1)
    for same in run(jackknife, ensemble="jackknife"), run(-g.T), run(g * 0.5, sign=np.full(24, 0.5)):
        xr.testing.assert_allclose(same.spectrum_samples, plain.spectrum_samples, atol=1e-6)


def test_a_mean_takes_errors_or_a_covariance_for_each_series(run):
    case = peaks_case((-1.5, 0.5, 0.6), (1, 0.3, 0.4), points=41)
    errors = xr.DataArray([1e-4, 1e-3], {"k": [3, 5]})
    mean = xr.DataArray(case.exact, {"tau": case.tau}) + errors * xr.DataArray(
        np.random.default_rng(0).normal(size=41), dims="tau"
    )
    covariance = errors**2 * xr.DataArray(np.eye(41), dims=("tau", "tau2"))
    options = {"beta": 10, "omega_max": 5, "statistics": "fermion"}
    a, b = run(mean, error=errors, **options), run(mean.sel(k=[5]), covariance=covariance, **options)
    np.testing.assert_allclose(a.g_error[:, 0], errors)
    xr.testing.assert_allclose(a.spectrum_samples.sel(k=[5]), b.spectrum_samples, atol=1e-6)


def test_a_users_grid_and_the_chosen_range(run, g):
    grid = np.linspace(-4, 4.5, 90)
    np.testing.assert_array_equal(run(g, omega=grid).omega, grid)
    with pytest.warns(SlepdaskWarning, match="chosen from the data"):
        assert 3.2 < run(g.drop_attrs(), beta=10, statistics="fermion").omega.max() < 8


@pytest.mark.parametrize("thermal", [False, True])
def test_data_at_the_nodes_alone(run, thermal):
    basis = slepdask.SlepianBasis(10, 5)
    tau = (basis.thermal() if thermal else basis).nodes().tau
    g = with_noise(exact_kernel("fermion", 10, tau, OMEGA) @ TRUTH * STEP, ["tau"], {"tau": tau})
    assert distance(run(g, method="auto")) < 0.08


def test_zero_temperature(run):
    tau, truth = np.linspace(0, 6, 61), gauss(OMEGA, (1.5, 0.3, 1))
    g = with_noise(np.exp(-np.outer(tau, OMEGA[1000:])) @ truth[1000:] * STEP, ["tau"], {"tau": tau})
    result = run(g.drop_attrs(), zero_temperature=True, omega_max=5, method="auto")
    assert result.omega[0] == 0
    assert distance(result, truth) < 0.08


def test_the_papers_method_runs_through_the_pipeline(run):
    tau, truth = np.linspace(0, 2, 41), gauss(OMEGA, (0.5, 1.2, 1))
    g = with_noise(exact_kernel("fermion", 2, tau, OMEGA) @ truth * STEP, ["tau"], {"tau": tau}).assign_attrs(beta=2)
    result = run(g, method="spm-slepian", samples=3)
    assert result.method.item().startswith("spm-slepian")
    assert result.chi2 < 2 * result.dof
    np.testing.assert_allclose(slepdask.moments(result, (0, 1)).moment, [1, 0.5], atol=0.005)


@pytest.mark.parametrize(("n", "sign"), [(np.arange(60), 1), (np.arange(-40, 40), -1)])
def test_fermions_in_matsubara_frequency(run, n, sign):
    frequencies, kernel = fermionic(n)
    result = run(with_noise(sign * kernel @ TRUTH, ["matsubara"], {"matsubara": frequencies}), method="auto")
    assert distance(result) < 0.05
    np.testing.assert_allclose(result.g_fit, sign * kernel @ TRUTH, atol=4e-4)


@pytest.mark.parametrize("real_only", [False, True])
def test_bosons_in_matsubara_frequency(run, real_only):
    truth = (TRUTH + TRUTH[::-1]) / 2 if real_only else TRUTH
    nu = 2 * np.pi / 10 * np.arange(60)
    exact = np.r_[1, (OMEGA / (OMEGA - 1j * nu[1:, None])) @ truth * STEP]
    g = with_noise(exact, ["matsubara"], {"matsubara": nu}, error=2e-5)
    result = run(g.real.assign_attrs(parts="real") if real_only else g, method="auto")
    assert result.attrs["statistics"] == "boson"
    assert distance(result, truth) < 0.1


@pytest.mark.parametrize("constant", [None, 1.7])
def test_a_self_energy_gets_its_constant_back(run, constant):
    frequencies, kernel = fermionic(np.arange(100))
    sigma = with_noise(1.7 + 3 * kernel @ TRUTH, ["matsubara"], {"matsubara": frequencies})
    result = run(sigma, self_energy=True, constant=constant, method="auto", omega_points=301, samples=40)
    exact = 1.7 + 3 * STEP / (result.omega.values[:, None] + 0.006j - OMEGA) @ TRUTH
    assert abs(result.constant - 1.7) <= 4 * result.constant_std + 1e-12
    assert (result.constant_std > 1e-6) == (constant is None)
    assert np.abs(result.self_energy - exact).mean() < 0.06
    np.testing.assert_allclose(result.self_energy_imag_std, np.pi * result.spectrum_std, atol=1e-12)
    np.testing.assert_allclose(result.g, sigma.mean("bin"))


@pytest.mark.parametrize("form", ["bins", "errors", "matsubara"])
def test_off_diagonal_elements_keep_their_sign(run, form):
    rotation = np.array([[0.8, 0.6], [-0.6, 0.8]])
    truth = np.einsum("ia,ja,aw->ijw", rotation, rotation, [gauss(OMEGA, (-1.5, 0.4, 1)), gauss(OMEGA, (1, 0.3, 1))])
    tau = np.linspace(0, 10, 61)
    axis, (points, kernel) = "tau", (tau, -exact_kernel("fermion", 10, tau, OMEGA) * STEP)
    if form == "matsubara":
        axis, (points, kernel) = form, fermionic(np.arange(50))
    labels = {"orbital": ["xy", "yz"], "orbital2": ["xy", "yz"], axis: points}
    g = with_noise(truth @ kernel.T, list(labels), labels)
    options = {"method": "auto", "windows": ["-5:0"], "samples": 4}
    result = run(g.mean("bin", keep_attrs=True), error=1e-4, **options) if form == "errors" else run(g, **options)
    for i, j in np.ndindex(2, 2):
        one = result.isel(orbital=i, orbital2=j)
        assert distance(one, truth[i, j]) < 0.08
        assert one.window_lower <= truth[i, j, :1000].sum() * STEP <= one.window_upper < one.window_lower + 0.02
        assert np.abs(one.g_fit - truth[i, j] @ kernel.T).max() < 4e-4
        assert np.abs(one.spectrum_samples - one.spectrum).sum("omega").max() < 2


def test_files_at_several_temperatures_go_in_one_store(run, tmp_path):
    for beta, points, bins in (5.0, 31, 20), (12.0, 50, 30):
        case = peaks_case((-1.5, 0.5, 0.6), (1, 0.3, 0.4), beta=beta, points=points, bins=bins)
        np.savez(tmp_path / f"b{beta}.npz", g=case.sample(0), tau=case.tau, beta=beta, statistics="fermion")
    both = run(slepdask.read(str(tmp_path / "b*.npz")), omega_max=5, store=tmp_path / "a.zarr").compute()
    for beta in 5.0, 12.0:
        alone = run(slepdask.read(tmp_path / f"b{beta}.npz"), omega=both.omega.values)
        np.testing.assert_allclose(both.spectrum_samples.sel(beta=beta), alone.spectrum_samples, atol=1e-6)
        np.testing.assert_allclose(both.g.sel(beta=beta).dropna("tau"), alone.g)
