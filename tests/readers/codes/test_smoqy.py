"""SmoQyDQMC's tables and HDF5 files."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from tests.readers import samples
from tests.readers.samples import BETA, TAU, lines, long_rows, noisy, pole, write

CELL = np.array([[1.0, 0.0], [0.5, 0.866025]])
SUMMARY = f"beta = 4.0\nL_tau = 20\n[geometry]\na_1 = {CELL[0].tolist()}\na_2 = {CELL[1].tolist()}\nL = [3, 2]\n"
SIGN = 1 - np.arange(6) / 10
VALUES = noisy(np.array([[pole(energy=k1 - 0.4 * k2) for k2 in range(2)] for k1 in range(3)]))  # (bin, K_1, K_2, tau)
PAIRS = np.array([(1, 1)], [("1", int), ("2", int)])


def test_smoqy_means(tmp_path):
    values = noisy(np.broadcast_to(pole(), (2, 3, 21)), bins=4)
    write(tmp_path / "model_summary.toml", "beta = 4.0\ndtau = 0.2\nL_tau = 20\n")
    path = tmp_path / "time-displaced" / "greens" / "greens_momentum_time-displaced_stats.csv"
    g = read(write(path, samples.smoqy_stats(values, [(1, 1), (1, 2), (2, 1), (2, 2)])))
    assert g.dims == ("k", "orbital", "orbital2", "tau")
    assert (g.k_1[5], g.k_2[5]) == (2, 1)
    assert_array_equal(g.sel(k=5, orbital=2, orbital2=1), values[1, 1, 2])
    assert_allclose(g.tau, TAU)
    assert (g.beta, g.statistics, g.error.max()) == (BETA, "fermion", 0.001)
    with pytest.warns(SlepdaskWarning, match="only the diagonal"):
        g = read(write(path, samples.smoqy_stats(values[:3], [(1, 1), (1, 2), (2, 2)])))
    assert_array_equal(g.sel(k=5, orbital=2), values[2, 1, 2])
    with pytest.warns(SlepdaskWarning, match="only R = 0"):
        g = read(write(path, samples.smoqy_stats(values[:1], [(1, 1)]).replace("K_", "R_")))
    assert_array_equal(g, values[0, 0, 0])


def test_smoqy_bins(tmp_path):
    values = noisy(np.broadcast_to(pole(), (2, 21)))
    key = [(1 + k + 2 * t, 1, 1, t, k) for k, t in np.ndindex(2, 21)]
    rows = [(b // 3, 1 + k + 2 * t, 1 + b % 3, x, 0.0, 1 - b / 10, 0.0) for b, k, t, x in long_rows(values)]
    header = "PID INDEX BIN SPIN_Z_REAL SPIN_Z_IMAG SIGN_REAL SIGN_IMAG\n"
    path = write(tmp_path / "spin_z_momentum_time-displaced_bins.csv", header + lines(rows))
    with pytest.raises(InputError, match=r"index_key.csv"):
        read(path, beta=BETA)
    write(tmp_path / "spin_z_momentum_time-displaced_index_key.csv", "INDEX ID_2 ID_1 Tau K_1\n" + lines(key))
    g = read(path, beta=BETA)
    assert_array_equal(g, values)
    assert_array_equal(g.sign, 1 - np.arange(6) / 10)
    assert g.statistics == "boson"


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


def assert_right(g, values):
    """Each series stands at the momentum that SmoQyDQMC means."""
    numbers = np.column_stack([g.kx, g.ky]) @ CELL.T / (2 * np.pi) * [3, 2]
    assert_allclose(numbers, np.column_stack([g.k_1, g.k_2]), atol=1e-12)
    assert_array_equal(g, values[..., g.k_1, g.k_2, :])
    assert_allclose(g.tau, TAU)
    assert_allclose(g.reciprocal_vectors @ CELL.T, 2 * np.pi * np.eye(2), atol=1e-14)


def csv_bins(folder, name, first, space="K"):
    """Version 2 counts from 1, and leaves the last column out of the key of a composite correlation."""
    write(folder / "model_summary.toml", SUMMARY)
    places = list(enumerate(np.ndindex(21, 2, 3), 1))
    key = [(index, 1, 1, *(first + n for n in place)) for index, place in places]
    header = f"INDEX ORBITAL_ID_2 ORBITAL_ID_1 TAU {space}_2 {space}_1\n"
    if name != "greens":
        header, key = f"INDEX TAU {space}_2 {space}_1\n", [(row[0], *row[3:5]) for row in key]
    write(folder / f"{name}_momentum_time-displaced_index_key.csv", header + lines(key))
    rows = [(0, i, b + 1, VALUES[b, k1, k2, t], 0, SIGN[b], 0) for i, (t, k2, k1) in places for b in range(6)]
    header = f"PID INDEX BIN {name.upper()}_REAL {name.upper()}_IMAG SIGN_REAL SIGN_IMAG\n"
    return write(folder / f"{name}_momentum_time-displaced_bins.csv", header + lines(rows))


@pytest.mark.parametrize(
    ("name", "first", "statistics"),
    [("greens", 0, "fermion"), ("greens", 1, "fermion"), ("tr_greens", 1, "fermion"), ("d-wave", 1, "boson")],
)
def test_the_index_key_of_either_version(tmp_path, name, first, statistics):
    g = read(csv_bins(tmp_path, name, first))
    assert_right(g, VALUES)
    assert g.statistics == statistics


def test_version_2_has_its_local_function_at_1(tmp_path):
    with pytest.warns(SlepdaskWarning, match="only R = 0"):
        assert_array_equal(read(csv_bins(tmp_path, "greens", 1, "R")), VALUES[:, 0, 0])


def store(path, entries, names=("greens",)):
    """Each array is in Julia's order, and gets an axis for its pair of IDs."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file["BETA"] = BETA
        for name in names:
            is_standard = name.startswith(("greens", "density"))
            group = file.create_group(
                f"CORRELATIONS/{'STANDARD' if is_standard else 'COMPOSITE'}/TIME-DISPLACED/{name}"
            )
            group["ID_PAIRS"] = PAIRS
            for key in (key for key in entries if key.startswith("MOMENTUM")):
                group[key] = (entries[key][..., None] if is_standard else entries[key]).T
        file.update({key: x for key, x in entries.items() if not key.startswith("MOMENTUM")})
    return path


