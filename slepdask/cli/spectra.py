"""`slepdask continue`."""

from typing import Any

import click

from slepdask.cli.common import PathName, command
from slepdask.cli.info import show_spectra
from slepdask.cli.inputs import INPUT_OPTIONS, input_options
from slepdask.cli.running import run_options, show_plan, where_to_run
from slepdask.cli.spectra_options import settings_from, spectra_options
from slepdask.errors import InputError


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
@run_options
def continue_(input: tuple[str, ...], output: str, synthetic: bool, figure: str | None, **options: Any) -> None:
    """Continue the ensemble in INPUT (files, a folder or a glob) and write its spectra to a Zarr store."""
    if bool(input) == synthetic:
        raise InputError("give either an INPUT or --synthetic")
    where, dry_run = where_to_run(options), options.pop("dry_run")
    storage_options, overwrite, bases = (options.pop(name) for name in ("storage_options", "overwrite", "bases"))

    from slepdask.batch.settings import Settings
    from slepdask.batch.spectra import Continuation
    from slepdask.readers import read
    from slepdask.store.location import Location
    from slepdask.store.opening import check_destination, open_store
    from slepdask.store.report import failures
    from slepdask.synthetic import synthetic_ensemble

    location = Location.of(output, storage_options)
    check_destination(location)
    if figure is not None:
        from slepdask.results.plots.spectra import check_figure_path, plot_spectra

        check_figure_path(figure)
    reading = {name: options.pop(name) for name in INPUT_OPTIONS}
    settings = settings_from(options | {name: reading[name] for name in ("beta", "statistics", "zero_temperature")})
    g = synthetic_ensemble() if synthetic else read(list(input), **reading)
    try:
        job = Continuation(g, Settings.of(settings), bases, storage_options)
        if dry_run:
            return show_plan(location, job.plan, where["cluster"])
        job.into(location, overwrite, where, progress=True)
    except InputError as error:
        if len(input) != 1 or str(location) in str(error):
            raise
        raise InputError(f"{input[0]}: {error}") from None
    show_spectra(spectra := open_store(location))
    click.echo(f"wrote {location}")
    if figure is not None and failures(spectra) < spectra.status.size:
        plot_spectra(spectra, figure)
        click.echo(f"wrote {figure}")
    if failures(spectra):
        click.get_current_context().exit(1)
