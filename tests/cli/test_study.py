"""A tree of runs through the commands."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import slepdask
from slepdask.cli import main
from slepdask.readers import runs
from tests.readers.samples import noisy, pole

JOB = """
input = "runs/U*/beta*/g.npz"
stack = ["U", "beta"]
average = ["symmetry"]
keep_going = true
method = "spm"
samples = 0
omega_max = 5
omega_points = 61
output = "out.zarr"
"""


def command(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    """Rings of four sites, whose weight is U. U = 2 was not run at beta = 2."""
    monkeypatch.chdir(tmp_path)
    kx = np.pi / 2 * np.arange(4)
    for u, beta in (1, 2), (1, 4), (2, 4):
        tau = np.linspace(0, beta, 4 * beta + 1)
        values = noisy(u * np.array([pole(tau, -np.cos(k), beta) for k in kx]), 20 + beta, 1e-2)
        (folder := Path(f"runs/U{u}/beta{beta}")).mkdir(parents=True)
        np.savez(folder / "g.npz", g=values, tau=tau, dims=["bin", "k", "tau"], kx=kx, statistics="fermion")


@pytest.mark.parametrize("many", [False, True])
def test_a_job_file_with_a_missing_and_a_damaged_run(monkeypatch, many):
    monkeypatch.setattr(runs, "MANY", 2 if many else 64)
    Path("job.toml").write_text(JOB)
    Path("runs/U1/beta2/g.npz").write_bytes(b"PK\x03\x04")
    assert "U1/beta2/g.npz" in command("run job.toml --workers 1", status=1)
    store = slepdask.open_store("out.zarr")
    assert store.status.isel(k=0).values.tolist() == [[4, 1], [-1, 1]]
    assert store.multiplicity.values.tolist() == [1, 2, 1]
    assert_allclose((store.spectrum * store.omega_weight).sum("omega").sel(beta=4), [[1] * 3, [2] * 3], atol=0.02)


def test_the_local_function_of_each_run():
    assert "averaged over k" in command("info runs --stack U,beta --average k")
    options = "--method spm --samples 0 --omega-max 5 --omega-points 61 --workers 1"
    command(f"continue runs --stack U,beta --average k {options} -o out.zarr")
    assert slepdask.open_store("out.zarr").status.values.tolist() == [[1, 1], [-1, 1]]
    assert "only for --average symmetry" in command("info runs --stack U,beta --lattice chain", status=2)
