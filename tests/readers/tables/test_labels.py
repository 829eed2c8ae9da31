"""Labels that look like numbers, titles or comments, and labels that hold separators."""

import csv
import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import read
from slepdask.readers.tables import text
from tests.readers.samples import BETA, TAU, lines, noisy, pole, write

TIMES = TAU[::5]
AWKWARD = [
    *(
        "k=0",
        "U = 2",
        "a:",
        "=",
        "Fe#1",
        "#1",
        "%up",
        "!x",
        "//",
        "a # b",
        "3d1",
        "4D10",
        "1_0",
        "nan",
        "inf",
        "0",
        "1.5",
    ),
    *(
        "pi",
        "tau",
        "t",
        "G",
        "(0,0)",
        "(pi, 0)",
        "1,2",
        "0;1",
        "1 2",
        "site 1",
        "a\tb",
        'say "x"',
        "K'",
        "Γ",
        "2j",
        "-",
    ),
]
LABELS = st.sampled_from(AWKWARD) | st.text("ab01.,;:= #%!\"'()-+dejΓ", min_size=1, max_size=5).filter(
    lambda label: label == label.strip()
)


def is_number(label):
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", label))


def is_fortran(label):
    return bool(re.fullmatch(r"[-+]?(\d*\.\d*(d[-+]?\d+|[-+]\d{3})|\d+d[-+]\d+)", label))


def needs_quotes(label, labels, column, separator):
    """The manual's cases, where a writer sees no need: a label that may be a comment, or a tab among spaces."""
    rest = re.sub("^([#%!]|//)", "", label)
    commented_out = rest != label and (rest in labels or not rest[:1].strip() or is_number(rest) or is_fortran(rest))
    ends_in_comment = re.search(r"(^|\s)[#!](\s|$)", label)
    return (column == 0 and commented_out) or (column == 3 and ends_in_comment) or (separator == " " and "\t" in label)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    labels=st.lists(LABELS, min_size=1, max_size=3, unique=True).filter(lambda x: not all(map(is_number, x))),
    order=st.permutations(["bin", "site", "tau", "g"]),
    separator=st.sampled_from(",; \t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL]),
    named_by=st.sampled_from(["header", "option", "both"]),
    title=st.sampled_from(["", "The Hubbard model in run 3\nbeta = 4\n", "# a comment\n"]),
)
def test_every_series_comes_back_with_its_label(tmp_path_factory, labels, order, separator, quoting, named_by, title):
    if all(is_number(label) or is_fortran(label) for label in labels) or (named_by == "header" and len(labels) == 1):
        labels = [*labels, "other"]
    if any(needs_quotes(label, labels, order.index("site"), separator) for label in labels):
        quoting = quoting or csv.QUOTE_NONNUMERIC
    values = noisy(np.outer(np.arange(1, len(labels) + 1), pole(TIMES)), bins=2)
    file = io.StringIO(title)
    file.seek(len(title))
    writer = csv.DictWriter(file, order, delimiter=separator, quoting=quoting)
    if named_by != "option":
        writer.writeheader()
    for site, b, t in np.ndindex(len(labels), 2, len(TIMES)):
        writer.writerow({"bin": b, "site": labels[site], "tau": float(TIMES[t]), "g": float(values[b, site, t])})
    path = write(tmp_path_factory.getbasetemp() / "labels.csv", file.getvalue())
    g = read(path, columns=None if named_by == "header" else order, beta=BETA, statistics="fermion")
    assert g.site.values.tolist() == labels
    assert_array_equal(g, values)


def table(labels, separator=" "):
    return lines(
        ((label, t, n + x) for n, label in enumerate(labels) for t, x in zip(TAU, pole(), strict=True)), separator
    )


def read_sites(folder, content):
    return read(write(folder / "g", content), columns="site,tau,g", beta=BETA, statistics="fermion")


@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize(
    "labels", [["k=0", "X"], ["Fe#1", "O"], ["U=2", "U=4"], ["3d1", "3d2"], ["0", "pi"], ["pi", "0"], ["#1", "#2"]]
)
def test_labels_without_quotes(tmp_path, labels, separator):
    g = read_sites(tmp_path, table(labels, separator))
    assert g.site.values.tolist() == labels
    assert_array_equal(g, [pole(), 1 + pole()])


def test_a_word_far_down_makes_the_whole_column_text(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 500)
    numbers = [f"{n}.0" for n in range(12)]
    assert read_sites(tmp_path, table(numbers)).site.values.tolist() == list(range(12))
    assert read_sites(tmp_path, table([*numbers, "pi"])).site.values.tolist() == [*numbers, "pi"]


def test_momenta_in_brackets_are_labels_and_no_complex_numbers(tmp_path):
    assert read_sites(tmp_path, table(["(0,0)", "(0,1)"])).site.values.tolist() == ["(0,0)", "(0,1)"]


def test_comments_beside_labels(tmp_path):
    content = table(["Fe#1", "O"]).replace("\n", " # fine\n", 30) + "# the end\n"
    assert read_sites(tmp_path, content).site.values.tolist() == ["Fe#1", "O"]
    last = lines((t, x, "up # note") for t, x in zip(TAU, pole(), strict=True))
    assert read(write(tmp_path / "g", last), columns="tau,g,spin").spin == "up"


@pytest.mark.parametrize("labels", [["1", "2"], ["up", "dn"]])
def test_a_row_that_was_commented_out_stays_out_and_is_named(tmp_path, labels):
    content = "".join(f"#{row}" if " 0.2 " in row else row for row in table(labels).splitlines(keepends=True))
    with pytest.warns(SlepdaskWarning, match="taken for comments"):
        assert read_sites(tmp_path, content).shape == (2, 20)


def test_a_damaged_first_row_is_no_title(tmp_path):
    with pytest.raises(InputError, match="line 1: 'n/a' is not a number"):
        read_sites(tmp_path, table(["Fe#1"]).replace(" 0.0 ", " n/a "))


def test_fortran_without_a_point_is_a_number_where_no_label_can_stand(tmp_path):
    assert read_sites(tmp_path, table(["3d1"]).replace(" 1.0 ", " 1d0 ")).tau[5] == 1
    with pytest.raises(InputError, match="line 6: 'one' in column 2 is not a number"):
        read_sites(tmp_path, table(["a"]).replace(" 1.0 ", " one "))
