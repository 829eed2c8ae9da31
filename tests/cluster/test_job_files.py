import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import slepdask
from slepdask.cli import main
from slepdask.cli.inputs import GRIDS as GRID_WORDS
from slepdask.readers.slices import GRIDS

QUICK = 'method = "spm"\nsamples = 2\nomega_points = 31\n'


@pytest.fixture
def run(client, tmp_path, monkeypatch):
    """`slepdask run` from outside the job's folder."""
    monkeypatch.chdir(tmp_path)

    def invoke(line, status=0, text=None):
        if text is not None:
            Path("work/job.toml").write_text(text)
        cluster = [] if "--dry-run" in line else ["--scheduler", client.scheduler.address]
        result = CliRunner().invoke(main, ["run", *shlex.split(line), *cluster], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


def test_each_example_has_a_test(folder):
    tests = "".join(file.read_text() for file in Path(__file__).parents[1].rglob("test_*.py"))
    assert [job.name for job in folder.glob("*.toml") if job.name not in tests] == []


def test_the_temperature_campaign(run, folder):
    g = slepdask.synthetic_ensemble(momenta=2, bins=12, error=1e-3)
    for beta in (5, 10):  # halving tau doubles every frequency, so the warmer run has half the range of k
        (folder / f"runs/beta{beta}").mkdir(parents=True)
        table = g.assign_coords(tau=g.tau * beta / 10).to_series().reset_index()
        np.savetxt(folder / f"runs/beta{beta}/bins.dat", table.to_numpy())
    run("work/temperatures.toml")
    assert [xr.open_zarr(folder / f"spectra/beta{beta}.zarr").attrs["beta"] for beta in (5, 10)] == [5, 10]


@pytest.mark.slow
def test_the_sweep_over_methods_and_ranges(run, folder):
    planned = run("work/methods.toml --dry-run").stdout
    assert not (folder / "methods").exists()
    run("work/methods.toml")
    store = slepdask.open_store(folder / "methods/method=spm,omega_max=8.zarr")
    assert (store.attrs["settings"]["method"], store.omega.max()) == ("spm", 8)
    files = [file for file in (folder / "methods").rglob("*") if file.is_file()]
    total = dict(line.split("  ", 1) for line in planned.partition("in all\n")[2].splitlines())
    assert (int(total["files"]), int(total["tasks"])) == (len(files), 18)
    assert float(total["store size"].split()[1]) == pytest.approx(sum(f.stat().st_size for f in files) / 1e6, rel=0.1)
    assert CliRunner().invoke(main, ["info", "work/methods"]).stdout.count("3 of 3 series done") == 6


@pytest.mark.slow
def test_the_lambda_scan(run, folder):
    run("work/lambda_scan.toml")
    assert (xr.open_zarr(folder / "lambda/100.zarr").regularization == 100).all()
    assert (folder / "lambda/1.png").exists()


def test_a_dry_run_of_bases_counts_the_files(run, folder):
    planned = run("work/basis_sweep.toml --dry-run").stdout
    run("work/basis_sweep.toml")
    assert f"files            {sum(file.is_file() for file in Path('bases.zarr').rglob('*'))}\n" in planned


def test_a_dry_run_shows_the_batch_script(run, folder):
    assert "#SBATCH -t 00:30:00" in run("work/slurm.toml --dry-run").stdout


def test_paths_start_from_the_file(run, folder):
    np.savetxt(folder / "grid.dat", np.linspace(-5, 5, 21))
    text = 'input = "b*.npz"\nomega_grid = "grid.dat"\ndefault_model = "flat"\nsamples = 2\noutput = "a.zarr"\n'
    assert "relative_to" not in run("work/job.toml", text=text).stderr
    run("work/job.toml -o b.zarr")
    assert [xr.open_zarr(path).sizes["omega"] for path in (folder / "a.zarr", "b.zarr")] == [21, 21]
    assert set(GRID_WORDS) == set(GRIDS)


def test_a_tilde_is_the_home_folder(run, folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder))
    text = 'task = "basis"\nbeta = 1\nomega_max = 1\noutput = "~/b.zarr"\n'
    assert run("work/job.toml --dry-run", text=text).stdout.startswith(f"{folder}/b.zarr\n")


def test_of_two_spellings_of_a_key_the_last_counts(run, folder):
    text = 'task = "basis"\nbeta = 1\nomega_max = 3\nomega-max = 4\noutput = "b.zarr"\nrelative_to = "file"\n'
    assert "omega_max is given twice" in run("work/job.toml", text=text).stderr
    assert xr.open_zarr(folder / "b.zarr").omega_max.item() == 4
    text += '[cluster]\nkind = "slurm"\nworkers = 1\nlog-directory = "first"\nlog_directory = "last"\n'
    result = run("work/job.toml --dry-run", text=text)
    assert "log_directory is given twice" in result.stderr
    assert "work/last/" in result.stdout


def test_a_job_file_of_version_0_1_keeps_its_working_directory(run, folder):
    text = QUICK + 'input = "work/bins.npz"\noutput = "a.zarr"\n'
    assert 'add relative_to = "file"' in run("work/job.toml", text=text).stderr
    run("work/job.toml", text='task = "basis"\nbeta = 1\nomega_max = 1\noutput = "b.zarr"\n')
    run("work/job.toml", text='task = "basis"\nbeta = 1\nomega_max = 1\noutput = "c.zarr"\nrelative_to = "file"\n')
    assert sorted(map(str, Path().glob("**/*.zarr"))) == ["a.zarr", "b.zarr", "work/c.zarr"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("omega_mx = 3", "unknown key 'omega_mx'; did you mean 'omega_max'?"),
        ("[clustre]\nworkers = 3", "did you mean 'cluster'?"),
        ("[cluster]\nwrkers = 3", "did you mean 'workers'?"),
        ("[sweep]\nmethods = ['spm']", "did you mean 'method'?"),
        ("[sweep]\nmethod = 'spm'", "is a list"),
        ("seed = 1\n[sweep]\nseed = [2]", "both set and swept"),
        ("[sweep]\nseed = [2, 2]", "the same output"),
        ("figure = 'a.png'\n[sweep]\nseed = [1, 2]", "the same figure"),
        ("figure = '{sed}.png'\n[sweep]\nseed = [1, 2]", "did you mean 'seed'?"),
        ("[sweep]\nomega_max = [5, -1]", "--omega-max -1"),  # before the first run
        ("[sweep]\nmethod = ['spm', 'magic']", "'magic' is not one of"),
        (f"[sweep]\nseed = {list(range(200))}\nrebin = {list(range(200))}", "too many runs in a sweep"),
        ("relative_to = 'home'", "relative_to is"),
        ("samples = 1000000000000", "too many replicates of a series"),
        ("samples = 10000000\nblock_size = 10000000", "too many bytes in a block"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_are_named_and_nothing_is_written(run, folder, text, message):
    assert message in run("work/job.toml", 2, 'input = "bins.npz"\noutput = "out"\n' + text).stderr
    assert not (folder / "out").exists()
