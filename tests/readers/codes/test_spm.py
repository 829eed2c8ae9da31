"""SpM's samples and its param.in."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from slepdask.errors import InputError
from slepdask.readers import read
from tests.readers.samples import BETA, TAU, lines, noisy, pole, write


def test_spm_third_column_is_no_error(tmp_path):
    values = -noisy(pole())[0]
    g = read(write(tmp_path / "G", "#beta=4\n#omega_max=3\n" + lines(zip(TAU / BETA, values, -pole(), strict=True))))
    assert_array_equal([g.tau, g], [TAU, values])
    assert (g.format, g.omega_max, g.statistics) == ("spm", 3, "fermion")
    assert "error" not in g.coords


def test_spm_parameter_file(tmp_path):
    write(tmp_path / "param.in", 'statistics="boson"\nbeta=4  # not 5\nfilein_G="G.in"\ncolumn=0\n')
    g = read(write(tmp_path / "G.in", lines(pole()[:, None])))
    assert_array_equal([g.tau, g], [TAU, pole()])
    assert g.statistics == "boson"


def with_parameters(folder, more):
    write(folder / "param.in", f'statistics="fermion"\nbeta=4\nfilein_G="G.in"\ncolumn=1\n{more}\n')
    write(folder / "sigma.in", lines(zip(1 + TAU, 2 + TAU, strict=True)))
    return write(folder / "G.in", lines(zip(TAU / BETA, -pole(), 3 + TAU, strict=True)))


@pytest.mark.parametrize(
    ("more", "error"),
    [
        ("column_sigma=2", 3 + TAU),
        ('column_sigma=0\nfilein_G_sigma="sigma.in"', 1 + TAU),
        ("column_sigma=2\nG_sigma=1e-3", np.full(21, 1e-3)),
        ("column_sigma=2\nG_sigma=Inf", 3 + TAU),
    ],
)
def test_the_errors_are_where_the_parameters_say(tmp_path, more, error):
    assert_array_equal(read(with_parameters(tmp_path, more)).error, error)


@pytest.mark.parametrize(("lowest", "stated"), [(-10, -10), (0, 0), (-4, None)])
def test_the_range_of_frequencies(tmp_path, lowest, stated):
    g = read(with_parameters(tmp_path, f"omegamin={lowest}\nomegamax=4"))
    assert (g.attrs.get("omega_min"), g.omega_max) == (stated, 4)


@pytest.mark.parametrize("more", ["column_sigma=3", "column_sigma=1", 'filein_G_sigma="sigma.in"', "G_sigma=small"])
def test_errors_that_cannot_be_used_are_refused_by_name(tmp_path, more):
    with pytest.raises(InputError, match=f"param.in has {more.partition('=')[0]} ="):
        read(with_parameters(tmp_path, more))
