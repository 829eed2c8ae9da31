"""The HDF5 files of TRIQS, w2dynamics, ALF and SmoQyDQMC."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from tests.readers.samples import BETA, FREQUENCIES, TAU, noisy, pole

BOTH = np.concatenate([-FREQUENCIES[::-1], FREQUENCIES])
MATRIX = np.array([[1, 0.2], [0.3, 1]])


def pairs(values):
    return np.stack([values.real, values.imag], axis=-1)


def triqs_function(group, values, mesh, *, old=False, statistic="F"):
    group["data"] = pairs(values) if np.iscomplexobj(values) else values
    if np.iscomplexobj(values):
        group["data"].attrs["__complex__"] = "1"
    domain = group.create_group("mesh/domain" if old else "mesh")
    domain["beta"], domain["statistic"] = BETA, statistic
    if old:
        group.attrs["TRIQS_HDF5_data_scheme"] = np.bytes_(f"Gf{mesh}")
    else:
        group.attrs["Format"], group["mesh"].attrs["Format"] = "Gf", f"Mesh{mesh}"


def triqs_blocks(file, name, blocks, mesh, old=False):
    for at, (block, values) in enumerate(blocks.items()):
        triqs_function(file.create_group(f"{name}/{block}"), values, mesh, old=old)
        if not old:
            file[f"{name}/block_names/{at}"] = block
    if old:
        file[f"{name}/block_names"] = np.array(list(blocks), "S")


@pytest.mark.parametrize("old", [False, True])
def test_triqs(tmp_path, old):
    g_tau = -pole()[:, None, None] * MATRIX
    sigma = (2 + 1 / (1j * BOTH))[:, None, None]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        triqs_blocks(file, "solver/G_tau", {"up": g_tau + 0j, "down": 2 * g_tau + 0j}, "ImTime", old)
        triqs_blocks(file, "solver/Sigma_iw", {"up": sigma, "down": sigma}, "ImFreq", old)
        triqs_function(file.create_group("chi"), np.ones(5, complex), "ImFreq", old=old, statistic="B")
        for block in ("up", "down"):
            file[f"solver/Sigma_iw/{block}/singularity/omin"] = -1
            file[f"solver/Sigma_iw/{block}/singularity/data"] = np.array([0.0, 2, 1])[:, None, None]
    g = read(tmp_path / "a.h5")
    assert g.dims == ("block", "orbital", "orbital2", "tau")
    assert_array_equal(g.sel(block="down", orbital=0, orbital2=1), 2 * g_tau[:, 0, 1])
    assert_array_equal(g.tau, TAU)
    g = read(tmp_path / "a.h5", dataset="Sigma_iw")
    assert (g.quantity, g.dims) == ("self_energy", ("block", "matsubara"))
    assert_allclose(g[0], 2 + 1 / (1j * g.matsubara))
    assert_array_equal(g.constant, [2, 2])
    assert read(tmp_path / "a.h5", dataset="G_tau/up").dims == ("orbital", "orbital2", "tau")
    assert_allclose(read(tmp_path / "a.h5", dataset="chi").matsubara, np.arange(-2, 3) * 2 * np.pi / BETA)
    with pytest.raises(InputError, match="one of: chi, solver/G_tau, solver/Sigma_iw"):
        read(tmp_path / "a.h5", dataset="G_l")


def test_triqs_blocks_of_different_sizes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        triqs_blocks(file, "G", {"a": pole()[:, None, None], "e": pole()[:, None, None] * np.diag([2, 3])}, "ImTime")
    with pytest.warns(SlepdaskWarning, match="only their diagonals"):
        assert_array_equal(read(tmp_path / "a.h5").sel(block="e[1]"), 3 * pole())


def w2dynamics(path, gtau, dot="."):
    with h5py.File(path, "w") as file:
        file.create_group(f"{dot}config").attrs["general.beta"] = BETA
        file[f"{dot}axes/taubin"], file[f"{dot}axes/iw"] = TAU[:20] + 0.1, BOTH
        file[f"{dot}axes/tau"] = np.linspace(0, BETA, 20)
        for step, atom in np.ndindex(2, 2):
            group = file.create_group(f"dmft-00{step + 1}/ineq-00{atom + 1}")
            group["gtau/value"], group["gtau/error"] = (1 + step + 2 * atom) * gtau, gtau / 100
            group["siw-full/value"] = np.einsum("ab,st,w->asbtw", MATRIX, np.diag([1, 2]), 3 + 1 / (1j * BOTH))
            group["smom-full/value"] = np.einsum("ab,st,w->asbtw", MATRIX, np.diag([1, 2]), [3, 1])
            group["giw/value"] = np.zeros((2, 2, 24), complex)
        file["dmft-last"] = h5py.SoftLink("/dmft-002")
    return path


@pytest.mark.parametrize("dot", [".", ""])
def test_w2dynamics(tmp_path, dot):
    gtau = noisy(np.broadcast_to(pole(TAU[:20] + 0.1), (2, 20)), bins=2)
    path = w2dynamics(tmp_path / "a.hdf5", gtau, dot)
    g = read(path)
    assert_array_equal(g.tau, TAU[:20] + 0.1)
    assert_array_equal(g.sel(ineq=2, spin=0, orbital=1), 4 * gtau[1, 0])
    assert_array_equal(g.error.sel(ineq=2, spin=0, orbital=1), gtau[1, 0] / 100)
    assert_array_equal(read(path, dataset="dmft-001/ineq-001/gtau").sel(spin=1), gtau[:, 1])
    sigma = read(path, dataset="siw-full").sel(ineq=1, spin=1, orbital=1, orbital2=0)
    assert sigma.quantity == "self_energy"
    assert_allclose(sigma - sigma.constant, 0.6 / (1j * BOTH), atol=1e-15)


def test_w2dynamics_worm_run_names_what_is_usable(tmp_path):
    with pytest.raises(InputError, match=r"gtau in dmft-last is all NaN.*--dataset: siw-full$"):
        read(w2dynamics(tmp_path / "a.hdf5", np.full((1, 2, 20), np.nan)))


def test_smoqy_ranks(tmp_path):
    values = noisy(np.broadcast_to(pole(), (2, 3, 21)))
    for rank in range(2):
        with h5py.File(tmp_path / f"bins_pID-{rank}.h5", "w") as file:
            part = values[3 * rank : 3 * rank + 3]
            for space in ("MOMENTUM", "POSITION"):
                file[f"CORRELATIONS/STANDARD/TIME-DISPLACED/greens/{space}"] = part[..., None].T + 0j
            file["GLOBAL/sgn"], file.attrs["BETA"] = np.full(3, 1 - rank / 2 + 0j), BETA
    g = read(tmp_path)
    assert_array_equal(g, values.reshape(6, 6, 21))
    assert (g.k_1[4], g.k_2[4]) == (1, 1)
    assert_array_equal(g.sign, [1, 1, 1, 0.5, 0.5, 0.5])
    assert_allclose(g.tau, TAU)
    with pytest.warns(SlepdaskWarning, match="only R = 0"):
        assert_array_equal(read(tmp_path, dataset="greens/POSITION"), values[:, 0, 0])
