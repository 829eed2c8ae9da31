"""Synthetic ensembles whose spectra come from solved physical models. None is a sum of simple lines.

Energies are in units of half the bare bandwidth. A model takes a generator and returns its spectrum on `Grid.omega`,
as (grid, spectrum). `physical_case(seed)` goes through the models in turn.
"""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import product

import numpy as np
from scipy import sparse
from scipy.signal import fftconvolve, hilbert
from scipy.special import expit, exprel

from tests.family import Case

POINTS = 3001


@dataclass
class Grid:
    """Real frequencies at one temperature, and the operations of many-body theory on them."""

    limit: float
    beta: float

    def __post_init__(self):
        self.omega = np.linspace(-self.limit, self.limit, POINTS)
        self.step = self.omega[1] - self.omega[0]
        self.z = self.omega + 1.5j * self.step
        self.filled = expit(-self.beta * self.omega)

    def causal(self, density):
        """The retarded function with this spectral density."""
        padded = np.pad(np.maximum(density, 0), (12288, 2**15 - 12288 - POINTS))
        return -1j * np.pi * hilbert(padded)[12288:][:POINTS]

    def convolve(self, a, b):
        return fftconvolve(a, b, "same") * self.step

    def bubble(self, a, b):
        """Im chi/(pi omega) of a particle in spectrum a and a hole in b, made even."""
        pairs = self.convolve(a * (1 - self.filled), (b * self.filled)[::-1])
        x = np.maximum(self.beta * np.abs(self.omega), 1e-9)
        absorbing = np.maximum(pairs, 0) * self.beta * -np.expm1(-x) / x
        return np.where(self.omega >= 0, absorbing, absorbing[::-1])

    def scattering(self, electrons, bosons):
        """The density of the self-energy of electrons that emit and absorb bosons with Im chi/(pi omega) = `bosons`."""
        x = self.beta * self.omega + 1e-9
        emitted = bosons * x / -np.expm1(-np.maximum(x, -600)) / self.beta
        empty, full = electrons * (1 - self.filled), electrons * self.filled
        return np.maximum(self.convolve(empty, emitted) + self.convolve(full, emitted[::-1]), 0)

    def second_order(self, a, u):
        return self.causal(u**2 * self.scattering(a, self.bubble(a, a)))


def spectral(g):
    return np.maximum(-g.imag / np.pi, 0)


def semicircle(z):
    return 2 / (z + np.sqrt(z - 1) * np.sqrt(z + 1))


@cache
def _lattice(name):
    """Energies in [-1, 1] and their weights."""
    a, b, c = np.random.default_rng(0).uniform(0, 2 * np.pi, (3, 2_000_000))
    energies = {
        "square": lambda: np.cos(a) + np.cos(b) - 0.3 * np.cos(a) * np.cos(b),
        "cubic": lambda: np.cos(a) + np.cos(b) + np.cos(c),
        "triangular": lambda: -np.cos(a) - np.cos(b) - np.cos(a + b),
        "honeycomb": lambda: np.abs(1 + np.exp(1j * a) + np.exp(1j * b)) * np.sign(c - np.pi),
        "t2g": lambda: np.cos(a) + np.cos(b) + 0.15 * np.cos(c) + 0.55 * np.cos(a) * np.cos(b),
        "ladder": lambda: np.cos(a) + 0.5 * np.sign(c - np.pi),
    }[name]()
    counts, _ = np.histogram(energies, 300)
    return np.linspace(-1, 1, 300), counts / counts.sum()


def any_lattice(rng):
    """The local Green's function of a lattice with a random filling, as a function of z."""
    energies, weights = _lattice(rng.choice(["square", "cubic", "triangular", "honeycomb", "t2g", "ladder"]))
    energies = energies - rng.choice([0, 1, 1]) * rng.uniform(-0.5, 0.5)
    return lambda z: (1 / (z[:, None] + 0.006j - energies)) @ weights


def _grid(rng, limit, coldest=80):
    return Grid(limit * rng.uniform(0.9, 1.3), np.exp(rng.uniform(np.log(coldest / 5), np.log(coldest))))


def _hubbard(rng):
    """Second order in U."""
    grid, local = _grid(rng, 4), any_lattice(rng)
    return grid, local, grid.second_order(spectral(local(grid.z)), rng.uniform(0.7, 1.9))


