"""What `slepdask info` says of an input."""

import h5py
import numpy as np

from slepdask.readers import describe, read
from tests.readers.samples import BETA, TAU, noisy, pole


def test_an_archive_lists_what_else_it_holds_within_100_columns(tmp_path):
    others = [f"measurements/a_long_name_of_a_quantity_{n}" for n in range(9)]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(dict.fromkeys(["g", *others], noisy(np.broadcast_to(pole(), (30, 21)))), tau=TAU, beta=BETA)
        file.update(kx=np.linspace(-1, 1, 30) / 3, reciprocal_vectors=[[2.5]])
    summary = describe(read(tmp_path / "a.h5"))
    assert max(map(len, summary.splitlines())) <= 100
    words = " ".join(summary.split())
    assert f"also holds {', '.join(others)}; choose with --dataset" in words
    assert "kx -0.333333, " in words
    assert "reciprocal (2.5)" in words
