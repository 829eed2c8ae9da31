"""Reports in headless Chromium: `pytest tests/browser.py`. The default run needs no browser, and leaves this out."""

import warnings

import numpy as np
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

import slepdask
from slepdask.continuation.flags import Flag, advice
from slepdask.continuation.status import Status
from slepdask.continuation.uncertainty.verdict import Verdict
from slepdask.results.report import spectra as gathering
from slepdask.results.report import write_report
from slepdask.store.attributes import portable
from tests.chromium import PHONE, chromium, complaints, open_page, wait_for
from tests.pages import run_command

pytestmark = pytest.mark.filterwarnings("ignore::slepdask.SlepdaskWarning")
MARKUP = "<b>x</b> </script><img src=a> &amp; $x$"
SIDE = np.pi * np.arange(-1, 3) / 2


@pytest.fixture(scope="module")
def session():
    with chromium() as session:
        yield session


@pytest.fixture
def page(session, tmp_path, monkeypatch):
    """Whatever a test does, the console must stay clean, and the page must ask for nothing."""
    monkeypatch.chdir(tmp_path)
    yield session
    assert complaints(session) == []


def blank(store, place, **values):
    """Make these series like ones that have no result."""
    store["message"] = store["message"].astype(object)
    for name, variable in store.data_vars.items():
        if "k" in variable.dims:
            variable[place] = values.get(name, {"f": np.nan, "i": 0}.get(variable.dtype.kind, ""))


@pytest.fixture(scope="module")
def path(run, tmp_path_factory):
    """Two spins at the momenta of a 4×4 lattice. One series is marked as doubtful, and one has failed."""
    kx, ky = (side.ravel() for side in np.meshgrid(SIDE, SIDE, indexing="ij"))
    g = slepdask.synthetic_ensemble(momenta=32, bins=40, error=1e-3).coarsen(k=16).construct(k=("spin", "place"))
    g = (
        g.drop_vars("k")
        .rename(place="k")
        .assign_coords(spin=np.array(["up", MARKUP], object), kx=("k", kx), ky=("k", ky))
    )
    with warnings.catch_warnings(action="ignore", category=slepdask.SlepdaskWarning):
        store = run(g, method="auto", windows=["-5:0", "1:2"]).compute()
    store["warnings"][1, 13], store["verdict"][1, 13] = Flag.OUTLIER_BINS, Verdict.DOUBTFUL
    blank(store, {"spin": 0, "k": 2}, status=Status.UNUSABLE_DATA, verdict=Verdict.UNRELIABLE, message=MARKUP)
    path = tmp_path_factory.mktemp("browser") / "square.zarr"
    store.assign_attrs(portable(store.attrs)).to_zarr(path, consolidated=False)
    return path


def text_of(page, selector):
    return page.find_element(By.CSS_SELECTOR, selector).text


def cells(page, selector="#table"):
    script = "return [...document.querySelectorAll(arguments[0])].map(r => [...r.cells].map(c => c.textContent))"
    return page.execute_script(script, f"{selector} tbody tr")


def traces(page, figure, name):
    script = "return document.getElementById(arguments[0]).data.filter(t => t.name === arguments[1]).map(t => t.y)"
    return np.array(page.execute_script(script, figure, name), float).squeeze()


def click_row(page, number=0):
    page.find_elements(By.CSS_SELECTOR, "#table tbody tr")[number].click()


def check_series(page, one):
    """The curves, the residuals and the bounds on the page are the store's."""
    close = {"atol": 4e-5 * float(one.spectrum_upper.max())}
    np.testing.assert_allclose(traces(page, "curves", "estimate"), one.spectrum, **close)
    scatter = one.spectrum_quantile.values[[0, -1]]
    band = [np.minimum(one.spectrum_lower, scatter[0]), np.maximum(one.spectrum_upper, scatter[1])]
    np.testing.assert_allclose(traces(page, "curves", "95% band for the true spectrum"), band, **close)
    np.testing.assert_allclose(traces(page, "curves", "95% of replicates"), scatter, **close)
    np.testing.assert_allclose(traces(page, "fit", "residual"), (one.g - one.g_fit) / one.g_error, atol=1e-3)
    bounds = np.transpose([one.window_weight, one.window_lower, one.window_upper])
    np.testing.assert_allclose(np.array(cells(page, "#bounds"))[:, 1:].astype(float), bounds, rtol=1e-4)


def test_filter_click_and_compare(page, path):
    store = slepdask.open_store(path).transpose("spin", "k", ...)
    run_command(f"slepdask report {path} -o a.html")
    open_page(page, "a.html")
    assert advice(Flag.OUTLIER_BINS).partition("; ")[2] in text_of(page, "#verdicts")
    assert "method" in text_of(page, "#settings")
    for word, count in ("sound", int((store.verdict == 1).sum())), ("failed", 1):
        Select(page.find_element(By.ID, "filter")).select_by_value(word)
        assert {row[0] for row in cells(page)} == {word}
        assert text_of(page, "#rows").endswith(f"of {count}")
    click_row(page)
    assert store.message.values[0, 2] in text_of(page, "#series")
    assert not page.find_element(By.ID, "curves").is_displayed()

    page.find_element(By.CSS_SELECTOR, "[data-cause='outlier bins']").click()
    assert len(cells(page)) == np.count_nonzero(store.warnings & Flag.OUTLIER_BINS)
    click_row(page, [row[1:3] for row in cells(page)].index([MARKUP, "13 (π, 0)"]))
    assert text_of(page, "#series-name") == f"spin={MARKUP}, k=13 (π, 0)"
    assert "some bins lie far from the rest" in text_of(page, "#series")
    check_series(page, store.isel(spin=1, k=13))

    page.find_element(By.CSS_SELECTOR, "[data-verdict=sound]").click()
    for _ in range(2):
        page.find_element(By.XPATH, "//th/button[text()='χ²/dof']").click()
    misfits = np.sort((store.chi2 / store.dof).values[store.verdict.values == 1])[::-1]
    np.testing.assert_allclose([float(row[4]) for row in cells(page)], misfits[:25], rtol=1e-3)


