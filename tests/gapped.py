"""Synthetic ensembles whose spectra start at a known edge, and some that look as if they did.

A model takes a generator and returns the `Half` above zero, and perhaps the one below. `gapped_case(seed)` goes through
the models in turn, and measures them at finite or at zero temperature. No constant was set on those of HELD_OUT.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import fftconvolve

from slepdask.continuation.axis import Axis
from tests.family import exact_kernel

POINTS = 4001
EVEN = (np.arange(40_000) + 0.5) / 40_000


@dataclass
class Half:
    """One side of a spectrum, at distances from zero. `pole` is the weight of the delta peak on its edge."""

    energies: np.ndarray
    weights: np.ndarray
    pole: float = 0.0

    @property
    def edge(self):
        return self.energies[self.weights > 0].min()

    def scaled(self, factor):
        return Half(self.energies, self.weights * factor, self.pole * factor)


def band(energies, weights=1.0):
    weights = np.broadcast_to(weights, np.shape(energies)).ravel()
    return Half(np.ravel(energies), weights / weights.sum())


def with_pole(energy, weight, rest):
    return Half(np.append(energy, rest.energies), np.append(weight, (1 - weight) * rest.weights), weight)


def _plane(points=300):
    k = np.pi * np.linspace(0, 1, points)
    return k[:, None], k[None, :]


def dimerised_chain(rng):
    """Su, Schrieffer and Heeger's chain, whose edges diverge. The chemical potential is off centre."""
    gap = rng.uniform(0.2, 0.6)
    energies, shift = np.hypot(gap, 2 * np.cos(np.pi * EVEN / 2)), gap * rng.uniform(-0.3, 0.3)
    return band(energies - shift), band(energies + shift)


def massive_honeycomb(rng):
    """One sublattice of boron nitride: a step on one side, a linear onset on the other, and van Hove's peaks."""
    (a, b), mass = 2 * np.array(np.broadcast_arrays(*_plane(301))), rng.uniform(0.3, 0.9)
    energies = np.hypot(mass, np.abs(1 + np.exp(1j * a) + np.exp(1j * b)))
    return tuple(
        band(energies, 1 + s * mass / energies + 1e-9).scaled(np.mean(1 + s * mass / energies)) for s in (1, -1)
    )


def haldane(rng):
    """One magnon, and far above it a weak continuum of three."""
    gap = rng.uniform(0.4, 0.8)
    rest = band(gap * rng.uniform(2, 3) + 4 * EVEN, EVEN ** rng.uniform(0.5, 2) * (1 - EVEN) ** rng.uniform(3, 8))
    return (with_pole(gap, rng.uniform(0.85, 0.99), rest),)


def ising_pairs(rng):
    """The transverse response of Ising's chain, which makes two fermions."""
    field, q, k = rng.uniform(1.15, 1.7), rng.uniform(0, 1.2), 2 * np.pi * EVEN
    first, second = field - np.exp(1j * k), field - np.exp(1j * (q - k))
    return (band(np.abs(first) + np.abs(second), np.sin((np.angle(first) - np.angle(second)) / 2) ** 2 + 1e-12),)


def kondo_insulator(rng):
    """The conduction or the flat band of a hybridised Bethe lattice."""
    level, v, sign = np.cos(np.pi * EVEN), rng.uniform(0.3, 0.7), rng.choice([-1, 1])
    root = np.hypot(level / 2, v)
    half = band(level / 2 + root, (1 - level**2) * (1 + sign * level / (2 * root)))
    return half, half


def exciton(rng):
    """A bound pair below a continuum that begins with a step."""
    energy, x = rng.uniform(0.5, 1.5), EVEN
    rest = band(energy * rng.uniform(1.15, 1.8) + rng.uniform(2, 5) * x, (1 - x) ** rng.uniform(0, 1) / (1 + 3 * x))
    return (with_pole(energy, rng.uniform(0.1, 0.6), rest),)


def _shaken(rng, one_boson):
    """A level that shakes off any number of bosons, whose density on an even grid from 0 to 12 is given."""
    grid, mean = np.linspace(0, 12, 4096), rng.uniform(0.4, 1.8)
    density = one_boson(grid)
    weights = np.fft.irfft(np.expm1(mean * np.fft.rfft(density / density.sum())))
    energy = rng.uniform(0.3, 1)
    return with_pole(energy, np.exp(-mean), band(energy + grid[1:], np.where(weights > 1e-8, weights, 0)[1:]))


def acoustic_sidebands(rng):
    power, top = rng.choice([0, 1, 2]), rng.uniform(0.5, 1.5)
    return (_shaken(rng, lambda w: w**power * np.sqrt(np.maximum(1 - (w / top) ** 2, 0))),)


def xray_edge(rng):
    """A power law with an exponential tail."""
    power, x = rng.uniform(0.4, 1.6), EVEN**3
    return (band(rng.uniform(0.3, 1.2) + 8 * x, x ** (power - 1 / 3) * np.exp(-rng.uniform(7, 16) * x)),)


