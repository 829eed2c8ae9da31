"""The options, the form of the help, and the handling of errors and warnings that the commands share."""

import json
import logging
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import click

from slepdask.errors import BuildError, ClusterError, InputError, SlepdaskWarning, naming_flags
from slepdask.settings import is_number
from slepdask.terminal import WIDTH, wrapped

F = TypeVar("F", bound=Callable[..., Any])


class PathName(click.types.StringParamType):
    """Text that names a file unless it is one of `words`. A job file's paths are found by this type.

    With `numbers` it may be a number instead, and if it is `keyed`, it follows a key and an equals sign.
    """

    name = "file"

    def __init__(self, *words: str, written: bool = False, numbers: bool = False, keyed: bool = False) -> None:
        self.words, self.written, self.numbers, self.keyed = words, written, numbers, keyed

    def split(self, item: Any) -> tuple[str, str | None]:
        """What stands before the path, and the path, or None if the item names no file."""
        if not isinstance(item, str):
            return "", None
        key, equals, path = item.partition("=") if self.keyed else ("", "", item)
        return key + equals, None if not path or path in self.words or (self.numbers and is_number(path)) else path


def options(*decorators: Callable[[F], F], title: str | None = None) -> Callable[[F], F]:
    """One decorator for several options, which keep their order in the help, and stand there under `title`.

    Options with the same title share a section. Those of an inner `options` keep a title of their own.
    """

    def apply(function: F) -> F:
        earlier = len(getattr(function, "__click_params__", []))
        for decorator in reversed(decorators):
            function = decorator(function)
        for parameter in getattr(function, "__click_params__", [])[earlier:]:
            parameter.title = getattr(parameter, "title", None) or title
        return function

    return apply


class Command(click.Command):
    """A command whose help has a section for each title of `options`, and ends with examples."""

    def __init__(self, *args: Any, examples: Sequence[str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.examples = examples

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)) is not None:
                sections.setdefault(getattr(parameter, "title", None) or "Options", []).append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=26)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        _write_examples(formatter, self.examples)


def _write_examples(formatter: click.HelpFormatter, examples: Sequence[str]) -> None:
    with formatter.section("Examples" if len(examples) > 1 else "Example"):
        for line in examples:  # not wrapped, so that they can be copied
            formatter.write(f"  {line}\n")


def command(name: str | None = None, *, examples: Sequence[str]) -> Callable[[Callable[..., Any]], Command]:
    """`click.command`, with whole command lines as examples."""
    return click.command(name, cls=Command, examples=examples)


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
        click.echo(wrapped(record.getMessage()), err=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(wrapped(f"warning: {message}"), err=True)


def show_error(message: object) -> None:
    """On a terminal it wraps. In a log it stays one line, which a search finds whole."""
    line = f"error: {message}"
    click.echo(wrapped(line) if sys.stderr.isatty() else line, err=True)


@contextmanager
def _for_people() -> Iterator[None]:
    """Notes and warnings with flags in them, on standard error, and a batch system's SIGTERM as Ctrl-C."""
    log, echo = logging.getLogger("slepdask"), _Echo()
    log.setLevel(logging.INFO)
    log.addHandler(echo)
    in_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_main else None
    try:
        with warnings.catch_warnings(), naming_flags():
            warnings.simplefilter("always", SlepdaskWarning)
            warnings.showwarning = _show_warning
            yield
    finally:
        log.removeHandler(echo)
        if before is not None:
            signal.signal(signal.SIGTERM, before)


class Commands(click.Group):
    """A group whose commands report bad input in one message with exit status 2, and a job cut short with 1."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.context_settings["max_content_width"] = WIDTH

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """In the order in which they were given, each with the whole of its first sentence."""
        with formatter.section("Commands"):
            formatter.write_dl([(name, each.get_short_help_str(2 * WIDTH)) for name, each in self.commands.items()])

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        examples = [
            "slepdask continue --synthetic --samples 200 -o trial.zarr --figure trial.png",
            "slepdask info trial.zarr",
            "slepdask continue --help",
        ]
        _write_examples(formatter, examples)

    def invoke(self, ctx: click.Context) -> Any:
        with _for_people():
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # click ends quietly
            except (InputError, OSError, ClusterError, BuildError) as error:
                show_error(error)
                ctx.exit(1 if isinstance(error, ClusterError) else 2)
            except KeyboardInterrupt:
                click.echo("\ninterrupted; the same command resumes a job", err=True)
                ctx.exit(1)
