"""`slepdask run`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from slepdask.cli.common import command
from slepdask.cli.running import describe_cluster, prepare, run_options, take_cluster
from slepdask.errors import InputError

if TYPE_CHECKING:
    from slepdask.batch.plan import Plan
    from slepdask.cli.jobfile import JobFile


@command(examples=["slepdask run job.toml --dry-run", "slepdask run job.toml --workers 4"])
@click.argument("job", type=click.Path(path_type=Path))
@click.option("-o", "--output", metavar="PATH", help="Write here instead of to the job's `output`.")
@click.option("--update", is_flag=True, help="Solve only the series that are new or have changed.")
@run_options
@click.pass_context
def run(ctx: click.Context, job: Path, output: str | None, dry_run: bool, **given: Any) -> None:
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
        ClusterSettings.of(cluster)
    except InputError as error:
        raise InputError(f"{job}: {error}") from None

    # The task's command finds these in the context, which it shares.
    ctx.meta["storage"] = file.storage | given["storage_options"]
    ctx.meta["where"] = {"cluster": cluster}
    switches = {name: True for name in ("overwrite", "update") if given[name]}
    runs = [options | switches for options in file.runs]
    if dry_run or any(options.get("dry_run") is True for options in runs):
        click.echo(_dry_run(file, runs, cluster))
        return
    if len(runs) == 1:
        ctx.exit(_invoke(file, runs[0]))

    from slepdask.cluster.workers import Workers

    with warnings.catch_warnings(action="ignore"):  # a sweep is checked whole first, and each run warns for itself
        _plans(file, runs)
    with Workers(cluster=cluster) as shared:
        ctx.meta["where"]["client"] = shared
        ctx.exit(max([_invoke(file, options) for options in runs]))


def _parsed(file: "JobFile", options: dict[str, Any]) -> click.Context:
    try:
        return file.command.make_context(file.task, file.arguments(options), parent=click.get_current_context())
    except click.UsageError as error:
        raise InputError(f"{file.path}: {error.format_message()}") from None


def _invoke(file: "JobFile", options: dict[str, Any]) -> int:
    """Run the file's command with these options, and return its exit status."""
    try:
        with _parsed(file, options) as context:
            file.command.invoke(context)
    except click.exceptions.Exit as ended:
        return ended.exit_code
    return 0


def _plans(file: "JobFile", runs: list[dict[str, Any]]) -> list[tuple[str, "Plan"]]:
    """The output and the plan of each run, which `running.show_plan` hands over."""
    plans: list[tuple[str, Plan]] = []
    click.get_current_context().meta["plans"] = plans
    for options in runs:
        _invoke(file, options | {"dry_run": True})
    return plans


def _dry_run(file: "JobFile", runs: list[dict[str, Any]], cluster: dict[str, Any]) -> str:
    if "dry_run" not in file.parameters:
        _parsed(file, runs[0])
        return f"the task {file.task} runs in this process, and makes no store"

    from slepdask.batch.plan import Plan

    plans = _plans(file, runs)
    if len(plans) > 1:
        plans.append(("in all", Plan.total([plan for _, plan in plans])))
    return "\n\n".join(f"{name}\n{plan}" for name, plan in plans) + f"\n{describe_cluster(cluster)}"
