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
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Literal

import numpy as np
import scipy

from slepdask.continuation import native
from slepdask.continuation.methods.knots import Knots

# exp f suits peaks, log(1 + e^f) shoulders, its root the edges of bands, and 1/(1 + e^-f) flat tops.
LINKS = ("exp", "softplus", "root", "logistic")  # in the order of native/field.h

# Standard deviations of the trends
OFFSET = 0.3  # of the constant, beyond 1 and over `top`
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
        return self.chain.shape[1] + native.LANES * math.ceil((len(self.trends) + self.scalars.shape[1]) / native.LANES)


def prior_arrays(
    priors: Sequence[FieldPrior], knots: Knots, default_model: np.ndarray | None = None
) -> list[PriorArrays]:
    """All priors at once, a row of each array for each. `default_model` has the weights for the centre "model"."""
    p = _as_columns(tuple(priors))
    omega, whole = knots.splines.knots, knots.outline.whole
    envelope, slope = _envelope(p, knots)
    mean = p.top - p.fall * envelope
    if default_model is not None:
        density = knots.splines.values @ default_model / knots.areas
        mean = np.where(p.centre == "model", np.log(density / density.max()), mean)
    warped = np.arcsinh(omega / (p.knee * whole.spread)) * (1 + p.knee**2) ** 0.25 / p.length
    first, second, own = markov_chain(warped, p.order)

    thermal = omega**2 + (np.pi * knots.temperature) ** 2
    trends = [
        np.where(p.link == "exp", 0, 1 + OFFSET * p.top) * np.ones(omega.size),  # under exp, h is that constant
        STEEPNESS * p.fall * envelope,
        SHIFT * p.fall * slope * ((p.centre == "sides") | (not knots.splines.even)),
        p.dip * np.log(thermal / (thermal + (DIP_SCALE * whole.spread) ** 2)),
    ]

    # The density's weight is the spectrum's, or under a continued fraction the variance that the band leaves.
    weight = np.where(p.depth > 0, whole.spread**2 * (1 - p.band**2), whole.weight)
    height = weight.copy()
    for link in LINKS:
        having = p.link[:, 0] == link
        height[having, 0] /= linked(link, mean[having]) @ knots.areas
    tails = np.where(p.depth > 0, 1, whole.weight / ((omega - whole.centre) ** 2 + whole.spread**2))
    background = p.background * whole.spread / np.pi * tails / height

    chains = native.padded(np.stack([mean, first, second, p.amplitude * own, background], axis=1))
    rows = zip(chains, native.padded(np.stack(trends, axis=1)), _scalars(p, knots, height), strict=True)
    return [PriorArrays(chain=chain, trends=own, scalars=scalars) for chain, own, scalars in rows]


@lru_cache(maxsize=2)
def _as_columns(priors: tuple[FieldPrior, ...]) -> SimpleNamespace:
    """Each attribute of a `FieldPrior` as an array (priors, 1)."""
    return SimpleNamespace(**{name: np.array([[vars(prior)[name]] for prior in priors]) for name in vars(priors[0])})


def linked(link: str, f: np.ndarray) -> np.ndarray:
    """The density for h = 1."""
    if link in ("exp", "logistic"):
        return np.exp(f) if link == "exp" else scipy.special.expit(f)
    return np.logaddexp(0, f) ** (0.5 if link == "root" else 1)


def markov_chain(t: np.ndarray, order: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A Matérn process of unit length at the points t, as u[j] = first[j] u[j-1] + second[j] u[j-2] + own[j] theta[j].

    Any three successive points have their exact covariance. For order 1/2 all of them do.
    """

    def correlation(lag: int) -> np.ndarray:
        """Of each point with the one so many before it."""
        distance, result = np.sqrt(2 * order) * (t[..., lag:] - t[..., :-lag]), np.zeros(t.shape)
        result[..., lag:] = (1 + (order > 1) * distance) * np.exp(-distance)
        return result

    near, far = correlation(1), correlation(2)
    between = np.roll(near, 1, axis=-1)  # of the two points before
    between[..., 0] = 0
    unexplained = np.maximum(1 - between**2, 1e-14)
    first, second = (near - between * far) / unexplained, (far - between * near) / unexplained
    return first, second, np.sqrt(np.maximum(1 - first * near - second * far, 1e-14))


def _envelope(p: SimpleNamespace, knots: Knots) -> tuple[np.ndarray, np.ndarray]:
    """E and dE/dy. There are always two lobes, which add up as densities exp(-fall E) do, and mostly coincide."""
    whole, split = knots.outline.whole, p.centre == "sides"
    middle = np.where(p.centre == "zero", 0, whole.centre)
    y, log_densities = np.empty((2, 2, len(split), knots.areas.size))
    for i, side in enumerate(knots.outline.sides):
        centre, spread = np.where(split, side.centre, middle), np.where(split, side.spread, whole.spread)
        y[i] = (knots.splines.knots - centre) / (p.width * spread)
        falling = p.fall * p.tail * np.log1p(np.abs(y[i]) ** p.edge / p.tail)
        log_densities[i] = split * math.log(side.weight / side.spread) - falling
    log_sum = np.logaddexp(*log_densities)
    y = (np.exp(log_densities - log_sum) * y).sum(axis=0)
    power = np.abs(y) ** (p.edge - 2)
    return (log_sum.max(axis=1, keepdims=True) - log_sum) / p.fall, p.edge * y * power / (1 + y**2 * power / p.tail)


def _scalars(p: SimpleNamespace, knots: Knots, height: np.ndarray) -> np.ndarray:
    """The priors of log h, log N, log b, log D, log V², e_0 and e_1, whose means reproduce the outline's moments."""
    whole, uneven = knots.outline.whole, not knots.splines.even
    pairs = [
        (np.log(height), HEIGHT),
        (math.log(whole.weight), WEIGHT),
        (0.0, BACKGROUND),
        (np.log(2 * whole.spread * np.where(p.band > 0, p.band, 1)), BANDWIDTH * (p.band > 0)),
        (math.log(whole.spread**2), COUPLING),
        (whole.centre, uneven * whole.spread),
        (whole.centre + knots.outline.skew, uneven * INNER_LEVEL * whole.spread),
        (0.0, 0.0),  # padding
    ]
    scalars = np.empty((len(height), 2, len(pairs)))
    for k, (mean, deviation) in enumerate(pairs):
        scalars[:, :1, k], scalars[:, 1:, k] = mean, deviation
    return scalars
