"""The poles that were found, as a spectrum on the job's grid, with replicates and a judgement."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from slepdask.continuation.data.chi2_limits import chi2_limit
from slepdask.continuation.data.measurement import Measurement
from slepdask.continuation.flags import Flag
from slepdask.continuation.grid import extended, quadrature_weights
from slepdask.continuation.matrix.hermitian import Components
from slepdask.continuation.problem import FIT_PROBABILITY
from slepdask.continuation.rational.compressed import Compressed
from slepdask.continuation.rational.least_squares import PoleFit
from slepdask.continuation.rational.on_grid import is_narrow, shapes, spectrum_of
from slepdask.continuation.rational.precision import Change, Precision
from slepdask.continuation.rational.search import Found, Search, independent

NEGATIVE = 0.02  # of the weight: the ripples of a rational function beside a band's edge have less
NEGATIVE_ERRORS = 4.0  # by which a negative weight must be significant, beyond that
TRACE = 1e-10  # of the largest residue: a smaller weight is the rounding of the program that made the data
SLIGHT_SKEW = 0.01  # of the weight: a pole with less has the sign of its weight for 100 widths around
UNRESOLVED_SHARE = 0.05  # of the weight, in poles that are not resolved, above which the result is in doubt
DISAGREEMENT = 0.05  # of the weight: the typical distance of a continuum's fits from their median, likewise
MISFIT_SLACK = 2.0  # on the limit of chi², since a covariance from bins is only an estimate
BATCH = 64  # replicates whose spectra are made at once


@dataclass(frozen=True)
class Layout:
    """Where the components that are not zero belong in a Hermitian matrix, which may have a single orbital."""

    components: Components
    present: Sequence[int]
    units: np.ndarray  # (present,)

    def matrices(self, values: np.ndarray) -> np.ndarray:
        """(n, n, ...) from real (present, ...) in the components' own units."""
        every = np.zeros((len(self.components), *values.shape[1:]))
        every[self.present] = values
        return self.components.matrices(every)

    @property
    def scales(self) -> np.ndarray:
        """(n, n): the unit of each element, sqrt(u_i u_j)."""
        roots = np.sqrt(self.units[: self.components.orbitals])
        return np.outer(roots, roots)

    def negative_share(self, spectra: np.ndarray, omega: np.ndarray) -> float:
        """The weight of the negative eigenvalues of these (present, frequencies), over that of all."""
        values = np.linalg.eigvalsh(self.matrices(spectra).T) * quadrature_weights(omega)[:, None]
        return float(-values[values < 0].sum() / (np.abs(values).sum() + 1e-300))

    def positive(self, spectra: np.ndarray) -> np.ndarray:
        """The nearest positive semi-definite matrices (n, n, ...), in the data's units."""
        matrices = self.matrices(spectra)
        if len(matrices) > 1:
            values, vectors = np.linalg.eigh(matrices.T)
            matrices = (vectors * np.maximum(values, 0)[..., None, :] @ vectors.mT.conj()).T
        else:
            matrices = np.maximum(matrices, 0)
        return (matrices.T * self.scales).T


