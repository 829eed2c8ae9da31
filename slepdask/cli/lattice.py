"""`slepdask lattice`."""

import warnings
from typing import Any

import click

from slepdask.cli.common import command, options
from slepdask.cli.results import lattice_option, path_option, select_option
from slepdask.cli.running import cluster_options, take_cluster
from slepdask.errors import InputError, SlepdaskWarning


def _numbers(kind: type) -> Any:
    """A callback for one number, or several with commas between them."""

    def parse(_: click.Context, parameter: click.Parameter, text: str | None) -> Any:
        try:
            values = None if text is None else [kind(word) for word in text.split(",")]
        except ValueError:
            raise InputError(f"{parameter.opts[0]} takes one number, or several with commas, not {text}") from None
        return values[0] if values and len(values) == 1 else values

    return parse


@command(
    examples=[
        "slepdask lattice sigma.zarr svo_hr.dat --filling 1 --path G,X,M,G -o bands.zarr --figure b.pdf",
        "slepdask lattice sigma.zarr svo_hr.dat --mu 12.4 --double-counting 1.85 -o dos.zarr",
    ]
)
@click.argument("sigma")
@click.argument("hamiltonian")
@click.option("-o", "--output", required=True, metavar="OUT.zarr", help="The result: a .zarr folder or a .nc file.")
@click.option("--figure", metavar="FIGURE.png", help="Also plot the result.")
@options(
    path_option,
    click.option("--plane", type=float, metavar="K3", help="Or a mesh in this plane of the zone, for `plot --cut`."),
    click.option("--k-points", type=int, help="Momenta along the path, or a side of the plane.  [default: 201, 128]"),
    click.option(
        "--mesh", metavar="N[,N,N]", callback=_numbers(int), help="The mesh of the density of states and the filling."
    ),
    lattice_option,
    title="Momenta",
)
@options(
    click.option("--mu", type=float, help="The chemical potential."),
    click.option("--filling", type=float, help="Or find it from the electrons in a cell, of both spins."),
    click.option("--spinors", is_flag=True, help="The orbitals include the spin, and hold one electron each."),
    click.option("--beta", type=float, help="The inverse temperature, if SIGMA is none."),
    title="Electrons",
)
@options(
    select_option,
    click.option("--orbitals", metavar="LABELS", help="For each orbital of H, that of SIGMA or -, as in 0,1,2,-,-."),
    click.option(
        "--double-counting",
        default="0",
        metavar="X[,X...]",
        callback=_numbers(float),
        help="Taken off the self-energy: one number, or one for each orbital.",
    ),
    click.option("--samples", type=int, help="The most replicates for the errors.  [default: 100; for orbitals 25]"),
    title="The self-energy",
)
@options(
    click.option("--eta", type=float, default=0.0, help="A further broadening.  [default: 0]"),
    click.option("--omega-range", metavar="LO:HI", help="A uniform grid over this range.  [default: adapted to SIGMA]"),
    click.option("--omega-points", type=int, help="The size of that grid.  [default: 2001]"),
    title="Frequencies",
)
@cluster_options
def lattice(
    sigma: str, hamiltonian: str, output: str, figure: str | None, select: tuple[str, ...], **given: Any
) -> None:
    """A(k, omega) along a path, or else the density of states, from a self-energy and a Hamiltonian.

    SIGMA is the store of a continued self-energy, or the word none. HAMILTONIAN is Wannier90's _hr.dat or
    _tb.dat. The .win file beside it is read too, and --path win follows its kpoint_path.
    """
    from slepdask.results.export.uniform import uniform_grid
    from slepdask.results.lattice.files import check_output, describe_lattice, write_lattice
    from slepdask.results.lattice.spectra import lattice_spectra
    from slepdask.results.opening import open_spectra
    from slepdask.results.plots.spectra import check_figure_path, plot_spectra
    from slepdask.results.selection import selected

    check_output(output)
    if figure is not None:
        check_figure_path(figure)
    omega_range, omega_points = given.pop("omega_range"), given.pop("omega_points")
    if omega_range is None and omega_points is not None:
        raise InputError("--omega-points needs --omega-range")
    omega = None if omega_range is None else uniform_grid(omega_range, omega_points)
    storage_options, cluster = given.pop("storage_options"), take_cluster(given)
    if sigma == "none" and select:
        message = "--select is not used, since there is no self-energy to choose from; `plot` and `export` take it too"
        warnings.warn(message, SlepdaskWarning, stacklevel=1)
    store = None if sigma == "none" else selected(open_spectra(sigma, storage_options), select)

    result = lattice_spectra(store, hamiltonian, omega=omega, cluster=cluster, **given)
    write_lattice(result, output)
    click.echo(f"{describe_lattice(result)}\n\nwrote {output}")
    if figure is not None:
        plot_spectra(result, figure, cut=None if given["plane"] is None else 0.0)
        click.echo(f"wrote {figure}")
