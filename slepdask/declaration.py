"""How an option is declared. Its keyword, its flag, its key in a job file, its check and its help follow from that.

Nothing slow is imported here, so that `--help` is quick.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any


@dataclass(frozen=True)
class Option:
    text: str  # for `help()` and for `--help`
    section: str | None = None  # of `--help`; without one, the option has no flag of its own
    metavar: str | None = None
    unset: str | None = None  # what happens without it, where the default value does not say so
    takes: str | None = None  # what Python may give, where that is more than the field's type
    convert: Callable[[Any], Any] | None = None  # from what Python may give to the field's type
    limits: Mapping[str, float] = dataclasses.field(default_factory=dict)  # as pydantic's `Field` names them
    flag: str | None = None  # if it is not the keyword with hyphens
    repeated: bool = False  # the flag may be given several times
    negated: bool = False  # there is also a flag --no-NAME


def option(default: Any, text: str, section: str | None = None, metavar: str | None = None, **more: Any) -> Any:
    """The field of a dataclass for this option. `more` has further fields of `Option`, and its limits."""
    limits = {name: more.pop(name) for name in ("gt", "ge") if name in more}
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
    declared, converted = options_of(holder), dict(given)
    for name in given.keys() & declared.keys():
        if given[name] is not None and (convert := declared[name].option.convert) is not None:
            converted[name] = convert(given[name])
    return dict(_model(holder).of(converted))


@cache
def _model(holder: Any) -> Any:
    from pydantic import Field, create_model

    from slepdask.options import Options

    fields: dict[str, Any] = {
        name: (each.type, Field(each.default, **each.option.limits)) for name, each in options_of(holder).items()
    }
    return create_model(holder.__name__, __base__=Options, **fields)
