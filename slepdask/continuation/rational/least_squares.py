"""The positions and widths of a given number of poles that fit the data best.

The data are linear in the residues, which are solved for at each step (Golub and Pereyra's variable projection, with
Kaufman's Jacobian). All components of a matrix share the poles, and each has residues of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from slepdask.continuation.rational.compressed import Compressed

RIDGE = 0.03  # a residue of 1/RIDGE times the whole weight costs 1 in chi², which keeps equal poles from cancelling
STEPS = 40  # a fit that takes more is creeping along a valley in which the data tell no difference
SETTLED = (0.02, 0.002)  # a step that promises less than this in chi², plus this part of it, is not taken
FIRST_RADIUS = 0.5  # of the trust region, in units of `Compressed.scale`
DAMPINGS = 10.0 ** np.arange(0, -18.1, -0.25)  # of the largest singular value


@dataclass(frozen=True)
class Poles:
    """p = position - i width. The width is free only if the pole is `broad`, and the skew only if it is `skewed`."""

    p: np.ndarray
    broad: np.ndarray
    skewed: np.ndarray

    @classmethod
    def alike(cls, p: np.ndarray, *, broad: bool, skewed: bool) -> Self:
        """Poles of one kind. Those above the real axis are reflected in it."""
        return cls(p.real - 1j * np.abs(p.imag) * broad, np.full(p.size, broad), np.full(p.size, skewed))

    def __len__(self) -> int:
        return self.p.size

    def select(self, kept: np.ndarray) -> Self:
        return replace(self, p=self.p[kept], broad=self.broad[kept], skewed=self.skewed[kept])


@dataclass(frozen=True)
class PoleFit:
    """Poles, with the residues that fit best for them."""

    data: Compressed
    poles: Poles
    residues: np.ndarray  # (components, poles), in each component's unit
    basis: np.ndarray  # (components, rows + coefficients, coefficients): orthonormal, spans what the residues can fit
    residual: np.ndarray  # (components, rows + coefficients); the last rows are those of the ridge

    @classmethod
    def of(cls, data: Compressed, poles: Poles) -> Self:
        design = linear_columns(data, poles)
        components, _, count = design.shape
        ridge = np.broadcast_to(RIDGE * np.eye(count), (components, count, count))
        design = np.concatenate([design, ridge], axis=1)
        z = np.concatenate([data.z, np.zeros((components, count))], axis=1)[..., None]
        basis, triangle = np.linalg.qr(design)
        coefficients = np.linalg.solve(triangle, basis.mT @ z)[..., 0]
        residues = coefficients[:, : len(poles)] + 0j
        residues[:, poles.skewed] += 1j * coefficients[:, len(poles) :]
        return cls(data, poles, residues, basis, _unfitted(basis, _unfitted(basis, z))[..., 0])

    @cached_property
    def misfit(self) -> float:
        """The part of chi² that other poles could change."""
        return float((self.residual**2).sum())

    @property
    def chi2(self) -> float:
        return self.misfit + self.data.outside

    @property
    def relative_residual(self) -> float:
        """The typical miss of a datum, over the largest |G| of the first component."""
        return float(np.sqrt(self.chi2 / self.data.points)) * self.data.components[0].relative_error

    @property
    def parameters(self) -> int:
        return len(self.poles) + int(self.poles.broad.sum()) + self.basis.shape[0] * self.basis.shape[2]

    def moving_columns(self) -> np.ndarray:
        """How z follows each position, and then each free width: (components, rows, any)."""
        slope = self.data.kernel.at(self.poles.p, self.poles.broad, derivative=1) * self.residues[:, None]
        return np.concatenate([slope.real, slope.imag[..., self.poles.broad]], axis=-1)

    def unfitted(self, columns: np.ndarray) -> np.ndarray:
        """What other residues cannot make up for of these (components, rows, any), in the shape of `residual`."""
        ridge = np.zeros((len(columns), self.basis.shape[2], columns.shape[2]))
        return _unfitted(self.basis, np.concatenate([columns, ridge], axis=1))


def linear_columns(data: Compressed, poles: Poles) -> np.ndarray:
    """How z follows each weight, and then each free skew: (components, rows, any)."""
    kernel = data.kernel.at(poles.p, poles.broad)
    return np.concatenate([kernel.real, -kernel.imag[..., poles.skewed]], axis=-1)


def _unfitted(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return columns - basis @ (basis.mT @ columns)


def refine(fit: PoleFit, steps: int = STEPS) -> PoleFit:
    """Levenberg and Marquardt's steps within a trust region, each with a second one that allows for curvature."""
    radius = FIRST_RADIUS
    for _ in range(steps):
        linear = _Linearised.of(fit)
        least_gain = SETTLED[0] + SETTLED[1] * fit.misfit
        while True:
            damping, length, promise = linear.damping_within(radius)
            if promise < least_gain:
                return fit
            trial = linear.step(fit, damping)
            if fit.chi2 - trial.chi2 < promise / 2:
                trial = min(trial, _Linearised.of(trial).step(trial, damping), key=lambda one: one.chi2)
            gain = fit.chi2 - trial.chi2
            radius = min(2 * radius, 1.0) if gain > promise / 2 else length / (1.5 if gain > 0 else 4)
            if gain > 0:
                fit = trial
                break
    return fit


