"""`slepdask plot` and `export`."""

from typing import Any

import click

from slepdask.cli.common import command, options, storage_option

QUANTITIES = (
    "spectrum",
    "fit",
    "windows",
    "diagnostics",
    "moments",
    "peaks",
    "gaps",
    "poles",
    "green",
    "self-energy",
    "susceptibility",
    "structure-factor",
    "bands",
    "nodes",
    "eigenvalues",
)
select_option = click.option(
    "--select",
    multiple=True,
    metavar="NAME=LABELS",
    help="Only the series with one of these labels, as in k=2,5, kx=pi or verdict=doubtful; may be repeated.",
)
path_option = click.option(
    "--path", "k_path", metavar="POINTS", help="Momenta along a path, as in G,X,M,G; a point may also be Q=1/4:1/2."
)
lattice_option = click.option(
    "--lattice",
    metavar="NAME|VECTORS",
    help="chain, square, cubic, hexagonal, a .win file, or primitive vectors as in 1:0,0.5:0.866.",
)


@command(
    examples=[
        "slepdask plot green.zarr --path G,X,M,G -o bands.pdf",
        "slepdask plot green.zarr --select kx=pi --select ky=0 --omega-range -4:4 --bare -o x.pdf",
        "slepdask plot spin.zarr --quantity structure-factor --panels beta -o s.pdf",
        "slepdask plot U4.zarr U6.zarr --select k=3 -o both.pdf",
    ]
)
@click.argument("store", metavar="STORE...", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="FIGURE.png", help="A .png, .pdf or .svg file.")
@click.option(
    "--quantity",
    type=click.Choice(QUANTITIES),
    metavar="NAME",
    help=f"One of: {', '.join(QUANTITIES)}.  [default: the spectrum]",
)
@click.option("--panels", multiple=True, metavar="DIM", help="One panel for each label of DIM, or for each store.")
@select_option
@click.option("--trace", is_flag=True, help="Sum over the orbitals, as a map of matrices does by itself.")
@click.option("--omega-range", metavar="LO:HI", help="The frequencies to show.  [default: where the weight is]")
@click.option("--bare", is_flag=True, help="Only the spectrum, without the panels of diagnostics.")
@options(
    path_option,
    click.option("--cut", type=float, metavar="OMEGA", help="The spectrum at this frequency, over the zone."),
    click.option("--symmetry", is_flag=True, help="Supply missing momenta by the lattice's point symmetry."),
    lattice_option,
    title="Momenta",
)
@storage_option
def plot(
    store: tuple[str, ...], output: str, select: tuple[str, ...], storage_options: dict[str, Any], **view: Any
) -> None:
    """Draw spectra with their bands, or as a map if there are many, beside the fit's residuals."""
    from slepdask.results.plots import sources
    from slepdask.results.plots.spectra import plot_spectra

    names = [*sources.panel_names(view["panels"]), *(choice.partition("=")[0] for choice in select)]
    plot_spectra(sources.selected_in_each(sources.opened(store, names, storage_options), select), output, **view)
    click.echo(f"wrote {output}")


@command(
    examples=[
        "slepdask export green.zarr -o spectra.csv",
        "slepdask export sigma.zarr --quantity self-energy --omega-range -10:10 --wide -o sigma.dat",
        "slepdask export sigma.zarr --format triqs --group Sigma_w -o dmft.h5",
    ]
)
@click.argument("store")
@click.option(
    "-o", "--output", required=True, metavar="TABLE.dat", help=".csv, .npz, .nc or .h5, or else columns for gnuplot."
)
@click.option(
    "--quantity",
    type=click.Choice(QUANTITIES),
    metavar="NAME",
    help=f"One of: {', '.join(QUANTITIES)}.  [default: spectrum, or nodes; for .nc and .h5, the whole store]",
)
@select_option
@click.option("--overwrite", is_flag=True, help="Replace a file that is no earlier export.")
@options(
    click.option("--omega-range", metavar="LO:HI", help="Interpolate to a uniform grid over this range."),
    click.option("--omega-points", type=int, help="Interpolate to a uniform grid of this size.  [default: 2001]"),
    click.option(
        "--format",
        type=click.Choice(["triqs", "columns", "csv", "npz", "netcdf"]),
        metavar="NAME",
        help="triqs, for G or Sigma as a BlockGf; or columns, csv, npz, netcdf.  [default: by the suffix]",
    ),
    click.option("--group", metavar="PATH", help="Add the BlockGf to the archive that is there, under this name."),
    click.option("--wide", is_flag=True, help="One row for each frequency, with Re and Im of all series."),
    title="For other codes",
)
@storage_option
def export(store: str, output: str, select: tuple[str, ...], storage_options: dict[str, Any], **how: Any) -> None:
    """Write a store's spectra, or something derived from them, as columns, CSV, .npz, NetCDF or a TRIQS archive."""
    from slepdask.results import export as exporting
    from slepdask.results.opening import open_result
    from slepdask.results.selection import selected

    dataset = selected(open_result(store, storage_options), select)
    exporting.export(dataset, output, **how)
    click.echo(f"wrote {output}")
