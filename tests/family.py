"""A randomised family of synthetic spectra and noisy ensembles, with a kernel of its own.

Half of the kinds (skewed, lattice, interacting, threshold) have no simple line shape, so that a
method cannot do well here by assuming one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import hilbert

from slepdask.continuation.grid import TIME_STEP, sinh_grid

KINDS = ("gaussian", "bands", "lorentzian", "mixed", "skewed", "lattice", "interacting", "threshold")


def default_grid(beta, omega_max, points, positive=False):
    """The grid that a job with this range gets, for times that reach beta."""
    return sinh_grid(0 if positive else -omega_max, omega_max, points, TIME_STEP / beta)


def exact_kernel(statistics, beta, tau, omega):
    decay = np.exp(-np.outer(tau, omega) + beta * np.minimum(omega, 0))
    z = np.maximum(beta * np.abs(omega), 1e-30)
    return decay / (1 + np.exp(-z)) if statistics == "fermion" else decay * z / (-beta * np.expm1(-z))


def gauss(omega, *peaks):
    return sum(a * np.exp(-0.5 * ((omega - m) / s) ** 2) / (s * np.sqrt(2 * np.pi)) for m, s, a in peaks)


@dataclass
class Case:
    omega: np.ndarray
    spectrum: np.ndarray
    beta: float
    points: int = 81
    bins: int = 100
    error: float = 1e-4
    rho: float = 0.0
    statistics: str = "fermion"

    def __post_init__(self):
        self.spectrum = self.spectrum / np.trapezoid(self.spectrum, self.omega)
        self.omega_max = self.omega[-1]
        self.tau = np.linspace(0, self.beta, self.points)
        kernel = exact_kernel(self.statistics, self.beta, self.tau, self.omega)
        self.exact = np.trapezoid(kernel * self.spectrum, self.omega)

    def sample(self, seed):
        """Bins (bins, points) whose mean has about `error`, with neighbours correlated at `rho`."""
        noise = np.random.default_rng(seed).standard_normal((self.bins, self.points))
        for j in range(1, self.points):
            noise[:, j] = self.rho * noise[:, j - 1] + np.sqrt(1 - self.rho**2) * noise[:, j]
        shape = 0.2 + 0.8 * (self.exact / self.exact.max()) ** 0.4 if self.rho else 1
        return self.exact + noise * shape * self.error * np.sqrt(self.bins)

    def distance(self, omega, spectrum):
        """The relative L1 error."""
        found = np.interp(self.omega, omega, spectrum, left=0, right=0)
        return float(np.trapezoid(np.abs(found - self.spectrum), self.omega))

    def weight(self, low, high):
        inside = np.linspace(low, high, 4001)
        return float(np.trapezoid(np.interp(inside, self.omega, self.spectrum), inside))


def peaks_case(*peaks, omega_max=5.0, beta=10.0, **options):
    omega = np.linspace(-omega_max, omega_max, 4001)
    return Case(omega, gauss(omega, *peaks), beta, **options)


def metal_case():
    return peaks_case((0, 0.106, 0.2), (1, 0.566, 0.4), (-1, 0.566, 0.4), omega_max=4, beta=100, points=401, bins=1000)


def _line(shape, x, rng):
    if shape == "gaussian":
        return np.exp(-0.5 * x**2)
    if shape == "lorentzian":
        return 1 / (1 + (1.5 * x) ** 2)
    if shape == "bands":
        return np.sqrt(np.clip(1 - x**2 / 4, 0, None))
    left, right = np.exp(rng.uniform(-0.7, 0.7, 2))
    return np.exp(-0.5 * np.abs(x / np.where(x < 0, left, right)) ** rng.uniform(1.3, 3.5))


def _spectrum(kind, y, rng):
    if kind == "lattice":
        k = np.cos(rng.uniform(0, np.pi, (3, 400_000)))
        band = k[0] + k[1] + rng.choice([0, 0.5, 1]) * k[2] + rng.uniform(-0.5, 0.5) * k[0] * k[1]
        band = band * rng.uniform(0.1, 0.2) + rng.uniform(-0.15, 0.15)
        return gaussian_filter1d(
            np.histogram(band, y.size, (-1, 1))[0] * 1.0, 10 ** rng.uniform(-2.7, -1.5) * y.size / 2
        )
    if kind == "interacting":  # a Fermi liquid's self-energy on a Bethe lattice
        u, d = rng.uniform(0.1, 0.22), rng.uniform(0.15, 0.3)
        rate = (
            (y / u) ** 2
            * np.exp(-((y / u) ** 2))
            * rng.uniform(0.2, 1.2)
            * (1 + rng.uniform(-0.5, 0.5) * np.tanh(y / u))
        )
        sigma = -1j * hilbert(np.pad(rate, 4 * y.size))[4 * y.size : -4 * y.size] - 0.004j
        z = y - rng.uniform(-0.1, 0.1) - sigma
        return np.abs((z - np.sqrt(z - d) * np.sqrt(z + d)).imag)
    total = np.zeros_like(y)
    for i in range(rng.integers(1, 3 if kind in ("bands", "threshold") else 5)):
        centre = rng.normal(0, 0.03) if i == 1 and rng.random() < 0.6 else rng.uniform(-0.55, 0.55)
        width = (0.02 + 0.18 * abs(centre)) * np.exp(rng.normal(0, 0.45)) * (1.6 if kind == "bands" else 1)
        x = (y - centre) / min(width, (0.95 - abs(centre)) / 3)
        if kind == "threshold":
            x = np.clip(x * np.sign(centre) + 1.5, 0, None)
            part = x ** rng.uniform(0.5, 2) * np.exp(-1.5 * x)
        else:
            part = _line(rng.choice(KINDS[:3]) if kind == "mixed" else kind, x, rng)
        total += rng.uniform(0.2, 1) * part / part.sum()
    return total


def random_case(seed, kind=None):
    rng = np.random.default_rng([7, seed])
    y = np.linspace(-1, 1, 4001)
    spectrum = _spectrum(kind or KINDS[seed % len(KINDS)], y, rng)
    boson = rng.random() < 0.2
    if boson or rng.random() < 0.3:
        spectrum = spectrum + spectrum[::-1]
    omega_max, product = rng.uniform(3, 12), np.exp(rng.uniform(np.log(40), np.log(800)))
    return Case(
        y * omega_max,
        spectrum,
        product / omega_max,
        points=int(np.clip(1.5 * product, 101, 601)),
        bins=int(rng.choice([20, 100, 1000])),
        error=10 ** rng.uniform(-5, -3),
        rho=float(rng.choice([0, 0.9, 0.95])),
        statistics="boson" if boson else "fermion",
    )
