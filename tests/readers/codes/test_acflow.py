"""ACFlow's data and its ac.toml."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from slepdask.errors import InputError
from slepdask.readers import read
from tests.readers.samples import BETA, FREQUENCIES, lines, write

GIW = 1 / (1j * FREQUENCIES - 0.7)


def test_acflow_parameter_file(tmp_path):
    write(tmp_path / "ac.toml", '[BASE]\nfinput = "chi.data"\nktype  = "bsymm"\ngrid = "bfreq"\nbeta = 4.0\n')
    nu = 2 * np.pi * np.arange(8) / BETA
    g = read(write(tmp_path / "chi.data", lines((w, -1 / (1 + w**2), 1e-4) for w in nu)))
    assert (g.format, g.beta, g.statistics, g.parts, g.even) == ("acflow", BETA, "boson", "real", True)
    assert_array_equal(g, -1 / (1 + nu**2))


def four_columns(folder, more=""):
    write(folder / "ac.toml", f'[BASE]\nfinput = "giw.data"\nktype = "fermi"\ngrid = "ffreq"\nbeta = 4.0\n{more}\n')
    return write(folder / "giw.data", lines(zip(FREQUENCIES, GIW.real, GIW.imag, FREQUENCIES / 100, strict=True)))


@pytest.mark.parametrize("size", [12, 5])
def test_four_columns_as_far_as_ngrid(tmp_path, size):
    g = read(four_columns(tmp_path, f"ngrid = {size}\noffdiag = false"))
    assert_array_equal(g, GIW[:size])
    assert_array_equal(g.error, FREQUENCIES[:size] / 100)


@pytest.mark.parametrize("more", ["offdiag = true", "ngrid = 13", "ngrid = 0", "ktype = other", "grid = other"])
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, more):
    with pytest.raises(InputError, match=f"ac.toml has {more}"):
        read(four_columns(tmp_path, more))
