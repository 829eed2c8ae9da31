"""Figures of other quantities than the spectrum, of several panels and of several stores."""

import numpy as np
import pytest
import xarray as xr

import slepdask
from slepdask import plot_spectra
from slepdask.continuation.flags import Flag
from slepdask.results.selection import selected
from tests.results.models import spectra_dataset
from tests.results.plots.test_spectra import on_mesh, ridge, square, texts

PATH = np.array([-4, -2, 0, 2, 4, 0, -4])


def with_bands(spectra, truth=(0.7, 1.3), replicates=(0.9, 1.1)):
    samples = spectra.spectrum * xr.DataArray(list(replicates), dims="sample")
    quantiles = samples.rename(sample="quantile").assign_coords(quantile=[0.025, 0.975])
    lower, upper = (factor * spectra.spectrum for factor in truth)
    return spectra.assign(
        spectrum_samples=samples, spectrum_quantile=quantiles, spectrum_lower=lower, spectrum_upper=upper
    )


def extent(band):
    heights = np.concatenate([path.vertices[:, 1] for path in band.get_paths()])
    return heights.min(), heights.max()


def titles(figure):
    return [title for axes in figure.axes if (title := axes.get_title("left"))]


@pytest.mark.parametrize("quantity", ["structure-factor", "susceptibility"])
def test_a_bosonic_quantity_is_drawn_with_its_band_from_a_store_or_from_its_own_dataset(quantity):
    one = with_bands(spectra_dataset(0.3, [])).assign_attrs(statistics="boson")
    omega = one.omega.values + 1e-30
    factor = np.pi * omega if quantity == "susceptibility" else omega / -np.expm1(-4 * omega)
    expected = factor * one.spectrum.values
    axes = plot_spectra(one, quantity=quantity).axes[0]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), expected, atol=1e-12)
    assert extent(axes.collections[0]) == pytest.approx((1.3 * expected.min(), 1.3 * expected.max()))
    figure = plot_spectra(getattr(slepdask, quantity.replace("-", "_"))(one))
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), expected, atol=1e-12)
    assert "no verdicts are marked" in texts(figure)


def test_maps_of_the_green_function_need_no_replicates():
    spectra = on_mesh(square, np.arange(4) / 4)
    spectra["omega_weight"][[0, -1]] = 0.05
    imaginary, real = (axes.collections[0].get_array() for axes in plot_spectra(spectra, quantity="green").axes[:2])
    gamma = spectra.isel(k=np.hypot(spectra.kx, spectra.ky).values.argmin())
    np.testing.assert_allclose(imaginary[:, 0], -np.pi * gamma.spectrum, atol=1e-12)
    assert real[-2, 0] == pytest.approx(1 / (9.9 + 4), rel=2e-3)


def test_numbers_follow_the_path_with_their_bars():
    spectra = with_bands(on_mesh(square, np.arange(4) / 4))
    weight = xr.dot(spectra.spectrum.where(spectra.omega > 0, 0), spectra.omega_weight).expand_dims(window=["0:10"])
    spectra = spectra.assign(window_weight=weight, window_lower=weight - 0.1, window_upper=weight + 0.2)
    np.testing.assert_allclose(plot_spectra(spectra, quantity="moments").axes[1].lines[0].get_ydata(), PATH, atol=1e-6)
    np.testing.assert_allclose(plot_spectra(spectra, quantity="peaks").axes[0].lines[0].get_ydata(), PATH, atol=1e-6)
    axes = plot_spectra(spectra, quantity="windows").axes[0]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), (np.sign(PATH) + 1) / 2, atol=0.05)
    ends = np.array(axes.collections[0].get_segments())[..., 1]
    np.testing.assert_allclose(ends, axes.lines[0].get_ydata()[:, None] + [-0.1, 0.2])


