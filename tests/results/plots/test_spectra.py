"""Figures hold the right numbers in the right places."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

import slepdask
from slepdask import InputError, SlepdaskWarning, plot_spectra
from slepdask.continuation.flags import Flag
from tests.results.models import spectra_dataset


def on_mesh(energy, fractions, vectors=None):
    """Peaks at energy(kx, ky), on the momenta of a mesh in a scrambled order."""
    mesh = np.random.default_rng(0).permutation(np.stack(np.meshgrid(fractions, fractions), -1).reshape(-1, 2))
    kx, ky = (mesh @ (2 * np.pi * np.eye(2) if vectors is None else vectors)).T
    spectra = spectra_dataset(energy(kx, ky), ["k"], kx=("k", kx), ky=("k", ky))
    return spectra if vectors is None else spectra.assign_attrs(reciprocal_vectors=np.ravel(vectors).tolist())


def square(kx, ky):
    return -2 * (np.cos(kx) + np.cos(ky))


def ridge(figure, panel=0):
    """The frequency of each column's maximum, and NaN for a blank column."""
    values = figure.axes[panel].collections[0].get_array().filled(np.nan)
    return np.where(np.isnan(values[0]), np.nan, np.linspace(-10, 10, 201)[values.argmax(axis=0)])


def texts(figure):
    legend = figure.legends[0] if figure.legends else figure.axes[0].get_legend()
    entries = [text.get_text() for text in legend.get_texts()] if legend else []
    return " | ".join([figure.axes[0].get_title("left"), figure.get_supxlabel(), *entries])


def test_curves_and_maps_show_the_stores_numbers(labelled_store, labelled, command):
    one = labelled.sel(k="up")
    main, residual, _ = plot_spectra(one.chunk()).axes
    np.testing.assert_array_equal(main.lines[0].get_ydata(), one.spectrum)
    np.testing.assert_allclose(residual.lines[0].get_ydata(), (one.g - one.g_fit) / one.g_error)
    assert len(main.collections) == 2
    np.testing.assert_array_equal(
        plot_spectra(labelled.chunk()).axes[0].collections[0].get_array(), labelled.spectrum.T
    )
    command(f"plot {labelled_store} --select k=up,Mar1 --bare --omega-range -3:3 -o new/a.png")
    assert imread("new/a.png").std() > 0.05
    assert "k is one of" in command(f"plot {labelled_store} --select k=down -o a.png", 2)
    assert "name the figure" in command(f"plot {labelled_store} -o a.txt", 2)


def test_the_band_for_the_truth_comes_first(labelled):
    one = labelled.sel(k="up")
    figure = plot_spectra(one.assign(spectrum_lower=0.5 * one.spectrum, spectrum_upper=1.5 * one.spectrum))
    assert "estimate | 95% band for the true spectrum | 95% of replicates" in texts(figure)
    assert figure.axes[0].collections[0].get_paths()[0].vertices[:, 1].max() == 1.5 * one.spectrum.max()


@pytest.mark.parametrize(("height", "inside"), [(1.2, True), (3, False)])
def test_the_legend_leaves_the_axes_to_a_high_band(height, inside):
    spectra = spectra_dataset([0], ["k"]).isel(k=0)
    figure = plot_spectra(spectra.assign(spectrum_lower=0 * spectra.spectrum, spectrum_upper=height * spectra.spectrum))
    figure.draw_without_rendering()
    main = figure.axes[0]
    legend = main.get_legend().get_window_extent()
    assert legend.overlaps(main.bbox) == inside
    assert not legend.overlaps(main.xaxis.label.get_window_extent())
    assert legend.y0 >= 0


