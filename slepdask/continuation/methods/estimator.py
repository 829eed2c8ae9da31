"""What every method hands over: a fixed map from compressed data to a spectrum."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from slepdask.continuation.flags import Flag
from slepdask.continuation.problem import Problem

if TYPE_CHECKING:
    from slepdask.continuation.methods.edge_search import Edges
    from slepdask.continuation.methods.posterior import Posterior

SCAN_STEPS = 40  # of a scan over the regularisation, of which a store keeps the last so many


class NotConvergedError(RuntimeError):
    """No solve of the mean converged, so there is no spectrum to report."""


@dataclass(frozen=True)
class Fit:
    """A batch of solutions. Those that did not converge are finite, and mean nothing."""

    x: np.ndarray  # (batch, frequencies)
    converged: np.ndarray  # (batch,)
    freedom: float  # how many numbers the last row's fit took from the data; only the mean's is wanted
    log_evidence: np.ndarray = field(default_factory=lambda: np.empty(0))  # (batch,), if the method has one


class Estimator(Protocol):
    """A method with its settings chosen, warm-started from the mean's solution."""

    @property
    def label(self) -> str: ...

    def solve(self, z: np.ndarray) -> Fit: ...


class Model(Protocol):
    """An estimator with an evidence. It may give up, unconverged, where that is heading below `floor` (batch,)."""

    @property
    def label(self) -> str: ...

    def solve(self, z: np.ndarray, floor: np.ndarray | None = None) -> Fit: ...


@dataclass(frozen=True)
class Given:
    """What a method may draw on to choose its estimator."""

    problem: Problem
    pilot: np.ndarray  # a first, rough estimate of the spectrum
    posterior: "Posterior"  # the smooth fields, fitted to the mean
    gapped: "Edges | None"  # the models of an edge, fitted to the mean, if the data show a gap
    model: np.ndarray | None  # the user's default model
    span: np.ndarray | None  # of the L1 penalty, for the methods that have one
    regularization: float | None  # if the user has fixed it


@dataclass(frozen=True)
class Choice:
    """An estimator, and the scan over the regularisation that led to it."""

    estimator: Estimator
    regularization: float
    scan: np.ndarray  # (2, steps): regularisation and chi²
    band: np.ndarray | None = None  # (2, frequencies) for the true x, if it is not that of the smooth fields
    flags: Flag = Flag(0)  # noqa: RUF009
    report: Mapping[str, Any] = field(default_factory=dict)  # further results, by their names in the store
    of_mean: Fit | None = None  # what the estimator gives for the mean, if the choice has found that already


def ladder(top: float, bottom: float, chosen: float | None = None) -> np.ndarray:
    """Falling regularisations, two a decade from above `top`, that end at `bottom` or at the one the user chose."""
    first = np.ceil(2 * np.log10(max(top, 1e3)))
    values = 10 ** (np.arange(first, 2 * np.log10(chosen or bottom) + 1e-6, -1) / 2)
    return np.append(values, chosen or bottom)
