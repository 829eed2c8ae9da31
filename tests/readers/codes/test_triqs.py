"""TRIQS' archives."""

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import describe, read
from tests.readers.samples import BETA, BOTH, FREQUENCIES, MATRIX, TAU, noisy, pole

GIW = 1 / (1j * BOTH - 0.7)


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


def archive(folder, functions):
    with h5py.File(folder / "a.h5", "w") as file:
        for name, (values, mesh) in functions.items():
            if isinstance(values, dict):
                triqs_blocks(file, name, values, mesh)
            else:
                triqs_function(file.create_group(name), values, mesh)
    return folder / "a.h5"


@pytest.mark.parametrize(
    ("name", "quantity"),
    [
        *((name, None) for name in ("S_0/G_iw", "S_tau", "sigma_0.1/G_iw", "G_sigma")),
        *((name, "self_energy") for name in ("S_iw", "S_0/Sigma_iw", "Sigma_iw/0", "imp_self_energy")),
    ],
)
def test_which_names_are_self_energies(tmp_path, name, quantity):
    assert read(archive(tmp_path, {name: (GIW, "ImFreq")})).attrs.get("quantity") == quantity


@pytest.mark.parametrize("key", ["start_at_0", "positive_freq_only"])
def test_frequencies_of_one_sign(tmp_path, key):
    path = archive(tmp_path, {"G_iw": (GIW[12:], "ImFreq")})
    with h5py.File(path, "a") as file:
        file[f"G_iw/mesh/{key}"] = 1
    assert_allclose(read(path).matsubara, FREQUENCIES)


def test_only_a_noisy_g_tau_is_a_histogram(tmp_path):
    curve = pole(np.linspace(0, BETA, 1001))
    assert read(archive(tmp_path, {"G_tau": (noisy(curve)[0], "ImTime")})).histogram
    for smooth in (curve, pole()):
        assert "histogram" not in read(archive(tmp_path, {"G_tau": (smooth, "ImTime")})).attrs


def test_legendre_coefficients_and_complex_matrices(tmp_path):
    values = pole()[:, None, None] * np.array([[1, 0.2j], [-0.2j, 1]])
    path = archive(tmp_path, {"G_tau": (values, "ImTime"), "G_l": (values.real, "Legendre")})
    assert_array_equal(read(path).sel(orbital=0, orbital2=1), 0.2j * pole())
    g = read(path, dataset="G_l")
    assert_array_equal([g.legendre, g[1, 1]], [range(21), pole()])


@pytest.mark.parametrize("mesh", ["ReTime", "ReFreq"])
def test_other_meshes_are_refused_by_name_and_listed(tmp_path, mesh):
    with pytest.raises(InputError, match=f"G is on a Mesh{mesh}[.;]"):
        read(archive(tmp_path, {"G": (GIW, mesh)}))
    path = archive(tmp_path, {"G": (GIW, mesh), "G_iw": (GIW, "ImFreq"), "Sigma_iw": (GIW, "ImFreq")})
    assert f"also holds  Sigma_iw, G (Mesh{mesh}: not read)" in describe(read(path))
    with pytest.raises(InputError, match=f"G is on a Mesh{mesh}[.;]"):
        read(path, dataset="G")


@pytest.mark.parametrize("zone", [0, 1])
def test_a_momentum_mesh_carries_its_momenta(tmp_path, zone):
    cell = np.array([[1, 0], [0.5, 0.75**0.5]])
    fractions = np.array(list(np.ndindex(3, 2))) / [3, 2]
    values = 1 / (1j * BOTH[:, None] - np.cos(2 * np.pi * fractions) @ [1, 0.3])
    path = archive(tmp_path, {"G_wk": (np.moveaxis(values, 1, zone), "ImFreq")})
    with h5py.File(path, "a") as file:
        file.move("G_wk/mesh", "frequencies")
        file.move("frequencies", f"G_wk/mesh/MeshComponent{1 - zone}")
        mesh = file.create_group(f"G_wk/mesh/MeshComponent{zone}")
        mesh.attrs["Format"] = "MeshBrillouinZone"
        mesh["dims"], mesh["brillouin_zone/bravais_lattice/units"] = [3, 2, 1], cell
    g = read(path)
    energy = xr.DataArray(np.cos(np.column_stack([g.kx, g.ky]) @ cell.T) @ [1, 0.3], dims="k")
    assert_allclose(g, 1 / (-energy + 1j * g.matsubara))
    assert_allclose(g.reciprocal_vectors @ cell.T, 2 * np.pi * np.eye(2), atol=1e-14)
    with h5py.File(path, "a") as file:
        file[f"G_wk/mesh/MeshComponent{zone}"].attrs["Format"] = "MeshCyclicLattice"
    with pytest.raises(InputError, match="MeshCyclicLattice"):
        read(path)


@pytest.mark.parametrize("link", [None, "soft", "hard"])
def test_a_dmft_archive_gives_its_last_iteration_with_all_impurities(tmp_path, link):
    functions = {}
    for step, impurity in [(2, 0), (2, 1), (10, 0), (10, 1)]:
        factor = step + impurity
        for name, values, mesh in (("Gimp_time", pole(), "ImTime"), ("Sigma_freq", GIW, "ImFreq")):
            functions[f"DMFT_results/it_{step}/{name}_{impurity}"] = {"up": factor * values, "dn": values}, mesh
    path = archive(tmp_path, functions)
    with h5py.File(path, "a") as file:
        if link:
            last = "/DMFT_results/it_10"
            file["DMFT_results/last_iter"] = h5py.SoftLink(last) if link == "soft" else file[last]
            file["DMFT_results/loop"] = file["DMFT_results"]
    g = read(path)
    assert_array_equal(g.sel(block="up"), [10 * pole(), 11 * pole()])
    assert f"{'last_iter' if link else 'it_10'}/Sigma_freq" in g.also_holds
    sigma = read(path, dataset="last_iter/Sigma_freq" if link else "Sigma_freq")
    assert (sigma.quantity, sigma.dims) == ("self_energy", ("impurity", "block", "matsubara"))
    assert_array_equal(read(path, dataset="Sigma_freq_1"), sigma.sel(impurity=1))
    assert_array_equal(read(path, dataset="it_2/Gimp_time_1/up"), 3 * pole())