def _phonons(rng):
    """Migdal's self-energy for a band of optical phonons, with impurities."""
    grid, local, mode = _grid(rng, 2.5, 120), any_lattice(rng), rng.uniform(0.08, 0.35)
    band = np.maximum(1 - ((np.abs(grid.omega) - mode) / (mode * rng.uniform(0.15, 0.6))) ** 2, 0)
    bare = spectral(local(grid.z))
    coupling = rng.uniform(0.4, 1.6) * band / (band.sum() * grid.step)
    return grid, local, grid.causal(grid.scattering(bare, coupling) + rng.uniform(0.005, 0.04) * bare)


def _spin_fluctuations(rng):
    """Overdamped bosons, which give a marginal Fermi liquid."""
    grid, local = _grid(rng, 4), any_lattice(rng)
    bosons = np.exp(-((grid.omega / rng.uniform(0.6, 1.3)) ** 2)) / np.hypot(grid.omega, rng.uniform(0.03, 0.3))
    return grid, local, grid.causal(rng.uniform(0.1, 0.5) * grid.scattering(spectral(local(grid.z)), bosons))


def _mean_field(rng):
    """Dynamical mean-field theory on the Bethe lattice to second order, with the Weiss field's level off centre."""
    grid, u, level = _grid(rng, 4.5, 100), rng.uniform(1.4, 2.6), rng.choice([0, 1]) * rng.uniform(-0.15, 0.15)
    g = semicircle(grid.z)
    for _ in range(25):
        weiss = spectral(1 / (grid.z - level - g / 4))
        sigma = grid.second_order(weiss / (weiss.sum() * grid.step), u)
        g = 0.3 * g + 0.7 * semicircle(grid.z - level - sigma)
    return grid, lambda z: semicircle(z - level), sigma


def _disorder(rng):
    """The coherent potential of two or three kinds of site."""
    grid, kinds = _grid(rng, 3.5, 60), rng.integers(2, 4)
    levels = rng.uniform(0.3, 1.2) * np.linspace(-1, 1, kinds) + rng.uniform(-0.4, 0.4, kinds)
    shares, g = rng.dirichlet(np.full(kinds, 4)), semicircle(grid.z)
    z = grid.omega + 1j * rng.uniform(0.005, 0.04)
    for _ in range(200):
        g = 0.4 * g + 0.6 * (1 / ((z - g / 4)[:, None] - levels)) @ shares
    return grid, semicircle, grid.z - g / 4 - 1 / g


def _pseudogap(rng):
    """Scattering off nearly static order, over a Fermi liquid."""
    grid, local, sigma = _hubbard(rng)
    precursor = rng.uniform(0.15, 0.45) ** 2 / (grid.z + rng.uniform(-0.3, 0.3) + 1j * rng.uniform(0.03, 0.25))
    return grid, local, 0.5 * sigma + precursor


def _polaron(rng):
    """One electron and Holstein's phonons, in the momentum-average approximation."""
    grid, mode, coupling = _grid(rng, 3.5, 40), rng.uniform(0.25, 0.6), rng.uniform(0.05, 0.3)
    z, fraction = grid.omega + 1j * rng.uniform(0.03, 0.08), 0
    shift = rng.uniform(0.3, 0.9)
    for n in range(12, 0, -1):
        g = semicircle(z - shift - n * mode)
        fraction = n * coupling * g / (1 - g * fraction)
    return grid, lambda w: semicircle(w - shift + 0.03j), fraction


def _at_momentum(solve):
    def model(rng):
        grid, _, sigma = solve(rng)
        return grid, spectral(1 / (grid.z + 1j * rng.uniform(0.002, 0.015) - rng.uniform(-1, 1) - sigma))

    return model


def _local(solve):
    def model(rng):
        grid, local, sigma = solve(rng)
        return grid, spectral(local(grid.z - sigma))

    return model


def self_energy(rng):
    grid, _, sigma = (_hubbard, _mean_field, _spin_fluctuations)[rng.integers(3)](rng)
    return grid, spectral(sigma)


def free_band(rng):
    grid = _grid(rng, 2)
    return grid, spectral(any_lattice(rng)(grid.z + 1j * rng.uniform(0, 0.03)))


def kondo(rng):
    """An Anderson impurity in a flat band, to second order."""
    grid = _grid(rng, 4, 120)
    bath = grid.causal(rng.uniform(0.1, 0.25) / np.pi * expit((1.5 - np.abs(grid.omega)) / 0.1))
    bare = 1 / (grid.z - rng.uniform(-0.08, 0.08) - bath)
    return grid, spectral(1 / (1 / bare - grid.second_order(spectral(bare), rng.uniform(0.7, 1.8))))


