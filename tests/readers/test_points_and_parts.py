"""Scattered frequencies, points that stand apart from the data, labelled parts, files of errors, and tagged rows."""

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import slepdask
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.matsubara import matsubara_beta, matsubara_statistics
from slepdask.readers import read
from tests.readers.samples import BETA, FREQUENCIES, TAU, lines, noisy, pole, write

NUMBERS = np.array([0, 1, 2, 4, 9, 23, 71, 260, 1800])
SCATTERED = (2 * NUMBERS + 1) * np.pi / 40
G = 1 / (1j * SCATTERED - 0.7)
KNOWN = {"beta": 40, "statistics": "fermion"}


@given(
    st.sets(st.integers(-3000, 3000), min_size=3, max_size=20),
    st.floats(0.5, 500),
    st.sampled_from(["fermion", "boson"]),
    st.sampled_from([".17g", ".7g"]),
)
def test_beta_follows_from_scattered_frequencies(numbers, beta, statistics, digits):
    exact = (2 * np.array(sorted(numbers | {1, 2})) + (statistics == "fermion")) * np.pi / beta
    printed = np.array([float(format(x, digits)) for x in exact])
    assert matsubara_beta(printed) == pytest.approx(beta, rel=1e-6)
    assert matsubara_statistics(printed, matsubara_beta(printed)) == statistics


@pytest.mark.parametrize("points", [[0.1, 0.37, 0.95, 2.2], [0, 0, 0], [1, np.nan, 3], [1]])
def test_other_numbers_give_no_beta(points):
    assert matsubara_beta(np.array(points, float)) is None


def test_a_table_of_scattered_frequencies(tmp_path):
    with pytest.warns(SlepdaskWarning, match="taken as matsubara,re,im"):
        g = read(write(tmp_path / "g.dat", lines(zip(SCATTERED, G.real, G.imag, strict=True))))
    assert (g.beta, g.statistics) == (40, "fermion")


def save(path, **arrays):
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".zarr":
        variables = {name: ([f"dim{size}" for size in x.shape], x) for name, x in arrays.items()}
        xr.Dataset(variables).to_zarr(path, consolidated=False)
    else:
        with h5py.File(path, "w") as file:
            file.update({f"run/{name}": x for name, x in arrays.items()})
    return path


@pytest.mark.parametrize("suffix", [".h5", ".npz", ".zarr"])
@pytest.mark.parametrize("points", [SCATTERED, 1j * SCATTERED, NUMBERS])
def test_a_dataset_holds_the_frequencies(tmp_path, suffix, points):
    g = read(save(tmp_path / f"a{suffix}", giw=G, sampling=points), dims="matsubara", grid="sampling", **KNOWN)
    assert_allclose(g.matsubara, SCATTERED)
    assert_array_equal(g, G)


def test_points_with_a_usual_name_are_found(tmp_path):
    with pytest.warns(SlepdaskWarning, match="give --grid run/mesh"):
        assert read(save(tmp_path / "a.h5", giw=G, mesh=1j * SCATTERED)).beta == 40
    uneven = BETA * np.linspace(0, 1, 9) ** 2
    with pytest.warns(SlepdaskWarning, match="give --grid times"):
        assert_array_equal(read(save(tmp_path / "a.npz", values=pole(uneven), times=uneven), beta=BETA).tau, uneven)
    with pytest.raises(InputError, match="9 values, but run/mesh has 3"):
        read(save(tmp_path / "a.h5", giw=G, mesh=SCATTERED[:3]), dims="matsubara", grid="mesh")


def test_each_of_many_files_has_its_own_frequencies(tmp_path):
    for beta in (20, 40):
        save(tmp_path / f"beta{beta}.h5", giw=G, sampling=SCATTERED * 40 / beta)
    g = read(tmp_path / "*.h5", dims="matsubara", grid=tmp_path / "sampling", stack="beta")  # as a job file names it
    assert_allclose(g.sel(beta=20).dropna("matsubara").matsubara, 2 * SCATTERED)


@pytest.mark.parametrize(("statistics", "odd"), [("fermion", 1), ("boson", 0)])
def test_a_plain_array_needs_no_beta_either(statistics, odd):
    nu = (2 * np.unique(np.geomspace(1, 500, 25).round()) - odd) * np.pi / 30
    g = 1 / (1j * nu - 0.5) if odd else 0.5 / (0.5 - 1j * nu)
    g += 1e-4 * np.random.default_rng(0).standard_normal((nu.size, 2)) @ [1, 1j]
    result = slepdask.continue_ensemble(g, matsubara=nu, error=1e-4, samples=0, omega_max=3, method="spm", workers=1)
    assert (result.attrs["beta"], result.attrs["statistics"]) == (30, statistics)


