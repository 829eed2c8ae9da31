"""Files that other people's codes wrote."""

import contextlib
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from slepdask.cli.inputs import input_options, read_input
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from slepdask.readers.codes.alf.lattice import Lattice
from slepdask.readers.request import Request


@pytest.mark.parametrize(
    ("name", "k", "statistics"),
    [("Green", "3.14_0.00", "fermion"), ("SpinXY", "3.14_3.14", "boson"), ("Den", "0.00_0.00", "boson")],
)
def test_alf_bins_give_the_means_of_alf(data, name, k, statistics):
    folder = data / "alf" / "Hubbard_SU2_Square"
    g = read(folder / f"{name}_tau")
    own = read(folder / f"{name}_{k}", beta=10)
    assert (g.shape, g.beta, g.statistics, own.statistics) == ((20, 16, 101), 10, statistics, statistics)
    kx, ky = map(float, k.split("_"))
    bins = g[2:].isel(k=int(np.hypot(g.kx - kx, g.ky - ky).argmin("k")))
    assert_allclose(bins.mean("bin") / bins.sign.mean(), own, rtol=0, atol=1e-8)


def test_alf_text_bins_and_data_h5_of_one_run_are_one_ensemble(data):
    folder = data / "alf_exact" / "ring_dilute"
    text, g = read(folder / "Den_tau"), read(folder / "data.h5", dataset="Den_tau")
    xr.testing.assert_allclose(g, text, rtol=0, atol=1e-15)
    assert g.reciprocal_vectors == text.reciprocal_vectors
    exact = np.load(folder / "exact_poles.npz")["trotter_Den_g"].reshape(g.shape[1:])
    assert (np.abs(g.mean("bin") - exact) < 5 * g.std("bin") / np.sqrt(len(g))).all()


def test_alf_lattice_gives_the_order_of_its_text_bins(data):
    g = read(data / "alf" / "Hubbard_SU2_Square" / "Green_tau")
    momenta = Lattice(cell=np.eye(2), periods=4 * np.eye(2)).momenta(Request(data))
    assert_allclose(momenta, np.column_stack([g.kx, g.ky]), atol=1e-15)


@pytest.mark.parametrize(("name", "columns"), [("gf", "bin,k"), ("ldos", "bin"), ("spin_corr", "bin")])
def test_wang_grid_with_and_without_its_neighbours(data, tmp_path, name, columns):
    path = data / "wang_attractive" / f"{name}.bins.out"
    options = {"columns": f"{columns},tau_index,g", "beta": 8, "statistics": "boson" if name == "spin_corr" else None}
    for g in (read(path, **options), read(shutil.copy(path, tmp_path), **options)):
        assert_allclose(g.tau, np.arange(160) * 0.05)


def test_wang_bins_give_his_means(data):
    g = read(data / "wang_attractive" / "gf.bins.out", columns="bin,k,tau_index,g")
    assert_allclose(
        g.mean("bin"), read(data / "wang_attractive" / "gf.out", columns="k,tau_index,g,skip,error"), atol=1e-14
    )
    assert_allclose(-2 * (np.cos(g.kx) + np.cos(g.ky)), [-4, -2, 0, -2, 0, 2, 0, 2, 4], atol=1e-14)
    with pytest.warns(SlepdaskWarning, match="line 102"):
        means = read(data / "wang_sac" / "dynamic.dat", columns="tau_index,g,error,skip")
    assert_allclose(read(data / "wang_sac" / "corr.dat").mean("bin"), means, atol=1e-6)


def test_cqmp_time_and_frequency_are_one_function(data):
    g = read(data / "cqmp" / "U2" / "G_tau", format="cqmp", beta=2)
    giw = read(data / "cqmp" / "U2" / "Gomegain")[:4]
    assert giw.beta == 2
    assert_allclose((g * np.exp(1j * giw.matsubara * g.tau)).integrate("tau"), giw, atol=1e-4)
    assert read(data / "cqmp" / "U0" / "G_im", format="cqmp").parts == "imag"
    assert read(data / "cqmp" / "Bosonic" / "dat_in").statistics == "boson"


def test_triqs_has_weight_one_in_time_and_frequency(data):
    path = data / "triqs_cthyb" / "aim_solution.h5"
    g = read(path)
    assert (g.sizes, g.beta) == ({"block": 2, "tau": 10001}, 50)
    giw = read(path, dataset="G_iw")
    assert_allclose((giw * 1j * giw.matsubara)[:, -1].real, 1, atol=0.2)
    assert_allclose(g[:, 0] + g[:, -1], -1, atol=0.03)


def test_triqs_legendre_coefficients_are_those_of_its_histogram(data):
    g, g_l = (read(data / "triqs_cthyb" / "aim_solution.h5", dataset=name) for name in ("G_tau", "G_l"))
    assert g.histogram
    edges = np.concatenate([[0], (g.tau.values[1:] + g.tau.values[:-1]) / 2, [50]])  # with half cells at the ends
    polynomials = np.polynomial.legendre.legvander((edges[1:] + edges[:-1]) / 50 - 1, 9)
    integrals = (g.values * np.diff(edges)) @ polynomials
    # The solver has overwritten an end point to impose its sum rule, which moves it by up to 0.04.
    assert_allclose(integrals, g_l[:, :10] / np.sqrt(2 * np.arange(10) + 1), rtol=0, atol=0.04 * edges[1])


@pytest.mark.parametrize(
    ("name", "dataset"),
    [("triqs_maxent/Sr2RuO4_b37.h5", None), ("w2dynamics/12GPa_d0.00_beta20/DMFT_STEP4.hdf5", "siw-full")],
)
def test_self_energies_tend_to_their_stated_constant(data, name, dataset):
    sigma = read(data / name, dataset=dataset)
    assert sigma.quantity == "self_energy"
    assert_allclose(sigma[:, -1].real, sigma.constant, atol=5e-3)
    assert (sigma.imag * sigma.matsubara < 0).all()


def test_the_worm_run_has_no_gtau(data):
    with pytest.raises(InputError, match=r"all NaN.*giw-full, siw, siw-full"):
        read(data / "w2dynamics" / "12GPa_d0.00_beta20" / "DMFT_STEP4.hdf5")


def test_spm_sample(data):
    g = read(data / "spm_synthetic" / "fermion" / "Gtau.in")
    assert (g.beta, g.omega_max, g.tau[-1], "error" in g.coords) == (100, 4, 100, False)


def test_the_documented_commands_read_their_files_without_doubt(data, monkeypatch):
    monkeypatch.chdir(data)
    manual = (Path(__file__).parents[2] / "docs" / "public-data.md").read_text(encoding="utf-8")
    commands = [line.split()[2:] for line in manual.splitlines() if line.startswith("slepdask continue ")]
    assert commands
    for path, *arguments in commands:
        parser = click.command("read", context_settings={"ignore_unknown_options": True, "allow_extra_args": True})
        options = parser(input_options(lambda **options: options))(arguments, standalone_mode=False)
        with pytest.warns(SlepdaskWarning, match="at the end") if "dynamic.dat" in path else contextlib.nullcontext():
            assert read_input([path], options).beta > 0
