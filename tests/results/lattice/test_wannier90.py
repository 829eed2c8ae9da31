"""What the files beside a Hamiltonian say about it. tests/wannier90.py has the same on Wannier90's own output."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from slepdask import InputError, SlepdaskWarning, lattice_spectra, plot_spectra
from tests.results.lattice.test_command import TWO_BANDS
from tests.results.models import SQUARE_HOPPINGS, write_hoppings

CELL = "begin unit_cell_cart\n{}\n2 0 0\n0 2 0\n0 0 9\nend unit_cell_cart\n"
PATH = """Begin Kpoint_Path
\\Gamma 0 0 0    X 0.5 0 0
X 0 0.5 0    Q 0.25d0 0.5 0  ! from the other X
M 0.5 0.5 0    G 0 0 0
End Kpoint_Path
"""


def model(folder, win, hoppings=SQUARE_HOPPINGS, unit="ang"):
    (folder / "a.win").write_text(win + "\n" + CELL.format(unit))
    return write_hoppings(folder / "a_hr.dat", hoppings)


def corners(result):
    named = result.isel(k=result.point.values != "")
    return list(zip(*(named[name].values.tolist() for name in ("point", "k1", "k2")), strict=True))


@pytest.mark.parametrize(
    ("line", "filling"),
    [("spinors = true", 0.5), ("SPINORS : .TRUE.", 0.5), ("spinors T", 0.5), ("spinors=.false.", 1), ("!spinors=T", 1)],
)
def test_spinors_hold_one_electron_each(tmp_path, line, filling):
    result = lattice_spectra(None, model(tmp_path, line), mu=0, beta=5, mesh=[4, 4], eta=0.5)
    assert result.filling == pytest.approx(filling)


def test_bohr_is_converted(tmp_path):
    result = lattice_spectra(None, model(tmp_path, "", unit="Bohr"), k_path="G,X", k_points=2, mu=0)
    assert result.distance[-1] == pytest.approx(np.pi / 2 / 0.529177, rel=1e-6)


def test_a_path_follows_the_lines_of_the_win_file(tmp_path):
    def along(path):
        return lattice_spectra(None, model(tmp_path, PATH), k_path=path, k_points=9, mu=0, eta=0.5)

    first = [("Γ", 0, 0), ("X", 0.5, 0), ("X", 0, 0.5), ("Q", 0.25, 0.5)]
    assert corners(along("G,X,Q")) == first
    assert corners(along("q,x,Y")) == [("Q", 0.25, 0.5), ("X", 0, 0.5), ("X", 0.5, 0), ("Y", 0, 0.5)]
    whole = along("win")
    assert corners(whole) == [*first, ("M", 0.5, 0.5), ("Γ", 0, 0)]
    assert whole.distance[-1] == pytest.approx(np.pi * (0.75 + 0.5**0.5))
    assert [label.get_text() for label in plot_spectra(whole).axes[0].get_xticklabels()] == ["Γ", "X", "Q|M", "Γ"]


@pytest.mark.parametrize(
    ("win", "cause"),
    [("", "needs a block kpoint_path"), (PATH.replace("0.25d0 ", ""), "each line"), ("spinors = 2", "neither true")],
)
def test_what_cannot_be_used_is_refused(tmp_path, win, cause):
    with pytest.raises(InputError, match=cause):
        lattice_spectra(None, model(tmp_path, win), k_path="win", mu=0)


@pytest.mark.parametrize(
    ("win", "doubt"),
    [
        ("", "by default from version 3.0"),
        ("use_ws_distance = T", "sets use_ws_distance"),
        ("use_ws_distance = F\nnum_wann = 5", "num_wann = 5"),
        ("use_ws_distance = F\nspin = down", "spin down alone"),
    ],
)
def test_doubts_about_the_run_are_said(tmp_path, win, doubt):
    with pytest.warns(SlepdaskWarning, match=doubt):
        lattice_spectra(None, model(tmp_path, win, TWO_BANDS), filling=1, beta=5, mesh=2, eta=0.5)


def test_a_tb_file_gives_the_same_bands_and_its_own_lattice(command):
    rows = ["a test", "2 0 0", "0 3 0", "0 0 9", "2", str(len(TWO_BANDS)), "2 " * len(TWO_BANDS)]
    for cell, matrix in TWO_BANDS.items():
        values = 2 * np.array(matrix, complex)
        rows += ["", "{} {} {}".format(*cell)]
        rows += [f"{i + 1} {j + 1} {values[i, j].real:E} {values[i, j].imag:E}" for j, i in np.ndindex(2, 2)]
    positions = [f"\n{x} {y} {z}\n" + "1 1 0 0 0 0 0 0\n" * 4 for x, y, z in TWO_BANDS]
    Path("a_tb.dat").write_text("\n".join(rows + positions))
    write_hoppings(Path("b_hr.dat"), TWO_BANDS)
    options = "--mu 0 --eta 0.5 --path G,0.5:0.3:0.1 --k-points 5"
    command(f"lattice none a_tb.dat {options} -o a.nc")
    command(f"lattice none b_hr.dat {options} --lattice 2:0:0,0:3:0,0:0:9 -o b.nc")
    found, expected = xr.load_dataset("a.nc"), xr.load_dataset("b.nc")
    assert_allclose(found.bare_bands, expected.bare_bands, atol=1e-12)
    assert_allclose(found.distance, expected.distance)
    Path("a_tb.dat").write_text("\n".join(rows[:-1]))
    assert "cut short, or not be a _tb.dat" in command(f"lattice none a_tb.dat {options} -o a.nc", 2)