def test_the_command_draws_what_export_offers(labelled_store, labelled, command):
    for quantity in ("fit", "diagnostics", "windows", "gaps"):
        command(f"plot {labelled_store} --quantity {quantity} --select k=up,Mar1 -o a.svg")
    data = plot_spectra(labelled.sel(k="up"), quantity="fit").axes[0]
    np.testing.assert_array_equal(
        [line.get_ydata() for line in data.lines], labelled[["g", "g_fit"]].sel(k="up").to_array()
    )
    misfit = plot_spectra(labelled, quantity="diagnostics").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(misfit, labelled.chi2 / labelled.dof)


def test_temperatures_get_a_panel_each_on_one_scale():
    runs = [on_mesh(lambda kx, ky, shift=shift: square(kx, ky) + shift, np.arange(4) / 4) for shift in (0, 1, 2)]
    spectra = xr.concat(runs, "beta", data_vars=set(runs[0]) - {"omega_weight"}).assign_coords(beta=[2.0, 4, 8])
    figure = plot_spectra(spectra)
    assert titles(figure) == [f"β = {beta}, weight 1" for beta in (2, 4, 8)]
    for shift in range(3):
        np.testing.assert_allclose(ridge(figure, shift), PATH + shift, atol=1e-9)
    assert len({(axes.get_ylim(), axes.collections[0].norm.vmax) for axes in figure.axes[:3]}) == 1
    curves = plot_spectra(spectra.isel(k=[3, 7]), panels="k")
    np.testing.assert_array_equal([line.get_ydata() for line in curves.axes[1].lines[:3]], spectra.spectrum[:, 7])


def test_stores_with_other_grids_and_lattices_share_a_figure():
    first = spectra_dataset(-2, [])
    second = spectra_dataset(3, []).isel(omega=slice(60, None)).assign_attrs(beta=8.0)
    figure = plot_spectra({"warm": first, "cold": second})
    assert "warm, β = 4 | cold, β = 8" in texts(figure)
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_xydata().T, [second.omega, second.spectrum])
    maps = plot_spectra([on_mesh(square, np.arange(side) / side) for side in (4, 6)])
    assert [ridge(maps, panel).size for panel in (0, 1)] == [7, 10]


def test_the_command_takes_several_stores(labelled_store, sigma_store, command):
    command(f"plot {labelled_store} {sigma_store} --panels store -o a.svg")
    assert "no series is failed" in command(f"plot {labelled_store} {sigma_store} --select verdict=failed -o a.svg", 2)


def test_the_elements_that_a_verdict_picks_are_drawn_and_never_summed():
    centres = np.arange(20).reshape(5, 2, 2) / 4
    spectra = spectra_dataset(centres, ["k", "orbital", "orbital2"])
    for place in (0, 0, 0), (3, 1, 1), (4, 0, 1):
        spectra["verdict"][place], spectra["warnings"][place] = 2, Flag.HEAVY_TAILS
    figure = plot_spectra(selected(spectra, ["verdict=doubtful"]))
    tops = [spectra.omega.values[line.get_ydata().argmax()] for line in figure.axes[0].lines[:3]]
    assert tops == pytest.approx([0, 3.75, 4.25], abs=0.06)
    assert "3 of 3 series doubtful: heavy tails" in texts(figure)


def test_the_band_holds_the_scatter_of_an_older_store():
    one = with_bands(spectra_dataset(0, []), truth=(0.95, 1.05), replicates=(0.8, 1.2))
    truth, scatter = plot_spectra(one).axes[0].collections
    assert extent(truth)[1] == extent(scatter)[1] == pytest.approx(1.2 * one.spectrum.max())


def test_the_real_part_of_sigma_has_one_band_of_scatter(sigma_store):
    sigma = slepdask.open_store(sigma_store)
    figure = plot_spectra(sigma)
    *_, scatter, real_scatter = figure.axes[0].collections
    assert len(figure.axes[0].collections) == 3
    assert scatter.get_facecolor()[0, 3] == real_scatter.get_facecolor()[0, 3]
    assert extent(real_scatter)[1] == sigma.self_energy_real_quantile.max()
    assert "band for the true Im" in texts(figure)


