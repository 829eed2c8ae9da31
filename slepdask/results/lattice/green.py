"""The lattice's Green's function, averaged exactly over each cell of a frequency grid.

A quasiparticle peak can be narrower than any grid's step, and sampling G at points would then lose or multiply its
weight. But Σ is smooth, and over a short interval it is linear. Then so is the inverse of G,
M(ω) = ω + iη + μ − H − Σ(ω), and the integral of G is a logarithm, however close its poles come to the real axis.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slepdask.continuation.grid import cell_edges

# Added to η, in units of the narrowest cell. It tells the logarithm on which side of the axis a real pole lies.
INFINITESIMAL = 1e-6
# Below this norm of X, three terms of the series of artanh(X)/X are right to 4e-5 (see `_interval_means`).
SERIES_RADIUS = 0.25


@dataclass(frozen=True)
class Cells:
    """The cells of an output grid, cut into intervals that are short enough for Σ to be linear."""

    edges: np.ndarray
    nodes: np.ndarray  # the ends of the intervals

    @classmethod
    def of(cls, omega: np.ndarray, cuts: np.ndarray) -> Self:
        edges = cell_edges(omega)
        return cls(edges=edges, nodes=np.union1d(edges, cuts[(edges[0] < cuts) & (cuts < edges[-1])]))

    def inverse_green(self, sigma: np.ndarray, shift: complex) -> np.ndarray:
        """ζ = ω + shift − Σ(ω), from Σ (..., nodes, orbitals, orbitals)."""
        z = self.nodes + shift + 1j * INFINITESIMAL * np.diff(self.edges).min()
        return z[:, None, None] * np.eye(sigma.shape[-1]) - sigma

    def averages(self, integrals: np.ndarray) -> np.ndarray:
        """Each cell's mean, from the integrals over the intervals along the last axis."""
        first = np.searchsorted(self.nodes, self.edges[:-1])
        return np.add.reduceat(integrals, first, axis=-1) / np.diff(self.edges)


def green_of_levels(levels: np.ndarray, weights: np.ndarray, zeta: np.ndarray, cells: Cells) -> np.ndarray:
    """G_ii (..., orbitals, cells) where Σ acts on all orbitals alike, so that H's eigenvectors stay those of G.

    `levels` (..., bands) are the eigenvalues ε_b, and `weights` (..., orbitals, bands) are |⟨i|b⟩|². With
    ζ = ω + iη + μ − Σ(ω) at the nodes, the integral over an interval is

        ∫G_ii dω = (Δω/Δζ) Δ[ sum over b of |⟨i|b⟩|² log(ζ − ε_b) ].
    """
    return _averaged_derivative(_logarithms(levels, weights, zeta), zeta, cells)


def green_of_histogram(edges: np.ndarray, jumps: np.ndarray, zeta: np.ndarray, cells: Cells) -> np.ndarray:
    """Likewise the local G_ii (orbitals, cells), where the bare density of states rises by `jumps` at its `edges`.

    G = sum over the edges e of jump_e log(ζ − e), and its integral over ζ is the sum of jump_e (ζ − e) log(ζ − e).
    """
    plain, weighted = _logarithms(edges, np.array([jumps, jumps * edges]), zeta)
    return _averaged_derivative(zeta * plain - weighted, zeta, cells)


def _logarithms(energies: np.ndarray, weights: np.ndarray, zeta: np.ndarray) -> np.ndarray:
    """The sum over the energies ε of weight × log(ζ − ε), by real functions, which are several times faster."""
    real = zeta.real - energies[..., None]
    return weights @ np.log(real**2 + zeta.imag**2) / 2 + 1j * (weights @ np.arctan2(zeta.imag, real))


def _averaged_derivative(integral: np.ndarray, zeta: np.ndarray, cells: Cells) -> np.ndarray:
    """Each cell's mean of G, from the integral of G over ζ. An interval too short to change ζ adds nothing."""
    rise = np.diff(zeta)
    return cells.averages(np.diff(integral) * np.diff(cells.nodes) / np.where(rise == 0, np.inf, rise))


def green_of_matrices(hamiltonians: np.ndarray, zeta: np.ndarray, cells: Cells) -> np.ndarray:
    """G_ii (momenta, orbitals, cells) for any Σ, from the matrices ζ = ω + iη + μ − Σ(ω) at the nodes."""
    means = _interval_means((zeta[1:] + zeta[:-1]) / 2 - hamiltonians[:, None], np.diff(zeta, axis=0) / 2)
    return cells.averages(means.swapaxes(1, 2) * np.diff(cells.nodes))


def _interval_means(middle: np.ndarray, half_rise: np.ndarray) -> np.ndarray:
    """The diagonal of the mean of (middle + t half_rise)⁻¹ over −1 < t < 1.

    With G = middle⁻¹ and X = G half_rise, the mean is (artanh(X)/X) G. Far from the poles X is small, and the series
    1 + X²/3 + X⁴/5 serves. The few intervals near a pole diagonalise X.
    """
    green = np.linalg.inv(middle)
    x = green @ half_rise
    square = x @ x
    means = np.einsum("...ij,...ji->...i", np.eye(x.shape[-1]) + square / 3 + square @ square / 5, green)
    near = np.linalg.norm(x, axis=(-2, -1)) > SERIES_RADIUS
    values, vectors = np.linalg.eig(x[near])
    values[values == 0] = 1e-100  # where the quotient tends to 1
    factors = np.arctanh(values) / values
    means[near] = np.einsum("nib,nb,nbi->ni", vectors, factors, np.linalg.solve(vectors, green[near]))
    return means
