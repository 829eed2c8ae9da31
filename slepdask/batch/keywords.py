"""The keywords of the public calls."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar, get_args

from slepdask.declaration import Declared, options_of
from slepdask.errors import InputError, unknown

P = ParamSpec("P")
T = TypeVar("T")
PLACE = "    **settings\n"  # in a docstring
DOCSTRING_WIDTH = 116


def hints_at_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """A misspelt keyword raises an `InputError` that names the nearest right one, in place of a `TypeError`."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for name in sorted(kwargs.keys() - known.keys()):
            raise unknown("setting", name, known)
        return function(*args, **kwargs)

    return checked


def spelling_out(holder: type) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Put the options of this dataclass in place of `**settings`, in a function's signature and in its docstring."""
    declared = options_of(holder).values()

    def apply(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)
        first, *keywords, _ = signature.parameters.values()
        parameters = [first, *map(_parameter, declared), *keywords]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        text = textwrap.indent(inspect.cleandoc(function.__doc__ or ""), "    ").lstrip()
        function.__doc__ = text.replace(PLACE, "".join(map(_entry, declared)))
        return function

    return apply


def _parameter(each: Declared) -> inspect.Parameter:
    default = None if isinstance(each.default, dict | list) else each.default
    annotation = each.type if each.option.takes is None else Any
    return inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _entry(each: Declared) -> str:
    kind = next((kind for kind in get_args(each.type) if kind is not type(None)), each.type)
    takes = each.option.takes or (f"{{{', '.join(map(repr, get_args(kind)))}}}" if get_args(kind) else kind.__name__)
    optional = ", optional" if _parameter(each).default is None else ""
    text = textwrap.fill(each.option.text, DOCSTRING_WIDTH, initial_indent=8 * " ", subsequent_indent=8 * " ")
    return f"    {each.name} : {takes}{optional}\n{text}\n"


def refuse_with_lazy(store: Any, where: Mapping[str, Any]) -> None:
    """A lazy dataset writes no store and starts no cluster."""
    if store is not None:
        raise InputError("`compute=False` writes no store; leave one of them out, or save the result with `to_zarr`")
    for name in ("workers", "scheduler", "cluster"):
        if where[name] is not None:
            raise InputError(f"`compute=False` starts no cluster; leave `{name}` out, and choose in `.compute()`")
