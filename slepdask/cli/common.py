"""Options and error handling that the commands share."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import click

from slepdask.errors import InputError, SlepdaskWarning

F = TypeVar("F", bound=Callable[..., Any])


def options(*decorators: Callable[[F], F]) -> Callable[[F], F]:
    """One decorator for several options, which keep their order in the help."""

    def apply(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


run_options = options(
    click.option("--workers", type=int, help="Local worker processes.  [default: one a core]"),
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler instead of local workers."),
    click.option("--overwrite", is_flag=True, help="Replace the slepdask store at the output path."),
)


class Commands(click.Group):
    """A group whose commands report bad input in one line with exit status 2, and warnings in one line each."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("always", SlepdaskWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(f"warning: {message}", err=True)
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # click ends quietly
            except (InputError, OSError) as error:
                click.echo(f"error: {error}", err=True)
                ctx.exit(2)
