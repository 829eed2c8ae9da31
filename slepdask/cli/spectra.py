"""`slepdask continue`."""

from pathlib import Path
from typing import Any

import click

from slepdask.cli.common import PathName
from slepdask.cli.inputs import INPUT_OPTIONS, input_options
from slepdask.cli.running import run_options, show_plan, where_to_run
from slepdask.cli.spectra_options import settings_from, spectra_options
from slepdask.errors import InputError


@click.command("continue")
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
    writing = {name: options.pop(name) for name in ("storage_options", "overwrite", "bases")}

    from slepdask.batch.resume import Workers
    from slepdask.batch.spectra import plan_ensemble, write_spectra
    from slepdask.readers import read
    from slepdask.store.location import Location
    from slepdask.store.opening import check_destination
    from slepdask.store.report import describe_spectra, failures
    from slepdask.synthetic import synthetic_ensemble

    location = Location.of(output, writing["storage_options"])
    check_destination(location)
    if figure is not None:
        from slepdask.results.plots.spectra import check_figure_path, plot_spectra

        check_figure_path(figure)
    reading = {name: options.pop(name) for name in INPUT_OPTIONS}
    settings = settings_from(options | {"beta": reading["beta"], "statistics": reading["statistics"]})
    g = synthetic_ensemble() if synthetic else read(list(input), **reading)
    try:
        if dry_run:
            return show_plan(location, plan_ensemble(g, **settings), where["cluster"])
        spectra = write_spectra(g, settings, location, Workers(**where), progress=True, **writing)
    except InputError as error:
        if len(input) != 1 or str(location) in str(error):
            raise
        raise InputError(f"{input[0]}: {error}") from None
    click.echo(f"{describe_spectra(spectra)}\n\nwrote {location}")
    if figure is not None and failures(spectra) < spectra.status.size:
        Path(figure).parent.mkdir(parents=True, exist_ok=True)
        plot_spectra(spectra, figure)
        click.echo(f"wrote {figure}")
    if failures(spectra):
        click.get_current_context().exit(1)
