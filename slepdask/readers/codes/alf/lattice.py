"""ALF's Bravais lattice, and the order in which it lists the momenta."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from slepdask.readers import limits
from slepdask.readers.momenta import dual_vectors
from slepdask.readers.request import Request

VECTORS = ("a1", "a2", "L1", "L2")
_EDGE = 1e-5  # ALF shifts the zone by this much, so that of two opposite edges only the positive one belongs to it
_BYTES_A_CANDIDATE = 150


@dataclass(frozen=True)
class Lattice:
    """A cluster in the plane. A chain is one whose second period is a single cell."""

    cell: np.ndarray  # the rows a1 and a2
    periods: np.ndarray  # the rows L1 and L2

    @classmethod
    def of(cls, request: Request, vectors: Mapping[str, Any], cells: int) -> "Lattice | None":
        """The lattice with these VECTORS, or None unless they are all there and lie in a plane."""
        if any(np.shape(vectors.get(name, ())) != (2,) for name in VECTORS):
            return None
        cell, periods = np.array([vectors[name] for name in VECTORS], float).reshape(2, 2, 2)
        if not abs(abs(np.linalg.det(periods) / np.linalg.det(cell)) - cells) < 1e-3:
            raise request.error(f"its lattice (L1, L2, a1, a2) does not have the {cells} cells of its data; check it")
        return cls(cell=cell, periods=periods)

    @property
    def reciprocal(self) -> np.ndarray:
        return dual_vectors(self.cell)

    def momenta(self, request: Request) -> np.ndarray:
        """The momenta k = m q1 + n q2 of the first Brillouin zone, sorted by m and then by n.

        The steps q are dual to the periods, and reversed if the periods have the other handedness than the cell.
        With the reciprocal vectors b, the zone is -|G|²/2 < k·G <= |G|²/2 for G = b1, b2, b2 - b1 and b2 + b1.
        """
        windings = np.round(self.periods @ np.linalg.inv(self.cell))
        steps = np.sign(np.linalg.det(windings)) * dual_vectors(self.periods)
        reach = np.abs(windings).sum(axis=1)
        limits.check(request, "bytes to load at once", _BYTES_A_CANDIDATE * np.prod(2 * reach + 1))
        m, n = np.meshgrid(*(np.arange(-most, most + 1) for most in reach), indexing="ij")
        candidates = np.column_stack([m.ravel(), n.ravel()]) @ steps

        b1, b2 = self.reciprocal
        faces = np.array([b1, b2, b2 - b1, b2 + b1])
        inside = (np.abs(candidates @ faces.T - _EDGE) <= (faces**2).sum(axis=1) / 2).all(axis=1)
        if inside.sum() != round(abs(np.linalg.det(windings))):
            raise request.error("its vectors a1 and a2 are too oblique for ALF's Brillouin zone; check the lattice")
        return candidates[inside]
