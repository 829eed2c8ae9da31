"""The keywords of the public calls, which are spelt out in their signatures."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from slepdask.errors import InputError, unknown

P = ParamSpec("P")
T = TypeVar("T")


def hints_at_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """A misspelt keyword raises an `InputError` that names the nearest right one, in place of a `TypeError`."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for name in sorted(kwargs.keys() - known.keys()):
            raise unknown("setting", name, known)
        return function(*args, **kwargs)

    return checked


def refuse_with_lazy(arguments: Mapping[str, Any]) -> None:
    """A lazy dataset writes no store and starts no cluster."""
    if arguments["store"] is not None:
        raise InputError("`compute=False` writes no store; leave one of them out, or save the result with `to_zarr`")
    for name in ("workers", "scheduler", "cluster"):
        if arguments[name] is not None:
            raise InputError(f"`compute=False` starts no cluster; leave `{name}` out, and choose in `.compute()`")
