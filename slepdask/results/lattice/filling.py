"""The number of electrons in a unit cell as a function of μ, and its inverse.

The Fermi function is a sum over poles iν_p with residues R_p, which converges far faster than the sum over Matsubara
frequencies (T. Ozaki, Phys. Rev. B 75, 035123). With λ the eigenvalues of H(k) + Σ(iν_p), a band then holds

    n = 1/2 + (2/β) sum over p of R_p Re 1/(iν_p + μ − λ)

electrons of one spin. No real-frequency grid enters, so narrow peaks need no care.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import scipy

from slepdask.errors import InputError, opt
from slepdask.results.lattice.self_energy import SelfEnergy
from slepdask.results.lattice.states import Levels, Mesh, dressed_energies

# Fillings that differ by less count as equal. In a gap a whole range of μ therefore has the same filling.
FILLING_TOLERANCE = 1e-5
# So many times the temperature beyond the last state, the bands are empty or full to within FILLING_TOLERANCE.
THERMAL_REACH = 20

Compute = Callable[[Any], Any]  # gives the values of delayed objects


def fermi_poles(beta: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies ν_p and the weights 2 R_p/β that give the Fermi function to 1e-9 for |ω| up to `reach`."""
    count = int(1.7 * np.sqrt(beta * reach)) + 4
    n = np.arange(1, 2 * count)
    values, vectors = scipy.linalg.eigh_tridiagonal(np.zeros(2 * count), 0.5 / np.sqrt(4 * n**2 - 1))
    values, first_components = values[count:], vectors[0, count:]
    return 1 / (beta * values), first_components**2 / (2 * beta * values**2)


@dataclass(frozen=True)
class Occupation:
    """n(μ) = capacity/2 + sum of `weights` × Re 1/(μ − `poles`), where the poles are λ − iν_p."""

    poles: np.ndarray
    weights: np.ndarray  # they broadcast against the poles
    capacity: float  # the electrons of a full unit cell
    limits: tuple[float, float]  # values of μ at which the bands are empty and full

    def __call__(self, mu: float) -> float:
        return float(self.capacity / 2 + np.sum(self.weights * (1 / (mu - self.poles)).real))

    def mu_range(self, filling: float) -> tuple[float, float]:
        """The least and the greatest μ that give this filling. They are close together unless there is a gap."""
        return self._solve(filling - FILLING_TOLERANCE), self._solve(filling + FILLING_TOLERANCE)

    def mu_for(self, filling: float) -> float:
        """In a gap, its middle."""
        low, high = self.mu_range(filling)
        if not np.isfinite(low + high):
            raise InputError(
                f"{opt('filling', filling)} must lie between 0 and {self.capacity:g}: it counts the electrons of both "
                "spins in all orbitals of the Hamiltonian"
            )
        return (low + high) / 2

    def _solve(self, filling: float) -> float:
        low, high = self.limits
        if filling <= self(low):
            return -np.inf
        if filling >= self(high):
            return np.inf
        return float(scipy.optimize.brentq(lambda mu: self(mu) - filling, low, high, xtol=1e-9 * (high - low)))


@dataclass(frozen=True)
class ChemicalPotential:
    """`bare` gives the bands without Σ the same filling. The filling is None where it cannot be computed."""

    mu: float
    bare: float
    filling: float | None


def chemical_potential(
    sigmas: Sequence[SelfEnergy],
    mesh: Mesh,
    levels: Levels,
    *,
    beta: float,
    spins: int,
    mu: float | None,
    filling: float | None,
    compute: Compute,
) -> ChemicalPotential:
    """μ from the filling, or the filling from μ. An orbital holds `spins` electrons, shared between the `sigmas`."""
    margin = max(np.abs(s.omega).max() + np.abs(s.hermitian_range(-1)).max() for s in sigmas) + THERMAL_REACH / beta
    ends = [levels.energies[0] - margin, levels.energies[-1] + margin, *([] if mu is None else [mu])]
    limits, capacity = (min(ends), max(ends)), spins * mesh.orbitals
    nu, residues = fermi_poles(beta, reach=limits[1] - limits[0])

    dressings = [dressing for sigma in sigmas if (dressing := sigma.on_imaginary_axis(nu)) is not None]
    if len(dressings) < len(sigmas):
        if mu is None:
            raise InputError(
                f"{opt('filling')} needs a self-energy that obeys the Kramers-Kronig relation; give {opt('mu')}"
            )
        return ChemicalPotential(mu=mu, bare=mu, filling=None)
    level_weights = spins * levels.weights.sum(axis=0)[:, None] * residues
    bare = Occupation(levels.energies[:, None] - 1j * nu, level_weights, capacity, limits)
    if sigmas[0].is_scalar:
        poles = np.array([bare.poles + dressing[:, 0, 0] for dressing in dressings])
        dressed = Occupation(poles, level_weights / len(sigmas), capacity, limits)
    else:
        blocks = [dask.delayed(dressed_energies)(block, d) for d in dressings for block in mesh.blocks(nu.size)]
        poles = np.concatenate(compute(blocks)) - 1j * nu[:, None]
        dressed = Occupation(poles, spins * residues[:, None] / len(poles), capacity, limits)

    if mu is None:
        assert filling is not None
        return ChemicalPotential(mu=dressed.mu_for(filling), bare=bare.mu_for(filling), filling=filling)
    filling = dressed(mu)
    low, high = bare.mu_range(filling)
    return ChemicalPotential(mu=mu, bare=float(np.clip(mu, low, high)), filling=filling)
