"""Any numbers come back exactly, and any damage gives a result or an InputError."""

import contextlib
import io
import os
import warnings

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from slepdask.errors import InputError, SlepdaskWarning
from slepdask.readers import describe, read
from tests.readers import samples
from tests.readers.samples import BETA, FREQUENCIES, TAU, lines, long_rows, noisy, pole, write

EXAMPLES = int(os.environ.get("SLEPDASK_TEST_EXAMPLES", "40"))
T = TAU[::4]
G = pole(T)


def binary(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def save_hdf5(target):
    with h5py.File(target, "w") as file:
        file["g"], file["tau"] = noisy(G), T


REPEATED = {"columns": "matsubara,g", "repeat": "orbital"}
FILES = {
    "header": ("tau,G,error\n" + lines(zip(T, G, G / 100, strict=True), ","), {}),
    "bare": (lines(zip(T, G, G / 100, strict=True)), {"beta": BETA}),
    "long": (lines(long_rows(noisy(pole(TAU[::2]), bins=2))), {"columns": "bin,tau_index,g", "beta": BETA}),
    "labels": ("beta spin tau G\n" + lines((b, s, t, t / 9) for b in (4, 8) for s in "ud" for t in T[:3]), {}),
    "awkward labels": ("k,tau,G\n" + lines(((k, t, t / 9) for k in ('"(0,0)"', "#1") for t in T[:3]), ","), {}),
    "complex": (lines((w, str(1 / (1j * w - 1)), "1j") for w in FREQUENCIES[:4].tolist()), REPEATED),
    "times first": (lines([T, *noisy(G, bins=2)]), {"dims": "bin,tau"}),
    "no axis": (lines((b, x) for b in range(3) for x in G), {"columns": "bin,g", "beta": BETA}),
    "frequencies": (lines((w, 0.1, 1e-3, -1 / w, 1e-3) for w in FREQUENCIES[:4]), {}),
    "Den_tau": (samples.alf_bins(noisy(G[None, :3, None, None], bins=2), [1, 1], np.ones((2, 1)), [(0.0, 0.0)]), {}),
    "g_dat": (lines([(6, 9, BETA, 1, "P"), *zip(T, G, G / 100, strict=True)]), {}),
    "cor.dat": (samples.sac_bins(noisy(G, bins=3), counted=True), {"beta": BETA}),
    "t.in": (samples.sac_mean(T[2:5], G[2:5], np.eye(3), 1.0), {}),
    "spm": ("#beta=4\n#omega_max=3\n" + lines(zip(T / BETA, -G, -G, strict=True)), {}),
    "smoqy": (samples.smoqy_stats(G[None, None, None], [(1, 1)]), {"beta": BETA}),
    "npy": (binary(lambda file: np.save(file, G)), {"beta": BETA}),
    "npz": (binary(lambda file: np.savez_compressed(file, g=noisy(G), tau=T)), {}),
    "hdf5": (binary(save_hdf5), {}),
}
WORDS = [*' \n,;#"()-.01D\0é', "", "nan", "inf", "1e999", "1e300", "-1", "99999999999", "tau", "\n\n", "\n1\n"]
EDITS = st.lists(
    st.tuples(st.sampled_from("bwlrc"), st.integers(0, 10**4), st.sampled_from(WORDS)), min_size=1, max_size=4
)


def damage(content, edits):
    """Replace a byte, a word or a line, repeat a line, or cut the file."""
    for kind, place, word in edits:
        if kind in "bc":
            at = place % (len(content) + 1)
            content = content[:at] + (word.encode() + content[at + 1 :] if kind == "b" else b"")
        else:
            separator = b" " if kind == "w" else b"\n"
            parts = content.split(separator)
            at = place % len(parts)
            parts[at : at + 1] = [parts[at]] * 2 if kind == "r" else [word.encode()]
            content = separator.join(parts)
    return content


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@contextlib.contextmanager
def doubts_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SlepdaskWarning)
        yield


@pytest.mark.parametrize("name", FILES)
def test_the_undamaged_files_are_read(folder, name):
    content, options = FILES[name]
    with doubts_allowed():
        assert read(write(folder / name, content), **options).size >= 3


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=EXAMPLES)
@given(edits=EDITS)
def test_damage_gives_an_ensemble_or_a_message(folder, name, edits):
    content, options = FILES[name]
    path = write(folder / name, damage(content.encode() if isinstance(content, str) else content, edits))
    try:
        with doubts_allowed():
            g = read(path, **options)
    except InputError as error:
        message = str(error)
    else:
        message = describe(g)
        assert g.dims[-1] in ("tau", "matsubara")
    assert str(path) in message


@settings(max_examples=4 * EXAMPLES)
@given(
    content=st.binary(max_size=60)
    | st.lists(st.sampled_from([*WORDS, "1 ", "2 ", "0.5 ", "0\n", "3\n"]), max_size=40).map("".join),
    format=st.sampled_from([None, "columns", "alf", "sac", "spm", "cqmp", "acflow", "smoqy"]),
)
def test_rubbish_in_any_format(folder, content, format):
    with doubts_allowed(), contextlib.suppress(InputError):
        assert read(write(folder / "rubbish", content), format=format, beta=BETA).ndim


@given(
    values=arrays(float, (2, 2, 3), elements=st.floats(allow_nan=False, allow_infinity=False)),
    order=st.permutations(range(12)),
    separator=st.sampled_from([" ", "\t", ",", ", ", ";"]),
    exponent=st.sampled_from("eEdD"),
    comma=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n", "\n\n", " # note\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_any_numbers_come_back_exactly(folder, values, order, separator, exponent, comma, newline, encoding):
    rows = long_rows(values)
    point = "," if comma and "," not in separator else "."
    content = lines(
        (rows[at] for at in order), separator, lambda x: f"{x:.17e}".replace("e", exponent).replace(".", point)
    )
    path = write(folder / "exact", content.replace("\n", newline).encode(encoding))
    assert_array_equal(read(path, columns="bin,k,tau_index,g", dtau=1, statistics="boson"), values)
