import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.image import imread

import slepdask
from slepdask.cli import main

JOBS = Path(__file__).parents[2] / "jobs"
LABELS = ["=1+1", "1/2", "Γ x", "Mar1", "up"]
QUICK = "--method spm --samples 6 --omega-points 61"


@pytest.fixture
def command(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(line, status=0):
        words = shlex.split(line)
        cluster = ["--scheduler", client.scheduler.address] if words[0] in ("continue", "run") else []
        result = CliRunner().invoke(main, words + cluster, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture(scope="module")
def store(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("labelled") / "a.zarr"
    run(slepdask.synthetic_ensemble(momenta=5, error=1e-3).assign_coords(k=LABELS), store=path, windows=["-5:0"])
    return path


def save(g):
    np.savez("g.npz", g=g.values, tau=g.tau, beta=10, omega_max=5, statistics="fermion")


def test_continue_passes_its_options_on(command, g):
    save(g)
    np.savetxt("grid.dat", np.linspace(-5, 5, 41))
    np.savetxt("model.dat", [[-5, 1], [5, 2]])
    result = command(
        "continue g.npz -o a.zarr --method maxent --regularization 30 --samples 5 --seed 3 --window -5:-1 --window 0:5 "
        "--norm 1 --omega-grid grid.dat --default-model model.dat --rebin 2 --no-even --no-keep-samples"
    )
    store = xr.open_zarr("a.zarr").compute()
    assert "3 of 3 series done" in result.stdout
    assert "%" not in result.stderr  # no bar goes into a log
    assert store.window.values.tolist() == ["-5:-1", "0:5"]
    assert (store.regularization == 30).all()
    assert (store.sizes["omega"], store.attrs["seed"], "spectrum_samples" in store) == (41, 3, False)
    np.testing.assert_allclose(store.spectrum @ store.omega_weight, 1, atol=1e-6)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("continue missing.npz -o a.zarr", "missing.npz"),
        ("continue -o a.zarr", "INPUT"),
        ("continue g.npz -o a.zarr --moment 1:2", "N=VALUE"),
        ("continue g.npz -o a.zarr --omega-max -1", "--omega-max -1"),
        ("continue g.npz -o a.zarr --figure a.doc", ".png"),
        ("continue g.npz -o g.npz --overwrite", "left alone"),
        ("plot g.npz -o a.png", "not a slepdask store"),
        ("export nothing -o a.dat", "does not exist"),
        ("run nothing.toml", "nothing.toml"),
    ],
)
def test_bad_input_is_one_line_and_status_two(command, g, line, message):
    save(g)
    result = command(line, 2)
    assert message in result.stderr
    assert (result.stdout, result.stderr.count("\n"), Path("a.zarr").exists()) == ("", 1, False)


def test_a_failed_series_is_status_one(command, g):
    g[:, 2] = 0
    save(g)
    assert "all zero" in command(f"continue g.npz -o a.zarr {QUICK} --figure a.png", 1).stderr
    assert "unusable data" in command("info a.zarr").stdout


def test_a_job_file_equals_its_command(command, g):
    save(g)
    Path("job.toml").write_text(
        'input = "g.npz"\noutput = "a.zarr"\nmethod = "spm"\nsamples = 6\nomega_points = 61\n'
        'window = ["-1:0", [0, 2]]\neven = false\n'
    )
    command("run job.toml")
    command(f"continue g.npz -o b.zarr {QUICK} --window -1:0 --window 0:2 --no-even")
    xr.testing.assert_identical(xr.open_zarr("a.zarr").compute(), xr.open_zarr("b.zarr").compute())
    for text, message in ("sample = 3", "did you mean 'samples'"), ("samples =", "line 1"), ('task = "x"', "task"):
        Path("job.toml").write_text(text + "\n")
        assert message in command("run job.toml", 2).stderr


def test_the_quickstart_recovers_its_synthetic_spectrum(command):
    command(f"run {JOBS / 'quickstart.toml'}")
    store = xr.open_zarr("quickstart.zarr").compute()
    truth = slepdask.synthetic.synthetic_spectrum(store.k.values, store.omega.values)
    assert (abs(store.spectrum - truth) @ store.omega_weight).mean() < 0.08
    assert imread("quickstart.png").std() > 0.1


def test_info_shows_inputs_and_stores(command, g, store):
    save(g)
    assert "24" in command("info g.npz").stdout
    plain, details = (command(f"info {store} {flag}").stdout for flag in ("", "--details"))
    assert plain.startswith("verdict: ")
    assert all(word in plain for word in ("chi2/dof", "-5:0", "Γ x"))
    assert ("above noise" in plain, "above noise" in details) == (False, True)


def test_a_doubt_follows_the_verdict_with_its_cure_within_the_width(command, g):
    save(g)
    for line in (f"continue g.npz -o a.zarr {QUICK} --omega-max 0.5", "info a.zarr"):
        lines = command(line).output.splitlines()
        assert lines[0] == "verdict: 3 unreliable"
        assert "raise --omega-max" in " ".join(" ".join(lines).split())
        assert max(map(len, lines)) <= 100


def test_files_that_the_option_calls_resampled_are_not_joined_in_silence(command, g):
    for seed in range(2):
        np.savez(f"seed{seed}.npz", g=g.values[seed::2], tau=g.tau, beta=10, omega_max=5, statistics="fermion")
    line = "continue -o a.zarr --dry-run seed0.npz "
    assert "jackknife means of 2 files" in command(line + "seed1.npz --ensemble jackknife").stderr
    assert "means of" not in command(line + "seed1.npz").stderr + command(line + "--ensemble jackknife").stderr
    with pytest.warns(slepdask.SlepdaskWarning, match="bootstrap means of 2 files"):
        slepdask.plan_ensemble(slepdask.read(["seed0.npz", "seed1.npz"]), ensemble="bootstrap")


def test_a_moment_with_two_values_gets_a_warning(command, g):
    save(g)
    line = "continue g.npz -o a.zarr --dry-run --moment 1=0.5 --moment 2=4 --moment "
    assert "--moment 1 is given as 0.5 and 0, and 0 is used" in command(line + "1=0").stderr
    assert "--moment" not in command(line + "1=0.50").stderr