@pytest.mark.filterwarnings("ignore::slepdask.SlepdaskWarning")
def test_the_peaks_that_the_data_do_not_resolve_are_joined(run):
    omega, tau = np.linspace(-5, 5, 401), np.linspace(0, 10, 41)
    kernel = np.exp(-tau[:, None] * omega) / (1 + np.exp(-10 * omega))

    def three_peaks(omega):
        return sum(np.exp(-12 * (omega - centre) ** 2) for centre in (-0.8, 2.4, 3.2))

    bins = kernel @ three_peaks(omega) / 40 + 0.01 * np.random.default_rng(0).standard_normal((60, tau.size))
    one = run(bins, tau=tau, beta=10, statistics="fermion", omega_max=5, samples=0)
    one["spectrum"] = three_peaks(one.omega)
    (mark,) = [line for line in plot_spectra(one).axes[0].lines if line.get_marker() == "o"]
    np.testing.assert_allclose(mark.get_xdata(), [2.4, 3.2], atol=0.05)
    assert min(mark.get_ydata()) > one.spectrum.sel(omega=slice(2.4, 3.2)).max()
    assert "not resolved" not in texts(plot_spectra(one.drop_vars("fitting_set")))


def test_a_figure_states_beta_and_the_weight_and_shows_where_it_is():
    figure = plot_spectra(spectra_dataset(3, []))
    assert texts(figure).startswith("β = 4, weight 1 |")
    low, high = figure.axes[0].get_xlim()
    assert (low, high) == pytest.approx((1.5, 4.5), abs=0.3)
    bare = plot_spectra(spectra_dataset(3, []), omega_range=(-1, 7), bare=True)
    assert [panel.get_xlim() for panel in bare.axes] == [(-1, 7)]
    assert bare._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("older", [False, True])
def test_doubtful_series_are_marked_and_one_bad_fit_hides_no_other(older):
    spectra = spectra_dataset(np.arange(6), ["site"])
    spectra["warnings"][[1, 4]], spectra["verdict"][[1, 4]] = [Flag.OUTLIER_BINS, Flag.POOR_FIT], [2, 3]
    spectra["chi2"][4] = 3000
    figure = plot_spectra(spectra.drop_vars("verdict") if older else spectra)
    marks = {line.get_marker(): line.get_xdata().tolist() for line in figure.axes[0].lines[1:]}
    assert marks == {"v": [1], "X": [4]}
    assert "1 of 6 series unreliable: poor fit\n▼ 1 of 6 series doubtful: outlier bins" in texts(figure)
    assert figure.axes[2].get_yscale() == "log"


@pytest.mark.parametrize("path", [None, "G,X,M,G"])
def test_a_square_lattice_is_drawn_along_its_path(path):
    figure = plot_spectra(on_mesh(square, np.arange(-1, 3) / 4), k_path=path)
    np.testing.assert_allclose(ridge(figure), [-4, -2, 0, 2, 4, 0, -4], atol=1e-9)
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == ["Γ", "X", "M", "Γ"]
    assert "6 of the 16 momenta; taken as a square lattice" in texts(figure)


@pytest.mark.parametrize("shape", [(3, 3), (9,)], ids=["as read", "as stored"])
def test_momenta_may_be_dimensions_and_a_plane_may_have_three_vectors(shape):
    side = np.pi * np.arange(-1, 3) / 2
    spectra = spectra_dataset(square(side[:, None], side), ["kx", "ky"], kx=side, ky=side)
    figure = plot_spectra(spectra.assign_attrs(reciprocal_vectors=(2 * np.pi * np.eye(3)).reshape(shape).tolist()))
    np.testing.assert_allclose(ridge(figure), [-4, -2, 0, 2, 4, 0, -4], atol=1e-9)


def test_series_without_labels_are_named_by_their_index():
    assert "series = 0 | series = 1" in texts(plot_spectra(spectra_dataset([0, 1], ["series"])))


def test_a_dispersion_stays_together_beside_too_many_labels_for_panels():
    centres = np.add.outer([0, 1, 2], np.arange(13) * 0.2)
    np.testing.assert_allclose(
        ridge(plot_spectra(spectra_dataset(centres, ["k", "run"]))), centres.T.ravel(), atol=1e-9
    )


