"""Where the series of a map stand: along a path through the zone, along a line of momenta, or by their labels."""

import itertools
import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from slepdask.ensemble import MOMENTA, MULTIPLICITY
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.results.naming import in_units_of_pi
from slepdask.results.plots.canvas import drawable, label_text
from slepdask.results.stars import cluster_group
from slepdask.results.zone import Lattice, Route, Zone, corner_distances

# In units of the shortest reciprocal vector: momenta this close are the same. Files may give π as 3.14.
MOMENTUM_TOLERANCE = 1e-3
SIDES_PER_VALUE = 4  # a lattice is recognised from its momenta if they include a quarter of those along a side
ON_MESH = 0.01  # of a mesh's step; were more allowed, any momenta would fit some fine mesh
FEWEST_FOR_A_PATH = 9  # momenta: fewer were picked one by one, and are all shown
MISSING = -1
TICKS = 16  # labels under a map, at most


@dataclass(frozen=True)
class Columns:
    """The columns of a map: each one's position, and its series, counted through the flattened dimensions."""

    x: np.ndarray
    series: np.ndarray  # MISSING where the data have no momentum
    label: str = ""
    ticks: dict[float, str] = field(default_factory=dict)  # none: plain numbers
    is_path: bool = False

    @property
    def drawn(self) -> np.ndarray:
        """The series that have a column."""
        return np.unique(self.series[self.series != MISSING])

    @property
    def lacking(self) -> list[str]:
        """The corners of a path at which the data have no momentum."""
        return list(dict.fromkeys(name for x, name in self.ticks.items() if self.series[self.x == x] == MISSING))


