"""The settings of a continuation, checked before anything runs."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AliasChoices, Field, field_validator, model_validator

from slepdask.continuation.grid import check_grid
from slepdask.continuation.methods import METHODS
from slepdask.continuation.uncertainty.bounds import Window
from slepdask.errors import InputError
from slepdask.options import Options, Positive

# A store's record of its settings is part of its job's identity. Stores of format 2 know none of these, so they
# are recorded only where they are set, and the jobs of such stores resume.
RECORDED_IF_SET = ("omega_min", "tau_range", "matsubara_max", "error_floor", "histogram")


class Settings(Options):
    """The keyword options of `continue_ensemble`. None leaves a setting to the input, or else to the data."""

    beta: Positive | None = None
    omega_max: Positive | None = None
    omega_min: float | None = None
    statistics: Literal["fermion", "boson"] | None = None
    method: Literal[*METHODS] = "auto"  # type: ignore[valid-type]
    regularization: Positive | None = None
    default_model: Any = "moments"  # "flat", a function of omega, or a pair (omega, values)
    omega_points: int = Field(501, ge=11)
    omega: list[float] | None = None
    samples: int = Field(1000, ge=0)
    seed: int = Field(0, ge=0)
    ensemble: Literal["bins", "bootstrap", "jackknife"] | None = None
    skip_bins: int = Field(0, ge=0)
    rebin: int = Field(1, ge=1)
    tau_range: tuple[float, float] | None = None
    matsubara_max: Positive | None = None
    error: Positive | None = None
    error_floor: Positive | None = None
    histogram: bool | None = None
    windows: dict[str, Any] = Field({}, validation_alias=AliasChoices("windows", "window"))
    sharp_windows: bool = False
    norm: Positive | None = None
    moments: dict[Annotated[int, Field(ge=1, le=8)], float] = Field({})
    even: bool | None = None
    zero_temperature: bool | None = None
    self_energy: bool | None = None
    constant: float | None = None
    quantiles: list[Annotated[float, Field(ge=0, le=1)]] = Field([0.025, 0.16, 0.5, 0.84, 0.975], min_length=1)
    keep_samples: bool = True
    block_size: int = Field(256, ge=1)

    @field_validator("omega", mode="before")
    @classmethod
    def _grid(cls, value: Any) -> list[float] | None:
        if value is None:
            return None
        check_grid(omega := np.asarray(value, float))
        return list(omega)

    @field_validator("tau_range", mode="before")
    @classmethod
    def _times(cls, value: Any) -> tuple[float, float] | None:
        return None if value is None else _interval(value, "--tau-range")

    @field_validator("windows", mode="before")
    @classmethod
    def _labelled(cls, value: Any) -> dict[str, Window]:
        if isinstance(value, Mapping):
            return {str(label): _window(w) for label, w in value.items()}
        if isinstance(value, str) or callable(value):
            value = [value]
        windows = [_window(w) for w in ([] if value is None else value)]
        return {f"f{i}" if callable(w) else f"{w[0]:.12g}:{w[1]:.12g}": w for i, w in enumerate(windows)}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.omega is not None and self.omega_max not in (None, max(map(abs, self.omega))):
            raise InputError("an omega grid sets its own range; leave out --omega-max")
        if self.omega is not None and self.omega_min not in (None, self.omega[0]):
            raise InputError("an omega grid sets its own range; leave out --omega-min")
        if self.omega_min is not None and self.omega_max is not None and self.omega_min >= self.omega_max:
            raise InputError(f"--omega-min {self.omega_min:g} must lie below --omega-max {self.omega_max:g}")
        if isinstance(self.default_model, str) and self.default_model not in ("moments", "flat"):
            raise InputError("the default model must be 'moments', 'flat', a function or a pair (omega, values)")
        own_model = not (isinstance(self.default_model, str) and self.default_model == "moments")
        if own_model and not METHODS[self.method].takes_default_model:
            raise InputError(f"--method {self.method} has no default model; use maxent or auto")
        if self.regularization is not None and not METHODS[self.method].takes_regularization:
            raise InputError(f"--method {self.method} takes no --regularization; use maxent or spm")
        return self

    def record(self) -> dict[str, Any]:
        """The settings as JSON data, for the store's attributes. `error` is left out, since it is part of the data."""
        unset = {name for name in RECORDED_IF_SET if getattr(self, name) is None or getattr(self, name) is False}
        return self.model_dump(exclude={"windows", "default_model", "omega", "error", *unset}) | {
            **({} if self.tau_range is None else {"tau_range": list(self.tau_range)}),
            "windows": list(self.windows),
            "default_model": self.default_model if isinstance(self.default_model, str) else "user",
            "omega": None if self.omega is None else "user",
        }


def _window(value: Any) -> Window:
    return value if callable(value) else _interval(value, "--window")


def _interval(value: Any, option: str) -> tuple[float, float]:
    """The two ends of "LO:HI" or of a pair of numbers."""
    try:
        low, high = map(float, value.split(":") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise InputError(f"{option} takes LO:HI or a pair of numbers, not {value!r}") from None
    if not low < high:
        raise InputError(f"{option} {low:g}:{high:g} is empty; give LO:HI with LO below HI")
    return low, high