def heavy_fermion(rng):
    """Conduction electrons that hybridise with a damped flat band."""
    grid, local = _grid(rng, 2.5, 100), any_lattice(rng)
    damping = rng.uniform(0.01, 0.04) + 0.3 * np.tanh(grid.omega**2)
    flat = grid.z - rng.uniform(-0.1, 0.1) - grid.causal(damping * np.exp(-(grid.omega**2)) / np.pi)
    return grid, spectral(local(grid.z - rng.uniform(0.15, 0.35) ** 2 / flat))


def superconductor(rng):
    """Gaps with nodes, with some anisotropy, or without any."""
    grid, gap = _grid(rng, 2.5, 120), rng.uniform(0.12, 0.4)
    angles, anisotropy = np.linspace(0, np.pi / 4, 40), rng.choice([0, 0.3, 1])
    z, shift = grid.z + 1j * gap * rng.uniform(0.04, 0.2), rng.uniform(-0.5, 0.5)
    g = 0
    for delta in gap * (1 - anisotropy + anisotropy * np.cos(2 * angles)):
        root = np.sqrt(z - delta) * np.sqrt(z + delta)
        g = g + (z / root + 1) * semicircle(root + shift) + (z / root - 1) * semicircle(root - shift)
    return grid, spectral(g)


def antiferromagnet(rng):
    """A gap of Slater's kind, with the damping of second order."""
    grid, _, sigma = _hubbard(rng)
    z, gap = grid.z + 0.02j - 0.5 * sigma, rng.uniform(0.2, 0.7)
    root = np.sqrt(z - gap) * np.sqrt(z + gap)
    return grid, spectral((z + rng.choice([0, gap])) / root * semicircle(root))


def spinons(rng):
    """Müller's continuum of the Heisenberg chain, a little broadened."""
    grid, q = _grid(rng, 2, 60), rng.uniform(0.3, 0.9) * np.pi
    low, high, w = np.sin(q) / 2, np.sin(q / 2), np.abs(grid.omega)
    inside = ((low < w) & (w < high)) / np.sqrt(np.abs(w**2 - low**2) + 1e-3) / (w + 1e-9)
    return grid, grid.convolve(inside, np.exp(-0.5 * (grid.omega / rng.uniform(0.02, 0.06)) ** 2))