@dataclass(frozen=True)
class Momenta:
    """The Cartesian momenta along one dimension of a dataset, and their zone."""

    dim: str
    points: np.ndarray  # (momenta, 3)
    zone: Zone | None
    assumed: bool  # the zone was not stated
    are_stars: bool = False  # each stands for all that the cluster's symmetry makes equal to it

    @classmethod
    def of(cls, spectra: xr.Dataset, dims: list[str], lattice: Lattice | None) -> Self | None:
        """From kx, ky and kz, or from a chain's labels along `k` if they are real numbers."""
        names = [name for name in MOMENTA if name in spectra.coords]
        along = {str(dim) for name in names for dim in spectra[name].dims}  # several, if joined lattices differ
        if len(along) == 1 and (dim := along.pop()) in dims:
            columns = [spectra[name].values if name in names else 0.0 for name in MOMENTA]
        elif not names and "k" in dims and spectra["k"].dtype.kind == "f":
            dim, columns = "k", [spectra["k"].values, 0.0, 0.0]
        else:
            return None
        points = np.transpose(np.broadcast_arrays(*columns)).astype(float)
        are_stars = MULTIPLICITY in spectra.coords
        if not np.isfinite(points).all():
            return None
        if lattice is not None:
            return cls(dim, points, Zone.of_lattice(lattice), assumed=False, are_stars=are_stars)
        if (vectors := spectra.attrs.get("reciprocal_vectors")) is not None:
            return cls(dim, points, Zone.of_reciprocal(_as_rows(vectors)), assumed=False, are_stars=are_stars)
        return cls(dim, points, _cubic_zone(points), assumed=True)

    @property
    def spread(self) -> int:
        """Whether the momenta fill a line (1), a plane (2) or space (3)."""
        centred = self.points - self.points.mean(axis=0)
        return int(np.linalg.matrix_rank(centred, rtol=10 * MOMENTUM_TOLERANCE)) if centred.any() else 0

    @property
    def order(self) -> np.ndarray:
        """Along their line, if they lie on one; or else by their length, and then by their direction."""
        if self.spread == 1:
            return np.argsort(self.points[:, np.ptp(self.points, axis=0).argmax()], kind="stable")
        x, y, _ = self.points.T
        return np.lexsort([np.arctan2(y, x), np.linalg.norm(self.points, axis=1).round(3)])

    def known_zone(self) -> Zone:
        if self.zone is None:
            raise InputError(
                f"the data name no lattice, and their momenta are not a square lattice's; give {opt('lattice')}"
            )
        return self.zone

    @property
    def tolerance(self) -> float:
        return MOMENTUM_TOLERANCE * np.linalg.norm(self.known_zone().basis, axis=1).min()

    def images(self, reach: float, symmetry: bool) -> tuple[np.ndarray, np.ndarray]:
        """All momenta up to a length `reach` that are equivalent to those of the data, and the series of each.

        Equivalent momenta differ by a reciprocal vector; with `symmetry`, also by an operation of the point group.
        Where several series qualify, one that was measured there wins.
        """
        zone, series = self.known_zone(), np.arange(len(self.points))
        operations: Any = zone.point_group if symmetry else cluster_group(zone, self.points) if self.are_stars else []
        turned = [self.points, *(self.points @ operation for operation in operations)]
        points, series = np.concatenate(turned), np.tile(series, len(turned))
        points = points - np.rint(points @ np.linalg.pinv(zone.basis)) @ zone.basis
        first = _distinct(points, self.tolerance)
        steps = int(np.ceil(reach * np.linalg.norm(np.linalg.pinv(zone.basis), axis=0).max() + 0.5))
        images = points[first, None] + zone.translations(steps)
        near = np.linalg.norm(images, axis=-1) <= reach + self.tolerance
        images, series = images[near], np.broadcast_to(series[first, None], near.shape)[near]
        first = _distinct(images, self.tolerance)
        return images[first], series[first]

    def along(self, path: Route, symmetry: bool) -> Columns:
        """The data's momenta that lie on the path. Nothing is interpolated."""
        corners = self.known_zone().corners(path)
        turns = corner_distances(corners)
        images, series = self.images(max(float(np.linalg.norm(c.momentum)) for c in corners), symmetry)
        found = dict.fromkeys(turns.tolist(), MISSING)
        for (start, end), (x0, x1) in zip(itertools.pairwise(corners), itertools.pairwise(turns), strict=True):
            direction = (end.momentum - start.momentum) / (x1 - x0)
            run = ((images - start.momentum) @ direction).clip(0, x1 - x0)
            on_leg = np.linalg.norm(images - start.momentum - run[:, None] * direction, axis=1) < self.tolerance
            for x, index in zip(x0 + run[on_leg], series[on_leg], strict=True):
                found[next((end for end in (x0, x1) if abs(x - end) < self.tolerance), x)] = index
        x = np.array(sorted(found))
        ticks = {turn: drawable(corner.name) for turn, corner in zip(turns.tolist(), corners, strict=True)}
        return Columns(x, np.array([found[at] for at in x]), ticks=ticks, is_path=True)


def _as_rows(vectors: Any) -> np.ndarray:
    """A store lists its vectors flat. No two shapes of n ≤ m ≤ 3 have the same size, and n is its whole square root."""
    values = np.asarray(vectors, float)
    return values if values.ndim == 2 else values.reshape(math.isqrt(values.size), -1)


def _distinct(points: np.ndarray, tolerance: float) -> np.ndarray:
    """A mask of the first point of each cluster."""
    first = np.ones(len(points), bool)
    first[KDTree(points).query_pairs(tolerance, output_type="ndarray")[:, 1]] = False
    return first


def _cubic_zone(points: np.ndarray) -> Zone | None:
    """A chain, square or cubic lattice of unit spacing, if each component is a multiple of 2π/L for some L."""
    for component in points.T:
        values = np.unique(component.round(6)) / (2 * np.pi)
        sides = np.arange(1, SIDES_PER_VALUE * values.size + 1)[:, None]
        off_mesh = np.abs(values - np.rint(values * sides) / sides)
        allowed = np.minimum(MOMENTUM_TOLERANCE / 3, ON_MESH / sides)  # the three components share the tolerance
        if not (off_mesh < allowed).all(axis=1).any():
            return None
    return Zone.of_reciprocal(2 * np.pi * np.eye(_components(points)))


def _components(points: np.ndarray) -> int:
    """How many of x, y and z the momenta need."""
    return 1 + int(max(np.flatnonzero(points.any(axis=0)), default=0))


