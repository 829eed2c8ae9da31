"""Tables as people save them, and what their columns mean."""

import gzip
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from slepdask.readers.tables import text
from tests.readers.samples import BETA, FREQUENCIES, TAU, lines, long_rows, noisy, pole, write

G = pole()
ERROR = 1e-3 * (1 + TAU)
ROWS = list(zip(TAU, G, ERROR, strict=True))
PLAIN = "tau G error\n" + lines(ROWS)
CSV = PLAIN.replace(" ", ",")
GIW = 1 / (1j * FREQUENCIES - 0.7)

SPELLINGS = {
    "plain": PLAIN,
    "commas": CSV,
    "tabs": PLAIN.replace(" ", "\t"),
    "semicolons, decimal commas": PLAIN.replace(" ", ";").replace(".", ","),
    "spaces, decimal commas": PLAIN.replace(".", ","),
    "quoted decimal commas": "tau,G,error\n" + lines(ROWS, ",", lambda x: f'"{x!r}"'.replace(".", ",")),
    "quotes": '"tau","G","error"\n' + lines(ROWS, ",", lambda x: f'"{x!r}"'),
    "empty cells around": CSV.replace("\n", ",\n") + ",,,\n",
    "titles and units": "sep=,\nHubbard run 3 of 7\n\nbeta = 4\ntau [1/eV],G(tau),Error\n1/eV,-,-\n" + lines(ROWS, ","),
    "comments": "% made today\n# tau G err\n" + lines(ROWS).replace("\n", " ! fine\n\n# more\n", 3),
    "reversed columns": "error G tau\n" + lines(row[::-1] for row in ROWS),
    "reversed rows": "tau G error\n" + lines(ROWS[::-1]),
    "repeated header": "tau G error\n" + lines(ROWS[:9]) + "tau G error\n" + lines(ROWS[9:]),
    "D exponents": "tau G error\n" + lines(ROWS, spell=lambda x: f"{x:.17E}".replace("E", "D")),
    "bare exponents": "tau G error\n"
    + lines(ROWS, spell=lambda x: f"{x:.17E}".replace("E-", "-0").replace("E+", "+0")),
    "no last line end": PLAIN.rstrip(),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 unmarked": PLAIN.encode("utf-16-be"),
    "code page": ("Grüße\n" + PLAIN).encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("block", [50, text.BLOCK])
@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_numbers(tmp_path, monkeypatch, name, block):
    monkeypatch.setattr(text, "BLOCK", block)
    g = read(write(tmp_path / "g [1].dat", SPELLINGS[name]), beta=BETA)
    assert_array_equal([g.tau, g, g.error], [TAU, G, ERROR])


@pytest.mark.parametrize("line", [2, 9, 22])
@pytest.mark.parametrize("word", ["nan", "inf", "n/a", "#DIV/0!", "*****", "1_0", "about 0.5", "0.5.1"])
@pytest.mark.parametrize("column", [0, 1])
def test_a_bad_number_is_reported_with_its_line(tmp_path, word, line, column):
    rows = [row.split(",") for row in CSV.splitlines()]
    rows[line - 1][column] = word
    with pytest.raises(InputError, match=rf"g\.csv, line {line}: "):
        read(write(tmp_path / "g.csv", lines(rows, ",")), beta=BETA)


@pytest.mark.parametrize("line", [1, 9])
def test_a_row_that_lost_a_column_is_not_skipped(tmp_path, line):
    rows = [row[:2] if at == line else row for at, row in enumerate(ROWS, 1)]
    with pytest.raises(InputError, match=f"line {line}: 2 columns where the table has 3"):
        read(write(tmp_path / "g", lines(rows)), columns="tau,g,error")


def test_long_format_in_any_order_keeps_integer_labels(tmp_path):
    values = noisy(np.stack([pole(energy=e) for e in (-1, 0, 2)]))
    rows = [(b, 2 * k, TAU[t], x) for b, k, t, x in long_rows(values)]
    rows = [rows[at] for at in np.random.default_rng(1).permutation(len(rows))]
    g = read(write(tmp_path / "g", "6 3 21\n" + lines(rows)), columns=["bin", "k", "tau", "g"])
    assert g.dims == ("bin", "k", "tau")
    assert g.k.dtype.kind == "i"
    assert_array_equal(g.sel(k=4), values[:, 2])
    assert "beta" not in g.attrs


def test_text_labels_momenta_and_signs(tmp_path):
    values = noisy(np.broadcast_to(G, (2, 3, 21)))
    momenta = [(0.0, 0.0), (0.0, 1.5), (1.5, 1.5)]
    rows = [(b, ["up", "down"][s], *momenta[k], TAU[t], x, 1 - b / 100) for b, s, k, t, x in long_rows(values)]
    g = read(write(tmp_path / "g.csv", "bin,spin,kx,ky,tau,G,sign\n" + lines(rows, ",")))
    assert_array_equal(g.sel(spin="down", k=1), values[:, 1, 1])
    assert_array_equal(np.transpose([g.kx, g.ky]), momenta)
    assert_array_equal(g.sign, 1 - np.arange(6) / 100)


def test_one_column_or_one_row_a_bin(tmp_path):
    values = noisy(G)
    wide = lines(np.column_stack([TAU, values.T]))
    assert_array_equal(read(write(tmp_path / "a", wide), columns="tau,bins"), values)
    assert_array_equal(
        read(write(tmp_path / "b", "tau " + " ".join(f"bin{n}" for n in range(6)) + "\n" + wide)), values
    )
    with pytest.warns(SlepdaskWarning, match="--columns tau,bins"):
        assert_array_equal(read(tmp_path / "a"), values)
    assert_array_equal(read(write(tmp_path / "c", lines(values)), dims="bin,tau", beta=BETA, grid="with-beta"), values)


@pytest.mark.parametrize("cut", [4, 9, 16, 200])
def test_a_killed_run_loses_only_its_last_bin(tmp_path, cut):
    values = noisy(G)
    content = lines(long_rows(values), spell="{:.8e}".format)
    with pytest.warns(SlepdaskWarning, match="cut short|dropped") as caught:
        g = read(write(tmp_path / "g", content[:-cut]), columns="bin,tau_index,g", beta=BETA, grid="with-beta")
    assert "5 remain" in str(caught[-1].message)
    assert_allclose(g, values[:5], rtol=1e-8)


def test_missing_and_repeated_rows(tmp_path):
    rows = long_rows(noisy(G))
    with pytest.raises(InputError, match="missing for bin=1, tau_index=3"):
        read(write(tmp_path / "g", lines(rows[:24] + rows[25:])), columns="bin,tau_index,g", beta=BETA)
    with pytest.raises(InputError, match="line 22: an earlier row has the same tau_index"):
        read(write(tmp_path / "g", lines(rows)), columns="skip,tau_index,g", beta=BETA)


def test_zero_and_nan_errors_pass_through(tmp_path):
    error = np.array([0, np.nan, *ERROR[2:]])
    g = read(
        write(tmp_path / "g", lines(zip(TAU, G, error, strict=True)).replace("nan", "-nan")), columns="tau,g,error"
    )
    assert_array_equal(g.error, error)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("tau,g", "names 2 columns, but the table has 3"),
        ("tau,error,skip", "name either g"),
        ("tau,tau_index,g", "only one of"),
        ("error,g,tau", "header has the order tau,g,error"),
        ("tau,,g", "needs names"),
    ],
)
def test_wrong_columns(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "g", PLAIN), columns=columns)


