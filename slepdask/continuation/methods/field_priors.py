"""The priors on a field; `field` says what a field stands for.

    f(omega) = top - fall E(omega) + trends + amplitude u(omega)

The envelope is E = tail log(1 + |y|^edge/tail), with y = (omega - centre)/(width spread). It makes the density fall
like a power for a small `tail`, and like a Gaussian or more steeply for a large one. u is a Matérn process of unit
variance in asinh(omega/(knee spread)), so that it is rougher near omega = 0, where physics has its small scales and
the data their resolution. The trends have normal coefficients: a constant, the envelope's steepness and centre, and a
dip or peak at zero, log((omega² + (pi T)²)/(omega² + (pi T)² + scale²)), as in a Fermi liquid's scattering rate.

Some priors add b times a background to the density: a constant scattering rate, or the Lorentzian tails that it
gives. Precise data see such tails, and without this term the field could not have both them and a steep edge.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from slepdask.continuation import native
from slepdask.continuation.methods.knots import Knots, Lobe

# exp f suits peaks, log(1 + e^f) shoulders, its root the edges of bands, and 1/(1 + e^-f) flat tops.
LINKS = ("exp", "softplus", "root", "logistic")  # in the order of native/field.h

# Standard deviations of the trends
STEEPNESS = 0.35  # over `fall`
SHIFT = 0.25  # of the envelope's centre, over its width
DIP_SCALE = 0.35  # the width of the dip at zero, in spreads
# and of the scalars: of the logarithms of h, N, b, D and V², and of e_1 in spreads. That of e_0 is one spread.
HEIGHT, WEIGHT, BACKGROUND, BANDWIDTH, COUPLING, INNER_LEVEL = 1.0, 0.3, 1.2, 0.22, 0.7, 1.5


@dataclass(frozen=True)
class FieldPrior:
    """Frequencies are in spreads of the spectrum."""

    depth: int  # of the continued fraction
    band: float  # the share of the spread that a semicircular band is expected to explain; 0 for none
    link: str
    order: float  # of the Matérn process: 0.5 has corners, 1.5 is differentiable
    length: float  # of its correlations
    knee: float
    amplitude: float
    centre: Literal["zero", "mean", "sides", "model"]  # "sides" has an envelope on each side of zero
    width: float
    edge: float
    tail: float
    top: float
    fall: float
    dip: float  # the standard deviation of that trend
    background: float  # the typical scattering rate of a featureless background; 0 for none

    @property
    def label(self) -> str:
        kind = ("smooth", "dyson", "dyson2")[self.depth]
        return f"{kind}({self.link}{', band' if self.band else ''})"


@dataclass(frozen=True)
class PriorArrays:
    """A prior on the knots of one series, as native/field.h takes it."""

    chain: np.ndarray  # (5, padded knots): the mean of f, the coefficients of `markov_chain`, and the background
    trends: np.ndarray  # (trends, padded knots), each times its standard deviation
    scalars: np.ndarray  # (2, 8): means and standard deviations

    @property
    def parameters(self) -> int:
        """The length of theta."""
        return self.chain.shape[1] + len(native.padded(np.empty(len(self.trends) + self.scalars.shape[1])))

    @classmethod
    def of(cls, prior: FieldPrior, knots: Knots, default_model: np.ndarray | None = None) -> "PriorArrays":
        """`default_model` has the weight at each frequency that a prior whose centre is "model" expects."""
        omega, spread = knots.splines.knots, knots.outline.whole.spread
        envelope, slope = _envelope(prior, knots)
        mean = prior.top - prior.fall * envelope
        if prior.centre == "model" and default_model is not None:
            density = knots.splines.values[:, : default_model.size] @ default_model / knots.areas
            mean = np.log(density / density.max())
        warped = np.arcsinh(omega / (prior.knee * spread)) * (1 + prior.knee**2) ** 0.25 / prior.length
        first, second, own = markov_chain(warped, prior.order)
        thermal = omega**2 + (np.pi * knots.temperature) ** 2
        trends = [
            np.full(omega.size, 0 if prior.link == "exp" else 1 + 0.3 * prior.top),  # under exp, h is that constant
            STEEPNESS * prior.fall * envelope,
            SHIFT * prior.fall * slope * (prior.centre == "sides" or not knots.splines.even),
            prior.dip * np.log(thermal / (thermal + (DIP_SCALE * spread) ** 2)),
        ]
        whole = knots.outline.whole
        weight = spread**2 * (1 - prior.band**2) if prior.depth else whole.weight  # of the density
        height = weight / float(linked(prior.link, mean) @ knots.areas)
        tails = np.ones(omega.size) if prior.depth else whole.weight / ((omega - whole.centre) ** 2 + spread**2)
        background = prior.background * spread / np.pi * tails / height
        return cls(
            chain=native.padded(np.array([mean, first, second, prior.amplitude * own, background])),
            trends=native.padded(np.array(trends)),
            scalars=_scalars(prior, knots, height),
        )


def linked(link: str, f: np.ndarray) -> np.ndarray:
    """The density for h = 1."""
    if link in ("exp", "logistic"):
        return np.exp(f) if link == "exp" else scipy.special.expit(f)
    return np.logaddexp(0, f) ** (0.5 if link == "root" else 1)


def markov_chain(t: np.ndarray, order: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A Matérn process of unit length at the points t, as u[j] = first[j] u[j-1] + second[j] u[j-2] + own[j] theta[j].

    Any three successive points have their exact covariance. For order 1/2 all of them do.
    """

    def correlation(distance: np.ndarray) -> np.ndarray:
        return np.exp(-distance) if order == 0.5 else (1 + 3**0.5 * distance) * np.exp(-(3**0.5) * distance)

    near = np.append(0, correlation(t[1:] - t[:-1]))  # with the point before
    far = np.append([0, 0], correlation(t[2:] - t[:-2]))  # and with the one before that
    between = np.append(0, near[:-1])  # of those two
    unexplained = np.maximum(1 - between**2, 1e-14)
    first, second = (near - between * far) / unexplained, (far - between * near) / unexplained
    return first, second, np.sqrt(np.maximum(1 - first * near - second * far, 1e-14))


