"""Spectra built from one smooth field, which is a Gaussian process.

A field f(omega) gives a non-negative density rho = h link(f). At depth 0 that is the spectrum. Deeper, it is the
spectrum of a self-energy Delta(z) = ∫rho/(z - omega), and A = -Im G/pi follows from Dyson's equation:

    depth 1:  G = N g(z - e_0 - Delta)
    depth 2:  G = N / (z - e_0 - V² g(z - e_1 - Delta))

Here g(z) = 1/z for one level, or 2/(z + sqrt(z² - D²)) for a semicircular band of half width D. A smooth Delta thus
gives what is not smooth in A at no cost: a quasiparticle with Lorentzian tails, a band's edges, a hybridisation gap.

All unknowns theta, the field's and the scalars', are in units of their prior, so a fit minimises (chi² + |theta|²)/2.
With the Jacobian J of the data F(theta), and y = z - F + J theta, a step of Gauss and Newton leads to

    theta = J.T (J J.T + 1)^-1 y,    and    log evidence = -(y.T (J J.T + 1)^-1 y + log det(J J.T + 1))/2.

native/field_fit.c takes the steps, and native/field_image.c puts the spectrum on the grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from slepdask.continuation import native
from slepdask.continuation.decompositions import qr
from slepdask.continuation.methods.estimator import Fit
from slepdask.continuation.methods.field_priors import LINKS, FieldPrior, PriorArrays, prior_arrays
from slepdask.continuation.methods.forecast import Forecast
from slepdask.continuation.methods.knots import Knots

TOLERANCE = 1e-3  # on the last step's squared length, in units of the prior; that step is still taken
REPLICATE_TOLERANCE = 1e-2  # what the last step leaves is then a few per cent of the replicates' scatter
MAX_STEPS = 80
FIRST_NOISE = 0.3  # a fit from the prior's mean starts with this part of its chi² as the noise's variance
NUDGE = 1e-5  # of a parameter, for the spectrum's derivative


@dataclass(frozen=True)
class FieldFit:
    """A row that did not converge is finite, and means nothing."""

    theta: np.ndarray  # (batch, parameters)
    converged: np.ndarray  # (batch,)
    log_evidence: np.ndarray
    chi2: np.ndarray
    freedom: float  # of the last row
    jacobian: np.ndarray  # (parameters, size), of the last row


@dataclass(frozen=True)
class FieldModel:
    """One prior on the knots of one series. A solve starts from `start`, or without one from the prior's mean."""

    prior: FieldPrior
    knots: Knots
    arrays: PriorArrays
    start: np.ndarray | None = None
    jacobian: np.ndarray | None = None  # at `start`, until it has served for the forecast
    forecast: Forecast | None = None
    slack: float = 1.0  # times REPLICATE_TOLERANCE

    @classmethod
    def each(cls, priors: Sequence[FieldPrior], knots: Knots, default_model: np.ndarray | None = None) -> list[Self]:
        arrays = prior_arrays(priors, knots, default_model)
        return [cls(prior=prior, knots=knots, arrays=own) for prior, own in zip(priors, arrays, strict=True)]

    @property
    def label(self) -> str:
        return self.prior.label

    def starting_from(self, found: FieldFit) -> Self:
        return replace(self, start=found.theta[-1], jacobian=found.jacobian)

    def for_replicates(self, z: np.ndarray, slack: float = 1.0) -> Self:
        """With a forecast around the data z, whose fit is `start`."""

        def probe(rows: np.ndarray) -> np.ndarray | None:
            found = self.fit(rows, tolerance=TOLERANCE)
            return found.theta if found.converged.all() else None

        assert self.start is not None
        assert self.jacobian is not None
        return replace(self, jacobian=None, forecast=Forecast.of(z, self.start, self.jacobian, probe), slack=slack)

    def fit(self, z: np.ndarray, floor: np.ndarray | float | None = None, tolerance: float | None = None) -> FieldFit:
        """The most probable theta for each row of z. A fit whose log evidence heads below `floor` is given up."""
        count, knots, parameters = len(z), self.knots, self.arrays.parameters
        assert z.shape == (count, knots.gains.size)
        if self.start is None:
            start, first_noise, tolerance = np.zeros(parameters), FIRST_NOISE, tolerance or TOLERANCE
        else:
            start, first_noise, tolerance = self.start, 0.0, tolerance or self.slack * REPLICATE_TOLERANCE
        stopping = (np.zeros(count) + (-np.inf if floor is None else floor), first_noise, MAX_STEPS, tolerance)
        theta = self.forecast(z) if self.forecast else np.zeros((count, parameters))
        report, jacobian = np.zeros((count, 4)), np.zeros((parameters, knots.to_data.shape[1]))
        results = (bool(self.forecast), theta, report, jacobian)
        native.call("fit_field", *self._field(), *self._to_data(), count, z, start, *stopping, *results)
        converged = report[:, 0] > 0
        if self.forecast:
            theta[~converged] = 0
        return FieldFit(
            theta=theta,
            converged=converged,
            log_evidence=report[:, 1],
            chi2=report[:, 2],
            freedom=float(report[-1, 3]),
            jacobian=jacobian[:, : knots.gains.size],
        )

    def images(self, theta: np.ndarray) -> np.ndarray:
        """The weights x on the grid, (batch, frequencies)."""
        splines = self.knots.splines
        assert theta.shape[1] == self.arrays.parameters
        to_real = splines.real_parts if self.prior.depth else native.UNUSED
        x = np.empty((len(theta), splines.omega.size))
        native.call("field_images", *self._field(), to_real, *splines.grid, len(theta), theta, x)
        return x

    def solve(self, z: np.ndarray, floor: np.ndarray | None = None) -> Fit:
        found = self.fit(z, floor)
        return Fit(self.images(found.theta), found.converged, found.freedom, found.log_evidence)

    def variance(self, found: FieldFit) -> np.ndarray:
        """Of x under the posterior of one fit, in Laplace's approximation: theta has the covariance (1 + J.T J)^-1.

        That is 1 - Q Q.T, where Q is the upper part of an orthonormal basis of J.T stacked on 1.
        """
        theta, jacobian = found.theta[-1], found.jacobian
        x = self.images(theta + NUDGE * np.eye(theta.size + 1, theta.size))
        change = np.subtract(x[:-1], x[-1], out=x[:-1])
        basis, _ = qr(np.vstack([jacobian, np.eye(jacobian.shape[1])]))
        learnt = basis[: theta.size].T @ change
        left_open = np.einsum("ij,ij->j", change, change) - np.einsum("ij,ij->j", learnt, learnt)
        return np.maximum(left_open, 0) / NUDGE**2

    def _to_data(self) -> tuple[object, ...]:
        """The arguments that take the density to the data: directly, or through G at the poles."""
        knots, poles = self.knots, self.knots.poles
        if poles and self.prior.depth:
            return poles.to_delta, poles.frequencies, poles.kernel, knots.gains
        return knots.to_data, native.UNUSED, native.UNUSED, knots.gains

    def _field(self) -> tuple[object, ...]:
        """The arguments that describe the field to the kernels; the first is the `Shape` of native/field.h."""
        prior, knots, arrays = self.prior, self.knots, self.arrays
        poles = knots.poles.frequencies.size if knots.poles else 0
        link = LINKS.index(prior.link)
        shape = (knots.areas.size, link, prior.depth, prior.band > 0, knots.gains.size, poles)
        return shape, arrays.chain, arrays.trends, arrays.scalars
