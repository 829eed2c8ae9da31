"""Synthetic matrix-valued spectra, their noisy data, and a way into the fit that needs no cluster."""

from functools import cache

import numpy as np
from scipy.signal import hilbert

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves
from slepdask.continuation.fitting import Member, fit_group
from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.recipe import Recipe, Setup
from tests.family import default_grid, exact_kernel, gauss

BETA, BINS = 10.0, 40
FINE = np.linspace(-6, 6, 2401)
STEP = FINE[1] - FINE[0]
OMEGA = default_grid(BETA, 6, 151)
WEIGHTS = quadrature_weights(OMEGA)
TIMES = Axis(np.linspace(0, BETA, 51), BETA)
FREQUENCIES = Axis((2 * np.arange(60) + 1) * np.pi / BETA, BETA, matsubara=True)


def unitary(n, seed, is_complex=False):
    real, imag = np.random.default_rng(seed).normal(size=(2, n, n))
    return np.linalg.qr(real + 1j * imag if is_complex else real)[0]


def rotated(u, matrices):
    return np.einsum("ia,...abw,jb->...ijw", u, matrices, u.conj())


def levels(vectors, energies, width=0.3):
    """A Gaussian peak for each column of `vectors`. With more peaks than orbitals, no basis makes it diagonal."""
    return np.einsum("ia,ja,aw->ijw", vectors, vectors.conj(), [gauss(FINE, (e, width, 1)) for e in energies])


def correlated_orbitals(n, seed, is_complex=False):
    """-Im (omega - H - Σ)^-1/pi, for a random H and a Fermi liquid's Σ of a different strength in each orbital."""
    rng = np.random.default_rng(seed)
    u = unitary(n, seed, is_complex)
    hamiltonian = u * rng.uniform(-1.2, 1.2, n) @ u.conj().T
    x = FINE / rng.uniform(0.8, 1.6, (n, 1))
    rate = rng.uniform(0.3, 2, (n, 1)) * x**2 * np.exp(-(x**2)) + 0.08 * np.exp(-((FINE / 3) ** 4))
    sigma = hilbert(np.pad(rate, [(0, 0), (9600, 9600)]))[:, 9600:-9600].imag - 1j * rate
    green = np.linalg.inv((FINE - sigma).T[..., None] * np.eye(n) - hamiltonian)
    spectrum = np.moveaxis(green.conj().mT - green, 0, -1) / (2j * np.pi)
    return spectrum if is_complex else spectrum.real


def exact_data(spectrum, axis):
    if axis.matsubara:
        return spectrum @ (STEP / (1j * axis.points - FINE[:, None]))
    return -spectrum @ exact_kernel("fermion", BETA, axis.points, FINE).T * STEP


def noisy_bins(exact, error=1e-4, seed=0):
    """(bins, n, n, points), with independent noise in all elements."""
    real, imag = np.random.default_rng(seed).normal(size=(2, BINS, *exact.shape))
    return exact + error * np.sqrt(BINS) * (real + 1j * imag if np.iscomplexobj(exact) else real)


@cache
def _setup(matsubara, method):
    return Setup.build(FREQUENCIES if matsubara else TIMES, OMEGA, method)


def fit_matrix(
    data, axis=TIMES, *, omega=OMEGA, error=None, self_energy=False, constant=None, method="maxent", **recipe
):
    """The fitted group of bins (bins, n, n, points), or of a mean (n, n, points) with an `error` shaped like it."""
    n, known = data.shape[-2], (constant if self_energy else 0.0)
    places, measured = list(np.ndindex(n, n)), np.ones(axis.points.size, bool)
    members = [Member(axis, measured, known if i == j or not self_energy else None) for i, j in places]
    curves = [Curves(data[..., i, j, :], error=None if error is None else error[i, j]) for i, j in places]
    shared = omega is OMEGA and (axis is TIMES or axis is FREQUENCIES)
    setup = _setup(axis.matsubara, method) if shared else Setup.build(axis, omega, method)
    return fit_group(
        members, curves, recipe=Recipe(method, **recipe), self_energy=self_energy, setup_for=lambda _: setup
    )


def gathered(fitted, name):
    """A variable of all members, (n, n, ...)."""
    values = np.array([member[name] for member in fitted.values])
    n = round(len(values) ** 0.5)
    return values.reshape(n, n, *values.shape[1:])


def spectrum_of(fitted):
    return gathered(fitted, "spectrum") + 1j * gathered(fitted, "spectrum_imag")


def on_grid(spectrum, omega=OMEGA):
    return np.apply_along_axis(lambda row: np.interp(omega, FINE, row), -1, spectrum)


def distance(found, truth, weights=WEIGHTS):
    """The integral of the Frobenius norm of the difference, over that of the truth."""
    return np.linalg.norm(found - truth, axis=(0, 1)) @ weights / (np.linalg.norm(truth, axis=(0, 1)) @ weights)


def least_eigenvalue(spectra):
    """Of matrices (n, n, ...), over their largest element."""
    return np.linalg.eigvalsh(np.moveaxis(spectra, (0, 1), (-2, -1))).min() / np.abs(spectra).max()
