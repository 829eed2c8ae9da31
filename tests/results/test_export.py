import csv
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import slepdask
from slepdask.continuation.status import Status
from slepdask.continuation.transforms import retarded
from slepdask.results.export import export
from slepdask.store.spectra import kernel_convention
from tests.results.models import LABELS


def test_every_format_round_trips(command, labelled_store, labelled):
    command(f"export {labelled_store} -o a.nc")
    for suffix in "dat", "csv", "npz":
        export(labelled, f"a.{suffix}")
    export(labelled[["status", "verdict", "spectrum_samples"]], "a.h5")
    blocks = Path("a.dat").read_text(encoding="utf-8").split("\n\n\n")
    assert len(blocks) == 5
    assert "# k omega spectrum spectrum_std spectrum_quantile_0.025" in blocks[0]
    table = np.loadtxt(blocks[2].splitlines(), usecols=(1, 2, 3, 9), quotechar='"')
    np.testing.assert_array_equal(
        table.T, [labelled.omega, labelled.spectrum[2], labelled.spectrum_std[2], labelled.omega_weight]
    )
    rows = list(csv.DictReader(Path("a.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert list(dict.fromkeys(row["k"] for row in rows)) == ["'=1+1", "'1/2", "Γ x", "'Mar1", "up"]
    np.testing.assert_array_equal([float(row["spectrum"]) for row in rows], labelled.spectrum.values.ravel())
    for name in "a.nc", "a.h5":
        with xr.open_dataset(name, engine="h5netcdf") as copy:
            np.testing.assert_array_equal(copy.spectrum_samples.sel(k="1/2"), labelled.spectrum_samples.sel(k="1/2"))
    with np.load("a.npz") as arrays:
        assert arrays["k"].tolist() == LABELS
        np.testing.assert_array_equal(arrays["spectrum"], labelled.spectrum)


@pytest.mark.parametrize(
    ("quantity", "column"),
    [
        ("spectrum", "spectrum"),
        ("fit", "g_fit"),
        ("windows", "window_lower"),
        ("diagnostics", "chi2"),
        ("moments", "moment_std"),
        ("peaks", "position"),
        ("green", "green_real"),
    ],
)
def test_each_quantity_is_written_and_known_again_as_ours(labelled, tmp_path, quantity, column):
    export(labelled.sel(k="up"), path := tmp_path / "a.csv", quantity)
    row = next(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))
    assert row["k"] == "up"
    assert np.isfinite(float(row[column]))
    export(labelled.sel(k="up"), path)


@pytest.mark.parametrize("name", ["a.dat", "a.csv", "a.nc", "a.npz"])
def test_only_our_own_exports_are_replaced_unasked(labelled, tmp_path, name):
    write = partial(export, labelled.sel(k="up"), path := tmp_path / name, "spectrum")
    path.write_text("omega,spectrum\n1,2\n")
    with pytest.raises(slepdask.InputError, match="--overwrite"):
        write()
    assert path.read_text() == "omega,spectrum\n1,2\n"
    write(overwrite=True)
    write()
    path.write_text("")  # as mktemp leaves it
    write()
    assert path.stat().st_size


def test_a_table_of_legendre_data_is_known_again_as_ours(labelled, tmp_path):
    kernel = kernel_convention("fermion", matsubara=False, zero_temperature=False, legendre=True)
    export(labelled.sel(k="up").assign_attrs(kernel=kernel), path := tmp_path / "a.dat")
    export(labelled.sel(k="up"), path, "diagnostics")
    assert "chi2" in path.read_text()


def test_each_series_that_is_not_sound_is_counted_once(labelled, tmp_path):
    status = [Status.DONE, Status.DONE, Status.DONE, Status.UNUSABLE_DATA, Status.PENDING]
    mixed = labelled.assign(status=("k", status), verdict=("k", [1, 1, 2, 3, 0]))
    with pytest.warns(slepdask.SlepdaskWarning) as caught:
        export(mixed, tmp_path / "a.npz")
    assert [str(warning.message).partition(";")[0] for warning in caught] == [
        "2 series failed or are pending",
        "1 series are doubtful or unreliable",
    ]


def test_lattice_spectra_keep_the_doubt_about_their_self_energy(tmp_path):
    result = slepdask.lattice_spectra(None, np.zeros(1), mu=0).assign(verdict=3)
    with pytest.warns(slepdask.SlepdaskWarning, match="self-energy that is unreliable"):
        export(result, tmp_path / "a.npz")


def test_a_table_of_version_0_2_is_replaced_too(command, sigma_store):
    Path("a.dat").write_text("# G = integral of A(omega) / (i w_n - omega)\n# omega spectrum\n0.0 1.0\n")
    command(f"export {sigma_store} -o a.dat")
    assert Path("a.dat").read_text().startswith("# Sigma = constant + integral")


def test_no_text_hides_behind_the_name_of_another_format(command, sigma_store):
    assert ".csv" in command(f"export {sigma_store} -o a.xlsx", 2)
    assert not list(Path().iterdir())


def test_a_self_energy_on_a_uniform_grid_has_its_tail_beyond_the_stores(command, sigma_store):
    command(f"export {sigma_store} --quantity self-energy --omega-range -20:20 --omega-points 801 --wide -o a.dat")
    omega, real, imaginary = np.loadtxt("a.dat").T
    store = slepdask.open_store(sigma_store).compute()
    np.testing.assert_allclose(omega, np.linspace(-20, 20, 801))
    inside, far = abs(omega) < 6, abs(omega) > 8
    np.testing.assert_allclose(
        (real + 1j * imaginary)[inside], np.interp(omega[inside], store.omega, store.self_energy)
    )
    tail = (store.spectrum * store.omega_weight).values @ (1 / (omega[far] - store.omega.values[:, None]))
    np.testing.assert_allclose(real[far] - store.constant.item(), tail, rtol=5e-3)
    assert not imaginary[far].any()


def test_green_functions_stand_side_by_side(command, labelled_store):
    options = "--quantity green --select k=up,Mar1 --omega-range -8:8 --wide"
    command(f"export {labelled_store} {options} -o a.dat")
    assert "omega green_real[up] green_imag[up] green_real[Mar1]" in Path("a.dat").read_text()
    omega, _, _, real, imaginary = np.loadtxt("a.dat").T
    one = slepdask.open_store(labelled_store).sel(k="Mar1")
    exact = retarded(np.interp(omega, one.omega, one.spectrum, left=0, right=0), omega)
    assert abs(real + 1j * imaginary - exact).mean() < 0.01 * abs(exact).mean()
    assert "too coarse" in command(f"export {labelled_store} {options} --omega-points 9 -o a.dat")
    assert "no frequencies" in command(f"export {labelled_store} --quantity fit --omega-points 9 -o a.dat", 2)


def test_the_nodes_of_a_sweep_are_those_of_the_command(command):
    slepdask.build_bases(pairs=[(4, 2), (10, 3)], store="bases.zarr", workers=1)
    for _ in range(2):  # the second time over the first
        command("export bases.zarr -o all.csv")
        command("export bases.zarr --select beta=4 --quantity eigenvalues -o one.dat")
        command("nodes --beta 4 --omega-max 2 -o nodes.dat")
        command("nodes --beta 10 --omega-max 3 -o nodes.csv")
    table = np.loadtxt("all.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[table[:, 0] == 4, 2:], np.loadtxt("nodes.dat"), rtol=1e-12)
    np.testing.assert_allclose(table[table[:, 0] != 4, 2:], np.loadtxt("nodes.csv", delimiter=",", skiprows=1))
    np.testing.assert_allclose(np.loadtxt("one.dat")[:, -1], slepdask.SlepianBasis(4, 2).log_mu)
    assert "has nodes and eigenvalues" in command("export bases.zarr --quantity peaks -o a.csv", 2)
