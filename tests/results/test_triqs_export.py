"""From a TRIQS archive and back into one."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import slepdask
from slepdask.continuation.grid import quadrature_weights
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.results.export import export
from slepdask.store.spectra import KIND
from tests.readers.codes.test_triqs import triqs_blocks, triqs_function
from tests.readers.samples import BETA
from tests.results.models import spectra_dataset

pytestmark = pytest.mark.filterwarnings("ignore:.*doubtful or unreliable")
NU = (2 * np.arange(-40, 40) + 1) * np.pi / BETA
CONSTANT, WEIGHT = np.array([[1.5, 0.2], [0.2, 1.0]]), np.array([[1, 0.3j], [-0.3j, 0.6]])


def semicircle(z):
    return (z - np.sqrt(z - 2) * np.sqrt(z + 2)) / 2


def sigma(z):
    return CONSTANT + semicircle(z)[:, None, None] * WEIGHT


def continued(run, path, **options):
    with warnings.catch_warnings(action="ignore", category=SlepdaskWarning):
        return run(slepdask.read(path), error=1e-4, samples=0, omega_max=4, method="maxent", **options).compute()


@pytest.fixture(scope="module")
def dmft(run, tmp_path_factory):
    """An archive with a complex 2 × 2 self-energy in two blocks, and the store of its continuation."""
    path = tmp_path_factory.mktemp("dmft") / "dmft.h5"
    with h5py.File(path, "w") as file:
        triqs_blocks(file, "Sigma_iw", {"up": sigma(1j * NU), "down": 2 * sigma(1j * NU)}, "ImFreq")
    continued(run, path, store=path.with_suffix(".zarr"))
    return path, path.with_suffix(".zarr")


def blocks_in(path, name):
    """The frequencies, and each block's (omega, orbital, orbital) values in the order of `block_names`."""
    with h5py.File(path) as file:
        listed = file[name]["block_names"]
        groups = {block: file[name][block] for block in (listed[str(i)].asstr()[()] for i in range(len(listed)))}
        mesh = next(iter(groups.values()))["mesh"]
        omega = np.linspace(*(mesh[key][()] for key in ("min", "max", "size")))
        return omega, {block: group["data"][()] @ [1, 1j] for block, group in groups.items()}


def layout(group):
    """The kinds of all entries, with the names of blocks left out."""
    found = set()

    def note(name, item):
        attrs = tuple((key, value, str(item.attrs.get_id(key).dtype.metadata)) for key, value in item.attrs.items())
        kind = (item.ndim, item.dtype.str, str(item.dtype.metadata)) if isinstance(item, h5py.Dataset) else None
        found.add(("" if name.startswith("block_names/") else name.partition("/")[2], attrs, kind))

    note("", group)
    group.visititems(note)
    return found


def test_sigma_goes_back_in_the_blocks_of_the_input(command, dmft):
    command(f"export {dmft[1]} --format triqs --omega-range -30:30 --omega-points 3001 -o s.h5")
    omega, blocks = blocks_in("s.h5", "Sigma_w")
    assert list(blocks) == ["up", "down"]
    assert_array_equal(omega, np.linspace(-30, 30, 3001))
    stored = slepdask.open_store(dmft[1]).self_energy.sel(block="up").transpose("omega", "orbital", "orbital2")
    inside = np.abs(omega) < 4
    assert_allclose(blocks["up"][inside], stored.compute().interp(omega=omega[inside]), atol=1e-12)
    exact = sigma(omega + 1e-12j)
    assert_allclose(blocks["down"][[0, -1]], 2 * exact[[0, -1]], atol=2e-3)


def test_the_layout_is_that_of_an_archive_from_triqs(command, dmft, data):
    command(f"export {dmft[1]} --format triqs -o s.h5")
    with h5py.File("s.h5") as ours, h5py.File(data / "triqs_layouts" / "real_axis.h5") as theirs:
        assert layout(ours["Sigma_w"]) == layout(theirs["Sigma_Refreq_0"])


