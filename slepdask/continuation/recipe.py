"""How to continue a series, and what all series on one grid share."""

from dataclasses import dataclass, field

import numpy as np

from slepdask.basis import SlepianBasis
from slepdask.continuation.axis import Axis
from slepdask.continuation.forward import Forward, thermal_span
from slepdask.continuation.methods.admm import analytic_span
from slepdask.continuation.uncertainty.bounds import Windows


@dataclass(frozen=True)
class Recipe:
    """How to continue. `even` is None where the data decide."""

    method: str = "auto"
    regularization: float | None = None
    moments: dict[int, float] = field(default_factory=dict)
    even: bool | None = None
    free_constant: bool = False
    self_energy: bool = False  # its sign is then no convention
    model: np.ndarray | None = None  # the default model's weight at each frequency
    windows: Windows | None = None
    probability: float = 0.95  # of the window bounds


@dataclass(frozen=True)
class Setup:
    """What all series on one grid share."""

    forward: Forward
    span: np.ndarray | None = None  # of the L1 penalty, for the methods that have one

    @classmethod
    def build(cls, axis: Axis, omega: np.ndarray, method: str, basis: SlepianBasis | None = None) -> "Setup":
        """For this method, through the stored `basis` if one is given."""
        if method == "spm-slepian":
            basis = basis or SlepianBasis(axis.beta, float(np.abs(omega).max()), axis.statistics)
            return cls(Forward.build(axis, omega, basis), analytic_span(basis, omega))
        return cls(Forward.build(axis, omega, basis), thermal_span(axis, omega) if method == "spm" else None)