def test_a_hexagonal_path_reaches_momenta_outside_the_datas_cell():
    primitive = np.array([[1, 0], [0.5, np.sqrt(0.75)]])

    def triangular(kx, ky):
        return -2 * np.cos(np.transpose([kx, ky]) @ np.vstack([primitive, primitive[0] - primitive[1]]).T).sum(axis=1)

    spectra = on_mesh(triangular, np.arange(6) / 6, 2 * np.pi * np.linalg.inv(primitive).T)
    np.testing.assert_allclose(ridge(plot_spectra(spectra, k_path="G,M,K,G")), [-6, -4, 0, 2, 3, -1, -6], atol=1e-9)
    with pytest.raises(InputError, match="give --lattice"):
        plot_spectra(spectra.drop_attrs().assign_attrs(spectra_dataset(0, []).attrs), k_path="G,M")


def test_symmetry_is_used_only_when_it_is_granted():
    spectra = on_mesh(lambda kx, ky: square(kx, ky) + np.sin(kx), np.arange(3) / 4)
    wedge = spectra.isel(k=np.flatnonzero(spectra.ky >= spectra.kx))
    with pytest.warns(SlepdaskWarning, match="no momentum at X; .* --symmetry supplies 3 more"):
        np.testing.assert_allclose(ridge(plot_spectra(wedge, k_path="G,X,M")), [-4, np.nan, 4], atol=1e-9)
    np.testing.assert_allclose(ridge(plot_spectra(wedge, k_path="G,X,M", symmetry=True)), [-4, -2, 0, 3, 4], atol=1e-9)
    np.testing.assert_allclose(
        ridge(plot_spectra(spectra, k_path="G,X,M", symmetry=True)), [-4, -1, 0, 2, 4], atol=1e-9
    )


def test_a_line_of_momenta_is_sorted_by_momentum():
    spectra = on_mesh(lambda kx, ky: kx * 4 / np.pi, np.arange(-3, 5) / 8)
    figure = plot_spectra(spectra.isel(k=np.flatnonzero(spectra.ky == 0)))
    np.testing.assert_allclose(ridge(figure), np.arange(-3, 5), atol=1e-9)
    assert figure.axes[0].get_xlabel() == "$k_x$"


def test_a_cut_covers_the_zone_as_far_as_the_data_do():
    spectra = on_mesh(lambda kx, ky: kx - 2 * ky, np.arange(3) / 4)

    def value_at(kx, ky, **options):
        image = plot_spectra(spectra, cut=0.5, **options).axes[0].images[0]
        pixels = image.get_array().filled(np.nan)
        return pixels[tuple(round((k / image.get_extent()[1] + 1) / 2 * (len(pixels) - 1)) for k in (ky, kx))]

    expected = np.exp(-2 * (np.pi / 2 - 0.5) ** 2) / np.sqrt(np.pi / 2)
    assert value_at(np.pi / 2, 0) == pytest.approx(expected)
    assert np.isnan(value_at(-np.pi / 2, 0))
    assert value_at(-np.pi / 2, -np.pi / 2, symmetry=True) == value_at(np.pi / 2, np.pi / 2)


def test_matrices_are_drawn_as_their_trace_their_diagonal_or_one_element():
    centres = np.random.default_rng(0).uniform(-4, 4, (5, 3, 3))
    spectra = spectra_dataset(centres, ["k", "orbital", "orbital2"], orbital=list("abc"), orbital2=list("abc"))
    spectra["verdict"][2, 1, 1] = 2
    trace = np.einsum("kiiw->wk", spectra.spectrum.values)
    figure = plot_spectra(spectra)
    np.testing.assert_allclose(figure.axes[0].collections[0].get_array(), trace)
    assert figure.axes[0].lines[-1].get_xdata().tolist() == [2]
    np.testing.assert_allclose(plot_spectra(spectra.isel(k=1), trace=True).axes[0].lines[0].get_ydata(), trace[:, 1])
    assert "orbital = a | orbital = b ▼ | orbital = c" in texts(plot_spectra(spectra.isel(k=2)))
    np.testing.assert_allclose(ridge(plot_spectra(spectra.sel(orbital="a", orbital2="c"))), centres[:, 0, 2], atol=0.05)


