"""The Brillouin zone of a lattice: its named points, its point group, and paths through it.

A lattice is recognised from its geometry, so the names do not depend on which primitive vectors were chosen.
Momenta are Cartesian and have three components, unless they are called fractional.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from slepdask.errors import InputError, opt, unknown
from slepdask.results.wannier90 import Win

# Lengths and angles that agree to this are equal. Input files often give sqrt(3)/2 as 0.866.
GEOMETRY_TOLERANCE = 1e-3

PRIMITIVE_VECTORS = {
    "chain": np.eye(1),
    "square": np.eye(2),
    "cubic": np.eye(3),
    "hexagonal": np.array([[1, 0], [-0.5, np.sqrt(0.75)]]),
}

# For each kind of lattice: its usual path, and its points in units of the axes that `Zone._kind_and_axes` finds.
_SQUARE = {"X": (1 / 2,), "Y": (0, 1 / 2), "M": (1 / 2, 1 / 2)}
_RECTANGULAR = _SQUARE | {"S": (1 / 2, 1 / 2)}
_HEXAGONAL = {"M": (1 / 2,), "K": (1 / 3, 1 / 3), "K'": (2 / 3, -1 / 3)}
_STACKED = {"A": (0, 0, 1 / 2), "L": (1 / 2, 0, 1 / 2), "H": (1 / 3, 1 / 3, 1 / 2)}
_FCC = {"X": (1 / 2,), "W": (1 / 2, 1 / 4), "K": (3 / 8, 3 / 8), "L": (1 / 4,) * 3, "U": (1 / 2, 1 / 8, 1 / 8)}
_KINDS: dict[str, tuple[str, dict[str, Any]]] = {
    "chain": ("G,X", {"X": (1 / 2,)}),
    "square": ("G,X,M,G", _SQUARE),
    "rectangular": ("G,X,S,Y,G", _RECTANGULAR),
    "hexagonal": ("G,M,K,G", _HEXAGONAL),
    "stacked hexagonal": ("G,M,K,G,A", _HEXAGONAL | _STACKED),
    "cubic": ("G,X,M,G,R", _SQUARE | {"Z": (0, 0, 1 / 2), "R": (1 / 2,) * 3}),
    "stacked rectangular": ("G,X,M,G,Z", _RECTANGULAR | {"Z": (0, 0, 1 / 2)}),
    "face-centred cubic": ("G,X,W,L,G,K", _FCC),
    "body-centred cubic": ("G,H,N,G,P,H", {"H": (1 / 2,), "N": (1 / 4, 1 / 4), "P": (1 / 4,) * 3}),
    "oblique": ("", {}),
}
_GAMMA = ("G", "Γ", "GAMMA", "GM", "GAM")
# Of equivalent axes, the first is the one nearest to x and the second the one nearest to y. The small parts break ties.
_PREFERRED = np.array([[1, 1e-2, 1e-4], [-1e-2, 1, 1e-4], [1e-4, 1e-2, 1]])

Lattice = str | Path | Sequence[Sequence[float]] | np.ndarray
Route = str | Sequence[str | Sequence[float]]


@dataclass(frozen=True)
class Corner:
    """A point at which a path starts, turns or ends."""

    name: str
    momentum: np.ndarray


@dataclass(frozen=True, eq=False)
class Zone:
    """`vectors` are the one to three reciprocal vectors, as the rows of an array with three columns."""

    vectors: np.ndarray

    @classmethod
    def of_reciprocal(cls, vectors: Any) -> Self:
        return cls(_in_space(np.atleast_2d(np.array(vectors, float))))

    @classmethod
    def of_lattice(cls, lattice: Lattice) -> Self:
        """From a name, Wannier90's `.win` file, or primitive vectors in real space, as rows or as `1:0,0.5:0.866`."""
        primitive = _in_space(_primitive_vectors(lattice))
        if np.linalg.matrix_rank(primitive) < len(primitive):
            raise InputError(f"the vectors of {opt('lattice')} are not independent; give one for each dimension")
        return cls(2 * np.pi * np.linalg.pinv(primitive).T)

    def fractional(self, momenta: np.ndarray) -> np.ndarray:
        """In units of the reciprocal vectors."""
        return momenta @ np.linalg.pinv(self.vectors)

    @cached_property
    def basis(self) -> np.ndarray:
        """The shortest vectors that generate the same reciprocal lattice."""
        basis, steps = self.vectors.copy(), _integers(1, len(self.vectors) - 1)
        shortened = True
        while shortened:
            shortened = False
            for i in range(len(basis)):
                candidates = basis[i] + steps @ np.delete(basis, i, axis=0)
                best = candidates[np.linalg.norm(candidates, axis=1).argmin()]
                if np.linalg.norm(best) < (1 - 1e-9) * np.linalg.norm(basis[i]):
                    basis[i], shortened = best, True
        return basis

    def translations(self, reach: int) -> np.ndarray:
        """The reciprocal lattice vectors of up to `reach` steps along each vector of `basis`."""
        return _integers(reach, len(self.basis)) @ self.basis

    @cached_property
    def point_group(self) -> np.ndarray:
        """The (operations, 3, 3) matrices R for which k @ R maps the reciprocal lattice onto itself."""
        size, metric = len(self.basis), self.basis @ self.basis.T
        maps = _integers(1, size**2).reshape(-1, size, size)
        change = np.abs(maps @ metric @ maps.transpose(0, 2, 1) - metric)
        scale = np.sqrt(np.outer(metric.diagonal(), metric.diagonal()))
        kept = maps[(change < GEOMETRY_TOLERANCE * scale).all(axis=(1, 2))]
        return np.linalg.pinv(self.basis) @ kept @ self.basis

    @cached_property
    def _kind_and_axes(self) -> tuple[str, np.ndarray]:
        """The kind follows from the number of symmetries. The axes are those in which `_KINDS` gives its points."""
        basis, size, order = self.basis, len(self.basis), len(self.point_group)
        directions = basis / np.linalg.norm(basis, axis=1, keepdims=True)
        # For each vector, whether it is at right angles to all the others.
        upright = (np.abs(directions @ directions.T - np.eye(size)) < GEOMETRY_TOLERANCE).all(axis=1)
        if upright.all():
            kinds = {1: "chain", 2: "square" if order == 8 else "rectangular"}
            kind = kinds.get(size, "cubic" if order == 48 else "stacked rectangular")
            return kind, _ordered_axes(np.vstack([basis, -basis]))
        if order in (12, 24) and np.count_nonzero(~upright) == 2:  # a rhombohedral lattice has 12 operations too
            a, b = basis[~upright]
            b = b * np.sign(a @ b)  # at 60 degrees to a
            ring = np.array([a, b, b - a, -a, -b, a - b])
            first = (ring @ _PREFERRED[0]).argmax()
            second = max(ring[first - 1], ring[(first + 1) % 6], key=lambda vector: vector @ _PREFERRED[1])
            return "hexagonal" if size == 2 else "stacked hexagonal", np.array([ring[first], second, *basis[upright]])
        if order == 48:  # the cube's axes are the second shell of the reciprocal lattice
            vectors = self.translations(2)
            lengths = np.linalg.norm(vectors, axis=1)
            shortest = np.count_nonzero(np.isclose(lengths, lengths[lengths > 0].min(), rtol=GEOMETRY_TOLERANCE))
            second_shell = vectors[lengths.argsort()[1 + shortest : 7 + shortest]]
            return "face-centred cubic" if shortest == 8 else "body-centred cubic", _ordered_axes(second_shell)
        return "oblique", basis

    @property
    def kind(self) -> str:
        return self._kind_and_axes[0]

    @property
    def usual_path(self) -> str:
        """Empty for a lattice that has none."""
        return _KINDS[self.kind][0]

    @property
    def points(self) -> dict[str, np.ndarray]:
        """The named momenta."""
        kind, axes = self._kind_and_axes
        return {"Γ": np.zeros(3)} | {name: np.array(at) @ axes[: len(at)] for name, at in _KINDS[kind][1].items()}

    def corners(self, path: Route, named: Mapping[str, np.ndarray] | None = None) -> list[Corner]:
        """From `G,X,1/4:1/4,Q=0.5:0.25`, or a list of such words and of coordinates, which are fractional.

        The `named` momenta come before the lattice's own.
        """
        points = self.points | dict(named or {})
        words = path.split(",") if isinstance(path, str) else path
        corners = [self._corner(w.strip() if isinstance(w, str) else ":".join(map(str, w)), points) for w in words]
        if len(corners) < 2 or any(np.allclose(a.momentum, b.momentum) for a, b in itertools.pairwise(corners)):
            raise InputError(
                f"a path needs two or more points, each unlike the one before, as in {opt('path')} G,X,M,G"
            )
        return corners

    def _corner(self, word: str, points: Mapping[str, np.ndarray]) -> Corner:
        name, _, place = word.rpartition("=")
        if (key := point_name(place))[:1].isalpha():
            if key not in points:
                raise InputError(
                    f"a {self.kind} lattice has no point {place}; choose from {', '.join(points)} (G stands for Γ), "
                    f"give coordinates such as Q=1/4:1/2, or name another lattice with {opt('lattice')}"
                )
            return Corner(name or key, points[key])
        fractional = _numbers(place)
        if any(fractional[len(self.vectors) :]):
            raise InputError(f"the point {word} has more coordinates than the lattice has dimensions")
        fractional = fractional[: len(self.vectors)]
        return Corner(name or f"({place.replace(':', ', ')})", np.array(fractional) @ self.vectors[: len(fractional)])