def test_an_archive_keeps_what_it_holds(command, dmft):
    Path("a.h5").write_bytes(before := dmft[0].read_bytes())
    line = f"export {dmft[1]} --format triqs -o a.h5"
    assert "--group Sigma_w" in command(line, 2)
    assert "holds a Sigma_iw already" in command(f"{line} --group Sigma_iw", 2)
    assert "is no group" in command(f"{line} --group Sigma_iw/up/data/x", 2)
    assert Path("a.h5").read_bytes() == before
    for points in (2001, 3001):
        command(f"{line} --group real/Sigma_w --omega-points {points}")
    assert blocks_in("a.h5", "real/Sigma_w")[0].size == 3001
    assert_array_equal(slepdask.read("a.h5", dataset="Sigma_iw"), slepdask.read(dmft[0]))
    assert "no export of slepdask" in command(f"export {dmft[1]} -o a.h5", 2)


def test_a_new_archive_is_replaced_until_something_is_added(command, dmft):
    line = f"export {dmft[1]} --format triqs -o a.h5"
    for options in ("", "", "--group other"):
        command(f"{line} {options}")
    assert "--group" in command(line, 2)
    assert "not peaks" in command(f"{line} --quantity peaks", 2)
    assert "give --format triqs" in command(f"export {dmft[1]} --group G -o b.h5", 2)


def green_store(centres, dims, **coords):
    store = spectra_dataset(centres, dims, **coords)
    return store.assign(omega_weight=("omega", quadrature_weights(store.omega.values))).assign_attrs(
        slepdask_store=KIND
    )


def peaks(omega, block):
    return omega[np.einsum("wii->wi", block).imag.argmin(axis=0)].round(6).tolist()


def test_impurities_and_blocks_of_different_sizes_are_put_together_again(tmp_path):
    store = green_store([1, 2, 3, 4], ["block"], block=["0/up[0]", "0/up[1]", "0/down[0]", "1/up[0]"])
    with pytest.warns(SlepdaskWarning, match="only the diagonals"):
        export(store, tmp_path / "a.h5", format="triqs")
    omega, first = blocks_in(tmp_path / "a.h5", "G_w_0")
    assert {name: peaks(omega, block) for name, block in first.items()} == {"up": [1, 2], "down": [3]}
    assert not first["up"][:, 0, 1].any()
    assert peaks(omega, blocks_in(tmp_path / "a.h5", "G_w_1")[1]["up"]) == [4]


def test_other_dimensions_make_more_blocks_and_a_failed_series_is_refused(tmp_path):
    store = green_store([[1, 2], [3, 4]], ["k", "spin"], k=[0, 5], spin=["up", "down"])
    export(store, tmp_path / "a.h5", format="triqs")
    omega, blocks = blocks_in(tmp_path / "a.h5", "G_w")
    assert {name: peaks(omega, x) for name, x in blocks.items()} == {
        "up_k_0": [1], "down_k_0": [2], "up_k_5": [3], "down_k_5": [4]
    }  # fmt: skip
    store["spectrum"][1, 0] = np.nan
    with pytest.raises(InputError, match="block up_k_5 failed"):
        export(store, tmp_path / "a.h5", format="triqs")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("constant", [None, 3.0])
def test_a_bosonic_function_keeps_its_sign(run, tmp_path, sign, constant):
    nu = 2 * np.arange(-30, 31) * np.pi / BETA
    chi = 1 - (1j * nu * semicircle(1j * nu + 1e-14j)).real  # of a semicircular spectrum, so 1 at rest
    with h5py.File(tmp_path / "chi.h5", "w") as file:
        triqs_function(file.create_group("chi"), sign * (chi + (constant or 0)) + 0j, "ImFreq", statistic="B")
    store = continued(run, tmp_path / "chi.h5", self_energy=constant is not None)
    export(store, tmp_path / "a.h5", format="triqs", group="chi_w", omega_range=(-8, 8))
    omega, blocks = blocks_in(tmp_path / "a.h5", "chi_w")
    near = (np.abs(omega) < 0.5) | (np.abs(omega) > 3)
    exact = sign * (1 - omega * semicircle(omega + 1e-12j) + (constant or 0))
    assert_allclose(blocks["0"][near, 0, 0], exact[near], atol=0.03)
