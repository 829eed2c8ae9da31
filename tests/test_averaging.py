"""Means over series and over stars, against sums written out by hand and against real runs."""

import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.averaging import average
from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from slepdask.results.stars import stars
from slepdask.results.zone import Zone
from tests.readers.samples import BETA, TAU, noisy, pole


def cluster(lx=4, ly=4, hopping_y=1.0, bins=20):
    kx, ky = 2 * np.pi * np.transpose(list(itertools.product(np.arange(lx) / lx, np.arange(ly) / ly)))
    curves = np.array([pole(energy=energy) for energy in -np.cos(kx) - hopping_y * np.cos(ky)])
    coords = {"k": np.arange(kx.size), "kx": ("k", kx), "ky": ("k", ky), "tau": TAU}
    return xr.DataArray(noisy(curves, bins, 1e-3), coords, ("bin", "k", "tau"), attrs={"beta": BETA})


@pytest.mark.parametrize("chunks", [None, {"bin": 5}, {"k": 3}])
def test_stars_and_the_local_function(chunks):
    g = cluster().assign_coords(sign=("bin", np.linspace(0.99, 1, 20)))
    found = average(g if chunks is None else g.chunk(chunks), "symmetry")
    assert bool(found.chunks) == bool(chunks)
    assert sorted(found.multiplicity.values) == [1, 1, 2, 4, 4, 4]
    assert_allclose(np.transpose([found.kx, found.ky]) / (np.pi / 2), [[0, 0], [1, 0], [1, 1], [2, 0], [2, 1], [2, 2]])
    assert_allclose(found.sel(k=8), g.sel(k=[2, 8]).mean("k"))
    assert_array_equal(found.sign, g.sign)
    assert_allclose(average(found, "k"), g.mean("k"))
    assert average(found, "k").attrs["beta"] == BETA
    xr.testing.assert_allclose(average(found, "symmetry"), found)


def test_momenta_as_two_dimensions():
    g = cluster()
    mesh = g.drop_vars("k").set_index(k=["kx", "ky"]).unstack("k")
    assert_allclose(average(mesh, "k"), g.mean("k"))
    assert_allclose(average(mesh, "symmetry"), average(g, "symmetry"))


@pytest.mark.parametrize(
    ("lattice", "periods", "sizes"),
    [
        ("square", [[4, 0], [0, 2]], [1, 1, 1, 1, 2, 2]),  # (π, 0) and (0, π) differ
        ("square", [[3, 1], [-1, 3]], [1, 1, 4, 4]),  # a tilted cluster has no mirrors
        ("hexagonal", [[3, 0], [0, 3]], [1, 2, 6]),
        ("cubic", np.diag([4, 4, 4]), [1, 1, 3, 3, 6, 6, 8, 12, 12, 12]),
        ("chain", [[6]], [1, 1, 2, 2]),
    ],
)
def test_the_stars_are_those_of_the_cluster(lattice, periods, sizes):
    zone, size = Zone.of_lattice(lattice), len(periods)
    fractional = np.array(list(itertools.product(range(10), repeat=size))) @ np.linalg.inv(periods).T
    momenta = np.unique((fractional.round(9) % 1).round(7), axis=0) @ zone.vectors
    assert sorted(np.bincount(stars(zone, momenta.round(3), 0.006)[0])) == sizes


@pytest.mark.parametrize("form", ["bins", "lazy", "mean"])
def test_a_broken_symmetry_is_named(form):
    def shaped(g):
        mean = g.mean("bin").assign_coords(error=g.std("bin") / np.sqrt(19))
        return {"bins": g, "lazy": g.chunk(), "mean": mean}[form]

    runs = xr.concat([cluster(), cluster(hopping_y=1.01)], "strain")
    with pytest.warns(SlepdaskWarning) as caught:
        found = average(shaped(runs), "symmetry")
    assert found.attrs["warnings"] == [str(warning.message) for warning in caught]
    assert "break the lattice's symmetry: strain=1" in str(caught[-1].message)


def test_a_mean_without_bins_adds_its_errors():
    covariance = xr.DataArray([np.eye(3), 3 * np.eye(3)], {"k": [0, 1]}, ("k", "tau", "tau2"))
    coords = {"k": [0, 1], "tau": [0, 1, 2], "error": (("k", "tau"), [[3.0] * 3, [4.0] * 3])}
    g = xr.DataArray([[1.0] * 3, [2.0] * 3], coords, ("k", "tau"), attrs={"covariance": covariance})
    with pytest.warns(SlepdaskWarning, match="as if those along k were independent"):
        mean = average(g, "k")
    assert_allclose(mean, 1.5)
    assert_allclose(mean.error, 2.5)
    assert_allclose(mean.attrs["covariance"], np.eye(3))


def test_the_orbitals_of_a_matrix_are_its_diagonal():
    values = noisy(np.multiply.outer([[1, 5j], [-5j, 3]], pole()))
    g = xr.DataArray(values, {"tau": TAU}, ("bin", "orbital", "orbital2", "tau"))
    assert_allclose(average(g, "orbital"), (values[:, 0, 0] + values[:, 1, 1]).real / 2)


def test_runs_with_their_own_signs_bins_and_gaps(tmp_path):
    rng, ratios = np.random.default_rng(1), {}
    for beta, twist, bins in (2, 0, 30), (2, 1, 30), (4, 0, 40), (4, 1, 50), (4, 2, 40):
        tau, sign = np.linspace(0, beta, 4 * beta + 1), rng.uniform(0.2, 0.4 + 0.3 * twist, bins)
        values = sign[:, None] * noisy(pole(tau, twist, beta), bins)
        ratios[beta, twist] = values.sum(axis=0) / sign.sum()
        np.savez(tmp_path / f"beta{beta}_twist{twist}.npz", g=values, tau=tau, sign=sign, statistics="fermion")
    g = read(tmp_path, stack="beta,twist")
    with pytest.warns(SlepdaskWarning) as caught:
        mean = average(g, "twist")
    assert ["bins" in str(warning.message) for warning in caught] == [True, False]
    assert mean.bin_count.values.tolist() == [30, 40]
    assert_allclose(mean.sel(beta=2)[:30, :9].mean("bin"), (ratios[2, 0] + ratios[2, 1]) / 2, rtol=1e-12)
    assert mean.measured.sum("tau").values.tolist() == [9, 17]
    with pytest.raises(InputError, match="differ in beta"):
        average(g, "beta")
    with pytest.raises(InputError, match="did you mean 'twist'"):
        average(g, "twists")


def test_real_runs_keep_or_break_the_symmetry(data):
    g = average(read([data / f"alf_2d/half_beta{beta}/data.h5" for beta in (2, 4, 8)]), "symmetry")
    assert g.multiplicity.values.tolist() == [1, 4, 4, 2, 4, 1]
    with pytest.warns(SlepdaskWarning, match="break the lattice's symmetry"):  # the current runs along x
        average(read(data / "alf_2d/doped/data.h5", dataset="Curr_tau"), "symmetry")
    assert average(read(data / "alf_2d/honeycomb/data.h5"), ["orbital", "symmetry"]).sizes["k"] == 3