def test_a_file_holds_the_frequencies(tmp_path):
    np.save(path := tmp_path / "g.npy", G)
    grid = write(tmp_path / "grid.txt", lines(SCATTERED[:, None]))
    assert read(path, grid=grid).beta == read(path, grid=grid, dims="matsubara").beta == 40
    with pytest.warns(SlepdaskWarning, match="multiples of pi/beta"):
        g = read(path, grid=write(grid, lines(2.0 * NUMBERS[:, None] + 1)), beta=40)
    assert_allclose(g.matsubara, SCATTERED)


def with_parts(labels, dim="complex"):
    coords = {"matsubara": SCATTERED, dim: labels}
    g = xr.DataArray(np.column_stack([G.imag, G.real]), coords, list(coords), name="g")
    return g.assign_coords(error=(g.dims, np.broadcast_to([2e-3, 1e-3], g.shape)))


@pytest.mark.parametrize(
    ("labels", "dim"),
    [(["Imag", "Real"], "complex"), (["i", "r"], "complex"), ([1, 0], "complex"), (["ImG", "ReG"], "part")],
)
def test_the_labels_of_the_two_parts_are_followed(tmp_path, labels, dim):
    with_parts(labels, dim).to_netcdf(tmp_path / "g.nc", engine="h5netcdf")
    g = read(tmp_path / "g.nc")
    assert_array_equal(g, G)
    assert_array_equal(g.error, 1e-3 + 2e-3j)


@pytest.mark.parametrize("suffix", [".h5", ".npz"])
def test_an_array_labels_the_two_parts(tmp_path, suffix):
    g = with_parts(["im", "re"])
    arrays = {"g": g.values, "error": g.error.values, "matsubara": SCATTERED, "complex": np.array([b"im", b"re"])}
    found = read(save(tmp_path / f"a{suffix}", **arrays), dims="matsubara,complex")
    assert_array_equal(found, G)
    assert_array_equal(found.error, 1e-3 + 2e-3j)


def test_other_parts_are_refused(tmp_path):
    with_parts(["abs", "phase"]).to_netcdf(tmp_path / "g.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="labels abs, phase"):
        read(tmp_path / "g.nc")


@pytest.mark.parametrize("first", [[], [FREQUENCIES], [0 * FREQUENCIES], [np.arange(1.0, 13)]])
@pytest.mark.parametrize("orbitals", [1, 2])
@pytest.mark.parametrize("both", [False, True])
def test_a_table_of_errors(tmp_path, first, orbitals, both):
    g = 1 / (1j * FREQUENCIES - 0.7)
    path = write(tmp_path / "g.dat", lines(np.transpose([FREQUENCIES, *[g.real, g.imag] * orbitals])))
    error = 1e-4 * np.outer(np.arange(1, orbitals + 1), FREQUENCIES) * (1 + 3j if both else 1)
    columns = [part for row in error for part in ((row.real, row.imag) if both else (row,))]
    errors = write(tmp_path / "error.dat", lines(np.transpose([*first, *columns])))
    found = read(path, columns="matsubara,re,im", repeat="orbital" if orbitals > 1 else None, errors=errors)
    assert_array_equal(found.error, error.squeeze())


@pytest.mark.parametrize("width", [1, 2])
def test_errors_at_other_frequencies_are_refused(tmp_path, width):
    path = write(tmp_path / "g.dat", lines(zip(SCATTERED, G.real, G.imag, strict=True)))
    errors = write(tmp_path / "error.dat", lines((2 * w, *[1e-3] * width) for w in SCATTERED))
    with pytest.raises(InputError, match="is not its axis"):
        read(path, errors=errors)


def test_rows_with_the_tag_of_their_correlator(tmp_path):
    bins = noisy(np.array([pole(), pole(energy=-0.2)]))
    options = {"dims": "bin,tau", "dtau": TAU[1], "beta": BETA}
    path = tmp_path / "a.data"
    for at in range(2):  # a falling curve, and a rising one that is no row of times
        assert_array_equal(read(write(path, lines(("pion", *row) for row in bins[:, at])), **options), bins[:, at])
    rows = [(tag, *row) for both in bins for tag, row in zip(["pion", "kaon"], both, strict=True)]
    g = read(write(path, lines(rows)), **options)
    assert g.tag.values.tolist() == ["pion", "kaon"]
    assert_array_equal(g, bins)
    assert_array_equal(
        read(write(path, lines((f"cfg{n}", *x) for n, x in enumerate(bins[:, 0]))), **options), bins[:, 0]
    )
    with pytest.raises(InputError, match="pion has 6, kaon has 5"):
        read(write(path, lines(rows[:-1])), **options)
