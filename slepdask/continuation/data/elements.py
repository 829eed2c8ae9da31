"""The data of a matrix-valued function, and the scalar series that can be mixed from its elements.

With a Hermitian A(omega), both v† G v and each of G_R = (G_ij + G_ji)/2 and G_I = (G_ij - G_ji)/2i have a real
spectrum: v† A v, which is not negative, Re A_ij and Im A_ij. That holds in tau and in frequency alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from slepdask.continuation.axis import Axis
from slepdask.continuation.data.curves import Curves

VANISHING = 1e-10  # of the diagonal elements: a curve that is smaller, and has no larger error, is zero by symmetry
SKEW_ERRORS = 4.0  # G_ij and conj(G_ji) differ if half their difference is this many errors, in the rms over tau


@dataclass(frozen=True)
class MatrixCurves:
    """The elements G_ij of one matrix, row by row, on one axis and with the same bins."""

    elements: Sequence[Sequence[Curves]]
    axis: Axis

    @classmethod
    def of(cls, curves: Sequence[Curves], axis: Axis) -> "MatrixCurves":
        """From n² series, row by row. Of ensembles that differ in length, the bins that all have are used."""
        n, bins = round(len(curves) ** 0.5), [len(c.values) for c in curves if c.values.ndim == 2]
        if len(set(bins)) > 1:
            kept = slice(min(bins))
            curves = [replace(c, values=c.values[kept], sign=None if c.sign is None else c.sign[kept]) for c in curves]
        if not all(np.array_equal(c.sign, curves[0].sign) for c in curves):  # type: ignore[arg-type]
            curves = [_without_sign(c) for c in curves]
        return cls([curves[i * n : (i + 1) * n] for i in range(n)], axis)

    def __len__(self) -> int:
        return len(self.elements)

    @cached_property
    def means(self) -> np.ndarray:
        """(n, n, points)."""
        return np.array([[_mean(curves) for curves in row] for row in self.elements])

    @cached_property
    def sizes(self) -> np.ndarray:
        """The largest value of each diagonal element."""
        return np.array([np.abs(self.elements[i][i].values).max() for i in range(len(self))])

    def blocks(self) -> list[list[int]]:
        """The sets of orbitals between which all elements are zero."""
        if len(self) == 1:
            return [[0]]
        coupled = [
            [not _vanishes(curves, np.sqrt(self.sizes[i]) * np.sqrt(self.sizes[j])) for j, curves in enumerate(row)]
            for i, row in enumerate(self.elements)
        ]
        count, labels = scipy.sparse.csgraph.connected_components(np.array(coupled), directed=False)
        return [np.flatnonzero(labels == label).tolist() for label in range(count)]

    def select(self, orbitals: Sequence[int]) -> "MatrixCurves":
        return MatrixCurves([[self.elements[i][j] for j in orbitals] for i in orbitals], self.axis)

    def diagonal(self, i: int) -> Curves:
        """G_ii as it came; unless the data are in frequency, its real part."""
        curves = self.elements[i][i]
        if self.axis.matsubara:
            return curves
        return replace(curves, values=curves.values.real, error=None if curves.error is None else curves.error.real)

    def between(self, u: np.ndarray, v: np.ndarray) -> Curves | None:
        """(u† G v + v† G u)/2, whose spectrum is Re(u† A v); None if it is zero."""
        curves = self._mix((np.outer(u.conj(), v) + np.outer(v.conj(), u)) / 2)
        size = np.sqrt(np.abs(u) ** 2 @ self.sizes) * np.sqrt(np.abs(v) ** 2 @ self.sizes)
        return None if _vanishes(curves, size) else curves

    def _mix(self, coefficients: np.ndarray) -> Curves:
        """Σ c_ij G_ij, for Hermitian c; unless the data are in frequency, its real part.

        Stated errors are taken to be independent, but for elements that are copies of each other. If an element
        that is not zero has none, neither has the mixture.
        """
        terms = [(c, self.elements[i][j]) for (i, j), c in np.ndenumerate(coefficients) if c != 0]
        values = np.asarray(sum(c * curves.values for c, curves in terms))
        mixed = replace(terms[0][1], values=values if self.axis.matsubara else values.real, error=None, covariance=None)
        if values.ndim == 2 or any(curves.values.any() and not curves.has_errors for _, curves in terms):
            return mixed

        noisy = self._merge_copies([(c, curves) for c, curves in terms if curves.has_errors])
        if noisy and all(curves.covariance is not None and curves.covariance.any() for _, curves in noisy):
            return replace(mixed, covariance=np.sum([self._covariance(*term) for term in noisy], axis=0))
        errors = np.reshape([self._error(*term) for term in noisy], (len(noisy), values.size))
        error = _in_quadrature(errors.real) + 1j * _in_quadrature(errors.imag)
        return replace(mixed, error=error if self.axis.matsubara else error.real)

    def is_skew(self, i: int, j: int, error: np.ndarray) -> bool:
        """Whether G_ij(tau) differs from conj(G_ji(tau)) by far more than this error, as no Hermitian A can make it."""
        if self.axis.matsubara:
            return False
        skew, noise = (self.means[i, j] - self.means[j, i].conj()) / 2, scipy.linalg.norm(error)
        if (bins := self.elements[i][j].values - self.elements[j][i].values.conj()).ndim == 2:
            noise = max(noise, scipy.linalg.norm((bins - bins.mean(axis=0)).ravel()) / (2 * len(bins)))
        return bool(scipy.linalg.norm(skew) > SKEW_ERRORS * noise + VANISHING * self.sizes.max())

    def _merge_copies(self, terms: Sequence[tuple[complex, Curves]]) -> list[tuple[complex, Curves]]:
        """Equal elements, and in tau conjugate ones, are one measurement with one noise."""
        merged: dict[bytes, tuple[complex, Curves]] = {}
        for c, curves in terms:
            key, mirrored = ((v + 0j).tobytes() for v in (curves.values, curves.values.conj()))
            if key not in merged and mirrored in merged and not self.axis.matsubara:
                key, c = mirrored, np.conj(c)
            earlier, first = merged.get(key, (0, curves))
            merged[key] = (earlier + c, first)
        return [(c, curves) for c, curves in merged.values() if abs(c) > VANISHING]

    def _error(self, c: complex, curves: Curves) -> np.ndarray:
        """The errors of the real and the imaginary part of c G, as one complex array."""
        error = curves.error
        if curves.covariance is not None and curves.covariance.any():
            parts = np.sqrt(np.diag(curves.covariance)).reshape(-1, curves.values.size)
            error = parts[0] + 1j * parts[-1]
        assert error is not None
        real, imag = error.real, error.imag if np.iscomplexobj(error) else error
        if not (self.axis.matsubara or curves.values.imag.any()):
            imag = np.zeros_like(real)
        real, imag = np.nan_to_num(real), np.nan_to_num(imag)
        return np.hypot(c.real * real, c.imag * imag) + 1j * np.hypot(c.imag * real, c.real * imag)

    def _covariance(self, c: complex, curves: Curves) -> np.ndarray:
        """That of c G. In tau, the stated one holds for the real and the imaginary part alike."""
        assert curves.covariance is not None
        if not self.axis.matsubara:
            return (abs(c) if curves.values.imag.any() else c.real) ** 2 * curves.covariance
        turn = scipy.sparse.kron([[c.real, -c.imag], [c.imag, c.real]], scipy.sparse.eye_array(curves.values.size))
        return turn @ curves.covariance @ turn.T


def shifted(curves: Curves, offset: np.ndarray | float) -> Curves:
    """The series with a noiseless curve added to its mean."""
    weight = 1 if curves.sign is None else curves.sign[:, None]
    return replace(curves, values=curves.values + weight * offset)


def _mean(curves: Curves) -> np.ndarray:
    if curves.values.ndim == 1:
        return curves.values
    return curves.values.mean(axis=0) / (1 if curves.sign is None else curves.sign.mean())


def _without_sign(curves: Curves) -> Curves:
    """Rows that have the mean and, to first order, the noise of <O sign>/<sign>."""
    if curves.sign is None:
        return curves
    mean = _mean(curves)
    return replace(curves, values=mean + (curves.values - np.outer(curves.sign, mean)) / curves.sign.mean(), sign=None)


def _in_quadrature(errors: np.ndarray) -> np.ndarray:
    """Over the first axis. Where a term that has errors lacks one, the sum's is unknown too, which is zero."""
    errors = errors[errors.any(axis=1)]
    return np.hypot.reduce(errors, axis=0, initial=0) * errors.all(axis=0)


def _vanishes(curves: Curves, size: float) -> bool:
    stated = [] if curves.error is None else [np.nan_to_num(curves.error)]
    stated += [] if curves.covariance is None else [np.sqrt(np.abs(np.diag(curves.covariance)))]
    return all(np.abs(array).max() <= VANISHING * size for array in (curves.values, *stated))
