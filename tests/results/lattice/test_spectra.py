"""`lattice_spectra` against closed forms, brute-force inversion and Matsubara sums."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq
from scipy.special import ellipk

from slepdask import InputError, SlepdaskWarning, lattice_spectra, open_store
from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import cell_edges
from slepdask.results.lattice.filling import fermi_poles
from slepdask.results.lattice.self_energy import from_store
from tests.results.models import gaussian_green, pole_sigma, sigma_dataset, square_band, two_bands

K = np.array([[0, 0, 0], [0.21, 0.05, 0], [0.37, 0.5, 0]])
MATRIX = ("orbital", "orbital2")


def matrix_sigma(z):
    """Causal, complex, and not commuting with H."""
    vector = np.array([0.8, 0.6j])
    shapes = pole_sigma(z)[:, None, None] * np.outer(vector, vector.conj())
    return shapes + 0.5 * gaussian_green(z, 1.5, 0.5)[:, None, None] * np.diag([0, 1]) + [[0.2, 0.1], [0.1, -0.3]]


LABELLED_MATRIX = sigma_dataset(matrix_sigma, MATRIX, orbital=["a", "b"], orbital2=["a", "b"])


def weight(result, low=-np.inf, high=np.inf, name="spectrum"):
    return (result[name] * result.omega_weight).sel(omega=slice(low, high)).sum("omega").values


@pytest.mark.parametrize("omega", [None, np.linspace(-3, 3, 13)], ids=["default", "coarse"])
def test_without_a_self_energy_the_peaks_are_the_eigenvalues(omega):
    result = lattice_spectra(None, two_bands, k=K, mu=0.3, omega=omega)
    energies, vectors = np.linalg.eigh([two_bands(k) for k in K])
    np.testing.assert_allclose(result.bare_bands, energies - 0.3)
    edges = cell_edges(result.omega.values)
    for k, orbital in np.ndindex(3, 2):
        expected = np.histogram(energies[k] - 0.3, edges, weights=np.abs(vectors[k, orbital]) ** 2)[0]
        np.testing.assert_allclose(result.orbital_spectrum[k, orbital] * result.omega_weight, expected, atol=1e-3)
    assert not result.spectrum_std.any()


@pytest.mark.parametrize("shifts", [0.0, [0.0, 0.25]], ids=["scalar", "matrix"])
@pytest.mark.parametrize("level", [0.0, 0.125], ids=["on a point", "on an edge"])
def test_a_pole_exactly_on_the_grid_keeps_its_weight(shifts, level):
    omega = np.linspace(-2, 2, 17)
    result = lattice_spectra(None, np.full((1, 2, 2), level) * np.eye(2), mu=0, double_counting=shifts, omega=omega)
    np.testing.assert_allclose(weight(result, name="orbital_spectrum"), 1, atol=1e-5)
    assert result.spectrum.min() > -1e-9


@pytest.mark.parametrize(
    ("function", "dims"),
    [(pole_sigma, ()), (lambda z: np.einsum("wii->wi", matrix_sigma(z)), MATRIX[:1]), (matrix_sigma, MATRIX)],
    ids=["scalar", "diagonal", "matrix"],
)
def test_the_green_function_is_the_plain_inverse(function, dims):
    result = lattice_spectra(sigma_dataset(function, dims), two_bands, k=K, mu=0.4, double_counting=0.15, eta=0.2)
    z, sigma = result.omega.values + 0.2j, function(result.omega.values + 0j)
    sigma = sigma if len(dims) == 2 else sigma.reshape(z.size, -1, 1) * np.eye(2)
    inverse = (z + 0.4 + 0.15)[:, None, None] * np.eye(2) - sigma - np.array([two_bands(k) for k in K])[:, None]
    green = np.einsum("kwii->kiw", np.linalg.inv(inverse))
    found = result.green_real - 1j * np.pi * result.orbital_spectrum
    assert abs(found - green).max() < 0.015 * abs(green).max()
    np.testing.assert_allclose(result.spectrum, result.orbital_spectrum.sum("orbital"))


@pytest.mark.parametrize("omega", [None, np.linspace(-6, 6, 61)], ids=["default", "coarse"])
def test_a_quasiparticle_far_narrower_than_the_step_has_the_weight_z(omega):
    result = lattice_spectra(sigma_dataset(pole_sigma).self_energy, np.array([0.2]), mu=0, omega=omega).isel(k=0)
    pole = brentq(lambda w: w - 0.2 - pole_sigma(w).real, -1, 1)
    assert -pole_sigma(pole).imag < 1e-3
    z = 1 / (1 - (pole_sigma(pole + 1e-4) - pole_sigma(pole - 1e-4)).real / 2e-4)
    assert weight(result, pole - 0.25, pole + 0.25) == pytest.approx(z, rel=3e-3)
    assert weight(result) == pytest.approx(1, abs=2e-3)
    assert abs(result.spectrum.idxmax() - pole) <= result.omega_weight.sel(omega=pole, method="nearest")


def test_sum_rules_of_a_matrix_with_bands_beyond_its_grid():
    def far_bands(k):
        return two_bands(k) + np.diag([9, -8])

    result = lattice_spectra(sigma_dataset(matrix_sigma, MATRIX), far_bands, k=K, mu=0)
    np.testing.assert_allclose(weight(result, name="orbital_spectrum"), 1, atol=2e-3)
    first = (result.spectrum * result.omega * result.omega_weight).sum("omega")
    np.testing.assert_allclose(first, [np.trace(far_bands(k)).real + 0.2 - 0.3 for k in K], atol=0.03)


def test_the_density_of_states_of_the_square_lattice():
    result = lattice_spectra(None, square_band, mu=0, mesh=120, omega=np.linspace(-5, 5, 41))
    inside = result.sel(omega=slice(0.7, 3.6))
    np.testing.assert_allclose(inside.spectrum, ellipk(1 - inside.omega**2 / 16) / (2 * np.pi**2), rtol=0.03)
    np.testing.assert_allclose(result.bare_spectrum, result.spectrum, atol=1e-3)
    assert weight(result) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("function", "dims"), [(pole_sigma, ()), (matrix_sigma, MATRIX)], ids=["scalar", "matrix"])
def test_the_density_of_states_is_the_mean_over_the_mesh(function, dims):
    sigma, options = sigma_dataset(function, dims), {"mu": 0.2, "eta": 0.1, "omega": np.linspace(-4, 4, 81)}
    resolved = lattice_spectra(sigma, two_bands, k=np.arange(12)[:, None] / 12, mesh=2, **options)
    array = np.array([two_bands([k / 12]) for k in range(12)])
    for local in (
        lattice_spectra(sigma, two_bands, mesh=[12], **options),
        lattice_spectra(sigma, array, mesh=12, **options),
    ):
        np.testing.assert_allclose(local.orbital_spectrum, resolved.orbital_spectrum.mean("k"), atol=1e-3)


def test_the_poles_give_the_fermi_function():
    for beta, reach in [(1, 3), (38, 100), (1000, 50)]:
        nu, weights = fermi_poles(beta, reach)
        omega = np.linspace(-reach, reach, 101)
        fermi = 0.5 + (1 / (1j * nu - omega[:, None])).real @ weights
        np.testing.assert_allclose(fermi, 0.5 - 0.5 * np.tanh(beta * omega / 2), atol=1e-9)


@pytest.mark.parametrize(("function", "dims"), [(pole_sigma, ()), (matrix_sigma, MATRIX)], ids=["scalar", "matrix"])
def test_the_filling_is_that_of_a_plain_matsubara_sum(function, dims):
    sigma, omega = sigma_dataset(function, dims), np.linspace(-1, 1, 11)
    result = lattice_spectra(sigma, two_bands, filling=1.3, mesh=[16], omega=omega)
    z = 1j * np.pi * (2 * np.arange(3000) + 1) / 10
    dressed = function(z) if dims else function(z)[:, None, None] * np.eye(2)
    bands = np.array([two_bands([k / 16]) for k in range(16)])[:, None]

    def electrons(mu, dressed):
        green = np.linalg.inv((z + mu)[:, None, None] * np.eye(2) - dressed - bands)
        return 2 * (1 + 2 / 10 * np.einsum("kwii->", green).real / 16)

    assert electrons(result.mu, dressed) == pytest.approx(1.3, abs=1e-3)
    assert electrons(result.bare_mu, 0) == pytest.approx(1.3, abs=1e-3)
    again = lattice_spectra(sigma, two_bands, mu=result.mu, mesh=[16], omega=omega)
    assert (again.filling, again.bare_mu) == pytest.approx((1.3, result.bare_mu), abs=1e-4)
    spinors = lattice_spectra(sigma, two_bands, filling=0.65, spinors=True, mesh=[16], omega=omega)
    assert spinors.mu == pytest.approx(result.mu, abs=1e-5)


def test_in_a_gap_mu_lies_in_the_middle_and_a_given_one_stays():
    levels = np.diag([-1.0, 3.0])[None]
    assert lattice_spectra(None, levels, mesh=1, filling=2, beta=100).mu == pytest.approx(1, abs=0.01)
    assert lattice_spectra(None, levels, mesh=1, mu=2, beta=100).bare_mu == 2


def test_two_spins_share_one_chemical_potential():
    sigma = sigma_dataset(lambda z: pole_sigma(z)[:, None] + [-0.4, 0.4], ["spin"], spin=["up", "down"])
    result = lattice_spectra(sigma, square_band, filling=0.8, mesh=12)
    occupied = (result.spectrum * result.omega_weight / (1 + np.exp(10 * result.omega))).sum("omega")
    assert occupied.sum() == pytest.approx(0.8, abs=3e-3)
    assert occupied.sel(spin="up") > occupied.sel(spin="down") + 0.05


def test_orbitals_place_the_self_energy_on_equivalent_atoms_and_spare_the_rest():
    store = LABELLED_MATRIX
    placed = from_store(store, 5, ["b", "a", "-", "a", "b"], np.full(5, 0.5), 0).values[0]
    block = matrix_sigma(store.omega.values + 0j) - 0.5 * np.eye(2)
    expected = np.zeros_like(placed)
    expected[:, :2, :2], expected[:, 3:, 3:] = block[:, ::-1, ::-1], block
    np.testing.assert_allclose(placed, expected)


def test_the_columns_of_a_matrix_follow_its_rows():
    options = {"k": K[:1], "mu": 0, "mesh": 2, "omega": np.linspace(-4, 4, 11)}
    swapped = lattice_spectra(LABELLED_MATRIX.sel(orbital=["b", "a"]), two_bands, **options)
    xr.testing.assert_allclose(swapped, lattice_spectra(LABELLED_MATRIX, two_bands, orbitals="b,a", **options))


@pytest.mark.parametrize("older", [False, True])
def test_the_replicates_are_those_of_the_store(sigma_store, older):
    store = open_store(sigma_store).drop_vars(["constant_samples"] if older else [], errors="ignore")
    replicates = from_store(store, 1, None, np.zeros(1), 100).values[1:, :, 0, 0]
    np.testing.assert_allclose(replicates.imag.std(axis=0, ddof=1), store.self_energy_imag_std, atol=1e-9)
    np.testing.assert_allclose(replicates.real.std(axis=0, ddof=1), store.self_energy_real_std, rtol=0.1)


def test_errors_are_the_scatter_over_the_replicates_on_any_scheduler(sigma_store, client):
    store, options = (
        open_store(sigma_store),
        {"k": K[:2], "mu": 1.5, "mesh": 2, "omega": np.linspace(-5, 5, 41), "eta": 0.3},
    )
    result = lattice_spectra(sigma_store, square_band, samples=4, **options)
    replicates = from_store(store, 1, None, np.zeros(1), 4).values[1:, :, 0, 0]
    singly = [
        lattice_spectra(
            sigma_dataset(lambda _, r=r: r, points=101).assign_coords(omega=store.omega), square_band, **options
        )
        for r in replicates
    ]
    scatter = np.std([one.spectrum for one in singly], axis=0, ddof=1)
    np.testing.assert_allclose(result.spectrum_std, scatter, atol=0.02 * scatter.max())
    xr.testing.assert_allclose(lattice_spectra(sigma_store, square_band, samples=4, client=client, **options), result)


def test_a_doubt_about_the_self_energy_is_passed_on(sigma_store):
    store = open_store(sigma_store).drop_vars("verdict", errors="ignore")
    store["warnings"] = xr.DataArray(int(Flag.AUTOCORRELATED_BINS))
    with pytest.warns(SlepdaskWarning, match=r"self-energy is doubtful \(autocorrelated bins\)"):
        result = lattice_spectra(store, np.zeros(1), mu=0, samples=0)
    assert (result.verdict, result.warnings) == (2, Flag.AUTOCORRELATED_BINS)


def test_bands_that_lack_the_assumed_symmetry_are_noticed():
    def triangular(k):
        return np.cos(2 * np.pi * np.array([k[0], k[1], k[0] + k[1]])).sum()

    with pytest.warns(SlepdaskWarning, match="symmetry of the square lattice"):
        lattice_spectra(None, triangular, k_path="G,X", k_points=2, mu=0)
    result = lattice_spectra(None, triangular, k_path="G,M,K", k_points=3, mu=0, lattice="hexagonal")
    np.testing.assert_allclose(result.bare_bands[:, 0], [3, -1, -1.5])


@pytest.mark.parametrize(
    ("sigma", "hamiltonian", "options", "cause"),
    [
        (None, square_band, {"mu": None}, "either the chemical potential"),
        (None, square_band, {"mu": None, "filling": 1}, "give --beta"),
        (None, square_band, {"mu": None, "filling": 2.5, "beta": 5}, "between 0 and 2"),
        (None, square_band, {"eta": -1}, "eta"),
        (None, square_band, {"k": K, "k_path": "G,X"}, "only one of"),
        (None, square_band, {"k": np.zeros((2, 4))}, r"\(n, 3\)"),
        (None, square_band, {"mesh": 0}, "positive number"),
        (None, square_band, {"mesh": 10**6}, "too many momenta"),
        (None, square_band, {"double_counting": [1, 2]}, "one for each of the 1"),
        (None, lambda k: [[0, 1], [0, 0]], {}, "not Hermitian"),
        (None, lambda k: np.nan, {}, "not finite"),
        (None, np.zeros(4), {"k": K}, "3 momenta"),
        (None, np.zeros(4), {"k_path": "G,X"}, "give a function"),
        (sigma_dataset(lambda z: pole_sigma(z).conj()), square_band, {}, "no retarded"),
        (sigma_dataset(lambda z: np.nan * z), square_band, {}, "failed or are pending"),
        (sigma_dataset(lambda z: -z), square_band, {"mu": None, "filling": 1}, "Kramers-Kronig"),
        (sigma_dataset(matrix_sigma, MATRIX), square_band, {}, "list in --orbitals"),
        (sigma_dataset(matrix_sigma, ("orbital", "site")), square_band, {}, "--select site=0"),
        (LABELLED_MATRIX.sel(orbital2="a"), two_bands, {}, "the rows a, b and the columns a;"),
        (LABELLED_MATRIX.sel(orbital="a", orbital2="b"), square_band, {}, "the rows a and the columns b;"),
        (sigma_dataset(pole_sigma), square_band, {"beta": 3}, "belongs to beta = 10"),
        (sigma_dataset(pole_sigma).rename(self_energy="spectrum"), square_band, {}, "--self-energy"),
    ],
)
def test_bad_input_is_refused_for_its_cause(sigma, hamiltonian, options, cause):
    with pytest.raises(InputError, match=cause):
        lattice_spectra(sigma, hamiltonian, **{"mu": 0, "mesh": 4 if callable(hamiltonian) else None} | options)
