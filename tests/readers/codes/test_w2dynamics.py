"""w2dynamics' files."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from tests.readers.samples import BETA, BOTH, MATRIX, TAU, noisy, pole

GTAU = noisy(np.broadcast_to(pole(TAU[:20] + 0.1), (2, 20)), bins=2)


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
    path = w2dynamics(tmp_path / "a.hdf5", GTAU, dot)
    g = read(path)
    assert (g.histogram, g.also_holds) == (True, "siw-full")
    assert_array_equal(g.tau, TAU[:20] + 0.1)
    assert_array_equal(g.sel(ineq=2, spin=0, orbital=1), 4 * GTAU[1, 0])
    assert_array_equal(g.error.sel(ineq=2, spin=0, orbital=1), GTAU[1, 0] / 100)
    assert_array_equal(read(path, dataset="dmft-001/ineq-001/gtau").sel(spin=1), GTAU[:, 1])
    sigma = read(path, dataset="siw-full").sel(ineq=1, spin=1, orbital=1, orbital2=0)
    assert sigma.quantity == "self_energy"
    assert_allclose(sigma - sigma.constant, 0.6 / (1j * BOTH), atol=1e-15)


def test_w2dynamics_worm_run_names_what_is_usable(tmp_path):
    with pytest.raises(InputError, match=r"gtau in dmft-last is all NaN.*--dataset: siw-full$"):
        read(w2dynamics(tmp_path / "a.hdf5", np.full((1, 2, 20), np.nan)))


def test_the_two_parts_share_the_error_of_a_complex_number(tmp_path):
    samples = np.random.default_rng(0).normal(size=(4000, 2)) @ [1, 1j]
    path = w2dynamics(tmp_path / "a.hdf5", GTAU)
    with h5py.File(path, "a") as file:
        file["dmft-002/ineq-001/siw-full/error"] = np.full((2, 2, 2, 2, 24), samples.std())
    error = read(path, dataset="ineq-001/siw-full").error
    assert_allclose(error, samples.real.std() + 1j * samples.imag.std(), rtol=0.03)


def test_later_steps_without_the_quantity_are_passed_over(tmp_path):
    path = w2dynamics(tmp_path / "a.hdf5", GTAU)
    with h5py.File(path, "a") as file:
        file["worm-001/ineq-001/g4iw-worm/00001/value"], file["worm-last"] = [1.0], h5py.SoftLink("/worm-001")
    assert_array_equal(read(path).sel(ineq=1, spin=0), 2 * GTAU[:, 0])
    with h5py.File(path, "a") as file:
        del file["dmft-last"]
        file.move("dmft-001", "dmft-999")
        file.move("dmft-002", "dmft-1000")
        file.create_group("dmft-1001/ineq-001")
    with pytest.warns(SlepdaskWarning, match="dmft-1001 has no gtau, so it is taken from dmft-1000"):
        assert_array_equal(read(path).sel(ineq=1, spin=0), 2 * GTAU[:, 0])


def test_version_1_has_an_axis_over_the_atoms(tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["configfile"], file["axes/taubin"] = [b"# beta = 9", b"beta = 4.0 # cold"], TAU[:20] + 0.1
        file["dmft-001/gtau/value"] = [GTAU, 3 * GTAU]
    g = read(tmp_path / "a.hdf5")
    assert g.beta == BETA
    assert_array_equal(g.sel(ineq=2, spin=1), 3 * GTAU[:, 1])
    assert_array_equal(read(tmp_path / "a.hdf5", dataset="ineq-002/gtau"), g.sel(ineq=2))


def test_atoms_with_different_bands_are_all_read(tmp_path):
    path = w2dynamics(tmp_path / "a.hdf5", GTAU)
    with h5py.File(path, "a") as file:
        del file["dmft-002/ineq-002/gtau"]
        file["dmft-002/ineq-002/gtau/value"] = 7 * GTAU[:1]
    g = read(path)
    assert_array_equal(g.ineq, ["1[0]", "1[1]", "2[0]"])
    assert_array_equal(g.sel(ineq="2[0]"), 7 * GTAU[0])