def test_a_third_column_is_never_an_error_in_silence(tmp_path):
    with pytest.warns(SlepdaskWarning, match="taken as tau,g,error; give --columns"):
        assert_array_equal(read(write(tmp_path / "g", lines(ROWS))).error, ERROR)
    with pytest.raises(InputError, match="third column does not look like an error"):
        read(write(tmp_path / "g", lines(zip(TAU, noisy(G)[0], G, strict=True))))


def test_a_header_orders_bins_and_outlasts_an_empty_column(tmp_path):
    values = noisy(G, bins=3)
    content = "bin10,bin2,bin1,tau,error\n" + lines(np.column_stack([*values[::-1], TAU]), ",").replace("\n", ",\n")
    assert_array_equal(read(write(tmp_path / "g.csv", content)), values)


def test_two_bare_columns_that_may_be_swapped(tmp_path):
    with pytest.warns(SlepdaskWarning, match="taken as tau,g"):
        read(write(tmp_path / "g", lines(zip(G, TAU, strict=True))), statistics="fermion")


def test_an_unknown_heading_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(SlepdaskWarning, match=r"column 3 \(phase\) is not used"):
        assert "error" not in read(write(tmp_path / "g", PLAIN.replace("error", "phase"))).coords


def test_five_columns_are_told_apart_by_their_signs(tmp_path):
    errors = np.full(12, 1e-3), np.full(12, 2e-3)
    cqmp = write(tmp_path / "a", lines(np.column_stack([FREQUENCIES, GIW.real, errors[0], GIW.imag, errors[1]])))
    acflow = write(tmp_path / "b", lines(np.column_stack([FREQUENCIES, GIW.real, GIW.imag, *errors])))
    for g in (read(cqmp), read(acflow), read(cqmp, format="cqmp"), read(acflow, format="acflow")):
        assert_array_equal(g, GIW)
        assert_array_equal(g.error, 1e-3 + 2e-3j)
        assert (g.beta, g.statistics) == (BETA, "fermion")
    with pytest.raises(InputError, match=r"line 1: column 3 \(re_error\) is -"):
        read(acflow, format="cqmp")
    with pytest.raises(InputError, match="--format cqmp, --format acflow"):
        read(write(tmp_path / "c", lines(np.column_stack([FREQUENCIES, GIW.real, -GIW.imag, *errors]))))


