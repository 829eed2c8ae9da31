"""What a report's file holds. tests/browser.py tries the page in a browser."""

import base64
import json
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest

import slepdask
from slepdask.continuation.flags import Flag
from slepdask.results import report
from slepdask.results.report import spectra as gathering
from slepdask.results.report.packing import LEVELS, packed


@pytest.fixture(autouse=True)
def no_plotly(monkeypatch):
    """Its script is most of the file, and none of these tests' concern."""
    monkeypatch.setattr(report, "_plotly", lambda: "")


def unpacked(text, count=1):
    rows = np.frombuffer(base64.b64decode(text), np.uint8).reshape(count, -1)
    sizes, levels = rows[:, :4].copy().view("<f4"), rows[:, 4:].copy().view("<i2").astype(float)
    return np.where(levels < -LEVELS, np.nan, sizes * levels * abs(levels) / LEVELS**2).squeeze()


def blocks(path):
    found = re.findall(r'<script type="application/json" id="([\w-]+)">(.*?)</script>', Path(path).read_text())
    return {name: json.loads(text) for name, text in found}


def test_packing_keeps_weak_features_beside_a_spike():
    curves = np.array([[1e4, 1.0, -0.5, np.nan], [0, 0, 0, 0]])
    np.testing.assert_allclose(unpacked(packed(curves), 2), curves, rtol=5e-3)


def test_the_page_holds_the_stores_numbers_and_replaces_only_a_report(labelled_store, labelled, command):
    for _ in range(2):
        command(f"report {labelled_store} -o new/a.html")
    found, one = blocks("new/a.html"), labelled.isel(k=3)
    details = found["details-3"]
    np.testing.assert_allclose(
        unpacked(details["curves"][0]["values"]), one.spectrum, atol=4e-5 * one.spectrum.max().item()
    )
    residuals = (one.g - one.g_fit) / one.g_error
    np.testing.assert_allclose(unpacked(details["fit"]["parts"][0]["residual"]), residuals, atol=1e-3)
    np.testing.assert_allclose(
        details["windows"][1], one[["window_weight", "window_lower", "window_upper"]].to_array().T, rtol=1e-6
    )
    assert found["data"]["dims"][0]["labels"] == labelled.k.values.tolist()
    Path("mine.html").write_text("<p>my notes")
    assert "--overwrite" in command(f"report {labelled_store} -o mine.html", 2)
    assert Path("mine.html").read_text() == "<p>my notes"
    assert "name the report .html" in command(f"report {labelled_store} -o a.pdf", 2)


def test_a_large_store_keeps_every_verdict_and_the_details_of_the_worst(labelled, monkeypatch, tmp_path):
    monkeypatch.setattr(gathering, "MOST_ROOM", 1.5e5)
    many = labelled.isel(k=np.arange(300) % 5).assign_coords(k=np.arange(300)).copy(deep=True)
    many["verdict"][:], many["warnings"][:] = 1, 0
    many["verdict"][[17, 299]], many["warnings"][[17, 299]] = [2, 3], [Flag.HEAVY_TAILS, Flag.POOR_FIT]
    report.write_report(many, tmp_path / "a.html", title="many")
    found, text = blocks(tmp_path / "a.html"), (tmp_path / "a.html").read_text()
    assert [found["data"]["words"][i] for i in found["data"]["verdicts"]].count("sound") == 298
    assert {"details-17", "details-299"} < found.keys()
    assert f"of {301 - len(found)} of the 300 series, all of them sound" in text
    outlines = unpacked(re.search(r'id="outlines">(.*?)<', text)[1], 900)[::3]
    weights = outlines @ np.diff(found["data"]["outline"]["edges"])
    np.testing.assert_allclose(weights, many.spectrum @ many.omega_weight, rtol=1e-3)


@pytest.mark.parametrize("archive", ["format1", "format2"])
def test_stores_of_earlier_releases_are_reported(archive, tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "store" / f"{archive}.tar.xz") as stores:
        stores.extractall(tmp_path, filter="data")
    for path in tmp_path.glob("*.zarr"):
        report.write_report(store := slepdask.open_store(path), tmp_path / "a.html", title=path.name)
        assert len(blocks(tmp_path / "a.html")) == 1 + (store.status == 1).sum()


@pytest.mark.filterwarnings("ignore::slepdask.SlepdaskWarning")
def test_the_command_and_its_warnings_are_repeated_also_of_a_sweep_and_of_a_selection(g, command):
    np.save("bins.npy", g.isel(k=0).values)
    job = "continue bins.npy --dims bin,tau --grid with-beta --statistics fermion --samples 0 --method spm --workers 1"
    for beta in (10, 12):
        assert "was chosen from the data" in command(f"{job} --beta {beta} -o sweep/beta{beta}.zarr")
    for store in ("sweep/beta10.zarr", "sweep --select beta=10"):
        command(f"report {store} -o a.html")
        for text in (command(f"info {store}"), Path("a.html").read_text()):
            assert "--beta 10" in text
            assert "was chosen from the data" in text
