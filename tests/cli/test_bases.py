import io
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from slepdask.basis import SlepianBasis
from slepdask.cli.bases import basis, nodes, paper
from slepdask.cli.common import Commands
from slepdask.results.paper import reproduce
from tests.basis.reference import REFERENCE
from tests.batch.test_bases import watched

MAIN = Commands(commands=[basis, nodes, paper])


def run(line):
    return CliRunner().invoke(MAIN, line.split(), catch_exceptions=False)


def job(name):
    """A job file as a command line."""
    settings = tomllib.loads((Path(__file__).parents[2] / "jobs" / name).read_text())
    task, _ = settings.pop("task"), settings.pop("relative_to")
    return " ".join(
        [task, *(f"--{k.replace('_', '-')} {','.join(map(str, np.ravel(v)))}" for k, v in settings.items())]
    )


def test_the_nodes_table_holds_every_digit():
    result = run("nodes --beta 10 --omega-max 4")
    expected = SlepianBasis(10, 4).nodes()
    table = np.loadtxt(io.StringIO(result.stdout))
    np.testing.assert_array_equal(table, np.c_[np.arange(len(expected)), expected.tau, expected.weights])
    assert f"{expected.error:.1e}" in result.stdout
    assert result.stderr == ""


def test_the_shannon_count_comes_with_a_warning():
    result = run("nodes --beta 2 --omega-max 20 --count shannon")
    np.testing.assert_allclose(
        np.loadtxt(io.StringIO(result.stdout))[:, 1] - 1, REFERENCE[20]["nodes"]["13"], atol=1e-10
    )
    assert result.stderr.startswith("warning: 13 points can leave an error of 1.1e+00")


def test_thermal_nodes_and_trotter_slices():
    assert len(np.loadtxt(io.StringIO(run("nodes --beta 100 --omega-max 4 --thermal").stdout))) < 60
    table = np.loadtxt(io.StringIO(run("nodes --beta 8 --omega-max 10 --dtau 0.1 --count 20").stdout))
    assert len(set(table[:, 0])) == 20
    np.testing.assert_allclose(table[:, 1], 0.1 * table[:, 0])
    assert "do not use the weights" in run("nodes --beta 100 --omega-max 50 --dtau 0.125").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nodes --beta nan --omega-max 1", "above 0"),
        ("nodes --beta 1e4 --omega-max 2", "limit of 10000"),
        ("nodes --beta 1 --omega-max 2 --count few", "'shannon'"),
        ("nodes --beta 1 --omega-max 2 --dtau 0.3", "does not divide"),
        ("basis --beta 1,x --omega-max 2 -o out", "'x' is not a number"),
        ("basis --beta 1:2:0 --omega-max 2 -o out", "COUNT from 2"),
        ("basis --beta 1,-1 --omega-max 2 -o out", "above 0"),
        ("basis --pairs 1:2,3 -o out", "'3' is not BETA:OMEGA_MAX"),
        ("basis --beta 1 -o out", "or --pairs"),
        ("paper --c 1000", "between 1 and 200"),
    ],
)
def test_bad_input_ends_with_one_line_and_no_output(line, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run(line)
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert message in result.stderr
    assert not any(tmp_path.iterdir())


def test_the_sweep_job_exits_1_until_every_pair_is_done(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = f"{job('basis_sweep.toml')} --scheduler {client.scheduler.address}"
    with watched(client, fail_at=40):
        result = run(line)
    assert result.exit_code == 1
    assert "12 done, 3 failed" in result.stdout
    result = run(line)
    assert result.exit_code == 0
    assert "15 done" in result.stdout


def test_ranges_give_labels_that_can_be_typed(client, tmp_path):
    run(f"basis --beta 0.1:0.4:4,7 --omega-max 3 -o {tmp_path} --scheduler {client.scheduler.address}")
    assert xr.open_zarr(tmp_path).beta.values.tolist() == [0.1, 0.2, 0.3, 0.4, 7]


@pytest.mark.slow
def test_the_paper_job_writes_both_figures_and_the_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run(job("paper.toml"))
    log_mu = [mode["log_abs_mu"] for mode in REFERENCE[20]["modes"]]
    fall = (log_mu[0] - log_mu[13]) / np.log(10)
    assert fall > 7
    for text in ("N_c = 12.73", f"{fall:.2f} orders", "compression of 15.5"):
        assert text in result.stdout
    assert Path("paper/numbers.txt").read_text() == result.stdout
    assert all(Path(f"paper/{name}.png").read_bytes().startswith(b"\x89PNG") for name in ("eigenvalues", "sampling"))


def test_the_shannon_count_serves_four_peaks_as_in_the_paper_but_not_a_metal():
    error = reproduce()["error"]
    peaks, metal = error.sel(case="four peaks"), error.sel(case="metal")
    assert peaks.sel(count=slice(10)).min() > 1e-2
    assert 1e-3 < peaks.sel(count=13) < 1e-2  # the paper, with other peaks: 3.4e-3
    assert 1e-4 < peaks.sel(count=16) < 1e-3  # 6.4e-4
    assert metal.sel(count=13) > 0.1
    assert metal.sel(count=SlepianBasis(2, 20).size) < 1e-12
