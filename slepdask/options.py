"""Checked keyword options, whose errors are `InputError`s."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from slepdask.declaration import wrong_value
from slepdask.errors import InputError, opt, unknown

Positive = Annotated[float, Field(gt=0)]


class Options(BaseModel):
    """Checked keywords, whose errors are ours."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def called(cls, name: str) -> str:
        """How a message names this option."""
        return opt(name)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """The checked options. The first that is unknown or wrong raises an `InputError` that names it."""
        try:
            return cls(**options)
        except ValidationError as error:
            problem = error.errors()[0]
            if problem["type"] == "value_error":
                raise InputError(str(problem["ctx"]["error"])) from None
            name = str(problem["loc"][0])
            if problem["type"] == "extra_forbidden":
                raise unknown("setting", name, cls.model_fields) from None
            raise wrong_value(cls.called(name), problem) from None
