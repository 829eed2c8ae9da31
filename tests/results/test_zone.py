"""Named points against the textbook's, whatever the primitive vectors."""

import numpy as np
import pytest

from slepdask import InputError
from slepdask.results.zone import Zone

ROOT3 = np.sqrt(3)
# Primitive vectors; the kind; the order of the point group; distances of named points from Γ, in units of π.
LATTICES = [
    ([[2]], "chain", 2, {"X": 0.5}),
    ([[1, 0], [0, 1]], "square", 8, {"X": 1, "M": np.sqrt(2)}),
    ([[1, 1], [-1, 1]], "square", 8, {"X": np.sqrt(0.5), "M": 1}),
    ([[1, 0], [0, 2]], "rectangular", 4, {"X": 1, "Y": 0.5, "S": np.sqrt(1.25)}),
    ([[1, 0], [0.5, 0.866]], "hexagonal", 12, {"M": 2 / ROOT3, "K": 4 / 3, "K'": 4 / 3}),
    (
        [[1, 0, 0], [-0.5, ROOT3 / 2, 0], [0, 0, 3]],
        "stacked hexagonal",
        24,
        {"K": 4 / 3, "A": 1 / 3, "H": np.sqrt(17) / 3},
    ),
    (np.eye(3), "cubic", 48, {"X": 1, "M": np.sqrt(2), "R": ROOT3}),
    (np.diag([1, 1, 4]), "stacked rectangular", 16, {"X": 1, "Z": 0.25}),
    (
        (1 - np.eye(3)) / 2,
        "face-centred cubic",
        48,
        {"X": 2, "L": ROOT3, "W": np.sqrt(5), "K": np.sqrt(4.5), "U": np.sqrt(4.5)},
    ),
    (0.5 - np.eye(3), "body-centred cubic", 48, {"H": 2, "N": np.sqrt(2), "P": ROOT3}),
    ([[1, 0], [0.3, 1.7]], "oblique", 2, {}),
    (np.eye(3) + 0.1, "oblique", 12, {"Γ": 0}),  # rhombohedral, with as many symmetries as a hexagonal plane
]


@pytest.mark.parametrize(("vectors", "kind", "order", "distances"), LATTICES)
def test_named_points_do_not_depend_on_the_primitive_vectors(vectors, kind, order, distances):
    size = len(vectors)
    shear = np.eye(size) + np.triu(np.random.default_rng(0).integers(1, 4, (size, size)), 1)
    zone, sheared = Zone.of_lattice(vectors), Zone.of_lattice(shear[::-1] @ vectors)
    assert (zone.kind, len(zone.point_group)) == (sheared.kind, len(sheared.point_group)) == (kind, order)
    for name, distance in distances.items():
        assert np.linalg.norm(zone.points[name]) == pytest.approx(np.pi * distance, rel=1e-3)
        np.testing.assert_allclose(sheared.points[name], zone.points[name], atol=1e-3)


def test_a_path_takes_names_and_coordinates():
    corners = Zone.of_lattice("square").corners(["gamma", "x", "Q=1/4:0.5", (0.5, 0.5)])
    assert [corner.name for corner in corners] == ["Γ", "X", "Q", "(0.5, 0.5)"]
    np.testing.assert_allclose([c.momentum / np.pi for c in corners], [[0, 0, 0], [1, 0, 0], [0.5, 1, 0], [1, 1, 0]])


@pytest.mark.parametrize(
    ("lattice", "path", "cause"),
    [
        ("square", "G,K", "no point K"),
        ("square", "G", "two or more"),
        ("square", "G,0:0", "unlike the one before"),
        ("square", "G,0:0:1/2", "more coordinates"),
        ("square", "G,1/0", "no vector"),
        ("squre", "G,X", "did you mean 'square'"),
        ("1:0,2:0", "G,X", "not independent"),
        ("1:0,1", "G,X", "same number"),
    ],
)
def test_bad_paths_and_lattices_are_refused(lattice, path, cause):
    with pytest.raises(InputError, match=cause):
        Zone.of_lattice(lattice).corners(path)