def test_complex_numbers_in_brackets(tmp_path):
    path = write(tmp_path / "g", "".join(f"{w} ( {z.real} ,{z.imag})\n" for w, z in zip(FREQUENCIES, GIW, strict=True)))
    assert_array_equal(read(path, columns="matsubara,g"), GIW)
    assert_array_equal(read(path, columns="matsubara,re,im"), GIW)


def test_one_part_of_matsubara_data(tmp_path):
    g = read(write(tmp_path / "f", lines(zip(FREQUENCIES, GIW.imag, strict=True))), columns="matsubara,im")
    assert g.parts == "imag"
    assert_array_equal(g, 1j * GIW.imag)
    g = read(write(tmp_path / "b", lines(enumerate(G))), columns="matsubara_index,re", beta=BETA, statistics="boson")
    assert g.parts == "real"
    assert_allclose(g.matsubara, 2 * np.pi * np.arange(21) / BETA)
    with pytest.raises(InputError, match="not Matsubara frequencies at beta = 5"):
        read(tmp_path / "f", columns="matsubara,im", beta=5)
    with pytest.raises(InputError, match="fermions by the frequencies"):
        read(tmp_path / "f", columns="matsubara,im", statistics="boson")


def test_errors_and_covariance_from_other_files(tmp_path):
    path = write(tmp_path / "g", lines(zip(TAU, G, strict=True)))
    assert_array_equal(read(path, errors=write(tmp_path / "e", lines(zip(TAU, ERROR, strict=True)))).error, ERROR)
    covariance = np.outer(ERROR, ERROR) * 0.5 ** np.abs(TAU[:, None] - TAU)
    for content in (lines(covariance), lines(long_rows(covariance)[::-1]), lines(covariance.reshape(-1, 1))):
        found = read(path, covariance=write(tmp_path / "c", content)).attrs["covariance"]
        assert found.dims == ("tau", "tau2")
        assert_array_equal(found, covariance)


def test_memory_stays_below_twice_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 1 << 14)
    path = write(
        tmp_path / "g", lines(long_rows(noisy(np.broadcast_to(G, (10, 21)), bins=300)), spell="{:.12f}".format)
    )
    tracemalloc.start()
    try:
        read(path, columns="bin,k,tau_index,g", dtau=0.2, statistics="fermion")
        assert tracemalloc.get_traced_memory()[1] < 2 * path.stat().st_size
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("comments", ["# beta = 8\n# beta = 4\n", "# beta = 4\n# β = 8\n", "# beta=8, BETA=4\n"])
def test_two_values_of_beta_are_not_settled_in_silence(tmp_path, comments):
    path = write(tmp_path / "g.dat", comments + PLAIN)
    with pytest.warns(SlepdaskWarning, match="beta is 8 and 4 in the lines above the table, and 4 is used"):
        assert read(path).beta == BETA
    assert read(path, beta=BETA).beta == BETA
    assert read(write(path, comments.replace("8", "4.0") + PLAIN)).beta == BETA


def test_another_beta_further_down_is_not_passed_over(tmp_path):
    first, second = (lines((n, *row) for row in enumerate(x)) for n, x in enumerate(noisy(G, bins=2)))
    options = {"columns": "bin,tau_index,g", "grid": "with-beta"}
    assert read(write(tmp_path / "g.dat", f"# beta = 4\n{first}# beta = 4\n{second}"), **options).beta == BETA
    with pytest.warns(SlepdaskWarning, match="beta is 8 in a comment below the first row, but 4 is used"):
        read(write(tmp_path / "g.dat", f"# beta = 4\n{first}# beta = 8\n{second}"), **options)