def chosen_path(momenta: Momenta, path: Route, symmetry: bool) -> Columns:
    """The path that the user named, with a word on what the data lack of it."""
    columns = momenta.along(path, symmetry)
    present = np.count_nonzero(columns.series != MISSING)
    more = 0 if symmetry else np.count_nonzero(momenta.along(path, True).series != MISSING) - present
    cure = f"; if the spectra have the lattice's symmetry, {opt('symmetry', True)} supplies {more} more" if more else ""
    if present < 2:
        cure = cure or f"; check it, and {opt('lattice')}"
        raise InputError(f"{present} of the data's momenta lie on this path{cure}")
    if (lacking := columns.lacking) or more:
        gaps = f"have no momentum at {', '.join(lacking)}" if lacking else "lack momenta on this path"
        warnings.warn(f"the data {gaps}{cure}", SlepdaskWarning, stacklevel=4)
    return columns


def usual_path(momenta: Momenta, symmetry: bool) -> Columns | None:
    """The lattice's usual path, for momenta that fill a plane or space and include all of its corners but one."""
    if momenta.zone is None or momenta.spread < 2:
        return None
    used = np.abs(momenta.zone.fractional(momenta.points)).max(axis=0) > MOMENTUM_TOLERANCE
    zone = Zone(momenta.zone.vectors[used])  # a plane's path stays in it, although the file lists three vectors
    if not zone.usual_path:
        return None
    columns = replace(momenta, zone=zone).along(zone.usual_path, symmetry)
    has_corners = len(columns.lacking) <= 1 and columns.drawn.size > 2
    were_picked = not (symmetry or momenta.are_stars) and len(momenta.points) < FEWEST_FOR_A_PATH
    return columns if has_corners and not were_picked else None


def by_label(spectra: xr.Dataset, dims: list[str], momenta: Momenta | None) -> Columns:
    """Against the one number that varies, where there is one, and else side by side under their labels."""
    if "kx" not in spectra.coords:
        momenta = None  # those of a chain are its labels
    if len(dims) == 1 and (momenta is None or momenta.spread == 1):
        name, values = dims[0], spectra[dims[0]].values
        if momenta is not None:
            component = np.ptp(momenta.points, axis=0).argmax()
            name, values = f"$k_{'xyz'[component]}$", momenta.points[:, component]
        if values.dtype.kind in "fiu" and np.unique(values).size == values.size:
            return Columns(np.sort(values), np.argsort(values), drawable(name))
    labels = [[label_text(label) for label in spectra[dim].values.tolist()] for dim in dims]
    if momenta is not None:
        components = momenta.points[:, : _components(momenta.points)]
        labels[dims.index(momenta.dim)] = [f"({', '.join(map(in_units_of_pi, point))})" for point in components]
    shape = [len(words) for words in labels]
    series = np.arange(np.prod(shape)).reshape(shape)
    if momenta is not None:
        series = series.take(momenta.order, axis=dims.index(momenta.dim))
    series = (np.moveaxis(series, dims.index("k"), -1) if "k" in dims else series).ravel()  # keep a dispersion together
    x = np.arange(series.size)
    named = x[:: math.ceil(x.size / TICKS)]
    places = (np.unravel_index(number, shape) for number in series[named])
    names = [", ".join(words[i] for words, i in zip(labels, place, strict=True)) for place in places]
    return Columns(x, series, drawable(", ".join(dims)), dict(zip(named.tolist(), names, strict=True)))


def column_dim(spectra: xr.Dataset, dims: list[str]) -> str:
    """The dimension along which a map runs: that of the momenta, or else the longest."""
    if (momenta := Momenta.of(spectra, dims, None)) is not None:
        return momenta.dim
    return "k" if "k" in dims else max(dims, key=lambda dim: spectra.sizes[dim])


def stacked(spectra: xr.Dataset) -> xr.Dataset:
    """With all momenta along `k`, if their components are dimensions of their own."""
    components = [name for name in MOMENTA if name in spectra.dims]
    if len(components) < 2 or "k" in spectra.variables:
        return spectra
    return spectra.chunk().stack(k=components, create_index=False).transpose("k", ...)
