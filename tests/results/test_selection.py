import numpy as np
import pytest

from slepdask import InputError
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
