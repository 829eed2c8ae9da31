"""`slepdask continue`."""

import shlex
from dataclasses import replace
from functools import partial
from typing import Any

import click

from slepdask.cli.common import PathName, command
from slepdask.cli.info import show_spectra
from slepdask.cli.inputs import INPUT_OPTIONS, averaged, input_options, read_input
from slepdask.cli.running import CLUSTER_OPTIONS, run_options, show_plan, where_to_run
from slepdask.cli.spectra_options import settings_from, spectra_options
from slepdask.errors import InputError, noting_warnings

MANY_FILES_SECONDS = 10.0  # about how long it takes to open a tree of runs that is worth sharing out
NOT_IN_HISTORY = ("storage_options", "cluster", *CLUSTER_OPTIONS)


@command(
    "continue",
    examples=[
        "slepdask continue bins.dat --columns bin,k,tau,g --beta 10 -o green.zarr",
        "slepdask continue bins.npz --omega-max 5 --window -1:1 --samples 10000 -o green.zarr",
        "slepdask continue --synthetic -o try.zarr --figure try.png",
    ],
)
@click.argument("input", nargs=-1, type=PathName())
@click.option(
    "-o",
    "--output",
    type=PathName(written=True),
    required=True,
    metavar="OUT.zarr",
    help="The store to write or resume: a folder or a URL.",
)
@input_options
@click.option("--synthetic", is_flag=True, help="Continue a built-in synthetic ensemble instead of INPUT.")
@spectra_options
@click.option("--bases", type=PathName(), metavar="BASES.zarr", help="Take the bases from this store.")
@click.option("--figure", type=PathName(written=True), metavar="FIGURE.png", help="Also plot the result.")
@click.option("--update", is_flag=True, help="Solve only the series that are new or have changed, and keep the rest.")
@run_options
def continue_(input: tuple[str, ...], output: str, synthetic: bool, figure: str | None, **options: Any) -> None:
    """Continue the ensemble in INPUT (files, a folder or a glob) and write its spectra to a Zarr store."""
    if bool(input) == synthetic:
        raise InputError("give either an INPUT or --synthetic")
    where, dry_run = where_to_run(options), options.pop("dry_run")
    storage_options, bases = options.pop("storage_options"), options.pop("bases")
    mode = {name: options.pop(name) for name in ("overwrite", "update")}

    from slepdask.batch import PRELOAD
    from slepdask.batch.spectra.continuation import Continuation
    from slepdask.cluster.workers import Workers
    from slepdask.results.complaints import failures
    from slepdask.store.history import History
    from slepdask.store.io import locate
    from slepdask.store.opening import check_destination, open_store
    from slepdask.synthetic import synthetic_ensemble

    location = locate(output, storage_options)
    check_destination(location)
    if figure is not None:
        from slepdask.results.plots.spectra import check_figure_path, plot_spectra

        check_figure_path(figure)
    reading = {name: options.pop(name) for name in INPUT_OPTIONS} | {"ensemble": options["ensemble"]}
    shared = {name: reading[name] for name in ("beta", "statistics", "zero_temperature")}
    with noting_warnings() as given, Workers.for_job(0, PRELOAD, **where) as workers:
        settings = settings_from(options | shared, storage_options)
        client = None if dry_run else partial(workers.client_for, MANY_FILES_SECONDS)
        g = averaged(synthetic_ensemble(), reading) if synthetic else read_input(input, reading, client)
        try:
            job = Continuation(g, settings, bases, storage_options)
            if dry_run:
                update = job.planned_update(location) if mode["update"] else None
                return show_plan(location, replace(job.plan, update=str(update or "")), where["cluster"])
            job.into(location, {"client": workers}, History(_command(), given), progress=True, **mode)
        except InputError as error:
            if len(input) != 1 or str(location) in str(error) or str(error).startswith(input[0]):
                raise
            raise InputError(f"{input[0]}: {error}") from None
    show_spectra(spectra := open_store(location))
    click.echo(f"wrote {location}")
    if figure is not None and failures(spectra) < spectra.status.size:
        plot_spectra(spectra, figure)
        click.echo(f"wrote {figure}")
    if failures(spectra):
        click.get_current_context().exit(1)


def _command() -> str:
    """This command as it could be typed, also if a job file gave it; without its cluster, and without credentials."""
    from slepdask.store.io.remote import without_credentials

    context, words = click.get_current_context(), ["slepdask", "continue"]
    for parameter in context.command.params:
        name, value = str(parameter.name), context.params[str(parameter.name)]
        if name in NOT_IN_HISTORY or context.get_parameter_source(name) == click.core.ParameterSource.DEFAULT:
            continue
        flag = [max(parameter.opts, key=len)] if isinstance(parameter, click.Option) else []
        if isinstance(value, bool):
            words += flag if value else parameter.secondary_opts
        else:
            for item in value if isinstance(value, tuple) else [value]:
                words += [*flag, without_credentials(f"{item:.15g}" if isinstance(item, float) else str(item))]
    return shlex.join(words)
