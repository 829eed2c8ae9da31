import numpy as np
import pytest
import xarray as xr

import slepdask
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.results.derived.poles import poles, suits_rational

FREQUENCIES = (2 * np.arange(40) + 1) * np.pi / 10
OPTIONS = {"beta": 10, "statistics": "fermion", "omega_max": 4, "omega_points": 101, "workers": 1}


def levels(error):
    """One level at k = 0 and two at k = 1, with this noise."""
    z = 1j * FREQUENCIES
    g = np.array([1 / (z - 0.4), 0.7 / (z + 1) + 0.3 / (z - 1.5)])
    g += error * np.random.default_rng(0).standard_normal((2, z.size, 2)) @ [1, 1j]
    return xr.DataArray(g, {"k": [0, 1], "matsubara": FREQUENCIES})


def test_a_store_lists_its_poles_in_rising_order_and_padded(tmp_path):
    store = tmp_path / "poles.zarr"
    slepdask.continue_ensemble(levels(1e-7), store=store, error=1e-7, method="rational", samples=4, **OPTIONS)
    found = poles(store).compute()
    assert found.position.dims == ("k", "pole")
    assert found.position.values == pytest.approx(np.array([[0.4, np.nan], [-1, 1.5]]), abs=1e-5, nan_ok=True)
    assert found.weight.values == pytest.approx(np.array([[1, np.nan], [0.7, 0.3]]), abs=1e-5, nan_ok=True)
    assert found.resolved.values.tolist() == [[True, False], [True, True]]
    assert all((found[f"{name}_std"].sel(k=1) > 0).all() for name in ("position", "width", "weight"))
    assert not suits_rational(slepdask.open_store(store))


@pytest.mark.parametrize(("error", "suits"), [(1e-9, True), (1e-4, False)])
def test_another_method_has_no_poles_but_tells_whether_they_are_worth_fitting(error, suits):
    spectra = slepdask.continue_ensemble(levels(error), error=error, method="maxent", samples=0, **OPTIONS)
    with pytest.raises(slepdask.InputError, match="--method rational"):
        poles(spectra)
    assert suits_rational(spectra) == suits


def test_free_electrons_from_alf_have_their_exact_levels(data):
    g = slepdask.read(data / "alf_2d/free_bilayer/data.h5", dataset="Green_tau").isel(k=[0, 5])
    spectra = slepdask.continue_ensemble(g, method="rational", omega_max=8, omega_points=101, samples=0, workers=1)
    exact = -2 * (np.cos(g.kx) + np.cos(g.ky)) - 0.3 + xr.DataArray([-1.5, 1.5], dims="pole")
    found = poles(spectra)
    assert np.abs(found.position - exact).max(skipna=False) < 1e-9
    assert np.abs(np.abs(found.weight) - 0.5).max(skipna=False) < 1e-9
    assert (spectra.verdict == Verdict.SOUND).all()


def test_the_poles_of_noisy_monte_carlo_data_are_in_doubt(data):
    g = slepdask.read(data / "alf_2d/half_beta4/data.h5", dataset="Green_tau").isel(k=[0, 5, 6])
    with pytest.warns(slepdask.SlepdaskWarning, match="too noisy to single out poles"):
        spectra = slepdask.continue_ensemble(g, method="rational", omega_max=12, samples=0, workers=1)
    assert (spectra.verdict >= Verdict.DOUBTFUL).all()
    assert not poles(spectra).resolved.any()
