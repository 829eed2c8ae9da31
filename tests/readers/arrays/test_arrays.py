"""npy, npz, HDF5, NetCDF and Zarr."""

import pickle

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import describe, read
from slepdask.readers.arrays import lazy, stored
from tests.readers.samples import BETA, BOTH, FREQUENCIES, TAU, noisy, pole

VALUES = noisy(np.stack([pole(energy=energy) for energy in np.linspace(-1, 1, 8)]))
LABELLED = xr.DataArray(VALUES, {"tau": TAU}, ["bin", "k", "tau"], name="g", attrs={"beta": BETA})
GIW = 1 / (1j * FREQUENCIES - 0.7)


def save(kind, path):
    """Write VALUES, and return the options that it takes to read them."""
    plain = {"dims": "bin,k,tau", "beta": BETA, "grid": "with-beta"}
    if kind in ("npy", "npy in Fortran order"):
        with path.open("wb") as file:
            np.save(file, VALUES if kind == "npy" else np.asfortranarray(VALUES))
        return plain
    if kind == "plain zarr":
        zarr.save_array(path, VALUES)
        return plain
    if kind == "npz":
        with path.open("wb") as file:
            np.savez(file, tau=TAU, g=VALUES, beta=BETA, dims=["bin", "k", "tau"])
    elif kind == "hdf5":
        with h5py.File(path, "w") as file:
            file["run/gt"], file["run/tau"], file["energy"], file.attrs["beta"] = VALUES.T, TAU, np.ones(6), BETA
        return {"dataset": "gt", "dims": "tau,k,bin"}
    elif kind == "zarr":
        LABELLED.transpose("tau", "bin", "k").to_zarr(path, consolidated=False)
    else:
        LABELLED.to_netcdf(path, engine=kind)
    return {}


KINDS = ["npy", "npy in Fortran order", "npz", "hdf5", "zarr", "plain zarr", "h5netcdf", "scipy"]


@pytest.mark.parametrize("kind", KINDS)
def test_small_input_is_recognised_by_content_and_loaded(tmp_path, kind):
    g = read(tmp_path / "data", **save(kind, tmp_path / "data"))
    assert g.chunks is None
    assert g.beta == BETA
    xr.testing.assert_allclose(g, LABELLED, rtol=1e-15)


@pytest.mark.parametrize("kind", KINDS)
def test_large_input_is_lazy_in_whole_series_and_travels(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 2 * VALUES[:, 0].nbytes)
    monkeypatch.chdir(tmp_path)
    g = read("data", **save(kind, tmp_path / "data"))
    assert g.chunks == ((6,), (1,) * 8, (21,))
    sent = pickle.dumps(g)
    assert VALUES[-1, -1, -1].tobytes() not in sent
    monkeypatch.chdir("/")
    assert_array_equal(pickle.loads(sent).compute(scheduler="synchronous"), VALUES)


@pytest.mark.parametrize("order", "CF")
def test_any_slice_of_a_raw_array_is_read_right(tmp_path, monkeypatch, order):
    monkeypatch.setattr(stored, "STRETCH_BYTES", 5000)
    values = np.asarray(np.random.default_rng(0).random((9, 5, 200)), ">f8", order=order)
    (tmp_path / "raw").write_bytes(b"abc" + values.tobytes(order))
    array, s = stored.RawArray(tmp_path / "raw", values.shape, values.dtype, 3, order == "F"), np.s_
    for key in (..., s[2:7, 3], s[:, 1:3, :], s[::-2, 4:], s[:, :, 7], s[3, 2], s[3, 2, 1], s[4:4], s[:, 2, 10:190]):
        assert_array_equal(array[key], values[key])


def test_only_small_series_share_a_chunk():
    assert [lazy.chunks(("bin", "k", "tau"), (n, 900, 512), "tau", 8)["k"] for n in (16, 1024, 4096)] == [64, 1, 1]


def test_a_long_series_is_cut_between_bins_and_described_without_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 3 * TAU.nbytes)
    g = read(tmp_path / "data", **save("npy", tmp_path / "data"))
    assert g.data.chunksize == (3, 1, 21)
    (tmp_path / "data").unlink()
    assert "21 points from 0 to 4, in steps of 0.2, with tau = beta" in describe(g)


