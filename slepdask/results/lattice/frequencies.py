"""The frequencies of a lattice's spectra, where the user gives none."""

from collections.abc import Sequence

import numpy as np

from slepdask.results.lattice.self_energy import SelfEnergy
from slepdask.results.real_axis import widened

# With so many steps in its half width, a peak's height is right to 1% although each value is a cell's mean.
STEPS_PER_HALF_WIDTH = 3
MOST_PIECES = 8  # into which one of Σ's steps is cut; a narrower peak keeps its weight, but not its shape
TAIL_WIDTHS = 10  # beyond the last band, in units of η
BAND_MARGIN = 0.05  # likewise, in units of the bands' width


def fermi_surface_grid(width: float) -> np.ndarray:
    """Steps of 1% of the bands' width, about the change of a band between neighbours on the default mesh of a plane.

    With finer ones, a sharp Fermi surface would fall between the momenta and break up into dots.
    """
    return 0.01 * width * np.arange(-10, 11)


def covering_grid(sigmas: Sequence[SelfEnergy], bands: np.ndarray, eta: float) -> np.ndarray:
    """Σ's grid, widened if the bare energies `bands`, measured from μ, would put a peak outside it.

    Outside its grid Σ is real and falls with ω, so no pole of G lies beyond the band's edge plus Σ at the grid's.
    """
    margin = TAIL_WIDTHS * eta + BAND_MARGIN * np.ptp(bands)
    low = bands.min() + min(sigma.hermitian_range(0)[0] for sigma in sigmas) - margin
    high = bands.max() + max(sigma.hermitian_range(-1)[1] for sigma in sigmas) + margin
    omega = sigmas[0].omega
    room = np.diff(omega)[[0, -1]]  # so that a flat band is not on the last point
    return widened(omega, low - room[0], high + room[1])


def resolving_grid(sigmas: Sequence[SelfEnergy], bands: np.ndarray, eta: float) -> np.ndarray:
    """The covering grid, with more points where a quasiparticle peak would be narrower than a few steps.

    G = 1/(ζ − ε) with ζ = ω + iη − Σ(ω) changes when ζ moves by its distance from the nearest bare energy ε.
    """
    omega = covering_grid(sigmas, bands, eta)
    diagonals = np.hstack([np.einsum("wii->wi", sigma.estimate.at(omega)[0]) for sigma in sigmas])
    zeta = omega[:, None] + 1j * eta - diagonals
    middle, move = (zeta[1:] + zeta[:-1]) / 2, STEPS_PER_HALF_WIDTH * np.abs(np.diff(zeta, axis=0))
    distance = np.abs(middle - middle.real.clip(bands.min(), bands.max()))
    pieces = (move / np.maximum(distance, move / MOST_PIECES + 1e-300)).max(axis=1).clip(min=1)
    count = np.concatenate([[0], pieces.cumsum()])
    return np.interp(np.linspace(0, count[-1], round(count[-1]) + 1), count, omega)
