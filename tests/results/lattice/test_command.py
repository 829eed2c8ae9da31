"""Wannier90's files, `slepdask lattice`, and SrVO3."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from slepdask import InputError, lattice_spectra, plot_spectra
from slepdask.results.lattice.wannier_files import WannierModel
from tests.results.models import SQUARE_HOPPINGS, two_bands, write_hoppings

TWO_BANDS = {
    (0, 0, 0): [[0, 0.3], [0.3, 0.5]],
    (1, 0, 0): [[-0.5, 0.4], [0, 0.3]],
    (-1, 0, 0): [[-0.5, 0], [0.4, 0.3]],
    (0, 2, -1): [[0.1j, 0], [0, 0]],
    (0, -2, 1): [[-0.1j, 0], [0, 0]],
}


def test_hoppings_follow_wannier90s_conventions(tmp_path):
    k = np.random.default_rng(0).random((6, 3))
    expected = [two_bands(p) + np.diag([-0.2 * np.sin(2 * np.pi * (2 * p[1] - p[2])), 0]) for p in k]
    np.testing.assert_allclose(
        WannierModel.read(write_hoppings(tmp_path / "a_hr.dat", TWO_BANDS)).hoppings(k), expected, atol=1e-12
    )


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-30], "cut short"),
        (lambda text: text.replace("0 0 0 2 2", "0 0 0 2 1"), "one row for each pair"),
        (lambda text: text.replace("0.600000", "***"), "holds only numbers"),
        (lambda text: "", "holds only numbers"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, cause):
    path = write_hoppings(tmp_path / "a_hr.dat", TWO_BANDS)
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=cause):
        WannierModel.read(path)


def test_hoppings_are_shared_between_their_nearest_images(tmp_path):
    path = write_hoppings(tmp_path / "a_hr.dat", {(0, 0, 0): [[0.5]], (1, 0, 0): [[-2]]})
    shifts = "## a comment\n0 0 0 1 1\n1\n0 0 0\n1 0 0 1 1\n2\n0 0 0\n-2 0 0\n"
    path.with_name("a_wsvec.dat").write_text(shifts)
    np.testing.assert_allclose(WannierModel.read(path).hoppings(np.array([[0.1, 0, 0]])), 0.5 - 2 * np.cos(0.2 * np.pi))
    path.with_name("a_wsvec.dat").write_text(shifts[:-4])
    with pytest.raises(InputError, match="cut short"):
        WannierModel.read(path)


def test_the_lattice_comes_from_wannier90s_input(tmp_path):
    path = write_hoppings(tmp_path / "a_hr.dat", SQUARE_HOPPINGS)
    cell = "Begin Unit_Cell_Cart\nAng\n2 0 0 ! a\n0 4.0d0 0\n0 0 9\nEnd Unit_Cell_Cart\n"
    path.with_name("a.win").write_text(f"num_wann = 1\n{cell}")
    result = lattice_spectra(None, path, k_path="G,X,S", k_points=4, mu=0)
    np.testing.assert_allclose(result.distance, np.pi * np.arange(4) / 4)
    assert result.point.values.tolist() == ["Γ", "", "X", "S"]


@pytest.mark.parametrize("output", ["bands.zarr", "bands.nc"])
def test_the_result_can_be_opened_plotted_exported_and_made_again(command, sigma_store, output):
    write_hoppings(Path("a_hr.dat"), SQUARE_HOPPINGS)
    line = f"lattice {sigma_store} a_hr.dat --filling 0.9 --path G,X,M --k-points 7 --mesh 8 --samples 3 -o {output}"
    command(f"lattice none a_hr.dat --mu 0 --mesh 2 --eta 1 -o {output} --figure a.svg")
    assert "0.9000 electrons" in command(line)
    result = xr.load_dataset(output)
    assert result.attrs["eta"] == 0
    main = plot_spectra(output).axes[0]
    assert [label.get_text() for label in main.get_xticklabels()] == ["Γ", "X", "M"]
    np.testing.assert_allclose(main.lines[-1].get_ydata(), result.bare_bands[:, 0])
    command(f"export {output} -o a.dat --select point=X")
    table = np.genfromtxt("a.dat", skip_header=1, names=True)
    np.testing.assert_array_equal(table["spectrum_std"], result.spectrum_std.sel(k=3))
    command(f"export {output} -o a.csv --quantity bands")
    assert "have no peaks" in command(f"export {output} -o a.csv --quantity peaks", 2)


def test_other_data_at_the_output_are_left_alone(command, sigma_store):
    write_hoppings(Path("a_hr.dat"), SQUARE_HOPPINGS)
    line = "lattice none a_hr.dat --mu 0 --mesh 4 -o "
    assert "left alone" in command(line + str(sigma_store), 2)
    command(line + "dos.zarr")
    Path("dos.zarr/notes.txt").write_text("mine")
    assert "also holds notes.txt" in command(line + "dos.zarr", 2)
    assert "name the output" in command(line + "dos.dat", 2)


@pytest.mark.slow
def test_the_bands_of_srvo3_narrow_by_z(data, command):
    svo, hamiltonian = data / "ana_cont/svo", data / "solid_dmft/svo_hr.dat"
    command(
        f"continue {svo}/siw.npy --errors {svo}/siw_err.npy --beta 38 --statistics fermion --grid matsubara "
        "--self-energy --samples 0 -o sigma.zarr"
    )
    command(f"lattice sigma.zarr {hamiltonian} --filling 1 --path G,X --k-points 101 --mesh 16 -o b.nc")
    result = xr.load_dataset("b.nc")
    assert result.bare_mu == pytest.approx(12.3958, abs=0.015)  # the Fermi level that the file's authors give
    np.testing.assert_allclose(result.spectrum @ result.omega_weight, 3, atol=5e-3)

    # A Fermi liquid has Im Σ(iν) = (1 − 1/Z) ν + b ν² + c, so the slope at zero needs three frequencies.
    nu, sigma = np.pi * np.array([1, 3, 5]) / 38, np.load(svo / "siw.npy")[:3]
    z = 1 / (1 - np.polyfit(nu, sigma.imag, 2)[1])
    bare = result.bare_bands.isel(band=-1)
    near = result.sel(omega=slice(-0.2, 0.2)).isel(k=np.flatnonzero(abs(bare) < 0.15))
    narrowing = np.polyfit(near.bare_bands.isel(band=-1), near.spectrum.idxmax("omega"), 1)[0]
    assert near.sizes["k"] >= 8
    assert narrowing == pytest.approx(z, rel=0.04)


def test_an_export_replaces_an_export_but_no_result(command):
    write_hoppings(Path("a_hr.dat"), SQUARE_HOPPINGS)
    command("lattice none a_hr.dat --mu 0 --mesh 4 -o dos.nc")
    before = Path("dos.nc").read_bytes()
    assert "holds lattice spectra" in command("export dos.nc -o dos.nc --quantity spectrum", 2)
    assert Path("dos.nc").read_bytes() == before
    for options in ("", "", "--quantity spectrum", ""):
        command(f"export dos.nc -o copy.nc {options}")
    command("export copy.nc -o dos.nc --overwrite")


def test_options_for_a_self_energy_are_not_ignored_without_one(command):
    write_hoppings(Path("a_hr.dat"), TWO_BANDS)
    line = "lattice none a_hr.dat --mu 0 --mesh 2 -o dos.nc "
    assert "--select is not used" in command(line + "--select k=1")
    assert "--orbitals is not used" in command(line + "--orbitals 0,-")
    assert "each of the 2 orbitals" in command(line + "--orbitals 0,-,- --double-counting 1", 2)
    command(line + "--double-counting 1,0")
    expected = xr.load_dataset("dos.nc").orbital_spectrum
    command(line + "--double-counting 1 --orbitals 0,-")
    xr.testing.assert_equal(xr.load_dataset("dos.nc").orbital_spectrum, expected)
