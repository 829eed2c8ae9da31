"""Spectra made of a few peaks, fitted with broad priors so that each fit has an evidence.

A peak has a log weight, a position and a log width, and a line shape: Gaussian, Lorentzian,
semi-elliptic, or Gumbel's, which has a threshold on one side and an exponential tail on the other.
Parameters are kept in units of their prior, so the cost is (chi² + |theta|²)/2.
"""

from dataclasses import dataclass

import numpy as np

from slepdask.continuation.estimator import Fit
from slepdask.continuation.grid import even_part
from slepdask.continuation.newton import solve_symmetric

SHAPES = ("gaussian", "lorentzian", "band", "right-tailed", "left-tailed")
TOLERANCE = 1e-3  # on the chi² that one more full step would gain
EDGE = 0.03  # rounds a band's edges, which keeps the fit smooth on a grid
WEIGHT_SPREAD, WIDTH_SPREAD = 1.2, 1.0  # of the priors, in the logarithm


def line(shape: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A line of unit area (a band's rounded edges add under 1%) and a half width near 1.1, and its derivative."""
    if SHAPES[shape] == "gaussian":
        f = np.exp(np.maximum(-0.5 * x * x, -100)) * (2 * np.pi) ** -0.5
        return f, -x * f
    if SHAPES[shape] == "lorentzian":
        f = (1 / np.pi) / (1 + x * x)
        return f, (-2 * np.pi) * x * f * f
    if SHAPES[shape].endswith("tailed"):
        rate = 1.2 if SHAPES[shape] == "right-tailed" else -1.2
        t = np.clip(rate * x + np.euler_gamma, -4.6, 100)  # centred on its mean
        wall = np.exp(-t)
        f = abs(rate) * wall * np.exp(-wall)
        return f, rate * (wall - 1) * f
    inside = np.exp(np.maximum((1 - x * x / 4) / EDGE, -200))
    f = np.sqrt((EDGE / np.pi**2) * np.log1p(inside))
    return f, (-0.25 / np.pi**2) * x * inside / ((1 + inside) * f)


@dataclass(frozen=True)
class PeakModel:
    """The map from parameters to data. Where the spectrum is even, a peak stands for a mirrored pair."""

    omega: np.ndarray
    weights: np.ndarray
    matrix: np.ndarray  # (frequencies, size), for a density
    centre: float  # the priors' scales
    spread: float
    even: bool
    step: tuple[float, float]  # the grid's step is about hypot(step[0], step[1] omega); no peak is narrower

    def physical(self, theta: np.ndarray, movable: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Weight, position and width from theta (..., peaks, 3). A peak that is not movable sits at zero."""
        bounded = np.clip(theta, -12, 12)
        position = movable * (self.centre + 1.5 * self.spread * theta[..., 1])
        width = self._usual_width(position) * np.exp(WIDTH_SPREAD * bounded[..., 2])
        return 0.25 * np.exp(WEIGHT_SPREAD * bounded[..., 0]), position, width

    @property
    def _knee(self) -> float:
        """The squared frequency beyond which lines are expected to broaden, as lifetimes shorten."""
        return 0.2 * (self.centre**2 + self.spread**2)

    def _usual_width(self, position: np.ndarray | float) -> np.ndarray:
        return 0.12 * self.spread * np.sqrt(1 + position**2 / self._knee)

    def standard(self, weight: float, position: float, width: float) -> np.ndarray:
        """The inverse of `physical` for one peak."""
        return np.array(
            [
                np.log(weight / 0.25) / WEIGHT_SPREAD,
                (position - self.centre) / (1.5 * self.spread),
                np.log(width / self._usual_width(position)) / WIDTH_SPREAD,
            ]
        )

    def _lines(self, theta: np.ndarray, kinds: np.ndarray) -> tuple[np.ndarray, ...]:
        shapes, movable = kinds[..., 0], kinds[..., 1]
        weight, position, bare = self.physical(theta, movable)
        width = np.sqrt(bare**2 + self.step[0] ** 2 + (self.step[1] * position) ** 2)
        x = (self.omega - position[..., None]) / width[..., None]
        present = np.unique(shapes)
        if present.size == 1:
            f, slope = line(present[0], x)
        else:
            f, slope = np.empty_like(x), np.empty_like(x)
            for shape in present:
                f[shapes == shape], slope[shapes == shape] = line(shape, x[shapes == shape])
        return weight / width, position, bare, width, x, f, slope

    def _project(self, lines: np.ndarray) -> np.ndarray:
        return (lines.reshape(-1, self.omega.size) @ self.matrix).reshape(*lines.shape[:-1], -1)

    def spectrum(self, theta: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """x (batch, frequencies) for theta (batch, peaks, 3) and kinds (batch, peaks, [shape, movable])."""
        height, *_, f, _ = self._lines(theta, kinds)
        x = np.einsum("bk,bkn->bn", height, f) * self.weights
        return even_part(x) if self.even else x

    def predict(self, theta: np.ndarray, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The data (batch, size) and their Jacobian (batch, 3 peaks, size)."""
        height, position, bare, width, x, f, slope = self._lines(theta, kinds)
        value, shifted, stretched = (height[..., None] * self._project(a) for a in (f, slope, x * slope))
        by_log_width = -(value + stretched)
        widening = (self.step[1] ** 2 + bare**2 / (self._knee + position**2)) * position / width**2
        by_position = by_log_width * widening[..., None] - shifted / width[..., None]
        jacobian = np.stack(
            [
                WEIGHT_SPREAD * value,
                by_position * (1.5 * self.spread * kinds[..., 1, None]),
                by_log_width * (WIDTH_SPREAD * (bare / width) ** 2)[..., None],
            ],
            axis=2,
        )
        return value.sum(axis=1), jacobian.reshape(len(theta), -1, value.shape[-1])


@dataclass(frozen=True)
class PeakFits:
    theta: np.ndarray  # (batch, peaks, 3)
    converged: np.ndarray
    log_evidence: np.ndarray  # without the prior on the number and kinds of peaks
    freedom: np.ndarray


def fit_peaks(
    model: PeakModel, z: np.ndarray, theta: np.ndarray, kinds: np.ndarray, max_steps: int, tolerance: float
) -> PeakFits:
    """Levenberg-Marquardt for each row of z (batch, size), until a full step would gain less than `tolerance`.

    Precise data confine the parameters to a narrow curved valley, which any straight step soon leaves.
    So a step is judged only after a heavily damped correction has brought it back to the valley's floor.
    """
    shape = theta.shape
    p = theta.reshape(len(z), -1).copy()
    eye = np.eye(p.shape[1])

    def state(rows: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        value, jacobian = model.predict(at.reshape(-1, *shape[1:]), kinds[rows])
        residual = value - z[rows]
        cost = ((residual**2).sum(axis=1) + (at**2).sum(axis=1)) / 2
        return cost, np.einsum("bpl,bl->bp", jacobian, residual) + at, jacobian @ jacobian.transpose(0, 2, 1) + eye

    live = np.arange(len(z))
    cost, gradient, hessian = state(live, p)
    damping = np.maximum(cost / 10, 1.0)
    converged = np.zeros(len(z), bool)
    for _ in range(max_steps):
        gain = np.einsum("bp,bp->b", gradient[live], solve_symmetric(hessian[live], gradient[live]))
        converged[live[np.abs(gain) < tolerance]] = True
        live = live[~converged[live] & (damping[live] < 1e16)]
        if not live.size:
            break
        step = -solve_symmetric(hessian[live] + damping[live, None, None] * eye, gradient[live])
        expected = (np.einsum("bp,bp->b", step, damping[live, None] * step - gradient[live])) / 2
        trial = p[live] + step
        new = state(live, trial)
        for _ in range(2):
            off = np.flatnonzero(cost[live] - new[0] < 0.5 * expected)
            if not off.size:
                break
            stiff = 4 * damping[live[off]] + 1
            corrected = trial[off] - solve_symmetric(new[2][off] + stiff[:, None, None] * eye, new[1][off])
            again = state(live[off], corrected)
            better = again[0] < new[0][off]
            trial[off[better]] = corrected[better]
            for old, part in zip(new, again, strict=True):
                old[off[better]] = part[better]
        ratio = (cost[live] - new[0]) / expected
        good = ratio > 0
        rows = live[good]
        p[rows], cost[rows], gradient[rows], hessian[rows] = trial[good], *(part[good] for part in new)
        damping[live] = np.where(
            ratio > 0.25, damping[live] * np.where(ratio > 0.6, 0.15, 0.7), np.maximum(4 * damping[live], 0.2)
        )
    curvature = np.maximum(np.linalg.eigvalsh(hessian), 1)
    return PeakFits(p.reshape(shape), converged, -cost - np.log(curvature).sum(axis=1) / 2, (1 - 1 / curvature).sum(1))


@dataclass(frozen=True)
class Peaks:
    """One set of peaks, refitted to each data vector from the mean's parameters."""

    model: PeakModel
    theta: np.ndarray  # (peaks, 3)
    kinds: np.ndarray  # (peaks, 2)

    @property
    def label(self) -> str:
        counts = np.bincount(self.kinds[:, 0], 1 + self.model.even * self.kinds[:, 1], len(SHAPES))
        return "peaks(" + ", ".join(f"{n:.0f} {name}" for name, n in zip(SHAPES, counts, strict=True) if n) + ")"

    def solve(self, z: np.ndarray) -> Fit:
        theta, kinds = (np.broadcast_to(a, (len(z), *a.shape)) for a in (self.theta, self.kinds))
        fits = fit_peaks(self.model, z, theta, kinds, max_steps=150, tolerance=TOLERANCE)
        return Fit(self.model.spectrum(fits.theta, kinds), fits.converged, fits.freedom, fits.log_evidence)