def test_a_trace_has_the_scatter_of_the_summed_replicates_and_skips_a_failed_series():
    spectra = spectra_dataset(np.zeros((2, 2)), ["spin", "orbital"], quantile=[0.0, 1.0])
    factors = xr.DataArray([[0.5, 1.7], [1.5, 0.5]], dims=("orbital", "sample"))
    spectra["spectrum_samples"] = spectra.spectrum * factors
    spectra["spectrum_quantile"] = spectra.spectrum_samples.quantile([0.0, 1.0], "sample")
    for name in ("spectrum", "spectrum_samples", "chi2"):
        spectra[name] = spectra[name].where(spectra.spin == 0)
    (band,) = plot_spectra(spectra, trace=True).axes[0].collections
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(2.2 * spectra.spectrum.max())


def test_the_scan_of_an_older_off_diagonal_element_passes_through_its_chi2():
    one = spectra_dataset(0, [], orbital=0, orbital2=1)
    one = one.assign(scan_regularization=("scan", [1.0, 10]), scan_chi2=("scan", [2.5, 50]), regularization=1.0)
    scan, chosen = plot_spectra(one).axes[2].lines[:2]
    assert scan.get_ydata()[0] == chosen.get_ydata() == 1


def test_legendre_and_complex_data_with_points_left_out():
    spectra = spectra_dataset(np.arange(5), ["site"]).rename(tau="legendre").assign_coords(legendre=np.arange(5))
    spectra = spectra.assign(g=spectra.g + 0.3j, g_error=spectra.g_error * (1 + 1j), spectrum_imag=-spectra.spectrum)
    spectra["g_fit"] = spectra.g_fit.where(spectra.legendre < 3) + 0j
    residual = plot_spectra(spectra).axes[1]
    np.testing.assert_allclose(residual.collections[0].get_array(), np.full((3, 5), 3))
    assert residual.get_ylabel() == "$l$"
    assert "real part | imaginary part" in texts(plot_spectra(spectra.isel(site=0)))


def test_a_self_energy_shows_both_parts(sigma_store):
    imaginary, real = plot_spectra(sigma_store).axes[0].lines[:2]
    sigma = slepdask.open_store(sigma_store).self_energy
    np.testing.assert_array_equal(real.get_ydata() + 1j * imaginary.get_ydata(), sigma)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_any_label_can_be_drawn(count):
    labels = [r"$\bm{q}_1$", r"$\nonsense{$", "5$", "$a$ or $", "_"][:count]
    assert plot_spectra(spectra_dataset(np.arange(count), ["q"], q=labels), bare=True)._repr_png_()


@pytest.mark.parametrize(
    ("spectra", "options", "cause"),
    [
        (spectra_dataset(np.arange(5), ["k"]), {"k_path": "G,X"}, "coordinates kx and ky"),
        (spectra_dataset(np.zeros((2, 13)), ["k", "run"], kx=("k", [0, np.pi])), {"k_path": "G,X"}, "--select run=0"),
        (on_mesh(square, [0, 0.5]), {"k_path": "0.1:0.1,0.2:0.1"}, "0 of the data's momenta"),
        (on_mesh(square, [0, 0.5]), {"cut": 11}, "outside the frequencies"),
        (spectra_dataset(0, []), {"omega_range": "3:1"}, "a lower and a higher"),
        (spectra_dataset(0, []), {"omega_range": (20, 30)}, "outside the frequencies"),
        (spectra_dataset(0, []), {"quantity": "structure-factor"}, "belong to bosons"),
        (spectra_dataset(0, []), {"quantity": "colour"}, "is one of spectrum"),
        (spectra_dataset(0, []), {"quantity": "fit", "cut": 0}, "leave out --cut"),
        (spectra_dataset([0, 1], ["k"]), {"panels": "beta"}, "run over k"),
        (spectra_dataset([0, 1], ["k"]), {"panels": "omega"}, "run over k"),
        (spectra_dataset(0, []), {"trace": True}, "--trace needs"),
        (spectra_dataset(0, []).assign(chi2=np.nan), {}, "no series here"),
        (spectra_dataset(0, []).spectrum, {}, "not a DataArray"),
    ],
)
def test_what_cannot_be_drawn_is_refused_for_its_cause(spectra, options, cause):
    with pytest.raises(InputError, match=cause):
        plot_spectra(spectra, **options)