@dataclass(frozen=True)
class PoleReplicator:
    """All that a block of replicates needs. A replicate's poles follow its data to first order."""

    layout: Layout
    noisy: Sequence[Measurement]  # of each component's z, and last of the free constant's share in its data
    level: float  # the noise over that of `noisy`
    response: Change  # to a unit shift of each number of each component in turn
    constant_response: np.ndarray  # (numbers, components)
    omega: np.ndarray
    p: np.ndarray
    residues: np.ndarray
    spectra: np.ndarray  # (components, frequencies), of the mean, before its negative part is cut
    constants: np.ndarray  # (components,)

    def shifts(self, seed: int, indices: Sequence[int]) -> np.ndarray:
        """Of the replicates' data from the mean, (indices, numbers)."""
        return self.level * np.hstack([one.draw(seed, indices) - one.mean for one in self.noisy])

    def changes(self, shifts: np.ndarray) -> Change:
        return Change(*(np.tensordot(shifts, response, 1) for response in self.response))

    def replicates(self, seed: int, indices: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Spectra (n, n, indices, frequencies) and constants (n, n, indices)."""
        shifts = self.shifts(seed, indices)
        spectra = [self._spectra(self.changes(shifts[i : i + BATCH])) for i in range(0, len(shifts), BATCH)]
        constants = self.layout.matrices((self.constants + shifts @ self.constant_response).T)
        return np.concatenate(spectra, axis=2), constants * self.layout.scales[..., None]

    def _spectra(self, change: Change) -> np.ndarray:
        """Narrow poles move. The spectrum of the others changes to first order, since their changes may cancel."""
        narrow = is_narrow(self.p, self.omega)
        own = shapes(self.p, self.omega, narrow)
        slopes = own[~narrow] / (self.omega - self.p[~narrow, None])
        moved = shapes((self.p + change.p)[:, narrow], self.omega, np.ones(narrow.sum(), bool))
        difference = (
            change.residues @ own
            + (self.residues * change.p[:, None])[..., ~narrow] @ slopes
            + (self.residues + change.residues)[..., narrow] @ (moved - own[narrow])
        )
        return self.layout.positive((self.spectra + difference.real).swapaxes(0, 1))


@dataclass(frozen=True)
class PoleEstimate:
    """The result for the mean."""

    layout: Layout
    omega: np.ndarray
    found: Found
    precision: Precision

    @classmethod
    def of(cls, data: Compressed, layout: Layout, omega: np.ndarray) -> Self:
        wide = extended(omega, not data.axis.zero_temperature, True)

        def is_causal(fit: PoleFit) -> bool:
            spectra = spectrum_of(fit.poles.p, fit.residues, wide)
            traces = _at_the_lines(fit)[: layout.components.orbitals].sum(axis=0)
            return layout.negative_share(spectra, wide) < NEGATIVE and bool((traces > 0).all())

        found = Search(data, is_causal).run()
        return cls(layout, omega, found, Precision.of(found.best))

    @property
    def fit(self) -> PoleFit:
        return self.found.best

    @cached_property
    def _each_spectrum(self) -> np.ndarray:
        """(fits, components, frequencies)."""
        return np.array([spectrum_of(f.poles.p, f.residues, self.omega) for f in self.found.rivals or [self.fit]])

    @cached_property
    def spectra(self) -> np.ndarray:
        """(components, frequencies), with any negative part."""
        spectra = np.median(self._each_spectrum, axis=0)
        is_even = np.array([component.is_even for component in self.fit.data.components])
        return np.where(is_even[:, None], (spectra + spectra[:, ::-1]) / 2, spectra)

    @property
    def disagreement(self) -> float:
        """The mean distance of a continuum's fits from their median, over its weight."""
        widths = quadrature_weights(self.omega)
        distances = (np.abs(self._each_spectrum - self.spectra) @ widths).sum(axis=1)
        return float(distances.mean() / (np.abs(self.spectra) @ widths).sum())

    @property
    def sizes(self) -> np.ndarray:
        """Each pole's share of all residues."""
        sizes = np.abs(self.fit.residues).sum(axis=0)
        return sizes / sizes.sum()

    @property
    def meets_data(self) -> bool:
        """Whether the fit is as good as the errors ask, or the noise where that is larger."""
        data = self.fit.data
        rows = sum(len(component.noisy.mean) - 1 for component in data.components)
        noise = max(1.0, data.outside / max(data.points - rows, 1))
        return data.is_exact or self.fit.misfit < MISFIT_SLACK * noise * chi2_limit(rows, FIT_PROBABILITY)

    @property
    def shows_no_noise(self) -> bool:
        """Whether data without errors are met so closely that they can hold no noise, not even a smoothed one."""
        return self.fit.data.is_exact and self.fit.relative_residual < TRACE

    @property
    def _is_open(self) -> bool:
        """Whether the data leave the spectrum open: a continuum's fits disagree, or lines are not resolved."""
        if self.found.rivals:
            return len(self.found.rivals) == 1 or self.disagreement > DISAGREEMENT
        return bool(self.sizes[~self.precision.resolved].sum() > UNRESOLVED_SHARE)

    @property
    def resolved(self) -> np.ndarray:
        """Of each pole. None is in a continuum whose fits disagree."""
        return self.precision.resolved & (not (self.found.rivals and self._is_open))

    @property
    def flags(self) -> Flag:
        flags = Flag.POLES_UNRESOLVED if self._is_open else Flag(0)
        flags |= Flag(0) if self.meets_data else Flag.POOR_FIT
        return flags | Flag.POLES_NOT_CAUSAL if self._has_negative_weight else flags

    @property
    def _has_negative_weight(self) -> bool:
        """Much of it, or a line with less. In a matrix, noise alone makes small eigenvalues negative."""
        fit, layout = self.fit, self.layout
        errors = np.linalg.norm(self.precision.errors.residues.real, axis=0)
        least = np.linalg.eigvalsh(layout.matrices(fit.residues.real).T)[:, 0]
        is_negative = least < -np.maximum(NEGATIVE_ERRORS * errors, TRACE * np.abs(fit.residues).max())
        shows = np.linalg.eigvalsh(layout.matrices(_at_the_lines(fit)).T)[:, 0] < 0
        if not self.found.rivals and (is_negative[_is_line(fit)] & shows).any():
            return True
        is_noise = len(layout.present) > 1 and not fit.poles.skewed.any() and (least > -NEGATIVE_ERRORS * errors).all()
        return layout.negative_share(self.spectra, self.omega) > NEGATIVE and not is_noise

    @property
    def freedom(self) -> float:
        """How many numbers each component has taken from its data."""
        return independent(self.fit.data, self.fit.parameters) / len(self.layout.present)

    def replicator(self) -> PoleReplicator:
        fit, data = self.fit, self.fit.data
        p, broad = fit.poles.p, fit.poles.broad
        counts = [len(component.noisy.mean) for component in data.components]
        shifts, shares = np.zeros((sum(counts), *data.z.shape)), np.zeros((sum(counts), len(counts)))
        for c, (end, count) in enumerate(zip(np.cumsum(counts), counts, strict=True)):
            shifts[end - count : end - 1, c, : count - 1], shares[end - 1, c] = np.eye(count - 1), 1
        response = self.precision.change(shifts)

        kernels = [component.constant_kernel for component in data.components]
        values, slopes = (np.vstack([kernel.at(p, broad, order) for kernel in kernels]) for order in (0, 1))
        of_poles = (values * response.residues + slopes * fit.residues * response.p[:, None]).real.sum(axis=-1)
        measured = np.array([component.noisy.mean[-1] for component in data.components])
        return PoleReplicator(
            layout=self.layout,
            noisy=[component.noisy for component in data.components],
            level=self.precision.level,
            response=response,
            constant_response=shares - of_poles,
            omega=self.omega,
            p=p,
            residues=fit.residues,
            spectra=self.spectra,
            constants=measured - (values * fit.residues).real.sum(axis=-1),
        )


def _is_line(fit: PoleFit) -> np.ndarray:
    """Whether each pole is a δ peak or nearly a Lorentzian."""
    return np.abs(fit.residues.imag).sum(axis=0) < SLIGHT_SKEW * np.abs(fit.residues.real).sum(axis=0)


def _at_the_lines(fit: PoleFit) -> np.ndarray:
    """pi A (components, any) at the centre of each line. A δ peak counts as a very narrow line."""
    p = fit.poles.p - 1j * TRACE * fit.data.scale(fit.poles.p)
    return -(fit.residues @ (1 / (p.real[_is_line(fit)] - p[:, None]))).imag