def _envelope(prior: FieldPrior, knots: Knots) -> tuple[np.ndarray, np.ndarray]:
    """E and dE/dy. Two lobes add up as densities exp(-fall E) do."""
    whole = knots.outline.whole
    centred = Lobe(weight=whole.weight, centre=0.0 if prior.centre == "zero" else whole.centre, spread=whole.spread)
    lobes = knots.outline.sides if prior.centre == "sides" else (centred,)
    y = np.array([(knots.splines.knots - lobe.centre) / (prior.width * lobe.spread) for lobe in lobes])
    log_heights = np.log([[lobe.weight / lobe.spread] for lobe in lobes])
    log_densities = log_heights - prior.fall * prior.tail * np.log1p(np.abs(y) ** prior.edge / prior.tail)
    log_sum = np.logaddexp.reduce(log_densities, axis=0)
    y = (np.exp(log_densities - log_sum) * y).sum(axis=0)
    return (log_sum.max() - log_sum) / prior.fall, prior.edge * y * np.abs(y) ** (prior.edge - 2) / (
        1 + np.abs(y) ** prior.edge / prior.tail
    )


def _scalars(prior: FieldPrior, knots: Knots, height: float) -> np.ndarray:
    """The priors of log h, log N, log b, log D, log V², e_0 and e_1, whose means reproduce the outline's moments."""
    whole, uneven = knots.outline.whole, not knots.splines.even
    pairs = [
        (math.log(height), HEIGHT),
        (math.log(whole.weight), WEIGHT),
        (0.0, BACKGROUND),
        (math.log(2 * whole.spread * (prior.band or 1)), BANDWIDTH if prior.band else 0),
        (math.log(whole.spread**2), COUPLING),
        (whole.centre, uneven * whole.spread),
        (whole.centre + knots.outline.skew, uneven * INNER_LEVEL * whole.spread),
    ]
    return native.padded(np.transpose(pairs))
