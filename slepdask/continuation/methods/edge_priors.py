"""The kinds of edge that are tried, and their priors; `edge` has the model and its symbols."""

import enum
import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np
import scipy

from slepdask.continuation.methods.edge_table import Outline


class Scalar(enum.IntEnum):
    """W, e, Z, Z', s, d, m, p and q, in the order of native/edge.c."""

    WEIGHT, EDGE, FIRST, SECOND, SPACING, DISTANCE, EXTENT, ONSET, ENDING = range(9)


MODES = 23  # of the field, the strongest first
OWN = len(Scalar) + MODES  # parameters of one side
ABSENT = (-80.0, 0.0)  # the prior of a logarithm or a logit, for a part that the spectrum lacks
WHOLE = (80.0, 0.0)  # and that of a logit, for a peak that takes all the weight that is left
POINTLIKE = -12.0  # the logarithm of an extent, over the edge, that no data tell from none
LOGITS = (-11.0, 6.5)  # of the least and the greatest x


def _points(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Cells that are even in asinh(logit x), and so crowd towards both ends, as native/edge.c takes them."""
    steps = np.linspace(math.asinh(LOGITS[0]), math.asinh(LOGITS[1]), 2 * count + 1)
    x = scipy.special.expit(np.sinh(steps))
    return np.array([x[1::2], np.log(x[1::2]), np.log1p(-x[1::2]), np.log(np.cosh(steps[1::2]))]), x[::2]


ATOMS, (CELLS, BOUNDS) = _points(48)[0], _points(192)


class Texture(NamedTuple):
    """The field: a Matérn process in x^power."""

    order: float  # 0.5 has corners, 1.5 is differentiable
    length: float
    amplitude: float
    power: float = 0.5


FLAT, PLAIN = Texture(1.5, 1.0, 0.25), Texture(1.5, 0.8, 0.8, power=0.35)
WAVY, ROUGH = Texture(1.5, 0.35, 1.0), Texture(0.5, 0.7, 1.1)
HILLY = Texture(1.5, 0.22, 4.0, power=0.55)  # separate bands or broadened levels, which else pass for delta peaks
Form = Literal[
    "edge",
    "peak on edge",
    "peak",
    "weak peak",
    "strong peak",
    "two peaks",
    "lone peak",
    "two lone peaks",
    "three lone peaks",
    "no gap",
]


class Kind(NamedTuple):
    """What one side looks like. A "peak" lies below the continuum, and a "lone" one has no continuum."""

    form: Form
    texture: Texture
    log_prior: float = 0.0

    @property
    def has_peak(self) -> bool:
        return "peak" in self.form


KINDS = (
    *(Kind(form, texture) for texture in (PLAIN, WAVY, FLAT, ROUGH) for form in ("edge", "peak", "peak on edge")),
    Kind("two peaks", WAVY),
    Kind("strong peak", PLAIN),
    Kind("lone peak", FLAT),
    Kind("weak peak", WAVY, -1.0),
    Kind("edge", HILLY),
    Kind("two lone peaks", FLAT, -2.0),
    Kind("three lone peaks", FLAT, -2.0),
    Kind("no gap", WAVY),
    Kind("no gap", ROUGH),
)
ALIKE = 0.9  # the correlation of the shapes of two sides that share their edge


@dataclass(frozen=True)
class SidePrior:
    """One kind, on the scales of one side of one series."""

    kind: Kind
    mean: np.ndarray  # (scalars,)
    deviation: np.ndarray
    likeness: np.ndarray  # (OWN,): the correlation of each parameter with that of the first side

    @classmethod
    def of(cls, kind: Kind, outline: Outline, mirrors_first: bool = False) -> "SidePrior":
        """`mirrors_first` gives a second side a like shape, and the first one's edge if their outlines agree on it."""
        priors = _scalars(kind, outline)
        mean, deviation = np.array([priors.get(scalar, ABSENT) for scalar in Scalar]).T
        likeness = np.full(OWN, ALIKE * mirrors_first)
        likeness[Scalar.WEIGHT], likeness[Scalar.EDGE] = 0, mirrors_first
        return cls(kind=kind, mean=mean, deviation=deviation, likeness=likeness)

    @cached_property
    def packed(self) -> np.ndarray:
        """The `Prior` of native/edge.c."""
        return np.concatenate([self.mean, self.deviation, self.likeness, _modes(self.kind.texture)])


def _scalars(kind: Kind, outline: Outline) -> dict[Scalar, tuple[float, float]]:
    """The mean and the standard deviation of each scalar that this kind has."""
    log_edge, log_extent = math.log(outline.edge), math.log(outline.extent)
    priors = {
        Scalar.WEIGHT: (math.log(outline.weight), 0.7),
        Scalar.EDGE: (log_edge - 0.15, 0.35),
        Scalar.EXTENT: (log_extent + 0.1, 0.7),
        Scalar.ONSET: (0.0, 0.5),
        Scalar.ENDING: (0.6, 0.9),
    }
    if kind.form == "no gap":
        whole = math.log(outline.edge + outline.extent)
        return priors | {Scalar.EDGE: ABSENT, Scalar.EXTENT: (whole, 0.7), Scalar.ONSET: (0.5, 0.6)}
    if kind.has_peak:
        priors |= {Scalar.FIRST: (0.0, 1.5), Scalar.ONSET: (0.2, 0.35), Scalar.EXTENT: (log_extent + 0.4, 0.8)}
    if kind.has_peak and kind.form != "peak on edge":
        priors[Scalar.DISTANCE] = (log_extent - 0.5, 0.9)
    if kind.form in ("two peaks", "three lone peaks"):
        priors |= {Scalar.SECOND: (0.0, 1.5), Scalar.SPACING: (log_extent - 0.2, 0.9)}
    if kind.form == "three lone peaks":  # the third is a continuum without extent
        priors |= {Scalar.EXTENT: (log_edge + POINTLIKE, 0.0), Scalar.DISTANCE: (log_extent + 0.4, 0.9)}
    if kind.form == "two lone peaks":
        priors |= {Scalar.SECOND: WHOLE, Scalar.SPACING: (log_extent + 0.7, 0.9)}
    if kind.form == "weak peak":
        priors |= {Scalar.FIRST: (-3.0, 1.5), Scalar.EDGE: (log_edge - 0.3, 0.5)}
    if kind.form == "lone peak":
        return {Scalar.WEIGHT: priors[Scalar.WEIGHT], Scalar.EDGE: priors[Scalar.EDGE], Scalar.FIRST: WHOLE}
    if kind.form == "strong peak":
        scale = math.log(outline.edge + outline.extent)
        priors |= {Scalar.FIRST: (4.0, 2.5), Scalar.DISTANCE: (scale, 1.0), Scalar.EXTENT: (scale, 1.0)}
    return priors


@cache
def _modes(texture: Texture) -> np.ndarray:
    """The leading terms of the field's expansion after Karhunen and Loève, at the atoms and then at the cells."""

    def covariance(x: np.ndarray) -> np.ndarray:
        apart = np.abs(ATOMS[0, :, None] ** texture.power - x**texture.power)
        distance = math.sqrt(2 * texture.order) * apart / texture.length
        return (1 + (texture.order > 1) * distance) * np.exp(-distance)

    variances, vectors = np.linalg.eigh(covariance(ATOMS[0]))
    rows = (texture.amplitude * vectors[:, -MODES:] / np.sqrt(variances[-MODES:])).T[::-1]
    rows *= np.copysign(1, rows @ np.exp(ATOMS[0]))[:, None]  # the signs that LAPACK picks differ between machines
    return np.concatenate([(rows @ covariance(points[0])).ravel() for points in (ATOMS, CELLS)])