def test_workers_read_one_series_of_a_file_larger_than_memory(tmp_path, client):
    shape = (6, 10**8, 21)  # 100 GB, nearly all of it a hole in the file
    mapped = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", float, shape)
    mapped[:, -1] = VALUES[:, 0]
    mapped.flush()
    g = read(tmp_path / "a.npy", dims="bin,k,tau", beta=BETA, grid="with-beta", statistics="fermion")
    assert np.prod(g.data.chunksize) * 8 <= lazy.CHUNK_BYTES
    assert "100000000: 0, 1, 2" in describe(g)
    assert_array_equal(client.compute(g.data[:, -1]).result(), VALUES[:, 0])
    (tmp_path / "a.npy").unlink()


def test_npz_with_everything(tmp_path):
    sign = np.linspace(0.98, 1, 6)
    np.savez_compressed(
        tmp_path / "a.npz", g=VALUES[:, None], tau=TAU, beta=4, omega_max=3, statistics="boson", sign=sign
    )
    g = read(tmp_path / "a.npz")
    assert g.dims == ("bin", "series", "series2", "tau")
    assert (g.beta, g.omega_max, g.statistics) == (4, 3, "boson")
    assert_array_equal(g.sign, sign)


@pytest.mark.parametrize("kind", ["npz", "netcdf", "zarr"])
def test_momenta_and_what_else_a_file_states_are_passed_on(tmp_path, kind):
    kx, vectors = np.linspace(0, 3, 8), [[2.0, 1.0], [0.0, 3.0]]
    stated = {"histogram": 1, "omega_min": -2.0, "reciprocal_vectors": np.ravel(vectors).tolist()}
    path = tmp_path / f"a.{kind}"
    if kind == "npz":
        np.savez(path, g=VALUES, tau=TAU, kx=kx, **stated)
    else:
        dataset = xr.Dataset({"g": LABELLED, "kx": ("k", kx)}, attrs=stated)
        dataset.to_netcdf(path) if kind == "netcdf" else dataset.to_zarr(path, consolidated=False)
    g = read(path)
    assert (g.histogram, g.omega_min, g.reciprocal_vectors) == (True, -2, vectors)
    assert_array_equal(g.kx, kx)


def test_npz_with_a_mean(tmp_path):
    np.savez(tmp_path / "a.npz", g=VALUES[0], tau=TAU, error=TAU / 100, covariance=np.diag(TAU))
    g = read(tmp_path / "a.npz")
    assert g.dims == g.error.dims == ("series", "tau")
    assert_array_equal(g.attrs["covariance"][3], np.diag(TAU))
    np.savez(tmp_path / "b.npz", g=GIW, matsubara=FREQUENCIES, covariance=np.eye(24))
    g = read(tmp_path / "b.npz")
    assert g.attrs["covariance"].sizes == {"point": 24, "point2": 24}
    assert (g.beta, g.statistics) == (BETA, "fermion")


def test_labels_errors_and_covariance_of_a_dataset_survive(tmp_path):
    mean = xr.DataArray(VALUES[0, :2], {"spin": ["up", "dn"], "tau": TAU}, ["spin", "tau"])
    covariance = ("spin", "tau", "tau2"), np.stack([np.eye(21), 2 * np.eye(21)])
    xr.Dataset({"g": mean, "g_error": mean / 100, "covariance": covariance, "beta": BETA}).to_netcdf(tmp_path / "a.nc")
    g = read(tmp_path / "a.nc")
    assert g.attrs["beta"] == BETA
    assert_array_equal(g.error, mean / 100)
    assert_array_equal(g.attrs["covariance"].sel(spin="dn"), 2 * np.eye(21))


@pytest.mark.parametrize("both", [False, True])
def test_complex_npy_without_an_axis(tmp_path, both):
    frequencies = np.concatenate([-FREQUENCIES[::-1], FREQUENCIES]) if both else FREQUENCIES
    np.save(tmp_path / "s.npy", 5 + 1 / (1j * frequencies - 0.7))
    np.save(tmp_path / "e.npy", frequencies**2)
    with pytest.warns(SlepdaskWarning, match=f"--grid matsubara{'-both' * both} if so"):
        g = read(tmp_path / "s.npy", beta=BETA, statistics="fermion", errors=tmp_path / "e.npy")
    assert_allclose(g.matsubara, frequencies)
    assert_array_equal(g.error, frequencies**2)


def test_a_table_saved_as_npy(tmp_path):
    np.save(tmp_path / "a.npy", np.column_stack([TAU, pole()]))
    assert_array_equal(read(tmp_path / "a.npy", columns="tau,g"), pole())
    with pytest.raises(InputError, match="--dims"):
        read(tmp_path / "a.npy", beta=BETA)


