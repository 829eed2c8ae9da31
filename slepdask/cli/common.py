"""Options and error handling that the commands share."""

import json
import logging
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import click

from slepdask.errors import ClusterError, InputError, SlepdaskWarning

F = TypeVar("F", bound=Callable[..., Any])


class PathName(click.types.StringParamType):
    """Text that names a file unless it is one of `words`. A job file's paths are found by this type."""

    name = "file"

    def __init__(self, *words: str, written: bool = False) -> None:
        self.words, self.written = words, written


def options(*decorators: Callable[[F], F]) -> Callable[[F], F]:
    """One decorator for several options, which keep their order in the help."""

    def apply(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _storage_options(ctx: click.Context, _: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    found = dict(ctx.meta.get("storage", {}))  # a job file's [storage]
    for pair in pairs:
        key, equals, value = pair.partition("=")
        try:
            found[key] = json.loads(value) if value in ("true", "false") or value.startswith("{") else value
        except ValueError:
            equals = ""
        if not equals:  # the text is not repeated, since it may be a secret
            raise InputError("--storage-option takes KEY=VALUE, where VALUE is text, true, false or a JSON object")
    return found


storage_option = click.option(
    "--storage-option",
    "storage_options",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_storage_options,
    help="For a store at a URL, such as endpoint_url=...; may be repeated.",
)


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=True)


@contextmanager
def _for_people() -> Iterator[None]:
    """Notes and warnings as single lines on standard error, and a batch system's SIGTERM as Ctrl-C."""
    log, echo = logging.getLogger("slepdask"), _Echo()
    log.setLevel(logging.INFO)
    log.addHandler(echo)
    in_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_main else None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", SlepdaskWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(f"warning: {message}", err=True)
            yield
    finally:
        log.removeHandler(echo)
        if before is not None:
            signal.signal(signal.SIGTERM, before)


class Commands(click.Group):
    """A group whose commands report bad input in one line with exit status 2, and a job cut short with 1."""

    def invoke(self, ctx: click.Context) -> Any:
        with _for_people():
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # click ends quietly
            except (InputError, OSError, ClusterError) as error:
                click.echo(f"error: {error}", err=True)
                ctx.exit(1 if isinstance(error, ClusterError) else 2)
            except KeyboardInterrupt:
                click.echo("\ninterrupted; the same command resumes a job", err=True)
                ctx.exit(1)