def test_a_run_gives_its_merged_bins_or_else_its_single_bins_or_else_its_means(tmp_path):
    write(tmp_path / "model_summary.toml", SUMMARY)
    store(tmp_path / "stats.h5", {"MOMENTUM/MEAN": VALUES[0] + 0j, "MOMENTUM/STD": VALUES[1], "N_BINS": 6})
    g = read(tmp_path)
    assert_right(g, VALUES[0])
    assert_array_equal(g.error, VALUES[1].reshape(6, 21))
    assert g.bins_averaged == 6
    for n in range(6):
        store(tmp_path / f"bins/pID-{n // 3}/bin-{n % 3 + 1}.h5", {"MOMENTUM": VALUES[n], "GLOBAL/sgn": SIGN[n] + 0j})
    assert_right(read(tmp_path), VALUES)
    assert_array_equal(read(tmp_path).sign, SIGN)
    store(tmp_path / "bins/bins_pID-0.h5", {"MOMENTUM": VALUES[:4], "GLOBAL/sgn": SIGN[:4] + 0j})
    assert_right(read(tmp_path), VALUES[:4])


def test_exported_bins_take_their_signs_from_the_run(tmp_path):
    write(tmp_path / "model_summary.toml", SUMMARY)

    def export(ranks):
        path = write(tmp_path / "time-displaced/greens/momentum/greens_momentum_time-displaced_bins.h5", "")
        with h5py.File(path, "w") as file:
            file.attrs.update(PIDS=[0, 1], CORRELATION="greens", TYPE="TIME-DISPLACED", SPACE="MOMENTUM")
            file["DATA"] = np.stack(ranks, axis=1)[..., None].T + 0j
            file["DATA"].attrs["DIM_LABELS"] = ["BIN", "PID", "K_1", "K_2", "TAU", "ID_PAIR"]
        return path

    with pytest.warns(SlepdaskWarning, match="holds no signs"):
        assert_right(read(export([VALUES[:3], VALUES[3:]])), VALUES)
    for rank in range(2):
        store(tmp_path / f"bins/bins_pID-{rank}.h5", {"GLOBAL/sgn": SIGN[3 * rank : 3 * rank + 3] + 0j})
    assert_array_equal(read(export([VALUES[:3], VALUES[3:]])).sign, SIGN)
    with pytest.warns(SlepdaskWarning, match="ranks repeat"):
        assert_array_equal(read(export([VALUES[:3], VALUES[:3]])).sign, SIGN[:3])


@pytest.mark.parametrize(
    ("name", "doubt"), [("density", "disconnected part"), ("cdw", "disconnected part"), ("mine", "taken as bosonic")]
)
def test_what_a_name_leaves_open_is_said(tmp_path, name, doubt):
    path = store(tmp_path / "bins.h5", {"MOMENTUM": VALUES, "GLOBAL/sgn": SIGN}, [name, "greens_tautau"])
    with pytest.warns(SlepdaskWarning, match=doubt):
        assert read(path, dataset=name).statistics == "boson"
    with pytest.raises(InputError, match="has no spectrum"):
        read(path, dataset="greens_tautau")


def complex_matrix():
    """<c_a(tau) c_b†> of two levels with an imaginary hopping, as (a, b, tau)."""
    energies, vectors = np.linalg.eigh([[0.4, 0.3j], [-0.3j, -0.1]])
    return np.einsum("an,bn,nt->abt", vectors, vectors.conj(), [pole(energy=energy) for energy in energies])


def matrix_of_means(path):
    pairs = [(1, 1), (1, 2), (2, 1), (2, 2)]
    with h5py.File(path, "w") as file:
        file.attrs.update(BETA=BETA, N_BINS=12, PIDS=[0, 1, 2])
        group = file.create_group("CORRELATIONS/STANDARD/TIME-DISPLACED/greens")
        group.attrs["ID_PAIRS"] = np.array(pairs, PAIRS.dtype)
        group["MOMENTUM/MEAN"] = np.array([complex_matrix()[q - 1, p - 1, :, None] for p, q in pairs])
        group["MOMENTUM/STD"] = np.full((4, TAU.size, 1), 1e-3)
    return path


def test_the_second_id_of_a_pair_is_the_row(tmp_path):
    assert_array_equal(read(matrix_of_means(tmp_path / "stats.h5")).squeeze("k"), complex_matrix())


@pytest.mark.parametrize(("version", "bins"), [(None, 12), ("2.0.6", 36), ("2.0.7", 12), ("2.0.12", 12)])
def test_the_bins_of_all_ranks_are_counted_once(tmp_path, version, bins):
    if version:
        write(tmp_path / "simulation_info_sID-1_pID-0.toml", f'[simulation_info]\nsmoqydqmc_version = "{version}"\n')
    assert read(matrix_of_means(tmp_path / "stats.h5")).bins_averaged == bins
