"""`slepdask plot` and `export`."""

from typing import TYPE_CHECKING, Any

import click

from slepdask.cli.common import storage_option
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
@click.argument("store")
@click.option("-o", "--output", required=True, metavar="FIGURE.png", help="A .png, .pdf or .svg file.")
@pick
@storage_option
def plot(store: str, output: str, select: tuple[str, ...], storage_options: dict[str, Any]) -> None:
    """Draw spectra with their bands, or as a map if there are many, beside the fit's residuals."""
    from slepdask.results.plots.spectra import plot_spectra
    from slepdask.store.opening import open_store
    from slepdask.store.spectra import KIND

    plot_spectra(_selected(open_store(store, KIND, storage_options=storage_options), select), output)
    click.echo(f"wrote {output}")


@click.command()
@click.argument("store")
@click.option("-o", "--output", required=True, metavar="TABLE.dat", help=".csv, .nc, or else columns for gnuplot.")
@click.option("--quantity", type=click.Choice(QUANTITIES), help="[default: spectrum; for .nc, the whole store]")
@pick
@storage_option
def export(
    store: str, output: str, quantity: str | None, select: tuple[str, ...], storage_options: dict[str, Any]
) -> None:
    """Write a store's spectra, or something derived from them, as text columns, CSV or NetCDF."""
    from slepdask import export as exporting
    from slepdask.store.opening import open_store
    from slepdask.store.report import failures
    from slepdask.store.spectra import KIND

    dataset = _selected(open_store(store, storage_options=storage_options), select)
    exporting.export(dataset, output, quantity)
    if dataset.attrs["slepdask_store"] == KIND and failures(dataset):
        click.echo(f"warning: {failures(dataset)} series failed or are pending; `slepdask info` says why", err=True)
    click.echo(f"wrote {output}")