def cluster(rng):
    """A few separate levels on each side, and more above them, as a small lattice has."""

    def half():
        energies = rng.uniform(0.6, 2) + np.append(0, np.cumsum(rng.uniform(0.5, 2.2, 9) * 0.85 ** np.arange(9)))
        weights = rng.lognormal(0, 1.1, 10) * 0.55 ** np.arange(10)
        return Half(energies, weights / weights.sum(), weights[0] / weights.sum())

    return half(), half().scaled(10 ** rng.uniform(-1.5, 0))


def hubbard_bands(rng):
    """Two skewed bands with edges like a square root."""
    shapes = (np.sqrt(EVEN * (1 - EVEN)) * np.exp(rng.normal(0, 1) * EVEN) for _ in range(2))
    return tuple(band(rng.uniform(0.3, 1) + rng.uniform(1.5, 3) * EVEN, shape) for shape in shapes)


def spin_polaron(rng):
    """A hole's quasiparticle and its strings, with a weaker image on the other side."""
    energy, x = rng.uniform(0.5, 2), EVEN
    shape = np.sqrt(x * (1 - x)) * (1 + 0.7 * np.cos(rng.uniform(8, 20) * x)) * np.exp(-rng.uniform(0, 3) * x)
    first, second = (
        with_pole(energy, rng.uniform(0.15, 0.7), band(energy + rng.uniform(0, 0.5) + rng.uniform(3, 6) * x, shape))
        for _ in range(2)
    )
    return first, second.scaled(10 ** rng.uniform(-1.3, 0))


def square_insulator(rng):
    """Slater's antiferromagnet on the square lattice, with a second hopping: steps and logarithms."""
    (a, b), gap = _plane(), rng.uniform(0.6, 1.5)
    root, second = np.hypot(2 * (np.cos(a) + np.cos(b)), gap), rng.uniform(0, 0.5) * np.cos(a) * np.cos(b)
    return band(root + second), band(root - second)


def two_gaps(rng):
    """A superconductor with two bands."""
    level, small = np.cos(np.pi * EVEN), rng.uniform(0.1, 0.25)
    energies = [np.hypot(level, small), np.hypot(level, small * rng.uniform(1.8, 3))]
    half = band(energies, np.outer([1, rng.uniform(0.5, 2)], 1 - level**2))
    return half, half


def bound_state(rng):
    """An attractive site in a chain, after Koster and Slater."""
    v, level, energy = rng.uniform(0.3, 1.2), np.cos(np.pi * EVEN), rng.uniform(0.3, 0.8)
    rest = band(energy + np.hypot(1, v) + level, (1 - level**2) / (1 - level**2 + v**2))
    return (with_pole(energy, v / np.hypot(1, v), rest),)


def optical_sidebands(rng):
    mode, width = rng.uniform(0.5, 1), rng.uniform(0.1, 0.4)
    return (_shaken(rng, lambda w: np.sqrt(np.maximum(1 - ((w - mode) / width) ** 2, 0))),)


def pole_and_tail(rng):
    """A delta peak on a continuum that falls off as a Gaussian."""
    energy = rng.uniform(0.5, 2)
    rest = band(energy + rng.uniform(2, 5) * EVEN, np.exp(-((3.5 * EVEN - rng.uniform(0, 1)) ** 2)))
    return (with_pole(energy, rng.uniform(0.3, 0.8), rest),)


def _semicircle(start, width):
    return band(start + width * EVEN, np.sqrt(EVEN * (1 - EVEN)))


def close_levels(rng):
    """Two levels that are 3 to 50% apart, below a continuum."""
    energy, rest = rng.uniform(0.5, 1.5), rng.uniform(1, 4)
    second = with_pole(
        energy * (1 + 10 ** rng.uniform(-1.5, -0.3)), rng.uniform(0.1, 0.7), _semicircle(2 * energy, rest)
    )
    return (with_pole(energy, rng.uniform(0.05, 0.6), second),)


def narrow_band(rng):
    """A band that is 10 to 80% of the gap wide, far below another."""
    first, second = _semicircle(rng.uniform(0.5, 1), rng.uniform(0.1, 0.4)), _semicircle(2.5, 0.5)
    return (band(np.append(first.energies, second.energies), np.append(first.weights, second.weights / 2)),)


def nodes(rng):
    """No gap: a density of states that vanishes as a power at zero, as at Dirac's points or for magnons."""
    half = band(3 * EVEN, EVEN ** rng.choice([0.5, 1, 1, 2, 3]) * (1 - EVEN) ** rng.uniform(0, 4))
    return half, half.scaled(rng.choice([1, 0.5]))


def d_wave(rng):
    """No gap, but coherence peaks."""
    level, angle = np.cos(np.pi * EVEN[::50, None]), np.pi / 2 * EVEN[::100]
    half = band(np.hypot(level, rng.uniform(0.15, 0.5) * np.cos(angle)), 1 - level**2)
    return half, half


def filled_gap(rng):
    """No gap: a few per cent of the weight lie between two bands."""
    share, flat = 10 ** rng.uniform(-2, -1), band(1.5 * EVEN)
    halves = hubbard_bands(rng)
    return tuple(band(np.append(h.energies, flat.energies), np.append(h.weights, share * flat.weights)) for h in halves)