def test_hdf5_choices_and_complex_layouts(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["pairs"] = np.column_stack([GIW.real, GIW.imag])
        file["compound"] = GIW.view([("re", float), ("im", float)])
        file["matsubara"] = FREQUENCIES
    with pytest.raises(InputError, match="--dataset with one of: compound, pairs"):
        read(tmp_path / "a.h5")
    assert_array_equal(read(tmp_path / "a.h5", dataset="compound"), GIW)
    assert_array_equal(read(tmp_path / "a.h5", dataset="pairs", dims="matsubara,complex"), GIW)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", g=VALUES, tau=TAU, beta=trap)
    (tmp_path / "c.pkl").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "b.npz", "c.pkl"):
        with pytest.raises(InputError, match=name):
            read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({"tau": TAU[1:]}, {}, r"tau has shape \(20,\)"),
        ({"sign": np.ones(5)}, {}, r"sign has shape \(5,\)"),
        ({"beta": 4}, {"beta": 8}, "beta is 4 in the file, not 8"),
        ({"beta": -1}, {}, "must be positive"),
        ({"statistics": "anyon"}, {}, "must be 'fermion' or 'boson'"),
        ({}, {"dims": "bin,tau"}, "one name an axis"),
        ({}, {"dims": "bin,complex,tau"}, "has length 8, not 2"),
        ({}, {"format": "alf"}, "stored as npz"),
        ({}, {"grid": "half"}, "has its own axis"),
    ],
)
def test_contradictions_are_refused(tmp_path, arrays, options, message):
    np.savez(tmp_path / "a.npz", **{"g": VALUES, "tau": TAU} | arrays)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npz", **options)


@pytest.mark.parametrize("user_block", [512, 4096])
def test_hdf5_is_recognised_after_a_user_block(tmp_path, user_block):
    with h5py.File(tmp_path / "g.mat", "w", userblock_size=user_block) as file:
        file["g"], file["tau"] = VALUES, TAU
    assert_array_equal(read(tmp_path / "g.mat"), VALUES)


def netcdf(path, variables, coords=None, **attrs):
    xr.Dataset(variables, coords, {"beta": BETA, "statistics": "fermion"} | attrs).to_netcdf(path, engine="scipy")
    return path


def test_a_dimension_called_matsubara_is_never_read_as_times(tmp_path):
    path = netcdf(tmp_path / "g.nc", {"g": ("matsubara", GIW.real)})
    with pytest.warns(SlepdaskWarning, match="from the lowest upwards"):
        assert_allclose(read(path).matsubara, FREQUENCIES)
    for options in {"grid": "with-beta"}, {"dtau": 0.1}:
        with pytest.raises(InputError, match="its axis is called matsubara"):
            read(path, **options)


def test_numbered_frequencies_may_have_both_signs(tmp_path):
    np.save(tmp_path / "g.npy", 1 / (1j * BOTH - 0.7))
    with pytest.warns(SlepdaskWarning, match="of both signs"):
        g = read(tmp_path / "g.npy", dims="matsubara", beta=BETA, statistics="fermion")
    assert_allclose(g.matsubara, BOTH)


def test_of_several_axes_the_data_take_the_one_of_their_length(tmp_path):
    np.savez(tmp_path / "a.npz", g_tau=pole(), g_iw=GIW, tau=TAU, matsubara=FREQUENCIES)
    assert_array_equal(read(tmp_path / "a.npz", dataset="g_iw").matsubara, FREQUENCIES)
    np.savez(tmp_path / "b.npz", g=pole(TAU[:12]), tau=TAU[:12], matsubara=FREQUENCIES, statistics="fermion")
    with pytest.warns(SlepdaskWarning, match="tau and matsubara fit"):
        assert read(tmp_path / "b.npz").dims == ("tau",)


def test_real_numbers_that_are_stated_to_be_the_imaginary_part(tmp_path):
    np.savez(tmp_path / "g.npz", g=GIW.imag, matsubara=FREQUENCIES, parts="imag")
    g = read(tmp_path / "g.npz")
    assert_array_equal(g, 1j * GIW.imag)
    assert g.attrs["parts"] == "imag"


def test_a_switch_may_be_stored_as_a_word(tmp_path):
    data = {"g": ("tau", pole())}, {"tau": TAU}
    g = read(netcdf(tmp_path / "a.nc", *data, zero_temperature="False", histogram="true", even=0))
    assert [g.attrs[name] for name in ("zero_temperature", "histogram", "even")] == [False, True, False]
    with pytest.raises(InputError, match="its even must be one bool"):
        read(netcdf(tmp_path / "b.nc", *data, even="perhaps"))