def test_the_map_follows_the_path_and_a_click_shows_its_series(page, path):
    store = slepdask.open_store(path)
    write_report(store, "a.html", title=MARKUP)
    open_page(page, "a.html")
    assert text_of(page, "h1") == MARKUP
    Select(page.find_element(By.NAME, "spin")).select_by_visible_text("up")
    drawn = np.array(page.execute_script("return byId('map').data[0].customdata"), float).T
    np.testing.assert_allclose(drawn, store.spectrum.sel(spin="up")[[5, 9, 13, 14, 15, 10, 5]], atol=1e-3)
    area = page.find_element(By.CSS_SELECTOR, "#map .nsewdrag[data-subplot=xy]")
    corner = round(area.size["width"] * (2 / (2 + np.sqrt(2)) - 0.5))  # M, from the middle of the path
    ActionChains(page).move_to_element_with_offset(area, corner, 0).pause(0.3).click().perform()
    wait_for(page, "return byId('series-name').textContent === 'spin=up, k=15 (π, π)'")
    check_series(page, store.sel(spin="up").isel(k=15))

    Select(page.find_element(By.NAME, "along")).select_by_visible_text("every spin")
    wait_for(page, "return document.querySelectorAll('#map .xtick text').length === 2")
    assert [tick.text for tick in page.find_elements(By.CSS_SELECTOR, "#map .xtick text")] == ["up", MARKUP[:19] + "…"]
    assert page.find_elements(By.TAG_NAME, "img") == []


def test_a_phone_needs_no_scrolling_sideways(page, path):
    write_report(slepdask.open_store(path), "a.html", title="a" * 200)
    open_page(page, "a.html", PHONE)
    assert page.execute_script("return document.documentElement.scrollWidth") <= PHONE[0]


def test_a_series_whose_details_were_left_out_has_its_outline_and_says_so(page, path, monkeypatch):
    monkeypatch.setattr(gathering, "MOST_ROOM", 2e4)
    store = slepdask.open_store(path)
    write_report(store, "a.html", title="")
    open_page(page, "a.html")
    assert "The residuals" in text_of(page, "#left-out")
    page.find_element(By.ID, "search").send_keys("spin=up, k=7 ")
    click_row(page)
    assert "only this outline" in text_of(page, "#series")
    weight = traces(page, "curves", "estimate") @ np.diff(page.execute_script("return data.outline.edges"))
    one = store.sel(spin="up").isel(k=7)
    assert weight == pytest.approx(float(one.spectrum @ one.omega_weight), rel=1e-3)
    assert float(cells(page, "#bounds")[0][3]) == pytest.approx(one.window_upper[0].item(), rel=1e-4)


@pytest.mark.parametrize("done", [0, 3])
def test_an_unfinished_store(page, path, done):
    store = slepdask.open_store(path).sel(spin=[MARKUP]).compute()
    blank(store, {"k": slice(done, None)})
    write_report(store, "a.html", title="")
    open_page(page, "a.html")
    page.find_element(By.CSS_SELECTOR, "[data-verdict=pending]").click()
    assert len(cells(page)) == 16 - done
    click_row(page)
    assert "has not come to this series" in text_of(page, "#series")


def test_a_sweep_over_lattices_with_a_run_that_was_not_made(page, run):
    for u, side in (4, 2), (4, 4), (6, 4):
        kx, ky = (k.ravel() for k in np.meshgrid(*[2 * np.pi * np.arange(side) / side] * 2))
        g = slepdask.synthetic_ensemble(momenta=side**2, bins=40, error=1e-3, seed=u)
        g = g.assign_coords(k=np.arange(side**2), kx=("k", kx), ky=("k", ky))
        run(g, store=f"sweep/U{u}_L{side}.zarr", method="auto", omega_max=5, windows=["-5:0"])
    run_command("slepdask report sweep -o a.html")
    open_page(page, "a.html")
    assert text_of(page, "#rows").endswith("of 36")
    page.find_element(By.ID, "search").send_keys("U=6")
    click_row(page, 1)
    store = slepdask.open_store("sweep/U6_L4.zarr")
    check_series(page, store.sel(k=int(cells(page)[1][3])))
    Select(page.find_element(By.NAME, "along")).select_by_visible_text("Γ–X–M–Γ, U=6, L=4 (lattice assumed)")
    drawn = np.array(page.execute_script("return byId('map').data[0].customdata"), float).T
    np.testing.assert_allclose(drawn, store.spectrum[[0, 1, 2, 6, 10, 5, 0]], atol=1e-3)
    assert "continue_ensemble" in text_of(page, "#command")


def test_a_store_of_bases(page):
    slepdask.build_bases(pairs=[(4, 2), (10, 3)], store="bases.zarr", workers=1)
    run_command("slepdask report bases.zarr -o a.html")
    open_page(page, "a.html")
    click_row(page, 1)
    basis = slepdask.SlepianBasis(10, 3)
    np.testing.assert_allclose(np.array(cells(page, "#bounds"), float)[:, 1], basis.nodes().tau, rtol=1e-13)
    decades = (basis.log_mu - basis.log_mu[0]) / np.log(10)
    np.testing.assert_allclose(traces(page, "curves", "eigenvalues"), decades, rtol=1e-6)
