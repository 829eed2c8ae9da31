import re
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import slepdask
from slepdask.continuation.flags import Flag, advice
from slepdask.continuation.status import Status
from slepdask.results import summary
from slepdask.results.complaints import complaints
from slepdask.results.summary import describe_spectra
from slepdask.terminal import WIDTH, table

STORES = Path(__file__).parents[1] / "store"


@pytest.fixture(scope="module")
def spectra():
    """One sound series with two clear peaks."""
    g = slepdask.synthetic_ensemble(momenta=3, bins=100).isel(k=1, drop=True)
    return slepdask.continue_ensemble(
        g, method="maxent", samples=2, omega_points=101, workers=1, windows=["-5:0", "0:5"]
    )


def repeated(spectra, count, changes):
    """So many copies along k, some with other values. Large variables take no memory."""
    many = spectra.expand_dims(k=count).assign_coords(k=np.arange(count))
    many = many.assign({name: many[name].copy() for name in ("status", "verdict", "warnings", "chi2")})
    many["message"] = many.message.astype(object)
    for k, values in changes.items():
        for name, value in values.items():
            many[name][k] = value
    return many


def rows(text):
    return {line.split()[0]: line.split()[1:] for line in text.split("\n\n")[1].splitlines() if line.startswith("k=")}


def test_the_verdict_comes_first_and_the_numbers_are_the_stores(spectra):
    head, results, windows = (part.splitlines() for part in describe_spectra(spectra).split("\n\n"))
    assert head[0] == "verdict: sound (the bounds can be quoted)"
    assert results[0].split() == ["verdict", "weight", "chi2/dof", "peaks"]
    _, weight, fit, *peaks = results[1].replace(",", "").split()
    assert float(weight) == pytest.approx(np.trapezoid(spectra.spectrum, spectra.omega), abs=1e-4)
    assert float(fit) == pytest.approx(float(spectra.chi2 / spectra.dof), abs=0.005)
    truth = slepdask.synthetic.synthetic_spectrum(np.array([np.pi / 2]), omega := np.linspace(0, 5, 501))[0]
    assert list(map(float, peaks)) == pytest.approx([-omega[truth.argmax()], omega[truth.argmax()]], abs=0.15)
    expected = np.column_stack([spectra.window_weight, spectra.window_lower, spectra.window_upper]).ravel()
    assert list(map(float, re.findall(r"[\d.]+", windows[2]))) == pytest.approx(expected, abs=1e-4)


def test_peaks_that_are_not_resolved_are_marked(spectra):
    assert "~" not in describe_spectra(spectra)
    split = spectra.spectrum * (1 - 0.5 * (spectra.omega == spectra.spectrum.sel(omega=slice(0, 5)).idxmax()))
    text = describe_spectra(spectra.assign(spectrum=split))  # a dip of one grid point, which no data could show
    assert re.search(r" -[\d.]+, [\d.]+ ~ [\d.]+\n~ joins", text)


def test_no_peaks_are_named_off_the_diagonal_of_a_matrix(spectra):
    lines = describe_spectra(spectra.expand_dims(orbital=2, orbital2=2)).split("\n\n")[1].splitlines()
    assert [len(line.split()) for line in lines[1:]] == [7, 5, 5, 7]


def test_solver_details_are_shown_only_on_request(spectra):
    for word in ("regularization", "above noise", "rank", "maxent", "G = integral"):
        assert word not in describe_spectra(spectra)
        assert word in describe_spectra(spectra, details=True)


def test_of_many_series_the_worst_are_shown_with_their_likeliest_cause(spectra):
    changes = {
        70_000: {"verdict": 3, "warnings": Flag.POOR_FIT | Flag.REPEATED_BINS},
        80_000: {"verdict": 2, "warnings": Flag.HEAVY_TAILS | Flag.ASSUMED_EVEN},
        90_000: {"verdict": 3, "status": Status.UNUSABLE_DATA, "chi2": np.nan, "message": "it is all zero"},
        0: {"verdict": 0, "status": Status.PENDING, "chi2": np.nan},
    }
    many = repeated(spectra, 100_000, changes)
    text = describe_spectra(many, details=True)
    assert text.splitlines()[:3] == [
        "verdict: 99996 sound, 1 doubtful, 1 unreliable, 1 failed, 1 pending",
        "  unreliable: repeated bins in k=70000",
        "  doubtful: heavy tails in k=80000",
    ]
    shown = {name: row[0] for name, row in rows(text).items()}
    assert len(shown) == summary.SERIES_SHOWN
    assert [shown[f"k={k}"] for k in (1, 70_000, 80_000, 90_000)] == ["sound", "unreliable", "doubtful", "failed"]
    assert "failed: k=90000: it is all zero" in text
    assert max(map(len, text.splitlines())) <= WIDTH
    cures = [line for line in complaints(many) if line.startswith("k=70000")]
    assert cures == [f"k=70000: {advice(flag)}" for flag in (Flag.REPEATED_BINS, Flag.POOR_FIT)]


@pytest.mark.parametrize("archive", ["format1", "format2"])
def test_stores_of_earlier_releases_are_described(archive, tmp_path):
    with tarfile.open(STORES / f"{archive}.tar.xz") as packed:
        packed.extractall(tmp_path, filter="data")
    stores = [slepdask.open_store(path) for path in tmp_path.glob("*.zarr")]
    stores = [store for store in stores if "spectrum" in store]
    assert stores
    for store in stores:
        text = describe_spectra(store, details=True)
        assert text.startswith("verdict: ")
        assert f"{(store.status == Status.DONE).sum().item()} of {store.status.size} series done" in text
        weights = xr.dot(store.spectrum, store.omega_weight).values.ravel()
        assert all(f"{weight:.4f}" in text for weight in weights[abs(weights) > 1e-3])


def test_a_wide_table_goes_on_below_and_loses_no_column():
    columns = {f"column{i}": str(i) * 20 for i in range(9)}
    lines = table(["a" * 70 + "z", "b"], [columns, {}]).splitlines()
    assert max(map(len, lines)) <= WIDTH
    assert [cell for line in lines if line.startswith("a") for cell in line.split()[1:]] == list(columns.values())
    assert lines[1].split()[0].endswith("z")


def test_momenta_are_listed_and_missing_series_are_neither_pending_nor_failed(spectra):
    many = repeated(spectra, 3, {1: {"verdict": -1, "status": Status.MISSING, "chi2": np.nan}})
    text = describe_spectra(many.assign_coords(kx=("k", [0, 1, -np.pi / 2]), ky=("k", [np.pi, 1, 0.25])))
    assert text.startswith("verdict: 2 sound\nspectra: 2 of 2 series done (k: 3; 1 of these combinations are missing)")
    assert {name: row[:3] for name, row in rows(text).items()} == {
        "k=0": ["0,", "pi", "sound"],
        "k=2": ["-pi/2,", "0.25", "sound"],
    }