DEVELOPED_ON = (
    *(dimerised_chain, massive_honeycomb, haldane, ising_pairs, kondo_insulator, exciton),
    *(acoustic_sidebands, xray_edge, cluster, hubbard_bands, spin_polaron),
)
HELD_OUT = (square_insulator, two_gaps, bound_state, optical_sidebands, pole_and_tail)
CROWDED = (close_levels, narrow_band)  # which the data may not tell from one delta peak
GAPLESS = (nodes, d_wave, filled_gap)
RESPONSES = (haldane, ising_pairs, exciton, pole_and_tail)  # of bosons


@dataclass
class Gapped:
    """A spectrum of weight 1 as weights on an even grid, and bins of its correlator."""

    name: str
    axis: Axis
    omega: np.ndarray
    weights: np.ndarray
    gaps: np.ndarray  # above and below zero; NaN for a side without weight
    poles: np.ndarray
    exact: np.ndarray
    bins: np.ndarray

    def without_poles(self):
        """With no weight within two steps of a delta peak on an edge."""
        distances = np.abs(self.omega[:, None] - (self.gaps * [1, -1])[self.poles > 0])
        return replace(self, weights=self.weights * (distances > 2 * (self.omega[1] - self.omega[0])).all(axis=1))

    def held(self, omega, lower, upper):
        """The share of the weight at the frequencies where this band holds the spectrum."""
        density = self.weights / (self.omega[1] - self.omega[0])
        lower, upper = (np.interp(self.omega, omega, edge, left=0, right=0) for edge in (lower, upper))
        return self.weights[(lower <= density) & (density <= upper)].sum() / self.weights.sum()

    def error(self, omega, weights):
        """The L1 distance of these weights from the truth, both broadened by 5% of the gap."""
        difference = on_grid(omega, weights, self.omega) - self.weights
        bell = np.exp(-0.5 * (self.omega / (0.05 * np.nanmin(self.gaps))) ** 2)
        return np.abs(fftconvolve(difference, bell / bell.sum(), "same")).sum()


def on_grid(energies, weights, grid):
    """Each weight shared between its two neighbours on an even grid."""
    place = np.clip((energies - grid[0]) / (grid[1] - grid[0]), 0, grid.size - 1.001)
    left = place.astype(int)
    return sum(np.bincount(left + i, weights * (1 - abs(place - left - i)), grid.size) for i in (0, 1))


def gapped_case(seed, models=DEVELOPED_ON, *, zero_temperature=None, error=None, damping=0.0):
    """The model number `seed` of these, with 50 to 400 bins. A third are at zero temperature, unless that is given.

    `damping` is the half width, over the gap, of a line shape with exponential tails that broadens the spectrum.
    """
    rng, model = np.random.default_rng([23, seed]), models[seed % len(models)]
    halves, cold = model(rng), rng.random() < 1 / 3
    cold = cold if zero_temperature is None else zero_temperature
    if cold:
        halves = halves[:1]
    elif model in RESPONSES:
        (half,) = halves
        halves = [Half(half.energies, half.weights / half.energies, half.pole / half.edge)] * 2
    total = sum(half.weights.sum() for half in halves)
    gaps, poles = np.full((2, 2), np.nan)
    gaps[: len(halves)], poles[: len(halves)] = [h.edge for h in halves], [h.pole / total for h in halves]
    if model in GAPLESS:
        gaps *= 0

    omega = np.linspace(-1.1, 1.1, POINTS) * max(h.energies[h.weights > 0].max() for h in halves)
    weights = sum(on_grid(s * h.energies, h.weights / total, omega) for s, h in zip((1, -1), halves, strict=False))
    scale = 0.4 if model in GAPLESS else np.nanmin(gaps)
    if damping:
        line = np.exp(-np.hypot(1, omega / (damping * scale)))
        weights = np.maximum(fftconvolve(weights, line / line.sum(), "same"), 0)
    beta = np.exp(rng.uniform(*np.log((3, 12) if cold else (5, 40)))) / scale
    tau = np.linspace(0, beta, int(np.clip(1.5 * beta * omega[-1], 61, 301)))
    statistics, at = "boson" if model in RESPONSES else "fermion", weights > 0
    kernel = np.exp(-np.outer(tau, omega[at])) if cold else exact_kernel(statistics, beta, tau, omega[at])
    exact = kernel @ weights[at]

    count, own, rho = int(rng.choice([50, 150, 400])), 10 ** rng.uniform(-5.7, -3.3), rng.choice([0, 0.8, 0.95])
    noise = rng.standard_normal((count, tau.size))
    for j in range(1, tau.size):
        noise[:, j] = rho * noise[:, j - 1] + np.sqrt(1 - rho**2) * noise[:, j]
    size = (error or own) * exact.max() * (rng.choice([0.02, 0.3]) + np.sqrt(exact / exact.max()))
    axis = Axis(tau, beta, statistics, zero_temperature=bool(cold))
    return Gapped(model.__name__, axis, omega, weights, gaps, poles, exact, exact + noise * size * np.sqrt(count))
