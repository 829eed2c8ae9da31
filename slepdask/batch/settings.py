"""The settings of a continuation, checked before anything runs."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AliasChoices, Field, field_validator, model_validator

from slepdask.continuation.grid import check_grid
from slepdask.continuation.uncertainty.bounds import Window
from slepdask.errors import InputError
from slepdask.options import Options, Positive


class Settings(Options):
    """The keyword options of `continue_ensemble`. None leaves a setting to the input, or else to the data."""

    beta: Positive | None = None
    omega_max: Positive | None = None
    statistics: Literal["fermion", "boson"] | None = None
    method: Literal["auto", "spm", "maxent", "spm-slepian"] = "auto"
    regularization: Positive | None = None
    default_model: Any = "moments"  # "flat", a function of omega, or a pair (omega, values)
    omega_points: int = Field(501, ge=11, le=20_001)
    omega: list[float] | None = None
    samples: int = Field(1000, ge=0)
    seed: int = Field(0, ge=0)
    ensemble: Literal["bins", "bootstrap", "jackknife"] | None = None
    skip_bins: int = Field(0, ge=0)
    rebin: int = Field(1, ge=1)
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
        if isinstance(self.default_model, str) and self.default_model not in ("moments", "flat"):
            raise InputError("the default model must be 'moments', 'flat', a function or a pair (omega, values)")
        if self.method.startswith("spm") and not (
            isinstance(self.default_model, str) and self.default_model == "moments"
        ):
            raise InputError(f"--method {self.method} has no default model; use maxent or auto")
        return self

    def record(self) -> dict[str, Any]:
        """The settings as JSON data, for the store's attributes."""
        return self.model_dump(exclude={"windows", "default_model", "omega"}) | {
            "windows": list(self.windows),
            "default_model": self.default_model if isinstance(self.default_model, str) else "user",
            "omega": None if self.omega is None else "user",
        }


def _window(value: Any) -> Window:
    if callable(value):
        return value
    try:
        low, high = map(float, value.split(":") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise InputError(f"a window is LO:HI, a pair of numbers or a function of omega, not {value!r}") from None
    if not low < high:
        raise InputError(f"the window {low:g}:{high:g} is empty; give LO:HI with LO below HI")
    return low, high