def test_a_variable_takes_the_error_of_its_own_name(tmp_path):
    values = {"g": pole(), "error": 0 * TAU + 1e-3, "chi": pole(), "chi_error": 0 * TAU + 2e-3}
    path = netcdf(tmp_path / "g.nc", {name: ("tau", x) for name, x in values.items()}, {"tau": TAU})
    assert_array_equal(read(path).error, values["error"])
    assert_array_equal(read(path, dataset="chi").error, values["chi_error"])


def test_four_covariances_of_one_part_are_not_one_of_two_parts(tmp_path):
    covariance = np.arange(1, 5)[:, None, None] * np.eye(12)
    np.savez(tmp_path / "g.npz", g=np.tile(GIW.real, (4, 1)), matsubara=FREQUENCIES, covariance=covariance)
    assert_array_equal(read(tmp_path / "g.npz").covariance[:, :12, :12], covariance)


def test_given_errors_replace_the_covariance_of_the_file(tmp_path):
    np.savez(tmp_path / "g.npz", g=pole(), tau=TAU, covariance=np.eye(TAU.size))
    np.save(tmp_path / "errors.npy", 1e-3 * (1 + TAU))
    g = read(tmp_path / "g.npz", errors=tmp_path / "errors.npy")
    assert "covariance" not in g.attrs  # which a job would prefer
    assert_array_equal(g.error, 1e-3 * (1 + TAU))


def compound(path, axis, points, **fields):
    with h5py.File(path, "w") as file:
        file["g"], file[axis] = np.rec.fromarrays(list(fields.values()), names=list(fields)), points
        file.attrs["beta"] = BETA
    return path


@pytest.mark.parametrize(("imag", "real"), [("im", "re"), ("i", "r"), ("Imag", "Real"), ("g_im", "g_re")])
def test_the_parts_of_a_compound_are_known_by_name(tmp_path, imag, real):
    path = compound(tmp_path / "a.h5", "matsubara", FREQUENCIES, **{imag: GIW.imag, real: GIW.real})
    assert_array_equal(read(path), GIW)


@pytest.mark.parametrize("order", [1, -1])
def test_a_compound_may_hold_a_value_and_its_error(tmp_path, order):
    fields = [("value", pole()), ("error", 1e-3 * (1 + TAU))]
    g = read(compound(tmp_path / "a.h5", "tau", TAU, **dict(fields[::order])))
    assert_array_equal([g, g.error], [values for _, values in fields])


def test_other_compounds_are_not_complex_in_silence(tmp_path):
    with pytest.warns(SlepdaskWarning, match="fields x and y of /g are taken as the real and the imaginary part"):
        assert_array_equal(read(compound(tmp_path / "a.h5", "matsubara", FREQUENCIES, x=GIW.real, y=GIW.imag)), GIW)
    with pytest.raises(InputError, match="fields tau and g of /g are no real and imaginary part"):
        read(compound(tmp_path / "a.h5", "tau", TAU, tau=TAU, g=pole()))
    with pytest.raises(InputError, match="fields im and err of /g"):
        read(compound(tmp_path / "a.h5", "matsubara", FREQUENCIES, im=GIW.imag, err=FREQUENCIES))


@pytest.mark.parametrize("name", ["g.npy", "g.nc"])
def test_a_file_of_errors_has_the_points_last_or_the_layout_of_the_data(tmp_path, name):
    def errors_read(errors, series):
        values = np.stack([pole()] * series, axis=1)
        np.save(tmp_path / "g.npy", values)
        xr.DataArray(values, dims=["a", "b"], name="g").to_netcdf(tmp_path / "g.nc", engine="h5netcdf")
        np.save(tmp_path / "errors.npy", errors)
        return read(tmp_path / name, dims="tau,k", beta=BETA, grid="with-beta", errors=tmp_path / "errors.npy").error

    square = np.random.default_rng(0).uniform(1e-3, 2e-3, (TAU.size, TAU.size))
    with pytest.warns(SlepdaskWarning, match="errors.npy are taken as k,tau; transpose it if they are tau,k"):
        assert_array_equal(errors_read(square, TAU.size), square)
    assert_array_equal(errors_read(square[:, :3], 3), square[:, :3].T)
    assert_array_equal(errors_read(square[:3], 3), square[:3])
