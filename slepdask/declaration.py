"""How an option is declared. Its keyword, its flag, its key in a job file, its check and its help follow from that.

Nothing slow is imported here, so that `--help` is quick.
"""

import dataclasses
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, get_args, get_origin

from slepdask.errors import InputError, opt, unknown


@dataclass(frozen=True)
class Option:
    text: str  # for `help()` and for `--help`
    section: str | None = None  # of `--help`; without one, the option has no flag of its own
    metavar: str | None = None
    unset: str | None = None  # what happens without it, where the default value does not say so
    takes: str | None = None  # what Python may give, where that is more than the field's type
    convert: Callable[[Any], Any] | None = None  # from what Python may give to the field's type
    limits: Mapping[str, float] = dataclasses.field(default_factory=dict)  # `gt` and `ge`: greater than, or at least
    flag: str | None = None  # if it is not the keyword with hyphens
    repeated: bool = False  # the flag may be given several times
    negated: bool = False  # there is also a flag --no-NAME


def option(default: Any, text: str, section: str | None = None, metavar: str | None = None, **more: Any) -> Any:
    """The field of a dataclass for this option. `more` has further fields of `Option`, and its limits."""
    limits: dict[str, float] = {name: more.pop(name) for name in ("gt", "ge") if name in more}
    metadata = {Option: Option(text, section, metavar, limits=limits, **more)}
    if isinstance(default, dict | list):
        return dataclasses.field(default_factory=default.copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Declared:
    name: str
    type: Any
    default: Any
    option: Option


@cache
def options_of(holder: Any) -> dict[str, Declared]:
    """The options among the fields of a dataclass, by their names."""
    defaults = holder()
    fields = (field for field in dataclasses.fields(holder) if Option in field.metadata)
    return {f.name: Declared(f.name, f.type, getattr(defaults, f.name), f.metadata[Option]) for f in fields}


def checked(holder: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The values in their fields' types. The first that is unknown or wrong raises an `InputError` that names it."""
    from pydantic_core import SchemaValidator, ValidationError

    declared, values = options_of(holder), {}
    for name, value in given.items():
        if name not in declared:
            raise unknown("setting", name, declared)
        each = declared[name]
        if value is not None and each.option.convert is not None:
            value = each.option.convert(value)
        try:
            values[name] = SchemaValidator(_schema(each.type, each.option.limits)).validate_python(value)
        except ValidationError as error:
            raise wrong_value(opt((each.option.flag or name).replace("-", "_")), error.errors()[0]) from None
    return values


def _schema(kind: Any, limits: Mapping[str, float]) -> Any:
    """A type as pydantic's core takes it. Importing the rest of pydantic would take a twentieth of a short job."""
    origin, arguments = get_origin(kind), get_args(kind)
    if type(None) in arguments:
        return {"type": "nullable", "schema": _schema(arguments[0], limits)}
    if origin is Literal:
        return {"type": "literal", "expected": list(arguments)}
    parts = [_schema(argument, {}) for argument in arguments]
    if origin is dict:
        return {"type": "dict", "keys_schema": parts[0], "values_schema": parts[1]}
    if origin in (list, tuple):
        return {"type": origin.__name__, "items_schema": parts[0] if origin is list else parts}
    return {"type": kind.__name__.lower(), **limits, **({"allow_inf_nan": False} if kind is float else {})}


def wrong_value(called: str, problem: Mapping[str, Any]) -> InputError:
    """The error for what pydantic has found in the option that a message has `called` so."""
    return InputError(f"{called} {reprlib.repr(problem['input'])}: {problem['msg'].lower()}")