def point_name(word: str) -> str:
    r"""In capitals, and Γ however it is spelt.

    >>> point_name(r"$\Gamma$"), point_name("x1")
    ('Γ', 'X1')
    """
    name = word.strip("$").removeprefix("\\").upper()
    return "Γ" if name in _GAMMA else name


def corner_distances(corners: Sequence[Corner]) -> np.ndarray:
    """How far along the path each corner lies."""
    legs = np.diff([corner.momentum for corner in corners], axis=0)
    return np.concatenate([[0], np.linalg.norm(legs, axis=1).cumsum()])


def _integers(reach: int, count: int) -> np.ndarray:
    """All rows of `count` integers from -reach to reach."""
    return np.array(list(itertools.product(range(-reach, reach + 1), repeat=count)), float)


def _ordered_axes(candidates: np.ndarray) -> np.ndarray:
    """From pairs ±g of perpendicular vectors, those nearest to x, y and z in turn."""
    axes = []
    for direction in _PREFERRED[: len(candidates) // 2]:
        units = candidates / np.linalg.norm(candidates, axis=1, keepdims=True)
        best = (units @ direction).argmax()
        axes.append(candidates[best])
        candidates = candidates[np.abs(units @ units[best]) < 0.5]
    return np.array(axes)


def _in_space(rows: np.ndarray) -> np.ndarray:
    if rows.ndim != 2 or not 0 < len(rows) <= rows.shape[1] <= 3 or not np.isfinite(rows).all():
        raise InputError("a lattice has one to three vectors, each of as many finite components or more, up to three")
    return np.pad(rows, [(0, 0), (0, 3 - rows.shape[1])])


def _numbers(text: str) -> list[float]:
    try:
        return [float(Fraction(part)) for part in text.split(":")]
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{text!r} is no vector; write its components as in 0.5:0 or 1/3:1/3") from None


def _primitive_vectors(lattice: Lattice) -> np.ndarray:
    if win := Win.named_by(lattice):
        return win.unit_cell()
    if isinstance(lattice, str | Path) and str(lattice)[:1].isalpha():
        if str(lattice) not in PRIMITIVE_VECTORS:
            raise unknown("lattice", str(lattice), PRIMITIVE_VECTORS)
        return PRIMITIVE_VECTORS[str(lattice)]
    rows = [_numbers(word) for word in str(lattice).split(",")] if isinstance(lattice, str | Path) else lattice
    try:
        return np.array(rows, float, ndmin=2)
    except ValueError:
        raise InputError(f"the vectors of {opt('lattice')} must all have the same number of components") from None
