"""A stored Σ(ω) and its replicates, as matrices in the orbitals of a Hamiltonian."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from slepdask.continuation.grid import quadrature_weights
from slepdask.continuation.transforms import hilbert_matrix
from slepdask.ensemble import COLUMN, MATSUBARA, ROW
from slepdask.errors import InputError, SlepdaskWarning, opt
from slepdask.results.real_axis import interpolated

SPIN = "spin"
UNCORRELATED = (None, "-")
# Relative to the largest |Im Σ|: a positive Im Σ beyond this is no rounding error.
CAUSALITY_TOLERANCE = 1e-4
# Relative to the largest |Σ|: how far Re Σ may be from the Kramers-Kronig transform of Im Σ plus a constant.
ANALYTICITY_TOLERANCE = 1e-3


@dataclass(frozen=True)
class SelfEnergy:
    """`values` is (1 + replicates, omega, orbitals, orbitals), the estimate first.

    A Σ that acts on all orbitals alike has a single orbital here.
    """

    omega: np.ndarray
    values: np.ndarray

    @property
    def is_scalar(self) -> bool:
        return self.values.shape[-1] == 1

    def hermitian_range(self, index: int) -> np.ndarray:
        """The least and the greatest eigenvalue of the estimate's Hermitian part at one frequency."""
        return np.linalg.eigvalsh(_hermitian(self.values[0, index]))[[0, -1]]

    def at(self, omega: np.ndarray) -> np.ndarray:
        """The values at other frequencies, between its own or beyond them.

        ρ = −Im Σ/π is linear between the points and zero outside, and Re Σ = c + P∫ρ(ω')/(ω − ω') dω'. Interpolating
        Re Σ instead would make its slope, and so each quasiparticle's weight, wrong to first order in the step.
        """
        density = _density(self.values)
        dispersive = _transform(density, hilbert_matrix(self.omega, omega))
        inside = ((self.omega[0] <= omega) & (omega <= self.omega[-1]))[:, None, None]
        linear = interpolated(self._constant(), self.omega, omega, axis=1)
        return linear + dispersive - 1j * np.pi * inside * interpolated(density, self.omega, omega, axis=1)

    def _constant(self) -> np.ndarray:
        """Re Σ less the transform of ρ, at each frequency. Only for a Σ made by hand does it vary."""
        return _hermitian(self.values) - _transform(_density(self.values), hilbert_matrix(self.omega))

    @property
    def estimate(self) -> Self:
        """Without the replicates."""
        return replace(self, values=self.values[:1])

    def on_imaginary_axis(self, nu: np.ndarray) -> np.ndarray | None:
        """The estimate's Σ(iν) = c + ∫ρ(ω)/(iν − ω) dω, or None for a Σ made by hand that has no such form."""
        estimate, constant = self.estimate.values, self.estimate._constant()[0]
        if np.abs(constant - constant[0]).max() > ANALYTICITY_TOLERANCE * np.abs(estimate).max():
            return None
        kernel = quadrature_weights(self.omega)[:, None] / (1j * nu - self.omega[:, None])
        return constant.mean(axis=0) + _transform(_density(estimate), kernel)[0]


def _hermitian(matrices: np.ndarray) -> np.ndarray:
    return (matrices + matrices.conj().swapaxes(-1, -2)) / 2


def _density(sigma: np.ndarray) -> np.ndarray:
    """ρ = −Im Σ/π, where Im Σ is the matrix (Σ − Σ†)/2i."""
    return _hermitian(1j * sigma) / np.pi