def test_iterations_in_names_and_impurities_with_other_blocks(tmp_path):
    functions = {f"imp0/G_tau_it{step}": ({"up": step * pole()}, "ImTime") for step in (9, 10)}
    g = read(archive(tmp_path, functions | {"imp1/G_tau_it10": ({"a": pole(), "b": 2 * pole()}, "ImTime")}))
    assert_array_equal(g.block, ["0/up", "1/a", "1/b"])
    assert_array_equal(g, np.outer([10, 1, 2], pole()))


def test_the_statistics_of_a_mesh_of_times_can_be_overruled(tmp_path):
    path = archive(tmp_path, {"chi": (np.cosh(TAU - BETA / 2), "ImTime"), "chi_iw": (GIW, "ImFreq")})
    with pytest.warns(SlepdaskWarning, match="fermions by the mesh, but are read as bosons"):
        assert read(path, dataset="chi", statistics="boson").statistics == "boson"
    with pytest.raises(InputError, match="fermions by the mesh"):
        read(path, dataset="chi_iw", statistics="boson")


POLES, WEIGHTS = np.array([-2.0, -0.3, 0.7, 1.5, 3.0]), np.array([0.1, 0.3, 0.2, 0.25, 0.15])
TIME_NODES, FREQUENCY_NODES = np.array([0.001, -0.02, 0.3, -0.4, 0.05]), np.array([2, -1, 0, -40, 7])


def dlr_in_time(tau):
    return -sum(weight * pole(tau, energy) for energy, weight in zip(POLES, WEIGHTS, strict=True))


def dlr_in_frequency(frequencies):
    """By quadrature of the Fourier integral, which holds for both statistics."""
    x, weights = np.polynomial.legendre.leggauss(200)
    tau = BETA * (x + 1) / 2
    return np.exp(1j * np.outer(frequencies, tau)) @ (dlr_in_time(tau) * weights * BETA / 2)


def dlr_archive(folder, mesh, statistic):
    frequencies = (2 * FREQUENCY_NODES + (statistic == "F")) * np.pi / BETA
    values = {
        "DLR": WEIGHTS,
        "DLRImTime": dlr_in_time(BETA * (TIME_NODES % 1)),
        "DLRImFreq": dlr_in_frequency(frequencies),
    }
    with h5py.File(folder / "a.h5", "w") as file:
        triqs_function(file.create_group("G"), values[mesh][:, None, None] * MATRIX + 0j, mesh, statistic=statistic)
        file["G/mesh"].update({"dlr_freq": BETA * POLES, "dlr_it/it": TIME_NODES, "dlr_if/if": FREQUENCY_NODES})
    return folder / "a.h5"


@pytest.mark.parametrize("statistic", ["F", "B"])
@pytest.mark.parametrize("mesh", ["DLR", "DLRImTime", "DLRImFreq"])
def test_each_dlr_mesh_gives_the_function_at_its_nodes(tmp_path, mesh, statistic):
    g = read(dlr_archive(tmp_path, mesh, statistic)).sel(orbital=1, orbital2=0)
    if mesh == "DLRImTime":
        assert_allclose(g.tau, BETA * np.array([0.001, 0.05, 0.3, 0.6, 0.98]))
        assert_allclose(g, 0.3 * dlr_in_time(g.tau.values))
    else:
        assert_allclose(g.matsubara, (2 * np.sort(FREQUENCY_NODES) + (statistic == "F")) * np.pi / BETA)
        assert_allclose(g, 0.3 * dlr_in_frequency(g.matsubara.values), atol=1e-12)
    assert "histogram" not in g.attrs


def test_dlr_coefficients_of_other_statistics_are_summed_at_the_times(tmp_path):
    with pytest.warns(SlepdaskWarning, match="read as bosons"):
        g = read(dlr_archive(tmp_path, "DLR", "F"), statistics="boson")
    assert_allclose(g[0, 0], dlr_in_time(g.tau.values))


def test_a_measured_function_comes_before_a_dlr(tmp_path):
    with h5py.File(path := dlr_archive(tmp_path, "DLRImTime", "F"), "a") as file:
        file.move("G", "G_tau")
        triqs_function(file.create_group("measured"), GIW, "ImFreq")
    assert_array_equal(read(path), GIW)
    assert read(path, dataset="G_tau").sizes["tau"] == TIME_NODES.size


def test_a_dlr_mesh_without_nodes_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not hold its nodes"):
        read(archive(tmp_path, {"G": (GIW, "DLRImFreq")}))


def test_a_real_dlr_agrees_with_the_matrix_that_triqs_stored(data):
    path = data / "triqs_layouts" / "dlr.h5"
    with h5py.File(path) as file:
        coefficients, matrix = (file[f"Uloc_dlr_2idx/{name}"][()] @ [1, 1j] for name in ("data", "mesh/dlr_if/cf2if"))
    g = read(path)
    assert (g.beta, g.statistics) == (300, "boson")
    assert_allclose(g, 300 * np.einsum("nl,lab->abn", matrix, coefficients), atol=1e-11)