def electron_gas(rng):
    """The density response of Lindhard's gas in the random-phase approximation."""
    grid, q = _grid(rng, 6, 30), rng.uniform(0.5, 1.5)
    w = grid.omega + 1e-7
    edges = [grid.beta * (1 - (w / (2 * q) + side * q / 2) ** 2) for side in (-1, 1)]
    bare = (np.logaddexp(0, edges[0]) - np.logaddexp(0, edges[1])) / (grid.beta * w)
    bare = grid.convolve(bare, np.exp(-np.abs(w) / rng.uniform(0.05, 0.25)))
    chi = -grid.causal(bare * np.maximum(w, 0))
    chi = chi + chi[::-1].conj()
    return grid, bare / np.abs(1 + rng.uniform(-0.8, 1.2) * chi / chi[POINTS // 2].real) ** 2


def local_spin(rng):
    grid, local, sigma = (_hubbard, _mean_field, _disorder)[rng.integers(3)](rng)
    a = spectral(local(grid.z - sigma))
    return grid, grid.bubble(a, a)


def conductivity(rng):
    """Kubo's formula without vertex corrections."""
    grid, _, sigma = (_hubbard, _mean_field, _spin_fluctuations, _phonons)[rng.integers(4)](rng)
    levels = np.linspace(-0.98, 0.98, 60)
    lines = (spectral(1 / (grid.z + 0.03j - level - sigma)) for level in levels)
    return grid, sum((1 - level**2) * grid.bubble(a, a) for level, a in zip(levels, lines, strict=True))


def damped_mode(rng):
    """A phonon or magnon that decays into pairs of electrons."""
    grid, local = _grid(rng, 3, 60), any_lattice(rng)
    a = spectral(local(grid.z))
    friction = grid.causal(rng.uniform(0.03, 0.4) * grid.bubble(a, a)) - 0.02j
    return grid, spectral(1 / (grid.z - rng.uniform(0.2, 1) ** 2 / (grid.z - friction)))


@cache
def _annihilators(modes):
    """Jordan and Wigner's matrices, sparse."""
    sign, lower = sparse.diags([1.0, -1.0]), sparse.csr_matrix([[0.0, 1.0], [0.0, 0.0]])
    chains = ([sign] * m + [lower] + [sparse.identity(2)] * (modes - m - 1) for m in range(modes))
    return [reduce(sparse.kron, chain).tocsr() for chain in chains]


def _cluster(observable):
    """Hubbard's model on four sites, diagonalised exactly. Its poles get a width, as in a larger cluster."""

    def model(rng):
        hopping, u, sites = 0.25, rng.uniform(0.5, 2), 4
        grid, c = Grid(rng.uniform(3.5, 6), 10 ** rng.uniform(0.9, 1.7)), _annihilators(2 * sites)
        n = [mode.T @ mode for mode in c]
        bonds = {1: hopping, 2: hopping * rng.choice([0, rng.uniform(-0.3, 0.3)])}
        closing = rng.choice([1, 0, -1])  # a ring, a chain, or a ring with a twist
        h = -(u / 2 + rng.choice([0, rng.uniform(-0.7, 0.7)])) * sum(n) + u * sum(n[i] @ n[i + 4] for i in range(4))
        for spin, i, (distance, t) in product((0, sites), range(sites), bonds.items()):
            hop = t * (closing if i + distance >= sites else 1) * c[spin + i].T @ c[spin + (i + distance) % sites]
            h = h - hop - hop.T
        energies, states = np.linalg.eigh(h.toarray())
        thermal = np.exp(-grid.beta * (energies - energies[0]))
        wave = np.cos(rng.uniform(0.3, np.pi) * np.arange(sites) + rng.uniform(0, np.pi))
        poles = energies[:, None] - energies
        if observable == "green":
            operator, factor = sum(a * c[i].T for i, a in enumerate(wave)), thermal[:, None] + thermal
        else:
            other = rng.choice([-1, 1])  # spin or charge
            operator = sum(a * (n[i] + other * n[i + sites]) for i, a in enumerate(wave - wave.mean()))
            factor = np.maximum(thermal[:, None], thermal) * exprel(-grid.beta * np.abs(poles))
        weights = (states.T @ (operator @ states)) ** 2 * factor
        lines = np.histogram(poles, POINTS, (-grid.limit, grid.limit), weights=weights)[0]
        return grid, grid.convolve(lines, np.exp(-0.5 * (grid.omega / rng.uniform(0.03, 0.1)) ** 2))

    return model


_SOLVERS = (_hubbard, _phonons, _spin_fluctuations, _mean_field, _disorder, _pseudogap, _polaron)
_BOSONS = (spinons, electron_gas, local_spin, conductivity, damped_mode)
_OTHERS = (self_energy, free_band, kondo, heavy_fermion, superconductor, antiferromagnet)
# name: (group, model)
MODELS = {
    **{f"{solve.__name__[1:]}, A(k)": ("momentum", _at_momentum(solve)) for solve in _SOLVERS},
    **{f"{solve.__name__[1:]}, local": ("local", _local(solve)) for solve in _SOLVERS},
    **{model.__name__: ("local", model) for model in _OTHERS},
    **{model.__name__: ("boson", model) for model in _BOSONS},
    "cluster, A(k)": ("cluster", _cluster("green")),
    "cluster, response": ("boson", _cluster("response")),
}


def model_name(seed):
    return list(MODELS)[seed % len(MODELS)]


def physical_case(seed):
    """A spectrum of the model `model_name(seed)`."""
    rng = np.random.default_rng([11, seed])
    group, model = MODELS[model_name(seed)]
    return measured(*model(rng), group == "boson", rng)


def measured(grid, spectrum, is_boson, rng):
    """The spectrum with 20 to 1000 bins, mostly correlated in tau."""
    spectrum = np.maximum(spectrum, 0)
    return Case(
        grid.omega,
        spectrum + spectrum[::-1] if is_boson else spectrum,
        grid.beta,
        points=int(np.clip(1.5 * grid.beta * grid.limit, 81, 401)),
        bins=int(rng.choice([20, 50, 200, 1000])),
        error=10 ** rng.uniform(-5.3, -2.6) * (1 / grid.beta + 0.1 if is_boson else 1),
        rho=float(rng.choice([0, 0.8, 0.95])),
        statistics="boson" if is_boson else "fermion",
    )
