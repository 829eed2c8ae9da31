"""`slepdask run`: a job file is one command's options, written as TOML."""

import difflib
import tomllib
from pathlib import Path
from typing import Any

import click

from slepdask.cli.common import run_options
from slepdask.errors import InputError

TASKS = ("continue", "basis", "paper", "nodes")


@click.command()
@click.argument("job", type=click.Path(path_type=Path))
@click.option("-o", "--output", help="Write here instead of to the job's `output`.")
@run_options
@click.pass_context
def run(ctx: click.Context, job: Path, **overrides: Any) -> None:
    """Run the TOML file JOB. `task` names the command, and the other keys are its options."""
    try:
        keys = tomllib.loads(job.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{job} is not TOML in UTF-8: {error}") from None
    task = keys.pop("task", "continue")
    if task not in TASKS:
        raise InputError(f"{job}: task is one of {', '.join(TASKS)}, not {task!r}")
    group = ctx.find_root().command
    assert isinstance(group, click.Group)
    command = group.commands[task]
    overrides = {name: value for name, value in overrides.items() if value is not None and value is not False}
    if overrides.keys() & {"workers", "scheduler"}:
        keys = {name: value for name, value in keys.items() if name not in ("workers", "scheduler")}
    try:
        context = command.make_context(task, _arguments(command, keys | overrides), parent=ctx)
    except click.UsageError as error:
        raise InputError(f"{job}: {error.format_message()}") from None
    with context:
        command.invoke(context)


def _arguments(command: click.Command, keys: dict[str, Any]) -> list[str]:
    known = {max(p.opts, key=len).lstrip("-").replace("-", "_"): p for p in command.params}
    flags, positional = [], []
    for key, value in keys.items():
        if (parameter := known.get(key.replace("-", "_"))) is None:
            guess = difflib.get_close_matches(key, known, n=1)
            raise click.UsageError(f"unknown key {key!r}" + "".join(f"; did you mean {g!r}?" for g in guess))
        items = value if isinstance(value, list) else [value]
        words = [":".join(map(str, item)) if isinstance(item, list) else str(item) for item in items]
        option = max(parameter.opts, key=len)
        if not isinstance(parameter, click.Option):
            positional += words
        elif parameter.is_flag:
            if not isinstance(value, bool):
                raise click.UsageError(f"{key} is true or false, not {value!r}")
            flags += [option] if value else parameter.secondary_opts[:1]
        else:
            flags += [f"{option}={word}" for word in (words if parameter.multiple else [",".join(words)])]
    return [*flags, "--", *positional]
