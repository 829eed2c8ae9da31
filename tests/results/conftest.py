"""Small results that the tests of plots, export and lattice spectra share."""

import shlex
import warnings

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import slepdask
from slepdask.cli import main
from tests.results.models import LABELS, pole_sigma


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and gives its output and its messages on one line."""
    monkeypatch.chdir(tmp_path)

    def invoke(line, status=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return " ".join(result.output.split())

    return invoke


@pytest.fixture(scope="package")
def labelled_store(run, tmp_path_factory):
    """Five series whose labels are awkward."""
    path = tmp_path_factory.mktemp("labelled") / "a.zarr"
    with warnings.catch_warnings(action="ignore", category=slepdask.SlepdaskWarning):
        run(slepdask.synthetic_ensemble(momenta=5, error=1e-3).assign_coords(k=LABELS), store=path, windows=["-5:0"])
    return path


@pytest.fixture(scope="package")
def labelled(labelled_store):
    return slepdask.open_store(labelled_store).compute()


@pytest.fixture(scope="package")
def sigma_store(run, tmp_path_factory):
    """A continued synthetic Σ(iω) with a constant of 1.5, at β = 10."""
    nu = np.pi * (2 * np.arange(60) + 1) / 10
    noise = np.random.default_rng(0).standard_normal((24, nu.size, 2)) @ [1, 1j]
    attrs = {"beta": 10.0, "statistics": "fermion"}
    bins = xr.DataArray(1.5 + pole_sigma(1j * nu) + 5e-3 * noise, {"matsubara": nu}, ("bin", "matsubara"), attrs=attrs)
    path = tmp_path_factory.mktemp("sigma") / "sigma.zarr"
    with warnings.catch_warnings(action="ignore", category=slepdask.SlepdaskWarning):
        run(bins, store=path, self_energy=True, omega_max=6, method="maxent", samples=30)
    return path