def _transform(density: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """A (frequencies, points) kernel applied to the second axis."""
    return np.moveaxis(np.tensordot(density, kernel, (1, 0)), -1, 1)


def with_matching_columns(store: xr.Dataset) -> xr.Dataset:
    """A matrix with its columns in the order of its rows. A selection may have changed either without the other."""
    if not {ROW, COLUMN} <= {*store.dims, *store.coords}:
        return store
    rows, columns = (np.atleast_1d(store[name].values).tolist() for name in (ROW, COLUMN))
    if rows == columns:
        return store
    if set(rows) == set(columns):
        return store.isel({COLUMN: [columns.index(label) for label in rows]})
    if len(rows) == len(columns) and not {ROW, COLUMN} <= set(store.coords):  # made by hand, and labelled once
        return store
    raise InputError(
        f"the matrix has the rows {', '.join(map(str, rows))} and the columns {', '.join(map(str, columns))}; "
        f"select the same labels of {ROW} and {COLUMN}"
    )


def from_store(
    store: xr.Dataset, size: int, orbitals: Sequence[Any] | None, double_counting: np.ndarray, samples: int
) -> SelfEnergy:
    """Σ less the double counting, for a Hamiltonian of `size` orbitals, with up to `samples` of its replicates."""
    dims = [str(dim) for dim in store["self_energy"].dims if dim != "omega"]
    if len(dims) > 1 and set(dims) != {ROW, COLUMN}:
        extra = next(dim for dim in dims if dim not in (ROW, COLUMN))
        raise InputError(
            f"the self-energy runs over {', '.join(dims)}, and must be one for the orbitals alone; choose with "
            f"{opt('select')} {extra}={store[extra].values[0]}"
        )
    dims.sort()
    estimate = _as_matrices(store["self_energy"], dims)
    if not np.isfinite(estimate).all():
        raise InputError("some series of the self-energy failed or are pending; `slepdask info` says why")
    values = np.concatenate([estimate[None], estimate + _deviations(store, dims, samples)])
    _check_causality(values[0])

    labels = [str(label) for label in store[dims[0]].values] if dims else []
    source, site = _placement(labels, dims, size, orbitals)
    coupled = (site[:, None] == site) & (source[:, None] >= 0) & (source >= 0)
    if COLUMN not in dims:
        coupled &= np.eye(size, dtype=bool)
    shift = double_counting * (source >= 0)
    acts_on_all_alike = (source == source[0]).all() and source[0] >= 0 and (shift == shift[0]).all()
    if acts_on_all_alike:
        coupled, source, shift = coupled[:1, :1], source[:1], shift[:1]
    return SelfEnergy(store["omega"].values, values[..., source[:, None], source] * coupled - np.diag(shift))


def _as_matrices(array: xr.DataArray, dims: list[str]) -> np.ndarray:
    """(..., omega, orbitals, orbitals), from a matrix, a diagonal or a single series."""
    values = array.transpose(..., "omega", *dims).values
    if len(dims) == 2:
        return values
    diagonal = values if dims else values[..., None]
    return diagonal[..., None] * np.eye(diagonal.shape[-1])


def _deviations(store: xr.Dataset, dims: list[str], samples: int) -> np.ndarray:
    """Σ_r − Σ for the replicates r in which every element converged."""
    if "spectrum_samples" not in store:
        return np.zeros((0, *_as_matrices(store["self_energy"], dims).shape))
    store = store.isel(sample=slice(samples))

    def change(name: str) -> np.ndarray:
        difference = store[f"{name}_samples"] - store[name]
        if f"{name}_imag_samples" in store:
            difference = difference + 1j * (store[f"{name}_imag_samples"] - store[f"{name}_imag"])
        return _as_matrices(difference if "omega" in difference.dims else difference.expand_dims("omega"), dims)

    density = change("spectrum")
    constant = change("constant") if "constant_samples" in store else _refitted_constant(store, dims, density)
    deviations = constant + _transform(density, hilbert_matrix(store["omega"].values)) - 1j * np.pi * density
    return deviations[np.isfinite(deviations).all(axis=(1, 2, 3))]


def _refitted_constant(store: xr.Dataset, dims: list[str], density: np.ndarray) -> np.ndarray | float:
    """For older stores: the change of a fitted constant that best makes up for that of ρ, in Re Σ(iω_n)."""
    if "constant_std" not in store or not (store["constant_std"].values > 0).any():
        return 0.0
    omega, variance = store["omega"].values[:, None], (store["g_error"].real ** 2).sum(dims).values
    nu, precision = store[MATSUBARA].values[variance > 0], 1 / variance[variance > 0]
    mean_kernel = omega / (nu**2 + omega**2) @ (precision / precision.sum())
    return _transform(density, (quadrature_weights(omega[:, 0]) * mean_kernel)[:, None])


def _check_causality(sigma: np.ndarray) -> None:
    density = _density(sigma)
    allowed = -CAUSALITY_TOLERANCE * np.abs(density).max()
    if np.einsum("wii->wi", density).real.min() < allowed:
        raise InputError("Im Σ(ω) is positive at some frequencies, so this is no retarded self-energy")
    if np.linalg.eigvalsh(density).min() < allowed:
        warnings.warn(
            "the matrix −Im Σ(ω) has negative eigenvalues, so A(k, ω) may be negative; continue the matrix as a whole "
            "with this version of slepdask",
            SlepdaskWarning,
            stacklevel=2,
        )


def _placement(
    labels: list[str], dims: list[str], size: int, orbitals: Sequence[Any] | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the Hamiltonian's orbitals: Σ's orbital, or −1 for none; and its atom, which a repeat begins."""
    if orbitals is None:
        if dims and (dims[0] != ROW or len(labels) != size):
            raise InputError(
                f"the self-energy has {dims[0]} {', '.join(labels)}, and the Hamiltonian {size} orbitals; list in "
                f"{opt('orbitals')} the label that belongs to each of these, with - for an orbital without a "
                "self-energy"
            )
        return (np.arange(size), np.zeros(size)) if dims else (np.zeros(size, int), np.arange(size))
    labels = labels or ["0"]
    wanted = [None if label in UNCORRELATED else str(label) for label in orbitals]
    if len(wanted) != size or not set(wanted) <= {None, *labels}:
        raise InputError(
            f"{opt('orbitals')} needs {size} entries, one for each orbital, from {', '.join(labels)} and -"
        )
    source = [-1 if label is None else labels.index(label) for label in wanted]
    return np.array(source), np.array([wanted[:i].count(label) for i, label in enumerate(wanted)])
