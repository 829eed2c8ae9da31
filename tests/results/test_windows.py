import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import slepdask
from slepdask.cli import main
from tests.matrices import BETA, TIMES, exact_data, levels, noisy_bins, unitary

pytestmark = pytest.mark.filterwarnings("ignore:omega_max = .* was chosen")  # so that the ends are open
WINDOWS = {"low": "-1:1", "beyond": (20, 30), "mean": lambda omega: np.tanh(omega)}
NAMES = ["window_weight", "window_std", "window_lower", "window_upper"]


@pytest.fixture(scope="module")
def matrix():
    bins = noisy_bins(exact_data(levels(unitary(3, 0, is_complex=True)[:2], [-1.8, 0.1, 1.6]), TIMES))
    labels = {"orbital": ["a", "b"], "orbital2": ["a", "b"], "tau": TIMES.points}
    return xr.DataArray(bins, labels, ("bin", *labels), attrs={"beta": BETA, "statistics": "fermion"})


@pytest.fixture(scope="module")
def store(run, matrix, tmp_path_factory):
    path = tmp_path_factory.mktemp("windows") / "matrix.zarr"
    run(matrix, method="maxent", store=path)
    return path


@pytest.mark.parametrize("sharp", [False, True])
def test_a_store_answers_as_a_job_with_those_windows_does(run, matrix, store, sharp):
    job = run(matrix, method="maxent", windows=WINDOWS, sharp_windows=sharp)
    found = slepdask.window_bounds(store, WINDOWS, sharp_windows=sharp)
    xr.testing.assert_allclose(found[NAMES], job[NAMES], rtol=1e-7, atol=1e-10)
    xr.testing.assert_equal(slepdask.window_bounds(job, WINDOWS).window_upper, job.window_upper)


def test_a_selection_from_a_plain_dataset_stays_lazy(store):
    one = slepdask.window_bounds(xr.open_zarr(store).sel(orbital="b", orbital2="a"), "-1:1")
    assert one.window_lower.chunks is not None
    xr.testing.assert_allclose(one.compute(), slepdask.window_bounds(store, ["-1:1"]).sel(orbital="b", orbital2="a"))


def test_what_cannot_be_answered_is_refused(store):
    dataset = slepdask.open_store(store)
    with pytest.raises(slepdask.InputError, match="continue the input again"):
        slepdask.window_bounds(dataset.drop_vars("fitting_set"), ["-1:1"])
    with pytest.raises(slepdask.InputError, match="but not omega"):
        slepdask.window_bounds(dataset.sel(omega=slice(-2, 2)), ["-1:1"])
    with pytest.raises(slepdask.InputError, match="no window"):
        slepdask.window_bounds(dataset, [])


def test_the_command_prints_a_row_for_each_series_and_window(store):
    result = CliRunner().invoke(main, ["bounds", str(store), "--window", "-1:1", "--window", "1:4"])
    heading, *rows = map(str.split, result.stdout.splitlines())
    assert (result.exit_code, len(rows)) == (0, 8)
    row = dict(zip(heading, rows[3], strict=True))
    assert [row[name] for name in ("orbital", "orbital2", "window", "verdict")] == ["a", "b", "1:4", "sound"]
    expected = slepdask.window_bounds(store, ["1:4"]).sel(orbital="a", orbital2="b")
    assert float(row["lower"]) == pytest.approx(expected.window_lower.item(), rel=1e-5)
    assert CliRunner().invoke(main, ["bounds", str(store), "--window", "2:1"]).exit_code == 2


def test_a_complex_matrix_reaches_the_store_and_what_is_derived_from_it(store):
    dataset = slepdask.open_store(store).load()
    samples = (dataset.spectrum_samples + 1j * dataset.spectrum_imag_samples).transpose(..., "orbital", "orbital2")
    assert np.linalg.eigvalsh(samples).min() > -1e-13
    assert abs(dataset.g_fit - dataset.g).max() < 5e-4

    vectors = unitary(3, 0, is_complex=True)[:2]
    first = slepdask.moments(dataset, [1]).squeeze("order")
    np.testing.assert_allclose(
        first.moment + 1j * first.moment_imag, vectors * [-1.8, 0.1, 1.6] @ vectors.conj().T, atol=0.01
    )
    green = slepdask.green_function(dataset)
    green = (green.green_real + 1j * green.green_imag).transpose("omega", ...).values
    spectrum = (dataset.spectrum + 1j * dataset.spectrum_imag).transpose("omega", ...)
    np.testing.assert_allclose((green.conj().mT - green) / (2j * np.pi), spectrum, atol=1e-12)
    resolved = slepdask.peak_positions(dataset).resolved.any("peak")
    np.testing.assert_array_equal(resolved, np.eye(2))
