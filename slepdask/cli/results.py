"""`slepdask info`, `plot` and `export`."""

from typing import TYPE_CHECKING, Any

import click

from slepdask.cli.inputs import input_options
from slepdask.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

QUANTITIES = (
    "spectrum",
    "fit",
    "windows",
    "diagnostics",
    "moments",
    "peaks",
    "green",
    "susceptibility",
    "structure-factor",
)
pick = click.option(
    "--select", multiple=True, metavar="DIM=LABEL", help="Only the series with this label; may be repeated."
)


def _selected(store: "xr.Dataset", choices: tuple[str, ...]) -> "xr.Dataset":
    """A number matches to the six digits with which `info` prints it."""
    for choice in choices:
        dim, _, wanted = choice.partition("=")
        if dim not in store.status.dims:
            raise InputError(
                f"--select {choice}: the series run over {', '.join(map(str, store.status.dims)) or 'nothing'}"
            )
        labels = store[dim].values.tolist()
        names = [f"{label:g}" if isinstance(label, float) else str(label) for label in labels]
        found = [i for i, label in enumerate(labels) if wanted in (names[i], str(label))]
        if not found:
            raise InputError(f"--select {choice}: {dim} is one of {', '.join(names)}")
        store = store.assign_coords({dim: store[dim].values}).isel({dim: found[0]})
    return store


@click.command()
@click.argument("path", nargs=-1, required=True)
@input_options
def info(path: tuple[str, ...], **reading: Any) -> None:
    """Show how an input is understood, or what a store holds."""
    from slepdask.readers import describe, read
    from slepdask.store.bases import describe_bases
    from slepdask.store.layout import open_store, store_attributes
    from slepdask.store.report import complaints, describe_spectra
    from slepdask.store.spectra import KIND

    if len(path) > 1 or store_attributes(path[0]) is None:
        click.echo(describe(read(list(path), **reading)))
    elif (store := open_store(path[0])).attrs["slepdask_store"] == KIND:
        click.echo("\n".join([describe_spectra(store), *(f"warning: {line}" for line in complaints(store))]))
    else:
        click.echo(describe_bases(store))


@click.command()
@click.argument("store")
@click.option("-o", "--output", required=True, metavar="FIGURE.png", help="A .png, .pdf or .svg file.")
@pick
def plot(store: str, output: str, select: tuple[str, ...]) -> None:
    """Draw spectra with their bands, or as a map if there are many, beside the fit's residuals."""
    from slepdask.plots.spectra import plot_spectra
    from slepdask.store.layout import open_store
    from slepdask.store.spectra import KIND

    plot_spectra(_selected(open_store(store, KIND), select), output)
    click.echo(f"wrote {output}")


@click.command()
@click.argument("store")
@click.option("-o", "--output", required=True, metavar="TABLE.dat", help=".csv, .nc, or else columns for gnuplot.")
@click.option("--quantity", type=click.Choice(QUANTITIES), help="[default: spectrum; for .nc, the whole store]")
@pick
def export(store: str, output: str, quantity: str | None, select: tuple[str, ...]) -> None:
    """Write a store's spectra, or something derived from them, as text columns, CSV or NetCDF."""
    from slepdask import export as exporting
    from slepdask.store.layout import open_store
    from slepdask.store.report import failures
    from slepdask.store.spectra import KIND

    dataset = _selected(open_store(store), select)
    exporting.export(dataset, output, quantity)
    if dataset.attrs["slepdask_store"] == KIND and failures(dataset):
        click.echo(f"warning: {failures(dataset)} series failed or are pending; `slepdask info` says why", err=True)
    click.echo(f"wrote {output}")
