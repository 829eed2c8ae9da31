"""The momenta at which a lattice's spectra are wanted, and the mesh over which its sums run."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from slepdask.ensemble import MOMENTA
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.results.lattice.hamiltonian import GENERIC_MOMENTUM, Hamiltonian
from slepdask.results.lattice.paths import Leg
from slepdask.results.zone import Lattice, Zone

# The part of their width by which the bands at equivalent momenta may differ. Wannier functions break it a little.
SYMMETRY_TOLERANCE = 0.02
GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fill the unit interval most evenly
LONGEST_SIDE = 4096  # of a default mesh, which a chain would otherwise make needlessly fine


def zone_of(lattice: Lattice | None) -> tuple[Zone, bool]:
    """The zone, and whether it is only assumed: without primitive vectors, a name does not settle their angles."""
    vectors = Zone.of_lattice("cubic" if lattice is None else lattice).vectors
    normals = 2 * np.pi * np.linalg.svd(vectors)[2][len(vectors) :]
    normals *= np.sign(normals.sum(axis=1, keepdims=True) + 1e-9)
    assumed = lattice is None or (isinstance(lattice, str) and lattice.isalpha())
    return Zone(np.vstack([vectors, normals])), assumed


def check_symmetry(hamiltonian: Hamiltonian, zone: Zone) -> None:
    """Warn if the bands lack the symmetry of the lattice that was assumed, since its names then mislead."""
    axes = hamiltonian.dispersive_axes()
    if axes.sum() < 2:
        return
    own = Zone(zone.vectors[axes])
    generic = np.outer([1, 2, 3], GENERIC_MOMENTUM[axes]) @ own.vectors
    images = zone.fractional(generic @ own.point_group)
    bands = np.linalg.eigvalsh(hamiltonian(images.reshape(-1, 3))).reshape(len(images), -1)
    if np.ptp(bands, axis=0).max() > SYMMETRY_TOLERANCE * np.ptp(bands):
        warnings.warn(
            f"the bands lack the symmetry of the {own.kind} lattice that was assumed, so its named points may not be "
            f"those you mean; give the primitive vectors with {opt('lattice')}",
            SlepdaskWarning,
            stacklevel=2,
        )


def given_points(k: Any, zone: Zone) -> xr.Dataset:
    """The coordinates along `k` of the user's fractional momenta."""
    try:
        points = np.array(k, float, ndmin=2)
    except (TypeError, ValueError):
        points = np.empty((0, 0))
    if points.ndim != 2 or not points.size or points.shape[1] > 3 or not np.isfinite(points).all():
        raise InputError("k must be an (n, 3) array of finite momenta, in units of the reciprocal vectors")
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    columns = zip(("k1", "k2", "k3", *MOMENTA), np.hstack([points, points @ zone.vectors]).T, strict=True)
    coords = {"k": np.arange(len(points))} | {name: ("k", values) for name, values in columns}
    return xr.Dataset(coords=coords, attrs={"reciprocal_vectors": zone.vectors.ravel().tolist()})


def path_points(legs: Sequence[Leg], count: int, zone: Zone) -> xr.Dataset:
    """About `count` evenly spaced momenta, the corners among them, with `distance` and the corners' `point` names.

    Where the path jumps, the momenta before and after the jump have the same distance.
    """
    lengths = np.array([np.linalg.norm(end.momentum - start.momentum) for start, end in legs])
    steps = np.maximum(np.rint(lengths / lengths.sum() * (count - 1)).astype(int), 1)
    turns = np.concatenate([[0], lengths.cumsum()])
    momenta: list[np.ndarray] = []
    distances: list[float] = []
    names: list[str] = []
    for i, (start, end) in enumerate(legs):
        first = int(i > 0 and np.allclose(momenta[-1], start.momentum))  # then the corner is there already
        momenta.extend(np.linspace(start.momentum, end.momentum, steps[i] + 1)[first:])
        distances.extend(np.linspace(turns[i], turns[i + 1], steps[i] + 1)[first:])
        names.extend([start.name, *[""] * (steps[i] - 1), end.name][first:])
    points = given_points(zone.fractional(np.array(momenta)).round(12), zone)
    return points.assign_coords(distance=("k", distances), point=("k", np.array(names, object)))


def plane_points(height: float, count: int, zone: Zone) -> xr.Dataset:
    """A count × count mesh of the first two reciprocal vectors, at `height` along the third."""
    return given_points(mesh_points((count, count, 1)) + np.array([0, 0, height]), zone)


def mesh_shape(mesh: int | Sequence[int] | None, axes: np.ndarray, default_count: int) -> tuple[int, ...]:
    """The points along each direction. One number, or none, applies to the directions in which H changes."""
    if mesh is None:
        side = 2 * round(default_count ** (1 / max(axes.sum(), 1)) / 2)
        mesh = min(side, LONGEST_SIDE)
    sides = np.array(mesh)
    if sides.dtype.kind not in "iu" or sides.ndim > 1 or not 0 < sides.size <= 3 or (sides < 1).any():
        raise InputError(f"{opt('mesh')} is a positive number of points, or one such number for each direction")
    sides = np.where(axes, sides, 1) if sides.ndim == 0 else np.pad(sides, (0, 3 - sides.size), constant_values=1)
    return tuple(sides.tolist())


def mesh_points(shape: Sequence[int], start: int = 0, stop: int | None = None, staggered: bool = False) -> np.ndarray:
    """The fractional momenta `start` to `stop` of a mesh that contains Γ, or of a staggered one.

    On a plain mesh many momenta have equal energies, by symmetry or because a band is flat along an axis, and the
    density of states is ragged. In a staggered mesh each row is shifted by a different part of a step.
    """
    count = int(np.prod(shape))
    i, j, k = np.unravel_index(np.arange(start, count if stop is None else min(stop, count)), shape)
    if not staggered:
        return np.transpose([i, j, k]) / np.array(shape)
    shifts = [np.full(i.size, 0.25), (0.25 + GOLDEN * (k + shape[2] * i)) % 1, (0.25 + GOLDEN * i) % 1]
    return (np.transpose([i, j, k]) + np.transpose(shifts)) / np.array(shape)
