import re

import numpy as np
import pandas as pd
import pytest

from slepdask import InputError, SlepdaskWarning, window_bounds
from slepdask.results.export import export
from slepdask.results.selection import selected
from tests.results.models import spectra_dataset

KX, KY = np.pi * np.array([[0, 0.5, 1, 0, 0.5, 1], [0, 0, 0, 2 / 3, 2 / 3, 2 / 3]]).round(8)
SPECTRA = spectra_dataset(np.arange(12).reshape(6, 2) / 2, ["k", "site"], kx=("k", KX), ky=("k", KY), site=["a,b", "c"])


@pytest.mark.parametrize(
    ("choices", "k"),
    [
        (["k=4"], 4),
        (["k=4,1"], [4, 1]),
        (["k=4", "k=1", "k=4"], [4, 1]),
        (["kx=pi"], [2, 5]),
        (["kx=3.14", "ky=2pi/3"], 5),
        (["kx=1.5708,0", "ky=0"], [1, 0]),
    ],
)
def test_series_are_chosen_by_label_or_momentum(choices, k):
    assert selected(SPECTRA, choices).k.values.tolist() == k


def test_a_label_may_hold_a_comma():
    assert selected(SPECTRA, ["site=a,b"]).site == "a,b"


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        (["kx=3"], "kx is one of 0, 1.5708, 3.14159"),
        (["kx=inf"], "kx is one of"),
        (["k=1,9"], "k is one of"),
        (["kz=0"], "run over k, site, kx, ky"),
        (["k=0", "kx=pi"], "no series has all"),
    ],
)
def test_a_choice_that_matches_nothing_is_refused(choices, cause):
    with pytest.raises(InputError, match=cause):
        selected(SPECTRA, choices)


def judged(verdicts):
    """Series along k and site. The verdict 4 stands for one that failed."""
    verdicts = np.array(verdicts)
    spectra = SPECTRA.copy(deep=True).assign_attrs(slepdask_store="spectra", kernel="G = integral over omega")
    spectra["verdict"][:], spectra["status"][:] = verdicts.clip(max=3), np.where(verdicts == 4, 4, verdicts.clip(max=1))
    return spectra


MIXED = judged([[1, 2], [1, 1], [2, 1], [3, 4], [0, -1], [1, 2]])


@pytest.mark.parametrize(
    ("choices", "places"),
    [
        (["verdict=doubtful"], [(0, "c"), (2, "a,b"), (5, "c")]),
        (["verdict=unreliable"], [(3, "a,b")]),
        (["verdict=failed, pending"], [(3, "c"), (4, "a,b")]),
        (["verdict=unreliable", "kx=0", "verdict=doubtful"], [(0, "c"), (3, "a,b")]),
    ],
)
def test_a_table_holds_the_series_of_a_verdict_and_no_others(choices, places, tmp_path):
    chosen = selected(MIXED, choices)
    with pytest.warns(SlepdaskWarning, match=f"^{len(places)} series"):
        export(chosen, tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv").groupby(["k", "site"])["spectrum"]
    assert list(table.groups) == places
    for (k, site), values in table:
        np.testing.assert_allclose(values, MIXED.spectrum.sel(k=k, site=site), atol=1e-15)
    assert chosen.spectrum.notnull().any("omega").sum() == len(places)


@pytest.mark.parametrize(
    ("choices", "cause"),
    [(["verdict=good"], "one of sound, doubtful"), (["k=1", "verdict=doubtful"], "no series is doubtful; .* 2 sound")],
)
def test_a_verdict_that_no_series_has_is_refused(choices, cause):
    with pytest.raises(InputError, match=cause):
        selected(MIXED, choices)


@pytest.mark.filterwarnings("ignore::slepdask.SlepdaskWarning")
def test_the_commands_take_a_verdict(run, g, command):
    bins = g.expand_dims(site=["a", "b"]).copy()
    for site, k in ("a", 2), ("b", 0):
        bins.loc[{"site": site, "k": k}][{"bin": 7}] *= 1.5
    store = run(bins, store="a.zarr", samples=0)
    assert (store.verdict == 2).transpose("site", "k").values.tolist() == [[False, False, True], [True, False, False]]
    text = command("info a.zarr --select verdict=doubtful")
    assert text.startswith("selected: 2 of 6 series verdict: 2 doubtful")
    assert set(re.findall(r"site=\w, k=\d", text)) == {"site=a, k=2", "site=b, k=0"}
    rows = re.findall(r"(\w) (\d) -5:0 (\S+)", command("bounds a.zarr --window -5:0 --select verdict=doubtful"))
    assert [row[:2] for row in rows] == [("a", "2"), ("b", "0")]
    assert float(rows[1][2]) == pytest.approx(window_bounds("a.zarr", ["-5:0"]).window_weight[1, 0].item(), rel=1e-5)
    command("export a.zarr --select verdict=doubtful --quantity diagnostics -o a.csv")
    table = pd.read_csv("a.csv")
    assert table[["verdict", "verdict_text", "status_text"]].values.tolist() == [[2, "doubtful", "done"]] * 2
    assert table["warnings_text"].str.startswith("outlier bins").all()
