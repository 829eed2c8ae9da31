"""Lattice spectra against Wannier90's own bands of silicon and copper: `pytest tests/wannier90.py`.

It runs two examples of Debian's wannier90 and wannier90-data, and is too slow for the default run.
"""

import gzip
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from slepdask import SlepdaskWarning, lattice_spectra

EXAMPLES = Path("/usr/share/doc/wannier90/examples")
PRINTED = 1e-4  # eV: an _hr.dat rounds each of its thousands of hoppings to 1e-6
FREE = {"mu": 0, "omega": np.linspace(-1, 1, 11)}


@pytest.fixture(scope="module", params=[("example03", "silicon"), ("example04", "copper")], ids=lambda x: x[1])
def seed(request, tmp_path_factory):
    """The path of a finished run, without the endings of its files."""
    example, name = request.param
    if not (shutil.which("wannier90.x") and (EXAMPLES / example).is_dir()):
        leave = pytest.fail if os.environ.get("SLEPDASK_NEEDS_WANNIER90") else pytest.skip
        leave("it needs Debian's wannier90 and wannier90-data, with their examples")
    folder = tmp_path_factory.mktemp(name)
    for path in (EXAMPLES / example).glob(f"{name}.*"):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        (folder / path.name.removesuffix(".gz")).write_bytes(content)
    with (folder / f"{name}.win").open("a") as win:
        win.write("\nwrite_hr = true\nwrite_tb = true\nbands_plot = true\n")
    subprocess.run(["wannier90.x", name], cwd=folder, check=True)
    return folder / name


def their_bands(seed):
    """Wannier90's fractional momenta, and its energies (k, band) there."""
    k = np.loadtxt(f"{seed}_band.kpt", skiprows=1)[:, :3]
    return k, np.loadtxt(f"{seed}_band.dat")[:, 1].reshape(-1, len(k)).T


def copied(seed, folder, *endings):
    for ending in endings:
        shutil.copy(f"{seed}{ending}", folder)
    return folder / f"{seed.name}{endings[0]}"


@pytest.mark.parametrize("ending", ["_hr.dat", "_tb.dat"])
def test_the_bands_are_wannier90s(seed, ending):
    k, energies = their_bands(seed)
    assert_allclose(lattice_spectra(None, f"{seed}{ending}", k=k, **FREE).bare_bands, energies, atol=PRINTED)


def test_the_path_is_wannier90s(seed):
    labels = np.loadtxt(f"{seed}_band.labelinfo.dat", str)
    names = [name.replace("G", "Γ") for name in labels[:, 0]]
    once = [name for name, before in zip(names, [None, *names], strict=False) if name != before]
    for path in ("win", ",".join(once)):
        result = lattice_spectra(None, f"{seed}_hr.dat", k_path=path, k_points=20, **FREE)
        corners = result.isel(k=result.point.values != "")
        assert corners.point.values.tolist() == names
        found = np.transpose([corners.distance, corners.k1, corners.k2, corners.k3])
        assert_allclose(found, labels[:, 2:].astype(float), atol=1e-6)


def test_a_tb_file_holds_the_lattice_of_the_win_file(seed, tmp_path):
    alone = lattice_spectra(None, copied(seed, tmp_path, "_tb.dat", "_wsvec.dat"), k=[[0, 0, 0]], **FREE)
    expected = lattice_spectra(None, f"{seed}_hr.dat", k=[[0, 0, 0]], **FREE)
    assert_allclose(alone.reciprocal_vectors, expected.reciprocal_vectors, atol=1e-7)


@pytest.mark.parametrize("endings", [("_hr.dat", ".win"), ("_hr.dat",), ("_tb.dat",)])
def test_the_lack_of_the_shifts_is_said(seed, tmp_path, endings):
    k, energies = their_bands(seed)
    with pytest.warns(SlepdaskWarning, match=r"no _wsvec\.dat"):
        result = lattice_spectra(None, copied(seed, tmp_path, *endings), k=k, **FREE)
    assert np.abs(result.bare_bands - energies).max() > 100 * PRINTED


def test_spinors_halve_the_filling(seed, tmp_path):
    options = {"beta": 10, "mesh": 4, "omega": np.linspace(-1, 1, 11)}
    path = copied(seed, tmp_path, "_hr.dat", "_wsvec.dat", ".win")
    expected = lattice_spectra(None, path, filling=8, **options).mu
    with (tmp_path / f"{seed.name}.win").open("a") as win:
        win.write("spinors = true\n")
    assert lattice_spectra(None, path, filling=4, **options).mu == pytest.approx(expected, abs=1e-4)