@dataclass(frozen=True)
class _Linearised:
    """The singular value decomposition of the Jacobian, for steps in units of each pole's scale."""

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray
    scales: np.ndarray
    wanted: np.ndarray  # the residual in the singular directions

    @classmethod
    def of(cls, fit: PoleFit) -> Self:
        poles, residual = fit.poles, fit.residual.ravel()
        scale = fit.data.scale(poles.p)
        scales = np.append(scale, scale[poles.broad])
        jacobian = fit.unfitted(fit.moving_columns() * scales).reshape(residual.size, -1)
        # A width of zero stays there while the data ask for less.
        is_zero = np.append(np.zeros(len(poles), bool), poles.p.imag[poles.broad] == 0)
        jacobian[:, is_zero & (residual @ jacobian < 0)] = 0
        left, values, right = np.linalg.svd(jacobian, full_matrices=False)
        return cls(left, values + 1e-300, right, scales, residual @ left)

    def damping_within(self, radius: float) -> tuple[float, float, float]:
        """The least damping whose step is no longer, that step's length, and the fall in chi² that it promises."""
        least = np.linalg.norm(self.wanted) / (2 * radius)  # which is enough whatever the singular values
        dampings = np.append(max(least, self.values[0]), self.values[0] * DAMPINGS)[:, None] + 1e-100
        shares = self.values**2 / (self.values**2 + dampings**2)
        lengths = np.linalg.norm(self.values * self.wanted / (self.values**2 + dampings**2), axis=1)
        best = max(int((lengths <= radius).sum()) - 1, 0)
        return dampings[best, 0], lengths[best], float(self.wanted**2 @ (1 - (1 - shares[best]) ** 2))

    def step(self, fit: PoleFit, damping: float) -> PoleFit:
        poles, data = fit.poles, fit.data
        change = self.scales * (self.values * self.wanted / (self.values**2 + damping**2) @ self.right)
        shift = change[: len(poles)] + 0j
        shift[poles.broad] -= 1j * change[len(poles) :]
        p = poles.p + shift
        if poles.skewed.all():
            # These are the zeros of 1 - Σ shift/(z - p), as in vector fitting. To first order they are the same, but
            # the step is then one in the coefficients of the denominator, in which the data are far more linear.
            p = np.linalg.eigvals(np.diag(poles.p) + shift)
            p = p.real - 1j * np.abs(p.imag)
        return PoleFit.of(data, replace(poles, p=within_reach(data, p)))


def within_reach(data: Compressed, p: np.ndarray) -> np.ndarray:
    """The poles, moved to where the kernel holds: not above the real axis, nor beyond all trial frequencies."""
    return np.clip(p.real, data.trials[0], data.trials[-1]) + 1j * np.clip(p.imag, -data.trials[-1], 0)