def test_an_average_of_models_shows_its_fit_in_place_of_a_scan():
    one = spectra_dataset(0, []).assign(scan_regularization=("scan", [1.0, 10]), scan_chi2=("scan", [5, 5]))
    one.attrs["settings"] = {"zero_temperature": False, "method": "auto"}
    assert plot_spectra(one).axes[2].get_ylabel() == "data and fit"


def test_a_legend_of_long_names_stays_within_the_figure():
    spectra = with_bands(spectra_dataset(np.arange(4), ["site"], site=[30 * letter for letter in "abcd"]), (0, 3))
    figure = plot_spectra(spectra, bare=True)
    figure.draw_without_rendering()
    legend = figure.axes[0].get_legend().get_window_extent()
    assert all(figure.bbox.contains(*corner) for corner in legend.corners())


def test_weak_columns_show_beside_peaks_that_are_far_higher():
    spectra = spectra_dataset(np.zeros(8), ["q"])
    spectra["spectrum"] = spectra.spectrum * xr.DataArray([1, 1, 2, 1, 1, 30, 40, 900], dims="q")
    mesh = plot_spectra(spectra).axes[0].collections[0]
    assert mesh.norm(mesh.get_array().max(axis=0)).min() > 0.35


def test_a_path_may_lack_one_corner_and_other_momenta_are_sorted():
    vectors = 2 * np.pi * np.linalg.inv([[1, 0], [0.5, np.sqrt(0.75)]]).T
    figure = plot_spectra(on_mesh(lambda kx, ky: 0 * kx, np.arange(3) / 3, vectors))
    assert np.isnan(ridge(figure)).tolist() == [False, False, True, False, False]
    assert "no momentum at M" in texts(figure)
    assert (np.diff(ridge(plot_spectra(on_mesh(np.hypot, np.arange(-2, 3) / 5)))) >= 0).all()


def test_a_delta_peak_is_a_line_with_its_weight():
    smooth = spectra_dataset(4, [])
    spike = xr.DataArray(np.where(np.isin(np.arange(201), [110, 111]), 3.0, 0), dims="omega")
    one = with_bands(smooth.assign(spectrum=smooth.spectrum + spike))
    axes = plot_spectra(one.assign(delta_share=spike / one.spectrum)).axes[0]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), smooth.spectrum, atol=1e-12)
    (label,) = axes.texts
    assert (label.get_text(), label.xy[0]) == ("0.6", pytest.approx(1.05))
    assert extent(axes.collections[0])[1] == pytest.approx(1.3 * smooth.spectrum.max())


def test_delta_peaks_do_not_blacken_a_map():
    smooth = spectra_dataset(np.full(5, 4), ["q"])
    spike = xr.DataArray(np.where(np.arange(201) == 110, 50.0, 0), dims="omega")
    spectra = smooth.assign(spectrum=smooth.spectrum + spike, delta_share=spike / (smooth.spectrum + spike))
    mesh = plot_spectra(spectra).axes[0].collections[0]
    assert (mesh.get_array().max(), mesh.norm.vmax) == pytest.approx((50, smooth.spectrum.max().item()))


def test_joined_lattices_of_two_sizes_have_a_path_each():
    lattices = [on_mesh(square, np.arange(side) / side).assign_coords(k=np.arange(side**2)) for side in (4, 6)]
    options = {"data_vars": set(lattices[0]) - {"omega_weight"}, "coords": "all", "join": "outer"}
    joined = xr.concat(lattices, "L", fill_value={"status": -1, "verdict": -1, "warnings": 0}, **options)
    figure = plot_spectra(joined.assign_coords(L=[4, 6]))
    np.testing.assert_allclose(ridge(figure), PATH, atol=1e-9)
    assert ridge(figure, 1).size == 10
