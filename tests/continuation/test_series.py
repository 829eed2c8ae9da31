import numpy as np
import pytest
from scipy.special import wofz
from scipy.stats import gmean

from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.transforms import retarded
from tests.engine import axis_and_grid, continued
from tests.family import Case, gauss, peaks_case, random_case

TWO = ((-1.5, 0.5, 0.6), (1, 0.3, 0.4))


@pytest.mark.slow
def test_auto_beats_each_single_method():
    errors = {method: [] for method in ("auto", "maxent", "spm")}
    for seed in range(5000, 5008):
        case = random_case(seed)
        for method, found in errors.items():
            omega, result = continued(case, case.sample(seed), method, 301)
            found.append(case.distance(omega, result.spectrum))
    assert gmean(errors["auto"]) < min(gmean(errors["maxent"]), gmean(errors["spm"]), 0.1)


@pytest.mark.parametrize("method", ["auto", "spm"])
def test_the_bands_match_the_scatter_of_independent_runs(method):
    case, spectra, bands = peaks_case(*TWO, error=1e-3, bins=40, points=41, rho=0.8), [], []
    for seed in range(14):
        result = continued(case, case.sample(seed), method, 101)[1]
        spectra.append(result.spectrum)
        bands.append(result.replicator.replicates(0, range(24))[0].std(axis=0, ddof=1))
    assert 1 / 1.5 < np.mean(bands, axis=0).sum() / np.std(spectra, axis=0, ddof=1).sum() < 1.5


@pytest.mark.parametrize("statistics", ["fermion", "boson"])
@pytest.mark.parametrize("method", ["auto", "maxent", "spm"])
def test_scale_sign_and_energy_unit_change_only_units(method, statistics):
    case = peaks_case(*TWO, statistics=statistics)
    bins = case.sample(0)
    omega, plain = continued(case, bins, method, 151)
    other = Case(1e3 * case.omega, case.spectrum, case.beta / 1e3, statistics=statistics)
    stretched, scaled = continued(other, -7e-5 * bins * (1e3 if statistics == "boson" else 1), method, 151)
    np.testing.assert_allclose(stretched, 1e3 * omega, atol=1e-9)
    for a, b in (plain.spectrum, scaled.spectrum), [r.replicator.replicates(0, range(2))[0] for r in (plain, scaled)]:
        np.testing.assert_allclose(b * 1e3 / 7e-5, a, atol=1e-5)
    np.testing.assert_allclose(scaled.fit, -7e-5 * plain.fit * (1e3 if statistics == "boson" else 1), rtol=1e-6)


@pytest.mark.parametrize("method", ["auto", "maxent", "spm"])
def test_known_moments_hold_in_every_replicate(method):
    case = peaks_case(*TWO, error=3e-3)
    omega, result = continued(case, case.sample(0), method, 151, moments={0: 1, 1: -0.5, 2: 1.936})
    spectra = np.vstack([result.spectrum, result.replicator.replicates(0, range(4))[0]])
    moments = spectra * quadrature_weights(omega) @ omega[:, None] ** [0, 1, 2]
    np.testing.assert_allclose(moments, np.tile([1, -0.5, 1.936], (5, 1)), rtol=1e-6)


def test_evenness_is_found_imposed_or_ruled_out():
    even, uneven = peaks_case((-1, 0.4, 1), (1, 0.4, 1)), peaks_case((-1, 0.4, 1), (1, 0.4, 1.005))
    assert continued(even, even.sample(0), points=101)[1].report["even"]
    assert not continued(even, even.sample(0), points=101, even=False)[1].report["even"]
    assert not continued(uneven, uneven.sample(0), points=101)[1].report["even"]
    forced = continued(uneven, uneven.sample(0), "maxent", 101, even=True)[1]
    np.testing.assert_allclose(forced.spectrum, forced.spectrum[::-1], atol=1e-9)
    assert Flag.POOR_FIT in forced.flags


def test_times_that_stop_halfway_give_an_even_spectrum_and_say_so():
    case = peaks_case((-1, 0.3, 1), (1, 0.3, 1), statistics="boson")
    bins, case.tau = case.sample(0)[:, :41], case.tau[:41]
    omega, result = continued(case, bins, points=201)
    assert result.flags == Flag.ASSUMED_EVEN
    assert case.distance(omega, result.spectrum) < 0.1


def test_a_default_model_that_is_right_helps():
    case = random_case(7)
    omega = axis_and_grid(case, 201)[1]
    flat, right = (
        quadrature_weights(omega),
        (np.interp(omega, case.omega, case.spectrum) + 1e-9) * quadrature_weights(omega),
    )
    far, near = (continued(case, case.sample(0), "maxent", 201, model=m)[1].spectrum for m in (flat, right))
    assert case.distance(omega, near) < 0.5 * case.distance(omega, far)


def test_kramers_kronig_gives_the_faddeeva_function():
    omega = np.sinh(np.linspace(-2.5, 2.5, 801))
    spectrum = gauss(omega, (0.5, 0.6, 1))
    exact = -1j * np.sqrt(np.pi / 2) / 0.6 * wofz((omega - 0.5) / (0.6 * np.sqrt(2)))
    np.testing.assert_allclose(retarded(spectrum, omega), exact, atol=1e-4)
    np.testing.assert_allclose(retarded(spectrum, omega, "boson"), 1 - omega * exact, atol=2e-4)
