"""`slepdask run`."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from slepdask.cli.common import command
from slepdask.cli.running import describe_cluster, prepare, run_options, take_cluster
from slepdask.errors import InputError


@command(examples=["slepdask run job.toml --dry-run", "slepdask run job.toml --workers 4"])
@click.argument("job", type=click.Path(path_type=Path))
@click.option("-o", "--output", help="Write here instead of to the job's `output`.")
@run_options
@click.pass_context
def run(ctx: click.Context, job: Path, output: str | None, overwrite: bool, dry_run: bool, **given: Any) -> None:
    """Run the TOML file JOB. `task` names the command, and the other keys are its options.

    The options here take precedence over the file's. The exit status is 1 if any run of a sweep had a failure.
    """
    from slepdask.cli.jobfile import JobFile

    group = ctx.find_root().command
    assert isinstance(group, click.Group)
    file = JobFile(job, group.commands, output)
    cluster = take_cluster(given, file.cluster)
    if "dry_run" in file.parameters and not dry_run:
        prepare(cluster)

    from slepdask.cluster.settings import ClusterSettings

    try:
        wait = ClusterSettings.of(cluster).wait
    except InputError as error:
        raise InputError(f"{job}: {error}") from None
    ctx.meta["storage"] = file.storage | given["storage_options"]
    ctx.meta["where"] = {"cluster": cluster}
    runs = [options | ({"overwrite": True} if overwrite else {}) for options in file.runs]

    def context(options: dict[str, Any]) -> click.Context:
        try:
            return file.command.make_context(file.task, file.arguments(options), parent=ctx)
        except click.UsageError as error:
            raise InputError(f"{job}: {error.format_message()}") from None

    def invoke(options: dict[str, Any]) -> int:
        try:
            with context(options) as made:
                file.command.invoke(made)
        except click.exceptions.Exit as ended:
            return ended.exit_code
        return 0

    dry_run = dry_run or any(options.get("dry_run") is True for options in runs)
    if dry_run and "dry_run" not in file.parameters:
        context(runs[0])
        click.echo(f"the task {file.task} runs in this process, and makes no store")
        return
    if dry_run or len(runs) > 1:  # a sweep is checked whole before its first run
        plans = ctx.meta["plans"] = []
        with warnings.catch_warnings(action=None if dry_run else "ignore"):
            for options in runs:
                invoke(options | {"dry_run": True})
        if dry_run:
            from slepdask.batch.job_size import Plan

            plans += [("in all", Plan.total([plan for _, plan in plans]))] if len(plans) > 1 else []
            click.echo("\n\n".join(f"{name}\n{plan}" for name, plan in plans) + f"\n{describe_cluster(cluster)}")
            return
    with ExitStack() as stack:
        if len(runs) > 1:
            from slepdask.cluster.connection import connect

            ctx.meta["where"] = {"client": stack.enter_context(connect(cluster=cluster)), "cluster": {"wait": wait}}
        ctx.exit(max([invoke(options) for options in runs]))
